"""The verdict on a fit: its rotation, how sure its bits are, and whether a device is there at all."""

import math

import numpy as np

from ...kernels import inline, step
from ...kernels.keying import pilot_agreement, two_level_odds
from ...kernels.lanes import WIDTH, load, store
from .. import presence
from .constants import WHITE_SCATTER, Plan
from .posterior import update_margins
from .state import Slot, Work

_noise_only_snr = inline(presence.noise_only_snr)
_is_present = inline(presence.is_present)


@inline
def strength(slot: Slot, work: Work, d: int) -> float:
    """Return a device's SNR, over what a fit draws out of noise alone."""
    return work.fit.devices[d].snr / _noise_only_snr(work.fit.devices[d].parameters, slot.bd_symbols)


@inline
def is_plain(work: Work, d: int) -> bool:
    """Say whether a few taps and white noise explain the slot."""
    return work.fit.devices[d].remainder == 0 and work.fit.facts[0].noise_scatter < WHITE_SCATTER


@step
def are_bits_clear(slot: Slot, work: Work, d: int, least: float) -> bool:
    """Say whether every LLR of a device is at least so large, with the pilot symbols right."""
    pilots = work.pilot_signs[d]
    for n, margin in enumerate(work.posterior.margin[d, : slot.bd_symbols]):
        if (margin * pilots[n] if n < len(pilots) else abs(margin)) < least:
            return False
    return True


@step
def leave_out_own_share(slot: Slot, work: Work, share: float) -> None:
    """Correct the LLRs for each BD symbol having helped to estimate the V that it is tested against."""
    for d in range(len(work.fit.devices)):
        llr = work.posterior.llr[d, : slot.bits]
        bias = work.alphabet.squared_distance * share * work.fit.devices[d].parameters / slot.bd_symbols
        for bit in range(len(llr)):
            size = abs(llr[bit])
            soft_sign = min(1.0, size / (2 + 0.25 * size))  # about tanh(size / 2)
            llr[bit] = math.copysign(max(size - bias * soft_sign, 0.2 * size), llr[bit])
        update_margins(slot, work, d)


@step
def settle_sign(slot: Slot, work: Work, d: int) -> None:
    """Give a device's V the rotation that its pilot symbols ask for."""
    device = work.fit.devices[d]
    is_open = len(work.alphabet.rotation_factors) > 1 and work.pilot_signs.shape[1] > 0
    device.sign_llr = (
        abs(pilot_agreement(work.posterior.margin[d, : slot.bd_symbols], work.pilot_signs[d])) if is_open else np.inf
    )
    factor = work.alphabet.rotation_factors[device.rotation]
    for spectra in (work.fit.response, work.sums.weighted_estimate):
        for a in range(spectra.shape[1]):
            for k in range(0, spectra.shape[2], WIDTH):
                store(spectra, (d, a, k), load(spectra, (d, a, k)) * factor)


@step
def judge(slot: Slot, work: Work, plan: Plan, expected: bool) -> bool:
    """Settle each device's rotation and presence. Return whether further starts would be a waste."""
    leave_out_own_share(slot, work, 1.0)
    settled = True
    for d in range(len(work.fit.devices)):
        settle_sign(slot, work, d)
        device = work.fit.devices[d]
        odds = two_level_odds(work.posterior.margin[d, : slot.bd_symbols], work.pilot_signs[d])
        device.present = _is_present(strength(slot, work, d), odds, expected)
        if is_plain(work, d):
            fits = are_bits_clear(slot, work, d, plan.least_llr_if_plain)
        else:
            fits = are_bits_clear(slot, work, d, plan.least_llr) and not device.relative
        settled = settled and device.present and device.sign_llr > 6 and fits
    return settled
