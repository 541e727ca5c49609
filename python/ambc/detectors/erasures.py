"""Lets any detector read slots in which some symbols have no carrier under them, as in a TDD cell's uplink."""

from collections.abc import Callable
from dataclasses import fields, replace

import numpy as np

from ..core.slot import Slots
from .base import Detector, Findings, Given, Settings


class Erasing:
    """Shows a detector only the bits that were heard, pilot bits too. The others get an LLR of 0."""

    def __init__(self, make: Callable[[Settings], Detector], settings: Settings) -> None:
        self._make, self._settings = make, settings
        self._detectors = {settings.pilot_bits: make(settings)}  # by the pilot bits that are left

    def __call__(self, slots: Slots, given: Given) -> Findings:
        heard = slots.heard_rows()
        if heard.all() or given.carrier is not None:
            return self._detectors[self._settings.pilot_bits](slots, given)
        found = Findings.blank(slots, self._settings.devices)
        for i in range(len(slots)):
            own = replace(given, response=None if given.response is None else given.response[i : i + 1])
            self._detect_one(slots.select(np.array([i])), heard[slots.rows(i)], own, found, i, slots.rows(i))
        return found

    def _detect_one(self, slot: Slots, heard: np.ndarray, given: Given, found: Findings, i: int, place: slice) -> None:
        spread, pilots = self._settings.spread, self._settings.pilot_bits
        rows = np.arange(len(heard) // spread * spread).reshape(-1, spread)
        is_kept = heard[rows].any(axis=1)
        is_kept[: len(pilots)] |= self._settings.devices > 1  # their patterns are told apart only when whole
        if not is_kept[len(pilots) :].any():
            return
        pilots, rows = tuple(np.compress(is_kept[: len(pilots)], pilots).tolist()), rows[is_kept]
        # Within a bit, a missing symbol is stood in for by one that was heard.
        shown = np.where(heard[rows], rows, rows[:, :1] + heard[rows].argmax(axis=1)[:, None]).ravel()
        if pilots not in self._detectors:
            self._detectors[pilots] = self._make(replace(self._settings, pilot_bits=pilots))
        own = self._detectors[pilots](slot.with_rows(shown, np.array([0, len(shown)])), given)
        found.llr[:, place][:, rows.ravel()] = own.llr * heard[rows.ravel()]
        for name in (each.name for each in fields(Findings) if each.name != "llr"):
            getattr(found, name)[i] = getattr(own, name)[0]
