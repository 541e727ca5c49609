"""What an inspection found, and its record."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.bits import digits_of
from ...core.maths import decibels
from ...core.timeline import Timeline
from ...link.reassembler import Packet
from ..records import VERSION, Record, packet_record
from . import foreign, native_format, rates
from .band import Band
from .copies import STRONGEST
from .identify import Found
from .keying import Keying
from .signals import Emission, emptiest_shift

_SHOWN_PACKETS = 5
_SHOWN_BITS = 128
_COPY_MARGIN = 3.0  # over the reflection's power. What is stronger is a signal of its own, though a copy falls on it.


@dataclass(frozen=True)
class Inspection:
    """What was found in some samples. Times count from the first of them.

    Attributes:
        found: the carrier, if it is one that we read.
        keying: the switch's waveform, if there is one. With a shift, it is the chips alone.
        reading: what our receiver made of the BD, if it has our format.
        guess: the protocol of someone else's BD.
        clock_ppm: the error of a shifted switch's clock, from the round rates nearest to its own.
        keyed: those of the band's signals on which a BD was seen, if it holds several.
        others: what our receiver made of further BDs, at other shifts.
        broken: the samples that were not numbers, and were taken as 0.
    """

    rate: float
    samples: int
    broken: int
    band: Band
    clipping: bool
    found: Found | None
    keying: Keying | None = None
    keying_hz: tuple[float, ...] = ()
    shift_hz: float | None = None
    reading: native_format.Reading | None = None
    doppler_hz: float | None = None
    guess: foreign.Guess | None = None
    clock_ppm: float | None = None
    keyed: tuple[Emission, ...] = ()
    others: tuple[native_format.Reading, ...] = ()

    @property
    def is_sideband_alone(self) -> bool:
        """Whether it is keyed with no carrier beside it, as a transmitter is too."""
        if self.guess:
            return self.guess.protocol.carrier == "sideband"
        return bool(self.keying and self.keying.reflection > STRONGEST and not (self.found or self.shift_hz))

    @property
    def signals(self) -> list[Emission]:
        """Those of the band, from the lowest up, without a radio's DC spike and a switch's copies."""
        shifts = [self.shift_hz, *(each.options["shift"] for each in self.others)] if self.shift_hz else []
        every = self.band.emissions if self.band.occupied else ()
        own = [each for each in every if not each.is_dc or self.band.tone_hz == 0]
        faint = _COPY_MARGIN * 10 ** ((self.reflection_db or 0) / 10) * self.band.level
        copies = [a for a in own for b in own for shift in shifts if a.power < faint and a.is_copy_of(b, shift)]
        return sorted({*own} - {*copies}, key=lambda each: each.centre_hz)

    @property
    def occupied(self) -> tuple[float, float] | None:
        """The edges of all that is in the band, in Hz."""
        wide = [each for each in self.signals if each.kind != "tone" and self.band.apart]
        return (min(each.low_hz for each in wide), max(each.high_hz for each in wide)) if wide else self.band.occupied

    @property
    def empty_shift_hz(self) -> float | None:
        """In a band of several signals, a shift that puts the strongest one's copies where least hides them."""
        band = self.band
        if self.shift_hz or not band.apart or len(self.signals) < 2 or band.apart.width_hz > self.rate / 6:
            return None
        usual = max(self.rate / 8, 1.5 * band.apart.width_hz) if self.rate < 5e6 else 2 * band.apart.width_hz
        return emptiest_shift(band.frequencies, band.spectra.mean(axis=0), band.apart, usual)

    @property
    def has_bd(self) -> bool:
        return bool(self.keying or self.reading or self.guess) and not self.is_sideband_alone

    @property
    def carrier(self) -> str:
        if self.found:
            return self.found.tuner.carrier.name
        return "unknown" if self.band.occupied or self.has_bd or self.guess else "none"

    @property
    def reflection_db(self) -> float | None:
        """That of the packets or frames, as ``rx`` measures them. A mean over all the time counts the pauses too."""
        frames = self.guess.frames if self.guess and not self.is_sideband_alone else []
        levels = [each.reflection.level for each in frames if each.reflection]
        if self.reading and self.reading.options["scheme"] == "switch":
            levels = [10 ** (each.reflection_db / 10) for each in self.reading.packets]
        if known := [each for each in levels if each > 0]:
            return round(float(decibels(np.array(np.median(known)))), 1)
        measured = self.reading if self.reading and (self.shift_hz or not self.keying) else self.keying
        is_measured = measured and not np.isnan(measured.reflection)
        return round(float(decibels(np.array(measured.reflection))), 1) if measured and is_measured else None

    def record(self) -> Record:
        """Return the object that ``ambc inspect --json`` prints, less what only the command knows."""
        band = self.band
        found = self.found
        packets = self.packets
        carrier = found or band
        options = self.reading.options if self.reading else {}
        return {
            "type": "inspection",
            "carrier": self.carrier,
            "offset_hz": round(found.offset_hz if found else band.centre_hz),
            "backscatter": self.has_bd,
            "keying_hz": [rates.rounded(each, 5e-4) for each in self.keying_hz],
            "packets": len(packets),
            "level_db": round(float(decibels(np.array(band.level))), 1),
            "dc_db": round(float(decibels(np.array(band.dc / (band.level + 1e-30)))), 1),
            "clipping": self.clipping,
            "occupied_hz": [round(each) for each in self.occupied or ()],
            "mode": found.tuner.stream.identity if found else {},
            "snr_db": round(carrier.snr_db, 1) if found or band.occupied else None,
            "time_share": round(carrier.time_share, 3) if found or band.occupied else 0.0,
            "slots": len(found.facts) if found else 0,
            "doppler_hz": self.doppler_hz,
            "reflection_db": self.reflection_db,
            "scheme": options.get("scheme"),
            "spread": options.get("spread", 1) if options else None,
            "chip_rate": options.get("chip_rate"),
            "shift_hz": self.shift_hz,
            "clock_ppm": self.clock_ppm,
            "protocol": _protocol_record(self.guess) if self.guess else None,
            "signals": [self._signal_record(each) for each in self.signals],
            "other_shifts_hz": [each.options["shift"] for each in self.others],
            "empty_shift_hz": self.empty_shift_hz,
            "version": VERSION,
        }

    @property
    def packets(self) -> list[Packet]:
        readings = (self.reading, *self.others) if self.reading else ()
        return sorted((packet for each in readings for packet in each.packets), key=lambda packet: packet.start)

    def _signal_record(self, emission: Emission) -> Record:
        is_carrier = emission == self.band.emissions[0] and (not self.band.apart or len(self.signals) == 1)
        return {
            "kind": emission.kind,
            "offset_hz": round(emission.centre_hz),
            "bandwidth_hz": round(emission.width_hz),
            "level_db": round(float(decibels(np.array(emission.power))), 1),
            "snr_db": round(emission.snr_db, 1),
            "time_share": round(emission.time_share, 3),
            "backscatter": self.has_bd and (emission in self.keyed or is_carrier),
        }

    def first_packets(self, timeline: Timeline, first: int) -> list[Record]:
        """Return their records, if the samples began at sample ``first`` of an input."""
        packets = self.packets[:_SHOWN_PACKETS]
        return [packet_record(replace(each, start=each.start + first), timeline) for each in packets]


def _protocol_record(guess: foreign.Guess) -> Record:
    protocol = guess.protocol
    first = guess.frames[0]
    return {
        "name": protocol.name,
        "carrier": protocol.carrier,
        "keying": protocol.keying,
        "shift_hz": list(protocol.shift_hz),
        "bit_rate": protocol.bit_rate,
        "line_code": first.protocol.code,
        "bits": digits_of(first.bits[:_SHOWN_BITS]),
    }
