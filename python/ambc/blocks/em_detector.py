"""The ``em_detector`` block."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..core.constellations import Constellation
from ..core.errors import BadInput, within
from ..core.slot import plain_layout
from ..detectors import REFERENCES, make_detector, pair_up
from ..detectors.base import Given, Settings
from ..detectors.readout import decide_carrier, read_out
from ..reception.receiver import Heard, Packets
from ..reception.records import Record
from ..reception.warm import warm_detector
from .hier_block import HierBlock
from .messages import announce, pdu
from .stream_block import vector_of
from .tags import SlotGatherer


class em_detector(HierBlock):
    """FFT'd symbol vectors in; the bits after the pilot bits (bytes) and their LLRs (floats) out.

    The ``slots`` port gives each slot's estimates and ``packets`` the messages, as ``receiver`` does.
    ``carrier`` gives each slot's decisions on the carrier's own symbols.
    Slots are marked by ``ambc_slot`` tags, or for a stream from stock blocks by ``channel`` and ``symbols``.

    Args:
        channel: the direct channel in FFT order. If given, tags are ignored.
        symbols: with ``channel``, the symbols in each slot, the first slot starting with the stream.
        constellation: with ``channel``, the carrier's.
        iterations: the most EM iterations; None leaves it to the detector.
        tolerance: the paper's EM also stops once V moves by less than this, squared and summed.
        devices: BDs that share each slot. The stream outputs carry the first.
    """

    def __init__(
        self,
        vlen: int = 32,
        scheme: str | None = None,
        detector: str | None = None,
        *,
        channel: ArrayLike | None = None,
        symbols: int = 100,
        constellation: str = "qpsk",
        iterations: int | None = None,
        tolerance: float = 0.0,
        spread: int = 1,
        devices: int = 1,
    ) -> None:
        within("vlen", vlen, 1, 32768, whole=True)
        self._settings = Settings(
            spread=spread, devices=devices, iterations=iterations, tolerance=tolerance, remember=True
        )
        self.set_detector(scheme, detector)
        untagged = None if channel is None else _describe(vlen, channel, symbols, constellation, self._chosen[0].scheme)
        self._gatherer, self._packets = SlotGatherer(vlen, untagged), Packets(devices)
        super().__init__("em_detector", [vector_of(vlen)], [np.dtype(np.uint8), np.dtype(np.float32)])
        self._stream = self._fill(self._detect, lambda: announce(self._stream, Heard([], self._packets.pause()), 1))
        self._stream.offer(self, "slots", "packets", "carrier")

    def set_detector(self, scheme: str | None, detector: str | None) -> None:
        """Change the scheme and the detector. None takes the one that goes with the other."""
        scheme, detector = pair_up(scheme, detector)
        if scheme == "switch":
            raise BadInput("the switch scheme has no slots; use the receiver block")
        settings = replace(self._settings, scheme=scheme)
        warm_detector(detector)
        self._chosen = settings, make_detector(detector, settings), detector in REFERENCES

    def _detect(self, vectors: np.ndarray) -> list[np.ndarray]:
        settings, detect, is_reference = self._chosen
        llrs = [np.zeros(0, np.float32)]
        for slots, truth, rate in self._gatherer.push(vectors, self._stream.get_tags_in_window(0, 0, len(vectors))):
            found = detect(slots, truth if is_reference else Given())
            readout = read_out(slots, found, settings)
            if self._stream.is_heard("carrier"):
                self._stream.publish(
                    "carrier", pdu({"start": int(slots.facts["start"][0])}, decide_carrier(slots, found))
                )
            announce(self._stream, Heard([readout], self._packets.push(readout, rate)), rate)
            llrs.append(readout.llr[0])
        llr = np.concatenate(llrs)
        return [(llr < 0).view(np.uint8), llr]


def _describe(vlen: int, channel: ArrayLike, symbols: int, constellation: str, scheme: str) -> Record:
    direct = np.asarray(channel, np.complex64)
    if direct.shape != (vlen,) or not np.isfinite(direct).all():
        raise BadInput(f"channel must be {vlen} finite values, one for each subcarrier")
    within("symbols", symbols, 5, 2**24 // vlen, whole=True)
    known = {"channel": direct, "symbols": int(symbols), "point_bits": Constellation.named(constellation).bits}
    return {**known, "antennas": 1, "sample_rate": 1.0, "layout": plain_layout(vlen, scheme)}
