"""OFDM symbols to and from samples."""

import math

import numpy as np
import scipy.fft

from ..kernels import kernel
from ..kernels.buffer import SampleBuffer
from ..kernels.lanes import WIDTH, conj, fill, load, padded, ramp, store
from ..kernels.maths import turn, widened
from ..kernels.short_fft import SHORT_SIZE, short_fft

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


def cut(buffer: SampleBuffer, starts: np.ndarray, size: int, tunings: np.ndarray, owners: np.ndarray) -> np.ndarray:
    """Return (N, A, size) windows of samples, each corrected by ``tunings[owners[n]]``."""
    return _windows(buffer, starts, size, tunings, owners, transform=False)


def demodulate(
    buffer: SampleBuffer, starts: np.ndarray, size: int, tunings: np.ndarray, owners: np.ndarray
) -> np.ndarray:
    """Return the spectra, in FFT order, of the windows that ``cut`` makes."""
    if size == SHORT_SIZE:
        return _windows(buffer, starts, size, tunings, owners, transform=True)
    return scipy.fft.fft(cut(buffer, starts, size, tunings, owners), norm="ortho", overwrite_x=True)


def _windows(
    buffer: SampleBuffer, starts: np.ndarray, size: int, tunings: np.ndarray, owners: np.ndarray, transform: bool
) -> np.ndarray:
    starts = np.ascontiguousarray(starts, np.int64)
    owners = np.ascontiguousarray(owners, np.int64)
    if len(starts) and not (buffer.origin <= starts.min() and starts.max() + size <= buffer.end):
        raise IndexError("a window lies off the buffer")
    if owners.shape != starts.shape or (len(owners) and not 0 <= owners.min() <= owners.max() < len(tunings)):
        raise IndexError("each window needs the index of its tuning")
    windows = np.empty((len(starts), len(buffer.data), padded(size)), np.complex64)
    _cut(buffer.data, buffer.origin, starts, np.ascontiguousarray(tunings), owners, windows, transform)
    return windows[..., :size]


def prefix_errors(
    buffer: SampleBuffer, starts: np.ndarray, size: int, prefix: int, tunings: np.ndarray, owners: np.ndarray
) -> np.ndarray:
    """Return (N, prefix): the prefix of the symbols that begin at ``starts``, less what it repeats."""
    early, late = (cut(buffer, starts + lag, prefix, tunings, owners)[:, 0] for lag in (0, size))
    return early - late


def has_lost_step(buffer: SampleBuffer, starts: np.ndarray, size: int, prefix: int, tunings: np.ndarray) -> np.ndarray:
    """Say, of each slot's last few symbols (S, n), whether their prefixes no longer repeat: samples went missing.

    It means something only well above the noise. The prefix's first half is left to the echoes.
    """
    owners = np.arange(len(starts)).repeat(starts.shape[1])
    count = max(prefix // 2, 1)
    windows = (cut(buffer, starts.ravel() + prefix - count + lag, count, tunings, owners) for lag in (0, size))
    early, late = (each.reshape(len(starts), -1) for each in windows)
    return np.einsum("sk,sk->s", early, late.conj()).real < 0.2 * np.sum(np.abs(early) ** 2 + np.abs(late) ** 2, axis=1)


@kernel
def _cut(
    samples: np.ndarray,
    origin: int,
    starts: np.ndarray,
    tunings: np.ndarray,
    owners: np.ndarray,
    windows: np.ndarray,
    transform: bool,
) -> None:
    onward = fill(0j)
    for n in range(len(starts)):
        tuning = tunings[owners[n]]
        back = fill(0j)
        if n == 0 or owners[n] != owners[n - 1]:
            onward = turn(fill(-tuning.cfo * WIDTH))
        for k in range(0, windows.shape[2], WIDTH):
            if k % (8 * WIDTH):  # rounding would add up over more steps than that
                back *= onward
            else:
                cycles = -tuning.cfo * (starts[n] + k - tuning.anchor)
                back = turn(fill(cycles - math.floor(cycles)) - ramp() * tuning.cfo)
            for a in range(len(samples)):
                value = (load(samples, (a, starts[n] - origin + k)) - tuning.dc[a]) * back
                store(windows, (n, a, k), conj(value) if tuning.inverted else value)
        if transform:
            for a in range(len(samples)):
                short_fft(windows[n, a])


def realign(spectra: np.ndarray, frequencies: np.ndarray, phase: np.ndarray, delay: np.ndarray) -> np.ndarray:
    """Take a phase (radians) and a delay (samples) out of each of (N, A, L) spectra, in place if it can."""
    if np.shape(frequencies) != spectra.shape[2:] or not np.shape(phase) == np.shape(delay) == spectra.shape[:1]:
        raise IndexError("realign needs a frequency for each subcarrier, and a phase and a delay for each row")
    wide = widened(spectra, np.complex64)
    _realign(
        wide, widened(frequencies, np.float32), np.ascontiguousarray(phase, float), np.ascontiguousarray(delay, float)
    )
    return wide[..., : spectra.shape[-1]]


@kernel
def _realign(spectra: np.ndarray, frequencies: np.ndarray, phase: np.ndarray, delay: np.ndarray) -> None:
    for n in range(len(spectra)):
        for k in range(0, spectra.shape[2], WIDTH):
            back = turn(load(frequencies, k) * delay[n] - phase[n] / (2 * math.pi))
            for a in range(spectra.shape[1]):
                store(spectra, (n, a, k), load(spectra, (n, a, k)) * back)
