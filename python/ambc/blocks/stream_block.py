"""How signal processing becomes a block: buffers, output that lags, the end of a stream, and restarts."""

import math
import mmap
import time
import traceback
import weakref
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pmt
from gnuradio import blocks, gr

from .lifetime import PythonBlock

SAMPLE = np.dtype(np.complex64)
NUMBER = np.dtype(np.float32)
BIT = np.dtype(np.uint8)

_BUFFER_BYTES = 1 << 23
_SOURCE_BUFFER_BYTES = 1 << 19  # a source keeps its buffer full, and an unlock throws away what is in it
_NO_LIMIT = -1
_GATHER_S = 0.003  # a Python call costs as much as thousands of samples, so let a trickle gather

Outputs = Sequence[np.ndarray] | None


class Tag(NamedTuple):
    offset: int  # in the whole stream
    index: int  # type: ignore[assignment]  # among the items at hand
    key: str
    value: Any


def tags_of(block: Any, count: int) -> list[Tag]:
    """Return the tags on the next items of a block's input 0."""
    first = block.nitems_read(0)
    tags = block.get_tags_in_window(0, 0, count)
    return [Tag(tag.offset, tag.offset - first, str(tag.key), tag.value) for tag in tags]


def vector_of(length: int) -> np.dtype:
    return np.dtype((np.complex64, (length,))) if length > 1 else SAMPLE


def enlarge_buffer(block: Any, item: np.dtype, port: int = 0, size: int = _BUFFER_BYTES) -> None:
    """GNU Radio's own buffers hold so little that a Python block would spend its time being called."""
    unit = mmap.PAGESIZE // math.gcd(mmap.PAGESIZE, item.itemsize)  # it warns of a size that is not whole pages
    block.set_min_output_buffer(port, math.ceil(max(size // max(item.itemsize, SAMPLE.itemsize), 64) / unit) * unit)


def large_copy(item: np.dtype, size: int = _BUFFER_BYTES) -> Any:
    """Return a stock block that copies its input into a large buffer."""
    block = blocks.copy(item.itemsize)
    enlarge_buffer(block, item, size=size)
    return block


class Worker:
    """What a ``StreamBlock`` does with its stream. A method that makes items returns an array for each output."""

    _lead = 0  # items by which one input may be read ahead of another
    _input_bytes = _BUFFER_BYTES  # that may wait at each input
    _source_bytes = _SOURCE_BUFFER_BYTES  # that may wait at each output, if it has no input

    def _begin(self) -> None:
        """A new stream starts, and counts from 0. Whatever was in the flowgraph's buffers is gone."""

    def _resume(self) -> None:
        """The flowgraph was unlocked. The stream goes on, without the items that were in the buffers."""

    def _push(self, *inputs: np.ndarray) -> Outputs:
        """Take some items from each input. A source takes none, and ends by raising StopIteration."""
        raise NotImplementedError

    def _flush(self) -> Outputs:
        """The inputs have ended."""
        return None

    def _rest(self) -> None:
        """The block's thread is ending, for a lock or for good."""

    def _is_held(self) -> bool:
        """Say whether the inputs must be left unread for now."""
        return False

    def _is_polling(self) -> bool:
        """Say whether ``_push`` must be called even when no item has come."""
        return False


class StreamBlock(PythonBlock):
    """Feeds a ``Worker`` from GNU Radio's buffers, and holds what it makes until there is room.

    Attributes:
        taken: items on each input since the last start or unlock.
        has_ended: whether its worker has had the last of the stream.
        error: what stopped the block, if anything did.
    """

    has_ended: bool

    def __init__(self, name: str, inputs: Sequence[np.dtype], outputs: Sequence[np.dtype], worker: Worker) -> None:
        # The scheduler ends a pure sink without a last call, so a sink has an output that stays empty.
        items = [*outputs] or [BIT]
        super().__init__(name, [*inputs] or None, items)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        for port, item in enumerate(outputs):
            enlarge_buffer(self, item, port, _BUFFER_BYTES if inputs else worker._source_bytes)
        # Python cannot ask a buffer whether its writer has ended, but it can ask a block of its own.
        self._inlets = [large_copy(item, worker._input_bytes) for item in inputs]
        self._size_buffers_ahead(worker._input_bytes > _BUFFER_BYTES)
        self._drains = [] if outputs else [blocks.null_sink(1)]
        self._worker = worker
        self._output_count = len(items)
        self._buffers = None
        weakref.finalize(self, self.gateway.set_detail, None).atexit = False  # its buffers; see HierBlock
        self._warned: set[str] = set()
        self._message_ports: list[str] = []
        self._clear()

    def wire(self, graph: Any, sources: Sequence[Any], copies: Sequence[Any] = ()) -> None:
        """Connect this block within a flowgraph or a hierarchical block.

        Args:
            copies: those of its sources that are a ``large_copy``. It keeps their buffers large, with its own.
        """
        self._copies = [*self._inlets, *copies]
        for port, (source, inlet) in enumerate(zip(sources, self._inlets, strict=True)):
            graph.connect(source, inlet, (self, port))
        for drain in self._drains:
            graph.connect((self, 0), drain)

    def offer(self, graph: Any, *ports: str) -> None:
        """Give this block message outputs, and the hierarchical block around it the same."""
        self._message_ports += ports
        for port in ports:
            self.message_port_register_out(pmt.intern(port))
            graph.message_port_register_hier_out(port)
            graph.msg_connect(self, port, graph, port)

    def is_heard(self, port: str) -> bool:
        return port in self._message_ports and not pmt.is_null(self.message_subscribers(pmt.intern(port)))

    def publish(self, port: str, message: Any) -> None:
        self.message_port_pub(pmt.intern(port), message)

    def warn_once(self, notices: Iterable[str]) -> None:
        """Log those notices that this block has not logged before."""
        for notice in [each for each in list(notices) if each not in self._warned]:
            self._warned.add(notice)
            self._log("warn", notice)

    def tag_next(self, ahead: int, key: str, value: Any, port: int = 0) -> None:
        """Tag the item of an output that lies ``ahead`` items into what the worker is now making."""
        offset = self.nitems_written(port) + sum(map(len, self._backlog[port])) + ahead
        self.add_item_tag(port, offset, pmt.intern(key), value)

    def start(self) -> bool:
        # GNU Radio keeps a block's buffers (its "detail") through an unlock, and makes new ones at a start.
        unlocked = self.detail() is self._buffers
        self._buffers = self.detail()
        self._lift_buffer_limits()
        self._size_buffers_ahead(False)
        self._writers_done = [False] * len(self._inlets)
        had_ended = self.has_ended
        self._clear()  # GNU Radio has emptied its buffers, so what waited here no longer follows on from anything
        self.has_ended = unlocked and had_ended and not self._inlets
        try:
            (self._worker._resume if unlocked and not had_ended else self._worker._begin)()
        except Exception as error:
            self._fail(error)
        return super().start()

    def stop(self) -> bool:
        self._size_buffers_ahead(self._worker._input_bytes > _BUFFER_BYTES)
        try:
            self._worker._rest()
        except Exception as error:
            self._fail(error)
        return super().stop()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        if any(self._backlog) or self.has_ended or self._worker._is_polling():
            return [0] * ninputs
        hindmost = [count == min(self.taken) for count in self.taken]
        ending = any(last and inlet.detail().done() for last, inlet in zip(hindmost, self._inlets, strict=True))
        return [int(last and not ending) for last in hindmost]

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        try:
            if not any(self._backlog) and not self.has_ended:
                self._take(input_items)
            if not any(self._backlog) and self.has_ended:
                if any(map(self.is_heard, self._message_ports)):
                    time.sleep(0.02)  # a block told to finish drops the messages that it has not yet seen
                return gr.WORK_DONE
        except Exception as error:  # or the thread would die and leave the flowgraph hanging
            self._fail(error)
            return gr.WORK_DONE
        for port, (backlog, room) in enumerate(zip(self._backlog, output_items, strict=True)):
            self.produce(port, _move(backlog, room))
        return gr.WORK_CALLED_PRODUCE

    def _lift_buffer_limits(self) -> None:
        """GNU Radio notes each buffer's size as its maximum. At the next start, any maximum makes the buffer small."""
        for port in range(self._output_count):
            self.set_max_output_buffer(port, _NO_LIMIT)
        for copy in self._copies:
            copy.set_max_output_buffer(0, _NO_LIMIT)

    def _size_buffers_ahead(self, large: bool) -> None:
        """An inlet that claims to decimate gets a large buffer ahead of it, so that its writer is woken seldom.

        The claim would misplace tags, so it stands only while the flowgraph does not run.
        """
        for inlet in self._inlets:
            inlet.set_relative_rate(1, _SOURCE_BUFFER_BYTES // SAMPLE.itemsize if large else 1)

    def _clear(self) -> None:
        self._backlog: list[deque[np.ndarray]] = [deque() for _ in range(self._output_count)]
        self._gathered = self.has_ended = False
        self.taken = [0] * len(self._inlets)
        self.error: Exception | None = None

    def _fail(self, error: Exception) -> None:
        self.error = error
        self.has_ended = True
        self._log("error", str(error) if isinstance(error, ValueError | OSError) else traceback.format_exc())

    def _is_drained(self, inputs: list[np.ndarray]) -> bool:
        """Say whether the hindmost input is empty, although its writer had ended before it was looked at."""
        done = self._writers_done
        self._writers_done = [inlet.detail().done() for inlet in self._inlets]
        return any(
            done[port] and not len(each) and self.taken[port] == min(self.taken) for port, each in enumerate(inputs)
        )

    def _take(self, inputs: list[np.ndarray]) -> None:
        if self._is_drained(inputs):
            return self._finish()
        trickle = inputs and max(each.nbytes for each in inputs) < _BUFFER_BYTES // 8
        self._gathered = bool(trickle) and not self._gathered
        if self._gathered or self._worker._is_held():
            return time.sleep(_GATHER_S)
        # Taking all of a full buffer would leave its writer nothing to do meanwhile.
        inputs = [each[: max(self._worker._input_bytes * len(each) // (2 * each.nbytes + 1), 1)] for each in inputs]
        reached = min((count + len(each) for count, each in zip(self.taken, inputs, strict=True)), default=0)
        taken = [
            each[: max(reached + self._worker._lead - count, 0)] for count, each in zip(self.taken, inputs, strict=True)
        ]
        try:
            self._keep(self._worker._push(*taken))
        except StopIteration:
            self._finish()
        for port, each in enumerate(taken):
            self.consume(port, len(each))
            self.taken[port] += len(each)

    def _finish(self) -> None:
        self.has_ended = True
        self._keep(self._worker._flush())

    def _keep(self, outputs: Outputs) -> None:
        for port, items in enumerate(outputs or ()):
            if len(items):
                self._backlog[port].append(items)


def _move(backlog: deque[np.ndarray], room: np.ndarray) -> int:
    moved = 0
    while backlog and moved < len(room):
        items = backlog.popleft()
        count = min(len(items), len(room) - moved)
        room[moved : moved + count] = items[:count].reshape(count, *room.shape[1:])
        moved += count
        if count < len(items):
            backlog.appendleft(items[count:])
    return moved
