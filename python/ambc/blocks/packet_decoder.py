"""The ``packet_decoder`` block."""

import numpy as np

from ..link.air import GROUP
from ..link.reassembler import NOTES, FoldingReassembler, Packet
from .hier_block import HierBlock
from .messages import packet_pdu, record_of
from .stream_block import NUMBER, tags_of
from .tags import BITS


class packet_decoder(HierBlock):
    """LLRs in, positive for bit 0; a PDU out on ``packets`` for each packet, wherever in the stream it begins.

    It needs no tags. With those of an ``em_detector``, a packet also has its time, level, phase, SNR and offset.
    """

    def __init__(self) -> None:
        super().__init__("packet_decoder", [NUMBER], [])
        self._stream = self._fill("packets")

    def _begin(self) -> None:
        self._link = FoldingReassembler()
        self._slot: dict[str, float] = {}  # what the latest tag said

    def _push(self, *inputs: np.ndarray) -> None:
        llr = np.nan_to_num(inputs[0], posinf=1e15, neginf=-1e15)
        told = {tag.index: record_of(tag.value) for tag in tags_of(self._stream, len(llr)) if tag.key == BITS}
        # Bits can be missing only between slots. Where no tag marks those, they may be missing after any few.
        firsts = {0, *told} if told or self._slot else {0, *range(-self._stream.taken[0] % GROUP, len(llr), GROUP)}
        bounds = np.array(sorted(firsts | {len(llr)}))
        notes = np.zeros((len(bounds) - 1, len(NOTES)))
        for row, first in enumerate(bounds[:-1]):
            self._slot = told.get(first, self._slot)
            notes[row] = [self._slot.get(name, 0) for name in NOTES]
        if len(llr):
            self._publish(self._link.push(llr, bounds, np.logical_or.reduceat(llr, bounds[:-1]), notes))

    def _flush(self) -> None:
        self._publish(self._link.pause())

    def _publish(self, packets: list[Packet]) -> None:
        for packet in packets:
            self._stream.publish("packets", packet_pdu(packet, self._slot.get("sample_rate")))
