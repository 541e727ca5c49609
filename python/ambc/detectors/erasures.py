"""Lets any detector read slots in which some symbols have no carrier under them, as in a TDD cell's uplink."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..core.slot import Slots
from .base import Detector, Findings, Given, Settings


class Erasures:
    """Shows a detector only the BD symbols that were heard, pilots too. The others get an LLR of 0."""

    def __init__(self, make: Callable[[Settings], Detector], settings: Settings) -> None:
        self._make = make
        self._settings = settings
        self._detectors = {settings.pilot_bits: make(settings)}  # by the pilot bits that are left

    def __call__(self, slots: Slots, given: Given) -> Findings:
        heard = slots.heard_rows()
        if heard.all() or given.carrier is not None:
            return self._detectors[self._settings.pilot_bits](slots, given)
        found = Findings.blank(slots, self._settings)
        for i in range(len(slots)):
            members = np.array([i])
            part = self._detect_one(slots.select(members), heard[slots.rows(i)], given.select(members))
            found.put(members, slots.rows_of(members), part)
        return found

    def _detect_one(self, slot: Slots, heard: np.ndarray, given: Given) -> Findings:
        spread = self._settings.spread
        pilots = self._settings.pilot_bits
        blank = Findings.blank(slot, self._settings)
        rows = np.arange(len(heard) // spread * spread).reshape(-1, spread)
        is_kept = heard[rows].any(axis=1)
        if self._settings.devices > 1:  # their patterns are told apart only when whole
            is_kept[: len(pilots)] = True
        if not is_kept[len(pilots) :].any():
            return blank
        pilots = tuple(np.compress(is_kept[: len(pilots)], pilots).tolist())
        rows = rows[is_kept]
        # Within a BD symbol, a missing row is stood in for by one that was heard.
        shown = np.where(heard[rows], rows, rows[:, :1] + heard[rows].argmax(axis=1)[:, None]).ravel()
        if pilots not in self._detectors:
            self._detectors[pilots] = self._make(replace(self._settings, pilot_bits=pilots))
        found = self._detectors[pilots](slot.with_rows(shown, np.array([0, len(shown)])), given)
        blank.llr[:, rows.ravel()] = np.where(heard[rows.ravel(), None], found.llr, 0)
        return replace(found, llr=blank.llr)
