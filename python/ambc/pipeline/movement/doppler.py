"""How fast the room moves: a weighted mean of what the latest slots showed."""

import math

import numpy as np

from ...kernels import kernel

_DEVIATIONS = 4.0  # by which the mean must stand out of its noise
_SUMS = np.dtype([(name, np.float64) for name in ("weight", "weighted", "variance", "time")])


class DopplerMeter:
    """Writes each slot's ``doppler``. Its ``memory`` is in samples."""

    def __init__(self, memory: float) -> None:
        self._memory = float(memory)
        self._sums = np.zeros(1, _SUMS)

    def label(self, facts: np.ndarray) -> None:
        _label(facts, self._sums, self._memory)


@kernel
def _label(facts: np.ndarray, all_sums: np.ndarray, memory: float) -> None:
    sums = all_sums[0]
    for slot in facts:
        if slot.doppler_error > 0 and abs(slot.squared_doppler) < np.inf:
            kept = math.exp(-abs(slot.start - sums.time) / memory)
            weight = 1 / (slot.doppler_error**2 + 1e-60)
            sums.weight = kept * sums.weight + weight
            sums.weighted = kept * sums.weighted + weight * slot.squared_doppler
            sums.variance = kept * kept * sums.variance + weight
            sums.time = slot.start
        is_real = sums.weighted > _DEVIATIONS * math.sqrt(sums.variance)
        slot.doppler = math.sqrt(sums.weighted / sums.weight) if is_real else 0.0
