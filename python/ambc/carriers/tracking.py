"""The slow part of phase and timing, from the carrier's pilots.

The BD moves the pilots too, so a front end must not follow them from one symbol to the next. It
removes a smooth course, and leaves the rest to the detector, which knows about the bits.
"""

import functools
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..core.maths import power
from ..kernels import kernel

CLOCK_SPREAD = 50e-6  # how far two radios' sample clocks may be expected to differ
_CLEAR_PATH, _FAINT_PATH = 0.1, 0.01  # of the strongest one's power
_HARMLESS = 3e-4  # of a channel's power, which may lie outside the prefix. Only a part of it reaches the next symbol.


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


class Paths(NamedTuple):
    """A channel's delay profile, where it stands out of the noise."""

    delays: np.ndarray  # in samples, rising
    powers: np.ndarray  # over the strongest one's

    @classmethod
    def of(cls, channel: np.ndarray, span: float, centre: float | None = None) -> "Paths":
        """Take (A, K) evenly spaced subcarriers. They tell delays only within a ``span`` around some ``centre``.

        By default that is the strongest path.
        """
        size = scipy.fft.next_fast_len(4 * channel.shape[-1])
        profile = power(scipy.fft.ifft(channel * _window(channel.shape[-1]), size)).sum(axis=0)
        peak = int(profile.argmax())
        floor = min(12 * np.partition(profile, size // 2)[size // 2], profile[peak])
        middle = (peak + size // 2) % size - size // 2 if centre is None else round(centre / span * size)
        places = np.arange(middle - size // 2, middle - size // 2 + size)
        places = places[profile.take(places, mode="wrap") >= floor]
        return cls(places * (span / size), profile.take(places, mode="wrap") / (profile[peak] + 1e-37))

    def first(self, reach: float = np.inf) -> float:
        """Return the first path's delay. A faint one counts only within ``reach`` samples before a clear one."""
        earliest = self.delays[(self.powers >= _CLEAR_PATH).argmax()] - reach
        return self.delays[((self.powers >= _FAINT_PATH) & (self.delays >= earliest)).argmax()]

    @property
    def strongest(self) -> float:
        return self.delays[self.powers.argmax()]

    def fitting(self, wanted: float, prefix: int, slack: float = 1.0) -> float:
        """Return the delay nearest to ``wanted`` from which a prefix takes in the paths, or all that it can."""
        edges = np.concatenate([self.delays - prefix, self.delays])
        order = edges.argsort(kind="stable")
        early_less_late = self.powers.take(order, mode="wrap").cumsum() / self.powers.sum() - 1
        bounds = early_less_late.searchsorted([-slack * _HARMLESS, slack * _HARMLESS])
        return sorted([wanted, *edges[order[bounds]]])[1]
