"""The states of a BD that keeps to the carrier's slots: pilot symbols, and then its sender's bits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...carriers.timetable import SlotTimes
from ...core.errors import within
from ...core.schemes import Scheme
from ...core.slot import PILOT_PATTERNS, Slots, bounds_of, ranks_within
from ...kernels import kernel
from ...kernels.buffer import SampleBuffer
from ...link.sender import Sender
from ..flaws import Flaws
from .filters import Filter, Sent, Tell

# With less downlink than this, a packet needs its repeats, and each must have other bits erased. Packets
# and a TDD frame's bits are both multiples of 8, so an odd spacing sees to that.
_LEAST_HEARD = 0.72
_SPACING = 3


@dataclass
class SlotStates:
    """On a carrier that is not ``continuous``, the BD falls silent when it has nothing to say."""

    sender: Sender
    scheme: Scheme
    continuous: bool
    spread: int
    pattern: int
    flaws: Flaws
    tell: Tell | None
    shifts = (0.0,)
    is_one_sideband = False

    def __post_init__(self) -> None:
        within("spread", self.spread, 1, 1024, whole=True)
        within("the pilot pattern", self.pattern, 0, len(PILOT_PATTERNS) - 1, whole=True)
        self.spread = int(self.spread)
        self._pilots = self.scheme.pilot_states(PILOT_PATTERNS[self.pattern])
        self._reflected = SampleBuffer(1)

    def key(self, source: Filter, first: int, last: int, batches: Sequence[Slots | SlotTimes]) -> list[np.ndarray]:
        """Return the reflection from ``first`` to ``last``. What these slots add beyond that is kept for later."""
        self._reflected.extend(source.heard.end - self._reflected.end)[:] = 0
        for slots in batches:
            if len(counts := self._symbols_in(slots)):
                self._key_slots(source, first, slots, counts)
        self._reflected.release(last)
        return [self._reflected[first:last][0].copy()]

    def _symbols_in(self, slots: Slots | SlotTimes) -> np.ndarray:
        """Return how many of its own symbols the BD sends in each slot, up to the one in which it falls silent."""
        if slots.heard_rows().mean() < _LEAST_HEARD:
            self.sender.spacing = _SPACING
        counts = np.maximum(np.diff(slots.bounds) // self.spread, 1)
        bits_before = bounds_of(np.maximum(counts - len(self._pilots), 0))[:-1] * self.scheme.bits_per_symbol
        return counts if self.continuous else counts[bits_before < self.sender.supply]

    def _key_slots(self, source: Filter, first: int, slots: Slots | SlotTimes, counts: np.ndarray) -> None:
        scheme = self.scheme
        bounds = bounds_of(counts)
        ranks = ranks_within(bounds)
        states = self._pilots.take(ranks, mode="clip")
        is_data = ranks >= len(self._pilots)
        states[is_data] = scheme.states_of(self.sender.take(np.count_nonzero(is_data) * scheme.bits_per_symbol))
        row_bounds = slots.bounds[: len(counts) + 1]
        owners = np.arange(len(counts)).repeat(np.diff(row_bounds))
        held = bounds[owners] + np.minimum(ranks_within(row_bounds) // self.spread, counts[owners] - 1)
        starts = slots.starts[: len(owners)]
        lengths = slots.facts["symbol_samples"][owners]
        if self.flaws.spoil_the_timing:  # its clock starts anew with each slot
            origins = starts[row_bounds[owners]]
            ends = origins + self.flaws.true_time(starts + lengths - origins)
            starts = origins + self.flaws.true_time(starts - origins)
            lengths = ends - starts
        edges = np.rint(np.append(starts[row_bounds[:-1]], starts[-1] + lengths[-1]))
        edges = np.maximum.accumulate(np.clip(edges, first, source.heard.end)).astype(np.int64).tolist()
        stretch = self._reflected[edges[0] : edges[-1]][0]
        stretch[:] = 0
        for i in range(len(counts)):
            taps = source.taps_for(slots, i)
            source.apply(taps, edges[i], self._reflected[edges[i] : edges[i + 1]][0])
            if self.tell:
                bits = scheme.bits_of(states[bounds[i] + len(self._pilots) : bounds[i + 1]])
                self.tell(Sent(int(slots.facts["start"][i]), bits, taps, int(slots.facts["end"][i])))
        _key(stretch, starts - edges[0], lengths, scheme.levels(states)[held])


@kernel
def _key(samples: np.ndarray, starts: np.ndarray, lengths: np.ndarray, levels: np.ndarray) -> None:
    """Multiply each half of each symbol by its level, and what lies between symbols by 0."""
    done = 0
    for m in range(len(starts)):
        for edge, level in ((0.0, np.complex64(0)), (0.5, levels[m, 0]), (1.0, levels[m, 1])):
            end = min(max(math.floor(starts[m] + edge * lengths[m] + 0.5), done), len(samples))
            if edge > 0 or end > done + 1:
                part = samples[done:end]
                for n in range(len(part)):
                    part[n] *= level
                done = end
