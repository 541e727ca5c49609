"""The slow part of phase and timing, from the carrier's pilots.

The BD moves the pilots too, so a front end must not follow them from one symbol to the next. It
removes a smooth course, and leaves the rest to the detector, which knows about the bits.
"""

from typing import Any

import numpy as np
import scipy.fft

from ..kernels import kernel
from .ofdm import realign

CLOCK_SPREAD = 50e-6  # how far two radios' sample clocks may be expected to differ


@kernel
def smooth_phase(phase: np.ndarray, decay: float, scratch: np.ndarray) -> float:
    """Smooth an unwrapped phase in place, about its straight line. Return that line's slope.

    ``scratch`` is (2, len(phase)) or longer.
    """
    count, middle = len(phase), (len(phase) - 1) / 2
    mean = slope = 0.0
    for m in range(count):
        mean += phase[m] / count
        slope += phase[m] * (m - middle) * 12 / max(count * (count * count - 1.0), 1.0)
    value = weight = 0.0
    for m in range(count):
        phase[m] -= mean + slope * (m - middle)
        scratch[0, m], scratch[1, m] = value, weight
        value, weight = (value + phase[m]) * decay, (weight + 1) * decay
    value = weight = 0.0
    for m in range(count - 1, -1, -1):
        value, weight = value + phase[m], weight + 1
        phase[m] = (value + scratch[0, m]) / (weight + scratch[1, m]) + mean + slope * (m - middle)
        value, weight = value * decay, weight * decay
    return slope


def drift_between_rows(pilots: np.ndarray, frequencies: np.ndarray, most: float) -> float:
    """Return the delay, up to ``most`` samples, that each of (M, ..., K) evenly spaced rows adds to the last."""
    steps = np.sum(pilots[1:] * pilots[:-1].conj(), axis=tuple(range(pilots.ndim - 1)))
    trials = np.linspace(-most, most, max(33, int(8 * most * np.ptp(frequencies))))
    drift = trials[np.abs(np.exp(2j * np.pi * np.outer(trials, frequencies)) @ steps).argmax()]
    steps = steps * np.exp(2j * np.pi * frequencies * drift)
    return drift + _phase_and_delay(steps[None] * steps.sum().conj(), np.abs(steps * steps.sum()), frequencies)[1][0]


def follow_pilots(
    pilots: np.ndarray, frequencies: np.ndarray, times: np.ndarray, drift: float = 0.0, spread: float = np.inf
) -> tuple[np.ndarray, Any]:
    """Fit the phase of (..., M, K) pilots at whole-numbered ``times``, and the delay that each unit of time adds.

    The delay's rate starts from ``drift`` and is expected within ``spread`` of it. Leading axes are separate slots.
    """

    def realigned(phase: np.ndarray, delay: np.ndarray) -> np.ndarray:
        rows = pilots.reshape(-1, 1, pilots.shape[-1]).copy()
        return realign(rows, frequencies, phase.ravel(), delay.ravel()).reshape(pilots.shape)

    centred, moved = times - times.mean(), np.zeros((*pilots.shape[:-2], 1))
    phase = _strongest_rotation(realigned(moved * centred, (drift + moved) * centred), times)[..., None] * centred
    for _ in range(3):
        aligned = realigned(phase, (drift + moved) * centred)
        mean = aligned.mean(axis=-2, keepdims=True)
        energy = np.abs(mean[..., 0, :]) ** 2
        turned, delays = _phase_and_delay(aligned * mean.conj(), energy, frequencies)
        noise = mean_power(aligned - mean, 2) / (8 * np.pi**2 * (energy @ frequencies**2) + 1e-30)
        caution = noise / spread**2
        moved += ((delays @ centred - caution * moved[..., 0]) / (centred @ centred + caution))[..., None]
        phase = phase + np.unwrap(turned)
    return phase, drift + moved[..., 0][()]


def mean_power(values: np.ndarray, axes: int) -> np.ndarray:
    """Return the mean of |values|^2 over the last few axes."""
    flat = np.ascontiguousarray(values, np.complex64).reshape(*values.shape[:-axes], -1).view(np.float32)
    return np.einsum("...k,...k->...", flat, flat) * (2 / flat.shape[-1])


def _strongest_rotation(pilots: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return the peak of the subcarriers' summed periodograms, in radians for each unit of time."""
    size = 4 * scipy.fft.next_fast_len(int(times[-1]) + 1)
    lags = np.subtract.outer(times, times).ravel() % size
    order = np.argsort(lags)
    distinct, firsts = np.unique(lags[order], return_index=True)
    products = (pilots @ pilots.conj().swapaxes(-1, -2)).reshape(*pilots.shape[:-2], -1)
    correlation = np.zeros((*pilots.shape[:-2], size), np.complex64)
    correlation[..., distinct] = np.add.reduceat(products[..., order], firsts, axis=-1)
    turns = scipy.fft.fftfreq(size)
    unaliased = np.abs(turns) <= 0.5 / np.diff(times).max()
    return 2 * np.pi * turns[unaliased][scipy.fft.fft(correlation).real[..., unaliased].argmax(axis=-1)]


def _phase_and_delay(
    products: np.ndarray, energy: np.ndarray, frequencies: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fit a phase and a small delay to each row of (..., M, K) products, whose expected size is ``energy``."""
    offsets = frequencies - (energy @ frequencies / (energy.sum(axis=-1) + 1e-30))[..., None]
    phase = np.angle(products.sum(axis=-1))
    tilt = ((products @ offsets.astype(np.complex64)[..., None])[..., 0] * np.exp(-1j * phase)).imag
    return phase, -tilt / (2 * np.pi * np.sum(energy * offsets**2, axis=-1, keepdims=True) + 1e-30)


def find_paths(channel: np.ndarray, span: float) -> tuple[float, float, float]:
    """Return the delays of the first, the strongest and the last path of a channel, in samples.

    ``channel`` is (..., K) on evenly spaced subcarriers, which tell delays apart within ``span`` samples.
    """
    count = channel.shape[-1]
    size = scipy.fft.next_fast_len(4 * count)
    profile = np.abs(scipy.fft.ifft(channel * np.hanning(count + 2)[1:-1], size)) ** 2
    profile = profile.reshape(-1, size).sum(axis=0)
    peak = int(profile.argmax())
    floor = min(max(0.01 * profile[peak], 12 * np.median(profile)), profile[peak])
    strong = np.flatnonzero(np.roll(profile, -peak) >= floor)
    last = np.diff(strong, append=size).argmax()  # the paths end where the longest silence begins
    first = strong[last + 1] - size if last + 1 < len(strong) else 0
    peak = (peak + size // 2) % size - size // 2
    return (peak + first) * span / size, peak * span / size, (peak + strong[last]) * span / size
