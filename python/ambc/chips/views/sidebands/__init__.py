"""The view of a shift on any carrier. Its copies make y(f + shift) correlate with y(f), by the sign of the chip.

usual.py    the carrier's usual spectrum, without bursts
kernels.py  the sums' inner loops, compiled
level.py    the reflection's level, from the sums
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
import scipy.fft

from ....carriers.intake import Intake
from ....core.maths import phasors, power
from ...cells import Baseband, Cells, Channel, Keying, Reflection
from ..base import View, kept_of_a_chip
from ..spectra import BANDS, Spectra, Spectrometer
from .kernels import add_sideband_sums, frame_powers, pair_weights
from .level import level_and_sidebands
from .usual import UsualSpectrum

_GATE = 0.03  # a frame counts for half when the carrier falls to this share of its power while it is on
_KEPT_BATCHES = 512  # whose weights are remembered, for the level
_WEIGHED_FRAMES = 200  # of a batch, at most, that show its spectrum
_TRUST = 0.3  # in the sums with their steady lines, which can pass for bits
# A line stands this far above most bins around it.
_LINE_SPAN = 64
_LINE_QUANTILE = 0.92
_LINE_HEIGHT = 1.5


class _Batch(NamedTuple):
    """Some frames, from one sample to another."""

    first: float
    last: float
    activity: float
    usual: np.ndarray  # the spectrum that weighed their bins
    weighed: np.ndarray  # their own, with each frame's weight. FM's rare frequencies are loud, and count for little.


class Sidebands(View):
    """For each shift in turn, its channels are the sums in each band of each antenna."""

    feed = Spectrometer
    noise_floor = 0.02

    def __init__(self, keying: Keying, intake: Intake) -> None:
        super().__init__(keying, intake)
        assert isinstance(intake, Spectrometer)
        self.ways = 2 if keying.kind == "psk" else 1  # any other keying has lines of its own
        self.size = intake.size
        self._cell = max(keying.cell, self.size / 2)
        self._usual = UsualSpectrum(self.stream.antennas, self.size, self.size / 2 / self.stream.rate)
        self._scale = 1.0
        self._batches: deque[_Batch] = deque(maxlen=_KEPT_BATCHES)

    @property
    def snr(self) -> float:
        return max(float(self._usual.bins.mean()) / self._usual.noise - 1, 1e-3)

    def push(self, frames: Spectra, /) -> list[Cells]:
        spectra = frames.values
        weights, activities = self._weigh(frames)
        cells = self._cells_of(frames)
        sums = np.zeros((len(self.keying.shifts), cells[-1] - cells[0] + 1, spectra.shape[1] * BANDS), np.complex64)
        for shift, own in zip(self.keying.shifts, sums, strict=True):
            factors = weights * self._scale * phasors(-shift * frames.starts)
            add_sideband_sums(spectra, self._usual.bins, round(shift * self.size), factors, cells - cells[0], own)
        activity = np.bincount(cells - cells[0], activities).astype(np.float32)
        return [Cells(np.hstack(list(sums)), activity, int(cells[0]), self._cell)]

    def _cells_of(self, frames: Spectra) -> np.ndarray:
        return np.floor((frames.starts + self.size / 2) / self._cell + 0.5).astype(np.int64)

    def _weigh(self, frames: Spectra) -> tuple[np.ndarray, np.ndarray]:
        """Learn the carrier. Return each frame's weight, and its activity: its variance, which is 1 for a usual frame.

        The carrier is its own sidebands' noise, so a loud frame is turned down. A frame without it holds no sideband.
        """
        spectra = frames.values
        self._usual.add(spectra)
        self.stream.counts.update(["damaged"] if self._usual.has_clicked else [])
        usual = self._usual.bins
        energies, loudness = frame_powers(spectra, usual)
        carrier = energies / usual.sum()
        faint = np.float32(_GATE * self._usual.on_level)
        gate = carrier / (carrier + faint)
        weights = gate / (loudness + faint)
        activities = weights * carrier * gate
        # The sums' noise is to stay as it is when the spectrum changes, as it does when a strong BD falls silent.
        others = np.array([np.roll(usual, -round(each * self.size), axis=1) for each in self.keying.shifts])
        self._scale = float(np.mean(np.maximum(usual, others) / np.minimum(usual, others))) ** -0.5
        some = slice(None, None, len(spectra) // _WEIGHED_FRAMES + 1)
        weighed = np.tensordot(weights[some], power(spectra[some]), 1) / (activities[some].sum() + 1e-30)
        self._batches.append(
            _Batch(frames.starts[0], frames.starts[-1], float(activities.sum()), usual / self._scale, weighed)
        )
        return weights, activities

    def baseband(self, cells: Cells, way: int) -> Baseband:
        """The second way is without the steady lines. A strong packet that repeats is itself made of lines."""
        if way:
            return Baseband([_without_lines(cells.values, cells.weights)])
        return Baseband(np.hsplit(cells.values, len(self.keying.shifts)), trust=_TRUST)

    def reflection(self, channel: Channel, shift: int, begin: float, end: float) -> Reflection:
        within = [each for each in self._batches if each.last >= begin and each.first <= end] or [self._batches[-1]]
        firsts, lasts, activities, usual, weighed = map(np.array, zip(*within, strict=True))
        shares = activities * (np.minimum(lasts, end) - np.maximum(firsts, begin) + 1) / (lasts - firsts + 1)
        shares = np.maximum(shares, 1e-30)
        frequency = self.keying.shifts[shift]
        weights = np.average(pair_weights(usual, round(frequency * self.size)), axis=0, weights=shares)
        spectrum = np.average(weighed, axis=0, weights=shares)
        gain = kept_of_a_chip(self.keying.chip, self.size, self._cell) ** 2
        each_antenna = []
        for a in range(self.stream.antennas):
            energy, variance, shape = (each[a * BANDS : (a + 1) * BANDS] for each in channel)
            own = Channel(energy / gain, variance / gain, shape)
            each_antenna.append(level_and_sidebands(own, weights[[a]], spectrum[[a]], frequency, self.keying.chip))
        levels, upper, lower = map(np.array, zip(*each_antenna, strict=True))
        return Reflection.of_sidebands(levels, upper, lower)


def _without_lines(sums: np.ndarray, activity: np.ndarray) -> np.ndarray:
    """Take out the steady lines that a carrier's pilots and prefixes make in (cells, bands) sums.

    They are sought in all bands together, and again in the combination of bands in which they are strongest.
    """
    size = _LINE_SPAN * scipy.fft.next_fast_len(math.ceil(len(sums) / _LINE_SPAN))
    spectra = scipy.fft.fft(sums, size, axis=0)
    energy = power(spectra)
    scale = 1 / (np.median(energy[:: size // 256 + 1], axis=0) + 1e-30)
    is_line = _stands_out(energy @ scale, _LINE_HEIGHT)
    if is_line.any():
        lines = (spectra[is_line] * np.sqrt(scale)).astype(complex)
        shape = np.linalg.eigh(lines.T @ lines.conj())[1][:, -1]
        is_line |= _stands_out(power(spectra @ (shape.conj() * np.sqrt(scale)).astype(np.complex64)), 2.0)
    spectra[is_line] = 0
    is_on = activity / (activity + 0.1 * activity.mean())  # a line that is taken out must not appear in the gaps
    return scipy.fft.ifft(spectra, axis=0, overwrite_x=True)[: len(sums)] * is_on[:, None]


def _stands_out(energy: np.ndarray, height: float) -> np.ndarray:
    spans = energy.reshape(-1, _LINE_SPAN)
    rank = round(_LINE_QUANTILE * _LINE_SPAN)
    return (spans > height * np.partition(spans, rank, axis=1)[:, rank, None]).ravel()
