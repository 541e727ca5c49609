"""Find the devices in a slot from scratch: try starts until one fits, and keep the likeliest."""

import math
from typing import Any

import numpy as np

from ...kernels import inline, step
from ...kernels.keying import log_add
from ...kernels.lanes import WIDTH, load, store
from ...kernels.maths import clear
from ..base import Outlook
from . import constants as c
from .expect import prepare_states, weigh_states
from .following import remember
from .iterate import escape, is_stuck, iterate
from .phase_tracking import errors_look_keyed, tracking_cost
from .posterior import rows_of, slot_likelihood
from .roots import looks_strong, take_roots
from .start import begin, fit_without_devices, restart
from .state import Batch, Memory, Slot, Work
from .taps import find_likely_delays
from .verdict import judge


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


@step
def rank(slot: Slot, work: Work) -> float:
    """Return the present fit's log-likelihood, less what its parameters cost."""
    if slot.grid[1] > 0:  # fits must be compared on the same subcarriers, whichever each relied on
        clear(work.fit.response_variance, 0.0)
        prepare_states(slot, work, False)
        weigh_states(slot, work)
    score = slot_likelihood(slot, work) - tracking_cost(slot, work)
    for d in range(len(work.fit.devices)):
        score -= 2 * work.fit.devices[d].parameters
        score -= _pilot_cost(work.posterior.margin[d, : slot.bd_symbols], work.pilot_signs[d])
    return score


@inline
def _mix(llr: float, other: float, odds: float) -> float:
    """Return a bit's LLR over two accounts of it, given the log-odds of the first account."""
    first = odds - log_add(llr, 0.0)
    second = -log_add(other, 0.0)
    return log_add(first + llr, second + other) - log_add(first, second)


@step
def report_bits(slot: Slot, work: Work, batch: Batch, odds: float) -> None:
    """Write the present fit's LLRs, mixed by these log-odds with those of earlier fits."""
    first = batch.bounds[slot.number]
    bits = batch.llr.shape[2]
    for d in range(len(work.fit.devices)):
        sign_llr = work.fit.devices[d].sign_llr
        for b in range(bits):
            for n in range(slot.bd_symbols):
                llr = np.float64(work.posterior.llr[d, n * bits + b])
                rows = rows_of(slot, work, n)
                if sign_llr < abs(llr) + 8:  # no bit is surer than the rotation that they share
                    llr = _mix(llr, -llr, sign_llr + 1e-6)
                if odds < np.inf:
                    llr = _mix(llr, np.float64(batch.llr[d, first + rows.start, b]) * len(rows), odds)
                for m in rows:
                    batch.llr[d, first + m, b] = llr / len(rows)


@inline
def _report_noise(slot: Slot, work: Work, batch: Batch) -> None:
    batch.noise_power[slot.number] = work.fit.facts[0].noise / (slot.scale * slot.scale)


@step
def report_fit(slot: Slot, work: Work, batch: Batch) -> None:
    """Write the present fit's channel, noise and verdict."""
    fit = work.fit
    for d in range(len(fit.devices)):
        batch.present[slot.number, d] = fit.devices[d].present
        for a in range(len(fit.direct)):
            for k in range(0, fit.direct.shape[1], WIDTH):
                store(batch.response, (slot.number, d, a, k), load(fit.response, (d, a, k)) * (1 / slot.scale))
    _report_noise(slot, work, batch)


@step
def _fit_direct(slot: Slot, work: Work, batch: Batch, start: Any) -> None:
    restart(slot, work, batch.symbols[batch.bounds[slot.number] :])
    fit_without_devices(slot, work, start.tracked > 0)


@step
def fit_from(slot: Slot, work: Work, start: Any, rounds: int, may_give_up: bool) -> bool:
    """Run EM from one start, once the direct path is fitted. Return False if it gave up."""
    find_likely_delays(work, start.narrow > 0)
    begin(slot, work, start, rounds)
    if start.kind == c.ROOTS:
        take_roots(slot, work)
        escape(slot, work)  # the turns are wrong on some subcarriers
    elif not iterate(slot, work, start.kind != c.FLAT, may_give_up and start.kind != c.PILOTS):
        return False
    if work.iterations >= c.ITERATIONS:
        for _ in range(c.MOST_ESCAPES if slot.grid[1] > 0 else 1):
            if is_stuck(slot, work, 0.0 if start.kind == c.ROOTS else 0.4 * c.CLEAR_LLR):
                escape(slot, work)
    return True


@step
def search(slot: Slot, work: Work, batch: Batch, outlook: Outlook, memory: Memory, entry: int) -> int:
    """Try the starts in turn, until one leaves no doubt. Return the number of devices found.

    On a stream, the best fit is remembered in the ``entry`` of the memory.
    """
    plan = batch.plan
    _fit_direct(slot, work, batch, plan.starts[0])
    passed_over = c.UNLESS_STRONG if looks_strong(slot, work) else c.IF_STRONG
    may_be_flat = plan.starts[0].tracked > 0 and errors_look_keyed(slot, work)
    best = earlier = -np.inf
    tried = heard = 0
    for start in plan.starts:
        if start.when == passed_over:
            continue
        if tried and not (heard or outlook.thorough or (may_be_flat and tried == 1)):
            break
        if tried:
            _fit_direct(slot, work, batch, start)
        tried += 1
        if not fit_from(slot, work, start, plan.guess_rounds, outlook.may_give_up):
            if best == -np.inf:
                _report_noise(slot, work, batch)
            continue
        settled = judge(slot, work, plan, outlook.expected)
        score = 0.0 if settled and tried == 1 else rank(slot, work)
        count = 0
        for device in work.fit.devices:
            count += 1 if device.present else 0
        is_best = score > best or (count > heard and not plan.averages_fits)
        if plan.averages_fits:
            report_bits(slot, work, batch, c.TEMPERING * score - earlier)
            earlier = log_add(earlier, c.TEMPERING * score)
        elif is_best:
            report_bits(slot, work, batch, np.inf)
        if is_best:
            best = score
            heard = count
            report_fit(slot, work, batch)
            if batch.is_stream and count == len(work.fit.devices):
                remember(work, memory, entry)
                memory.transmitters[entry].number = batch.facts[slot.number].transmitter
                memory.transmitters[entry].predictions_left = 0
                memory.transmitters[entry].mean_margin = 0
            if settled:
                break
    return heard
