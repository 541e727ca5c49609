"""The slots of a transmitter's own carrier, which need not be searched for."""

from typing import NamedTuple

import numpy as np

from .base import Carrier
from .intake import Intake, Stream


class SlotTimes(NamedTuple):
    """As much of ``Slots`` as tells when each symbol starts."""

    starts: np.ndarray
    bounds: np.ndarray
    facts: np.ndarray
    heard: np.ndarray  # of one slot's rows

    def heard_rows(self) -> np.ndarray:
        return np.tile(self.heard, len(self.facts))


class Timetable(Intake):
    """Repeats the times of one slot that is found in ``opening``: the stream's first few slots."""

    def __init__(self, carrier: Carrier, opening: np.ndarray) -> None:
        super().__init__(carrier)
        finder = carrier.sampled_at(carrier.rate).front_end(Stream(carrier.rate))
        found = (finder.push(opening) + finder.flush())[0]
        self._period = carrier.slot_samples
        self._facts = found.facts[:1]
        self._heard = found.heard_rows()[found.rows(0)]
        self._starts = found.starts[found.rows(0)] - round(self._facts["start"][0] / self._period) * self._period
        self._told = 0  # samples

    @property
    def settled(self) -> int:
        return self._told

    def push(self, samples: np.ndarray) -> list[SlotTimes]:
        self.samples += samples.shape[-1]
        begins = np.arange(self._told, self.samples - self._period + 1, self._period)
        self._told += len(begins) * self._period
        facts = self._facts.repeat(len(begins))
        facts["start"] = begins
        facts["end"] = begins + self._period
        bounds = np.arange(len(begins) + 1) * len(self._starts)
        return [SlotTimes(np.add.outer(begins, self._starts).ravel(), bounds, facts, self._heard)] if len(facts) else []

    def skip(self, lost: int, retuned: bool = False) -> list[SlotTimes]:
        raise NotImplementedError("a transmitter's own stream has no breaks")

    def flush(self) -> list[SlotTimes]:
        self._told = self.samples
        return []
