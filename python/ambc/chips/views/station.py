"""The view of a carrier with a constant envelope, as an FM station has: a BD changes its level.

Echoes make each frequency louder or softer, so the programme shows in the level too, and far more than the BD. That
part follows from the station's own phase, so it is fitted and taken out.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from ...carriers.intake import Intake
from ...core.maths import power
from ..cells import Baseband, Cells, Channel, Keying, Reflection
from .base import View, kept_of_a_chip, slow_cell, slow_lanes, slow_share, summed, trend_group, without_trend
from .tone import Pieces

_STILL_S = 0.02  # for which echoes stand still
_CUT_HZ = 300e3  # the band that is cut out around a station; its own is 200 kHz (ITU-R BS.450)
_LAGS = (-2, -1, 1, 2)  # samples of that band, over which the echoes' changes of level follow the station's turns
_STEADY_ENVELOPE = 0.2  # the variance of the log of its amplitude, at most. Noise and OFDM have 0.41.
_NOT_STEADY = "the strongest signal has no constant envelope; such a carrier needs a --shift, or two antennas"


def steady_level(station: np.ndarray, dc: float, group: int) -> np.ndarray:
    """Return the log of a station's amplitude, less what its echoes and its beat with the radio's DC explain.

    Args:
        station: its samples, centred.
        dc: where the radio's own centre lies, in cycles a sample.
        group: samples. Changes that are slower than these are left out of the fit.
    """
    sizes = np.abs(station) + np.float32(1e-30)
    levels = np.log(sizes)
    unit = station / sizes
    turns = [np.roll(unit, lag) * unit.conj() - 1 for lag in _LAGS]
    beat = unit * np.exp(-2j * np.pi * (dc * np.arange(len(unit)) % 1)).astype(np.complex64)
    terms = np.column_stack([*turns, beat]).view(np.float32)
    both = np.column_stack([terms, levels])[max(_LAGS) : min(_LAGS)]
    group = min(group, len(both))
    groups = both[: len(both) // group * group].reshape(-1, group, both.shape[1])
    quick = (
        (groups - (np.full(group, 1 / group, np.float32) @ groups)[:, None]).reshape(-1, both.shape[1]).astype(float)
    )
    products = quick.T @ quick
    ridge = 1e-6 * len(quick) * np.eye(terms.shape[1])
    return levels - terms @ np.linalg.solve(products[:-1, :-1] + ridge, products[:-1, -1]).astype(np.float32)


class StationCutter(Pieces):
    """Cuts out the strongest station, or with an offset the one there."""

    def __init__(self, keyings: Sequence[Keying], *arguments: Any, **options: Any) -> None:
        self._keying = keyings[0]
        self._centre: int | None = None
        self.snr = np.nan
        super().__init__(*arguments, **options)

    def _sizes(self) -> tuple[int, int]:
        step = 2 ** max(math.floor(math.log2(self.rate / _CUT_HZ) + 1e-9), 0)
        return step, 2 ** round(math.log2(max(_STILL_S * self.rate, 256 * step)))

    def _cut(self, piece: np.ndarray, start: int, own: slice) -> Cells:
        spectrum = scipy.fft.fft(piece[0])
        self._find_station(spectrum)
        centre = self._centre or 0
        station = scipy.fft.ifft(self._band(spectrum, centre))
        group = round(trend_group(self._keying) / self._step)
        dc = -(centre / self._size + self.offset_hz / self.rate) * self._step
        levels = steady_level(station[own], dc, max(group, 8))
        if levels.var() > _STEADY_ENVELOPE and piece.any():
            self.stream.notices[_NOT_STEADY] = None
        cell = max(slow_cell(self._keying), self._step)
        cells = np.floor((start + self._step * np.arange(own.start, own.stop)) / cell + 0.5).astype(np.int64)
        sums = summed(np.column_stack([levels, np.ones_like(levels)]) * station.any(), cells)
        return Cells(sums[:, :1], sums[:, 1], int(cells[0]), cell)

    def _find_station(self, spectrum: np.ndarray) -> None:
        """Stay with a station while it is among the strong ones. Its centre is that of its power."""
        energy = power(spectrum[1:])
        coarse = np.append(0, energy).reshape(256, -1).sum(axis=1)
        width = self._size // 256
        within = uniform_filter1d(coarse, max(min(128 // self._step, 256), 1), mode="wrap")
        self.snr = max(float(coarse.mean() / (np.quantile(coarse, 0.1) + 1e-30)) - 1, 1e-3)
        if self.offset_hz or (self._centre is not None and 2 * within[self._centre // width % 256] > within.max()):
            return
        near = int(within.argmax()) + np.arange(-(reach := max(96 // self._step, 1)), reach + 1)
        self._centre = round(width * (0.5 + np.average(near, weights=coarse.take(near, mode="wrap") + 1e-30)))


class Station(View):
    """Its one channel is the level. Only the part of a reflection that is in phase with the direct path changes it."""

    feed = StationCutter

    def __init__(self, keying: Keying, intake: Intake) -> None:
        super().__init__(keying, intake)
        assert isinstance(intake, StationCutter)
        self._cutter = intake

    @property
    def snr(self) -> float:
        return self._cutter.snr

    def baseband(self, cells: Cells, way: int) -> Baseband:
        return slow_lanes(without_trend(cells.values, cells, self.keying), cells, self.keying)

    def reflection(self, channel: Channel, shift: int, begin: float, end: float) -> Reflection:
        share = slow_share(self.keying) * kept_of_a_chip(self.keying.chip, 0, slow_cell(self.keying)) ** 2
        return Reflection.of_level(max(float(channel.energy[0]), 0) / share, 1)
