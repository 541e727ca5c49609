"""The receive path of a protocol."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..carriers import CARRIERS, Signal
from ..carriers.any_signal import AnySignal
from ..chips.reader import ChipReader
from ..chips.search import batches_of
from ..chips.views import open_intake, view_kind
from ..core.errors import BadInput, within
from ..core.slot import Slots
from ..protocols.description import MOST_CLOCK_PPM, PLAIN_CARRIERS, Protocol
from ..protocols.frames import Heard
from ..protocols.reader import ProtocolDecoder, keying_of
from .base import ReceivePath, Results

_OWN_FORMAT = {
    **dict.fromkeys(("scheme", "detector", "chip_rate", "shift", "prbs", "slots")),
    **{"states": 2, "spread": 1, "devices": 1, "device": 1, "repeats": 1, "pattern": 0},
    "stages": "all",
}


def signal_of(protocol: Protocol) -> Signal:
    """Return the kind of signal that a protocol is sent on, with its defaults."""
    return AnySignal("tone") if protocol.carrier in PLAIN_CARRIERS else CARRIERS[protocol.carrier]()


def with_options(protocol: Protocol, options: Mapping[str, Any]) -> Protocol:
    """Refuse the options that a protocol stands in place of. ``switch_ppm`` widens its ``clock_ppm``."""
    for name, usual in _OWN_FORMAT.items():
        if options.get(name, usual) != usual:
            raise BadInput(f"--{name.replace('_', '-')} is for our own format; a --protocol says all that itself")
    ppm = abs(options.get("switch_ppm") or 0)
    within("--switch-ppm", ppm, 0, MOST_CLOCK_PPM)
    return replace(protocol, clock_ppm=max(protocol.clock_ppm, ppm))


class ProtocolReception(ReceivePath):
    """Samples in, frames out.

    Args:
        carrier: the settings of the protocol's carrier, if it has any.
        offset: of a carrier or a sideband, above the stream's centre; by default it is searched for.
    """

    def __init__(
        self,
        protocol: Protocol,
        rate: float,
        carrier: Signal | None = None,
        antennas: int = 1,
        offset: float | None = None,
        full_scale: float | None = None,
    ) -> None:
        heard = protocol.as_heard_at(rate)
        carrier = (carrier or signal_of(protocol)).sampled_at(rate)
        keying = keying_of(heard, rate)
        view = view_kind(keying, carrier, rate, antennas, heard.carrier if heard.carrier in PLAIN_CARRIERS else None)
        intake = open_intake(view, [keying], carrier, rate, antennas, offset_hz=offset, full_scale=full_scale)
        super().__init__(intake, heard)
        if heard.carrier != protocol.carrier:
            self.intake.stream.notices["the band is too narrow for the tone and its shift; reading one sideband"] = None
        for cost in heard.as_read().costs_at(rate):
            self.intake.stream.notices[f"warning: {protocol.name} {cost}"] = None
        self.intake.stream.identity["protocol"] = protocol.name
        self.intake.stream.preambles = True
        self.view = view(keying, intake)
        self._reader = ChipReader(self.view, ProtocolDecoder(heard, self.view))

    def frames_of(self, samples: np.ndarray) -> list[Heard]:
        """Return the frames of a whole recording."""
        frames = [each for batch in batches_of(self.intake, samples) for each in self._reader.push(batch)]
        return frames + self._reader.read_before(math.inf)

    def read(self, batches: list[Any], settled: int) -> Results:
        with self._timing("detector"):
            frames = [each for batch in batches for each in self._reader.push(batch)]
            heard = _results(frames + self._reader.read_before(settled))
        return replace(heard, batches=[each for each in batches if isinstance(each, Slots)])

    def pause(self) -> Results:
        return _results(self._reader.pause())


def _results(frames: list[Heard]) -> Results:
    return Results(frames=frames, chips=[each.soft_chips for each in frames])
