"""Carry what one slot taught into the same transmitter's next.

What is kept is V / H, which a frame's own gain, phase and timing leave alone.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..core.maths import power
from ..core.slot import TRANSMITTERS, Slots
from ..detectors.base import Detector, Findings, Given

_LONGEST_MEMORY = 20  # slots


class _Remembered(NamedTuple):
    transmitter: int
    ratio: np.ndarray  # (1, A, L) the first device's mean V / H
    slots: int  # in that mean
    statistics: Any  # the detector's own


class Memory:
    """Asks a detector about one slot, with a prior. If it finds no BD so, it is asked again without."""

    def __init__(self, detect: Detector) -> None:
        self._detect = detect
        self._remembered: dict[int, _Remembered] = {}

    def __call__(self, slot: Slots, given: Given) -> Findings:
        transmitter = int(slot.facts["transmitter"][0])
        earlier = self._remembered.get(transmitter % TRANSMITTERS)
        if earlier and earlier.transmitter == transmitter:
            prior = earlier.ratio * slot.channel
            found = self._detect(slot, replace(given, response=prior, statistics=earlier.statistics))
            if found.present.all():
                self._remember(slot, found, earlier)
                return found
        found = self._detect(slot, given)
        if found.present.all():
            self._remember(slot, found, None)
        return found

    def _remember(self, slot: Slots, found: Findings, earlier: _Remembered | None) -> None:
        gain = power(slot.channel)
        ratio = found.response[:, 0] * slot.channel.conj() / (gain + 1e-6 * gain.mean())
        slots = 1
        if earlier:
            # A ratio that has moved by more than its own size is another path, and the mean begins again.
            has_moved = np.sum(power(ratio - earlier.ratio) * gain) > np.sum(power(earlier.ratio) * gain)
            slots = 1 if has_moved else min(earlier.slots + 1, _LONGEST_MEMORY)
            ratio = earlier.ratio + (ratio - earlier.ratio) / slots
        transmitter = int(slot.facts["transmitter"][0])
        self._remembered[transmitter % TRANSMITTERS] = _Remembered(transmitter, ratio, slots, found.statistics)
