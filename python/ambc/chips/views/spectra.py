"""Samples to short-time spectra, from which any carrier's sidebands or two antennas are read."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from ...carriers.intake import Feed
from ..cells import Keying
from .base import has_sidebands, trend_group

BANDS = 16  # within each of which the channel is taken as flat
_USUAL_FRAME = 80  # samples. On recorded LTE, 64 did 1 to 2 dB better than 128; on FM and DAB they did alike.
# The most in a batch: more would leave the processor's cache, or come late.
_BATCH_SAMPLES = 1 << 17
_BATCH_S = 0.05
_NULL_GROUPS = 4
_NULL_S = 0.005  # over which two antennas' direct paths are measured, if the BD's mean is gone in that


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


def frame_size(keyings: Sequence[Keying]) -> int:
    """Return the FFT size that loses least. A shift should be a whole number of bins, so that one FFT serves."""

    def loss(size: int, keying: Keying) -> float:
        bins = size * np.array(keying.shifts if has_sidebands(keying) else ())
        off_bin = 0.6 * (bins - bins.round()) ** 2
        leaking = 0.5 / bins + (bins < 2.6)  # Hann's window spreads each frequency over two bins on either side
        smeared = 0.4 * size * (1 / keying.chip + keying.search)
        return float(np.sum(off_bin + leaking)) + smeared + 0.08 * abs(math.log2(size / _USUAL_FRAME))

    sizes = (size for size in range(BANDS, 4097, BANDS) if scipy.fft.next_fast_len(size) == size)
    return min(sizes, key=lambda size: sum(loss(size, each) for each in keyings))


def null_group(keying: Keying, rate: float) -> float:
    """Return the samples from which each null is learnt."""
    return max(_NULL_S * rate, 4 * trend_group(keying))


class Spectrometer(Feed):
    """Delivers ``Spectra`` of one size, in batches that do not depend on how the stream is cut."""

    def __init__(self, keyings: Sequence[Keying], *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.size = frame_size(keyings)
        self._batch = min(_BATCH_SAMPLES, max(_BATCH_S * self.rate, _BATCH_SAMPLES / 8))
        if self.stream.antennas > 1:  # the null is learnt from each batch alone
            self._batch = max(self._batch, *(_NULL_GROUPS * null_group(each, self.rate) for each in keyings))

    def _advance(self, has_ended: bool) -> list[Spectra]:
        hop = self.size // 2
        whole = math.ceil(self._batch / hop)
        batches = []
        while (count := min((self._buffer.end - self._next) // hop - 1, whole)) >= (1 if has_ended else whole):
            first = self._next
            self._next += count * hop
            values = short_time_spectra(self._buffer[first : self._next + hop], self.size)
            batches.append(Spectra(values, np.arange(first, self._next, hop, dtype=float)))
        return batches
