"""Whether a BD is there, for a detector whose own test is rough, or that gives nothing but its bits."""

import numpy as np

from ..core.slot import Slots
from ..detectors.base import Detector, Findings, Given, Settings
from ..detectors.presence import EXPECTED_ODDS
from .slot_fit import SlotFit

_EXPECTED_STRENGTH = 0.7  # will do for a BD that is expected, in place of the 1 that a new one needs


class Presence:
    """Reads what a detector left out, the pilot symbols and V, and asks less proof of a BD that is expected."""

    def __init__(self, detect: Detector, settings: Settings) -> None:
        self._detect = detect
        self._settings = settings

    def __call__(self, slots: Slots, given: Given) -> Findings:
        found = self._detect(slots, given)
        long_enough = np.flatnonzero(np.diff(slots.bounds) >= self._settings.fewest_rows)
        lacks_pilots = ~found.llr[:, slots.bounds[long_enough]].any(axis=-1).T
        is_in_question = np.where(found.present[long_enough], lacks_pilots, given.outlook.expected)
        for which, d in np.argwhere(is_in_question).tolist():
            self._examine(slots, found, int(long_enough[which]), d, lacks_pilots[which, d])
        return found

    def _examine(self, slots: Slots, found: Findings, i: int, d: int, lacks_pilots: bool) -> None:
        llr = found.llr[d, slots.rows(i)]
        if not llr.any():
            found.present[i, d] = False
            return
        evidence = SlotFit(self._settings, slots, found, i).weigh(d)
        found.present[i, d] |= evidence.strength > _EXPECTED_STRENGTH and evidence.odds > EXPECTED_ODDS
        if lacks_pilots:
            pilots = len(self._settings.pilot_bits)
            llr[: pilots * self._settings.spread : self._settings.spread] = evidence.llr[:pilots]
        if self._settings.scheme.coherent and not found.response[i, d].any():
            found.response[i, d] = evidence.response
