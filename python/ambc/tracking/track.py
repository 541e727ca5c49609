"""What is known of one device, as one transmitter's slots show it."""

import math
from typing import Any

import numpy as np

from ..kernels.lanes import Lanes, conj, maximum, power, store, total, where_positive
from ..kernels.sharing import Struct, vectors
from . import constants as c
from .layout import fill_cells, load_cells


class Track(Struct):
    """Averages of U = V / H over several lengths of time, and the test of presence.

    Attributes:
        odds: the log-odds that a BD is there. The Track is *tracking* while they are positive, and else *searching*.
        reflection: the mean power of U in the last slot; 0 unless a BD was tracked or sure there.
        empty_at: the last slot with surely no BD. The latest BD was proved between ``proved_from`` and ``proved_to``.
        means: (memories, CELLS) each average, with its ``information``.
        errors: (memories,) by how much each has missed the next slot. ``memory`` has the least.
        forgotten: (memories,) how far each has faded since the stream began, in nepers.
        control: the sum, over all time, of the estimates from pilots of which half are inverted: no BD shows in it.
    """

    def __init__(self) -> None:
        self.transmitter = self.empty_at = self.proved_from = self.proved_to = -1
        self.time = self.memory = 0
        self.odds = c.FIRST_ODDS
        self.reflection = 0.0
        self.is_well_known = False
        self.means = vectors(len(c.MEMORIES), c.CELLS, dtype=np.complex64)
        self.information = vectors(len(c.MEMORIES), c.CELLS)
        self.errors, self.forgotten = np.zeros((2, len(c.MEMORIES)))
        self.control = vectors(c.CELLS, dtype=np.complex64)
        self.control_information = vectors(c.CELLS)

    def restart(self, transmitter: int, latest: "Track") -> None:
        """Take over the odds of the ``latest``, since a BD that reflects one transmitter is likely to reflect all."""
        self.transmitter = transmitter
        self.odds = latest.odds
        self.reflection = latest.reflection
        self.is_well_known = False
        self.empty_at = self.proved_from = self.proved_to = -1
        self.control = fill_cells(0j)
        self.control_information = fill_cells(0.0)
        for j in range(len(self.errors)):
            self.means[j] = fill_cells(0j)
            self.information[j] = fill_cells(0.0)
            self.errors[j] = 0
            self.memory = j

    def prior(self) -> tuple[Lanes, Lanes]:
        """Return the mean of U, and its information."""
        information = self.information[self.memory]
        share = 1.0 if self.odds > 0 else 1 / (1 + total(information) * self.repeated_noise())
        return self.means[self.memory], information * share

    def repeated_noise(self) -> float:
        """Return the variance of the noise that comes again in slot after slot, as in a file that is looped."""
        information = self.control_information
        whole = total(information) + 1e-30
        dimensions = total(where_positive(information, 2.0, 0.0)) + 1e-9
        turn = np.float64(total(self.control.imag)) ** 2 / whole
        ratio = (total(power(self.control) / (information + 1e-30)) - turn) / dimensions
        return c.LOOP_MARGIN * max(ratio - c.chance_ratio(dimensions, c.DEVIATIONS), 0.0) / whole

    def test(self, evidence: float, time: int) -> None:
        """Page's test: add up the evidence, but never beyond where a BD may just have started or stopped."""
        self.odds = min(max(self.odds + evidence, c.FLOOR), c.CEILING)
        if self.odds == c.FLOOR:
            self.empty_at = time
        elif self.odds > 0:
            self.proved_from = self.empty_at
            self.proved_to = time

    def learn(self, estimate: Lanes, information: Lanes, misses: np.ndarray, time: int, share: float) -> None:
        """Note by how much each average missed a slot, and add the slot to the ``share`` of each that still holds."""
        self.memory = 0
        for j in range(len(self.errors)):
            fading = abs(time - self.time) / c.MEMORIES[j] - math.log(share)
            self.forgotten[j] += fading
            miss = estimate - self.means[j]
            self.errors[j] = c.KEPT_ERROR * self.errors[j] + misses[j]
            self.information[j] = self.information[j] * math.exp(np.float32(-fading)) + information
            self.means[j] = self.means[j] + miss * (information / (self.information[j] + 1e-30))
            if self.errors[j] <= self.errors[self.memory]:
                self.memory = j
        self.time = time

    def learn_control(self, estimate: Lanes, information: Lanes) -> None:
        self.control = self.control + estimate * information
        self.control_information = self.control_information + information

    def end_wait(self, verdict: Any, must: bool) -> None:
        """End the wait of an earlier slot's verdict, unless later slots could still change it."""
        is_lost = self.transmitter != verdict.transmitter or self.empty_at > verdict.time
        has_moved_on = self.odds > 0 and self.time - verdict.time >= c.MEMORIES[verdict.memory]
        verdict.is_waiting = not (is_lost or must or has_moved_on or self.is_well_known)
        if self.transmitter == verdict.transmitter and not verdict.is_waiting:
            self.add_hindsight(verdict)

    def add_hindsight(self, verdict: Any) -> None:
        """Add to an earlier slot's prior what the slots since have taught. If they proved a BD, it was there too."""
        j = verdict.memory
        kept = math.exp(verdict.forgotten - self.forgotten[j])
        earlier = load_cells(verdict.prior_information, 0)
        before = load_cells(verdict.prior, 0) * earlier
        own_information = load_cells(verdict.own_information, 0)
        own = load_cells(verdict.own, 0) * own_information
        later = maximum(self.information[j] - kept * (verdict.kept * earlier + own_information), 0.0)
        since = self.means[j] * self.information[j] - kept * (verdict.kept * before + own)
        prior = (before + where_positive(later, since, 0j)) / (earlier + later + 1e-30)
        store(verdict.prior, 0, prior)
        store(verdict.prior_information, 0, earlier + later)
        odds = total((conj(prior) * own).real - 0.5 * power(prior) * own_information) / (1 + verdict.drift)
        verdict.is_present |= self.proved_from < verdict.time <= self.proved_to and odds > -c.CEILING
        whole = total(earlier + later) + 1e-30
        dimensions = total(where_positive(own_information, 2.0, 0.0)) + 1e-9
        chance = dimensions * (1 + total(own_information) / whole) * c.chance_ratio(dimensions, c.DEVIATIONS)
        shown = (total(power(load_cells(verdict.own, 0) - prior) * own_information) - chance) / (2 * c.SHAPES)
        verdict.drift = max(verdict.drift * (total(earlier) / whole) ** 2, min(shown, verdict.drift))
