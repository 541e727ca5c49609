"""Read a slot with what earlier ones taught of V / H, which a frame's own gain, phase and timing leave alone."""

from dataclasses import dataclass

import numpy as np

from ....core.maths import power
from ...base import Outlook
from .. import constants as c
from .search import Search


@dataclass
class Statistics:
    """What is kept of a fit, for the same transmitter's next slot. The first three describe V / H."""

    ratio: np.ndarray
    information: np.ndarray
    weighted_estimate: np.ndarray
    tap_power: np.ndarray
    remainder: np.ndarray
    relative: bool
    noise: np.ndarray
    error_variance: np.ndarray
    predictions_left: int = 0  # slots that these may still read by themselves
    mean_margin: float = 0.0  # in the last slot that they tried to


class Following(Search):
    """Adds the steps for a stream. They take one slot at a time."""

    statistics: Statistics | None = None  # of the best fit

    def report_fit(self) -> None:
        super().report_fit()
        self.statistics = self.remember()

    def remember(self) -> Statistics:
        direct = self.direct[..., None, :, :]
        return Statistics(
            ratio=self.response * direct.conj() / (power(direct) + 1e-6),
            information=c.KEPT_INFORMATION * self.information * power(direct),
            weighted_estimate=c.KEPT_INFORMATION * self.weighted_estimate * direct.conj(),
            tap_power=self.tap_power.copy(),
            remainder=self.remainder.copy(),
            relative=self.relative,
            noise=self.mean_noise,
            error_variance=self.tracker.variance,
        )

    def recall(self, earlier: Statistics) -> None:
        """Begin with the remembered fit."""
        self.find_likely_delays(False)
        self.response = earlier.ratio * self.direct[..., None, :, :]
        self.tap_power = earlier.tap_power.copy()
        self.remainder = earlier.remainder.copy()
        self.relative = earlier.relative
        self.is_oriented = True
        self.mean_noise = earlier.noise
        noise = np.maximum(earlier.noise, self.noise_floor) + self.direct_error
        self.noise = noise[..., None, None] + np.zeros(self.used.shape)
        # The front end's own correction leaves more than the tracking did.
        self.tracker.variance = self.phase_error[..., None] * np.array(c.ERROR_SHARES) + 2 * earlier.error_variance

    def measure_drift(
        self, ratio: np.ndarray, information: np.ndarray, estimate: np.ndarray, a: int
    ) -> tuple[float, float]:
        """Return the power by which this slot's V / H differs from the remembered ratio, and the latter's."""
        direct = self.direct[..., a, :]
        information = np.where(ratio != 0, information * power(direct), 0)
        innovation = estimate * direct.conj() - ratio * information
        excess = np.sum(power(innovation) - information, where=information > 0)
        squares = np.sum(information**2) + 1e-20
        return max(excess - 2 * np.sqrt(squares), 0) / squares, np.sum(information**2 * power(ratio)) / squares

    def remembered(self, earlier: Statistics, d: int, a: int, drift: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the remembered information on V and the weighted estimate, faded by the drift and the error in H."""
        direct = self.direct[..., a, :]
        size = power(direct) + 1e-6
        information = earlier.information[..., d, a, :]
        uncertainty = 4 * drift + power(earlier.ratio[..., d, a, :]) * (self.direct_error[..., None] / 4) / size
        fade = np.where(direct != 0, 1 / ((1 + information * uncertainty) * size), 0)
        return information * fade, earlier.weighted_estimate[..., d, a, :] * direct * fade

    def is_borne_out(self, share: float) -> bool:
        """Test the remembered devices, whose V cost this slot nothing, against silence."""
        bits = self.scheme.bits_per_symbol
        half_llr = 0.5 * self.llr[..., len(self.settings.pilot_bits) * bits :]
        odds = 0.5 * bits * self.pilot_agreement() + np.sum(np.logaddexp(half_llr, -half_llr) - np.log(2), axis=-1)
        llr = self.llr.reshape(*self.llr.shape[:-1], -1, bits)  # those that lean to one side may be an error in H
        odds -= c.LEAN_COST * np.sum(llr.sum(axis=-2) ** 2 / (np.abs(llr).sum(axis=-2) + 1e-30), axis=-1)
        least = c.least_gain_over_silence(share * self.snr, self.llr.shape[-1], self.outlook.expected)
        return bool(np.all((odds > least) & (self.pilot_agreement() > -2)))

    def follow(self, earlier: Statistics) -> bool:
        """Run EM with the remembered statistics added. Return False if the slot does not bear them out."""
        earlier.predictions_left = 0
        self.recall(earlier)
        self.expect()
        is_sure = self.settings.devices == 1 and self.are_bits_clear(c.SURE_LLR).all()
        for _ in range(c.FOLLOWING_ITERATIONS):
            self.gather()
            for d, a in np.ndindex(self.response.shape[-3:-1]):
                information, estimate = self.measure_response(d, a)
                drift, size = self.measure_drift(earlier.ratio[..., d, a, :], information, estimate, a)
                if drift > c.MOST_DRIFT * size:
                    return False
                more_information, more_estimate = self.remembered(earlier, d, a, drift)
                share = information.sum() / (information.sum() + more_information.sum() + 1e-20)
                self.fit_response(d, a, information + more_information, estimate + more_estimate, self.settings.matched)
            self.update_direct()
            if is_sure:  # the M-step only renews the memory
                break
            self.expect()
            if self.are_bits_clear(c.CLEAR_LLR)[..., 0].all():
                break
        self.leave_out_own_share(share)
        if not self.is_borne_out(share):
            return False
        self.statistics = self.remember()
        self.statistics.predictions_left = c.PREDICTED_SLOTS if is_sure else 0
        self.statistics.mean_margin = earlier.mean_margin
        return True

    def predict(self, earlier: Statistics) -> bool:
        """Read a slot by one plain E-step. Return False unless every bit is sure, and as strong as the last slot's."""
        if not earlier.predictions_left or self.rows * self.subcarriers.sum() > c.LARGEST_PREDICTED:
            return False
        self.recall(earlier)
        self.prepare_states()
        self.weigh_states()
        self.update_posterior(self.likelihood)
        size = float(np.abs(self.margins()).mean())
        is_same = abs(size - earlier.mean_margin) < c.SAME_LEVEL * size
        earlier.mean_margin = size
        earlier.predictions_left -= 1
        self.statistics = earlier
        return is_same and bool(self.are_bits_clear(max(c.SURE_LLR, 0.3 * size)).all())

    def read_again(self, earlier: Statistics, outlook: Outlook) -> None:
        """Read a transmitter's next slot. If that does not bear out what is remembered, no device is reported."""
        self.outlook = outlook
        self.clear_reports()
        if self.predict(earlier) or self.follow(earlier):
            self.settle_sign()
            self.report_bits(False)
            self.best_present[...] = True
            self.best_response = self.response
            self.best_noise = self.mean_noise
