"""The verdict on a fit: its rotation, how sure its bits are, and whether a device is there at all."""

import math

import numpy as np

from ...kernels.keying import pilot_agreement, two_level_odds
from ...kernels.maths import rescale
from ..presence import is_present, noise_only_snr
from .constants import WHITE_SCATTER, Plan
from .taps import Taps


class Verdict(Taps):
    """Adds the steps that judge a fit."""

    def is_plain(self, d: int) -> bool:
        """Say whether a few taps and white noise explain the slot."""
        return self.devices[d].remainder == 0 and self.noise_scatter < WHITE_SCATTER

    def are_bits_clear(self, d: int, least: float) -> bool:
        """Say whether every LLR of a device is at least so large, with the pilot symbols right."""
        pilots = self.pilot_signs[d]
        for n, margin in enumerate(self.margin[d, : self.bd_symbols]):
            if (margin * pilots[n] if n < len(pilots) else abs(margin)) < least:
                return False
        return True

    def leave_out_own_share(self) -> None:
        """Correct the LLRs for each BD symbol having helped to estimate the V that it is tested against."""
        for d in range(len(self.devices)):
            llr = self.llr[d, : self.bd_symbols * self.label_signs.shape[1]]
            bias = self.squared_distance * self.devices[d].parameters / self.bd_symbols
            for bit in range(len(llr)):
                size = abs(llr[bit])
                soft_sign = min(1.0, size / (2 + 0.25 * size))  # about tanh(size / 2)
                llr[bit] = math.copysign(max(size - bias * soft_sign, 0.2 * size), llr[bit])
            self.update_margins(d)

    def settle_sign(self, d: int) -> None:
        """Give a device's V the rotation that its pilot symbols ask for."""
        device = self.devices[d]
        is_open = len(self.rotation_factors) > 1 and self.pilot_signs.shape[1] > 0
        agreement = abs(pilot_agreement(self.margin[d, : self.bd_symbols], self.pilot_signs[d]))
        device.sign_llr = agreement if is_open and not self.is_oriented else np.inf
        rescale(self.response[d], self.response[d], self.rotation_factors[device.rotation])

    def judge(self, plan: Plan) -> bool:
        """Settle each device's rotation and presence. Return whether further starts would be a waste."""
        self.leave_out_own_share()
        settled = True
        for d, device in enumerate(self.devices):
            self.settle_sign(d)
            odds = two_level_odds(self.margin[d, : self.bd_symbols], self.pilot_signs[d])
            device.present = is_present(device.snr / noise_only_snr(device.parameters, self.bd_symbols), odds)
            if self.is_plain(d):
                fits = self.are_bits_clear(d, plan.least_llr_if_plain)
            else:
                fits = self.are_bits_clear(d, plan.least_llr) and not self.relative
            settled = settled and device.present and device.sign_llr > 6 and fits
        return settled
