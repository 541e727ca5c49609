"""Read a shifted switch from one stretch of sideband sums: its clock, its channel, and then its bits."""

from typing import NamedTuple

import numpy as np

from ..subcarrier import coarse_frequency, combined, follow_phase, on_own_clock, turned
from . import clock
from .bits import Signs, read_signs

_MOST_REGULAR = 0.6  # correlation of successive signs. Whitened bits have none, and a steady line's have nearly 1.
_CHEAP_PROOF = 0.03  # for each bit
_LEAST_CHEAP_SNR = 0.9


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


def read_cheap_switch(
    sums: np.ndarray, activity: np.ndarray, bit: int, steady_bit: int, shift: float, clock_error: float
) -> Reading | None:
    """The same for a clock that is up to ``clock_error`` off, and drifts.

    One oscillator drives the shift and the chips. So follow the shift's phase, and add the cells up again on the
    switch's own time, with ``steady_bit`` in a bit. It then seems to have a perfect crystal.
    """
    chip = bit / 2
    times = np.arange(len(sums))
    cycles = coarse_frequency(sums, chip, clock_error * shift, 1.2) * times
    cycles += follow_phase(combined(turned(sums, cycles), chip), chip, 1 / chip, is_bipolar=True, windows=5)
    edges = np.arange(len(sums) + 1)
    places = (edges + np.interp(edges - 0.5, times, cycles - cycles[0]) / shift) * (steady_bit / bit)
    steady, own_activity = on_own_clock(turned(sums, cycles), activity, np.maximum.accumulate(places))
    # Following the phase draws a line out of mere noise, so the proof must be far stronger.
    proof = _CHEAP_PROOF * len(sums) / bit
    reading = read_switch(steady, own_activity, steady_bit, shift * bit / steady_bit, max(proof, 30))
    if not reading or reading.signs.snr < _LEAST_CHEAP_SNR:
        return None
    beyond = (reading.clock.edges - np.clip(reading.clock.edges, places[0], places[-1])) * (bit / steady_bit)
    found = reading.clock._replace(
        edges=np.interp(reading.clock.edges, places, edges) + beyond, offset=(cycles[-1] - cycles[0]) / len(sums)
    )
    return reading._replace(clock=found)
