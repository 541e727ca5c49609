"""The hierarchical block around a stream block."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from .stream_block import Outputs, StreamBlock, keep_alive, signature


class HierBlock(gr.hier_block2):
    """A hierarchical block whose outputs may be left unconnected."""

    def __init__(self, name: str, inputs: Sequence[np.dtype], outputs: Sequence[np.dtype]) -> None:
        super().__init__(name, signature(inputs), signature(outputs))
        self._inputs, self._outputs = inputs, outputs
        keep_alive(self)

    def _fill(self, push: Callable[..., Outputs | None], flush: Callable[[], Outputs | None] = list) -> StreamBlock:
        """Make one block the whole of this block."""
        block = StreamBlock(self.name(), self._inputs, self._outputs, push, flush)
        block.wire(self, [(self, port) for port in range(len(self._inputs))])
        for port in range(len(self._outputs)):
            self._lead_out((block, port), port)
        return block

    def _lead_out(self, source: Any, port: int) -> None:
        self.connect(source, (self, port))
        self.connect(source, blocks.null_sink(self._outputs[port].itemsize))
