"""Samples to short-time spectra, which stand in for the symbols of a carrier that is not demodulated."""

import functools
import math

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from ...core.slot import SLOT_FACTS, Layout, Slots
from ..base import Carrier
from ..front_end import FrontEnd, Stream

_BATCH_SAMPLES, _BATCH_S = 1 << 17, 0.05  # the most in a slot: more would leave the processor's cache, or come late


@functools.lru_cache(maxsize=8)
def _window(size: int) -> tuple[np.ndarray, Layout]:
    """Return Hann's window, for I and Q in turn and with unit gain for noise, and the spectra's layout."""
    window = np.hanning(size + 1)[:-1]
    return (window / np.linalg.norm(window)).repeat(2).astype(np.float32), Layout.plain(size, range(16))


def short_time_spectra(samples: np.ndarray, size: int) -> np.ndarray:
    """Return (frames, A, size) spectra of (A, n) samples, in FFT order. Each frame overlaps half of the next."""
    frames = sliding_window_view(samples.view(np.float32), 2 * size, axis=1)[:, ::size].swapaxes(0, 1)
    return scipy.fft.fft(np.multiply(frames, _window(size)[0], order="C").view(np.complex64), overwrite_x=True)


class SpectraFrontEnd(FrontEnd):
    """Makes one slot of each batch of spectra. ``Stream.frame_size`` is their size."""

    def __init__(self, carrier: Carrier, stream: Stream) -> None:
        super().__init__(carrier, stream, stream.rate, margin=0)
        self._next = 0

    @property
    def _settled(self) -> int:
        return self._next

    def _advance(self) -> list[Slots]:
        size, batches = self.stream.frame_size, []
        whole = math.ceil(min(_BATCH_SAMPLES, _BATCH_S * self.stream.rate) / (size // 2))
        least = whole if self._last == math.inf else 1
        while (count := min((self._buffer.end - self._next) // (size // 2) - 1, whole)) >= least:
            first, self._next = self._next, self._next + count * (size // 2)
            spectra = short_time_spectra(self._buffer[first : self._next + size // 2], size)
            facts, starts = np.zeros(1, SLOT_FACTS), np.arange(first, self._next, size // 2, dtype=float)
            facts["start"], facts["end"], facts["symbol_samples"] = first, self._next, size // 2
            batches.append(Slots(_window(size)[1], spectra, starts, np.array([0, count]), spectra[:1], facts))
        self._buffer.release(self._next)
        return batches
