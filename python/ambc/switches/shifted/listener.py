"""Gather a shifted switch's sideband sums, and read its bits block by block."""

import math

import numpy as np

from ...carriers.intake import Stream
from ...core.slot import SLOT_FACTS
from ...pipeline.readout import Reader, Readout
from ..rates import SwitchRates
from . import clock
from .bits import bit_llr
from .reading import Reading, read_cheap_switch, read_switch
from .reference import BANDS
from .spectra import Spectra
from .sums import SidebandSums, frame_size

# A block has at least so many bits, and lasts long enough to meet a bursty carrier.
_BLOCK_BITS = 192
_BLOCK_S = 0.08
# That are looked at before and after those to be read.
_PAST_BITS = 768
_AHEAD_BITS = 48
_PROOF = 18.0  # the clock's evidence. Some 3,000 places are searched, so noise passes in one block of 100,000.
_AMPLE = 60.0  # evidence so strong that waiting for more of the stream would gain little
# A step's SNR. One packet needs about 1.5, and a TDD cell's own pulses reach 0.9. Fainter bits are unproved.
_PRESENT_SNR = 1.1
_CLEAR_SNR = 5.0
_TRUST = {True: 1.0, False: 0.3}  # in that SNR, with and without the lines taken out: they can pass for bits
_ERASED = 0.01  # an LLR so small that the carrier was off


class ShiftedListener(Reader):
    """The ``Reader`` of a shifted switch. Each block of bits is reported as a slot.

    Time is counted in cells, of which a nominal bit has a whole number.
    """

    def __init__(self, rates: SwitchRates, stream: Stream, clock_error: float = 0.0) -> None:
        self._rates = rates
        self._stream = stream
        self._size = frame_size(rates)
        self._correlator = SidebandSums(rates.shift, self._size, stream.antennas, stream.rate)
        # So short that the shift's error turns the sums by at most an eighth of a cycle in one.
        self._steady_bit = self._bit = clock.PHASES * math.ceil(clock.MOST_CLOCK_ERROR * rates.shift * 2 * rates.chip)
        self._clock_error = clock_error if clock_error > clock.MOST_CLOCK_ERROR else 0.0
        if self._clock_error:  # its cells need only hold the band in which the shift may lie
            self._bit = clock.PHASES * math.ceil(
                (self._clock_error * rates.shift * 2 * rates.chip + 2) * 3 / clock.PHASES
            )
        self._cell = 2 * rates.chip / self._bit  # samples
        self._block = self._bit * max(_BLOCK_BITS, round(_BLOCK_S * stream.rate / (2 * rates.chip)))
        self._past = _PAST_BITS * self._bit
        self._notched = False
        self._start_at(0)

    def _start_at(self, cell: int) -> None:
        self._first = self._end = self._read = self._reported = cell  # held from, held to, examined to, reported to
        self._sums = np.zeros((0, self._stream.antennas * BANDS), np.complex64)
        self._activity = np.zeros(0, np.float32)
        # Of the next bit to be reported.
        self._edge = float(cell)
        self._own_bit = float(self._bit)

    def push(self, frames: Spectra) -> list[Readout]:
        cells = ((frames.starts + self._size / 2) / self._cell).astype(np.int64)
        readouts = []
        if cells[0] > self._end + self._past:  # samples were lost
            readouts = self.read_before(math.inf)
            self._start_at(int(cells[0]))
        self._make_room(int(cells[-1]) + 1)
        held = slice(cells[0] - self._first, self._end - self._first)
        self._correlator.add(frames, cells - cells[0], self._sums[held], self._activity[held])
        while self._read + self._block + _AHEAD_BITS * self._bit < self._end:
            readouts += self._examine(self._read + self._block, is_last=False)
        return readouts

    def read_before(self, sample: float) -> list[Readout]:
        has_ended = sample / self._cell > self._end + 4 * self._past + 1e6 / self._cell
        return self._examine(self._end, is_last=True) if has_ended and self._reported < self._end else []

    @property
    def is_holding(self) -> bool:
        return self._reported < self._end

    def _make_room(self, end: int) -> None:
        if end - self._first > len(self._activity):
            first = max(self._first, self._read - self._past)
            kept = slice(first - self._first, self._end - self._first)
            spare = end - self._end + self._block
            self._sums = np.pad(self._sums[kept], ((0, spare), (0, 0)))
            self._activity = np.pad(self._activity[kept], (0, spare))
            self._first = first
        self._end = end

    def _examine(self, end: int, is_last: bool) -> list[Readout]:
        """Look for the switch around the cells before ``end``.

        Cells in which none is found are held back for as long as a later look could still find one in them.
        """
        first = max(self._first, self._read - self._past)
        held = slice(first - self._first, min(end + _AHEAD_BITS * self._bit, self._end) - self._first)
        self._read = end
        is_full = is_last or end - self._reported > self._past
        if held.stop - held.start >= _AHEAD_BITS * self._bit and self._activity[held].any():
            proof = _PROOF if is_full or first > self._first else _AMPLE
            if reading := self._clearer_reading(self._sums[held] / np.float32(self._cell), self._activity[held], proof):
                return [self._report_bits(first, reading)]
        given_up = end if is_last else end - self._past
        if given_up <= self._reported:
            return []
        count = max(math.ceil((given_up - self._edge) / self._own_bit), 0)
        self._edge += count * self._own_bit
        return [self._report(given_up, np.zeros(count, np.float32), False, 0.0)]

    def _clearer_reading(self, sums: np.ndarray, activity: np.ndarray, proof: float) -> Reading | None:
        """Read with and without the steady lines: a strong packet that repeats is itself made of lines."""
        readings = {}
        for notched in (self._notched, not self._notched):
            kept = clock.without_lines(sums, activity) if notched else sums
            if reading := self._read_cells(kept, activity, proof):
                readings[notched] = reading
                if reading.signs.snr > _CLEAR_SNR:
                    break
        self._notched = max(readings, key=lambda each: readings[each].signs.snr * _TRUST[each], default=False)
        return readings.get(self._notched)

    def _read_cells(self, sums: np.ndarray, activity: np.ndarray, proof: float) -> Reading | None:
        shift = self._rates.shift * self._cell
        if not self._clock_error:
            return read_switch(sums, activity, self._bit, shift, proof)
        return read_cheap_switch(sums, activity, self._bit, self._steady_bit, shift, self._clock_error)

    def _report_bits(self, first: int, reading: Reading) -> Readout:
        """Report the bits that are new, of a reading of the cells from ``first`` on."""
        edges = reading.clock.edges + first
        signs = reading.signs
        activity = reading.activity
        begin = int(np.abs(edges - self._edge).argmin())
        own = slice(begin, max(min(int(np.searchsorted(edges, self._read)), len(edges) - 1), begin))
        self._edge = edges[own.stop]
        self._own_bit = edges[1] - edges[0]
        # The switch may have been there only before these bits.
        is_there = signs.surplus[own].sum() * activity.sum() > 0.1 * signs.surplus.sum() * activity[own].sum()
        if is_present := bool(is_there and signs.snr * _TRUST[self._notched] > _PRESENT_SNR):
            self._stream.identity["clock_ppm"] = round(1e6 * reading.clock.offset / (self._rates.shift * self._cell))
        llr = bit_llr(signs.llr)[own]
        llr[np.abs(llr) < _ERASED if is_there else ...] = 0
        sidebands = np.tanh(signs.llr[own] / 2) @ reading.steps[own] * self._cell / (activity[own].sum() + 1e-20)
        return self._report(self._read, llr, is_present, self._correlator.reflection(sidebands))

    def _report(self, end: int, llr: np.ndarray, is_present: bool, reflection: float) -> Readout:
        facts = np.zeros(1, SLOT_FACTS)
        facts["start"] = round(self._reported * self._cell)
        facts["end"] = round(end * self._cell)
        facts["symbol_samples"] = 2 * self._rates.chip
        self._reported = end
        return Readout(
            facts,
            llr[None],
            np.array([0, len(llr)]),
            np.array([[is_present]]),
            np.array([[reflection]]),
            np.zeros((1, 1)),
            np.array([self._correlator.snr]),
            np.zeros((1, 1, 0), np.complex64),
            unproved=np.array([[llr.any()]]),
        )
