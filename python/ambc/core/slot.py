"""Slots: what every front end makes and every detector takes.

They travel in batches, because a busy Wi-Fi channel carries more frames than Python can visit.
Shapes: S slots, N symbols in all, A antennas, L subcarriers.
"""

import functools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from .constellations import BITS_PER_POINT
from .errors import BadInput, within

PILOT_BITS = (0, 1, 1, 0)

# One pattern for each BD that shares a slot. They are orthogonal, and the first is a lone BD's.
PILOT_PATTERNS = (PILOT_BITS, (0, 1, 0, 1), (0, 0, 1, 1), (0, 0, 0, 0))

MOST_ANTENNAS = 16  # a cell's two ports on each of a radio's eight
MOST_DELAYS = 512
TRANSMITTERS = 16  # that are told apart at a time. Their numbers differ modulo this, so a number also names a row.
_DELAY_RUN = 16  # kernels take the delays so many at a time
# Of a radio's symbols, after a front end's corrections: about 2 degrees, squared.
USUAL_PHASE_ERROR = 1e-3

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
        ("phase_error", np.float64),  # variance of each whole symbol's phase, in radians squared; 0 if it is exact
        # What tracking/ has found; else 0.
        ("transmitter", np.int64),  # who sent it
        ("lag", np.int64),  # symbols before the BD's first
        ("doppler", np.float64),  # cycles a sample, over the latest slots; 0 if no movement shows
    ],
    align=True,
)


class Layout:
    """What is known of each subcarrier. It checks itself, so that kernels need not, and equal ones compare equal.

    Attributes:
        frequencies: (L,) in cycles a sample.
        pilots: (R, L) the carrier's pilots, repeating every R symbols, and 0 on data. The front end
            has turned them onto the positive real axis, so this is their amplitude.
        delays: the reflection is sought at these delays, in samples from the direct path. They are
            filled in, and extended to a multiple of 16.
    """

    def __init__(self, frequencies: np.ndarray, pilots: np.ndarray, delays: Sequence[int]) -> None:
        self.frequencies = np.array(frequencies, float)
        self.pilots = np.array(pilots, np.float32, ndmin=2)
        self.delays = _whole_runs(delays)
        if self.frequencies.ndim != 1 or not self.frequencies.size or not np.all(np.abs(self.frequencies) <= 1e6):
            raise BadInput("frequencies must be a number for each subcarrier, in cycles a sample")
        has_shape = self.pilots.size and self.pilots.shape[1:] == self.frequencies.shape
        if not has_shape or not np.all((self.pilots >= 0) & (self.pilots <= 1e6)):
            raise BadInput(f"pilots must be (M, {len(self.frequencies)}) amplitudes, 0 or more")
        self._values = (self.frequencies.tobytes(), self.pilots.tobytes(), self.delays)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Layout) and self._values == other._values

    def __hash__(self) -> int:
        return hash(self._values)

    @classmethod
    def plain(cls, size: int, delays: Sequence[int]) -> "Layout":
        """Return the paper's layout: data on every subcarrier, in FFT order."""
        return cls(scipy.fft.fftfreq(size), np.zeros(size), delays)

    def pilots_of(self, rows: int) -> np.ndarray:
        """Return (rows, L): the pilots in each symbol of a slot."""
        return self.pilots[np.arange(rows) % len(self.pilots)]


def _whole_runs(delays: Sequence[int]) -> range:
    if not hasattr(delays, "__len__"):
        raise BadInput(f"delays must be a range or a list of whole numbers, not {delays!r}")
    within("the number of delays", len(delays), 1, MOST_DELAYS)
    for delay in delays:
        within("a delay", delay, -(2**20), 2**20)
    first = int(min(delays))
    count = int(max(delays)) - first + 1
    within("the span of the delays, in samples,", count, 1, MOST_DELAYS)
    return range(first, first + count + -count % _DELAY_RUN)


@functools.lru_cache(maxsize=16)
def plain_layout(size: int, matched: bool) -> Layout:
    """Return the layout of the paper's model, whose CAMF response reaches as far before the direct path as after."""
    taps = 16 if size < 128 else 32
    first = -(taps // 2 - 1) if matched else -(taps // 8)
    return Layout.plain(size, range(first, first + taps))


@dataclass(frozen=True)
class Slots:
    """Consecutive slots of one layout. They check their shapes, so that kernels need not.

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

    def __post_init__(self) -> None:
        if self.facts.dtype != SLOT_FACTS or self.facts.ndim != 1:
            raise BadInput("slots need a record of SLOT_FACTS each")
        if self.bounds.shape != (len(self) + 1,) or self.bounds.dtype != np.int64:
            raise BadInput(f"{len(self)} slots need {len(self) + 1} bounds, as int64")
        if self.bounds[0] != 0 or np.any(self.bounds[1:] < self.bounds[:-1]):
            raise BadInput("the slots' bounds must rise from 0")
        antennas = self.channel.shape[1] if self.channel.ndim == 3 else 1
        within("a slot's antennas", antennas, 1, MOST_ANTENNAS)
        row = (antennas, len(self.layout.frequencies))
        rows = int(self.bounds[-1])
        for name, shape in (("symbols", (rows, *row)), ("starts", (rows,)), ("channel", (len(self), *row))):
            if getattr(self, name).shape != shape:
                raise BadInput(f"the slots' {name} must be {shape}, not {getattr(self, name).shape}")
        if not set(self.facts["point_bits"].tolist()) <= set(BITS_PER_POINT.values()):
            raise BadInput(f"a slot's point_bits must be one of {', '.join(map(str, BITS_PER_POINT.values()))}")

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
        symbols = self.symbols.take(rows, axis=0)
        return replace(self, symbols=symbols, starts=self.starts[rows], bounds=bounds, prefix_error=errors)

    def only_heard(self) -> "Slots":
        """Return the same slots without the rows that have no carrier under them."""
        heard = self.heard_rows()
        return self if heard.all() else self.with_rows(np.flatnonzero(heard), bounds_of(heard)[self.bounds])

    def rows_of(self, members: np.ndarray) -> np.ndarray:
        """Return the rows of the slots with these indices."""
        lengths = np.diff(self.bounds)[members]
        return self.bounds[members].repeat(lengths) + ranks_within(bounds_of(lengths))

    def select(self, members: np.ndarray) -> "Slots":
        """Return a copy of the slots with these indices."""
        rows = self.rows_of(members)
        bounds = bounds_of(np.diff(self.bounds)[members])
        errors = None if self.prefix_error is None else self.prefix_error[rows]
        channel = self.channel[members]
        return Slots(self.layout, self.symbols[rows], self.starts[rows], bounds, channel, self.facts[members], errors)

    def groups_of_one_shape(self, least_symbols: int) -> list[np.ndarray]:
        """Return the indices of the slots that differ only in their values. Those with no channel are left out."""
        shapes = zip(
            np.diff(self.bounds).tolist(),
            np.count_nonzero(self.channel, axis=(1, 2)).tolist(),
            self.facts["point_bits"].tolist(),
            (self.facts["phase_error"] > 0).tolist(),
            strict=True,
        )
        groups = defaultdict(list)
        for i, shape in enumerate(shapes):
            groups[shape].append(i)
        return [np.array(each) for (rows, used, *_), each in groups.items() if rows >= least_symbols and used]


def bounds_of(lengths: np.ndarray) -> np.ndarray:
    """Return the ``bounds`` of slots with these numbers of rows."""
    bounds = np.zeros(len(lengths) + 1, np.int64)
    np.add.accumulate(lengths, dtype=np.int64, out=bounds[1:])
    return bounds


def ranks_within(bounds: np.ndarray) -> np.ndarray:
    """Return each row's index within its own slot."""
    return np.arange(bounds[-1]) - np.repeat(bounds[:-1], np.diff(bounds))


def signs_of(bits: np.ndarray | tuple[int, ...]) -> np.ndarray:
    """Return +1 for bit 0 and -1 for bit 1."""
    return 1 - 2 * np.asarray(bits, np.float32)
