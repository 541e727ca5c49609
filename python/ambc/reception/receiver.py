"""The one receive path: samples in, slots and packets out. Simulations, recordings and radios all use it."""

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ..carriers import Carrier, Signal
from ..carriers.any_signal import AnySignal
from ..carriers.intake import Intake
from ..carriers.tuner import Tuner
from ..chips.cells import Keying
from ..chips.views import open_intake, view_kind
from ..core.errors import BadInput, one_of, within
from ..core.schemes import SCHEMES, Scheme
from ..core.slot import PILOT_BITS, Slots
from ..detectors import pair_up
from ..detectors.base import Settings
from ..link.reassembler import Packet
from ..protocols.own import switch_keying
from ..protocols.own_stream import SwitchReader
from ..protocols.rates import MOST_SWITCH_PPM, Hertz, SwitchRates, listed, rates_of_switches
from ..tracking.constants import LIVE_PATIENCE_S
from ..tracking.pipeline import STAGES, Pipeline
from ..tracking.readout import Readout
from .base import ReceivePath, Results
from .bit_errors import BitErrors
from .pacing import Pacer
from .packets import Packets


def usual_scheme(
    carrier: Signal, scheme: str | Scheme | None, detector: str | None, shift: Hertz = None
) -> str | Scheme:
    """Return the scheme that was named, or else the one that goes with the detector, the carrier and the shift."""
    if scheme:
        return scheme
    if detector or (isinstance(carrier, Carrier) and not any(listed(shift))):
        return pair_up(None, detector)[0].name
    return next(name for name, each in SCHEMES.items() if not each.slotted)


@dataclass(frozen=True)
class ReceiverOptions:
    """What a receiver is told of the BD and the stream, besides the scheme. The ``receiver`` block describes them.

    Attributes:
        full_scale: the greatest I or Q that the stream can hold, if that is known.
        hindsight: whether slots may wait for later ones, as they may when the stream is a file.
        switch_ppm: the largest error of a shifted switch's clock to search for.
        prbs: the test sequence that the BD sends in place of packets.
        live: whether the stream will not wait, so that optional work must give way when the receiver falls behind.
        stages: "none" runs a detector of slots alone.
    """

    spread: int = 1
    states: int = 2
    devices: int = 1
    antennas: int = 1
    chip_rate: Hertz = None
    shift: Hertz = None
    offset: float | None = None
    full_scale: float | None = None
    hindsight: bool = False
    live: bool = False
    prbs: int | None = None
    switch_ppm: float | None = None
    stages: str = "all"

    def __post_init__(self) -> None:
        one_of("stages", self.stages, STAGES)

    @classmethod
    def among(cls, names: Mapping[str, Any]) -> dict[str, Any]:
        """Pick these options out of a function's arguments, or a command's."""
        return {each.name: names[each.name] for each in fields(cls) if each.name in names}


class Reception(ReceivePath):
    """The receiver of our own format.

    Args:
        options: those of ``ReceiverOptions``.
    """

    def __init__(
        self,
        carrier: Signal,
        rate: float | None = None,
        scheme: str | Scheme | None = None,
        detector: str | None = None,
        **options: Any,
    ) -> None:
        self._options = ReceiverOptions(**options)
        intake = self._open(carrier, carrier.rate if rate is None else rate, scheme, detector)
        super().__init__(intake, bit_errors=None if self._options.prbs is None else BitErrors(self._options.prbs))
        self._latest: Slots | None = None
        self._most_rows = 0  # in any slot so far
        self.choose(scheme, detector)
        self._packets = Packets(self._options.devices, self._options.hindsight)
        self._pacer = Pacer(self.intake.stream.undistorting, self.intake.rate) if self._options.live else None

    def _open(self, carrier: Signal, rate: float, scheme: str | Scheme | None, detector: str | None) -> Intake:
        """Return the intake: a carrier's front end, or whatever else a switch's view needs."""
        options = self._options
        chosen = pair_up(usual_scheme(carrier, scheme, detector, options.shift), detector)[0]
        signal = AnySignal(sample_rate=rate) if any(listed(options.shift)) else carrier.sampled_at(rate)
        switches = rates_of_switches(signal, rate, chosen, options.chip_rate, options.shift)
        if options.prbs and len(switches) > 1:
            raise BadInput("--prbs counts the bit errors of one BD; give one --shift")
        told: dict[str, Any] = {"offset_hz": options.offset, "full_scale": options.full_scale}
        if chosen.slotted:
            return Tuner(signal, rate, options.antennas, **told)
        keyings = self._keyings(switches, rate)
        return open_intake(
            view_kind(keyings[0], signal, rate, options.antennas), keyings, signal, rate, options.antennas, **told
        )

    def _keyings(self, switches: list[SwitchRates], rate: float) -> list[Keying]:
        ppm = self._options.switch_ppm or 0
        within("--switch-ppm", ppm, 0, MOST_SWITCH_PPM)
        return [switch_keying(*each, 1e-6 * ppm, rate) for each in switches]

    @property
    def reader(self) -> Pipeline | SwitchReader:
        return self._chosen[0]

    def choose(self, scheme: str | Scheme | None, detector: str | None) -> None:
        """Set or change the scheme and the detector. If they cannot read this carrier, nothing changes."""
        chosen, kind = pair_up(usual_scheme(self.intake.carrier, scheme, detector), detector, self._options.states)
        reader = self._make_reader(chosen, detector or kind.name)
        if self._latest is not None and not chosen.needs_prefixes:
            # A detector that fails should do so now, in the caller's thread.
            self._make_reader(chosen, detector or kind.name).push(
                replace(self._latest, facts=self._latest.facts.copy())
            )
        self._chosen = (reader, chosen.needs_prefixes)
        self.intake.stream.prefixes = chosen.needs_prefixes
        self.intake.stream.preambles = not chosen.slotted
        self.stages = self._options.stages if chosen.slotted else None

    def _make_reader(self, scheme: Scheme, detector: str) -> Pipeline | SwitchReader:
        options = self._options
        carrier = self.intake.carrier
        kind = pair_up(scheme, detector)[1]
        settings = Settings(scheme, spread=options.spread, devices=options.devices)
        switches = rates_of_switches(carrier, self.intake.rate, scheme, options.chip_rate, options.shift)
        if not scheme.slotted:
            if settings.devices > 1 or settings.spread > 1:
                raise BadInput("a switch is read alone and has no spread; slow it with --chip-rate instead")
            if options.stages != "all":
                raise BadInput("--stages is for a detector of slots, and a switch has none; leave it out")
            keyings = self._keyings(switches, self.intake.rate)
            view = view_kind(keyings[0], carrier, self.intake.rate, options.antennas, by_energy=kind.name == "energy")
            return SwitchReader([view(each, self.intake) for each in keyings], options.hindsight)
        if options.switch_ppm:
            raise BadInput(f"--switch-ppm is for a switch, not for the {scheme.name} scheme; leave it out")
        if kind.needs_truth:
            raise BadInput(f"{kind.name} must be given the simulator's truth; use it in `ambc ber` or ambc.detect")
        if scheme.needs_prefixes and carrier.continuous:
            raise BadInput(f"the {scheme.name} scheme needs a carrier in bursts, and {carrier.name} never stops")
        if kind.check_size and isinstance(carrier, Carrier):
            kind.check_size(settings, carrier.slot_symbols)
        patience_s = math.inf if options.hindsight else LIVE_PATIENCE_S
        return Pipeline(kind, settings, self.intake.rate, patience_s, options.stages)

    def read(self, batches: list[Any], settled: int) -> Results:
        """Detect the BD in slots or spectra, and reassemble its packets."""
        heard = Results(batches=[each for each in batches if isinstance(each, Slots)])
        rate = self.intake.rate
        reader, prefixes = self._chosen
        if prefixes:  # those that were found just before the scheme changed have none
            batches = [slots for slots in batches if slots.prefix_error is not None]
        self._latest = heard.batches[-1] if heard.batches else self._latest
        self._most_rows = max([self._most_rows, *(np.diff(each.bounds).max(initial=0) for each in heard.batches)])
        if settled == sys.maxsize and len(PILOT_BITS) < self._most_rows < (len(PILOT_BITS) + 1) * self._options.spread:
            cramped = f"no slot had over {self._most_rows} symbols, which leave no room for a bit at this spread"
            self.intake.stream.notices[f"warning: {cramped}"] = None
        with self._timing("detector"):
            heard.readouts = [each for slots in batches for each in reader.push(slots)] + reader.read_before(settled)
        with self._timing("packets"):
            heard.packets = self._decode(heard.readouts)
            if not reader.is_holding:
                heard.packets += self._packets.wait_until(settled, rate)
            if isinstance(reader, SwitchReader):
                heard.packets = [*map(reader.measured, heard.packets)]
                heard.chips = reader.take_chips()
        busy_seconds = (self.seconds["front end"], self._reading_seconds)
        if self._pacer and (notice := self._pacer.adjust(settled, busy_seconds)):
            self.intake.stream.notices[notice] = None
        return heard

    def pause(self) -> Results:
        """The samples have stopped for now: decode a packet that was waiting for more."""
        reader = self.reader
        if isinstance(reader, SwitchReader):
            return Results(packets=[*map(reader.measured, self._packets.pause())])
        readouts = reader.pause()
        return Results(readouts, self._decode(readouts) + self._packets.pause())

    def _decode(self, readouts: list[Readout]) -> list[Packet]:
        if not self.bit_errors:
            return [each for readout in readouts for each in self._packets.push(readout, self.intake.rate)]
        for readout in readouts:
            self.bit_errors.push(readout)
        return []
