"""From one device's received bits to its packets."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from . import air
from .alignment import HISTORY, Aligner, Run, SlotBits
from .folding import Folder

NOTES = ("reflection_db", "phase_rad", "snr_db", "cfo_hz", "start")

_SETTLING = 48  # bits after which the aligner is taken to have made up its mind
_LONGEST_LULL = 512  # bits of garbage that one packet may span
_RUNNERS_UP = 8  # each is one more chance in 2^38 for a wrong packet to pass
_HOPELESS = 0.45  # agreement with the markers, below which a sum of copies is not decoded
_MOST_AT_ONCE = 8192  # bits that are taken between two looks for packets; the aligner remembers four times as many
_COPIES = 8  # failed copies that are kept for combining


@dataclass(frozen=True)
class Packet:
    """A message that passed its CRC, and the figures of a slot in its middle.

    Attributes:
        duplicate: whether it repeats a packet that was already delivered.
        copies: how many copies were combined to decode it.
        start: the first sample of that slot.
        shift_hz: at which it was read; 0 if the BD has no shift.
    """

    device: int
    payload: bytes
    sequence: int
    duplicate: bool
    copies: int
    reflection_db: float
    phase_rad: float
    snr_db: float
    cfo_hz: float
    start: int
    shift_hz: float = 0.0


class Reassembler:
    """Decodes each packet as its last bit arrives, and combines the copies that fail alone.

    It looks for packets when so many bits have come, and so finds the same ones however the slots are batched.

    Args:
        least_step: bits between two looks, while packets arrive with ease. More cost less time, and deliver later.
    """

    def __init__(self, least_step: int = 1) -> None:
        self._least_step = least_step
        self._is_easy = False
        self._looked_at = 0
        self._aligner = Aligner(len(NOTES))
        self._done = 0  # bits before this are accounted for
        self._due = air.packet_bits(1)  # when to look again
        self._paused_at = 0
        self._last: tuple[Packet, Run] | None = None  # that was decoded, and its last run
        self._failed: deque[np.ndarray] = deque(maxlen=_COPIES - 1)
        self._delivered: dict[tuple[int, int], bytes] = {}

    def push(self, llr: np.ndarray, bounds: np.ndarray, present: np.ndarray, notes: np.ndarray) -> list[Packet]:
        """Take slots: their LLRs with bounds, whether the BD was heard in each, and their ``NOTES``."""
        return [each for _, packets in self.looks(SlotBits.of(llr, bounds, present, notes)) for each in packets]

    def looks(self, slots: SlotBits) -> Iterator[tuple[int, list[Packet]]]:
        """Take slots. At each look, yield how many of them have been taken, and the new packets."""
        taken = 0
        while taken < len(slots.present):
            least = self._least_step if self._is_easy else 1
            due = self._looked_at + min(max(self._due - self._looked_at, least), _MOST_AT_ONCE)
            taken = self._aligner.advance(slots, taken, due)
            if self._aligner.bits >= due:
                yield taken, self._review(paused=False)

    def pause(self) -> list[Packet]:
        """The bits have stopped, perhaps for good: decode what there is."""
        if self._paused_at == self._aligner.bits:
            return []
        self._paused_at = self._aligner.bits
        return self._review(paused=True)

    def _review(self, paused: bool) -> list[Packet]:
        now = self._looked_at = self._aligner.bits
        packets = []
        groups = _by_packet(self._aligner.runs(max(self._done, now - HISTORY)))
        self._due = now + _SETTLING
        for runs in groups:
            llr = self._aligner.gather(runs)
            last = runs[-1]
            over = now - last.end >= (_LONGEST_LULL if runs is groups[-1] else _SETTLING)
            lengths = air.likely_lengths(llr)
            missing = air.packet_bits(lengths[0]) - len(llr)
            if missing > 0 and last.end == now and not paused:
                self._due = now + min(missing, max(len(llr), 2 * air.packet_bits(1)))
                break
            if packet := self._decode(llr, lengths, runs):
                packets += [] if self._is_rest_of_the_last(packet, runs) else [packet]
                self._last = (packet, last)
                self._done = last.end - min(
                    max(len(llr) - air.packet_bits(len(packet.payload)), 0), last.end - last.begin
                )
                self._due = max(now + 1, self._done + air.packet_bits(1))
            elif over:
                self._done = last.end
                if np.count_nonzero(llr) >= _SETTLING:
                    self._failed.append(llr)
        if not groups:
            self._done = max(self._done, now - _LONGEST_LULL)
            self._due = now + air.packet_bits(1)
        self._is_easy = bool(packets) and not self._failed and all(each.copies == 1 for each in packets)
        return packets

    def _is_rest_of_the_last(self, packet: Packet, runs: list[Run]) -> bool:
        """A packet can be decoded before all of it has come. What then follows is no second copy."""
        if not self._last or not packet.duplicate:
            return False
        earlier, run = self._last
        is_same = (earlier.device, earlier.sequence) == (packet.device, packet.sequence)
        return is_same and (runs[0].begin < run.end - _SETTLING or len(_by_packet([run, runs[0]])) == 1)

    def _decode(self, llr: np.ndarray, lengths: list[int], runs: list[Run]) -> Packet | None:
        if np.count_nonzero(llr) < _SETTLING:
            return None
        for copies, earlier in enumerate([None, *reversed(self._failed)], start=1):
            if earlier is not None:
                shorter, longer = sorted((llr, earlier), key=len)
                llr = longer.copy()
                llr[: len(shorter)] += shorter
                lengths = air.likely_lengths(llr)
                if air.marker_agreement(llr[: air.packet_bits(lengths[0])]) < _HOPELESS:
                    continue
            for length in lengths:
                runners_up = _RUNNERS_UP if copies == 1 and length == lengths[0] else 0
                if message := air.decode(llr, length, runners_up):
                    self._failed.clear()
                    longest = max(runs, key=lambda run: run.end - run.begin)
                    level, phase, snr, cfo, start = self._aligner.notes((longest.begin + longest.end) // 2)
                    device, sequence, payload = message
                    repeat = self._is_repeat(message)
                    return Packet(device, payload, sequence, repeat, copies, level, phase, snr, cfo, int(start))
        return None

    def claim(self, packet: Packet) -> Packet:
        """Take a packet that was made of these bits elsewhere, so that they do not give it again."""
        self._failed.clear()
        for run in self._aligner.runs(max(self._done, self._aligner.bits - HISTORY))[-1:]:
            self._last = (packet, run)
        return replace(packet, duplicate=self._is_repeat(packet))

    def _is_repeat(self, message: air.Message | Packet) -> bool:
        """Note a message, and say if it came before.

        Remember half the sequence numbers, so that a number can come round again as new.
        """
        repeat = self._delivered.get((message.device, message.sequence)) == message.payload
        self._delivered[message.device, message.sequence] = message.payload
        if not repeat:
            for ahead in range(1, air.SEQUENCE_NUMBERS // 2):
                self._delivered.pop((message.device, (message.sequence + ahead) % air.SEQUENCE_NUMBERS), None)
        return repeat


def _by_packet(runs: list[Run]) -> list[list[Run]]:
    """Group runs: within a packet the places only go forward, bar a slip of the BD's clock."""
    groups: list[list[Run]] = []
    for run in runs:
        last = groups[-1][-1] if groups else None
        if (
            last
            and run.place > max(last.place, last.place + last.end - last.begin - 4)
            and run.begin - last.end < _LONGEST_LULL
        ):
            groups[-1].append(run)
        else:
            groups.append([run])
    return groups


def packets_in(llr: np.ndarray, notes: np.ndarray) -> list[Packet]:
    """Return the packets in one unbroken stretch of bits."""
    reader = Reassembler()
    return reader.push(llr, np.array([0, len(llr)]), np.ones(1, bool), notes) + reader.pause()


class FoldingReassembler:
    """A ``Reassembler`` that falls back on folding, when it has had no packet for a while."""

    def __init__(self, least_step: int = 1) -> None:
        self._direct = Reassembler(least_step)
        self._folder = Folder()
        self._notes = np.zeros((1, len(NOTES)))

    def push(self, llr: np.ndarray, bounds: np.ndarray, present: np.ndarray, notes: np.ndarray) -> list[Packet]:
        slots = SlotBits.of(llr, bounds, present, notes)
        delivered = []
        kept = 0
        for taken, packets in self._direct.looks(slots):
            if packets:
                self._folder.clear()
            else:
                self._keep(slots, kept, taken)
            delivered += packets or self._unfold(paused=False)
            kept = taken
        self._keep(slots, kept, len(present))
        return delivered

    def _keep(self, slots: SlotBits, first: int, last: int) -> None:
        present = slots.present[first:last]
        bounds = slots.bounds[first : last + 1]
        self._folder.add(np.where(present.repeat(bounds[1:] - bounds[:-1]), slots.llr[bounds[0] : bounds[-1]], 0))
        for heard in present.nonzero()[0][-1:]:
            self._notes = slots.notes[first + heard, None]

    def pause(self) -> list[Packet]:
        if packets := self._direct.pause():
            self._folder.clear()
        return packets or self._unfold(paused=True)

    def _unfold(self, paused: bool) -> list[Packet]:
        for fold in self._folder.folds(paused):
            found = packets_in(np.tile(fold.llr, 2), self._notes)  # twice, so that each packet is there whole
            if distinct := [each for each in found if not each.duplicate]:
                self._folder.clear()
                return [self._direct.claim(replace(each, copies=fold.copies)) for each in distinct]
        return []
