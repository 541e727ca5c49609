"""Tell transmitters apart by their frequency offset and the shape of |H|, so that nothing passes between them."""

import math
from typing import Any

import numpy as np

from ..core.slot import TRANSMITTERS, Layout, Slots
from ..kernels import kernel
from ..kernels.lanes import WIDTH, fill, load, power, root, store, total, where_positive
from ..kernels.maths import clear, count_used, energy_of, widened, zeros
from ..kernels.sharing import Struct

SAME_OFFSET = 4e-4  # cycles a sample, within which slots may be one transmitter's: 8 kHz at 20 MS/s
SAME_SHAPE = 0.01  # one less the squared correlation of two |H|, besides what their errors explain
_FOLLOWING_RATE = 0.25  # an entry averages the last few slots
_MOVED = 2 * math.pi**2  # times (Doppler x time)^2: by how much a moving room changes the shape, with room to spare
_MOST_MOVED = 0.3


class Entry(Struct):
    """One transmitter, as its latest slots showed it. ``shape`` is |H|, of unit mean power."""

    def __init__(self, number: int, antennas: int, subcarriers: int) -> None:
        self.number = number
        self.slots = self.last_heard = 0
        self.cfo = self.start = 0.0
        self.shape = zeros(antennas, subcarriers)

    def distance(self, shape: np.ndarray) -> float:
        """Return one less the squared correlation with another shape, on the subcarriers of both."""
        both = own = theirs = fill(0.0)
        for a in range(len(shape)):
            for k in range(0, shape.shape[1], WIDTH):
                now = load(shape, (a, k))
                then = load(self.shape, (a, k))
                both = both + now * then
                own = own + where_positive(then, now * now, 0.0)
                theirs = theirs + where_positive(now, then * then, 0.0)
        return 1 - total(both) ** 2 / (total(own) * total(theirs) + 1e-30)

    def add(self, shape: np.ndarray, facts: Any) -> None:
        self.slots += 1
        rate = max(1 / self.slots, _FOLLOWING_RATE)
        self.cfo += rate * (facts.cfo - self.cfo)
        self.start += rate * (facts.start - self.start)
        for a in range(len(shape)):
            for k in range(0, shape.shape[1], WIDTH):
                now = load(shape, (a, k))
                then = load(self.shape, (a, k))
                mean = where_positive(then, then + (now - then) * rate, now)
                store(self.shape, (a, k), where_positive(now, mean, then))


class Table(Struct):
    """The transmitters that were heard last. ``tolerance`` is by how much the shapes of one may differ."""

    def __init__(self, first_number: int, antennas: int, subcarriers: int, tolerance: float) -> None:
        self.entries = [Entry(first_number + row, antennas, subcarriers) for row in range(TRANSMITTERS)]
        self.shape = zeros(antennas, subcarriers)
        self.tolerance = tolerance
        self.slots = 0

    def take_shape(self, channel: np.ndarray) -> float:
        """Write |H| at unit mean power. Return the factor that its power took."""
        gain = count_used(channel) / (energy_of(channel) + 1e-300)
        for a in range(len(channel)):
            for k in range(0, channel.shape[1], WIDTH):
                store(self.shape, (a, k), root(power(load(channel, (a, k)))) * math.sqrt(gain))
        return gain

    def label(self, channel: np.ndarray, facts: Any) -> None:
        """Give a slot to the most familiar entry that it matches, or else to the one longest unheard, as new."""
        error = facts.channel_error * self.take_shape(channel)
        chosen = oldest = self.entries[0]
        familiarity = 0
        for entry in self.entries:
            oldest = entry if entry.last_heard < oldest.last_heard else oldest
            if entry.slots > familiarity and abs(entry.cfo - facts.cfo) < SAME_OFFSET * (1 + 10 * error):
                moved = min(_MOVED * (facts.doppler * (facts.start - entry.start)) ** 2, _MOST_MOVED)
                if entry.distance(self.shape) < self.tolerance + 3 * error + moved:
                    chosen = entry
                    familiarity = entry.slots
        if not familiarity:
            chosen = oldest
            chosen.number += TRANSMITTERS
            chosen.slots = 0
            clear(chosen.shape, 0.0)
        self.slots += 1
        chosen.last_heard = self.slots
        chosen.add(self.shape, facts)
        facts.transmitter = chosen.number


class TransmitterTable:
    """Writes each slot's ``transmitter``, whatever its layout."""

    def __init__(self, tolerance: float = SAME_SHAPE) -> None:
        self._tolerance = float(tolerance)
        self._made_for: tuple[Layout, int] | None = None
        self._slots = 0  # so far. No number that a table has given is as large as the next table's first.

    def table_for(self, slots: Slots) -> Table:
        _, antennas, subcarriers = slots.channel.shape
        if (slots.layout, antennas) != self._made_for:
            self._made_for = (slots.layout, antennas)
            self._table = Table(TRANSMITTERS * self._slots, antennas, subcarriers, self._tolerance)
        self._slots += len(slots)
        return self._table

    def label(self, slots: Slots) -> None:
        _label(self.table_for(slots).shared, widened(slots.channel, np.complex64), slots.facts)


@kernel
def _label(table: Table, channels: np.ndarray, facts: np.ndarray) -> None:
    for i in range(len(facts)):
        table.label(channels[i], facts[i])
