"""Blocks that live exactly as long as their flowgraph.

GNU Radio holds no reference to a block that is written in Python. If the user holds none either, the
block is freed and the scheduler crashes. So each of ours hands itself to the flowgraph that connects it.
"""

import contextlib
import ctypes
import gc
import inspect
import threading
import weakref
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

from gnuradio import gr

from ..core.notices import LOGGER
from .fields import NamesFields, in_fields

_KEPT = "_ambc_blocks"  # the attribute under which a flowgraph keeps them
_unassigned: dict[int, Any] = {}  # in use, but by a flowgraph that is not known yet
_running: dict[int, Any] = {}
_has_stopped = threading.Event()  # some block has, since the last collection

ONLY_CHECKING = ContextVar("only_checking", default=False)


class Checked(Exception):
    """A block has accepted its arguments, and that was all that Companion asked."""


class Block(NamesFields):
    """What all our blocks have. Each checks its arguments before this is made, and compiles or opens nothing."""

    def __init__(self, *arguments: Any) -> None:
        if ONLY_CHECKING.get():
            raise Checked
        super().__init__(*arguments)


class PythonBlock(Block, gr.basic_block):
    """A block that is kept by its flowgraph, and can warn under any GNU Radio 3.10."""

    def to_basic_block(self) -> Any:
        hand_over(self)
        return super().to_basic_block()

    def start(self) -> bool:
        _running[id(self)] = self
        return True

    def stop(self) -> bool:
        _running.pop(id(self), None)
        _has_stopped.set()
        return True

    def _log(self, level: str, text: str) -> None:
        """Write to GNU Radio's log at the level "warn" or "error". Python blocks have no such log before 3.10.5."""
        text = in_fields(text)
        if logger := getattr(self, "logger", None):
            getattr(logger, level)(text)
        else:
            (LOGGER.error if level == "error" else LOGGER.warning)("%s: %s", self.name(), text)


def blocks_within(graph: Any) -> Iterator[Any]:
    """Yield our blocks in a flowgraph, at every depth."""
    for block in vars(graph).get(_KEPT, {}).values():
        yield block
        yield from blocks_within(block)


def free_dropped_blocks() -> None:
    """Free the blocks of flowgraphs that were dropped. Python would wait, since it cannot see their buffers' size."""
    if _has_stopped.is_set():
        _has_stopped.clear()
        gc.collect()
        with contextlib.suppress(AttributeError):  # glibc alone keeps freed memory for each thread that has run
            ctypes.CDLL(None).malloc_trim(0)


def hand_over(block: Any) -> None:
    """Have the flowgraph that is connecting a block keep it. Every ``connect`` calls ``to_basic_block``."""
    graph = _connecting_graph()
    if graph is None:
        if "_ambc_is_assigned" not in vars(block):
            _unassigned[id(block)] = block
    elif graph is not block:
        if _KEPT not in vars(graph):
            _adopt(graph)
        vars(graph)[_KEPT][id(block)] = block
        block._ambc_is_assigned = True
        _unassigned.pop(id(block), None)


def _connecting_graph() -> Any:
    """Return the flowgraph or hierarchical block whose ``connect`` is among the nearest callers, or None."""
    frame = inspect.currentframe()
    for _ in range(4):
        if not (frame := frame and frame.f_back):
            break
        if frame.f_globals.get("__name__") == gr.hier_block2.__module__ and "self" in frame.f_locals:
            return frame.f_locals["self"]
    return None


def _adopt(graph: Any) -> None:
    """Make a flowgraph or a hierarchical block fit to keep blocks."""
    vars(graph)[_KEPT] = {}
    if isinstance(graph, gr.top_block):
        weakref.finalize(graph, _stop, graph._impl).atexit = False
    elif not hasattr(type(graph), "to_basic_block"):  # a user's own: it must be kept in its turn
        _unassigned[id(graph)] = graph
        graph.to_basic_block = _handing_over(graph)


def _handing_over(graph: Any) -> Callable[[], Any]:
    def to_basic_block() -> Any:
        hand_over(graph)
        return graph._impl.to_basic_block()

    return to_basic_block


def _stop(flowgraph: Any) -> None:
    """Stop a flowgraph that was dropped while it ran. Its own destructor would wait with Python's lock held."""

    def stop_and_wait() -> None:
        gr.top_block_stop_unlocked(flowgraph)
        gr.top_block_wait_unlocked(flowgraph)

    if _running and threading.current_thread() is threading.main_thread():
        stop_and_wait()
    elif _running:  # this may be one of the flowgraph's own threads
        threading.Thread(target=stop_and_wait, daemon=True).start()
