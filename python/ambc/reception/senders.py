"""The figures of each BD, and of each transmitter under them."""

import operator
from typing import Any

import numpy as np

from ..core.maths import decibels
from ..link.reassembler import Packet
from ..tracking.readout import Readout
from .loss import Loss
from .records import Record, known, measured, shift_field, transmitter_numbers

_LISTED = 16  # transmitters: those with the most slots
_KEPT = 256


def sender_of(packet: Packet) -> tuple[int, float]:
    """BDs are told apart by their number and their shift."""
    return packet.device, packet.shift_hz


class Devices:
    """Counts each BD's packets, and averages their levels."""

    def __init__(self) -> None:
        self._sums: dict[tuple[int, float], list[float]] = {}  # of packets, duplicates and levels in dB
        self._phases: dict[tuple[int, float], float] = {}  # the latest: a phase moves, so its mean says little

    def add(self, packet: Packet) -> None:
        sender = sender_of(packet)
        self._phases[sender] = packet.phase_rad
        terms = (1, packet.duplicate, packet.reflection_db)
        self._sums[sender] = [*map(operator.add, self._sums.get(sender, (0, 0, 0)), terms)]

    def listed(self, loss: Loss) -> list[Record]:
        """Return the summary's ``devices``."""
        return [
            {
                "device": device,
                "packets": int(packets),
                "duplicates": int(duplicates),
                "lost": loss.skipped_by((device, shift_hz)),
                "reflection_db": round(float(levels_db / packets), 1),
                "phase_rad": known(self._phases[device, shift_hz], 2),
                **shift_field(shift_hz),
            }
            for (device, shift_hz), (packets, duplicates, levels_db) in sorted(self._sums.copy().items())
        ]


class Transmitters:
    """Averages the figures of each transmitter's slots."""

    def __init__(self) -> None:
        # Slots, those with a BD, and the sums of the SNR, the offset and the reflection's level.
        self._sums: dict[int, np.ndarray] = {}

    def add(self, readout: Readout, rate: float) -> None:
        numbers = transmitter_numbers(readout.facts)
        present = readout.present[:, 0]
        levels = np.where(present, decibels(readout.reflection[:, 0]), 0)
        offsets = np.where(np.isfinite(readout.facts["cfo"]), readout.facts["cfo"] * rate, 0)
        terms = np.array([np.ones(len(numbers)), present, decibels(readout.snr), offsets, levels])
        for number in sorted(set(numbers.tolist())):
            self._sums[number] = self._sums.get(number, 0) + terms @ (numbers == number)
        if len(self._sums) > 2 * _KEPT:
            self._sums = dict(self._busiest(_KEPT))

    def means(self) -> Record:
        """Return the figures over all of them."""
        return _figures(np.sum([np.zeros(5), *self._sums.copy().values()], axis=0))

    def listed(self, tests: dict[int, Record]) -> list[Record]:
        """Return the summary's ``transmitters``, each with its share of a test."""
        busiest = self._busiest(_LISTED)
        return [{"transmitter": number, **_figures(sums), **tests.get(number, {})} for number, sums in busiest]

    def _busiest(self, count: int) -> list[tuple[int, np.ndarray]]:
        return sorted(self._sums.copy().items(), key=lambda each: -each[1][0])[:count]


def _figures(sums: np.ndarray) -> dict[str, Any]:
    slots, with_bd, snr_db, cfo_hz, reflection_db = sums.tolist()
    return {
        "slots": int(slots),
        "backscatter_slots": int(with_bd),
        "snr_db": round(snr_db / slots, 1) if slots else None,
        "cfo_hz": round(cfo_hz / slots) if slots else None,
        "reflection_db": measured(reflection_db / with_bd) if with_bd else None,
    }
