"""The view of a carrier that we demodulate: with its data taken out, each symbol shows the channel.

snapshots.py  the channel, symbol by symbol; kernels.py does the work
"""

import math
from collections.abc import Callable

import numpy as np

from ....carriers.intake import Intake
from ....carriers.tuner import Tuner
from ....core.slot import SLOT_FACTS, Slots
from ....tracking.readout import direct_snr
from ...cells import Baseband, Cells, Channel, Keying, Reflection
from ..base import View, kept_of_a_chip, slow_cell, slow_lanes, slow_share, summed, trend, trend_group
from .kernels import COMMON
from .snapshots import ChannelFollower, Snapshots, energy_snapshots

# The direct path is taken out of so many of the trend's groups at a time, and for at least so long.
_STRETCH = 96
_STRETCH_S = 0.05
_MARGIN = 24  # groups on each side, that are looked at as well
_FASTER = 0.75  # of the power that is left: a shorter average that leaves more only takes from the BD
_LOUD = 2.0  # times the usual power of the rows, above which they count for less
_PREAMBLES = 16  # rows in a group of those


class Demodulated(View):
    """Its channels are the snapshots' features, less each transmitter's own direct path."""

    ways = 2
    noise_floor = 1e-3

    def __init__(self, keying: Keying, intake: Intake) -> None:
        super().__init__(keying, intake)
        assert isinstance(intake, Tuner)
        self._symbol = intake.rate / intake.carrier.symbol_rate
        self._cell = max(slow_cell(keying), self._symbol)
        self._group = trend_group(keying)
        self._stretch = max(_STRETCH * self._group, _STRETCH_S * intake.rate)
        self._look: Callable[[Slots], Snapshots] = ChannelFollower(max(self._group / self._symbol, 4))
        self._held: list[Snapshots] = []
        self._next = 0.0  # the sample at which the next stretch begins
        self._facts: np.ndarray = np.zeros(0, SLOT_FACTS)  # of the slots that have not been asked for
        self._snr = np.zeros(0)

    def push(self, slots: Slots, /) -> list[Cells]:
        slots = slots.only_heard()
        new = self._look(slots)
        is_alike = not self._held or new.features.shape[1] == self._held[-1].features.shape[1]
        cells = [] if is_alike else self.release(math.inf)
        self._held.append(new)
        if self.keeps_slots:
            self._facts = np.append(self._facts, slots.facts)
            self._snr = np.append(self._snr, direct_snr(slots, slots.facts["noise_power"]))
        return cells + self.release(new.times[-1])

    def release(self, sample: float) -> list[Cells]:
        cells = []
        margin = _MARGIN * self._group
        while self._held and self._next + self._stretch + margin <= sample:
            seen = Snapshots(*map(np.concatenate, zip(*self._held, strict=True)))
            if (first := int(np.searchsorted(seen.times, self._next))) == len(seen.times):
                self._held = []
                break
            self._next = max(self._next, seen.times[first] // self._stretch * self._stretch)
            end = self._next + self._stretch
            if end + margin > sample:
                break
            kept, last, stop = np.searchsorted(seen.times, [end - margin, end, end + margin])
            features = self._without_fading(Snapshots(*(each[:stop] for each in seen)))
            trust = self._trust(features)[first:last]
            features = features[first:last] * trust[:, None]
            places = np.floor(seen.times[first:last] / self._cell + 0.5).astype(np.int64)
            weights = np.bincount(places - places.min(), trust).astype(np.float32)
            cells.append(Cells(summed(features, places), weights, int(places.min()), self._cell))
            self._held = [Snapshots(*(each[kept:] for each in seen))]
            self._next = min(end, seen.times[-1] + 1) if sample == math.inf else end
        return cells

    def settled(self, sample: float) -> float:
        return min(sample, self._next) if self._held else sample

    def _without_fading(self, seen: Snapshots) -> np.ndarray:
        """A trend's group has the rows in which the BD has no mean, or fewer if the room moves too fast for that."""
        times, links, features = seen
        rows = self._group / self._symbol
        if (duty := len(times) * self._symbol / (np.ptp(times) + self._symbol)) < 0.5:
            # A group must hold both states: the rows in their span, or else a few bursts.
            burst = len(times) / (1 + np.count_nonzero(np.diff(times) > 4 * self._symbol))
            rows = min(4 * rows, 2 * max(duty * rows, burst))
        some = features[:, :: features.shape[1] // 6 + 1]
        left = np.sum(without_fading(links, some, rows) ** 2)
        for _ in range(2):
            if (less := np.sum(without_fading(links, some, rows / 2) ** 2)) >= _FASTER * left:
                break
            rows /= 2
            left = less
        return without_fading(links, features, rows)

    def _trust(self, features: np.ndarray) -> np.ndarray:
        """Weigh rows against the power around them, since a deep fade of the direct path outlasts the trend."""
        powers = np.einsum("rn,rn->r", features, features)[:, None]
        around = trend(powers, self._group / self._symbol, False)[:, 0] + np.float32(1e-30)
        return np.minimum(_LOUD * np.median(around) / around, 1)

    def baseband(self, cells: Cells, way: int) -> Baseband:
        """A flat reflection shows only in the common features, but so do a transmitter's own changes."""
        baseband = slow_lanes(cells.values, cells, self.keying)
        return baseband if way else baseband._replace(searched=slice(-COMMON))

    def slots(self, begin: float, end: float) -> tuple[np.ndarray, np.ndarray]:
        done = np.count_nonzero(self._facts["end"] <= end + self._symbol)
        facts, self._facts = np.split(self._facts, [done])
        snr, self._snr = np.split(self._snr, [done])
        return facts, snr

    def reflection(self, channel: Channel, shift: int, begin: float, end: float) -> Reflection:
        """A front end follows the carrier's phase, and so takes an unknown part of the reflection's with it."""
        share = slow_share(self.keying) * kept_of_a_chip(self.keying.chip, self._symbol, self._cell) ** 2
        return Reflection.of_level(max(channel.energy.sum(), 0) / share, self.stream.antennas)


class Energies(Demodulated):
    """What an energy detector sees of the same carrier."""

    ways = 1

    def baseband(self, cells: Cells, way: int) -> Baseband:
        return Baseband([cells.values])

    def __init__(self, keying: Keying, intake: Intake) -> None:
        super().__init__(keying, intake)
        self._look = energy_snapshots


def without_fading(links: np.ndarray, features: np.ndarray, rows: float, follows_curves: bool = True) -> np.ndarray:
    """Take out each link's trend, from groups of so many rows."""
    result = np.empty_like(features)
    kinds = np.unique(links[np.diff(links, prepend=links[0] - 1) != 0])
    for link in kinds[::-1]:
        members = np.flatnonzero(links == link)
        own = features.take(members, axis=0)
        if link < 0 and len(data := np.flatnonzero(links == -link)):  # preambles fade as the symbols after them do
            nearest = data.take(np.searchsorted(data, members), mode="clip")
            own -= features[nearest] - result[nearest]
        result[members] = own - trend(own, _PREAMBLES if link < 0 else rows, follows_curves)
    return result
