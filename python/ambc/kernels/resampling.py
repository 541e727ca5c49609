"""Band-limited interpolation, and resampling a stream by any ratio."""

import functools
import math

import numpy as np

from . import kernel
from .buffer import SampleBuffer
from .lanes import WIDTH, load, pair_total
from .maths import zeros

_PHASE_BITS = 10  # timing is then right to 1/2048 of a sample
_PHASES, _TAPS_IN_A_LANE = 1 << _PHASE_BITS, WIDTH // 2


@functools.lru_cache(maxsize=8)
def _sinc_table(stretch: float) -> np.ndarray:
    """Return a Kaiser-windowed sinc at each fractional delay: flat to 0.44 of the lower rate. Each tap stands twice."""
    taps = _TAPS_IN_A_LANE * math.ceil(32 * stretch / _TAPS_IN_A_LANE)
    time = np.arange(taps) - (taps // 2 - 1) - np.arange(_PHASES)[:, None] / _PHASES
    window = np.i0(6 * np.sqrt(np.maximum(1 - (2 * time / taps) ** 2, 0))) / np.i0(6)
    table = zeros(_PHASES, 2 * taps)
    table[:] = (np.sinc(time / stretch) / stretch * window).repeat(2, axis=1)  # for I and for Q
    return table


def _table_for(step: float) -> np.ndarray:
    return _sinc_table(max(1.0, round(step, 2)))


def interpolation_reach(step: float) -> int:
    """Return how many samples ``interpolate`` needs on each side."""
    return _table_for(step).shape[1] // 4 + 1


def interpolate(
    samples: np.ndarray, first: float, step: float, count: int, out: np.ndarray | None = None
) -> np.ndarray:
    """Return band-limited samples, (A, n), at the positions ``first + step * arange(count)``."""
    reach = interpolation_reach(step)
    if count and not (reach - 1 <= first and first + step * (count - 1) <= samples.shape[1] - reach + 1):
        raise IndexError("interpolation beyond the samples")
    result = np.empty((len(samples), count), np.complex64) if out is None else out
    for row, own in zip(samples, result, strict=True):
        parts = np.ascontiguousarray(row, np.complex64).view(np.float32)
        _interpolate(parts, _table_for(step), float(first), float(step), own)
    return result


@kernel
def _interpolate(parts: np.ndarray, table: np.ndarray, first: float, step: float, out: np.ndarray) -> None:
    width = table.shape[1]
    for n in range(len(out)):
        place = int((first + step * n) * _PHASES + 0.5)
        at, phase = 2 * (place >> _PHASE_BITS) - width // 2 + 2, place & (_PHASES - 1)
        even = load(parts, at) * load(table, (phase, 0)) + load(parts, at + WIDTH) * load(table, (phase, WIDTH))
        odd = load(parts, at + 2 * WIDTH) * load(table, (phase, 2 * WIDTH))  # every table is at least 4 lanes wide
        for k in range(3 * WIDTH, width, WIDTH):
            odd += load(parts, at + k) * load(table, (phase, k))
        out[n] = pair_total(even + odd)


class Resampler:
    """Resamples a stream by any ratio. Output n is the input at position ``n * step``.

    Attributes:
        buffer: the input. A caller may add to it, and then call ``drain_into``, to spare two copies.
    """

    def __init__(self, step: float, antennas: int = 1) -> None:
        self._step, self._reach = step, interpolation_reach(step)
        self.buffer = SampleBuffer(antennas, self._reach)
        self._made = 0

    def push(self, samples: np.ndarray) -> np.ndarray:
        self.buffer.append(samples)
        return self.drain_into(None)

    def drain_into(self, output: SampleBuffer | None) -> np.ndarray:
        """Make all the output that the input so far allows."""
        buffer = self.buffer
        count = max(0, math.ceil((buffer.end - self._reach) / self._step) - self._made)
        first, out = self._made * self._step - buffer.origin, output.extend(count) if output else None
        result = interpolate(buffer[buffer.origin : buffer.end], first, self._step, count, out)
        self._made += count
        buffer.release(int(self._made * self._step) - self._reach)
        return result

    def flush(self) -> np.ndarray:
        return self.push(np.zeros((len(self.buffer.data), self._reach), np.complex64))
