"""Which of a band's signals a shifted switch reflects, once its chips are known.

A signal times the conjugate of what lies a shift beside it holds the chips, if that is its copy. With the chips
taken out, a steady value is left. A copy matches its own signal best, so this also tells the true shift from its
harmonics and from its beats with a stereo pilot.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

from ...chips.views.base import SIDEBAND
from ...chips.views.sidebands.level import PASSBAND
from ...core.maths import power, running_median
from .keying import Keying
from .signals import Emission

STRONGEST = 0.3  # of a reflection. What swings further is a transmitter's own keying.
_STILL_S = 0.02  # for which a path and a crystal's phase stand still
_OUT_OF_STEP = (1 / 7, 1 / 11, 1 / 17, 1 / 29)  # shares of the time. With the chips so late, a sum shows the noise.
_LINE = 3.0  # over the median of the cells around it, each of which is as wide as a still path's line
_AROUND = 6
_MOST_SHIFTS = 4
_CLEAR = 20.0  # standard deviations. A harmonic that falls on a quiet neighbour reaches 15.


class _Level(NamedTuple):
    """Of the reflection over the signal, as one sideband shows it."""

    value: float
    deviation: float


class Copies:
    """Takes some samples, and the waveform of a switch's chips in them."""

    def __init__(self, samples: np.ndarray, rate: float, chips: Keying) -> None:
        self._spectrum = scipy.fft.fft(samples, scipy.fft.next_fast_len(len(samples)))
        self._rate = rate
        self._seconds = len(self._spectrum) / rate
        self._times = chips.times
        self._chips = np.sign(chips.state)

    def level(self, signal: Emission, shift_hz: float) -> float:
        """Return the power of a signal's reflection over its own, or 0 if none shows at this shift."""
        places = {side: abs(signal.centre_hz + side) / self._rate for side in (shift_hz, -shift_hz)}
        levels = {side: self._sideband(signal, side) for side, place in places.items() if place < 0.5}
        passed = [level for side, level in levels.items() if places[side] < PASSBAND]
        clearest = max(levels.values(), key=lambda each: each.value / each.deviation, default=_Level(0.0, 1.0))
        # A switch copies to both sides. A match on one side alone is the copy of a neighbour, which fell on this one.
        has_both = all(each.value + 3 * each.deviation > clearest.value / 10 for each in passed)
        return clearest.value if has_both and _CLEAR * clearest.deviation < clearest.value < STRONGEST else 0.0

    def likeliest_shifts(self, signal: Emission) -> list[float]:
        """Return the shifts, in Hz, at which the strongest copies of a signal may lie."""
        bins = self._bins(signal)
        own = np.zeros_like(self._spectrum)
        own[bins] = self._spectrum[bins]
        products = scipy.fft.ifft(self._spectrum) * scipy.fft.ifft(own, overwrite_x=True).conj()
        chips = self._chips_at(len(products))
        energy = power(scipy.fft.fft(products * (chips - chips.mean()), overwrite_x=True))
        width = max(round(self._seconds / _STILL_S), 2)
        both_sides = (energy + np.roll(energy[::-1], 1))[: len(energy) // 2 // width * width].reshape(-1, width)
        cells = both_sides.sum(axis=1)
        lines = np.maximum(cells - _LINE * running_median(cells, _AROUND, _AROUND), 0)
        best = [each for each in np.argsort(-lines)[:_MOST_SHIFTS] if lines[each]]
        return [float(each * width + both_sides[each].argmax()) / self._seconds for each in best]

    def _bins(self, signal: Emission) -> np.ndarray:
        return np.arange(round(signal.low_hz * self._seconds), round(signal.high_hz * self._seconds))

    def _chips_at(self, count: int) -> np.ndarray:
        return np.sign(np.interp(np.arange(count) / count * self._seconds, self._times, self._chips)).astype(np.float32)

    def _sideband(self, signal: Emission, shift_hz: float) -> _Level:
        bins = self._bins(signal)
        size = scipy.fft.next_fast_len(len(bins))
        own = scipy.fft.ifft(self._spectrum.take(bins, mode="wrap"), size)
        beside = scipy.fft.ifft(self._spectrum.take(bins + round(shift_hz * self._seconds), mode="wrap"), size)
        products = beside * own.conj() / (power(own).mean() + 1e-30)
        chips = self._chips_at(size)
        blocks = min(max(round(self._seconds / _STILL_S), 1), size)

        def energy(lag: int) -> float:
            steady = (products * np.roll(chips, lag))[: size // blocks * blocks]
            return float(power(steady.reshape(blocks, -1).mean(axis=1)).mean()) / SIDEBAND

        noise = float(np.median([energy(round(size * each)) for each in _OUT_OF_STEP]))
        return _Level(energy(0) - noise, noise / blocks**0.5 + 1e-30)
