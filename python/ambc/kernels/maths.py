"""Small pieces of mathematics that kernels of several packages share."""

import math
from typing import Any

import numpy as np

from . import inline, step
from .lanes import (
    WIDTH,
    Lanes,
    fetch_line,
    join,
    maximum,
    minimum,
    nearest,
    padded,
    power,
    root,
    where_positive,
    with_sign,
)


def zeros(*shape: int, dtype: Any = np.float32) -> np.ndarray:
    """Return zeros whose last axis is padded to whole lanes and starts on a cache line."""
    shape = (*shape[:-1], padded(shape[-1]))
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 4 * WIDTH, np.uint8)
    skip = -raw.ctypes.data % (4 * WIDTH)
    return raw[skip : skip + size].view(dtype).reshape(shape)


def widened(array: np.ndarray, dtype: Any) -> np.ndarray:
    """Return an array as kernels take it: contiguous, of this type, and padded to whole lanes."""
    if array.shape[-1] % WIDTH == 0:
        return np.require(array, dtype, ["C", "W"])
    wide = zeros(*array.shape, dtype=dtype)
    wide[..., : array.shape[-1]] = array
    return wide


@inline
def turn(cycles: Lanes) -> Lanes:
    """Return exp(2 pi j cycles), good to about 1e-6."""
    x = (cycles - nearest(cycles)) * (math.pi / 2)  # a quarter of the angle, so the series are short
    xx = x * x
    sine = x * (1 + xx * (-1 / 6 + xx * (1 / 120 - xx * (1 / 5040))))
    cosine = 1 + xx * (-1 / 2 + xx * (1 / 24 + xx * (-1 / 720 + xx * (1 / 40320))))
    quarter = join(cosine, sine)
    half = quarter * quarter
    return half * half


@inline
def square_root(z: Lanes) -> Lanes:
    """Return the principal root of complex lanes."""
    size = root(power(z))
    return join(root(maximum(size + z.real, 0.0) / 2), with_sign(root(maximum(size - z.real, 0.0) / 2), z.imag))


@inline
def logistic(llr: Lanes) -> Lanes:
    """Return 1 / (1 + exp(-llr)), good to about 1e-6."""
    x = minimum(abs(llr), 16.0) * (-1 / 16)
    odds = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))))
    for _ in range(4):
        odds *= odds
    return where_positive(llr, 1.0, odds) / (1 + odds)


@inline
def norm(z: complex) -> float:
    """Return the squared magnitude of one number."""
    return z.real * z.real + z.imag * z.imag


@inline
def angle(z: complex) -> float:
    """Return the phase of one number, in radians."""
    return math.atan2(z.imag, z.real)


@inline
def highest(values: np.ndarray) -> float:
    """Return the greatest of a few values, without the checks that slow NumPy's ``max`` down."""
    best = values[0]
    for value in values:
        best = max(best, value)
    return best


@inline
def energy_of(values: np.ndarray) -> float:
    """Return the sum of a contiguous array's squared magnitudes."""
    energy: Any = np.float32(0)
    for value in values.flat:
        energy += norm(value)
    return energy


@inline
def count_used(values: np.ndarray) -> int:
    """Return how many of a contiguous array's values are not 0."""
    count = 0
    for value in values.flat:
        count += norm(value) > 0
    return count


@inline
def prefetch(values: np.ndarray, ahead: int = 4096) -> None:
    """Have the cache fetch what lies so many bytes further on than a contiguous array, which is soon to be needed.

    A batch is larger than the cache, and its rows are too short for the processor to foresee.
    """
    for offset in range(ahead, ahead + values.size * values.itemsize, 4 * WIDTH):
        fetch_line(np.int64(values.ctypes.data) + offset)


@inline
def copy(target: np.ndarray, source: np.ndarray) -> None:
    """Copy between contiguous arrays of one shape (slice assignment would allocate)."""
    to = target.flat
    of = source.flat
    for i in range(source.size):
        to[i] = of[i]


@step
def rescale(target: np.ndarray, source: np.ndarray, factor: complex) -> None:
    """Copy between contiguous complex64 arrays of one shape, times a factor."""
    to = target.flat
    of = source.flat
    for i in range(source.size):
        to[i] = of[i] * np.complex64(factor)


@inline
def clear(target: np.ndarray, value: complex) -> None:
    """Fill a contiguous array. It compiles far sooner than slice assignment does."""
    to = target.flat
    for i in range(target.size):
        to[i] = value
