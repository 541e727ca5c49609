"""Read a protocol from an endless stream of cells, in blocks that overlap by more than a frame."""

import math

import numpy as np

from .bursts import AnyRateFinder, read_bursts
from .channels import Cells
from .description import Protocol
from .frames import FrameFinder, Heard, distinct, find_frames
from .keying import states_of

_BURST_CHIPS = 512  # that are read at a time, where there is no frame
_SETTLING_CHIPS = 96  # at each end of a block, where its averages are one-sided
_FEWEST_SHARED = 3  # bits
_SLOWEST_FOUND = 64  # cells in a chip, where the rate is to be found
_LONGEST_FOUND = 1 << 17  # cells in such a frame
_LEAST_CELLS = 1 << 17
_LEAST_S = 0.2  # a block has so many cells, or else lasts so long, to hide Python's cost
_LONGEST_GAP = 1 << 16  # cells with no carrier that are filled with zeros


class ProtocolReader:
    """Gives each frame once, with its times in samples. What it gives does not depend on how the cells were batched."""

    def __init__(self, protocol: Protocol, rate: float) -> None:
        self._protocol = protocol
        self._rate = rate
        self._finders = [FrameFinder(each) for each in protocol.variants() if each.frame]
        self._at_any_rate = AnyRateFinder(self._finders)
        self._held: Cells | None = None
        self._latest: Heard | None = None
        self._next = 0  # the cell at which the next block's own part begins
        self._given_until = -math.inf  # the end of the last good frame, in cells

    def push(self, new: Cells) -> list[Heard]:
        frames = []
        held = self._held
        if held and (new.first - _end(held) > _LONGEST_GAP or held.values.shape[1:] != new.values.shape[1:]):
            frames = self.flush()
        if not self._held:
            self._begin(new)
        self._append(new)
        return frames + self._read_whole_blocks()

    def read_before(self, sample: float) -> list[Heard]:
        """No more cells come before this sample, because the carrier is off or the stream has ended."""
        held = self._held
        return (
            self.flush()
            if held and sample / held.step > _end(held) + self._length + 2 * self._settling + _LONGEST_GAP
            else []
        )

    def pause(self) -> list[Heard]:
        """The samples have stopped for now. Give the frames that are whole; they will not be given again."""
        if not self._held or not self._finders:
            return []
        return self._new_among([each for each in self._find(_end(self._held)) if each.crc is not False], math.inf)

    def flush(self) -> list[Heard]:
        frames = self._new_among(self._find(_end(self._held)), math.inf) if self._held else []
        self._held = None
        return frames

    def _begin(self, new: Cells) -> None:
        protocol = self._protocol
        self._cell_rate = self._rate / new.step
        self._chip = self._cell_rate / protocol.chip_rate if protocol.chip_rate else _SLOWEST_FOUND
        chips = max((each.longest_chips for each in self._finders), default=_BURST_CHIPS // 4)
        longest = math.ceil(chips * self._chip / (1 - 1e-6 * protocol.clock_ppm))
        self._length = longest if protocol.chip_rate else min(longest, _LONGEST_FOUND)
        self._settling = math.ceil(_SETTLING_CHIPS * self._chip)
        least = min(_LEAST_CELLS, round(_LEAST_S * self._cell_rate))
        self._hop = max(3 * self._length, 4 * self._settling, least)
        self._held = new._replace(values=new.values[:0])
        self._next = new.first

    def _append(self, new: Cells) -> None:
        """A cell that two batches share is the sum of its parts."""
        assert self._held
        values = np.pad(self._held.values, ((0, max(_end(new) - _end(self._held), 0)), (0, 0)))
        skipped = max(self._held.first - new.first, 0)
        own = values[new.first + skipped - self._held.first :][: len(new.values) - skipped]
        own[:] = own + new.values[skipped:] if self._protocol.is_shifted else new.values[skipped:]
        self._held = self._held._replace(values=values)

    def _read_whole_blocks(self) -> list[Heard]:
        frames = []
        while self._held and (end := self._next + self._hop + self._length + self._settling) < _end(self._held):
            frames += self._new_among(self._find(end, self._next + self._hop), self._next + self._hop)
            self._next += self._hop
            dropped = max(self._next - self._settling - self._held.first, 0)
            self._held = Cells(self._held.values[dropped:], self._held.first + dropped, self._held.step)
        return frames

    def _find(self, end: int, until: float = math.inf) -> list[Heard]:
        """Return all that lies before a cell, with times in cells. What begins after ``until`` may be left out."""
        assert self._held
        protocol = self._protocol
        cells = self._held.values[: end - self._held.first]
        if len(cells) < 8 * self._chip or not cells.any():
            return []
        readings = []
        for state in states_of(protocol, cells, self._cell_rate):
            chip = self._chip / state.step
            if not protocol.chip_rate:
                found = self._at_any_rate(state.values, self._next - self._held.first, until - self._held.first)
            elif self._finders:
                found = find_frames(self._finders, state.values, chip, 1e-6 * protocol.clock_ppm)
            else:
                found = read_bursts(protocol, state, chip)
            readings.append([each.moved(state.step, self._held.first) for each in found])
        if self._finders:
            return distinct([each for found in readings for each in found])
        return max(readings, key=lambda found: sum(len(each.bits) * each.snr_db for each in found))

    def _as_before(self, burst: Heard) -> Heard:
        """Each block finds the state's sign anew. Give a burst that goes on the sign that its earlier bits had."""
        latest = self._latest
        if not latest or len(times := _middles(latest)[_middles(latest) > burst.start]) < _FEWEST_SHARED:
            return burst
        places = np.rint(np.interp(times, _middles(burst), np.arange(len(burst.bits)))).astype(int)
        is_inverted = np.mean(burst.bits[places] != latest.bits[-len(times) :]) > 0.75
        return burst._replace(bits=1 - burst.bits) if is_inverted else burst

    def _new_among(self, found: list[Heard], until: float) -> list[Heard]:
        """Keep what has not been given, and starts before a cell. Give its times in samples."""
        assert self._held
        new = []
        for each in found:
            frame = each if self._finders else _part_between(self._as_before(each), self._given_until, until)
            if not frame or frame.start >= until or (frame.start + frame.end) / 2 <= self._given_until:
                continue
            if frame.crc is not False:
                self._given_until = frame.end
                self._latest = frame
            elif frame.start < self._next:
                continue
            new.append(frame.moved(self._held.step, 0))
        return new


def _end(cells: Cells) -> int:
    return cells.first + len(cells.values)


def _part_between(burst: Heard, earliest: float, latest: float) -> Heard | None:
    """Return the bits whose middles lie between two times."""
    first, last = np.searchsorted(_middles(burst), [earliest, latest])
    if last <= first:
        return None
    edges = _edges(burst)[first : last + 1]
    return burst._replace(
        start=edges[0], end=edges[-1], bits=burst.bits[first:last], edges=(edges - edges[0]) / np.ptp(edges)
    )


def _edges(burst: Heard) -> np.ndarray:
    assert burst.edges is not None
    return burst.start + burst.edges * (burst.end - burst.start)


def _middles(burst: Heard) -> np.ndarray:
    edges = _edges(burst)
    return (edges[1:] + edges[:-1]) / 2
