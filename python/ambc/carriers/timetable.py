"""A front end for a transmitter's own carrier, whose slots need not be searched for."""

import numpy as np

from ..core.slot import Slots
from .base import Carrier
from .front_end import FrontEnd, Stream


class Timetable(FrontEnd):
    """Tells only when each symbol starts, from one slot found in ``opening``: the stream's first few slots."""

    offset_hz = 0.0

    def __init__(self, carrier: Carrier, opening: np.ndarray) -> None:
        super().__init__(carrier, Stream(carrier.rate), carrier.rate, 0)
        finder = carrier._sampled_at(carrier.rate)._front_end(Stream(carrier.rate))
        self._found = (finder.push(opening) + finder.flush())[0]
        self._period, self._told = carrier.slot_samples, 0
        slots_before = round(self._found.facts["start"][0] / self._period)
        self._starts = self._found.starts[self._found.rows(0)] - slots_before * self._period

    @property
    def heard_share(self) -> float:
        """The share of a slot's symbols that have a carrier under them."""
        return float(self._found.heard_rows().mean())

    @property
    def _settled(self) -> int:
        return self._told * self._period

    def _advance(self) -> list[Slots]:
        begins = np.arange(self._told, self._buffer.end // self._period) * self._period
        self._told += len(begins)
        self._buffer.release(self._buffer.end)
        facts, bounds = (self._found.facts[:1].repeat(len(begins)), np.arange(len(begins) + 1) * len(self._starts))
        facts["start"], facts["end"], nothing = (begins, begins + self._period, np.zeros((0, 1, 0), np.complex64))
        return [Slots(self._found.layout, nothing, np.add.outer(begins, self._starts).ravel(), bounds, nothing, facts)]
