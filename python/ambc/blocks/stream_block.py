"""How a push-and-flush object becomes a block: buffers, output that lags, and the end of a stream."""

import contextlib
import gc
import math
import mmap
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

SAMPLE = np.dtype(np.complex64)

_BUFFER_BYTES = 1 << 23
_GATHER_S = 0.003  # a Python call costs as much as thousands of samples, so let a trickle gather
_LONGEST_LEAD = 1 << 24

Outputs = Sequence[np.ndarray]

# The scheduler calls into Python objects that it does not own.
_alive: list[object] = []


def keep_alive(block: object) -> None:
    """Let a block outlive the last reference that a user's script keeps to it."""
    _alive.append(block)


@contextlib.contextmanager
def short_lived() -> Iterator[None]:
    """Free the blocks made within, whose flowgraph must by then have stopped. Raise what stopped one early."""
    before = len(_alive)
    try:
        yield
        for block in _alive[before:]:
            if isinstance(block, StreamBlock) and block.error:
                raise block.error
    finally:
        del _alive[before:]
        gc.collect()


def vector_of(length: int) -> np.dtype:
    return np.dtype((np.complex64, (length,))) if length > 1 else SAMPLE


def signature(items: Sequence[np.dtype]) -> Any:
    sizes = [item.itemsize for item in items]
    return gr.io_signature.makev(len(sizes), len(sizes), sizes or [0])


def enlarge_buffer(block: Any, item: np.dtype, port: int = 0) -> None:
    """GNU Radio's own buffers hold so little that a Python block would spend its time being called."""
    unit = mmap.PAGESIZE // math.gcd(mmap.PAGESIZE, item.itemsize)  # it warns of a size that is not whole pages
    block.set_min_output_buffer(
        port, math.ceil(max(_BUFFER_BYTES // max(item.itemsize, SAMPLE.itemsize), 64) / unit) * unit
    )


class StreamBlock(gr.basic_block):
    """Feeds its inputs to ``push``, and when they end calls ``flush``. Both return an array for each output.

    Without inputs it is a source, which ends when ``push`` raises StopIteration.

    Args:
        in_step: whether ``push`` needs equally much of each input.

    Attributes:
        error: what stopped the block, if anything did.
    """

    def __init__(
        self,
        name: str,
        inputs: Sequence[np.dtype],
        outputs: Sequence[np.dtype],
        push: Callable[..., Outputs | None],
        flush: Callable[[], Outputs | None] = list,
        in_step: bool = True,
    ) -> None:
        # The scheduler ends a pure sink without a last call, so a sink has an output that stays empty.
        items = [*outputs] or [np.dtype(np.uint8)]
        super().__init__(name, [*inputs] or None, items)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        for port, item in enumerate(outputs):
            enlarge_buffer(self, item, port)
        self._push, self._flush, self._lead = push, flush, 0 if in_step else _LONGEST_LEAD
        self._backlog: list[deque[np.ndarray]] = [deque() for _ in items]
        self._gathered = self._flushed = False
        self.made = [0] * len(items)
        self.error: Exception | None = None
        # Python cannot ask a buffer whether its writer has ended, but it can ask a block of its own.
        self.inlets = [blocks.copy(item.itemsize) for item in inputs]
        for inlet, item in zip(self.inlets, inputs, strict=True):
            enlarge_buffer(inlet, item)
        self._drains = [] if outputs else [blocks.null_sink(1)]
        keep_alive(self)

    def wire(self, graph: Any, sources: Sequence[Any]) -> None:
        """Connect this block within a flowgraph or a hierarchical block."""
        for port, (source, inlet) in enumerate(zip(sources, self.inlets, strict=True)):
            graph.connect(source, inlet, (self, port))
        for drain in self._drains:
            graph.connect((self, 0), drain)

    def offer(self, graph: Any, *ports: str) -> None:
        """Give this block message outputs, and the hierarchical block around it the same."""
        for port in ports:
            self.message_port_register_out(pmt.intern(port))
            graph.message_port_register_hier_out(port)
            graph.msg_connect(self, port, graph, port)

    def is_heard(self, port: str) -> bool:
        return not pmt.is_null(self.message_subscribers(pmt.intern(port)))

    def publish(self, port: str, message: Any) -> None:
        self.message_port_pub(pmt.intern(port), message)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        if any(self._backlog) or self._has_ended():
            return [0] * ninputs
        read = [self.nitems_read(port) for port in range(ninputs)]
        return [int(count == min(read)) for count in read]

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        try:
            if not any(self._backlog):
                if self._flushed:
                    time.sleep(0.02)  # a block told to finish drops the messages that it has not yet seen
                    return gr.WORK_DONE
                self._take(input_items)
        except Exception as error:  # or the thread would die and leave the flowgraph hanging
            self.error = error
            self.logger.error(str(error) if isinstance(error, ValueError | OSError) else traceback.format_exc())
            return gr.WORK_DONE
        for port, (backlog, room) in enumerate(zip(self._backlog, output_items, strict=True)):
            self.produce(port, _move(backlog, room))
        return gr.WORK_CALLED_PRODUCE

    def _has_ended(self) -> bool:
        read = [self.nitems_read(port) for port in range(len(self.inlets))]
        return any(
            count == min(read) and inlet.detail().done() and inlet.nitems_written(0) == count
            for inlet, count in zip(self.inlets, read, strict=True)
        )

    def _take(self, inputs: list[np.ndarray]) -> None:
        if self._has_ended():
            return self._finish()
        if inputs and not self._gathered and max(each.nbytes for each in inputs) < _BUFFER_BYTES // 8:
            self._gathered = True
            return time.sleep(_GATHER_S)
        self._gathered = False
        read = [self.nitems_read(port) for port in range(len(inputs))]
        limit = min((count + len(each) for count, each in zip(read, inputs, strict=True)), default=0) + self._lead
        taken = [each[: limit - count] for count, each in zip(read, inputs, strict=True)]
        try:
            self._keep(self._push(*taken))
        except StopIteration:
            self._finish()
        for port, each in enumerate(taken):
            self.consume(port, len(each))

    def _finish(self) -> None:
        self._flushed = True
        self._keep(self._flush())

    def _keep(self, outputs: Outputs | None) -> None:
        for port, items in enumerate(outputs or ()):
            self.made[port] += len(items)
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
