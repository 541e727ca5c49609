"""The slow part of phase and timing, from the carrier's pilots.

The BD moves the pilots too, so a front end must not follow them from one symbol to the next. It
removes a smooth course, and leaves the rest to the detector, which knows about the bits.
"""

import functools
import itertools

import numpy as np
import scipy.fft

from ..core.maths import power
from ..kernels import kernel

CLOCK_SPREAD = 50e-6  # how far two radios' sample clocks may be expected to differ


@kernel
def smooth_phase(phase: np.ndarray, decay: float, scratch: np.ndarray) -> float:
    """Smooth an unwrapped phase in place, about its straight line. Return that line's slope.

    ``scratch`` is (2, len(phase)) or longer.
    """
    count = len(phase)
    middle = (len(phase) - 1) / 2
    mean = slope = 0.0
    for m in range(count):
        mean += phase[m] / count
        slope += phase[m] * (m - middle) * 12 / max(count * (count * count - 1.0), 1.0)
    value = weight = 0.0
    for m in range(count):
        phase[m] -= mean + slope * (m - middle)
        scratch[0, m] = value
        scratch[1, m] = weight
        value = (value + phase[m]) * decay
        weight = (weight + 1) * decay
    value = weight = 0.0
    for m in range(count - 1, -1, -1):
        value += phase[m]
        weight += 1
        phase[m] = (value + scratch[0, m]) / (weight + scratch[1, m]) + mean + slope * (m - middle)
        value = value * decay
        weight = weight * decay
    return slope


def drift_between_rows(pilots: np.ndarray, frequencies: np.ndarray, most: float) -> float:
    """Return the delay, up to ``most`` samples, that each of (M, ..., K) evenly spaced rows adds to the last."""
    steps = np.sum(pilots[1:] * pilots[:-1].conj(), axis=tuple(range(pilots.ndim - 1)))
    trials = np.linspace(-most, most, max(33, int(8 * most * np.ptp(frequencies))))
    drift = trials[np.abs(np.exp(2j * np.pi * np.outer(trials, frequencies)) @ steps).argmax()]
    steps = steps * np.exp(2j * np.pi * frequencies * drift)
    weights = np.abs(steps) / (np.abs(steps).sum() + 1e-30)
    offsets = frequencies - weights @ frequencies
    tilt = (steps @ offsets * np.exp(-1j * np.angle(steps.sum()))).imag
    return drift - tilt / (2 * np.pi * np.abs(steps) @ offsets**2 + 1e-30)


def mean_power(values: np.ndarray, axes: int) -> np.ndarray:
    """Return the mean of |values|^2 over the last few axes."""
    flat = np.ascontiguousarray(values, np.complex64).reshape(*values.shape[:-axes], -1).view(np.float32)
    return np.einsum("...k,...k->...", flat, flat) * (2 / flat.shape[-1])


@functools.lru_cache(maxsize=8)
def _window(count: int) -> np.ndarray:
    return np.hanning(count + 2)[1:-1].astype(np.float32)


def find_paths(channel: np.ndarray, span: float) -> tuple[float, float, float]:
    """Return the delays of the first, the strongest and the last path of a channel, in samples.

    ``channel`` is (..., K) on evenly spaced subcarriers, which tell delays apart within ``span`` samples.
    """
    count = channel.shape[-1]
    size = scipy.fft.next_fast_len(4 * count)
    profile = power(scipy.fft.ifft(channel * _window(count), size)).reshape(-1, size).sum(axis=0)
    peak = int(profile.argmax())
    floor = min(max(0.01 * profile[peak], 12 * np.partition(profile, size // 2)[size // 2]), profile[peak])
    strong = sorted((each - peak) % size for each in np.flatnonzero(profile >= floor).tolist())
    silences = [later - earlier for earlier, later in itertools.pairwise([*strong, size])]
    last = silences.index(max(silences))  # the paths end where the longest silence begins
    first = strong[last + 1] - size if last + 1 < len(strong) else 0
    peak = (peak + size // 2) % size - size // 2
    return (peak + first) * span / size, peak * span / size, (peak + strong[last]) * span / size
