"""Tell transmitters apart by their frequency offset and the shape of |H|, so that nothing passes between them."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.slot import TRANSMITTERS, Layout, Slots
from ..detectors.base import Detector, Findings, Given
from ..kernels import kernel, step
from ..kernels.lanes import WIDTH, fill, load, power, root, store, total, where_positive
from ..kernels.maths import widened, zeros

SAME_OFFSET = 4e-4  # cycles a sample, within which slots may be one transmitter's: 8 kHz at 20 MS/s
SAME_SHAPE = 0.01  # one less the squared correlation of two |H|, besides what their errors explain
_FOLLOWING_RATE = 0.25  # an entry averages the last few slots
_MOVED = 2 * math.pi**2  # times (Doppler x time)^2: by how much a moving room changes the shape, with room to spare
_MOST_MOVED = 0.3
_ENTRY = np.dtype(
    [("number", np.int64), ("slots", np.int64), ("last_heard", np.int64), ("cfo", float), ("start", float)]
)


class Table(NamedTuple):
    """The transmitters that were heard last. An entry with no ``slots`` is free."""

    entries: np.ndarray  # of _ENTRY
    shapes: np.ndarray  # (entries, A L) |H|, of unit mean power
    tolerance: float


class TransmitterTable:
    """Writes each slot's ``transmitter``.

    Args:
        tolerance: by how much the shapes of one transmitter's slots may differ.
        label: ``label_in_numpy`` runs the plain form.
    """

    def __init__(self, tolerance: float = SAME_SHAPE, label: Callable[..., None] | None = None) -> None:
        self._tolerance = tolerance
        self._label = label or _label
        self._made_for: tuple[Layout, int] | None = None
        self._entries: np.ndarray = np.zeros(TRANSMITTERS, _ENTRY)
        self._entries["number"] = np.arange(TRANSMITTERS)

    def label(self, slots: Slots) -> None:
        _, antennas, width = slots.channel.shape
        if (slots.layout, antennas) != self._made_for:
            self._made_for = (slots.layout, antennas)
            self._entries["slots"] = self._entries["last_heard"] = 0
            self._table = Table(self._entries, zeros(TRANSMITTERS, antennas * width), self._tolerance)
        channels = widened(slots.channel.reshape(len(slots), antennas * width), np.complex64)
        self._label(channels, slots.facts, self._table, np.empty(channels.shape[1], np.float32))


class Transmitters:
    """Every later stage keeps what it learns by transmitter."""

    def __init__(self, detect: Detector) -> None:
        self._detect = detect
        self._table = TransmitterTable()

    def __call__(self, slots: Slots, given: Given) -> Findings:
        self._table.label(slots)
        return self._detect(slots, given)


def label_in_numpy(channels: np.ndarray, facts: np.ndarray, table: Table, shape: np.ndarray) -> None:
    """Give each slot to the most familiar entry that it matches, or else to the one longest unheard, as new."""
    entries = table.entries
    for channel, fact in zip(channels.astype(complex), facts, strict=True):
        scale = np.sqrt(np.count_nonzero(channel) / (np.sum(np.abs(channel) ** 2) + 1e-300))
        shape[:] = np.abs(channel) * scale
        error = fact["channel_error"] * scale**2
        energies = (table.shapes > 0) @ shape**2 * (table.shapes**2 @ (shape > 0))  # on the subcarriers of both
        moved = np.minimum(_MOVED * (fact["doppler"] * (fact["start"] - entries["start"])) ** 2, _MOST_MOVED)
        is_alike = 1 - (table.shapes @ shape) ** 2 / (energies + 1e-30) < table.tolerance + 3 * error + moved
        is_alike &= np.abs(entries["cfo"] - fact["cfo"]) < SAME_OFFSET * (1 + 10 * error)
        familiarity = np.where(is_alike, entries["slots"], 0)
        row = familiarity.argmax() if familiarity.any() else entries["last_heard"].argmin()
        entry = entries[row]
        if not familiarity.any():
            entry["number"] += TRANSMITTERS
            entry["slots"] = table.shapes[row] = 0
        entry["slots"] += 1
        entry["last_heard"] = entries["last_heard"].max() + 1
        rate = max(1 / entry["slots"], _FOLLOWING_RATE)
        entry["cfo"] += rate * (fact["cfo"] - entry["cfo"])
        entry["start"] += rate * (fact["start"] - entry["start"])
        usual = table.shapes[row]
        usual += np.where(shape > 0, np.where(usual > 0, rate, 1) * (shape - usual), 0)
        fact["transmitter"] = entry["number"]


@step
def _take_shape(channel: np.ndarray, shape: np.ndarray) -> float:
    """Write |H| at unit mean power. Return the factor that its power took."""
    energy = fill(0.0)
    used = fill(0.0)
    for k in range(0, len(shape), WIDTH):
        own = power(load(channel, k))
        store(shape, k, root(own))
        energy += own
        used += where_positive(own, 1.0, 0.0)
    gain = np.float64(total(used)) / (total(energy) + 1e-300)
    for k in range(0, len(shape), WIDTH):
        store(shape, k, load(shape, k) * math.sqrt(gain))
    return gain


@step
def _distance(shape: np.ndarray, usual: np.ndarray) -> float:
    both = fill(0.0)
    own = fill(0.0)
    theirs = fill(0.0)
    for k in range(0, len(shape), WIDTH):
        now = load(shape, k)
        then = load(usual, k)
        both += now * then
        own += where_positive(then, now * now, 0.0)
        theirs += where_positive(now, then * then, 0.0)
    return 1 - total(both) * total(both) / (total(own) * total(theirs) + 1e-30)


@kernel
def _label(channels: np.ndarray, facts: np.ndarray, table: Table, shape: np.ndarray) -> None:
    entries = table.entries
    for i in range(len(facts)):
        error = facts[i].channel_error * _take_shape(channels[i], shape)
        row = familiarity = oldest = latest = 0
        for other, entry in enumerate(entries):
            latest = max(latest, entry.last_heard)
            oldest = other if entry.last_heard < entries[oldest].last_heard else oldest
            is_near = entry.slots > familiarity and abs(entry.cfo - facts[i].cfo) < SAME_OFFSET * (1 + 10 * error)
            moved = min(_MOVED * (facts[i].doppler * (facts[i].start - entry.start)) ** 2, _MOST_MOVED)
            if is_near and _distance(shape, table.shapes[other]) < table.tolerance + 3 * error + moved:
                row = other
                familiarity = entry.slots
        entry = entries[row if familiarity else oldest]
        usual = table.shapes[row if familiarity else oldest]
        entry.number += 0 if familiarity else TRANSMITTERS
        entry.slots = familiarity + 1
        entry.last_heard = latest + 1
        rate = max(1 / entry.slots, _FOLLOWING_RATE)
        entry.cfo += rate * (facts[i].cfo - entry.cfo)
        entry.start += rate * (facts[i].start - entry.start)
        for k in range(0, len(shape), WIDTH):
            now = load(shape, k)
            then = load(usual, k) if familiarity else fill(0.0)
            store(usual, k, where_positive(now, where_positive(then, then + (now - then) * rate, now), then))
        facts[i].transmitter = entry.number
