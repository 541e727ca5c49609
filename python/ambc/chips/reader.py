"""Read an endless stream in blocks that overlap. What comes out does not depend on how the samples were batched."""

import abc
import math
from collections.abc import Iterator
from typing import Any, Generic, NamedTuple, TypeVar

from .cells import Cells, joined
from .state import State, state_of
from .views import View

Found = TypeVar("Found")

_FEWEST_CHIPS = 16
_LONGEST_GAP = 1 << 16  # cells with no carrier that are filled with zeros


class Block(NamedTuple):
    """Some cells, and the view that made them."""

    view: View
    cells: Cells

    def states(self, components: int, latest: int = 0) -> Iterator[tuple[int, State]]:
        """Yield each way of seeing the BD that is worth trying, with its number. Way ``latest`` comes first."""
        view, cells = self
        if len(cells.weights) * cells.step < _FEWEST_CHIPS * view.keying.chip or not cells.values.any():
            return
        for way in sorted(range(view.ways), key=lambda each: each != latest):
            yield way, state_of(view.baseband(cells, way), cells, view.keying, view.noise_floor, components)

    def between(self, begin: float, end: float) -> "Block":
        """Return the part between two samples."""
        cells = self.cells
        return Block(
            self.view, cells.between(math.ceil(begin / cells.step), math.ceil(min(end / cells.step, cells.end)))
        )


class Decoder(abc.ABC, Generic[Found]):
    """Makes something of the chips in each block. Times are in samples.

    Attributes:
        hop: the length of a block's own part.
        before, after: how much of the stream around that part the block holds as well.
    """

    hop: float
    before: float
    after: float

    @abc.abstractmethod
    def read(self, block: Block, begin: float, end: float, is_last: bool) -> list[Found]:
        """Return what begins in a block's own part. After the last block, the stream ends or has a long gap."""

    def peek(self, block: Block) -> list[Found]:
        """The samples have stopped for now. Return what is whole in the rest of them; it is not to be given again."""
        return []


class ChipReader(Generic[Found]):
    """Takes what a view's intake delivers, and gives what a decoder finds."""

    def __init__(self, view: View, decoder: Decoder[Found]) -> None:
        self.view = view
        self._decoder = decoder
        self._parts: list[Cells] = []
        self._next = 0.0  # the sample at which the next block's own part begins
        self._began = 0  # the first cell since the last long gap

    def push(self, batch: Any) -> list[Found]:
        return self._take(self.view.push(batch))

    def read_before(self, sample: float) -> list[Found]:
        """Nothing still to come starts before this sample, because the carrier is off or the stream has ended."""
        found = self._take(self.view.release(sample))
        sample = self.view.settled(sample)
        if self._parts and sample > self._end + self._longest_gap:
            return found + self._flush()
        return found + self._read_whole_blocks(sample)

    def pause(self) -> list[Found]:
        return self._decoder.peek(self._block(self._end)) if self._parts else []

    @property
    def is_holding(self) -> bool:
        return bool(self._parts)

    @property
    def _end(self) -> float:
        return self._parts[-1].end * self._parts[-1].step

    @property
    def _longest_gap(self) -> float:
        decoder = self._decoder
        return decoder.before + decoder.hop + decoder.after + _LONGEST_GAP * self._parts[-1].step

    def _take(self, parts: list[Cells]) -> list[Found]:
        found = []
        for new in parts:
            begin = new.first * new.step
            if self._parts and (
                begin > self._end + self._longest_gap or new.values.shape[1:] != self._parts[-1].values.shape[1:]
            ):
                found += self._flush()
            if not self._parts:
                self._next = begin
                self._began = new.first
            self._parts.append(new)
            found += self._read_whole_blocks(self._end - new.step)
        return found

    def _read_whole_blocks(self, settled: float) -> list[Found]:
        found = []
        decoder = self._decoder
        while self._parts and (end := self._next + decoder.hop) + decoder.after < settled - self._parts[-1].step:
            found += decoder.read(self._block(end + decoder.after), self._next, end, False)
            self._next = end
            while len(self._parts) > 1 and self._parts[0].end * self._parts[0].step < end - decoder.before:
                del self._parts[0]
        return found

    def _flush(self) -> list[Found]:
        found = self._read_whole_blocks(self._end + self._decoder.after)
        found += self._decoder.read(self._block(self._end), self._next, max(self._end, self._next), True)
        self._parts = []
        return found

    def _block(self, end: float) -> Block:
        step = self._parts[-1].step
        first = max(math.floor((self._next - self._decoder.before) / step), self._began)
        return Block(self.view, joined(self._parts, first, max(min(round(end / step), self._parts[-1].end), first)))
