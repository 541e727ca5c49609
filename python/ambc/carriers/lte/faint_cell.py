"""Reference signals that lie under the noise one by one. A channel has few paths, so they add up by delay."""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from ...core.maths import power
from ...kernels import kernel
from ...kernels.maths import norm

_CLEAR = 4.0  # a reference signal's SNR, above which it needs no help
_NOISE_SPAN = 24  # reference signals, 1 MHz, over which the noise is taken as flat
_SMOOTHING = np.full(_NOISE_SPAN, 1 / _NOISE_SPAN)


class Levels(NamedTuple):
    """Powers in (M, A, K) reference signals."""

    noise: np.ndarray  # (K,) from how they vary both in time and in frequency
    mean_noise: float
    steady: float  # of their mean over time
    whole: float

    @property
    def is_faint(self) -> bool:
        return self.whole <= (1 + _CLEAR) * self.mean_noise

    @property
    def evening(self) -> np.ndarray:
        """Factors that turn down the parts of the band where a neighbour or an alias makes the noise loud."""
        bearable = max(1.5 * np.sort(self.noise)[len(self.noise) // 4], 0.1 * self.steady)
        return np.sqrt(bearable / np.maximum(self.noise, bearable + 1e-30)).astype(np.float32)


def levels_of(rows: np.ndarray) -> Levels:
    changes = np.zeros(rows.shape[-1])
    steady, whole = _measure(np.ascontiguousarray(rows), changes)
    changes[-1] = changes[-2]
    ends = changes[_NOISE_SPAN // 2 - 1 :: -1], changes[: -_NOISE_SPAN // 2 : -1]
    noise = np.correlate(np.concatenate([ends[0], changes, ends[1]]), _SMOOTHING)
    return Levels(noise, float(noise.sum()) / len(noise), steady, whole)


@kernel
def _measure(rows: np.ndarray, changes: np.ndarray) -> tuple[float, float]:
    count, antennas, width = rows.shape
    steady = 0.0
    whole = 0.0
    for a in range(antennas):
        for k in range(width - 1):
            total = np.complex64(0)
            step = np.complex64(0)
            steps = np.float32(0)
            for m in range(count):
                change = rows[m, a, k + 1] - rows[m, a, k]
                total += rows[m, a, k]
                step += change
                steps += norm(change)
                whole += norm(rows[m, a, k])
            changes[k] += max(steps - norm(step) / count, 0) / (2 * (count - 1) * antennas)
            steady += norm(total) / count**2
    return steady / (antennas * (width - 1)), whole / (count * antennas * (width - 1))


def denoised(rows: np.ndarray, teachers: np.ndarray) -> np.ndarray:
    """Return (M, A, K) rows without the delays at which the ``teachers`` among them show only noise."""
    taps = scipy.fft.ifft(rows, 2 * rows.shape[-1])
    profile = uniform_filter1d(power(taps[teachers]).mean(axis=(0, 1)), 3, mode="wrap")
    floor = np.median(profile) * (1 + 2.5 / (np.count_nonzero(teachers) * rows.shape[1]) ** 0.5)
    gain = np.maximum(1 - floor / (profile + 1e-30), 0)
    return scipy.fft.fft(taps * gain / gain.max())[..., : rows.shape[-1]] if gain.any() else rows


def tidy(rows: np.ndarray, teachers: np.ndarray) -> np.ndarray:
    """Even out the rows' noise in place. Return them, denoised if they are faint."""
    levels = levels_of(rows[teachers])
    if (factors := levels.evening).min() < 1:
        rows *= factors
        levels = levels_of(rows[teachers])
    return denoised(rows, teachers) if levels.is_faint else rows


def path_evidence(rows: np.ndarray) -> float:
    """Return minus the log of the probability that noise gives so strong a path, in (..., K) reference signals."""
    profiles = power(scipy.fft.ifft(rows, 2 * rows.shape[-1])).reshape(-1, 2 * rows.shape[-1])
    height = max(float(np.mean(profiles / (profiles.mean(axis=1, keepdims=True) + 1e-30), axis=0).max()), 1)
    return len(profiles) * (height - 1 - np.log(height)) - np.log(rows.shape[-1])
