"""The ``em_detector`` block."""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.constellations import Constellation
from ..core.errors import BadInput, one_of, within
from ..core.schemes import Scheme
from ..core.slot import Slots, plain_layout
from ..core.timeline import Timeline
from ..detectors import make_detector, pair_up
from ..detectors.base import DetectorKind, Findings, Given, Settings
from ..detectors.decisions import decide_carrier
from ..link.reassembler import NOTES
from ..reception.base import Results
from ..reception.packets import Packets
from ..reception.records import Record, slot_records
from ..reception.warm import warm_detector
from ..tracking.pipeline import STAGES, Pipeline, Read
from .hier_block import Adjustable
from .messages import announce, pdu, to_pmt
from .stream_block import BIT, NUMBER, tags_of, vector_of
from .tags import BITS, SlotGatherer

DetectorChoice = str | Callable[..., Any] | None


class em_detector(Adjustable):
    """FFT'd symbol vectors in; the bits after the pilot bits (bytes) and their LLRs (floats) out, tagged by slot.

    The ``slots`` port gives each slot's estimates and ``packets`` the messages, as ``receiver`` does.
    ``carrier`` gives each slot's decisions on the carrier's own symbols.
    Slots are marked by ``ambc_slot`` tags, or for a stream from stock blocks by ``channel`` and ``symbols``.

    Args:
        detector: by default "structured-em", or the scheme's own. Your own is a function, or FILE.py:NAME.
        channel: the direct channel in FFT order. If given, tags are ignored.
        symbols: with ``channel``, the symbols in each slot, the first slot starting with the stream.
        constellation: with ``channel``, the carrier's.
        iterations: the most EM iterations; None leaves it to the detector.
        tolerance: the paper's EM also stops once V moves by less than this, squared and summed.
        devices: BDs that share each slot. The stream outputs carry the first.
        states: 4 or 8 if a CAMF or CUIF BD sends PSK, with 2 or 3 bits in each of its symbols.
        stages: "all" steadies each slot, tests it for a BD and hands the detector a prior. "none" runs the detector
            alone, and counts all its bits. A detector that needs the truth always runs alone.
    """

    def __init__(
        self,
        vlen: int = 32,
        scheme: str | Scheme | None = None,
        detector: DetectorChoice = None,
        *,
        channel: ArrayLike | None = None,
        symbols: int = 100,
        constellation: str = "qpsk",
        iterations: int | None = None,
        tolerance: float = 0.0,
        spread: int = 1,
        devices: int = 1,
        states: int = 2,
        stages: str = "all",
    ) -> None:
        within("vlen", vlen, 1, 32768, whole=True)
        one_of("stages", stages, STAGES)
        self._settings = {"scheme": scheme, "detector": detector}
        self._lock = threading.Lock()
        self._shape = Settings(spread=spread, devices=devices, iterations=iterations, tolerance=tolerance)
        self._states = states
        self._stages = stages
        self._latest: tuple[Slots, Given, float] | None = None
        self._chosen = self._choose(scheme, detector)
        self._vlen = vlen
        self._untagged = (
            None if channel is None else _describe(vlen, channel, symbols, constellation, self._chosen.settings.scheme)
        )
        super().__init__("em_detector", [vector_of(vlen)], [BIT, NUMBER])
        self._stream = self._fill("slots", "packets", "carrier")
        warm_detector(self._chosen.kind.name)

    def set_detector(self, scheme: str | Scheme | None, detector: DetectorChoice) -> None:
        """Change the scheme and the detector. None takes the one that goes with the other."""
        self._change(scheme=scheme, detector=detector)

    def _apply(self, settings: dict[str, Any], changed: set[str]) -> None:
        chosen = self._choose(**settings)
        warm_detector(chosen.kind.name)
        if self._latest:  # a detector that cannot read this stream should fail now, in the caller's thread
            self._choose(**settings).read(*self._latest)
        self._chosen = chosen

    def _choose(self, scheme: str | Scheme | None, detector: DetectorChoice) -> "_Choice":
        chosen, kind = pair_up(scheme, detector, self._states)
        return _Choice(kind, replace(self._shape, scheme=chosen), self._stages)

    def _begin(self) -> None:
        self._chosen = self._choose(**self._settings)  # with nothing remembered
        self._gatherer = SlotGatherer(self._vlen, self._untagged)
        self._packets = Packets(self._shape.devices)
        self._rate = 1.0

    def _resume(self) -> None:
        self._gatherer = SlotGatherer(self._vlen, self._untagged)

    def _push(self, *inputs: np.ndarray) -> list[np.ndarray]:
        llrs = [np.zeros(0, np.float32)]
        for slot, truth, rate in self._gatherer.push(inputs[0], tags_of(self._stream, len(inputs[0]))):
            chosen = self._chosen
            self._rate = rate
            self._latest = (slot, truth, rate)
            read = chosen.read(slot, truth, rate)
            if self._stream.is_heard("carrier"):
                start = int(slot.facts["start"][0])
                self._stream.publish("carrier", pdu({"start": start}, _carrier_symbols(slot, read, chosen.settings)))
            heard = Results([read.readout], self._packets.push(read.readout, rate))
            announce(self._stream, heard, rate, self._gatherer.unlocked_at)
            record, _, _ = next(slot_records(read.readout, Timeline(rate)))
            notes = to_pmt({name: record[name] for name in NOTES} | {"sample_rate": rate})
            for port in (0, 1) if read.readout.llr.size else ():
                self._stream.tag_next(sum(map(len, llrs)), BITS, notes, port)
            llrs.append(read.readout.llr[0])
        llr = np.concatenate(llrs)
        return [(llr < 0).view(np.uint8), llr]

    def _flush(self) -> None:
        announce(self._stream, Results([], self._packets.pause()), self._rate)


class _Choice:
    """A detector with its stages. One that needs the truth runs alone, since that is of the slot as it came."""

    def __init__(self, kind: DetectorKind, settings: Settings, stages: str) -> None:
        make_detector(kind, settings)  # refuses now what the pipeline would refuse only at the first slot
        self.kind = kind
        self.settings = settings
        self._stages = "none" if kind.needs_truth else stages
        self._pipeline: Pipeline | None = None  # it needs the rate, which comes with the first slot

    def read(self, slot: Slots, truth: Given, rate: float) -> Read:
        if self.kind.needs_truth and truth.response is None:
            raise BadInput(
                f"{self.kind.name} needs the truth, which only a Paper Source gives; choose another detector"
            )
        if self.settings.scheme.needs_prefixes and slot.prefix_error is None:
            raise BadInput('these slots lack their prefixes; turn on the front end\'s `prefixes` ("Keep prefixes")')
        self._pipeline = self._pipeline or Pipeline(self.kind, self.settings, rate, stages=self._stages)
        if self.kind.needs_truth:
            return self._pipeline.read_alone(slot, truth)
        (read,) = self._pipeline.read(slot)  # without hindsight, no slot waits
        return read


def _carrier_symbols(slot: Slots, read: Read, settings: Settings) -> np.ndarray:
    """Decide the carrier's own symbols. A slot that was not shown to the detector has no reflection to allow for."""
    if len(read.slots.symbols):
        return decide_carrier(read.slots, read.found, settings.scheme)
    return decide_carrier(slot, Findings.blank(slot, settings), settings.scheme)


def _describe(vlen: int, channel: ArrayLike, symbols: int, constellation: str, scheme: Scheme) -> Record:
    direct = np.asarray(channel, np.complex64)
    if direct.shape != (vlen,) or not np.isfinite(direct).all():
        raise BadInput(f"channel must be {vlen} finite values, one for each subcarrier")
    within("symbols", symbols, 5, 2**24 // vlen, whole=True)
    known = {"channel": direct, "symbols": int(symbols), "point_bits": Constellation.named(constellation).bits}
    return {**known, "antennas": 1, "sample_rate": 1.0, "layout": plain_layout(vlen, scheme.matched)}
