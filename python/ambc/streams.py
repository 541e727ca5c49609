"""Samples that arrive in pieces: keeping them, resampling them and shifting their frequency."""

import functools
import math

import numpy as np

from .compiled import kernel
from .compiled.lanes import WIDTH, fill, load, padded, ramp, store, total
from .compiled.maths import turn

_PHASES = 1024  # timing is then right to 1/2048 of a sample

# Once glibc has freed one large block, it keeps smaller ones for reuse. Until then it maps and zeroes
# fresh pages for every chunk of samples, which costs more than most of the work on them.
np.empty(30 << 20, np.uint8)


class Tape:
    """The recent part of a stream, addressed by absolute index. Before index 0 it is silent."""

    def __init__(self, antennas: int = 1, lead: int = 0, dtype: type = np.complex64) -> None:
        self.data: np.ndarray = np.zeros((antennas, lead + 4096), dtype)
        self.origin = -lead  # the index of data[:, 0]
        self.end = 0
        self._needed = -lead

    @classmethod
    def holding(cls, samples: np.ndarray) -> "Tape":
        """Return a tape of just these (A, n) samples, without copying them."""
        tape = cls(len(samples))
        tape.data, tape.end = samples, samples.shape[1]
        return tape

    def extend(self, count: int) -> np.ndarray:
        """Lengthen the stream and return the new stretch, for the caller to fill."""
        if self.end + count + WIDTH - self.origin > self.data.shape[1]:
            kept = self[self._needed : self.end]
            if 2 * (kept.shape[1] + count + WIDTH) > self.data.shape[1]:
                self.data = np.zeros((len(kept), 2 * (kept.shape[1] + count + WIDTH)), kept.dtype)
            self.data[:, : kept.shape[1]] = kept
            self.origin = self._needed
        self.end += count
        return self[self.end - count : self.end]

    def append(self, samples: np.ndarray) -> None:
        self.extend(samples.shape[-1])[:] = samples

    def release(self, before: int) -> None:
        """Allow everything before an index to be forgotten."""
        self._needed = max(self._needed, min(before, self.end))

    def __getitem__(self, span: slice) -> np.ndarray:
        if not self.origin <= span.start <= span.stop <= self.end:
            raise IndexError(f"samples {span.start} to {span.stop} are not on the tape")
        return self.data[:, span.start - self.origin : span.stop - self.origin]


@functools.lru_cache(maxsize=8)
def _sinc_table(stretch: float) -> np.ndarray:
    """Return a Kaiser-windowed sinc at each fractional delay: flat to 0.44 of the lower rate."""
    taps = padded(math.ceil(32 * stretch))
    time = np.arange(taps) - (taps // 2 - 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    window = np.i0(6 * np.sqrt(np.maximum(1 - (2 * time / taps) ** 2, 0))) / np.i0(6)
    return (np.sinc(time / stretch) / stretch * window).astype(np.float32)


def _table_for(step: float) -> np.ndarray:
    return _sinc_table(max(1.0, round(step, 2)))


def interpolation_reach(step: float) -> int:
    """Return how many samples ``interpolate`` needs on each side."""
    return _table_for(step).shape[1] // 2 + 1


def interpolate(samples: np.ndarray, first: float, step: float, count: int) -> np.ndarray:
    """Return band-limited samples, (A, n), at the positions ``first + step * arange(count)``."""
    reach = interpolation_reach(step)
    if count and not (reach - 1 <= first and first + step * (count - 1) <= samples.shape[1] - reach + 1):
        raise IndexError("interpolation beyond the samples")
    result = np.empty((len(samples), count), np.complex64)
    for row, out in zip(samples, result, strict=True):
        _interpolate(np.ascontiguousarray(row, np.complex64), _table_for(step), float(first), float(step), out)
    return result


@kernel
def _interpolate(samples: np.ndarray, table: np.ndarray, first: float, step: float, out: np.ndarray) -> None:
    taps = table.shape[1]
    for n in range(len(out)):
        whole, phase = divmod(int((first + step * n) * _PHASES + 0.5), _PHASES)
        value = fill(0j)
        for k in range(0, taps, WIDTH):
            value += load(samples, whole - taps // 2 + 1 + k) * load(table, (phase, k))
        out[n] = total(value)


class Resampler:
    """Resamples a stream by any ratio. Output n is the input at position ``n * step``."""

    def __init__(self, step: float, antennas: int = 1) -> None:
        self._step, self._reach = step, interpolation_reach(step)
        self._tape = Tape(antennas, self._reach)
        self._made = 0

    def push(self, samples: np.ndarray) -> np.ndarray:
        tape = self._tape
        tape.append(samples)
        count = max(0, math.ceil((tape.end - self._reach) / self._step) - self._made)
        result = interpolate(tape[tape.origin : tape.end], self._made * self._step - tape.origin, self._step, count)
        self._made += count
        tape.release(int(self._made * self._step) - self._reach)
        return result

    def flush(self) -> np.ndarray:
        return self.push(np.zeros((len(self._tape.data), self._reach), np.complex64))


@kernel
def shift(samples: np.ndarray, first: int, frequency: float) -> None:
    """Multiply a stream, from its sample ``first`` on, by exp(2 pi j frequency n), in place."""
    ahead = turn(ramp() * frequency)
    whole = len(samples) - len(samples) % WIDTH
    for n in range(0, whole, WIDTH):
        cycles = frequency * (first + n)
        store(samples, n, load(samples, n) * ahead * turn(fill(cycles - math.floor(cycles))))
    for n in range(whole, len(samples)):
        cycles = frequency * (first + n)
        phase = 2 * math.pi * (cycles - math.floor(cycles))
        samples[n] *= complex(math.cos(phase), math.sin(phase))


@kernel
def convolve(samples: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    """Add the filtered samples to ``out``. They start ``len(taps) - 1`` samples before it."""
    last, whole = len(taps) - 1, len(out) - len(out) % WIDTH
    for n in range(0, whole, WIDTH):
        value = load(out, n)
        for p in range(len(taps)):
            value += load(samples, n + last - p) * taps[p]
        store(out, n, value)
    for n in range(whole, len(out)):
        for p in range(len(taps)):
            out[n] += samples[n + last - p] * taps[p]
