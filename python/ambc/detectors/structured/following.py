"""Read a slot with what earlier ones taught of V / H, which a frame's own gain, phase and timing leave alone."""

import math

import numpy as np

from ...kernels import inline, step
from ...kernels.keying import log_cosh, pilot_agreement
from ...kernels.lanes import WIDTH, conj, fill, load, power, store, total, where_positive
from ...kernels.maths import clear, copy
from . import constants as c
from .expect import prepare_states, weigh_states
from .iterate import expect, fit_response, gather
from .maximise import measure_response, update_direct
from .posterior import update_posterior
from .state import Memory, Slot, Work
from .verdict import are_bits_clear, leave_out_own_share

_least_gain_over_silence = inline(c.least_gain_over_silence)


@step
def remember(work: Work, memory: Memory, entry: int) -> None:
    """Store the present fit in a transmitter's entry."""
    fit = work.fit
    sums = work.sums
    devices, antennas, width = fit.response.shape
    for a in range(antennas):
        for k in range(0, width, WIDTH):
            direct = load(fit.direct, (a, k))
            for d in range(devices):
                stored = (entry, d, a, k)
                information = load(sums.information, (d, a, k)) * c.KEPT_INFORMATION
                estimate = load(sums.weighted_estimate, (d, a, k)) * c.KEPT_INFORMATION
                store(memory.ratio, stored, load(fit.response, (d, a, k)) * conj(direct) / (power(direct) + 1e-6))
                store(memory.information, stored, information * power(direct))
                store(memory.weighted_estimate, stored, estimate * conj(direct))
    copy(memory.tap_power[entry], fit.tap_power)
    copy(memory.devices[entry], fit.devices)
    copy(memory.error_variance[entry], work.tracking.variance)
    memory.transmitters[entry].noise = fit.facts[0].noise


@step
def recall(slot: Slot, work: Work, memory: Memory, entry: int) -> None:
    """Begin with the remembered fit."""
    fit = work.fit
    devices, antennas, width = fit.response.shape
    for d in range(devices):
        for a in range(antennas):
            for k in range(0, width, WIDTH):
                store(fit.response, (d, a, k), load(memory.ratio, (entry, d, a, k)) * load(fit.direct, (a, k)))
    copy(fit.tap_power, memory.tap_power[entry])
    copy(fit.devices, memory.devices[entry])
    for d in range(devices):
        fit.devices[d].sign_llr = np.inf
    fit.facts[0].is_oriented = True
    fit.facts[0].noise = memory.transmitters[entry].noise
    clear(fit.noise, max(fit.facts[0].noise, slot.noise_floor) + slot.direct_error)
    for kind in range(3):  # the front end's own correction leaves more than the tracking did
        work.tracking.variance[kind] = c.ERROR_SHARES[kind] * slot.phase_error + 2 * memory.error_variance[entry, kind]


@step
def measure_drift(work: Work, memory: Memory, entry: int, d: int, a: int) -> tuple[float, float]:
    """Return the power by which this slot's V / H differs from the remembered one, and the latter's."""
    excess = fill(0.0)
    squares = fill(1e-20)
    expected = fill(0.0)
    for k in range(0, work.fit.direct.shape[1], WIDTH):
        direct = load(work.fit.direct, (a, k))
        ratio = load(memory.ratio, (entry, d, a, k))
        information = where_positive(power(ratio), load(work.sums.information, (d, a, k)) * power(direct), 0.0)
        innovation = load(work.sums.weighted_estimate, (d, a, k)) * conj(direct) - ratio * information
        excess += where_positive(information, power(innovation) - information, 0.0)
        squares += information * information
        expected += information * information * power(ratio)
    drift = max(total(excess) - 2 * math.sqrt(total(squares)), 0.0)
    return drift / total(squares), total(expected) / total(squares)


@step
def add_memory(slot: Slot, work: Work, memory: Memory, entry: int, d: int, a: int, drift: float) -> float:
    """Add the remembered statistics to this slot's. Return this slot's share of the information."""
    sums = work.sums
    own = fill(0.0)
    whole = fill(1e-20)
    for k in range(0, work.fit.direct.shape[1], WIDTH):
        stored = (entry, d, a, k)
        direct = load(work.fit.direct, (a, k))
        information = load(memory.information, stored)
        size = power(direct) + 1e-6
        uncertainty = 4 * drift + power(load(memory.ratio, stored)) * (slot.direct_error / 4) / size
        fade = where_positive(power(direct), 1 / ((1 + information * uncertainty) * size), 0.0)
        own += load(sums.information, (d, a, k))
        store(sums.information, (d, a, k), load(sums.information, (d, a, k)) + information * fade)
        whole += load(sums.information, (d, a, k))
        remembered = load(memory.weighted_estimate, stored) * direct * fade
        store(sums.weighted_estimate, (d, a, k), load(sums.weighted_estimate, (d, a, k)) + remembered)
    return total(own) / total(whole)


@step
def is_borne_out(slot: Slot, work: Work, d: int, share: float, expected: bool) -> bool:
    """Test a remembered device, whose V cost this slot nothing, against silence."""
    bits = work.alphabet.label_signs.shape[1]
    agreement = pilot_agreement(work.posterior.margin[d, : slot.bd_symbols], work.pilot_signs[d])
    odds = 0.5 * bits * agreement
    for llr in work.posterior.llr[d, work.pilot_signs.shape[1] * bits : slot.bits]:
        odds += log_cosh(0.5 * llr)
    for b in range(bits):  # LLRs that lean to one side are as well explained by an error in H
        lean = size = 1e-30
        for llr in work.posterior.llr[d, b : slot.bits : bits]:
            lean += llr
            size += abs(llr)
        odds -= c.LEAN_COST * lean * lean / size
    return odds > _least_gain_over_silence(share * work.fit.devices[d].snr, slot.bits, expected) and agreement > -2


@step
def follow(slot: Slot, work: Work, memory: Memory, entry: int, expected: bool) -> bool:
    """Run EM with the remembered statistics added. Return False if the slot does not bear them out."""
    devices = len(work.fit.devices)
    memory.transmitters[entry].predictions_left = 0
    recall(slot, work, memory, entry)
    expect(slot, work)
    is_sure = devices == 1 and are_bits_clear(slot, work, 0, c.SURE_LLR)  # then the M-step only renews the memory
    share = 1.0
    for _ in range(c.FOLLOWING_ITERATIONS):
        gather(slot, work)
        for d in range(devices):
            for a in range(len(work.fit.direct)):
                measure_response(slot, work, d, a)
                drift, size = measure_drift(work, memory, entry, d, a)
                if drift > c.MOST_DRIFT * size:
                    return False
                share = add_memory(slot, work, memory, entry, d, a, drift)
                fit_response(slot, work, d, a, work.matched)
        update_direct(slot, work)
        if is_sure:
            break
        expect(slot, work)
        if are_bits_clear(slot, work, 0, c.CLEAR_LLR):
            break
    leave_out_own_share(slot, work, share)
    for d in range(devices):
        if not is_borne_out(slot, work, d, share, expected):
            return False
    remember(work, memory, entry)
    memory.transmitters[entry].predictions_left = c.PREDICTED_SLOTS if is_sure else 0
    return True


@step
def predict(slot: Slot, work: Work, memory: Memory, entry: int) -> bool:
    """Read a slot by one plain E-step. Return False unless every bit is sure, and as strong as the last slot's.

    Most of the work on a strong BD only renews the memory, and one short slot in a few is enough for that.
    """
    transmitter = memory.transmitters[entry]
    if transmitter.predictions_left == 0 or slot.rows * slot.subcarriers > c.LARGEST_PREDICTED:
        return False
    recall(slot, work, memory, entry)
    prepare_states(slot, work, True)
    weigh_states(slot, work)
    update_posterior(slot, work)
    size = 0.0
    for margin in work.posterior.margin[0, : slot.bd_symbols]:
        size += abs(margin) / slot.bd_symbols
    is_same = abs(size - transmitter.mean_margin) < c.SAME_LEVEL * size
    transmitter.mean_margin = size
    transmitter.predictions_left -= 1
    return is_same and are_bits_clear(slot, work, 0, max(c.SURE_LLR, 0.3 * size))
