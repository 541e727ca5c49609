"""Shifting a stream in frequency, and filtering it."""

import math

import numpy as np

from . import kernel
from .lanes import WIDTH, fill, load, ramp, store
from .maths import turn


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
