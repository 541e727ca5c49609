"""Readouts to packets, for each of the devices that share a slot."""

import math
from collections import defaultdict, deque
from dataclasses import replace

import numpy as np

from ..core.maths import decibels
from ..link.alignment import SlotBits
from ..link.reassembler import FoldingReassembler, Packet
from ..tracking.readout import Readout

PAUSE_S = 0.03  # without a bit, after which an unfinished packet is decoded as it stands
_UNHURRIED_BITS = 4096
_REMEMBERED = 64  # packets, whose copies are known at a harmonic of their shift


class Packets:
    """Keeps the BDs at each shift apart.

    Args:
        hindsight: whether a packet may be delivered late, to save time.
    """

    def __init__(self, devices: int, hindsight: bool = False) -> None:
        self._at_shifts: dict[float, _AtOneShift] = defaultdict(lambda: _AtOneShift(devices, hindsight))
        self._latest: deque[Packet] = deque(maxlen=_REMEMBERED)

    def push(self, readout: Readout, rate: float) -> list[Packet]:
        return self._own(self._at_shifts[readout.shift_hz].push(readout, rate), readout.shift_hz)

    def wait_until(self, sample: float, rate: float) -> list[Packet]:
        """No slot that is still to come starts before this sample."""
        shifts = sorted(self._at_shifts.items())
        return [each for shift, own in shifts for each in self._own(own.wait_until(sample, rate), shift)]

    def pause(self) -> list[Packet]:
        return self.wait_until(math.inf, 1.0)

    def _own(self, packets: list[Packet], shift_hz: float) -> list[Packet]:
        """Label packets with their shift, and drop those that a lower shift's harmonic has carried there."""
        if not shift_hz:
            return packets
        labelled = [replace(each, shift_hz=shift_hz) for each in packets]
        own = [each for each in labelled if not any(_is_harmonic(each, other) for other in self._latest)]
        self._latest += own
        return own


def _is_harmonic(packet: Packet, other: Packet) -> bool:
    order = packet.shift_hz / other.shift_hz
    is_same = (packet.device, packet.sequence, packet.payload) == (other.device, other.sequence, other.payload)
    return is_same and order > 1.5 and abs(math.remainder(order, 1)) < 1e-3 * order


class _AtOneShift:
    """The pauses are taken from the slots' own times, so the packets do not depend on how those were batched."""

    def __init__(self, devices: int, hindsight: bool) -> None:
        self._links = [FoldingReassembler(_UNHURRIED_BITS if hindsight else 1) for _ in range(devices)]
        self._last_heard = 0  # the end of the latest slot with bits

    def push(self, readout: Readout, rate: float) -> list[Packet]:
        facts = readout.facts
        ends = np.where(readout.has_bits.any(axis=1), facts["end"], 0)
        last_heard = np.maximum.accumulate(np.concatenate([[self._last_heard], ends]))
        self._last_heard = int(last_heard[-1])
        is_late = facts["start"] - last_heard[:-1] > PAUSE_S * rate
        is_late[1:] &= ~is_late[:-1] | (ends[:-1] > 0)  # one pause in each silence is enough
        slots = [_bits_of(readout, device, rate) for device in range(len(self._links))]
        packets = []
        first = 0
        for last in is_late.nonzero()[0].tolist():
            packets += self._take(slots, first, last) + self.pause()
            first = last
        return packets + self._take(slots, first, len(facts))

    def wait_until(self, sample: float, rate: float) -> list[Packet]:
        return self.pause() if sample - self._last_heard > PAUSE_S * rate else []

    def pause(self) -> list[Packet]:
        return [packet for link in self._links for packet in link.pause()]

    def _take(self, slots: list[SlotBits], first: int, last: int) -> list[Packet]:
        pairs = zip(self._links, slots, strict=True) if last > first else ()
        return [packet for link, own in pairs for packet in link.push(*own.part(first, last))]


def _bits_of(readout: Readout, device: int, rate: float) -> SlotBits:
    level, snr = decibels(np.array([readout.reflection[:, device], readout.snr]))
    notes = np.array([level, readout.phase_rad[:, device], snr, readout.facts["cfo"] * rate, readout.facts["start"]])
    return SlotBits(readout.llr[device], readout.bounds, readout.has_bits[:, device], notes.T)
