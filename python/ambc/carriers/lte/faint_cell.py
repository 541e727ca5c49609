"""Reference signals that lie under the noise one by one. A channel has few paths, so they add up by delay."""

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from ...core.maths import power

_CLEAR = 4.0  # a reference signal's SNR, above which it needs no help
_NOISE_SPAN = 24  # reference signals, 1 MHz, over which the noise is taken as flat


def noise_powers(rows: np.ndarray) -> np.ndarray:
    """Return the noise on each of (M, A, K) reference signals, from how they vary both in time and in frequency."""
    changes = np.mean(power(np.diff(rows - rows.mean(axis=0))), axis=(0, 1)) / 2 * len(rows) / (len(rows) - 1)
    return uniform_filter1d(np.append(changes, changes[-1]), _NOISE_SPAN)


def evening(rows: np.ndarray) -> np.ndarray:
    """Return factors that turn down the parts of the band where a neighbour or an alias makes the noise loud."""
    noise = noise_powers(rows)
    bearable = max(1.5 * np.quantile(noise, 0.25), 0.1 * power(rows.mean(axis=0)).mean())
    return np.sqrt(bearable / np.maximum(noise, bearable + 1e-30)).astype(np.float32)


def denoised(rows: np.ndarray, teachers: np.ndarray) -> np.ndarray:
    """Return (M, A, K) rows without the delays at which the ``teachers`` among them show only noise."""
    taught = rows[teachers]
    if power(taught).mean() > (1 + _CLEAR) * noise_powers(taught).mean():
        return rows
    taps = scipy.fft.ifft(rows, 2 * rows.shape[-1])
    profile = uniform_filter1d(power(taps[teachers]).mean(axis=(0, 1)), 3, mode="wrap")
    floor = np.median(profile) * (1 + 2.5 / (len(taught) * rows.shape[1]) ** 0.5)
    gain = np.maximum(1 - floor / (profile + 1e-30), 0)
    return scipy.fft.fft(taps * gain / gain.max())[..., : rows.shape[-1]] if gain.any() else rows


def path_evidence(rows: np.ndarray) -> float:
    """Return minus the log of the probability that noise gives so strong a path, in (..., K) reference signals."""
    profiles = power(scipy.fft.ifft(rows, 2 * rows.shape[-1])).reshape(-1, 2 * rows.shape[-1])
    height = max(float(np.mean(profiles / (profiles.mean(axis=1, keepdims=True) + 1e-30), axis=0).max()), 1)
    return len(profiles) * (height - 1 - np.log(height)) - np.log(rows.shape[-1])
