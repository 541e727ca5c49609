"""Compare what a receiver heard with what a BD sent."""

from collections.abc import Iterable, Iterator

import numpy as np

from .detectors.readout import Readout
from .device import Sent

NEARBY = 64  # samples by which two ends may disagree on a slot's start, besides their clocks


def slot_errors(sent: np.ndarray, llr: np.ndarray) -> float:
    """Return the wrong bits. A bit that was not heard is half wrong."""
    both = min(len(sent), len(llr))
    return np.count_nonzero(sent[:both] != (llr[:both] < 0)) + (len(sent) - both) / 2


def heard_slots(readouts: Iterable[Readout], device: int = 0) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the start and the LLRs of each slot in which a device was heard."""
    for readout in readouts:
        for i in np.flatnonzero(readout.present[:, device]):
            yield int(readout.facts["start"][i]), readout.llr[device, readout.bounds[i] : readout.bounds[i + 1]]


def score(sent: Iterable[Sent], heard: Iterable[tuple[int, np.ndarray]], reach: float = NEARBY) -> np.ndarray:
    """Return (2, S): the errors and the bits of each slot that was sent."""
    llrs = dict(heard)
    starts = np.array([*llrs, np.inf])
    counts = []
    for slot in sent:
        nearest = starts[np.abs(starts - slot.start).argmin()]
        llr = llrs[nearest] if abs(nearest - slot.start) <= reach else np.zeros(0)
        counts.append((slot_errors(slot.bits, llr), len(slot.bits)))
    return np.array(counts, float).reshape(-1, 2).T
