"""Find a DVB-T signal from nothing: its mode, its offsets and where a frame begins."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from ...core.maths import at_unit_peak
from ...kernels.buffer import SampleBuffer
from ..band_search import centred, circular_mean, distinct_peaks, spectrogram
from ..continuous import Lock
from ..ofdm import demodulate
from ..tracking import drift_between_rows
from . import standard as dvbt

SURVEY_SAMPLES = 9 * 10240  # eight symbols of the longest kind
SEARCH_SYMBOLS = dvbt.FRAME_SYMBOLS + 20  # a whole synchronisation word, wherever the frame begins
_MOST_CLOCK_ERROR = 150e-6
_EDGE_BINS = 256  # across the carrier's own rate, so that ten lie in the gap between two channels
_LEAST_EDGE = 0.25  # in the logarithm of the power: 1 dB, or six times the scatter of a survey of noise


@dataclass
class DvbtLock(Lock):
    size: int = 0
    prefix: int = 0
    backoff: int = 0  # samples by which the FFT window opens before the first path's prefix ends

    @property
    def stride(self) -> int:
        return self.size + self.prefix


def find_centres(samples: np.ndarray, step: float) -> list[float]:
    """Return the centres, in cycles a sample, of the bands that have DVB-T's width and its cyclic prefix.

    ``step`` is the stream's samples for each of the carrier's own.
    """
    size = round(_EDGE_BINS * step)
    if len(samples) < 16 * size:
        return []
    level = np.log(np.mean(np.abs(spectrogram(samples, size, size)) ** 2, axis=0) + 1e-30)
    level = np.median([np.roll(level, lag) for lag in range(-2, 3)], axis=0)  # so that a tone makes no edge
    half = round(_EDGE_BINS * dvbt.OCCUPIED / 2)
    rises = circular_mean(level, 0, 4) - circular_mean(level, -4, 0)
    edges = np.minimum(np.roll(rises, half), -np.roll(rises, -half))  # the lower one and the upper, from each centre
    centres = scipy.fft.fftfreq(size)[distinct_peaks(edges, _LEAST_EDGE, half, 4)].tolist()
    return [each for each in centres if find_symbols(centred(samples, each, step)[None], 0)]


def find_symbols(samples: np.ndarray, at: int) -> DvbtLock | None:
    """Find the FFT size and prefix whose repeats stand out most, and with them timing and the fine offset."""
    samples = samples - samples.mean(axis=1, keepdims=True)
    energy = np.mean(np.abs(samples) ** 2)
    best = 4.5
    found = None
    for size in dvbt.FFT_SIZES.values():
        products = np.mean(samples[:, size:] * samples[:, :-size].conj(), axis=0)
        for prefix in (size // ratio for ratio in dvbt.GUARDS.values()):
            stride = size + prefix
            count = len(products) // (size + prefix)
            if count < 4 or energy == 0:
                continue
            folded = products[: count * stride].reshape(count, stride).sum(axis=0)
            running = np.cumsum(np.concatenate([[0], folded, folded[:prefix]]) - folded.mean(), dtype=complex)
            repeats = running[prefix:-1] - running[:stride]
            peak = int(np.abs(repeats).argmax())
            score = abs(repeats[peak]) / (energy * np.sqrt(prefix * count)) / (1 - prefix / stride)
            if score > best:
                start = at + (peak + prefix) % stride - prefix
                cfo = np.angle(repeats[peak]) / (2 * np.pi * size)
                best = score
                found = DvbtLock(start, stride * dvbt.FRAME_SYMBOLS, cfo, False, 0.0, size, prefix, prefix // 8)
    return found


def find_frame(buffer: SampleBuffer, lock: DvbtLock, symbols: int) -> bool:
    """Find the whole subcarriers of offset, the clock error and the first frame. Correct the lock by them."""
    mode = dvbt.mode(lock.size)
    first = int(lock.start)
    starts = first + lock.prefix // 2 + lock.stride * np.arange(symbols)
    tuning = lock.tuning(first, buffer[first : starts[-1]].mean(axis=1))
    spectra = at_unit_peak(demodulate(buffer, starts, lock.size, tuning, np.zeros(symbols, np.int64))[:, 0])
    # Only the continual pilots keep their phase from one symbol to the next.
    steadiness = np.abs(np.sum(spectra[1:] * spectra[:-1].conj(), axis=0)) / (
        np.sum(np.abs(spectra) ** 2, axis=0) + 1e-30
    )
    offsets = np.arange(-lock.size // 12, lock.size // 12)
    scores = np.array(
        [steadiness[(side * mode.bins[mode.continual] + offsets[:, None]) % lock.size].mean(axis=1) for side in (1, -1)]
    )
    inverted, best = np.unravel_index(scores.argmax(), scores.shape)
    carriers = spectra[:, ((-1 if inverted else 1) * mode.bins + offsets[best]) % lock.size]
    carriers = carriers.conj() if inverted else carriers
    frequencies = mode.layout.frequencies
    drift = drift_between_rows(
        carriers[:, mode.continual], frequencies[mode.continual], _MOST_CLOCK_ERROR * lock.stride
    )
    steps = carriers[1:] * carriers[:-1].conj() * np.exp(2j * np.pi * frequencies * drift).astype(np.complex64)
    flips = (steps[:, mode.signalling].sum(axis=1) * steps[:, mode.continual].sum(axis=1).conj()).real < 0
    for row in range(min(dvbt.FRAME_SYMBOLS, len(flips) - 17)):
        opens = is_sync_word(flips[row : row + 16]) and list(flips[row + 16 : row + 18]) == [0, 1]  # 4.6.2.3
        if opens and _scattered_phase(carriers[row], carriers[row + 4] * np.exp(8j * np.pi * frequencies * drift)) == 0:
            lock.cfo += offsets[best] / lock.size
            lock.inverted = bool(inverted)
            lock.clock = drift / lock.stride
            lock.start += row * (lock.stride + drift)
            return True
    return False


def is_sync_word(bits: np.ndarray) -> bool:
    """Say whether 16 TPS bits are the synchronisation word of an even or an odd frame."""
    return np.count_nonzero(bits == dvbt.SYNC_WORD) in (0, 16)


def _scattered_phase(symbol: np.ndarray, fourth_after: np.ndarray) -> int:
    """Return a symbol's number modulo 4, from which of its carriers repeat."""
    return int(np.argmax([abs(np.vdot(symbol[3 * n :: 12], fourth_after[3 * n :: 12])) for n in range(4)]))
