"""A generic carrier's sizes from its samples. The other carriers' standards fix theirs."""

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from ...core.constellations import Constellation
from ...core.maths import at_unit_peak, power
from ..preamble import PERIOD
from .standard import slot_format

_LEAST_QAM_KURTOSIS = 1.17  # E[|x|^4] is 1 for QPSK, and 1.32 for 16-QAM
_TRAINING = 24 * PERIOD  # samples; every short training field is longer, and Wi-Fi's is shorter


def guess_sizes(samples: np.ndarray) -> tuple[int, int, int, str] | None:
    """Return the FFT size, the prefix, the symbols in a slot and the constellation, or None."""
    samples = at_unit_peak(samples - samples.mean())
    repeats = np.abs(uniform_filter1d(samples[PERIOD:] * samples[:-PERIOD].conj(), _TRAINING))
    is_training = repeats > 0.55 * uniform_filter1d(power(samples[PERIOD:]), _TRAINING) + 1e-30
    starts = np.flatnonzero(np.diff(is_training.astype(np.int8)) > 0)
    starts = starts[np.diff(starts, prepend=-np.inf) > 2 * _TRAINING]
    if len(starts) < 2:
        return None
    length = float(np.median(np.diff(starts)))
    first = int(starts[np.abs(np.diff(starts) - length).argmin()])
    slot = samples[first + max(2 * _TRAINING, int(length) // 8) : first + int(length) - _TRAINING // 2]
    if len(slot) < 256:
        return None
    likeness = np.abs(scipy.fft.ifft(power(scipy.fft.fft(slot, 2 * len(slot)))))
    size = 8 + int(likeness[8 : len(slot) // 4].argmax())
    products = slot[size:] * slot[:-size].conj()
    strides = np.arange(size + 1, 2 * size + 1)
    lines = np.abs(scipy.fft.fft(products - products.mean(), padded := 16 * len(products)))
    stride = int(strides[lines[np.rint(padded / strides).astype(int)].argmax()])
    if len(slot) < 4 * stride:
        return None
    about = round((length - 32 * PERIOD) / stride * 8 / 9)
    counts = range(max(about - 40, 5), max(about + 3, 6))
    symbols = min(counts, key=lambda count: abs(slot_format(size, stride - size, count).samples - length))
    return size, stride - size, symbols, _constellation(slot, products, size, stride)


def _constellation(slot: np.ndarray, products: np.ndarray, size: int, stride: int) -> str:
    """Tell it by the symbols' magnitudes, which need no channel, and BPSK by its squares."""
    folded = products[: len(products) // stride * stride].reshape(-1, stride).sum(axis=0)
    first = int(np.abs(uniform_filter1d(folded, stride - size, mode="wrap")).argmax()) + (stride - size) // 4
    bodies = slot[first:][: (len(slot) - first) // stride * stride].reshape(-1, stride)[:, :size]
    spectra = scipy.fft.fft(bodies * np.exp(-1j * np.angle(folded.sum()) * np.arange(size) / size))
    spectra /= np.sqrt(power(spectra).mean(axis=0)) + 1e-30
    if abs(np.mean((spectra[1:] * spectra[:-1].conj()) ** 2)) > 0.3:
        return "bpsk"
    signal = min(np.abs(folded).max() / (len(products) // stride) / power(slot).mean(), 1)  # its share of the power
    if np.median(power(spectra**2).mean(axis=0)) - 2 * (1 - signal**2) < _LEAST_QAM_KURTOSIS * signal**2:
        return "qpsk"
    sizes = np.abs(spectra[:, np.argsort(power(spectra**2).mean(axis=0))[: size // 2]])
    quantiles = np.linspace(0.1, 0.9, 17)

    def misfit(name: str) -> float:
        return float(
            np.abs(
                np.quantile(sizes, quantiles) - np.quantile(np.abs(Constellation.named(name).points), quantiles)
            ).mean()
        )

    return min(("16qam", "64qam"), key=misfit)
