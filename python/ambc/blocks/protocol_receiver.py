"""The ``protocol_receiver`` block."""

import os
from typing import Any

from ..carriers import Signal, as_carrier
from ..protocols.files import load_protocol
from ..reception.base import Results
from ..reception.protocol_reception import ProtocolReception, signal_of, with_options
from .receiving import Receiving


class protocol_receiver(Receiving):
    """Samples in; a PDU on ``frames`` for each frame of someone else's BD. One that fails its CRC is only counted.

    The stream output has the soft chips, and ``view`` serves a ``live_view``.

    Args:
        protocol: the name of one that ships, or a YAML file.
        sample_rate: the stream's, in Hz. None means that of a ``recording_source``, or else the carrier's own.
        carrier: the settings of the protocol's carrier, if that is one that we demodulate.
        offset: the carrier's centre above the stream's, in Hz; by default it is searched for.
        switch_ppm: the largest error of the BD's clock to search for, if it is more than the protocol says.
        antennas: of one radio, with an input for each.

    Attributes:
        bad_frames: those that failed their CRC.
    """

    def __init__(
        self,
        protocol: str | os.PathLike[str],
        sample_rate: float | None,
        *,
        carrier: Signal | str | None = None,
        offset: float | None = None,
        switch_ppm: float | None = None,
        antennas: int = 1,
    ) -> None:
        self._carrier = None if carrier is None else as_carrier(carrier)
        self._offset = offset
        self._options = {"switch_ppm": switch_ppm}
        self.bad_frames = 0
        settings = {"protocol": load_protocol(protocol), "sample_rate": sample_rate, "antennas": antennas}
        super().__init__("protocol_receiver", settings, "frames")

    def set_protocol(self, protocol: str | os.PathLike[str]) -> None:
        """Read another protocol from the next samples on."""
        self._change(protocol=load_protocol(protocol))

    def _make_reception(self, **settings: Any) -> ProtocolReception:
        protocol = with_options(settings["protocol"], self._options)
        carrier = self._carrier or signal_of(protocol)
        rate = carrier.rate if settings["sample_rate"] is None else settings["sample_rate"]
        return ProtocolReception(protocol, rate, carrier, settings["antennas"], self._offset)

    def _deliver(self, heard: Results) -> None:
        self.bad_frames += sum(frame.crc is False for frame in heard.frames)
        super()._deliver(heard)
