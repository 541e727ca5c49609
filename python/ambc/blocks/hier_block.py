"""The hierarchical block that each public stream block is."""

import threading
import weakref
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from ..core.errors import BadInput, one_of
from .lifetime import Block, free_dropped_blocks, hand_over
from .stream_block import StreamBlock, Worker


class HierBlock(Block, gr.hier_block2, Worker):
    """A hierarchical block that is kept by its flowgraph, and whose outputs may be left unconnected."""

    def __init__(self, name: str, inputs: Sequence[np.dtype], outputs: Sequence[np.dtype]) -> None:
        super().__init__(name, _signature(inputs), _signature(outputs))
        free_dropped_blocks()
        self._inputs = inputs
        self._outputs = outputs
        # GNU Radio never frees a hierarchical block that has message ports, so empty it when it is dropped.
        weakref.finalize(self, self._impl.disconnect_all).atexit = False

    def to_basic_block(self) -> Any:
        hand_over(self)
        return self._impl.to_basic_block()

    def _fill(self, *ports: str, streams: int | None = None) -> StreamBlock:
        """Make one stream block the whole of this block, with these message outputs and this block as its worker.

        Args:
            streams: how many of the inputs it takes, if not all.
        """
        block = StreamBlock(self.name(), self._inputs[:streams], self._outputs, self)
        block.offer(self, *ports)
        block.wire(self, [(self, port) for port in range(len(self._inputs[:streams]))])
        for port in range(len(self._outputs)):
            self._lead_out((block, port), port)
        return block

    def _lead_out(self, source: Any, port: int) -> None:
        self.connect(source, (self, port))
        self.connect(source, blocks.null_sink(self._outputs[port].itemsize))


class Adjustable(HierBlock):
    """A block whose ``_settings`` can be changed while it runs."""

    _settings: dict[str, Any]
    _lock: threading.Lock
    _stream: StreamBlock

    def adjust(self, settings: Mapping[str, Any]) -> None:
        """Change several settings at once, for a window's controls. A refusal is only logged, and changes nothing."""
        try:
            self._change(**settings)
        except BadInput as error:
            self._stream._log("error", str(error))

    def _change(self, **changes: Any) -> None:
        for name in changes:
            one_of("setting", name, [each for each in self._settings if each != "antennas"])  # ports cannot change
        with self._lock:
            if changed := {name for name, new in changes.items() if _may_differ(new, self._settings[name])}:
                self._apply(self._settings | changes, changed)
                self._settings |= changes

    def _apply(self, settings: dict[str, Any], changed: set[str]) -> None:
        """Work by these from the next items on, or raise."""
        raise NotImplementedError


class Source(HierBlock):
    """A block that plays a stream. After a stop it goes on where it was, and once it has ended it starts over."""

    def __init__(self, name: str, outputs: Sequence[np.dtype]) -> None:
        super().__init__(name, [], outputs)
        self._playing: Iterator[Sequence[np.ndarray]] | None = None
        self._stream = self._fill()

    def _play(self) -> Iterator[Sequence[np.ndarray]]:
        """Yield the stream from its beginning, with some items for each output at a time."""
        raise NotImplementedError

    def _push(self, *inputs: np.ndarray) -> Sequence[np.ndarray]:
        self._playing = self._playing or self._play()
        return next(self._playing)

    def _flush(self) -> None:
        self._playing = None


def _may_differ(new: Any, old: Any) -> bool:
    """What FILE.py:NAME names may have been edited since."""
    return not np.array_equal(new, old) or (isinstance(new, str) and ":" in new)


def _signature(items: Sequence[np.dtype]) -> Any:
    sizes = [item.itemsize for item in items]
    return gr.io_signature.makev(len(sizes), len(sizes), sizes or [0])
