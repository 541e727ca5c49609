"""Gather a switch's channel snapshots over many slots, and read its bits block by block."""

import math

import numpy as np

from ...core.slot import SLOT_FACTS, Slots, bounds_of
from ..presence import two_level_odds
from ..readout import Readout, direct_snr
from .chips import CONTEXT, Bits, read_bits
from .snapshots import WANDER, ChannelFollower, Snapshots, energy_snapshots

_BLOCK = 176  # bits that are read at a time
_CLEAR = 8.0  # a typical LLR that leaves nothing to gain
_PROOF = 8.0  # log-odds that a switch is there


class SwitchListener:
    """Gathers the channel's snapshots over many slots, and reads the switch's bits from them block by block.

    Each slot is reported with the bits up to its end, so those of a gap come as erasures with the slot after it.
    Times are in bits of the nominal clock.
    """

    def __init__(self, chip_samples: float, symbol_samples: float, by_energy: bool) -> None:
        self._bit = 2 * chip_samples
        self._look = energy_snapshots if by_energy else ChannelFollower(chip_samples / symbol_samples)
        self._seen = Snapshots(np.zeros(0), np.zeros(0, np.int64), np.zeros((0, 0), np.float32))
        self._facts: np.ndarray = np.zeros(0, SLOT_FACTS)  # of the slots not yet reported
        self._snr = np.zeros(0)
        self._next = 0  # where the next block begins
        self._starts, self._llr = np.zeros(0), np.zeros(0, np.float32)  # read but not yet reported
        self._last_start, self._with_wander = -math.inf, False
        self._was_sure = False  # a fade may hide a switch for one block

    def push(self, slots: Slots) -> list[Readout]:
        new = self._look(slots)
        new = new._replace(times=new.times / self._bit)
        alike = new.features.shape[1] == self._seen.features.shape[1]
        readouts = [] if alike else self.flush()
        self._seen = Snapshots(*map(np.concatenate, zip(self._seen, new, strict=True))) if alike else new
        self._facts = np.append(self._facts, slots.facts)
        self._snr = np.append(self._snr, direct_snr(slots, slots.facts["noise_power"]))
        return readouts + self.read_before(new.times[-1] * self._bit)

    def flush(self) -> list[Readout]:
        return self.read_before(math.inf)

    def read_before(self, sample: float) -> list[Readout]:
        """Read all that no slot from this sample on could change."""
        readouts = []
        while len(self._facts) and len(self._seen.times):
            self._next = max(self._next, int(self._seen.times[0]) // _BLOCK * _BLOCK)
            if self._next + _BLOCK + CONTEXT > sample / self._bit:
                break
            verdict = self._read_block()
            self._next += _BLOCK
            readouts += self._report(*verdict)
            needed = np.searchsorted(self._seen.times, self._next - CONTEXT)
            self._seen = Snapshots(*(each[needed:] for each in self._seen))
        return readouts

    def _read_block(self) -> tuple[bool, float]:
        """Return whether a switch is there, and its level."""
        first, span = self._next - CONTEXT, _BLOCK + 2 * CONTEXT
        inside = (self._seen.times >= first) & (self._seen.times < first + span)
        if not inside.any():
            return False, 0.0
        times, links, features = (each[inside] for each in self._seen)
        bits = self._clearer_reading(times - first, links, features, span)
        starts = bits.starts + first
        new = (starts > max(self._last_start + 0.5, self._next - 2)) & (starts < self._next + _BLOCK)
        self._starts, self._llr = np.append(self._starts, starts[new]), np.append(self._llr, bits.llr[new])
        self._last_start = starts[new].max(initial=self._last_start)
        levels = bits.levels[bits.levels != 0].astype(np.float32)
        evidence = two_level_odds(levels, np.zeros(0, np.float32)) if len(levels) > 16 else -math.inf
        decided = bits.llr[bits.llr != 0] < 0  # a tone gives two levels too, but the same bit over and over
        if evidence > -math.inf and abs(np.mean(decided[1:] != decided[:-1]) - 0.5) > 0.05 + 1.75 / len(decided) ** 0.5:
            evidence = -math.inf
        present, self._was_sure = evidence > (-math.inf if self._was_sure else _PROOF), evidence > _PROOF
        return present, bits.reflection

    def _clearer_reading(self, times: np.ndarray, links: np.ndarray, features: np.ndarray, span: int) -> Bits:
        """A flat reflection needs the wander, which misleads where only some slots are long enough to have it."""
        partial = features.shape[1] > WANDER and 0 < np.mean(features[:, -1] != 0) < 0.95
        readings = {}
        for with_wander in (self._with_wander, not self._with_wander) if partial else (True,):
            readings[with_wander] = read_bits(times, links, features if with_wander else features[:, :-WANDER], span)
            if readings[with_wander].clarity > _CLEAR:
                break
        self._with_wander = max(readings, key=lambda each: readings[each].clarity)
        return readings[self._with_wander]

    def _report(self, present: bool, reflection: float) -> list[Readout]:
        ends = self._facts["end"] / self._bit
        if not (done := np.count_nonzero(ends < self._next)):
            return []
        bounds = bounds_of(np.diff(np.searchsorted(self._starts, ends[:done]), prepend=0))
        (llr, self._llr), self._starts = np.split(self._llr, bounds[-1:]), self._starts[bounds[-1] :]
        (facts, self._facts), (snr, self._snr) = np.split(self._facts, [done]), np.split(self._snr, [done])
        each, no_response = np.ones((done, 1)), np.zeros((done, 1, 0), np.complex64)
        return [Readout(facts, llr[None], bounds, each * present > 0, each * reflection, 0 * each, snr, no_response)]
