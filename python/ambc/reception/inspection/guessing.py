"""The chip rate and the line code of a BD that no file describes yet."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...chips.reader import Block
from ...chips.search import likely_chips
from ...core.maths import weighted_median
from ...protocols.bursts import read_bursts
from ...protocols.description import CHIPS_IN_A_BIT, Protocol
from ...protocols.frames import Heard
from ...protocols.line_codes import agreement

_MOST_READ = 5  # chip rates
_FEWEST_CHIPS = 32
_FEWEST_EDGES = 14
_LEAST_SNR_DB = 6.0
_LEAST_VARIETY = 0.15  # the share of runs that are unlike the last in the same state: data, and no mere square wave
_LEAST_AGREEMENT = 0.96
_CODES = ("miller8", "miller4", "miller2", "manchester")  # the chips of each also obey those after it


class Chips(NamedTuple):
    """A reading with no line code, so that each bit is a chip. Times count the state's values."""

    protocol: Protocol
    bursts: list[Heard]
    state: np.ndarray  # real
    state_rate: float
    first_s: float
    power: np.ndarray  # of the first channel, at the same times

    @property
    def score(self) -> float:
        """The share of the time that was read, times how clearly. Where both read alike, on-off keying goes first."""
        clarity = sum((each.end - each.start) * min(each.snr_db, 40) for each in self.bursts) / len(self.state)
        return clarity * (0.9 if self.protocol.keying == "psk" else 1)

    def levels(self, values: np.ndarray) -> tuple[float, float]:
        """Return the mean of some values in the chips that are off, and in those that are on."""
        times = np.concatenate([each.start + (np.arange(len(each.bits)) + 0.5) * each.chip for each in self.bursts])
        is_on = np.concatenate([each.bits for each in self.bursts]) > 0
        taken = values.take(np.rint(times).astype(int), mode="clip")
        return float(taken[~is_on].mean()), float(taken[is_on].mean())

    @property
    def rests_midway(self) -> bool:
        """Whether the state lies between its two levels while the BD is silent, as only that of two phases does."""
        is_idle = np.ones(len(self.state), bool)
        for each in self.bursts:
            is_idle[max(round(each.start - each.chip), 0) : round(each.end + each.chip)] = False
        if is_idle.sum() < 8 * self.bursts[0].chip:
            return False
        inside = np.quantile(self.state[~is_idle], [0.15, 0.85])
        return bool(np.median(np.abs(self.state[is_idle] - inside.mean())) < 0.25 * np.ptp(inside))


def readings(protocol: Protocol, block: Block) -> Iterator[Chips]:
    """Search the chip rates from that of a protocol down. Yield what reads clearly."""
    rate = block.view.stream.rate
    for likely in likely_chips(block)[:_MOST_READ]:
        own = at_rate(protocol, rate / likely.view.keying.chip)
        for _, state in likely.states(1):
            if is_clear(bursts := read_bursts(own, state)):
                powers = np.abs(likely.cells.values[:, 0]) ** 2
                chips = Chips(own, bursts, state.values[:, 0], rate / state.step, state.first / rate, powers)
                off, on = chips.levels(chips.state)
                if not protocol.is_shifted or (abs(off + on) < 0.5 * abs(on - off)) == (protocol.keying != "ook"):
                    yield chips


def at_rate(protocol: Protocol, chip_rate: float) -> Protocol:
    return replace(protocol, bit_rate=max(chip_rate, 1.0))


def is_clear(bursts: list[Heard]) -> bool:
    """Say whether there are enough chips, with two clear levels, and whether some last only one chip."""
    counts = [len(each.bits) for each in bursts]
    if sum(counts) < _FEWEST_CHIPS or np.average([each.snr_db for each in bursts], weights=counts) < _LEAST_SNR_DB:
        return False
    return len(runs := _runs(bursts)) >= _FEWEST_EDGES and bool(np.mean(runs == 1) > _LEAST_VARIETY)


def _runs(bursts: list[Heard]) -> np.ndarray:
    return np.concatenate([np.diff(np.flatnonzero(np.diff(each.bits))) for each in bursts])


def is_data(bursts: list[Heard]) -> bool:
    """Say whether some chips are clear, and more than a square wave."""
    if not is_clear(bursts):
        return False
    runs = _runs(bursts)
    return bool(np.mean(np.abs(runs[2:] - runs[:-2]) > 0.3 * runs[2:]) > _LEAST_VARIETY)


def with_line_code(protocol: Protocol, bursts: list[Heard]) -> Protocol:
    """Return it with the strictest line code that most of the chips obey, and with the bit rate that follows.

    FM0 is Manchester's code read a chip later. Only a burst's first chip tells them apart, and only if that shows.
    """
    chips = [2 * each.bits.astype(np.float32) - 1 for each in bursts]
    weights = np.array([len(each) for each in chips])
    for code in _CODES:
        coded = replace(protocol, line_code=(code,), bit_rate=max(protocol.chip_rate / CHIPS_IN_A_BIT[code], 1))
        fits = np.array([[_fit(coded, each[first:]) for first in range(coded.chips_in_a_bit)] for each in chips])
        if weighted_median(fits.max(axis=1), weights) > _LEAST_AGREEMENT:  # a reader may also poll for other kinds
            begins_late = len(bursts) > 1 and np.mean(fits[:, 1] > fits[:, 0]) > 0.7
            is_fm0 = code == "manchester" and protocol.keying != "ook" and begins_late
            return replace(coded, line_code=("fm0",)) if is_fm0 else coded
    return protocol


def _fit(protocol: Protocol, chips: np.ndarray) -> float:
    whole = len(chips) // protocol.chips_in_a_bit * protocol.chips_in_a_bit
    return agreement(protocol, chips[:whole]) if whole >= 4 * protocol.chips_in_a_bit else 0.0
