"""Band-limited interpolation, and resampling a stream by any ratio."""

import functools
import math

import numpy as np

from . import kernel
from .buffer import SampleBuffer
from .lanes import WIDTH, fill, load, padded, total

_PHASES = 1024  # timing is then right to 1/2048 of a sample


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
        self._buffer = SampleBuffer(antennas, self._reach)
        self._made = 0

    def push(self, samples: np.ndarray) -> np.ndarray:
        buffer = self._buffer
        buffer.append(samples)
        count = max(0, math.ceil((buffer.end - self._reach) / self._step) - self._made)
        result = interpolate(
            buffer[buffer.origin : buffer.end], self._made * self._step - buffer.origin, self._step, count
        )
        self._made += count
        buffer.release(int(self._made * self._step) - self._reach)
        return result

    def flush(self) -> np.ndarray:
        return self.push(np.zeros((len(self._buffer.data), self._reach), np.complex64))
