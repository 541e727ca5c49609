"""The hierarchical block that each public stream block is."""

import weakref
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from .lifetime import free_dropped_blocks, hand_over
from .stream_block import StreamBlock, Worker


class HierBlock(gr.hier_block2, Worker):
    """A hierarchical block that is kept by its flowgraph, and whose outputs may be left unconnected."""

    def __init__(self, name: str, inputs: Sequence[np.dtype], outputs: Sequence[np.dtype]) -> None:
        free_dropped_blocks()
        super().__init__(name, _signature(inputs), _signature(outputs))
        self._inputs = inputs
        self._outputs = outputs
        # GNU Radio never frees a hierarchical block that has message ports, so empty it when it is dropped.
        weakref.finalize(self, self._impl.disconnect_all).atexit = False

    def to_basic_block(self) -> Any:
        hand_over(self)
        return self._impl.to_basic_block()

    def _fill(self) -> StreamBlock:
        """Make one stream block the whole of this block, with this block's own methods as its worker."""
        block = StreamBlock(self.name(), self._inputs, self._outputs, self)
        block.wire(self, [(self, port) for port in range(len(self._inputs))])
        for port in range(len(self._outputs)):
            self._lead_out((block, port), port)
        return block

    def _lead_out(self, source: Any, port: int) -> None:
        self.connect(source, (self, port))
        self.connect(source, blocks.null_sink(self._outputs[port].itemsize))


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


def _signature(items: Sequence[np.dtype]) -> Any:
    sizes = [item.itemsize for item in items]
    return gr.io_signature.makev(len(sizes), len(sizes), sizes or [0])
