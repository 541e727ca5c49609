"""Shifting a stream in frequency, and filtering it."""

import math

import numpy as np

from . import kernel
from .lanes import WIDTH, fill, load, ramp, store, total
from .maths import turn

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
        whole = len(part) - len(part) % WIDTH
        mean = state.mean
        left = fill(0j)
        for n in range(0, whole, WIDTH):
            value = load(part, n) - mean
            store(part, n, value)
            left += value
        state.sum += total(left)
        for n in range(whole, len(part)):
            part[n] -= mean
            state.sum += part[n]
        done += len(part)
        if (first + done) % _DC_BLOCK == 0:
            state.blocks = min(state.blocks + 1, _DC_BLOCKS)
            state.mean = mean + state.sum * (1 / (_DC_BLOCK * state.blocks))
            state.sum = 0


@kernel
def shift(samples: np.ndarray, first: int, frequency: float) -> None:
    """Multiply a stream, from its sample ``first`` on, by exp(2 pi j frequency n), in place."""
    ahead = turn(ramp() * frequency)
    whole = len(samples) - len(samples) % WIDTH
    onward = turn(fill(frequency * WIDTH - math.floor(frequency * WIDTH)))
    for begin in range(0, whole, 8 * WIDTH):  # rounding would add up over more steps than that
        cycles = frequency * (first + begin)
        factors = ahead * turn(fill(cycles - math.floor(cycles)))
        for n in range(begin, min(begin + 8 * WIDTH, whole), WIDTH):
            store(samples, n, load(samples, n) * factors)
            factors *= onward
    for n in range(whole, len(samples)):
        cycles = frequency * (first + n)
        phase = 2 * math.pi * (cycles - math.floor(cycles))
        samples[n] *= complex(math.cos(phase), math.sin(phase))


@kernel
def convolve(samples: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    """Add the filtered samples to ``out``. They start ``len(taps) - 1`` samples before it."""
    last = len(taps) - 1
    whole = len(out) - len(out) % WIDTH
    for n in range(0, whole, WIDTH):
        value = load(out, n)
        for p in range(len(taps)):
            value += load(samples, n + last - p) * taps[p]
        store(out, n, value)
    for n in range(whole, len(out)):
        for p in range(len(taps)):
            out[n] += samples[n + last - p] * taps[p]


@kernel
def convolve_moving(samples: np.ndarray, taps: np.ndarray, step: int, offset: int, out: np.ndarray) -> None:
    """The same with a row of taps every ``step`` samples, and straight lines between. ``out`` starts at ``offset``."""
    last = taps.shape[1] - 1
    done = 0
    for row in range(len(taps) - 1):
        end = min((row + 1) * step - offset, len(out))
        while done + WIDTH <= end:
            share = (ramp() + (done + offset - row * step)) * (1 / step)
            before = fill(0j)
            after = fill(0j)
            for p in range(last + 1):
                before += load(samples, done + last - p) * taps[row, p]
                after += load(samples, done + last - p) * taps[row + 1, p]
            store(out, done, load(out, done) + before + (after - before) * share)
            done += WIDTH
        for n in range(done, end):
            along = np.float32((n + offset - row * step) / step)
            for p in range(last + 1):
                out[n] += samples[n + last - p] * (taps[row, p] + (taps[row + 1, p] - taps[row, p]) * along)
        done = max(done, end)
