"""What the last few slots say of the next: after a run with a BD less proof will do, and after none less search."""

from dataclasses import replace

import numpy as np

from ..core.slot import Slots
from ..detectors.base import Detector, Findings, Given, Settings
from ..detectors.presence import count_miss, outlook_after


class Expectation:
    """Tells a detector its ``Outlook``.

    Args:
        one_by_one: whether to ask about one slot at a time, so that each can teach the next.
    """

    def __init__(self, detect: Detector, settings: Settings, one_by_one: bool) -> None:
        self._detect = detect
        self._settings = settings
        self._one_by_one = one_by_one
        self._misses = 0

    def __call__(self, slots: Slots, given: Given) -> Findings:
        readable = np.flatnonzero(np.diff(slots.bounds) >= self._settings.fewest_rows)
        if not self._one_by_one:
            return self._ask(slots, given, readable)
        found = Findings.blank(slots, self._settings)
        for members in readable[:, None]:
            found.put(members, slots.rows_of(members), self._ask(slots.select(members), given, np.zeros(1, int)))
        return found

    def _ask(self, slots: Slots, given: Given, readable: np.ndarray) -> Findings:
        values = int(slots.bounds[1]) * np.count_nonzero(slots.channel[0])
        keying = float(slots.facts["keying"][0]) if len(slots) == 1 else 0.0
        found = self._detect(slots, replace(given, outlook=outlook_after(self._misses, values, keying)))
        for heard in found.present[readable].any(axis=1).tolist():
            self._misses = count_miss(self._misses, heard)
        return found
