"""Band-limited interpolation, and resampling a stream by any ratio."""

import functools
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from . import kernel
from .buffer import SampleBuffer
from .lanes import WIDTH, fill, load, store
from .maths import zeros

_PHASE_BITS = 10  # timing is then right to 1/2048 of a sample
_PHASES = 1 << _PHASE_BITS
_TAP_GROUP = 8  # a filter has whole groups of taps, for the vectoriser
_FRACTION_BITS = 30  # positions advance in fixed point,
_STRETCH = 4096  # for so many samples at a time
_LARGEST_CYCLE = 1 << 16  # weights; more would not stay in the cache


@functools.lru_cache(maxsize=8)
def _sinc_table(stretch: float) -> np.ndarray:
    """Return a Kaiser-windowed sinc at each fractional delay: flat to 0.44 of the lower rate."""
    taps = _TAP_GROUP * math.ceil(32 * stretch / _TAP_GROUP)
    time = np.arange(taps) - (taps // 2 - 1) - np.arange(_PHASES)[:, None] / _PHASES
    window = np.i0(6 * np.sqrt(np.maximum(1 - (2 * time / taps) ** 2, 0))) / np.i0(6)
    table = zeros(_PHASES * taps).reshape(_PHASES, taps)
    table[:] = np.sinc(time / stretch) / stretch * window
    return table


def _table_for(step: float) -> np.ndarray:
    return _sinc_table(max(1.0, round(step, 2)))


def interpolation_reach(step: float) -> int:
    """Return how many samples ``interpolate`` needs on each side."""
    return _table_for(step).shape[1] // 2 + 1


def interpolate(
    samples: np.ndarray, first: float, step: float, count: int, out: np.ndarray | None = None
) -> np.ndarray:
    """Return band-limited samples, (A, n), at the positions ``first + step * arange(count)``."""
    reach = interpolation_reach(step)
    if count and not (reach - 1 <= first and first + step * (count - 1) <= samples.shape[1] - reach + 1):
        raise IndexError("interpolation beyond the samples")
    result = np.empty((len(samples), count), np.complex64) if out is None else out
    origin = max(math.floor(first) - reach, 0)
    near = samples[:, origin : math.ceil(first + step * (count - 1)) + reach]
    reals, imags = np.empty((2, near.shape[1] + 1), np.float32)
    reals[-1] = imags[-1] = 0  # the last position that is allowed reaches one past the samples
    for row, own in zip(near, result, strict=True):
        contiguous = np.ascontiguousarray(row, np.complex64)
        _interpolate(contiguous, _table_for(step), float(first - origin), float(step), reals, imags, own)
    return result


@kernel
def _interpolate(
    samples: np.ndarray,
    table: np.ndarray,
    first: float,
    step: float,
    reals: np.ndarray,
    imags: np.ndarray,
    out: np.ndarray,
) -> None:
    """``reals`` and ``imags`` are scratch for the samples' parts, which are quicker to filter apart."""
    for n in range(len(samples)):
        reals[n] = samples[n].real
        imags[n] = samples[n].imag
    taps = table.shape[1]
    onward = int(step * 2.0**_FRACTION_BITS + 0.5)
    for begin in range(0, len(out), _STRETCH):
        place = int((first + step * begin + 0.5 / _PHASES) * 2.0**_FRACTION_BITS)
        for n in range(begin, min(begin + _STRETCH, len(out))):
            # Indices are unsigned, so that Numba does not test whether they count from the end.
            at = np.uint64((place >> _FRACTION_BITS) - taps // 2 + 1)
            phase = np.uint64((place >> (_FRACTION_BITS - _PHASE_BITS)) & (_PHASES - 1))
            real = imag = np.float32(0)
            for k in range(taps):
                weight = table[phase, k]
                real += reals[at + np.uint64(k)] * weight
                imag += imags[at + np.uint64(k)] * weight
            out[np.uint64(n)] = complex(real, imag)
            place += onward


class _Cycle(NamedTuple):
    """The weights of a ratio of small whole numbers, which come round again after a few runs of 16 outputs."""

    weights: np.ndarray  # (runs, inputs, 16)
    starts: np.ndarray  # (runs,) each run's first input
    inputs: int  # by which a whole cycle advances


@functools.lru_cache(maxsize=8)
def _cycle_for(step: float) -> _Cycle | None:
    ratio = Fraction(float(step)).limit_denominator(_PHASES)
    table = _table_for(step)
    outputs = math.lcm(ratio.denominator, WIDTH)
    taps = table.shape[1]
    if abs(ratio - step) > 1e-14 * step or outputs * taps > _LARGEST_CYCLE:
        return None
    places = (np.arange(outputs) * step * _PHASES + 0.5).astype(np.int64).reshape(-1, WIDTH)
    starts = (places >> _PHASE_BITS) - taps // 2 + 1
    lags = starts - starts[:, :1]
    weights = zeros(len(places), (lags.max() + taps + 1) // 2 * 2, WIDTH)
    for (run, lane), lag in np.ndenumerate(lags):
        weights[run, lag : lag + taps, lane] = table[places[run, lane] % _PHASES]
    return _Cycle(weights, starts[:, 0].copy(), int(outputs * ratio))


@kernel
def _interpolate_runs(samples: np.ndarray, origin: int, cycle: _Cycle, first_run: int, out: np.ndarray) -> None:
    """Make whole runs of outputs, each as one product of a matrix and a vector. It is a third quicker."""
    for n in range(0, len(out), WIDTH):
        turns, run = divmod(first_run + n // WIDTH, len(cycle.starts))
        near = samples[turns * cycle.inputs + cycle.starts[run] - origin :]
        even = fill(0j)
        odd = fill(0j)
        for t in range(0, cycle.weights.shape[1], 2):
            even += load(cycle.weights, (run, t, 0)) * near[np.uint64(t)]
            odd += load(cycle.weights, (run, t + 1, 0)) * near[np.uint64(t + 1)]
        store(out, n, even + odd)


class Resampler:
    """Resamples a stream by any ratio. Output n is the input at position ``n * step``.

    Attributes:
        buffer: the input. A caller may add to it, and then call ``drain_into``, to spare two copies.
    """

    def __init__(self, step: float, antennas: int = 1) -> None:
        self._step = step
        self._reach = interpolation_reach(step)
        self._cycle = _cycle_for(step)
        self.buffer = SampleBuffer(antennas, self._reach)
        self._made = 0

    def push(self, samples: np.ndarray) -> np.ndarray:
        self.buffer.append(samples)
        return self.drain_into(None)

    def drain_into(self, output: SampleBuffer | None) -> np.ndarray:
        """Make all the output that the input so far allows."""
        buffer = self.buffer
        count = max(0, math.ceil((buffer.end - self._reach) / self._step) - self._made)
        result = output.extend(count) if output else np.empty((len(buffer.data), count), np.complex64)
        head = min(-self._made % WIDTH, count)
        tail = head + (count - head) // WIDTH * WIDTH if self._cycle else head
        if tail > head:
            for row, own in zip(buffer.data, result, strict=True):
                _interpolate_runs(row, buffer.origin, self._cycle, (self._made + head) // WIDTH, own[head:tail])
        for begin, end in [(0, head), (tail, count)] if tail > head else [(0, count)]:
            if begin == end:
                continue
            first = (self._made + begin) * self._step - buffer.origin
            interpolate(buffer[buffer.origin : buffer.end], first, self._step, end - begin, result[:, begin:end])
        self._made += count
        buffer.release(int(self._made * self._step) - self._reach)
        return result

    def flush(self) -> np.ndarray:
        return self.push(np.zeros((len(self.buffer.data), self._reach), np.complex64))
