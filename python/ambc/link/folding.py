"""Add up the repeats of whatever a BD sends over and over, when no copy can be read by itself.

It needs a stream in which every bit keeps its place, with 0 for those that were not heard. The
period shows in the stream's autocorrelation, and the stream folded at that period is one good copy.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..kernels import kernel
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
        heard = llr.nonzero()[0]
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
                rows = np.concatenate([np.zeros(-len(stream) % period, stream.dtype), stream]).reshape(-1, period)
                folds.append(Fold(rows.sum(axis=0), int(rows.any(axis=1).sum())))
            stream = stream[-len(stream) // 3 :]
        return folds

    def _join(self) -> np.ndarray:
        stream = np.concatenate(self._parts)
        stream[np.isnan(stream)] = 0
        self._parts = [stream[-_LONGEST:].clip(-SUREST_LLR, SUREST_LLR)]
        return self._parts[0]


def likeliest_period(llr: np.ndarray) -> int:
    """Return the period at which a stream of LLRs repeats, or 0 if there is none."""
    soft = np.tanh(llr / 2, dtype=np.float32)
    soft -= soft.sum() / (np.abs(soft).sum() + 1e-30) * np.abs(soft)  # a bias would repeat at any period
    soft /= np.abs(soft).max() + 1e-30
    size = scipy.fft.next_fast_len(2 * len(llr), real=True)
    spectra = scipy.fft.rfft(np.array([soft, soft**2]), size)
    return _best_period(*scipy.fft.irfft(spectra * spectra.conj(), size)[:, : len(llr)])


@kernel
def _best_period(correlation: np.ndarray, variance: np.ndarray) -> int:
    """Score each period by the correlation at all its multiples, in standard deviations."""
    best = 0
    highest = _LEAST_SCORE
    for period in range(_SHORTEST_PERIOD, len(correlation)):
        match = spread = 0.0
        for lag in range(period, len(correlation), period):
            match += correlation[lag]
            spread += variance[lag]
        score = match / math.sqrt(abs(spread) + 1e-6 * variance[0] + 1e-30)
        if score > highest:
            highest = score
            best = period
    return best
