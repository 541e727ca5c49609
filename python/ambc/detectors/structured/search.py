"""Find the devices in a slot from scratch: try starts until one fits, and keep the likeliest."""

import math

import numpy as np

from ...kernels import inline, step
from ...kernels.keying import log_add
from ...kernels.lanes import WIDTH, load, store
from ...kernels.maths import clear
from .constants import CLEAR_LLR, FLAT, ITERATIONS, MOST_ESCAPES, PILOTS, ROOTS, TEMPERING
from .expect import bit_rows, prepare_states, slot_likelihood, weigh_states
from .iterate import escape, is_stuck, iterate
from .memory import RUN, note_outcome, remember
from .phase_tracking import errors_look_keyed, tracking_cost
from .presence import judge
from .roots import looks_strong, take_roots
from .start import begin, fit_without_devices, restart
from .state import Batch, Memory, Slot, Work
from .taps import find_likely_delays

_PATIENCE = 8  # slots without a BD that are still searched in full
_LARGE_SLOT = 50_000  # values; so large a slot tells enough by itself


@step
def _pilot_cost(llr: np.ndarray, pilots: np.ndarray) -> float:
    """Return the log-likelihood that a fit loses by getting pilot bits wrong.

    One that also never flips is no device but a change of gain, and loses to any other.
    """
    cost = balance = 0.0
    for bit in range(len(llr)):
        cost += max(-llr[bit] * pilots[bit], 0.0) if bit < len(pilots) else 0.0
        balance += math.copysign(1 / len(llr), llr[bit])
    return cost + (1e9 if cost > 0 and abs(balance) > 0.9 else 0.0)


@step
def rank(slot: Slot, work: Work) -> float:
    """Return the present fit's log-likelihood, less what its parameters cost."""
    if slot.grid[1] > 0:  # fits must be compared on the same subcarriers, whichever each relied on
        clear(work.fit.response_variance, 0.0)
        prepare_states(slot, work, False)
        weigh_states(slot, work)
    score = slot_likelihood(slot, work)
    for d in range(len(work.fit.devices)):
        score -= 2 * work.fit.devices[d].parameters + _pilot_cost(
            work.posterior.llr[d, : slot.bits], work.pilot_signs[d]
        )
    return score - (tracking_cost(slot, work) if slot.direct_error > 0 else 0.0)


@inline
def _mix(llr: float, other: float, odds: float) -> float:
    """Return a bit's LLR over two accounts of it, given the log-odds of the first account."""
    first, second = odds - log_add(llr, 0.0), -log_add(other, 0.0)
    return log_add(first + llr, second + other) - log_add(first, second)


@step
def report_bits(slot: Slot, work: Work, batch: Batch, odds: float) -> None:
    """Write the present fit's LLRs, mixed by these log-odds with those of earlier fits."""
    first = batch.bounds[slot.number]
    for d in range(len(work.fit.devices)):
        sign_llr = work.fit.devices[d].sign_llr
        for bit in range(slot.bits):
            llr, rows = np.float64(work.posterior.llr[d, bit]), bit_rows(slot, work, bit)
            if sign_llr < abs(llr) + 8:  # no bit is surer than the sign that they share
                llr = _mix(llr, -llr, sign_llr + 1e-6)
            if odds < np.inf:
                llr = _mix(llr, np.float64(batch.llr[d, first + rows.start]) * len(rows), odds)
            for m in rows:
                batch.llr[d, first + m] = llr / len(rows)


@step
def report_fit(slot: Slot, work: Work, batch: Batch) -> None:
    """Write the present fit's channel, noise and verdict."""
    fit, i = work.fit, slot.number
    for d in range(len(fit.devices)):
        batch.present[i, d] = fit.devices[d].present
        for a in range(len(fit.direct)):
            for k in range(0, fit.direct.shape[1], WIDTH):
                store(batch.response, (i, d, a, k), load(fit.response, (d, a, k)) * (1 / slot.scale))
    batch.noise_power[i] = fit.facts[0].noise / (slot.scale * slot.scale)


@step
def search(slot: Slot, work: Work, batch: Batch, memory: Memory, link: int) -> None:
    """Try the starts in turn, until one leaves no doubt."""
    i, devices, misses, is_exact = slot.number, work.fit.devices, memory.misses[0], slot.direct_error == 0
    best, earlier, heard, expected, keyed = -np.inf, -np.inf, 0, misses <= -RUN, False
    # On a channel that has long been without a BD, most slots get only the starts that have some reason.
    thorough = misses < (_PATIENCE if slot.rows * work.y[0].size < _LARGE_SLOT else 1) or misses % (2 * _PATIENCE) == 0
    for number in range(len(batch.starts)):
        start = batch.starts[number]
        if number and not (heard or thorough or (keyed and number == 1)):
            continue
        find_likely_delays(work, start.narrow > 0)
        restart(slot, work, batch.symbols[batch.bounds[i] :])
        fit_without_devices(slot, work, start.tracked > 0)
        if number < 2 <= len(batch.starts) and batch.starts[1].kind == ROOTS and looks_strong(slot, work):
            start = batch.starts[1 - number]  # the first two are alike up to here, and change places
        keyed = keyed or (start.tracked > 0 and errors_look_keyed(slot, work))
        begin(slot, work, start)
        if start.kind == ROOTS:
            take_roots(slot, work)
            escape(slot, work)  # the turns are wrong on some subcarriers
        elif not iterate(slot, work, start.kind != FLAT, batch.is_stream and not expected and start.kind != PILOTS):
            if best == -np.inf:
                batch.noise_power[i] = work.fit.facts[0].noise / (slot.scale * slot.scale)
            continue
        for _ in range((MOST_ESCAPES if slot.grid[1] > 0 else 1) * (work.iterations >= ITERATIONS)):
            if is_stuck(slot, work, 0.0 if start.kind == ROOTS else 0.4 * CLEAR_LLR):
                escape(slot, work)
        settled, count = judge(slot, work, expected), 0
        score = 0.0 if settled and number == 0 else rank(slot, work)
        for d in range(len(devices)):
            count += devices[d].present
        is_best = score > best or (count > heard and not is_exact)
        if is_exact or is_best:
            report_bits(slot, work, batch, TEMPERING * score - earlier if is_exact else np.inf)
            earlier = log_add(earlier, TEMPERING * score)
        if is_best:
            best, heard = score, count
            report_fit(slot, work, batch)
            if batch.is_stream and count == len(devices):
                link = remember(work, memory, link, batch.facts[i].cfo)
            if settled:
                break
    if batch.is_stream:
        note_outcome(memory, heard > 0)
