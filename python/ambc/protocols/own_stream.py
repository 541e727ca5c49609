"""Our own switch on an endless stream: its bits as slots, and each of its packets as a measurement."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..chips.cells import Reflection, SoftChips
from ..chips.channel import PIECE, measure
from ..chips.reader import Block, ChipReader, Decoder
from ..chips.state import COMPONENTS
from ..chips.views import View
from ..core.maths import decibels
from ..core.slot import signs_of
from ..link import air
from ..link.reassembler import Packet
from ..tracking.readout import Readout
from .own import AMPLE, CLEAR_SNR, Reading, has_second_switch, own_stretch, read_switch

# A block has at least so many bits, and lasts long enough to meet a bursty carrier.
_BLOCK_BITS = 192
_BLOCK_S = 0.08
# That are looked at before and after those to be read.
_PAST_BITS = 512
_AHEAD_BITS = 48
_PROOF = 12.0  # the log-odds that a switch is there
_ERASED = 0.01  # an LLR so small that the carrier was off
_LEAST_JUMP = 0.1  # of a bit, in a clear switch's timing
_LONGEST_GAP = 1 << 15  # bits without a carrier, through which the clock is carried
_KEPT_BITS = 1 << 14  # in which a packet can still be measured
_MOST_BLOCKS_BETWEEN_CHECKS = 32  # for a second switch

# A bit that has been read, and waits for the end of its slot.
_BIT = np.dtype([("start", float), ("llr", np.float32), ("present", bool), ("level", float), ("phase", float)])


@dataclass(frozen=True)
class SwitchPacket(Packet):
    """Its ``start`` is that of its first bit, and its figures are those of its own bits."""

    reflection: Reflection = field(kw_only=True, compare=False)
    end: int = field(kw_only=True, compare=False)


class _Heard(NamedTuple):
    """Some bits, and their steps as ``Reading.rows`` gives them."""

    starts: np.ndarray
    llr: np.ndarray
    rows: np.ndarray
    weights: np.ndarray


class SwitchDecoder(Decoder[Readout]):
    """Gives the bits with the view's slots, and those of a gap as erasures with the slot after it.

    Args:
        hindsight: whether the bits may come late. Longer blocks cost less time.
    """

    def __init__(self, view: View, hindsight: bool = False) -> None:
        self._view = view
        view.keeps_slots = True
        self._own_bit = self._bit = 2 * view.keying.chip
        self.hop = max(_BLOCK_BITS * self._bit, _BLOCK_S * view.stream.rate) * (4 if hindsight else 1)
        self.before = _PAST_BITS * self._bit
        self.after = _AHEAD_BITS * self._bit
        self.shift_hz = float(f"{sum(view.keying.shifts) * view.stream.rate:.10g}")
        self.chips: deque[SoftChips] = deque(maxlen=_MOST_BLOCKS_BETWEEN_CHECKS)
        self._way = 0
        self._until_check = 1
        self._between_checks = 2
        self._since = 0.0  # what lies before was another switch, or this one before its clock jumped
        self._reported = 0.0
        self._edge = math.nan  # of the next bit to be read
        self._bits = np.zeros(0, _BIT)
        self._latest = np.zeros(1, _BIT)  # that was reported, and had a carrier under it
        self._last_clear = (-math.inf, 0.0)  # the edge at which the latest clear bits ended, and their level
        self._heard: deque[_Heard] = deque()
        self._last_packet = -math.inf  # its start

    def read(self, block: Block, begin: float, end: float, is_last: bool) -> list[Readout]:
        """A part in which no switch is found is held back for as long as a later look could still find one in it."""
        self._reported = max(self._reported, block.cells.first * block.cells.step)
        is_full = is_last or end - self._reported > self.before
        readouts = self._read_between(block, math.inf, end, is_full)
        return readouts + self._report(None, end if is_last else end - self.before)

    def _read_between(self, block: Block, last: float, end: float, is_full: bool) -> list[Readout]:
        """Read each switch in turn, in a block's part before the sample ``last``. Report up to ``end``."""
        readouts = []
        while (reading := self._look(block.between(self._since, last))) and (is_full or reading.odds > AMPLE):
            begins, ends = own_stretch(reading)
            if begins > self._reported + self._bit:
                readouts += self._read_between(block, begins, min(begins, end), True)
                readouts += self._report(reading, min(begins, end))  # so the silence shares no slot with the switch
            readouts += self._report(reading, min(ends, end))
            if math.isinf(begins) and math.isinf(ends):
                self._check_for_a_second(reading)
            if ends >= end:
                break
            self._since = max(ends, self._since) + 2 * self._bit  # its last chip may be far stronger than the next BD
        return readouts

    def _look(self, block: Block) -> Reading | None:
        readings = {}
        for way, state in block.states(COMPONENTS, self._way):
            if reading := read_switch(state, self._view.keying.clock_error):
                readings[way] = reading
                if reading.signs.snr > CLEAR_SNR / 2:  # which leaves a packet no error
                    break
        self._way = max(readings, key=lambda way: readings[way].odds * readings[way].state.trust, default=0)
        return readings.get(self._way)

    def _check_for_a_second(self, reading: Reading) -> None:
        self._until_check -= 1
        if self._until_check > 0 or not self.shift_hz or reading.odds < AMPLE:
            return
        self._until_check = self._between_checks = min(4 * self._between_checks, _MOST_BLOCKS_BETWEEN_CHECKS)
        if has_second_switch(reading, self._view.keying, self._view.noise_floor):
            where = f"a second BD sends at the same time at a shift of {self.shift_hz:.10g} Hz"
            self._view.stream.notices[f"warning: {where}; give it a shift of its own, and repeat --shift"] = None

    def _report(self, reading: Reading | None, end: float) -> list[Readout]:
        """Keep the new bits that begin before ``end``, and give those of the slots that have ended by then."""
        if end <= self._reported:
            return []
        if reading:
            self._keep(reading, end)
        self._erase_until(end, math.ceil)
        facts, snr = self._view.slots(self._reported, end)
        self._reported = end
        if not len(facts):
            return []
        bounds = np.append(0, np.searchsorted(self._bits["start"], facts["end"]))
        bits, self._bits = np.split(self._bits, [bounds[-1]])
        is_heard = bits["llr"] != 0
        counts = np.append(0, np.cumsum(is_heard))[bounds]
        heard = np.append(self._latest, bits[is_heard])
        self._latest = heard[-1:] if reading else np.zeros(1, _BIT)
        # A slot that is too short for a bit of its own is like the one before it.
        is_known = (np.diff(counts) > 0) | (np.diff(bounds) == 0)
        latest = np.where(is_known, heard[counts[1:]], np.zeros(1, _BIT))[:, None]
        no_response = np.zeros((len(facts), 1, 0), np.complex64)
        figures = latest["present"], latest["level"], latest["phase"], snr, no_response
        unproved = (np.diff(counts) > 0)[:, None]
        return [Readout(facts, bits["llr"][None].copy(), bounds, *figures, unproved=unproved, shift_hz=self.shift_hz)]

    def _erase_until(self, sample: float, rounded: Any) -> None:
        """Add as many erasures as the clock counts."""
        missed = (sample - self._edge) / self._own_bit
        if not missed < _LONGEST_GAP:
            self._edge = self._reported if math.isnan(self._edge) and rounded is math.ceil else sample
            missed = (sample - self._edge) / self._own_bit
        gap = np.zeros(max(rounded(missed), 0), _BIT)
        gap["start"] = self._edge + np.arange(len(gap)) * self._own_bit
        self._edge += len(gap) * self._own_bit
        self._bits = np.append(self._bits, gap)[-_LONGEST_GAP:]

    def _keep(self, reading: Reading, end: float) -> None:
        edges = reading.edges
        signs = reading.signs
        first = int(np.abs(edges - np.fmax(self._edge, self._reported - self._bit)).argmin())
        own = slice(first, min(int(np.searchsorted(edges, end)), len(edges) - 1))
        # The switch may have been there only before these bits.
        energies = (signs.sizes * reading.weights) ** 2
        if own.stop - first < 2 or not energies[own].any():
            return
        self._erase_until(edges[first], round)
        bits = np.zeros(own.stop - first, _BIT)
        bits["start"] = edges[own]
        bits["llr"] = np.where(np.abs(llr := reading.llr[own]) < _ERASED, 0, llr)
        share = reading.weights[own].sum() / reading.weights.sum()
        is_there = signs.odds[own].sum() > 0.1 * share * reading.odds
        bits["present"] = is_present = is_there and reading.odds * reading.state.trust > _PROOF
        self._remember(_Heard(edges[own], bits["llr"], *reading.rows(own)))
        reflection = self._measure(min(edges[first], edges[own.stop] - _BLOCK_BITS * self._bit), edges[own.stop])
        bits["level"] = np.nan_to_num(reflection.level)
        bits["phase"] = reflection.phase_rad
        self._bits = np.append(self._bits, bits)
        self._edge = edges[own.stop]
        self.chips.append(reading.chips(own)._replace(shift_hz=self.shift_hz))
        if is_present:
            self._own_bit = np.ptp(edges) / (len(edges) - 1)
            for offset in reading.state.offsets:
                self._view.stream.identity["clock_ppm"] = round(1e6 * offset / self._view.keying.shifts[0])
        if is_present and signs.snr > CLEAR_SNR and self.shift_hz:
            self._note_clear(edges[first], self._edge, reflection.level)

    def _note_clear(self, begin: float, end: float, level: float) -> None:
        """A switch whose timing jumps while its level stays shows that samples were lost."""
        last_edge, last_level = self._last_clear
        self._last_clear = (end, level)
        bits = (begin - last_edge) / self._own_bit
        if (
            bits < _AHEAD_BITS
            and last_level / 4 < level < 4 * last_level
            and abs(math.remainder(bits, 1)) > _LEAST_JUMP
        ):
            self._view.stream.counts["damaged"] += 1

    def _remember(self, new: _Heard) -> None:
        """Each block finds the channel's sign or phase anew. Turn it to run on from the last block's."""
        if self._heard and self._heard[-1].rows.shape[1] == new.rows.shape[1]:
            turn = np.vdot(new.rows[:PIECE].sum(axis=0, dtype=complex), self._heard[-1].rows[-PIECE:].sum(axis=0))
            turn = turn if np.iscomplexobj(new.rows) else turn.real
            new = new._replace(rows=new.rows * new.rows.dtype.type(turn / abs(turn) if turn else 1))
        else:
            self._heard.clear()
        self._heard.append(new)
        while new.starts[-1] - self._heard[0].starts[-1] > _KEPT_BITS * self._bit + self.hop:
            self._heard.popleft()

    def _between(self, begin: float, end: float) -> _Heard:
        parts = [each for each in self._heard if each.starts[-1] >= begin and each.starts[0] < end]
        whole = _Heard(*map(np.concatenate, zip(*parts or [self._heard[-1]], strict=True)))
        own = slice(*np.searchsorted(whole.starts, [begin, end]))
        return _Heard(*(each[own] for each in whole))

    def _measure(self, begin: float, end: float) -> Reflection:
        heard = self._between(begin, end)
        if np.count_nonzero(heard.weights[::2]) < 2 or np.count_nonzero(heard.weights[1::2]) < 2:
            return Reflection.of_level(np.nan, self._view.stream.antennas)
        return self._view.reflection(measure(heard.rows, heard.weights), 0, begin, end)

    def measured(self, packet: Packet) -> Packet:
        """Find a packet among the bits around the slot that it names, and measure it there."""
        sent = signs_of(air.encode(air.Message(packet.device, packet.sequence, packet.payload)))
        length = len(sent) * self._own_bit
        earliest = max(packet.start - length, self._last_packet + length / 2)
        if not self._heard or not len(
            (heard := self._between(earliest, packet.start + self.hop + self.before + length)).llr
        ):
            return packet
        places = np.append(0, np.cumsum(np.rint(np.diff(heard.starts) / self._own_bit))).astype(np.int64)
        matches = np.convolve(np.bincount(places, np.tanh(heard.llr / 2)), sent[::-1])
        firsts = np.arange(len(matches)) - len(sent) + 1
        starts = np.interp(firsts, places, heard.starts) + np.minimum(firsts, 0) * self._own_bit
        matches[starts < self._last_packet + length / 2] = 0  # the end of the last copy is no new one
        start = float(starts[np.argmax(matches > 0.6 * matches.max())])  # the first copy
        self._last_packet = start
        reflection = self._measure(start, start + length)
        figures: dict[str, Any] = {
            "reflection_db": float(decibels(np.array(reflection.level))),
            "phase_rad": reflection.phase_rad,
        }
        timed = replace(packet, start=max(round(start), 0), **figures)
        return SwitchPacket(**vars(timed), reflection=reflection, end=round(start + length))


class SwitchReader:
    """Reads a switch as a ``Pipeline`` reads slots; or several that each have a shift, one for each view."""

    def __init__(self, views: Sequence[View], hindsight: bool = False) -> None:
        decoders = [SwitchDecoder(each, hindsight) for each in views]
        self._decoders = {each.shift_hz: each for each in decoders}
        self._readers = [ChipReader(view, decoder) for view, decoder in zip(views, decoders, strict=True)]

    def push(self, batch: Any, /) -> list[Readout]:
        return [each for reader in self._readers for each in reader.push(batch)]

    def read_before(self, sample: float, /) -> list[Readout]:
        return [each for reader in self._readers for each in reader.read_before(sample)]

    @property
    def is_holding(self) -> bool:
        return any(reader.is_holding for reader in self._readers)

    def measured(self, packet: Packet) -> Packet:
        decoder = self._decoders.get(packet.shift_hz)
        return decoder.measured(packet) if decoder else packet

    def take_chips(self) -> list[SoftChips]:
        """Return the soft chips that were read since the last call."""
        return [each.chips.popleft() for each in self._decoders.values() for _ in range(len(each.chips))]
