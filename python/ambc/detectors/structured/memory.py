"""Carry what one slot taught into the next, and drop it when the channel has changed.

A link is recognised by its frequency offset and the shape of |H|, so nothing passes from one
transmitter to another. What is kept is V / H, which a frame's own gain, phase and timing leave alone.
"""

import math

import numpy as np

from ...kernels import inline, step
from ...kernels.keying import log_cosh, pilot_agreement
from ...kernels.lanes import WIDTH, conj, fill, load, power, root, store, total, where_positive
from ...kernels.maths import clear, copy
from .constants import CLEAR_LLR, FIRST_ERROR_VARIANCE, SAME_OFFSET
from .expect import prepare_states, update_posterior, weigh_states
from .iterate import expect, fit_response, gather
from .maximise import measure_response, update_direct
from .presence import are_bits_clear, leave_out_own_share
from .state import Memory, Slot, Work

RUN = 4  # slots in a row with a BD, after which the next is expected to have one
_KEPT = 0.95  # of the information, from slot to slot: a memory of 20 slots
_COASTED, _SHORT_SLOT = 5, 20_000  # slots in a row that memory alone may read, and the values in each
_SAME_LEVEL = 0.15
_MOST_DRIFT = 0.4  # of V's power; beyond that, what is remembered misleads more than it helps


@step
def find_link(slot: Slot, work: Work, memory: Memory, cfo: float) -> int:
    """Return the entry whose direct channel this slot has, or -1."""
    direct, found, least = work.measured_direct, -1, 0.01 + 3 * slot.direct_error
    for link in range(len(memory.age)):
        memory.age[link] += 1
        if memory.age[link] == np.inf or abs(memory.cfo[link] - cfo) > SAME_OFFSET:
            continue
        both, own, theirs = fill(0.0), fill(0.0), fill(0.0)
        for a in range(len(direct)):
            for k in range(0, direct.shape[1], WIDTH):
                now, then = root(power(load(direct, (a, k)))), load(memory.magnitude, (link, a, k))
                both += now * then
                own += where_positive(then, now * now, 0.0)
                theirs += where_positive(now, then * then, 0.0)
        distance = 1 - total(both) * total(both) / (total(own) * total(theirs) + 1e-30)
        if distance < least:
            found, least = link, distance
    return found


@step
def remember(work: Work, memory: Memory, link: int, cfo: float) -> int:
    """Store the present fit in a link's entry, or if that is -1 in the one longest unused. Return the entry."""
    fit, sums = work.fit, work.sums
    if link < 0:
        link = 0
        for other in range(len(memory.age)):
            link = other if memory.age[other] > memory.age[link] else link
    devices, antennas, width = fit.response.shape
    for a in range(antennas):
        for k in range(0, width, WIDTH):
            direct = load(fit.direct, (a, k))
            store(memory.magnitude, (link, a, k), root(power(direct)))
            for d in range(devices):
                where, here = (link, d, a, k), (d, a, k)
                store(memory.ratio, where, load(fit.response, here) * conj(direct) / (power(direct) + 1e-6))
                store(memory.information, where, load(sums.information, here) * power(direct) * _KEPT)
                store(memory.weighted_estimate, where, load(sums.weighted_estimate, here) * conj(direct) * _KEPT)
    copy(memory.tap_power[link], fit.tap_power)
    copy(memory.devices[link], fit.devices)
    copy(memory.error_variance[link], work.tracking.variance)
    memory.cfo[link], memory.noise[link], memory.age[link] = cfo, fit.facts[0].noise, 0
    return link


@inline
def note_outcome(memory: Memory, heard: bool) -> None:
    """Count a slot with a BD or without. One miss does not end a long run of them, but two do."""
    misses = memory.misses[0]
    memory.misses[0] = max(min(misses, 0) - 1, -2 * RUN) if heard else min(misses + RUN, max(misses, 0) + 1)


@step
def _recall(slot: Slot, work: Work, memory: Memory, link: int) -> None:
    fit = work.fit
    devices, antennas, width = fit.response.shape
    for d in range(devices):
        for a in range(antennas):
            for k in range(0, width, WIDTH):
                store(fit.response, (d, a, k), load(memory.ratio, (link, d, a, k)) * load(fit.direct, (a, k)))
    copy(fit.tap_power, memory.tap_power[link])
    copy(fit.devices, memory.devices[link])
    clear(fit.noise, max(memory.noise[link], slot.noise_floor) + slot.direct_error)
    for kind in range(3):  # the front end's own correction leaves more than the tracking did
        work.tracking.variance[kind] = FIRST_ERROR_VARIANCE[kind] + 2 * memory.error_variance[link, kind]


@step
def _drift(work: Work, memory: Memory, link: int, d: int, a: int) -> tuple[float, float]:
    """Return the power by which this slot's V / H differs from the remembered one, and the latter's."""
    excess, squares, expected = fill(0.0), fill(1e-20), fill(0.0)
    for k in range(0, work.fit.direct.shape[1], WIDTH):
        direct, ratio = load(work.fit.direct, (a, k)), load(memory.ratio, (link, d, a, k))
        information = where_positive(power(ratio), load(work.sums.information, (d, a, k)) * power(direct), 0.0)
        innovation = load(work.sums.weighted_estimate, (d, a, k)) * conj(direct) - ratio * information
        excess += where_positive(information, power(innovation) - information, 0.0)
        squares += information * information
        expected += information * information * power(ratio)
    return max(total(excess) - 2 * math.sqrt(total(squares)), 0.0) / total(squares), total(expected) / total(squares)


@step
def _add_memory(slot: Slot, work: Work, memory: Memory, link: int, d: int, a: int, drift: float) -> float:
    """Add the remembered statistics to this slot's. Return this slot's share of the information."""
    sums, own, whole = work.sums, fill(0.0), fill(1e-20)
    for k in range(0, work.fit.direct.shape[1], WIDTH):
        where, here = (link, d, a, k), (d, a, k)
        direct, information = load(work.fit.direct, (a, k)), load(memory.information, where)
        size, mine = power(direct) + 1e-6, load(sums.information, here)
        uncertainty = 4 * drift + power(load(memory.ratio, where)) * (slot.direct_error / 4) / size
        fade = where_positive(power(direct), 1 / ((1 + information * uncertainty) * size), 0.0)
        store(sums.information, here, mine + information * fade)
        remembered = load(memory.weighted_estimate, where) * direct * fade
        store(sums.weighted_estimate, here, load(sums.weighted_estimate, here) + remembered)
        own, whole = own + mine, whole + mine + information * fade
    return total(own) / total(whole)


@step
def _is_confirmed(llr: np.ndarray, pilots: np.ndarray, snr: float) -> bool:
    """Test a remembered device, whose V cost this slot nothing, against silence."""
    odds = 0.5 * pilot_agreement(llr, pilots) - snr
    for bit in range(len(pilots), len(llr)):
        odds += log_cosh(0.5 * llr[bit])
    return odds > 2 + 0.1 * snr and pilot_agreement(llr, pilots) > -2


@step
def follow(slot: Slot, work: Work, memory: Memory, link: int) -> bool:
    """Detect from what is remembered of a link. Return False if the slot does not bear it out."""
    devices, llr, pilots = work.fit.devices, work.posterior.llr[0, : slot.bits], work.pilot_signs[0]
    memory.coasting[link].left = 0
    _recall(slot, work, memory, link)
    expect(slot, work)
    # If memory alone makes every bit clear, the M-step serves only to keep it up to date.
    share, is_clear = 1.0, len(devices) == 1 and are_bits_clear(llr, pilots, 2.5 * CLEAR_LLR)
    for _ in range(3):
        gather(slot, work)
        for d in range(len(devices)):
            for a in range(len(work.fit.direct)):
                measure_response(slot, work, d, a)
                drift, size = _drift(work, memory, link, d, a)
                if drift > _MOST_DRIFT * size:
                    return False
                share = _add_memory(slot, work, memory, link, d, a, drift)
                fit_response(slot, work, d, a, work.matched)
        update_direct(slot, work)
        if is_clear:
            break
        expect(slot, work)
        if are_bits_clear(llr, pilots, CLEAR_LLR):
            break
    leave_out_own_share(slot, work, share)
    for d in range(len(devices)):
        devices[d].sign_llr = np.inf
        if not _is_confirmed(work.posterior.llr[d, : slot.bits], work.pilot_signs[d], 0.5 * share * devices[d].snr):
            return False
    memory.coasting[link].left = _COASTED if is_clear else 0
    return True


@step
def coast(slot: Slot, work: Work, memory: Memory, link: int) -> bool:
    """Read a slot by memory alone. Return False unless every bit is beyond doubt, and as strong as the last slot's.

    Most of the work on a strong BD only keeps the memory up to date, and one short slot in a few is enough for that.
    """
    coasting, llr = memory.coasting[link], work.posterior.llr[0, : slot.bits]
    if coasting.left == 0 or len(work.fit.devices) > 1 or slot.rows * work.y[0].size > _SHORT_SLOT:
        return False
    _recall(slot, work, memory, link)
    prepare_states(slot, work, True)
    weigh_states(slot, work)
    update_posterior(slot, work)
    size, usual = 0.0, coasting.mean_llr
    for bit in range(slot.bits):
        size += abs(llr[bit]) / slot.bits
    coasting.mean_llr, coasting.left = size, coasting.left - 1
    work.fit.facts[0].noise, work.fit.devices[0].sign_llr = memory.noise[link], np.inf
    is_same = abs(size - usual) < _SAME_LEVEL * size
    return is_same and are_bits_clear(llr, work.pilot_signs[0], max(2.5 * CLEAR_LLR, 0.3 * size))
