"""Tools for finding a carrier's centre in a band that is wider than the carrier."""

import math

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from ..kernels.mixing import shift
from ..kernels.resampling import Resampler
from .preamble import PERIOD, Preamble

_MOST_FRAMES = 3  # that are examined in one survey
_LEAST_REPEAT = 0.25  # correlation between a training field's periods; 0.5 is that of a frame at 0 dB SNR
_LEAST_MATCH = 25.0  # over noise's mean, which passes it at one of a million lags and offsets in 70,000 tries
_TEMPLATE = 256  # samples of a preamble that are matched, at most


def spectrogram(samples: np.ndarray, size: int, hop: int) -> np.ndarray:
    """Return (frames, size) spectra under a Hann window, in FFT order."""
    return scipy.fft.fft(sliding_window_view(samples, size)[::hop] * np.hanning(size).astype(np.float32))


def circular_mean(values: np.ndarray, first: int, last: int) -> np.ndarray:
    """Return, at each index i of the last axis, the mean of ``values[i + first : i + last]`` with wrapping."""
    size = values.shape[-1]
    running = np.cumsum(values.take(np.arange(first - 1, size + last - 1), axis=-1, mode="wrap"), axis=-1)
    return (running[..., last - first :] - running[..., :size]) / (last - first)


def distinct_peaks(scores: np.ndarray, least: float, apart: int, most: int) -> list[int]:
    """Return the indices of the highest scores above ``least``, each more than ``apart`` from the others."""
    scores = scores.copy()
    peaks = list[int]()
    while len(peaks) < most and len(scores) and scores[peak := int(scores.argmax())] > least:
        peaks.append(peak)
        scores[max(peak - apart, 0) : peak + apart + 1] = -np.inf
    return peaks


def centred(samples: np.ndarray, frequency: float, step: float) -> np.ndarray:
    """Return the band around a frequency (cycles a sample), with one sample for every ``step``."""
    samples = samples.astype(np.complex64)
    shift(samples, 0, -float(frequency))
    return Resampler(step).push(samples)[0]


def locate_preambles(samples: np.ndarray, preamble: Preamble, step: float, occupied: float) -> list[float]:
    """Return the centres, in cycles a sample, of frames that open with this preamble.

    A short training field repeats whatever its frequency, which tells when a frame comes. Matching
    the template there, at all lags and frequencies, tells where in the band.

    Args:
        step: the stream's samples for each of the carrier's own.
        occupied: the carrier's width, in cycles a sample.
    """
    template = Resampler(1 / step).push(np.append(preamble.template[:_TEMPLATE], np.zeros(PERIOD + 2)))[0]
    reach = round(4 * PERIOD * step)
    found = []
    for end in _training_ends(samples, preamble.periods, step):
        excerpt = samples[max(end - reach, 0) : end + reach + len(template)]
        if len(excerpt) > len(template):
            match, centre = max(_best_match(excerpt, each) for each in (template, template.conj()))
            if match > _LEAST_MATCH and _is_whole(excerpt, centre, occupied):
                found.append((match, centre))
    found.sort(reverse=True)
    return [
        each for i, (_, each) in enumerate(found) if all(abs(each - other) > occupied / 8 for _, other in found[:i])
    ]


def _training_ends(samples: np.ndarray, periods: int, step: float) -> list[int]:
    """Return about where the clearest short training fields end."""
    lag = round(
        min((PERIOD * step * n for n in (1, 2, 3)), key=lambda each: round(abs(math.remainder(each, 1)) / step, 1))
    )
    block = round(PERIOD * step)
    count = (len(samples) - lag) // block
    window = periods - round(lag / block)
    if count <= window:
        return []
    early, late = (samples[at : at + count * block].reshape(count, block) for at in (0, lag))
    repeats = np.einsum("bk,bk->b", late, early.conj())
    energy = np.sum(late.view(np.float32) ** 2, axis=1)
    repeats -= repeats.mean()  # a steady tone repeats all the time
    repeats, energy = (np.convolve(each, np.ones(window), "valid") for each in (repeats, energy))
    likeness = np.abs(repeats) / (np.maximum(energy, energy.mean()) + 1e-30)
    least = max(_LEAST_REPEAT, 4 / math.sqrt(window * block))
    return [(peak + window) * block + lag for peak in distinct_peaks(likeness, least, 4 * periods, _MOST_FRAMES)]


def _best_match(excerpt: np.ndarray, template: np.ndarray) -> tuple[float, float]:
    """Return the template's best match over all lags and frequencies, relative to chance, and that frequency."""
    size = scipy.fft.next_fast_len(2 * len(template))
    windows = sliding_window_view(excerpt, len(template))[:: max(len(template) // _TEMPLATE // 2, 1)]
    matches = np.abs(scipy.fft.fft(windows * template.conj(), size)) ** 2
    usual = matches.mean(axis=0)  # at each frequency, since the excerpt's spectrum is not flat
    contrast = matches.max(axis=0) / (circular_mean(usual, -size // 32, size // 32) + usual.mean() / 4 + 1e-30)
    return float(contrast.max()), float(scipy.fft.fftfreq(size)[contrast.argmax()])


def _is_whole(excerpt: np.ndarray, centre: float, occupied: float) -> bool:
    """Say whether all of a carrier is there. What lies past the band's edge is gone, unless the radio aliased it."""
    beyond = abs(centre) + occupied / 2 - 0.5
    if beyond < occupied / 16:
        return True
    frequencies = scipy.fft.fftfreq(len(excerpt)) * np.sign(centre)
    power = np.abs(scipy.fft.fft(excerpt)) ** 2
    aliased = (frequencies < beyond - 0.5) & (frequencies >= beyond / 2 - 0.5)
    within = frequencies > abs(centre) - occupied / 2
    return bool(aliased.any() and power[aliased].mean() > power[within].mean() / 8)
