"""Add up the repeats of whatever a BD sends over and over, when no copy can be read by itself.

It needs a stream in which every bit keeps its place, with 0 for those that were not heard. The
period shows in the stream's autocorrelation, and the stream folded at that period is one good copy.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

from . import air
from .alignment import SUREST_LLR

_LONGEST = 1 << 16  # bits that are kept
_SHORTEST_PERIOD = air.packet_bits(1)
_GROWTH = 0.15  # the stream is looked at again when what it holds has grown by this share
_CLEAR = 0.9  # of the surest LLR, on average. Such bits would have made packets by themselves, if they held any.
_LEAST_SCORE = 5.5  # standard deviations; noise reaches it at one of 30,000 periods in one look of 2,000


class Fold(NamedTuple):
    llr: np.ndarray  # one period, which begins anywhere
    copies: int


class Folder:
    """Keeps the bits since the last packet, and offers their folds from time to time."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self._parts: list[np.ndarray] = []
        self._gap = 0
        # Counts of bits that are no erasures: at the last look, and since.
        self._looked_at = 0
        self._new = 0

    def add(self, llr: np.ndarray) -> None:
        """Take bits. Erasures are only counted until a bit follows them, so the stream always ends on one."""
        heard = np.flatnonzero(llr)
        if not len(heard):
            self._gap += len(llr)
            return
        if self._parts:
            self._parts.append(np.zeros(min(self._gap + heard[0], _LONGEST), llr.dtype))
        self._parts.append(llr[heard[0] : heard[-1] + 1])
        self._gap = len(llr) - 1 - heard[-1]
        self._new += len(heard)
        if len(self._parts) > 64:
            self._join()

    def folds(self, paused: bool) -> list[Fold]:
        """Return the folds worth decoding now. The message may have changed, so the later bits are also tried alone."""
        if self._new < (1 if paused else max(_GROWTH * self._looked_at, _SHORTEST_PERIOD)):
            return []
        stream = self._join()
        folds = list[Fold]()
        self._looked_at = int(np.count_nonzero(stream))
        self._new = 0
        if min(np.abs(stream).mean(), np.abs(stream[-len(stream) // 9 :]).mean()) > _CLEAR * SUREST_LLR:
            return []
        while len(stream) > 1.5 * _SHORTEST_PERIOD and len(folds) < 3:
            if period := likeliest_period(stream):
                rows = np.pad(stream, (-len(stream) % period, 0)).reshape(-1, period)
                folds.append(Fold(rows.sum(axis=0), int(rows.any(axis=1).sum())))
            stream = stream[-len(stream) // 3 :]
        return folds

    def _join(self) -> np.ndarray:
        stream = np.concatenate(self._parts)
        self._parts = [np.clip(np.nan_to_num(stream[-_LONGEST:]), -SUREST_LLR, SUREST_LLR)]
        return self._parts[0]


def likeliest_period(llr: np.ndarray) -> int:
    """Return the period at which a stream of LLRs repeats, or 0 if there is none."""
    soft = np.tanh(llr / 2, dtype=float)
    size = scipy.fft.next_fast_len(2 * len(llr), real=True)
    soft -= soft.sum() / (np.abs(soft).sum() + 1e-30) * np.abs(soft)  # a bias would repeat at any period
    spectra = scipy.fft.rfft([soft, soft**2], size)
    correlation, variance = scipy.fft.irfft(spectra.real**2 + spectra.imag**2, size)[:, : len(llr)]
    sums, variances = np.zeros((2, len(llr)))
    for multiple in range(1, len(llr) // _SHORTEST_PERIOD + 1):
        lags = correlation[::multiple]
        sums[: len(lags)] += lags
        variances[: len(lags)] += variance[::multiple]
    scores = (sums / np.sqrt(np.abs(variances) + 1e-6 * variance[0] + 1e-30))[_SHORTEST_PERIOD:]
    return _SHORTEST_PERIOD + int(scores.argmax()) if len(scores) and scores.max() > _LEAST_SCORE else 0
