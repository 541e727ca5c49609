"""A protocol's frames or bursts, on an endless stream. Its blocks overlap by more than a frame."""

import math

import numpy as np

from ..chips.cells import Channel, Keying, Reflection, sample
from ..chips.channel import measure
from ..chips.reader import Block, Decoder
from ..chips.state import State
from ..chips.views import View
from ..chips.views.tone import FASTEST_FOUND
from .any_rate import AnyRateFinder
from .bursts import read_bursts
from .description import Protocol
from .frames import FrameFinder, Heard, distinct, find_frames

_BURST_CHIPS = 128  # by which blocks overlap, where there is no frame
_SETTLING_CHIPS = 96  # at each end of a block, where its averages are one-sided
_FEWEST_SHARED = 3  # bits
_SLOWEST_FOUND = 64  # cells in a chip, where the rate is to be found
_LEAST_CELLS = 1 << 17
_LEAST_S = 0.2  # a block has so many cells, or else lasts so long, to hide Python's cost
_BALANCED = {"none": 24, "manchester": 2, "fm0": 2}  # chips; Miller's code takes twice as many


def keying_of(protocol: Protocol, rate: float) -> Keying:
    """Describe a protocol's waveform to the reader."""
    protocol = protocol.as_read()
    return Keying(
        protocol.keying,
        rate / protocol.chip_rate if protocol.chip_rate else 0,
        tuple(each / rate for each in protocol.shift_hz if protocol.is_shifted),
        protocol.search_hz / rate,
        1e-6 * protocol.clock_ppm,
        _BALANCED.get(protocol.code, 4),
        keeps_level=protocol.code == "none" or not protocol.frame,
    )


class ProtocolDecoder(Decoder[Heard]):
    """Gives each frame once, with its times in samples."""

    def __init__(self, protocol: Protocol, view: View) -> None:
        self._protocol = protocol
        self._read_as = protocol.as_read()
        self._view = view
        self._finders = [FrameFinder(each) for each in self._read_as.variants() if each.frame]
        self._at_any_rate = AnyRateFinder(self._finders)
        self._latest: Heard | None = None
        self._given_until = -math.inf  # the end of the last good frame
        keying = view.keying
        cell = keying.cell if keying.chip else max(view.stream.rate / FASTEST_FOUND, 1)
        chip = keying.chip or _SLOWEST_FOUND * cell
        longest = (
            max((each.longest_chips for each in self._finders), default=_BURST_CHIPS) * chip / (1 - keying.clock_error)
        )
        longest = longest if keying.chip else min(longest, _LEAST_CELLS * cell)
        self.before = _SETTLING_CHIPS * chip
        self.after = longest + self.before
        least = min(_LEAST_CELLS * cell, _LEAST_S * view.stream.rate)
        self.hop = max(min(3 * longest, max(longest, 2 * _LEAST_CELLS * cell)), 4 * self.before, least)

    def read(self, block: Block, begin: float, end: float, is_last: bool) -> list[Heard]:
        until = math.inf if is_last else end
        return self._new_among(self._find(block, begin, until), begin, until)

    def peek(self, block: Block) -> list[Heard]:
        whole = [each for each in self._find(block, 0, math.inf) if each[0].crc is not False] if self._finders else []
        return self._new_among(whole, 0, math.inf)

    def _find(self, block: Block, begin: float, until: float) -> list[tuple[Heard, State]]:
        """Return all that a block holds, each with the state that showed it. What begins outside may be left out."""
        readings = []
        for _, state in block.states(2):
            if not state.chip:
                found = self._at_any_rate(state.trace, *((each - state.first) / state.step for each in (begin, until)))
            elif self._finders:
                found = find_frames(
                    self._finders, state.trace, state.chip, self._view.keying.clock_error, None, state.is_absolute
                )
            else:
                found = read_bursts(self._protocol, state)
            readings.append([(each.moved(state.step, state.first), state) for each in found])
        if not self._finders:
            return max(readings, key=lambda found: sum(len(each.bits) * each.snr_db for each, _ in found), default=[])
        states = {id(each): state for found in readings for each, state in found}
        return [(each, states[id(each)]) for each in distinct([each for found in readings for each, _ in found])]

    def _as_before(self, burst: Heard) -> Heard:
        """Each block finds the state's sign anew. Give a burst that goes on the sign that its earlier bits had."""
        latest = self._latest
        if not latest or len(times := latest.bit_times[latest.bit_times > burst.start]) < _FEWEST_SHARED:
            return burst
        places = np.rint(np.interp(times, burst.bit_times, np.arange(len(burst.bits)))).astype(int)
        is_inverted = np.mean(burst.bits[places] != latest.bits[-len(times) :]) > 0.75
        return burst._replace(bits=1 - burst.bits) if is_inverted else burst

    def _new_among(self, found: list[tuple[Heard, State]], begin: float, until: float) -> list[Heard]:
        """Keep what has not been given, and starts before a sample. Measure it."""
        new = []
        for each, state in found:
            frame = each if self._finders else self._as_before(each).part_between(self._given_until, until)
            if not frame or frame.start >= until or (frame.start + frame.end) / 2 <= self._given_until:
                continue
            if frame.crc is not False:
                self._given_until = frame.end
                self._latest = frame
            elif frame.start < begin:
                continue
            frame = frame._replace(reflection=self._reflection(frame, state))
            if self._finders:
                frame = frame.with_training()
            if self._read_as is not self._protocol:
                frame = frame._replace(protocol=self._protocol, chip=frame.chip / self._protocol.chips_in_a_bit)
            new.append(frame)
        return new

    def _reflection(self, frame: Heard, state: State) -> Reflection:
        """The level is that of the path while the BD reflects. Of two frequencies, the one sent more often tells it."""
        signs = frame.chips.decided
        shift = int(len(state.lanes) > 1 and signs.mean() > 0)
        chip = frame.chip / state.step
        middles = (frame.soft_chips.times - state.first) / state.step
        first = max(int(middles[0] - chip), 0)
        rows = slice(first, int(middles[-1] + chip) + 1)
        running = np.cumsum(np.column_stack([state.lanes[shift][rows], state.weights[rows]]), axis=0)
        sums = sample(running, middles - first + chip / 2 - 0.5) - sample(running, middles - first - chip / 2 - 0.5)
        chips, weights = sums[:, :-1], sums[:, -1].real
        if len(signs) < 8 or np.ptp(signs) == 0 or not (weights[::2].any() and weights[1::2].any()):
            return Reflection.of_level(np.nan, self._view.stream.antennas)
        if len(state.lanes) > 1:
            channel = _without_a_phase(chips, weights, (signs > 0) == shift)
        else:
            centred = (signs - signs.mean()) * (0.5 if self._protocol.keying == "ook" else 1)
            left = chips - np.outer(weights, chips.sum(axis=0) / weights.sum())
            pairs = (
                np.arange(len(signs) // 4 * 4).reshape(-1, 2, 2).swapaxes(1, 2).ravel()
            )  # a bit's chips stay together
            channel = measure((left * centred[:, None])[pairs], (weights * centred**2)[pairs])
        return self._view.reflection(channel, shift, frame.start, frame.end)


def _without_a_phase(chips: np.ndarray, weights: np.ndarray, is_on: np.ndarray) -> Channel:
    """Measure a channel whose phase is another in each chip. The chips that are off show the noise."""
    on, off = (chips[each].astype(complex) for each in (is_on, ~is_on))
    noise = off.T @ off.conj() / (weights[~is_on].sum() + 1e-30)
    covariance = (on.T @ on.conj() - noise * weights[is_on].sum()) / (weights[is_on] @ weights[is_on] + 1e-30)
    variance = noise.diagonal().real / (weights[is_on].mean() * len(on) ** 0.5 + 1e-30)
    return Channel(covariance.diagonal().real, variance, np.linalg.eigh(covariance)[1][:, -1])
