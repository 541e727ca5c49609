"""Shifting a stream in frequency, and filtering it."""

import functools
import math

import numpy as np

from . import inline, kernel
from .maths import zeros

_BLOCK = 1024  # samples that are worked on together, few enough to stay in the processor's nearest cache

# The DC offset is the mean over about this many blocks of this many samples.
_DC_BLOCK = 256
_DC_BLOCKS = 256
_DC_OPENING = 4096  # samples for its first value: so few that the size of a source's buffers does not matter
_DC_STATE = np.dtype([("mean", np.complex64), ("sum", np.complex64), ("blocks", np.int64)])


class Mixer:
    """Shifts a stream by ``frequency`` cycles a sample. It takes out the DC offset, which would become a tone."""

    def __init__(self, frequency: float, antennas: int) -> None:
        self.frequency = frequency
        self._done = 0
        self._dc = np.zeros(antennas, _DC_STATE)

    def shift(self, samples: np.ndarray) -> None:
        """Shift (A, n) samples in place."""
        if not self._done and samples.size:
            self._dc["mean"] = samples[:, :_DC_OPENING].mean(axis=1)
            self._dc["blocks"] = min(samples.shape[1], _DC_OPENING) // _DC_BLOCK
        for antenna, row in enumerate(samples):
            _remove_dc(row, self._done, self._dc[antenna:])
            shift(row, self._done, self.frequency)
        self._done += samples.shape[1]


@kernel
def _remove_dc(samples: np.ndarray, first: int, states: np.ndarray) -> None:
    state = states[0]
    done = 0
    while done < len(samples):
        part = samples[done : done + _DC_BLOCK - (first + done) % _DC_BLOCK]
        mean = state.mean
        left = np.complex64(0)
        for n in range(len(part)):
            part[n] -= mean
            left += part[n]
        state.sum += left
        done += len(part)
        if (first + done) % _DC_BLOCK == 0:
            state.blocks = min(state.blocks + 1, _DC_BLOCKS)
            state.mean = mean + state.sum * (1 / (_DC_BLOCK * state.blocks))
            state.sum = 0


def shift(samples: np.ndarray, first: int, frequency: float) -> None:
    """Multiply a stream, from its sample ``first`` on, by exp(2 pi j frequency n), in place."""
    _shift(samples, first, float(frequency), _tone(float(frequency)))


@functools.lru_cache(maxsize=16)
def _tone(frequency: float) -> np.ndarray:
    """Return one block of exp(2 pi j frequency n), as a row of real parts and a row of imaginary ones."""
    phases = 2 * np.pi * frequency * np.arange(_BLOCK)
    tone = zeros(2, _BLOCK)
    tone[:] = np.cos(phases), np.sin(phases)
    return tone


@kernel
def _shift(samples: np.ndarray, first: int, frequency: float, tone: np.ndarray) -> None:
    for begin in range(0, len(samples), _BLOCK):
        cycles = frequency * (first + begin)
        phase = 2 * math.pi * (cycles - math.floor(cycles))
        opening = np.complex64(complex(math.cos(phase), math.sin(phase)))
        block = samples[begin : begin + _BLOCK]
        for n in range(len(block)):
            block[n] *= opening * complex(tone[0, n], tone[1, n])


@kernel
def convolve(samples: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    """Add the filtered samples to ``out``. They start ``len(taps) - 1`` samples before it."""
    last = len(taps) - 1
    for begin in range(0, len(out), _BLOCK):
        block = out[begin : begin + _BLOCK]
        for p in range(0, last, 2):  # two taps at a time halve the passes over the output
            delayed = samples[begin + last - p - 1 :]
            early = taps[p]
            late = taps[p + 1]
            for n in range(len(block)):
                block[n] += delayed[n + 1] * early + delayed[n] * late
        if len(taps) % 2:
            delayed = samples[begin:]
            late = taps[last]
            for n in range(len(block)):
                block[n] += delayed[n] * late


@inline
def _share(part: int, whole: int) -> np.float32:
    """Return part / whole in 32 bits throughout, so that a loop around it is vectorised at full width."""
    return np.float32(np.int32(part)) * np.float32(1 / whole)


@inline
def _between(ends: tuple[complex, complex], share: np.float32) -> complex:
    """Return a point on a straight line. Numba would make ``share`` complex, and multiply twice as often."""
    before, after = ends
    change = after - before
    return complex(before.real + change.real * share, before.imag + change.imag * share)


@kernel
def convolve_moving(samples: np.ndarray, taps: np.ndarray, step: int, offset: int, out: np.ndarray) -> None:
    """The same with a row of taps every ``step`` samples, and straight lines between. ``out`` starts at ``offset``."""
    last = taps.shape[1] - 1
    for row in range(len(taps) - 1):
        begin = max(row * step - offset, 0)
        block = out[begin : max((row + 1) * step - offset, 0)]
        past_row = begin + offset - row * step
        for p in range(0, last, 2):
            delayed = samples[begin + last - p - 1 :]
            early = taps[row, p], taps[row + 1, p]
            late = taps[row, p + 1], taps[row + 1, p + 1]
            for n in range(len(block)):
                share = _share(past_row + n, step)
                block[n] += delayed[n + 1] * _between(early, share) + delayed[n] * _between(late, share)
        if taps.shape[1] % 2:
            delayed = samples[begin:]
            late = taps[row, last], taps[row + 1, last]
            for n in range(len(block)):
                block[n] += delayed[n] * _between(late, _share(past_row + n, step))
