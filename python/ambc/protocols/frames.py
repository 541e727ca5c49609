"""Find and read the frames in a soft state."""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..chips.cells import Reflection, SoftChips, sample
from ..core.maths import decibels, power
from . import preambles
from .description import Protocol
from .framing import Framing
from .line_codes import alternating_runs, chips_of, soft_bits

# Minus the log of the probability that noise fits a given frame so well. A CRC's bits count towards it.
_PROOF = 24.0
_LEAST_PROOF = 10.0
_LONGEST_LINE = {True: 2048, False: 256}  # chips whose times are fitted by one straight line, with a code and without
_MEMORYLESS = ("none", "manchester")
_LEAST_ERROR = 5e-3  # in the chip rate, that the timing allows for
_OVERLAP = 2  # chips by which a preamble may seem to reach into another frame
_CHECKED_PREAMBLE_ERRORS = 0.35
_SPARE_TRIES = 4  # in a block, besides two for each frame that it has room for
_PREAMBLE_ERRORS = 0.07  # the share of a preamble's bits that may be wrong, where no CRC vouches for the frame


class Chips(NamedTuple):
    """Those of a frame."""

    places: np.ndarray  # of their middles, from 0 at its start to 1 at its end
    soft: np.ndarray  # about +1 or -1, plus noise
    decided: np.ndarray

    @classmethod
    def at(cls, times: np.ndarray, chip: float, soft: np.ndarray, decided: np.ndarray) -> "Chips":
        return cls((times - times[0] + chip / 2) / (times[-1] - times[0] + chip), soft.astype(np.float32), decided)


class Heard(NamedTuple):
    """A frame, or some bits of a burst. Times count the state's values, until the reader makes samples of them."""

    start: float
    end: float
    bits: np.ndarray
    crc: bool | None
    chip: float
    snr_db: float  # of a bit: Eb/N0 on the air
    protocol: Protocol
    chips: Chips
    reflection: Reflection | None = None

    @property
    def soft_chips(self) -> SoftChips:
        return SoftChips(self.start + self.chips.places * (self.end - self.start), self.chips.soft)

    @property
    def bit_times(self) -> np.ndarray:
        """The middles of a burst's bits."""
        return self.soft_chips.times.reshape(len(self.bits), -1).mean(axis=1)

    def with_training(self) -> "Heard":
        """Return a frame that was read from its sync word on, as beginning where its training bits do or would."""
        assert self.protocol.frame
        start = self.start - self.protocol.frame.training_bits * self.protocol.chips_in_a_bit * self.chip
        places = (self.soft_chips.times - start) / (self.end - start)
        return self._replace(start=start, chips=self.chips._replace(places=places))

    def part_between(self, earliest: float, latest: float) -> "Heard | None":
        """Return the bits of a burst whose middles lie between two times."""
        first, last = np.searchsorted(self.bit_times, [earliest, latest])
        if last <= first:
            return None
        own = slice(first * self.protocol.chips_in_a_bit, last * self.protocol.chips_in_a_bit)
        times = self.soft_chips.times[own]
        chips = Chips.at(times, self.chip, self.chips.soft[own], self.chips.decided[own])
        start, end = times[0] - self.chip / 2, times[-1] + self.chip / 2
        return self._replace(start=start, end=end, bits=self.bits[first:last], chips=chips)

    def moved(self, scale: float, first: float) -> "Heard":
        """Return it with its times in a unit that is ``scale`` times shorter, and ``first`` of those later."""
        return self._replace(start=first + self.start * scale, end=first + self.end * scale, chip=self.chip * scale)


def find_frames(
    finders: list["FrameFinder"],
    values: np.ndarray,
    chip: float,
    error: float,
    opening: int | None = None,
    is_absolute: bool = False,
) -> list[Heard]:
    """Return the frames, also those that fail their CRC. ``chip`` is nominal, and may be off by ``error``.

    Preambles are looked for among the ``opening`` values, or else in all. A protocol's polarity counts only in values
    that are higher for a chip that is on.
    """
    sightings = [(each, finder) for finder in finders for each in finder.sightings(values[:opening], chip, error)]
    tries = _SPARE_TRIES + 2 * len(values) / (chip * finders[0].shortest_chips)
    frames: list[Heard] = []
    is_taken = np.zeros(len(values), bool)
    for sighting, finder in sorted(sightings, key=lambda each: -each[0].likeness):
        first = int(sighting.first + _OVERLAP * sighting.chip)
        if is_taken[first : int(sighting.first + (len(finder.preamble) - _OVERLAP) * sighting.chip) + 1].any():
            continue
        frame = finder.read(values, sighting, max(error, _LEAST_ERROR), is_absolute)
        if frame and not _lies_within(frame, frames):
            frames.append(frame)
        if frame and frame.crc is not False:
            is_taken[max(int(frame.start), 0) : int(frame.end)] = True
        elif (tries := tries - 1) <= 0:
            break
    return frames


class FrameFinder:
    """For a protocol with one line code and one preamble."""

    def __init__(self, protocol: Protocol) -> None:
        assert protocol.frame
        self.protocol = protocol
        self._midambles = protocol.frame.midambles
        sync_word = protocol.frame.preamble[0][protocol.frame.training_bits :]
        self.framing = framing = Framing(replace(protocol.frame, preamble=(sync_word,), training_bits=0))
        self.preamble = chips_of(protocol, framing.preamble)
        self._runs = alternating_runs(protocol)
        self._expected = functools.lru_cache(maxsize=64)(self._known_chips)
        self.longest_chips = len(self._known_chips(framing.longest_payload))
        self.shortest_chips = len(self._known_chips(framing.shortest_payload))

    def _known_chips(self, payload_bits: int) -> np.ndarray:
        """Return a frame's chips, with 0 for those that depend on the payload."""
        known, places = self.framing.known(payload_bits)
        chips = chips_of(self.protocol, known).reshape(len(known), -1)
        chips[places if self.protocol.code in _MEMORYLESS else slice(len(self.framing.preamble), None)] = 0
        return chips.ravel()

    def sightings(self, values: np.ndarray, chip: float, error: float) -> list[preambles.Sighting]:
        """Midambles look like the preamble, but only the preamble has them all after it."""
        found = preambles.find_preambles(values, self.preamble, chip, error)
        if not self._midambles:
            return found
        period = len(self.preamble) + self._midambles.every * self.protocol.chips_in_a_bit
        table = np.array(found).reshape(-1, 3)
        count = (self.longest_chips - 1) // period
        doubt = min(error, 1 / len(self.preamble))  # in a sighting's rate
        return [_with_followers(each, table, period, count, doubt) for each in found]

    def read(self, values: np.ndarray, sighting: preambles.Sighting, error: float, is_absolute: bool) -> Heard | None:
        framing = self.framing
        per_bit = self.protocol.chips_in_a_bit
        opening = len(self.preamble)
        begin = max(int(sighting.first - 2 * sighting.chip), 0)
        times = sighting.first - begin + sighting.chip * np.arange(opening + framing.header_bits * per_bit)
        is_signed = is_absolute and self.protocol.polarity != "either"
        if is_signed and _levels(sample(values, begin + times[:opening]), self.preamble)[0].real < 0:
            return None
        real = self._as_real(values[begin : begin + int(times[-1] + 4 * sighting.chip)], times)
        preambles.refine(real, times, 0, opening, self.preamble, *self._runs, error)
        soft = soft_bits(self.protocol, sample(real, times))
        if self._preamble_errors(soft) > (_CHECKED_PREAMBLE_ERRORS if framing.crc_bits else _PREAMBLE_ERRORS):
            return None
        if not (payload_bits := framing.payload_bits(soft[len(framing.preamble) :])):
            return None
        expected = self._expected(payload_bits)
        chip = sighting.chip if self._midambles and sighting.likeness > 1 else times[1] - times[0]
        times = times[0] + chip * np.arange(len(expected))
        if begin + 0.97 * times[-1] - 2 * per_bit * chip > len(values):
            return None
        real = self._as_real(values[begin : begin + int(1.05 * times[-1] + 4 * chip)], times)
        for first, last in self._stretches(len(expected) // per_bit):
            preambles.refine(real, times, first * per_bit, last * per_bit, expected, *self._runs, error)
        times += begin
        if times[(framing.known(payload_bits)[1][-1] + 1) * per_bit - 1] > len(values):
            return None
        return self._decide(sample(values, times), times, expected, payload_bits)

    def _preamble_errors(self, soft: np.ndarray) -> float:
        """Return the share of its bits that are wrong. The first cannot be told, nor one that touches a violation."""
        bits = self.framing.preamble
        is_wrong = ((soft[: len(bits)] < 0) != bits) & (np.maximum(bits, np.roll(bits, -1)) < 2)
        return float(is_wrong[1:].mean())

    def _as_real(self, values: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return values that are +1 and -1 in the preamble, which lies at the first of these times."""
        gain, offset = _levels(sample(values, times[: len(self.preamble)]), self.preamble)
        return ((values - offset) / gain).real.astype(np.float32)

    def _stretches(self, bits: int) -> list[tuple[int, int]]:
        """Return the bits whose timing is refined, in turn: ever more from the start, and then those further on."""
        longest = max(
            _LONGEST_LINE[self.framing.is_coded] // self.protocol.chips_in_a_bit, 2 * len(self.framing.preamble)
        )
        last = len(self.framing.preamble)
        stretches = []
        while last < bits:
            last = min(math.ceil(2.5 * last), last + longest // 2, bits)
            stretches.append((max(last - longest, 0), last))
        return stretches

    def _decide(self, chips: np.ndarray, times: np.ndarray, expected: np.ndarray, payload_bits: int) -> Heard | None:
        protocol = self.protocol
        framing = self.framing
        gain, offset = _levels(chips[expected != 0], expected[expected != 0])
        guess = soft_bits(protocol, ((chips - offset) / gain).real) < 0
        known, places = framing.known(payload_bits)
        known = known.copy()
        if not framing.is_coded:  # the whole frame tells the levels better than its preamble does
            known[places] = guess[places]
            if protocol.code in _MEMORYLESS:
                gain, offset = _levels(chips, chips_of(protocol, known))
        real = ((chips - offset) / gain).real
        soft = soft_bits(protocol, real)
        payload = framing.decode(soft, payload_bits)
        sent = chips_of(protocol, framing.encode(payload.bits) if framing.is_coded else known)
        share = _share(real, sent)
        evidence = -len(real) / 2 * math.log1p(1e-9 - share) - (payload_bits + framing.header_bits) * math.log(2)
        from_crc = framing.crc_bits * math.log(2) if payload.crc else 0.0
        if evidence < max(_PROOF - from_crc, _LEAST_PROOF):
            return None
        if not payload.crc and not framing.is_coded and self._preamble_errors(soft) > _PREAMBLE_ERRORS:
            return None
        chip = float(np.ptp(times)) / (len(times) - 1)
        snr_db = float(decibels(np.array(share / (1 + 1e-9 - share) * protocol.chips_in_a_bit / 2)))
        start, end = times[0] - chip / 2, times[-1] + chip / 2
        heard = Chips.at(times, chip, real, sent if protocol.code in _MEMORYLESS or framing.is_coded else np.sign(real))
        return Heard(start, end, payload.bits, payload.crc, chip, snr_db, protocol, heard)


def _with_followers(
    sighting: preambles.Sighting, table: np.ndarray, period: int, count: int, doubt: float
) -> preambles.Sighting:
    """Add the likeness of each midamble that follows a sighting, and measure the chip's length by them.

    ``table`` has a row for each sighting, and the ambles lie ``period`` chips apart. Data can look like a short amble,
    so each length within the share ``doubt`` is tried.
    """
    likeness, first, chip = sighting
    span = count * period * chip
    low, high = np.searchsorted(
        table[:, 1], [first + (1 - doubt) * period * chip - chip, first + (1 + doubt) * span + chip]
    )
    others, times = table[low:high, 0], table[low:high, 1] - first
    ranks = np.rint(times / (period * chip)).clip(1, max(count, 1))
    is_near = np.abs(times / (ranks * period) - chip) <= (doubt + 1 / period) * chip
    if not (count and is_near.any()):
        return sighting
    others, times, ranks = others[is_near], times[is_near], ranks[is_near]
    lengths = times / (ranks * period)
    scores = (np.abs(times - np.outer(lengths, ranks * period)) < 0.6 * chip) @ others + 1e-3 * ranks
    return preambles.Sighting(likeness + float(scores.max()), first, float(lengths[scores.argmax()]))


def _levels(values: np.ndarray, chips: np.ndarray) -> tuple[complex, complex]:
    """Fit values = gain x chips + offset."""
    centred = chips - chips.mean()
    gain = values @ centred / power(centred).sum()
    return gain if abs(gain) > 1e-20 else 1.0, values.mean() - gain * chips.mean()


def _share(values: np.ndarray, chips: np.ndarray) -> float:
    """Return the share of the values' variance that some chips explain."""
    values = values - values.mean()
    chips = chips - chips.mean()
    return min(float(values @ chips) ** 2 / (float(values @ values) * float(chips @ chips) + 1e-30), 1.0)


def _lies_within(frame: Heard, others: list[Heard]) -> bool:
    """A good frame gives way only to another good one."""
    rivals = [each for each in others if frame.crc is False or each.crc is not False]
    return any(
        min(frame.end, each.end) - max(frame.start, each.start) > 0.25 * (frame.end - frame.start) for each in rivals
    )


def distinct(frames: list[Heard]) -> list[Heard]:
    """Keep the best of those that were read from one stretch of time, and put them in order."""
    kept: list[Heard] = []
    for frame in sorted(frames, key=lambda each: (each.crc is False, -each.snr_db)):
        if not _lies_within(frame, kept):
            kept.append(frame)
    return sorted(kept, key=lambda each: each.start)
