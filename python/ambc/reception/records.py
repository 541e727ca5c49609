"""Slots and packets as plain records: the JSON of ``ambc rx``, of the publisher, and a PDU's metadata."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..chips.cells import Reflection
from ..core.bits import digits_of
from ..core.maths import decibels
from ..core.slot import TRANSMITTERS
from ..core.timeline import Timeline
from ..link.reassembler import Packet
from ..protocols.frames import Heard
from ..protocols.own_stream import SwitchPacket
from ..tracking.readout import Readout

NO_LEVEL_DB = -120
VERSION = 1

Record = dict[str, Any]


def bit_text(llr: np.ndarray) -> str:
    """Return the hard decisions as 0s and 1s."""
    return digits_of(llr < 0)


def transmitter_numbers(facts: np.ndarray) -> np.ndarray:
    """Return the number by which users know each slot's transmitter. The first that was heard is 1."""
    return np.maximum(facts["transmitter"] - TRANSMITTERS + 1, 1)


def shift_field(shift_hz: float) -> Record:
    """Return a record's ``shift_hz``, which only a shifted switch has."""
    return {"shift_hz": shift_hz} if shift_hz else {}


def known(value: float, digits: int) -> float | None:
    """Return a figure rounded, or None for one that is not known."""
    return None if math.isnan(value) else round(float(value), digits)


def measured(level_db: float) -> float | None:
    """Return a level, or None for the floor that stands in where a detector estimates no channel."""
    return round(level_db, 1) if level_db > NO_LEVEL_DB else None


def level_db(level: float) -> float | None:
    return None if math.isnan(level) else known(float(decibels(np.array(level))), 1)


def reflection_fields(reflection: Reflection) -> Record:
    """Return a packet's or a frame's measurement. With several antennas, each one's is there too."""
    fields: Record = {"reflection_db": level_db(reflection.level), "phase_rad": known(reflection.phase_rad, 2)}
    antennas = [
        {
            "reflection_db": level_db(level),
            "phase_rad": known(np.angle(np.exp(1j * (reflection.phase_rad + difference))), 2),
            "phase_difference_rad": known(difference, 2),
        }
        for level, difference in zip(reflection.levels, reflection.differences_rad, strict=True)
    ]
    return fields | ({"antennas": antennas} if len(antennas) > 1 else {})


def slot_records(readout: Readout, timeline: Timeline) -> Iterator[tuple[Record, np.ndarray, np.ndarray]]:
    """Yield each slot's record, LLRs and backscatter channel; where devices share slots, one for each pattern.

    The LLRs are there if they count, and the record's ``bits`` only if a BD is reported.
    """
    is_counted = readout.is_counted.tolist()
    levels = decibels(readout.reflection).tolist()
    snrs = decibels(readout.snr).tolist()
    phases = readout.phase_rad.tolist()
    offsets = np.nan_to_num(readout.facts["cfo"] * timeline.rate).tolist()
    transmitters = transmitter_numbers(readout.facts).tolist()
    for i, start in enumerate(readout.facts["start"].tolist()):
        for d, present in enumerate(readout.present[i].tolist()):
            llr = readout.llr[d, readout.bounds[i] : readout.bounds[i + is_counted[i][d]]]
            record = {
                "type": "slot",
                "start": start,
                "backscatter": present,
                "bits": bit_text(llr) if present else "",
                "reflection_db": round(levels[i][d], 1),
                "phase_rad": known(phases[i][d], 2),
                "snr_db": round(snrs[i], 1),
                "cfo_hz": round(offsets[i]),
                "pattern": d,
                "transmitter": transmitters[i],
                **shift_field(readout.shift_hz),
                **timeline.stamp(start),
                "version": VERSION,
            }
            yield record, llr, readout.response[i, d]


def packet_record(packet: Packet, timeline: Timeline) -> Record:
    return {
        "type": "packet",
        "device": packet.device,
        "payload": packet.payload.hex(),
        "sequence": packet.sequence,
        "duplicate": packet.duplicate,
        "copies": packet.copies,
        "start": packet.start,
        "reflection_db": round(packet.reflection_db, 1),
        "phase_rad": known(packet.phase_rad, 2),
        **(reflection_fields(packet.reflection) if isinstance(packet, SwitchPacket) else {}),
        "snr_db": round(packet.snr_db, 1),
        "cfo_hz": round(packet.cfo_hz),
        **shift_field(packet.shift_hz),
        **timeline.stamp(packet.start),
        "version": VERSION,
    }


def frame_record(frame: Heard, timeline: Timeline) -> Record:
    start = max(round(frame.start), 0)
    return {
        "type": "frame",
        "protocol": frame.protocol.name,
        "start": start,
        **timeline.stamp(start),
        "bits": digits_of(frame.bits),
        "payload": np.packbits(frame.bits).tobytes().hex(),
        "crc": frame.crc,
        "line_code": frame.protocol.code,
        "bit_rate": float(f"{timeline.rate / frame.chip / frame.protocol.chips_in_a_bit:.5g}"),
        "snr_db": round(frame.snr_db, 1),
        **reflection_fields(frame.reflection or Reflection.of_level(np.nan, 1)),
        "version": VERSION,
    }
