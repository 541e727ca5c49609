"""Between a flowgraph and plain Python: samples out through a ``Backlog``, or in from one."""

import contextlib
import threading
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

from ..blocks.radio_tags import Breaks
from ..blocks.stream_block import SAMPLE, enlarge_buffer, tags_of
from ..core.timeline import Stamps
from ..recordings.source import CHUNK, Gap
from .backlog import Backlog

_EVENTS = pmt.intern("async_msgs")


class _Tap(gr.sync_block):
    def __init__(self, channels: int, backlog: Backlog, stamps: Stamps | None, counted_as: str | None) -> None:
        super().__init__("tap", [np.complex64] * channels, None)
        self._backlog = backlog
        self._breaks = Breaks(stamps) if stamps else None
        self._counted_as = counted_as

    def work(self, input_items: list[np.ndarray], _: Any) -> int:
        samples = np.stack([each[:CHUNK] for each in input_items])
        if not self._breaks:
            self._backlog.wait_for_room()
        for item in self._breaks.split(samples, tags_of(self, samples.shape[1])) if self._breaks else [samples]:
            if isinstance(item, Gap) and self._counted_as:
                self._backlog.counts[self._counted_as] += 1
            self._backlog.put(item)
        if samples.shape[1] < CHUNK // 8:
            time.sleep(0.002)  # let a trickle gather
        return samples.shape[1]


class _Feed(gr.sync_block):
    """Plays a backlog into a sink. It lasts until the sink has taken every sample, so as to hear all its events."""

    def __init__(self, sink: Any, channels: int, backlog: Backlog) -> None:
        super().__init__("feed", None, [np.complex64] * channels)
        self._sink = sink
        self._backlog = backlog
        self._left = np.zeros((channels, 0), np.complex64)
        for port in range(channels):
            enlarge_buffer(self, SAMPLE, port)
        self.ending = False
        self.message_port_register_in(_EVENTS)
        self.set_msg_handler(_EVENTS, self.note_event)

    def note_event(self, message: Any) -> None:
        """Count a USRP's "underflow" and "underflow_in_packet". The one that ends a transmission is no fault."""
        if "underflow" in str(message) and not self._is_through():
            self._backlog.counts["underflows"] += 1

    def _is_through(self) -> bool:
        has_more = not self.ending or self._backlog.held or self._left.size
        return not has_more and self._sink.nitems_read(0) >= self.nitems_written(0)

    def work(self, _: Any, output_items: list[np.ndarray]) -> int:
        if self._is_through():
            return int(gr.WORK_DONE)
        if not self._left.size:
            self._left = np.asarray(self._backlog.get())
        count = min(self._left.shape[1], *map(len, output_items))
        for room, row in zip(output_items, self._left, strict=True):
            room[:count] = row[:count]
        self._left = self._left[:, count:]
        return count


@contextlib.contextmanager
def tapping(
    source: Any, ports: tuple[int, ...], backlog: Backlog, stamps: Stamps | None = None, counted_as: str | None = None
) -> Iterator[None]:
    """Run a source block into a backlog. One without stamps is no radio, and is held up when the backlog is full.

    Args:
        counted_as: the kind of mishap that a gap in the stamps is, if it is to be counted.
    """
    graph = gr.top_block()
    tap = _Tap(len(ports), backlog, stamps, counted_as)
    for port in range(max(ports) + 1):
        if stamps:
            enlarge_buffer(source, SAMPLE, port)
        graph.connect(
            (source, port), (tap, ports.index(port)) if port in ports else blocks.null_sink(gr.sizeof_gr_complex)
        )
    graph.start()
    try:
        yield
    finally:
        backlog.close()
        _end(graph, tap)


class Feeding:
    """Runs a sink block from a backlog."""

    def __init__(self, sink: Any, ports: tuple[int, ...], backlog: Backlog) -> None:
        self._graph = gr.top_block()
        self._feed = _Feed(sink, len(ports), backlog)
        for port in range(max(ports) + 1):
            silence = blocks.null_source(gr.sizeof_gr_complex)
            self._graph.connect((self._feed, ports.index(port)) if port in ports else silence, (sink, port))
        if "async_msgs" in str(sink.message_ports_out()):
            self._graph.msg_connect(sink, _EVENTS, self._feed, _EVENTS)
        self._graph.start()

    def end(self, drain_s: float) -> None:
        """Stop, once what is queued has gone out or ``drain_s`` has passed."""
        self._feed.ending = True
        if not drain_s or not _has_ended(self._graph, drain_s):
            _end(self._graph, self._feed)


# A flowgraph whose driver never returned. Freeing it would wait for that driver again.
stuck: list[Any] = []


def _has_ended(graph: Any, timeout: float) -> bool:
    waiter = threading.Thread(target=gr.top_block_wait_unlocked, args=(graph._impl,), daemon=True)
    waiter.start()
    waiter.join(timeout)
    return not waiter.is_alive()


def _end(graph: Any, *blocks_in_use: Any) -> None:
    stopper = threading.Thread(target=graph.stop, daemon=True)
    stopper.start()
    stopper.join(0.3)
    if stopper.is_alive() or not _has_ended(graph, 0.7):
        stuck.append((graph, blocks_in_use))
