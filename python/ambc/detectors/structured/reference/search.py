"""The verdict on a fit, and the choice among the fits from several starts."""

import numpy as np
from scipy.special import logsumexp

from ...presence import is_present, noise_only_snr, two_level_odds
from .. import constants as c
from .starts import Starts


class Search(Starts):
    """Adds the steps that find the devices in a slot from scratch."""

    tried: np.ndarray  # (...) the number of starts so far

    @property
    def plan(self) -> c.Plan:
        return c.plan_for(self.settings, self.has_phase_errors)

    def starts(self) -> list[c.Start]:
        """Return the starts in their order."""
        return [*self.plan.starts]

    def fit_direct(self, start: c.Start) -> None:
        self.restart()
        self.fit_without_devices(bool(start.tracked))

    def fit_from(self, start: c.Start) -> None:
        """Run EM from one start, once the direct path is fitted."""
        self.find_likely_delays(bool(start.narrow))
        self.begin(start, self.plan.guess_rounds)
        if start.kind == c.ROOTS:
            self.take_roots()
            self.escape()  # the turns are wrong on some subcarriers
        else:
            self.iterate(start.kind != c.FLAT and self.iterations > 1)
        if not self.iterations:
            self.expect()
        self.free_stuck(0 if start.kind == c.ROOTS else c.STUCK_LLR)

    def free_stuck(self, least_llr: float) -> None:
        """Escape while the fit is stuck, unless the caller has cut the iterations short."""
        for _ in range(c.MOST_ESCAPES if self.is_qam else 1):
            self.on(self.is_stuck(least_llr) & (self.iterations >= c.ITERATIONS), self.escape)

    def fit_from_guess(self, guess: np.ndarray) -> None:
        """Run EM from the caller's own guess at V, (..., d, a, l)."""
        self.fit_direct(c.Start(c.FLAT))
        self.find_likely_delays(False)
        self.response = guess * self.scale[..., None, None, None]
        self.tap_power[...] = 0.1
        self.expect()
        self.iterate(hold_bits=False)

    def read_by_prior(self) -> None:
        """Take one plain E-step. If that leaves no bit in doubt, report it, once V is known."""
        self.prepare_states()
        self.weigh_states()
        self.update_posterior(self.likelihood)
        least = np.maximum(c.SURE_LLR, c.SURE_SHARE * np.abs(self.margins()).mean(axis=-1))
        self.present = self.are_bits_clear(least)
        self.is_settled = self.present.all(axis=-1) & (self.noise_floor > 1 / c.BEST_SNR)  # else an LLR has no size
        known = self.known_share()
        self.on(self.is_settled & (known < 1) & (not self.is_qam), self.fill_gaps)
        self.on(self.is_settled & (known < c.KNOWN_SHARE), self.fit_to_sure_bits)
        self.score = self.filled(0.0)
        self.on(self.is_settled, self.settle_sign)
        self.on(self.is_settled, self.report_bits, False)
        self.on(self.is_settled, self.report_fit)

    def fit_to_sure_bits(self) -> None:
        """Take M-steps alone until V converges. Escape if that leaves far more noise than the front end measured."""
        is_running = self.filled(True)
        for _ in range(self.iterations):
            self.on(is_running, self.prepare_states)
            self.on(is_running, self.maximise, False)
            is_running &= ~self.has_converged()
        self.on(self.mean_noise > c.BURST * 2 * self.noise_floor, self.free_stuck, c.STUCK_LLR)

    def fit_from_prior(self) -> None:
        """Run EM with the prior. If that knows more than the slot, no other start could do better."""
        self.relative = self.filled(True)  # H may be long, or shaped by a radio's filters, and V shares that
        self.iterate(hold_bits=False)
        self.free_stuck(c.STUCK_LLR)
        self.report_if_best()
        self.is_settled = self.is_settled | self.is_oriented

    def leave_out_own_share(self) -> None:
        """Correct the LLRs for each BD symbol having helped to estimate the V that it is tested against."""
        size = np.abs(self.llr)
        bias = self.scheme.nearest_distance**2 * self.parameters / self.bd_symbols
        soft_sign = np.minimum(1, size / (2 + 0.25 * size))  # about tanh(size / 2)
        self.llr = np.copysign(np.maximum(size - bias[..., None] * soft_sign, 0.2 * size), self.llr)

    def pilot_agreement(self) -> np.ndarray:
        """Return each device's LLR for its pilot symbols being right."""
        return np.sum(self.margins()[..., : len(self.settings.pilot_bits)] * self.settings.pilot_signs, axis=-1)

    def settle_sign(self) -> None:
        """Give each device's V the rotation that its pilot symbols ask for."""
        factors = self.scheme.rotations.factors
        is_open = len(factors) > 1 and bool(self.settings.pilot_bits)
        self.sign_llr = np.where(is_open & ~self.is_oriented[..., None], np.abs(self.pilot_agreement()), 1e9)
        self.response = self.response * factors[self.rotation][..., None, None]

    def judge(self) -> np.ndarray:
        """Settle each device's rotation and presence. Return whether further starts would be a waste."""
        self.leave_out_own_share()
        self.settle_sign()
        odds = two_level_odds(self.margins(), self.settings.pilot_signs)
        self.present = is_present(self.snr / noise_only_snr(np.abs(self.parameters), self.bd_symbols), odds)
        fits_otherwise = self.are_bits_clear(self.plan.least_llr) & ~self.relative[..., None]
        fits = np.where(self.is_plain(), self.are_bits_clear(self.plan.least_llr_if_plain), fits_otherwise)
        return np.all(self.present & (self.sign_llr > 6) & fits, axis=-1)

    def rank(self) -> np.ndarray:
        """Return the present fit's log-likelihood, less what its parameters and any wrong pilot symbols cost."""
        if self.is_qam:  # fits must be compared on the same subcarriers, whichever each relied on
            self.response_variance[...] = 0
            self.prepare_states(gated=False)
            self.weigh_states()
        score = logsumexp(self.by_bd_symbol(self.likelihood), axis=-1).sum(axis=-1)
        score += self.rows * np.log(np.where(self.used, self.precision, 1)).sum(axis=(-2, -1))
        margin = self.margins()
        wrong = np.maximum(-margin[..., : len(self.settings.pilot_bits)] * self.settings.pilot_signs, 0).sum(axis=-1)
        never_flips = np.abs(np.sign(margin).mean(axis=-1)) > 0.9  # with wrong pilots, that is only a change of gain
        score -= np.sum(2 * self.parameters + wrong + np.where(never_flips & (wrong > 0), 1e9, 0), axis=-1)
        return score - self.tracker.tracking_cost() if self.has_phase_errors else score

    def clear_reports(self) -> None:
        self.log_zero = np.full(self.llr.shape, -1e300)  # the log-probability of each bit's being 0, up to a factor
        self.log_one = self.log_zero.copy()
        self.best_score = self.filled(-np.inf)
        self.best_present = self.filled(False, self.settings.devices)
        self.best_response = np.zeros_like(self.response)
        self.best_noise = self.filled(0.0)
        self.is_settled = self.filled(False)

    def report_bits(self, adds: bool) -> None:
        """Take the present fit's bits. If it ``adds`` to the earlier fits, each counts by its likelihood."""
        sign_llr = self.sign_llr[..., None]  # no bit is surer than the rotation that they share
        llr = np.logaddexp(0, sign_llr + self.llr) - np.logaddexp(sign_llr, self.llr)
        weight = c.TEMPERING * self.score[..., None, None] if adds else 0
        self.log_zero = np.logaddexp(self.log_zero if adds else -np.inf, weight - np.logaddexp(0, -llr))
        self.log_one = np.logaddexp(self.log_one if adds else -np.inf, weight - np.logaddexp(0, llr))

    def report_fit(self) -> None:
        """Take the present fit's channel, noise and verdict."""
        self.best_score = self.score
        self.best_present = self.present
        self.best_response = self.response.copy()
        self.best_noise = self.mean_noise

    def report_if_best(self) -> None:
        is_settled = self.judge()
        self.score = self.rank()
        is_best = self.score > self.best_score
        if self.plan.averages_fits:
            self.report_bits(True)
        else:
            is_best |= self.present.sum(axis=-1) > self.best_present.sum(axis=-1)
            self.on(is_best, self.report_bits, False)
        self.on(is_best, self.report_fit)
        self.is_settled = is_settled & is_best

    def try_start(self, start: c.Start) -> None:
        self.on(self.tried > 0, self.fit_direct, start)
        self.tried = self.tried + 1
        self.fit_from(start)
        self.report_if_best()

    def search(self, guess: np.ndarray | None = None, error: np.ndarray | None = None) -> None:
        """Try the starts in turn, until one leaves no doubt. The likeliest gives V.

        Args:
            guess: at V, (..., d, a, l). By itself it is the only start.
            error: its variance, with which it is a prior, and the first start.
        """
        self.clear_reports()
        if guess is not None and error is None:
            self.fit_from_guess(guess)
            self.report_if_best()
            return
        if guess is not None and error is not None:
            self.take_prior(guess, error)
            is_known = self.prior.any(axis=(-3, -2, -1))
            self.on(is_known, self.read_by_prior)
            self.on(is_known & ~self.is_settled, self.fit_from_prior)
        self.on(~self.is_settled, self.search_blindly)

    def search_blindly(self) -> None:
        starts = self.starts()
        self.fit_direct(starts[0])
        passed_over = np.where(self.looks_strong(), c.UNLESS_STRONG, c.IF_STRONG)
        self.tried = self.filled(0)
        for start in starts:
            self.on(~self.is_settled & (start.when != passed_over), self.try_start, start)
