"""The verdict on a fit: its sign, how sure its bits are, and whether a device is there at all."""

import math
from typing import Any

import numpy as np

from ...kernels import inline, step
from ...kernels.keying import pilot_agreement, two_level_odds
from ...kernels.lanes import WIDTH, load, store
from .constants import CLEAR_LLR, TWO_LEVEL_ODDS, WHITE_SCATTER, noise_only_snr
from .state import Slot, Work

_noise_only_snr = inline(noise_only_snr)


@inline
def snr_over_noise_only(slot: Slot, device: Any) -> float:
    return device.snr / _noise_only_snr(device.parameters, slot.bits)


@inline
def is_plain(work: Work, d: int) -> bool:
    """Say whether a few taps and white noise explain the slot."""
    return work.fit.devices[d].remainder == 0 and work.fit.facts[0].noise_scatter < WHITE_SCATTER


@step
def are_bits_clear(llr: np.ndarray, pilots: np.ndarray, least: float) -> bool:
    """Say whether every LLR is at least so large, with the pilot bits right."""
    for bit in range(len(llr)):  # noqa: SIM110 (kernels have no generators)
        if (llr[bit] * pilots[bit] if bit < len(pilots) else abs(llr[bit])) < least:
            return False
    return True


@step
def leave_out_own_share(slot: Slot, work: Work, share: float) -> None:
    """Correct the LLRs for each bit having helped to estimate the V that it is tested against."""
    llr = work.posterior.llr
    for d in range(len(llr)):
        bias = 4 * share * work.fit.devices[d].parameters / slot.bits
        for bit in range(slot.bits):
            size = abs(llr[d, bit])
            soft_sign = min(1.0, size / (2 + 0.25 * size))  # about tanh(size / 2)
            llr[d, bit] = math.copysign(max(size - bias * soft_sign, 0.2 * size), llr[d, bit])


@step
def settle_sign(slot: Slot, work: Work, d: int) -> None:
    """Give a device's V and bits the sign that its pilot bits ask for."""
    llr, response, estimate = work.posterior.llr[d, : slot.bits], work.fit.response, work.sums.weighted_estimate
    agreement = pilot_agreement(llr, work.pilot_signs[d])
    work.fit.devices[d].sign_llr = abs(agreement) if work.pilot_signs.shape[1] else np.inf
    if agreement < 0:
        for bit in range(len(llr)):
            llr[bit] = -llr[bit]
        for a in range(response.shape[1]):
            for k in range(0, response.shape[2], WIDTH):
                store(response, (d, a, k), -load(response, (d, a, k)))
                store(estimate, (d, a, k), -load(estimate, (d, a, k)))


@step
def judge(slot: Slot, work: Work, expected: bool) -> bool:
    """Settle each device's sign and presence. Return whether further starts would be a waste.

    Less proof will do for a device that is ``expected``, having been in the last few slots.
    """
    leave_out_own_share(slot, work, 1.0)
    settled = True
    for d in range(len(work.fit.devices)):
        settle_sign(slot, work, d)
        device, llr, pilots = work.fit.devices[d], work.posterior.llr[d, : slot.bits], work.pilot_signs[d]
        is_strong = snr_over_noise_only(slot, device) > (0.7 if expected else 1.0)
        device.present = is_strong and two_level_odds(llr, pilots) > (0.5 if expected else TWO_LEVEL_ODDS)
        if slot.direct_error > 0:
            fits = not (device.relative and not is_plain(work, d)) and are_bits_clear(llr, pilots, CLEAR_LLR)
        else:
            fits = device.sign_llr > 6 and (is_plain(work, d) or are_bits_clear(llr, pilots, 0.4 * CLEAR_LLR))
        settled = settled and device.present and fits
    return settled
