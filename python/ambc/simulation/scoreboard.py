"""Compare what a receiver heard with what a BD sent."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..tracking.readout import Readout
from .device import Sent

NEARBY = 64  # samples by which two ends may disagree on a slot's start, besides their clocks
SHORTEST_SCORED = 8  # bits: a Wi-Fi frame of 12 symbols. A shorter slot is too short to prove a BD.


def slot_errors(sent: np.ndarray, llr: np.ndarray) -> float:
    """Return the wrong bits. A bit that was not heard is half wrong."""
    both = min(len(sent), len(llr))
    return np.count_nonzero(sent[:both] != (llr[:both] < 0)) + (len(sent) - both) / 2


def heard_slots(readouts: Iterable[Readout], device: int = 0) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the start and the LLRs of each slot in which a device was heard."""
    for readout in readouts:
        for i in np.flatnonzero(readout.is_counted[:, device]):
            yield (int(readout.facts["start"][i]), readout.llr[device, readout.bounds[i] : readout.bounds[i + 1]])


def score(sent: Iterable[Sent], heard: Iterable[tuple[float, np.ndarray]], reach: float = NEARBY) -> np.ndarray:
    """Return (2, S): the errors and the bits of each slot that was sent."""
    llrs = dict(heard)
    starts = np.array([*llrs, np.inf])
    counts = []
    for slot in sent:
        nearest = starts[np.abs(starts - slot.start).argmin()]
        llr = llrs[nearest] if abs(nearest - slot.start) <= reach else np.zeros(0)
        counts.append((slot_errors(slot.bits, llr), len(slot.bits)))
    return np.array(counts, float).reshape(-1, 2).T


class RunningScore:
    """The same for a stream that never ends, over the last ``window`` slots."""

    def __init__(self, window: int) -> None:
        self._sent: deque[Sent] = deque(maxlen=4096)
        self._paths = deque([(0, np.zeros(1, np.complex64))], maxlen=4096)
        self._counts: deque[tuple[float, int]] = deque(maxlen=window)

    @property
    def ber(self) -> float:
        errors, bits = np.array([(0, 0), *self._counts]).sum(axis=0)
        return errors / bits if bits else 0.0

    def note_truth(self, record: dict[str, Any], vector: np.ndarray) -> None:
        """Take a message from a ``truth`` port. An earlier start means that the flowgraph has started again."""
        start = record["start"]
        is_path = record["type"] == "path"
        notes: deque[Any] = self._paths if is_path else self._sent
        if notes and start < notes[-1][0]:
            notes.clear()
        notes.append((start, vector) if is_path else Sent(start, vector, record["filter"]))

    def note_heard(self, start: int, llr: np.ndarray) -> np.ndarray:
        """Score a slot, and those missed before it. Return its true backscatter channel's taps."""
        while len(self._paths) > 1 and self._paths[1][0] <= start + NEARBY:
            self._paths.popleft()
        while self._sent and self._sent[0].start <= start + NEARBY:
            sent = self._sent.popleft()
            heard = sent.start >= start - NEARBY
            self._counts.append((slot_errors(sent.bits, llr if heard else llr[:0]), len(sent.bits)))
            if heard:
                return np.convolve(self._paths[0][1], sent.taps)
        return np.zeros(1)
