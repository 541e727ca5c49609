"""Samples to short-time spectra, from which a shifted switch is read."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from ...carriers.intake import Feed

# The most in a batch: more would leave the processor's cache, or come late.
_BATCH_SAMPLES = 1 << 17
_BATCH_S = 0.05


class Spectra(NamedTuple):
    """Consecutive frames, each of which overlaps half of the next."""

    values: np.ndarray  # (frames, A, size) in FFT order
    starts: np.ndarray  # (frames,) each one's first sample


@functools.lru_cache(maxsize=8)
def _window(size: int) -> np.ndarray:
    """Return Hann's window, for I and Q in turn and with unit gain for noise."""
    window = np.hanning(size + 1)[:-1]
    return (window / np.linalg.norm(window)).repeat(2).astype(np.float32)


def short_time_spectra(samples: np.ndarray, size: int) -> np.ndarray:
    """Return (frames, A, size) spectra of (A, n) samples."""
    frames = sliding_window_view(samples.view(np.float32), 2 * size, axis=1)[:, ::size].swapaxes(0, 1)
    return scipy.fft.fft(np.multiply(frames, _window(size), order="C").view(np.complex64), overwrite_x=True)


class Spectrometer(Feed):
    """Delivers ``Spectra`` of one size, in batches that do not depend on how the stream is cut."""

    def __init__(self, size: int, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._size = size

    def _advance(self, has_ended: bool) -> list[Spectra]:
        hop = self._size // 2
        whole = math.ceil(min(_BATCH_SAMPLES, _BATCH_S * self.rate) / hop)
        batches = []
        while (count := min((self._buffer.end - self._next) // hop - 1, whole)) >= (1 if has_ended else whole):
            first = self._next
            self._next += count * hop
            values = short_time_spectra(self._buffer[first : self._next + hop], self._size)
            batches.append(Spectra(values, np.arange(first, self._next, hop, dtype=float)))
        return batches
