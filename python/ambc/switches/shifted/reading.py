"""Read a shifted switch from one stretch of sideband sums: its clock, its channel, and then its bits."""

from typing import NamedTuple

import numpy as np

from . import clock
from .bits import Signs, read_signs

_MOST_REGULAR = 0.6  # correlation of successive signs. Whitened bits have none, and a steady line's have nearly 1.


class Reading(NamedTuple):
    """Each array has a row for each of the clock's edges."""

    clock: clock.Clock
    steps: np.ndarray  # (edges, bands)
    activity: np.ndarray
    signs: Signs


def read_switch(
    sums: np.ndarray, activity: np.ndarray, bit: int, shift: float, least_evidence: float
) -> Reading | None:
    """Return None if no switch is found. A nominal bit has ``bit`` cells, and ``shift`` is in cycles a cell."""
    whitening, direction = clock.whitening_and_direction(sums, bit)
    if not (found := clock.find_clock(sums @ (whitening @ direction.conj()), bit, shift, least_evidence)):
        return None
    summer = clock.chip_summer(found.edges, len(sums))
    steady = sums * clock.turning(found.offset, len(sums))[:, None]
    chips = (summer @ steady.view(np.float32)).view(np.complex64)
    weights = (summer @ activity).astype(float)
    steps = chips[1::2] - chips[::2]
    weights = weights[1::2] + weights[::2]
    signs = read_signs(steps @ whitening, weights, direction, found.coherence)
    soft = np.tanh(signs.llr / 2)
    if any(abs(np.sum(each := soft[lag:] * soft[:-lag])) > _MOST_REGULAR * np.abs(each).sum() for lag in (1, 2, 3)):
        return None
    return Reading(found, steps, weights, signs)
