"""Run the stages on batches of slots, and hold each batch until its verdicts are in."""

import math
from collections import deque

import numpy as np

from ..core.slot import Layout, Slots, bounds_of, ranks_within
from ..detectors.base import Settings
from ..kernels.maths import widened
from ..kernels.sharing import Shared
from .follower import Batch, Follower, follow, settle
from .layout import VERDICT
from .stream import Stream
from .transmitters import TransmitterTable

_BYTES = np.dtype((np.void, VERDICT.itemsize))  # NumPy copies a record field by field, and these at once
# Steadied slots, with no rows where there can be no BD; the rows that each has on the air; and their (S, D) verdicts.
Followed = tuple[Slots, np.ndarray, np.ndarray]


class Stages:
    """The stages on one stream, whose rate is in Hz.

    Args:
        patience_s: for how long a slot that is in doubt may wait for later ones. From a file that may be for ever.
        compiled: false runs the same code in plain Python and NumPy, where it can be stepped through.
    """

    def __init__(self, settings: Settings, rate: float, patience_s: float = 0.0, compiled: bool = True) -> None:
        self.transmitters = TransmitterTable()
        self.held: deque[tuple[Slots, np.ndarray]] = deque()
        self._settings = settings
        self._new_stream = lambda: Stream(settings.devices, rate, patience_s)
        self._is_compiled = compiled
        self._made_for: tuple[Layout, int] | None = None
        self._verdicts = np.zeros((0, settings.devices), VERDICT)  # of the slots that are held

    def push(self, slots: Slots) -> list[Followed]:
        """Take a batch. Return those that need wait no longer."""
        antennas = slots.channel.shape[1]
        rows = int(np.diff(slots.bounds).max(initial=2))
        is_alike = (slots.layout, antennas) == self._made_for
        earlier = [] if is_alike else self.settle(math.inf)
        if not is_alike or rows > len(self._follower.courses):
            stream = self._follower.stream if is_alike else self._new_stream()
            self._follower: Follower = Follower(self._settings, slots.layout, rows, antennas, stream)
            self._made_for = (slots.layout, antennas)
        self.held.append(self._follow(slots))
        return earlier + self.settle(0)

    def settle(self, sample: float) -> list[Followed]:
        """No slot that is still to come starts before this sample. Return the batches that need wait no longer."""
        if self.held and self._is_compiled:
            settle(self._follower.stream.shared, self._verdicts, float(sample))
        elif self.held:
            self._follower.stream.settle_oldest(self._verdicts.view(np.recarray), sample, len(self._verdicts))
        released = []
        while self.held and not self._verdicts["is_waiting"][: len(self.held[0][0])].any():
            slots, lengths = self.held.popleft()
            released.append((slots, lengths, self._verdicts[: len(slots)]))
            self._verdicts = self._verdicts[len(slots) :]
        return released

    def _follow(self, slots: Slots) -> tuple[Slots, np.ndarray]:
        held = self._verdicts
        self._verdicts = np.zeros((len(held) + len(slots), self._settings.devices), VERDICT)
        self._verdicts.view(_BYTES)[: len(held)] = held.view(_BYTES)
        symbols = widened(slots.symbols, np.complex64)
        channel = widened(slots.channel, np.complex64).copy()
        facts = slots.facts.copy()
        is_kept = np.zeros(len(slots), bool)
        room = np.empty_like(symbols)
        batch = Batch(symbols, slots.bounds.copy(), channel, facts, is_kept, room, self._verdicts)
        table = self.transmitters.table_for(slots)
        if self._is_compiled:
            follow(self._follower.shared, Shared(batch), table.shared)
        else:
            records = {"facts": facts.view(np.recarray), "verdicts": self._verdicts.view(np.recarray)}
            self._follower.follow(batch._replace(**records), table)
        lengths = np.maximum(np.diff(slots.bounds) - facts["lag"], 0)
        kept = lengths * is_kept
        bounds = bounds_of(kept)
        rows = (slots.bounds[1:] - kept).repeat(kept) + ranks_within(bounds)
        width = slots.channel.shape[-1]
        errors = None if slots.prefix_error is None else slots.prefix_error[rows]
        steadied = room[: len(rows), :, :width]
        return Slots(slots.layout, steadied, slots.starts[rows], bounds, channel[..., :width], facts, errors), lengths
