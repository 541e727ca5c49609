"""Slots: what every front end makes and every detector takes.

They travel in batches, because a busy Wi-Fi channel carries more frames than Python can visit.
Shapes: S slots, N symbols in all, A antennas, L subcarriers.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from .schemes import SCHEMES

PILOT_BITS = (0, 1, 1, 0)

# One pattern for each BD that shares a slot. They are orthogonal, and the first is a lone BD's.
PILOT_PATTERNS = (PILOT_BITS, (0, 1, 0, 1), (0, 0, 1, 1), (0, 0, 0, 0))

SLOT_FACTS = np.dtype(
    [
        ("start", np.int64),  # index of the slot's first sample
        ("end", np.int64),  # one past its last sample
        ("symbol_samples", np.float64),  # the length of a BD symbol
        ("cfo", np.float64),  # cycles a sample
        ("noise_power", np.float64),  # on one subcarrier; 0 if unknown
        ("channel_error", np.float64),  # variance of the direct channel's estimate; 0 if it is exact
        ("trained_at", np.int64),  # the middle of the one short preamble that gave that estimate; else 0
        ("point_bits", np.int64),  # the data's constellation, as bits a point
    ],
    align=True,
)


@dataclass(frozen=True, eq=False)
class Layout:
    """What is known of each subcarrier.

    Attributes:
        frequencies: (L,) in cycles a sample.
        pilots: (R, L) the carrier's pilots, repeating every R symbols, and 0 on data. The front end
            has turned them onto the positive real axis, so this is their amplitude.
        delays: the reflection is sought at these delays, in samples from the direct path. A multiple
            of 16 of them, in a row.
    """

    frequencies: np.ndarray
    pilots: np.ndarray
    delays: range

    @classmethod
    def plain(cls, size: int, delays: range) -> "Layout":
        """Return the paper's layout: data on every subcarrier, in FFT order."""
        return cls(scipy.fft.fftfreq(size), np.zeros((1, size), np.float32), delays)


@functools.lru_cache(maxsize=16)
def plain_layout(size: int, scheme: str) -> Layout:
    """Return the layout of the paper's model, whose CAMF response reaches as far before the direct path as after."""
    taps = 16 if size < 128 else 32
    first = -(taps // 2 - 1) if SCHEMES[scheme].matched else -(taps // 8)
    return Layout.plain(size, range(first, first + taps))


@dataclass(frozen=True)
class Slots:
    """Consecutive slots of one layout.

    Attributes:
        symbols: (N, A, L) complex64, one row for each BD symbol. One with no carrier under it is all zeros.
        starts: (N,) the sample at which each begins, prefix included.
        bounds: (S + 1,) slot i holds rows ``bounds[i]:bounds[i + 1]``.
        channel: (S, A, L) complex64, the direct channel. It is exactly 0 on an empty subcarrier.
        facts: (S,) of ``SLOT_FACTS``.
        prefix_error: (N, prefix) each prefix sample less the sample it repeats. Only on request.
    """

    layout: Layout
    symbols: np.ndarray
    starts: np.ndarray
    bounds: np.ndarray
    channel: np.ndarray
    facts: np.ndarray
    prefix_error: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.facts)

    def rows(self, index: int) -> slice:
        """Return the rows of one slot."""
        return slice(self.bounds[index], self.bounds[index + 1])

    def heard_rows(self) -> np.ndarray:
        """Return (N,): whether each row has a carrier under it."""
        heard = self.symbols[:, 0, self.symbols.shape[2] // 4] != 0  # nearly always, one look is enough
        heard[~heard] = self.symbols[~heard].any(axis=(1, 2))
        return heard

    def with_rows(self, rows: np.ndarray, bounds: np.ndarray) -> "Slots":
        """Return the same slots, made of these rows."""
        errors = None if self.prefix_error is None else self.prefix_error[rows]
        return replace(self, symbols=self.symbols[rows], starts=self.starts[rows], bounds=bounds, prefix_error=errors)

    def select(self, members: np.ndarray) -> "Slots":
        """Return a copy of the slots with these indices."""
        lengths = np.diff(self.bounds)[members]
        bounds = bounds_of(lengths)
        rows = self.bounds[members].repeat(lengths) + ranks_within(bounds)
        return replace(self.with_rows(rows, bounds), channel=self.channel[members], facts=self.facts[members])

    def groups_of_one_shape(self, least_symbols: int) -> list[np.ndarray]:
        """Return the indices of the slots that share a length, a constellation and their empty subcarriers."""
        lengths, used = np.diff(self.bounds), np.count_nonzero(self.channel, axis=(1, 2))
        groups = np.unique([lengths, self.facts["point_bits"], used], axis=1, return_inverse=True)[1].ravel()
        return [np.flatnonzero(groups == each) for each in np.unique(groups[lengths >= least_symbols])]


def bounds_of(lengths: np.ndarray) -> np.ndarray:
    """Return the ``bounds`` of slots with these numbers of rows."""
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)


def ranks_within(bounds: np.ndarray) -> np.ndarray:
    """Return each row's index within its own slot."""
    return np.arange(bounds[-1]) - np.repeat(bounds[:-1], np.diff(bounds))


def signs_of(bits: np.ndarray | tuple[int, ...]) -> np.ndarray:
    """Return +1 for bit 0 and -1 for bit 1."""
    return 1 - 2 * np.asarray(bits, np.float32)
