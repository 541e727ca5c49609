"""Small pieces of mathematics that several layers share, in plain NumPy."""

import numpy as np


def power(values: np.ndarray) -> np.ndarray:
    """Return the squared magnitudes."""
    return values.real**2 + values.imag**2


def decibels(ratio: np.ndarray) -> np.ndarray:
    """Return a power ratio in dB, never infinite or NaN."""
    return 10 * np.log10(np.fmin(np.fmax(ratio, 1e-12), 1e12))
