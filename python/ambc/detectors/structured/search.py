"""Find the devices in a slot: try starts until one fits, and keep the likeliest."""

import math
from typing import Any

import numpy as np

from ...kernels import inline, step
from ...kernels.keying import log_add
from ...kernels.maths import clear, rescale
from . import constants as c
from .start import Starts
from .state import Batch


@step
def _pilot_cost(margins: np.ndarray, pilots: np.ndarray) -> float:
    """Return the log-likelihood that a fit loses by getting pilot symbols wrong.

    One that also never flips is no device but a change of gain, and loses to any other.
    """
    cost = balance = 0.0
    for n in range(len(margins)):
        cost += max(-margins[n] * pilots[n], 0.0) if n < len(pilots) else 0.0
        balance += math.copysign(1 / len(margins), margins[n])
    return cost + (1e9 if cost > 0 and abs(balance) > 0.9 else 0.0)


@inline
def _mix(llr: float, other: float, odds: float) -> float:
    """Return a bit's LLR over two accounts of it, given the log-odds of the first account."""
    first = odds - log_add(llr, 0.0)
    second = -log_add(other, 0.0)
    return log_add(first + llr, second + other) - log_add(first, second)


class Search(Starts):
    """Adds the steps that find the devices in a slot."""

    def rank(self) -> float:
        """Return the present fit's log-likelihood, less what its parameters cost."""
        if self.is_qam:  # fits must be compared on the same subcarriers, whichever each relied on
            clear(self.response_variance, 0.0)
            self.prepare_states(False)
            self.weigh_states()
        score = self.slot_likelihood() - self.tracking_cost()
        for d, device in enumerate(self.devices):
            score -= 2 * device.parameters + _pilot_cost(self.margin[d, : self.bd_symbols], self.pilot_signs[d])
        return score

    def report_bits(self, batch: Batch, odds: float) -> None:
        """Write the present fit's LLRs, mixed by these log-odds with those of earlier fits."""
        first = batch.bounds[self.number]
        bits = batch.llr.shape[2]
        for d, device in enumerate(self.devices):
            for b in range(bits):
                for n in range(self.bd_symbols):
                    llr = np.float64(self.llr[d, n * bits + b])
                    rows = self.rows_of(n)
                    if device.sign_llr < abs(llr) + 8:  # no bit is surer than the rotation that they share
                        llr = _mix(llr, -llr, device.sign_llr + 1e-6)
                    if odds < np.inf:
                        llr = _mix(llr, np.float64(batch.llr[d, first + rows.start, b]) * len(rows), odds)
                    for m in rows:
                        batch.llr[d, first + m, b] = llr / len(rows)

    def report_fit(self, batch: Batch) -> None:
        """Write the present fit's channel, noise and verdict."""
        for d, device in enumerate(self.devices):
            batch.present[self.number, d] = device.present
        rescale(batch.response[self.number], self.response, 1 / self.scale)
        batch.noise_power[self.number] = self.mean_noise / (self.scale * self.scale)

    def fit_from(self, start: Any, rounds: int) -> None:
        """Run EM from one start, once the direct path is fitted."""
        self.find_likely_delays(start.narrow > 0)
        self.begin(start, rounds)
        if start.kind == c.ROOTS:
            self.take_roots()
            self.escape()  # the turns are wrong on some subcarriers
        else:
            self.iterate(start.kind != c.FLAT and self.iterations > 1)
        if not self.iterations:
            self.expect()
        self.free_stuck(0.0 if start.kind == c.ROOTS else c.STUCK_LLR)

    def read_by_prior(self) -> bool:
        """Take one plain E-step. Return whether that leaves no bit in doubt."""
        self.prepare_states(True)
        self.weigh_states()
        self.update_posterior()
        is_sure = self.noise_floor > 1 / c.BEST_SNR  # without a measure of the noise, an LLR has no size
        for d, device in enumerate(self.devices):
            mean = 0.0
            for margin in self.margin[d, : self.bd_symbols]:
                mean += abs(margin) / self.bd_symbols
            device.present = self.are_bits_clear(d, max(c.SURE_LLR, c.SURE_SHARE * mean))
            is_sure = is_sure and device.present
        return is_sure

    def fit_to_sure_bits(self) -> None:
        """Take M-steps alone until V converges. Escape if that leaves far more noise than the front end measured."""
        for _ in range(self.iterations):
            self.prepare_states(True)
            self.maximise(False)
            if self.has_converged():
                break
        if self.mean_noise > c.BURST * 2 * self.noise_floor:
            self.free_stuck(c.STUCK_LLR)

    def report_if_best(self, batch: Batch, is_final: bool) -> bool:
        """Judge the present fit, and report it if no earlier one was better. Return whether the search may end."""
        plan = batch.plan
        is_settled = self.judge(plan) or is_final
        score = 0.0 if is_settled and self.best_score == -np.inf else self.rank()
        heard = 0
        for device in self.devices:
            heard += device.present
        is_best = score > self.best_score or (heard > self.best_heard and not plan.averages_fits)
        if plan.averages_fits:
            self.report_bits(batch, c.TEMPERING * score - self.best_weight)
            self.best_weight = log_add(self.best_weight, c.TEMPERING * score)
        elif is_best:
            self.report_bits(batch, np.inf)
        if is_best:
            self.best_score = score
            self.best_heard = heard
            self.report_fit(batch)
        return is_best and is_settled

    def fit_from_guess(self, batch: Batch) -> None:
        """Run EM from the caller's own guess at V."""
        self.restart(batch)
        self.fit_without_devices(False)
        self.find_likely_delays(False)
        rescale(self.response, batch.response[self.number], self.scale)
        clear(self.tap_power, 0.1)
        self.expect()
        self.iterate(False)

    def fit_from_prior(self, batch: Batch) -> bool:
        """Run EM with the prior, if there is one. Return whether no other start could do better."""
        if not self.take_prior(batch):
            return False
        if self.read_by_prior():
            known = self.known_share()
            if known < 1 and not self.is_qam:
                self.fill_gaps()
            if known < c.KNOWN_SHARE:
                self.fit_to_sure_bits()
            for d in range(len(self.devices)):
                self.settle_sign(d)
            self.report_bits(batch, np.inf)
            self.report_fit(batch)
            return True
        self.relative = True  # H may be long, or shaped by a radio's filters, and V shares that
        self.iterate(False)
        self.free_stuck(c.STUCK_LLR)
        return self.report_if_best(batch, self.is_oriented)

    def search(self, batch: Batch) -> None:
        """Try the starts in turn, until one leaves no doubt. A guess alone is the only start, and a prior the first."""
        self.best_score = self.best_weight = -np.inf
        self.best_heard = 0
        if batch.has_guess and not len(batch.response_error):
            self.fit_from_guess(batch)
            self.report_if_best(batch, True)
        elif not (batch.has_guess and self.fit_from_prior(batch)):
            self.search_blindly(batch)

    def search_blindly(self, batch: Batch) -> None:
        plan = batch.plan
        self.restart(batch)
        self.fit_without_devices(plan.starts[0].tracked > 0)
        passed_over = c.UNLESS_STRONG if self.looks_strong() else c.IF_STRONG
        is_first = True
        for start in plan.starts:
            if start.when == passed_over:
                continue
            if not is_first:
                self.restart(batch)
                self.fit_without_devices(start.tracked > 0)
            is_first = False
            self.fit_from(start, plan.guess_rounds)
            if self.report_if_best(batch, False):
                break
