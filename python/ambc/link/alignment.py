"""Work out where in its packet each received bit belongs.

When a frame is missed, nobody knows how many bits it held. But every fourth bit of a packet is a
known marker, so a Viterbi search can follow the packet's *origin*: the index, among the received
bits, at which it would have begun. The origin stays put within a slot, may jump between slots, and
starts afresh with each packet.
"""

import math
from typing import NamedTuple

import numpy as np

from ..kernels import inline, kernel, step
from ..kernels.lanes import WIDTH, fill, largest, load, maximum, ramp, store, where_positive
from ..kernels.maths import zeros
from ..kernels.sharing import Shared
from . import air

HISTORY = 1 << 15  # bits that can be looked back over
_COLUMNS = len(air.MARKERS)
_ORIGINS = air.MARKER_SPACING * _COLUMNS  # a ring, longer than the longest packet
_IDLE = -1
SUREST_LLR = 7.0  # no LLR is believed beyond this, so that one garbled slot cannot outvote the rest

_SUREST_LOG_COSH = math.log(math.cosh(SUREST_LLR / 2))
# What each turn of events costs, as minus its log-probability.
_NEW_PACKET = 5.0
_GOING_IDLE = 8.0
_ANY_JUMP = 12.0
_FAMILIAR_JUMP = 3.5
_FORETOLD_JUMP = 0.5

_SIGNS = np.tile(1 - 2.0 * air.MARKERS[-np.arange(_COLUMNS)], 2).astype(np.float32)
# Bits: after a run so long, only origins within such a jump of it are followed.
_LOCKED = 64
_LONGEST_JUMP = 512
# Bits: after so many without such a run, a packet is picked up only so far into it.
_LONG_IDLE = 4096
_LATEST_ENTRY = 512
_TALLY = np.dtype(
    [
        ("bits", np.int64),
        ("idle", np.float64),  # the score of there being no packet
        ("idle_since", np.int64),
        ("locked_at", np.int64),
        ("unheard", np.int64),  # bits in the slots without a BD since the last with one
        ("followed", np.int64),  # origins up to this many bits back have their scores kept up in the present slot
    ]
)


class SlotBits(NamedTuple):
    """One device's soft bits. Slot i has ``bounds[i]:bounds[i + 1]``."""

    llr: np.ndarray
    bounds: np.ndarray
    present: np.ndarray  # (S,) whether the BD was heard
    notes: np.ndarray  # (S, n) the caller's

    @classmethod
    def of(cls, llr: np.ndarray, bounds: np.ndarray, present: np.ndarray, notes: np.ndarray) -> "SlotBits":
        """Return them as the kernel takes them."""
        return cls(np.ascontiguousarray(llr, np.float32), *map(np.ascontiguousarray, (bounds, present, notes)))

    def part(self, first: int, last: int) -> "SlotBits":
        """Return the slots ``first:last``."""
        return SlotBits(self.llr, self.bounds[first : last + 1], self.present[first:last], self.notes[first:last])


class Run(NamedTuple):
    """Received bits ``begin:end``, the first of which is bit ``place`` of a packet."""

    begin: int
    end: int
    place: int


class _Search(NamedTuple):
    score: np.ndarray  # (4, columns) origin o is at [o % 4, o // 4]
    since: np.ndarray  # (4, columns) the bit, modulo HISTORY, at which its run began
    leaders: np.ndarray  # (4,) each row's best score
    columns: np.ndarray  # (4,) where that was last seen
    sizes: np.ndarray  # of the last few slots: a missed one is likely to be the same
    tally: np.ndarray
    llr: np.ndarray  # (2 HISTORY,) a ring, written twice so that no stretch of it wraps
    best: np.ndarray  # (HISTORY, 2) after each bit: the best origin, and when its run began
    notes: np.ndarray  # (HISTORY, n) the caller's, for the slot of each bit


class Aligner:
    """Follows one device's bits."""

    def __init__(self, notes: int) -> None:
        self._search = _Search(
            zeros(air.MARKER_SPACING, _COLUMNS),
            zeros(air.MARKER_SPACING, _COLUMNS),
            np.full(air.MARKER_SPACING, -_ANY_JUMP, np.float32),
            np.zeros(air.MARKER_SPACING, np.int64),
            np.zeros(4, np.int64),
            np.zeros(1, _TALLY),
            np.empty(2 * HISTORY, np.float32),
            np.empty((HISTORY, 2), np.int64),
            np.empty((HISTORY, notes)),
        )
        self._search.score[:] = -_ANY_JUMP
        self._search.tally["followed"] = _ORIGINS
        self._shared = Shared(self._search)
        self.bits = 0

    def advance(self, slots: SlotBits, first: int, until: int) -> int:
        """Take slots from number ``first`` on, until so many bits have come in all. Return the next slot's number."""
        following, self.bits = _advance(self._shared, slots, first, until)
        return following

    def runs(self, since: int) -> list[Run]:
        """Return the likeliest account of the bits from ``since`` on."""
        runs = []
        end = self.bits
        while end > since:
            origin, began = self._search.best[(end - 1) % HISTORY].tolist()
            begin = max(since, end - 1 - (end - 1 - began) % HISTORY)
            if origin != _IDLE:
                last_place = (end - 1 - origin) % _ORIGINS
                begin = max(begin, end - 1 - last_place)
                runs.append(Run(begin, end, last_place - (end - 1 - begin)))
            end = begin
        return runs[::-1]

    def gather(self, runs: list[Run]) -> np.ndarray:
        """Return a packet's LLRs in their places, with 0 for the bits that were missed."""
        llr = np.zeros(max(place + end - begin for begin, end, place in runs), np.float32)
        for begin, end, place in runs:
            llr[place : place + end - begin] = self._search.llr[begin % HISTORY : begin % HISTORY + end - begin]
        return llr

    def notes(self, bit: int) -> list[float]:
        return self._search.notes[bit % HISTORY].tolist()


@inline
def _columns_back(bit: int, count: int) -> range:
    """Return the runs of columns that hold ``count`` origins back from a bit, and a few more. Below 0 they wrap."""
    newest = bit % _ORIGINS // air.MARKER_SPACING // WIDTH * WIDTH
    return range(newest, newest - min(count // air.MARKER_SPACING + 2 * WIDTH, _COLUMNS) // WIDTH * WIDTH, -WIDTH)


@step
def _column_of_best(search: _Search, row: int) -> int:
    """Return where a row's best score is. It is nearly always where it was the last time."""
    if search.score[row, search.columns[row]] != search.leaders[row]:
        where = fill(0.0)
        for back in _columns_back(search.tally[0].bits, search.tally[0].followed):
            k = back + _COLUMNS if back < 0 else back
            where = where_positive(abs(load(search.score, (row, k)) - search.leaders[row]), where, ramp() + k)
        search.columns[row] = int(largest(where))
    return search.columns[row]


@inline
def _leader(search: _Search) -> tuple[float, int, int]:
    """Return the best score, its origin and when its run began."""
    row = 0
    for other in range(1, air.MARKER_SPACING):
        row = other if search.leaders[other] > search.leaders[row] else row
    if search.leaders[row] <= search.tally[0].idle:
        return search.tally[0].idle, _IDLE, search.tally[0].idle_since
    column = _column_of_best(search, row)
    return float(search.leaders[row]), column * air.MARKER_SPACING + row, int(search.since[row, column])


@inline
def _enter(search: _Search, origin: int, score: float) -> None:
    column, row = divmod(origin % _ORIGINS, air.MARKER_SPACING)
    if score > search.score[row, column]:
        search.score[row, column] = score
        search.since[row, column] = search.tally[0].bits % HISTORY
        search.leaders[row] = max(search.leaders[row], search.score[row, column])


@step
def _follow(search: _Search, best: float, place: int, usual: int, size: int, followed: int) -> None:
    """Bring the best score to 0, among the origins to be followed, and let each be entered by a jump.

    A jump costs less if up to three slots of the ``usual`` size would give it, from the best origin's ``place``.
    """
    tally = search.tally[0]
    now = fill(tally.bits % HISTORY)
    before = fill(tally.followed)
    cost = _FAMILIAR_JUMP + math.log(usual)
    for row in range(air.MARKER_SPACING):
        first_ages = (tally.bits - 1 - row) % _ORIGINS - ramp() * air.MARKER_SPACING
        for back in _columns_back(tally.bits + size, followed + size + WIDTH * air.MARKER_SPACING):
            k = back + _COLUMNS if back < 0 else back
            ages = first_ages - k * air.MARKER_SPACING
            ages = where_positive(-ages, ages + _ORIGINS, ages)
            missed = ages + 1 - place
            entry = where_positive(missed * (min(3 * usual, 256) - missed), missed * (-1 / usual) - cost, -_ANY_JUMP)
            score = where_positive(ages - before, -_ANY_JUMP, load(search.score, (row, k)) - best)
            store(search.since, (row, k), where_positive(score - entry, load(search.since, (row, k)), now))
            store(search.score, (row, k), maximum(score, entry))
        search.leaders[row] = max(search.leaders[row] - np.float32(best), -_ANY_JUMP)
    tally.idle -= best
    tally.followed = followed


@step
def _allow_jumps(search: _Search, size: int) -> None:
    """Ahead of a slot of ``size`` bits, let the origin jump as if bits had been missed."""
    tally = search.tally[0]
    best, origin, since = _leader(search)
    place = 0 if origin == _IDLE else (tally.bits - origin) % _ORIGINS
    usual = 8
    for earlier in search.sizes:
        usual = max(usual, earlier)
    if origin != _IDLE and (tally.bits - since) % HISTORY >= _LOCKED:
        tally.locked_at = tally.bits
        followed = place + tally.unheard + max(_LONGEST_JUMP, 3 * usual)
    elif tally.bits - tally.locked_at < 2 * _LOCKED:  # the next packet's run cannot be so long yet
        followed = tally.followed + tally.unheard
    else:
        followed = _ORIGINS if tally.bits - tally.locked_at <= _LONG_IDLE else place + _LATEST_ENTRY
    _follow(search, best, _ORIGINS if origin == _IDLE else place, usual, size, followed + size)
    if origin == _IDLE:
        return
    for earlier in search.sizes:
        _enter(search, origin - earlier, -_FAMILIAR_JUMP)
        _enter(search, origin - earlier - tally.unheard, -_FAMILIAR_JUMP)
    _enter(search, origin - tally.unheard, -_FORETOLD_JUMP)


@inline
def _take_bit(search: _Search, llr: float) -> None:
    """Score the origins for which this bit is a marker, against its being anything else."""
    tally = search.tally[0]
    best = _leader(search)[0]
    if best - _GOING_IDLE > tally.idle:
        tally.idle = best - _GOING_IDLE
        tally.idle_since = tally.bits % HISTORY
    column, row = divmod(tally.bits % _ORIGINS, air.MARKER_SPACING)
    search.score[row, column] = best - _NEW_PACKET
    search.since[row, column] = tally.bits % HISTORY
    half_llr = np.float32(0.5 * llr)
    normaliser = np.float32(-_SUREST_LOG_COSH if abs(llr) == SUREST_LLR else -math.log(math.cosh(half_llr)))
    top = fill(-1e30)
    for back in _columns_back(tally.bits, tally.followed):
        k = back + _COLUMNS if back < 0 else back
        score = load(search.score, (row, k)) + (load(_SIGNS, _COLUMNS - column + k) * half_llr + normaliser)
        store(search.score, (row, k), score)
        top = maximum(score, top)
    search.leaders[row] = largest(top)
    _, search.best[tally.bits % HISTORY, 0], search.best[tally.bits % HISTORY, 1] = _leader(search)
    search.llr[tally.bits % HISTORY] = search.llr[tally.bits % HISTORY + HISTORY] = llr
    tally.bits += 1


@kernel
def _advance(search: _Search, slots: SlotBits, first: int, until: int) -> tuple[int, int]:
    llr, bounds, present, notes = slots
    tally = search.tally[0]
    for i in range(first, len(present)):
        size = bounds[i + 1] - bounds[i]
        if not present[i] or size == 0:
            tally.unheard += size
            continue
        _allow_jumps(search, size)
        tally.unheard = 0
        if size != search.sizes[0]:
            for older in range(len(search.sizes) - 1, 0, -1):
                search.sizes[older] = search.sizes[older - 1]
            search.sizes[0] = size
        for n in range(bounds[i], bounds[i + 1]):
            for note in range(notes.shape[1]):
                search.notes[tally.bits % HISTORY, note] = notes[i, note]
            _take_bit(search, max(-SUREST_LLR, min(SUREST_LLR, llr[n])) if llr[n] == llr[n] else 0.0)
        if tally.bits >= until:
            return i + 1, tally.bits
    return len(present), tally.bits
