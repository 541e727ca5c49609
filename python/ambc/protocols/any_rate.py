"""Frames beside a reader's carrier, each at a rate of its own."""

import itertools
from collections.abc import Iterator

import numpy as np
import scipy.fft
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ..chips.cells import moving_mean
from ..chips.clock import edge_energy, strongest_line
from ..core.maths import power
from .bursts import runs
from .frames import FrameFinder, Heard, find_frames

_PIECE = 256  # cells that are judged together, where the rate is not known
_GROUP = 8  # cells, by which such a piece slides
_DIP = 0.4  # of the carrier's power, under which only a command falls
_CLEAR = 10.0  # times the noise, that a carrier must have for that to be seen
_LEAST_LINE = 14.0  # at the chip rate, over the spectrum around it
_LONGEST_OPENING = 24  # bits, of a pilot tone and a preamble
_FEWEST_CYCLES = 8  # in a frame
_QUIET_CHIPS = 7  # after a frame
_ALIKE = 0.07  # the share by which two replies of one kind differ in length
_BUSY = 1.6  # times the variance of the quietest pieces


class AnyRateFinder:
    """Finds the frames beside a reader's carrier, whose commands are deep dips. Each burst has a rate of its own."""

    def __init__(self, finders: list[FrameFinder]) -> None:
        self._finders = list(finders)  # the one that read the last frame comes first
        self._last = (0, 0.0)  # the length of the last burst that was read, and of its chips

    def __call__(self, values: np.ndarray, earliest: float, latest: float) -> list[Heard]:
        """Read the bursts that reach in between two times."""
        stretches = [(first, last) for first, last in _busy_stretches(values) if last > earliest and first < latest]
        return [each for first, last in stretches for each in self._read(values, first, last)]

    def _read(self, values: np.ndarray, first: int, last: int) -> list[Heard]:
        """Return a burst's good frames, or else those that fail their CRC."""
        frames = []
        for chip, error, finder in self._guesses(values[first:last]):
            if finder.shortest_chips * chip > last - first:
                continue
            begin = max(first - 2 * _PIECE, 0)
            step = max(int(chip / 3), 1)
            burst = moving_mean(values[begin : last + 2 * _PIECE], chip)[::step] - values[first:last].mean()
            opening = round((4 * _PIECE + chip * _LONGEST_OPENING * finder.protocol.chips_in_a_bit) / step)
            found = [each.moved(step, begin) for each in find_frames([finder], burst, chip / step, error, opening)]
            frames += [each for each in found if each.crc is not None or _ends_there(values, each)]
            if good := [each for each in frames if each.crc is not False]:
                self._last = (last - first, good[0].chip)
                self._finders.sort(key=lambda each: each is not finder)
                return good
        return frames

    def _guesses(self, burst: np.ndarray) -> Iterator[tuple[float, float, FrameFinder]]:
        """Yield a chip's length, the share by which that may be off, and a finder.

        A reply that is as long as the last one is likely to have about its rate too, which saves the search.
        """
        length, chip = self._last
        if length > 2 * _PIECE and abs(len(burst) - length) <= _ALIKE * length:
            yield chip * (len(burst) - _PIECE) / max(length - _PIECE, 1), _ALIKE / 2, self._finders[0]
        for chip, finder in itertools.product(_chip_lengths(burst), self._finders):
            yield chip, 2 * chip / len(burst), finder


def _ends_there(values: np.ndarray, frame: Heard) -> bool:
    """With no CRC, only the quiet after it tells a frame from the opening of a longer one."""
    after = values[round(frame.end + frame.chip) : round(frame.end + _QUIET_CHIPS * frame.chip)]
    return len(after) > 1 and 2 * after.var() < values[max(round(frame.start), 0) : round(frame.end)].var()


def _busy_stretches(values: np.ndarray) -> Iterator[tuple[int, int]]:
    """Yield where something is keyed, but for the reader's commands: deep dips under the carrier's quiet level."""
    groups = values[: len(values) // _GROUP * _GROUP].reshape(-1, _GROUP)
    averager = np.full(_GROUP, 1 / _GROUP, np.float32)
    means, powers = groups @ averager, power(groups) @ averager
    if not len(groups) or not powers.any():
        return
    variances = _variances(means, powers, powers > 0)
    noise = np.quantile(variances[powers > 0][::_GROUP], 0.005)
    carrier = np.quantile(powers[variances <= _BUSY * noise][::_GROUP], 0.9)
    is_command = maximum_filter1d(powers < _DIP * (carrier - _CLEAR * noise), 2 * _GROUP + 1)
    is_busy = ~is_command & (_variances(means, powers, ~is_command) > _BUSY * noise)
    yield from ((first * _GROUP, last * _GROUP) for first, last in runs(is_busy) if last - first > _GROUP)


def _variances(means: np.ndarray, powers: np.ndarray, is_counted: np.ndarray) -> np.ndarray:
    """Return the variance of the values in a piece around each group, from the groups that count."""
    count, mean, square = (
        uniform_filter1d(each * is_counted, _PIECE // _GROUP)
        for each in (1.0, means.astype(np.promote_types(means.dtype, float)), powers.astype(float))
    )
    return np.maximum(square - power(mean) / (count + 1e-9), 0) / (count + 1e-9)


def _chip_lengths(values: np.ndarray) -> list[float]:
    """Return the likeliest first. FM0 and Miller's code have most of their power at 0.25 to 0.55 of the chip rate."""
    centred = values - values[len(values) // 4 : -len(values) // 4].mean()
    energy = power(centred)
    centred[energy > 4 * np.partition(energy, kth := len(energy) * 7 // 10)[kth]] = 0  # a command's edge must not count
    spectrum = power(scipy.fft.fft(centred - centred.mean()))
    spectrum = (spectrum + np.roll(spectrum[::-1], 1))[: len(values) // 2]
    spectrum[:_FEWEST_CYCLES] = 0  # which the burst's mean level fills
    spectrum = uniform_filter1d(spectrum, len(values) // 400 + 9)
    peak = max(int(spectrum.argmax()), 1) / len(values)
    step = max(int(0.06 / peak), 1)
    means = np.ascontiguousarray(moving_mean(centred, 0.25 / peak)[::step]).view(np.float32).reshape(-1, 2)
    edges = edge_energy(means, np.ones(len(means), np.float32), 0.125 / peak / step)
    frequency, height = strongest_line(edges, 1.5 * peak * step, min(4.4 * peak * step, 0.5))
    if 1.5 * peak > 0.5 or (height < _LEAST_LINE and peak > 0.1):  # so few samples show no edges
        return [0.5 / peak]
    if height < _LEAST_LINE / 2:
        return []
    lines = [each * frequency for each in (1, 2, 0.5)]  # FM0 has one at half its chip rate, and any code at twice
    return [step / each for each in lines if 1.5 * peak * step < each < 4.4 * peak * step]
