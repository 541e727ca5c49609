"""A free-running RF switch: two reflection states, a clock of its own, and no knowledge of the carrier."""

import math

import numpy as np

from ..core.errors import within
from ..kernels.resampling import Resampler
from ..link.fm0 import line_code
from ..link.sender import Sender
from ..switches.rates import MOST_SWITCH_PPM, SwitchRates
from .radio import StreamSum

# A real switch's two loads are neither equally lossy nor exactly opposite. Unit mean power.
STATES = (np.array([1, 0.8 * np.exp(2.8j)]) / np.sqrt(0.82)).astype(np.complex64)

_TABLE_BITS = 14  # a cycle of the square wave is tabulated at 2^14 points


class Switch:
    """Reflects a stream in FM0. With a shift, its output lags by a few samples until ``flush``.

    Attributes:
        latest: the bits that the last call drew, after the samples at which they begin and end.
    """

    def __init__(self, sender: Sender, rates: SwitchRates, clock_ppm: float) -> None:
        within("the switch's clock error in ppm", clock_ppm, -MOST_SWITCH_PPM, MOST_SWITCH_PPM)
        clock = 1 + clock_ppm * 1e-6
        self._sender = sender
        self._chip = rates.chip / clock
        self._chips = np.zeros(1, np.uint8)  # from chip ``_first`` on
        self._first = self._samples = 0
        self.latest = (0, 0, np.zeros(0, np.uint8))
        self._square = SquareWave(rates.shift * clock) if rates.shift else None
        self._parts = StreamSum([STATES.mean(), (STATES[0] - STATES[1]) / 2])

    def reflect(self, samples: np.ndarray) -> np.ndarray:
        chips = self._next_chips(len(samples))
        if not self._square:
            return samples * STATES[chips]
        return np.add(*self._parts.push(samples, self._square.multiply(np.where(chips, -samples, samples))))

    def flush(self) -> np.ndarray:
        nothing = np.zeros(0, np.complex64)
        return np.add(*self._parts.push(nothing, self._square.flush())) if self._square else nothing

    def _next_chips(self, count: int) -> np.ndarray:
        """Return the chip at each of the next ``count`` samples."""
        begin = self._samples
        self._samples = self._samples + count
        last = int(self._samples / self._chip) + 1
        bits = self._sender.take(max(0, (last - self._first - len(self._chips)) // 2 + 1))
        first_new = self._first + len(self._chips)
        self.latest = (round(first_new * self._chip), round((first_new + 2 * len(bits)) * self._chip), bits)
        chips = np.append(self._chips, line_code(bits, self._chips[-1]))
        edges = np.clip(np.ceil((self._first + np.arange(len(chips) + 1)) * self._chip), begin, self._samples)
        spent = max(last - 2 - self._first, 0)
        self._chips = chips[spent:]
        self._first = self._first + spent
        return chips.repeat(np.diff(edges).astype(np.int64))


class SquareWave:
    """Multiplies a stream by a square wave of ``frequency`` cycles a sample, as if ahead of a radio's filter.

    It works at twice the rate, with only the harmonics that can land in the band, so that none aliases.
    """

    def __init__(self, frequency: float) -> None:
        harmonics = np.arange(1, math.ceil(1 / frequency), 2)
        cycle = np.arange(1 << _TABLE_BITS) / (1 << _TABLE_BITS)
        self._table = (np.sin(2 * np.pi * np.outer(cycle, harmonics)) @ (4 / np.pi / harmonics)).astype(np.float32)
        # In parts of 2^32 of a cycle.
        self._step = round(frequency / 2 * 2**32)
        self._phase = 0
        self._up = Resampler(0.5)
        self._down = Resampler(2.0)

    def multiply(self, samples: np.ndarray) -> np.ndarray:
        return self._down.push(self._chop(self._up.push(samples)))[0]

    def flush(self) -> np.ndarray:
        return np.hstack([self._down.push(self._chop(self._up.flush())), self._down.flush()])[0]

    def _chop(self, samples: np.ndarray) -> np.ndarray:
        phases = np.arange(samples.size, dtype=np.uint32) * np.uint32(self._step) + np.uint32(self._phase)
        self._phase = (self._phase + samples.size * self._step) % 2**32
        return samples * self._table[phases >> (32 - _TABLE_BITS)]
