"""OFDM symbols to and from samples."""

import math
from typing import Any

import numpy as np
import scipy.fft

from ..kernels import inline, kernel, step
from ..kernels.buffer import SampleBuffer
from ..kernels.short_fft import SHORT_SIZE, short_fft

# Taylor's coefficients of cos x and of sin x / x, in falling powers of x squared.
_SERIES = np.array([[(-1) ** n / math.factorial(2 * n + odd) for odd in (0, 1)] for n in range(4, -1, -1)], np.float32)

# How to undo a radio's offsets, for one slot.
TUNING = np.dtype(
    [
        ("anchor", np.int64),  # the sample at which the offset's phase is 0
        ("cfo", np.float64),  # cycles a sample, as the stream has it
        ("inverted", np.bool_),
        ("dc", np.complex64, 8),  # for each antenna
    ],
    align=True,
)


def modulate(spectra: np.ndarray, prefix: int) -> np.ndarray:
    """Return (..., L) spectra in FFT order as (..., prefix + L) samples of the same mean power."""
    bodies = scipy.fft.ifft(spectra.astype(np.complex64), norm="ortho")
    return np.concatenate([bodies[..., bodies.shape[-1] - prefix :], bodies], axis=-1)


def empty_rows(*shape: int) -> np.ndarray:
    """Return room for spectra that begins on a cache line. Kernels write it much faster."""
    room = np.empty(math.prod(shape) + 8, np.complex64)
    return room[-room.ctypes.data % 64 // room.itemsize :][: math.prod(shape)].reshape(shape)


def cut(buffer: SampleBuffer, starts: np.ndarray, size: int, tunings: np.ndarray, owners: np.ndarray) -> np.ndarray:
    """Return (N, A, size) windows of samples, each corrected by ``tunings[owners[n]]``."""
    starts = np.ascontiguousarray(starts, np.int64)
    owners = np.ascontiguousarray(owners, np.int64)
    if len(starts) and not (buffer.origin <= starts.min() and starts.max() + size <= buffer.end):
        raise IndexError("a window lies off the buffer")
    if owners.shape != starts.shape or (len(owners) and not 0 <= owners.min() <= owners.max() < len(tunings)):
        raise IndexError("each window needs the index of its tuning")
    windows = empty_rows(len(starts), len(buffer.data), size)
    _cut(buffer.data, buffer.origin, starts, np.ascontiguousarray(tunings), owners, windows)
    return windows


def demodulate(
    buffer: SampleBuffer, starts: np.ndarray, size: int, tunings: np.ndarray, owners: np.ndarray
) -> np.ndarray:
    """Return the spectra, in FFT order, of the windows that ``cut`` makes."""
    windows = cut(buffer, starts, size, tunings, owners)
    if size != SHORT_SIZE:
        return scipy.fft.fft(windows, norm="ortho", overwrite_x=True)
    transform_short(windows.reshape(-1, size))
    return windows


def prefix_errors(
    buffer: SampleBuffer, starts: np.ndarray, size: int, prefix: int, tunings: np.ndarray, owners: np.ndarray
) -> np.ndarray:
    """Return (N, prefix): the prefix of the symbols that begin at ``starts``, less what it repeats."""
    early, late = (cut(buffer, starts + lag, prefix, tunings, owners)[:, 0] for lag in (0, size))
    return early - late


@inline
def _phasor(cycles: np.float32) -> np.complex64:
    """Return exp(2 pi j cycles), good to about 1e-6. Unlike a sine, it lets the loop that calls it be vectorised."""
    x = (cycles - np.rint(cycles)) * np.float32(math.pi / 2)  # a quarter of the angle, so the series are short
    sine = cosine = np.float32(0)
    for n in range(len(_SERIES)):
        cosine = cosine * (x * x) + _SERIES[n, 0]
        sine = sine * (x * x) + _SERIES[n, 1]
    quarter = np.complex64(complex(cosine, sine * x))
    return (quarter * quarter) * (quarter * quarter)


@step
def cut_window(samples: np.ndarray, origin: int, start: int, tuning: Any, window: np.ndarray) -> None:
    """Fill an (A, size) window from the stream's sample ``start`` on, and undo the radio's offsets in it."""
    cycles = tuning.cfo * (start - tuning.anchor)
    opening = np.float32(np.floor(cycles) - cycles)
    cfo = np.float32(tuning.cfo)
    sense = np.float32(-1 if tuning.inverted else 1)
    for a in range(len(samples)):
        heard = samples[a, start - origin :]
        dc = tuning.dc[a]
        for k in range(window.shape[1]):
            value = (heard[k] - dc) * _phasor(opening - cfo * np.float32(np.int32(k)))
            window[a, k] = complex(value.real, sense * value.imag)


@kernel
def _cut(
    samples: np.ndarray, origin: int, starts: np.ndarray, tunings: np.ndarray, owners: np.ndarray, windows: np.ndarray
) -> None:
    for n in range(len(starts)):
        cut_window(samples, origin, starts[n], tunings[owners[n]], windows[n])


@kernel
def transform_short(rows: np.ndarray) -> None:
    """Replace (N, 64) windows by their spectra."""
    for n in range(len(rows)):
        short_fft(rows[n])


def realign(spectra: np.ndarray, frequencies: np.ndarray, phase: np.ndarray, delay: np.ndarray) -> np.ndarray:
    """Take a phase (radians) and a delay (samples) out of each of (N, A, L) spectra, in place if it can."""
    if np.shape(frequencies) != spectra.shape[2:] or not np.shape(phase) == np.shape(delay) == spectra.shape[:1]:
        raise IndexError("realign needs a frequency for each subcarrier, and a phase and a delay for each row")
    spectra = np.ascontiguousarray(spectra, np.complex64)
    _realign(spectra, np.array(frequencies, np.float32), np.array(phase, float), np.array(delay, float))
    return spectra


@step
def realign_row(spectrum: np.ndarray, frequencies: np.ndarray, phase: float, delay: float) -> None:
    """Do so for one (A, L) spectrum."""
    for a in range(len(spectrum)):
        for k in range(len(frequencies)):
            spectrum[a, k] *= _phasor(frequencies[k] * np.float32(delay) - np.float32(phase / (2 * math.pi)))


@kernel
def _realign(spectra: np.ndarray, frequencies: np.ndarray, phase: np.ndarray, delay: np.ndarray) -> None:
    for n in range(len(spectra)):
        realign_row(spectra[n], frequencies, phase[n], delay[n])
