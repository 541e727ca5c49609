"""Carry what one slot taught into the next, and drop it when the channel has changed.

A link is recognised by its frequency offset and the shape of |H|, so nothing passes from one
transmitter to another. What is kept is V / H, which a frame's own gain, phase and timing leave alone.
"""

import math

import numpy as np

from ...kernels import step
from ...kernels.keying import log_cosh, pilot_agreement
from ...kernels.lanes import WIDTH, conj, fill, load, power, root, store, total, where_positive
from ...kernels.maths import copy
from .maximise import measure_response, undo_quarter_turns, update_direct
from .refine import CLEAR, expect, fit_response, gather, is_beyond_doubt, leave_out_own_share
from .state import Memory, Observed, Work

_SAME_OFFSET = 4e-4  # cycles a sample: 8 kHz at 20 MS/s
RUN = 4  # slots in a row with a BD, after which the next is expected to have one
_KEEP = 0.95  # of the information, from slot to slot


@step
def find_link(seen: Observed, memory: Memory, cfo: float) -> int:
    """Return the entry whose direct channel this slot has, or -1."""
    antennas, width = seen.direct.shape
    found, least = -1, 0.01 + 3 * seen.direct_error
    for link in range(len(memory.age)):
        memory.age[link] += 1
        if memory.age[link] == np.inf or abs(memory.cfo[link] - cfo) > _SAME_OFFSET:
            continue
        both, own, theirs = fill(0.0), fill(0.0), fill(0.0)
        for a in range(antennas):
            for k in range(0, width, WIDTH):
                now, then = root(power(load(seen.direct, (a, k)))), load(memory.magnitude, (link, a, k))
                both += now * then
                own, theirs = (
                    own + where_positive(then, now * now, 0.0),
                    theirs + where_positive(now, then * then, 0.0),
                )
        misfit = 1 - total(both) ** 2 / (total(own) * total(theirs) + 1e-30)
        if misfit < least:
            found, least = link, misfit
    return found


@step
def remember(seen: Observed, work: Work, memory: Memory, link: int, cfo: float) -> int:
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
                store(memory.information, where, load(sums.information, here) * power(direct) * _KEEP)
                store(memory.evidence, where, load(sums.evidence, here) * conj(direct) * _KEEP)
    copy(memory.tap_power[link], fit.tap_power)
    copy(memory.devices[link], fit.devices)
    copy(memory.variance[link], work.wander.variance)
    memory.cfo[link], memory.noise[link], memory.age[link] = cfo, fit.facts[0].noise, 0
    return link


@step
def note_outcome(memory: Memory, heard: bool) -> None:
    """Count a slot with a BD or without. One miss does not end a long run of them, but two do."""
    quiet = memory.quiet[0]
    memory.quiet[0] = max(min(quiet, 0) - 1, -2 * RUN) if heard else min(quiet + RUN, max(quiet, 0) + 1)


@step
def _recall(seen: Observed, work: Work, memory: Memory, link: int) -> None:
    fit = work.fit
    devices, antennas, width = fit.response.shape
    for d in range(devices):
        for a in range(antennas):
            for k in range(0, width, WIDTH):
                store(fit.response, (d, a, k), load(memory.ratio, (link, d, a, k)) * load(seen.direct, (a, k)))
    copy(fit.tap_power, memory.tap_power[link])
    copy(fit.devices, memory.devices[link])
    fit.noise[:] = max(memory.noise[link], seen.noise_floor) + seen.direct_error
    for kind in range(3):  # the front end's own correction leaves more than the wander did
        work.wander.variance[kind] += 2 * memory.variance[link, kind]


@step
def _drift(work: Work, memory: Memory, link: int, d: int, a: int) -> tuple[float, float]:
    """Return the power by which this slot's V / H differs from the remembered one, and the latter's."""
    excess, squares, expected = fill(0.0), fill(1e-20), fill(0.0)
    for k in range(0, work.fit.direct.shape[1], WIDTH):
        direct, ratio = load(work.fit.direct, (a, k)), load(memory.ratio, (link, d, a, k))
        known = where_positive(power(ratio), load(work.sums.information, (d, a, k)) * power(direct), 0.0)
        surprise = load(work.sums.evidence, (d, a, k)) * conj(direct) - ratio * known
        excess += where_positive(known, power(surprise) - known, 0.0)
        squares += known * known
        expected += known * known * power(ratio)
    spread = total(squares)
    return max(total(excess) - 2 * math.sqrt(spread), 0.0) / spread, total(expected) / spread


@step
def _add_memory(seen: Observed, work: Work, memory: Memory, where: tuple[int, int, int], drift: float) -> float:
    """Add the remembered statistics to this slot's. Return this slot's share of the information."""
    link, d, a = where
    own, whole = fill(0.0), fill(1e-20)
    for k in range(0, seen.direct.shape[1], WIDTH):
        direct, information = load(work.fit.direct, (a, k)), load(memory.information, (link, d, a, k))
        size = power(direct) + 1e-6
        blur = 4 * drift + power(load(memory.ratio, (link, d, a, k))) * (seen.direct_error / 4) / size
        fade = where_positive(power(direct), 1 / ((1 + information * blur) * size), 0.0)
        mine, here = load(work.sums.information, (d, a, k)), (d, a, k)
        store(work.sums.information, here, mine + information * fade)
        remembered = load(memory.evidence, (link, d, a, k)) * direct * fade
        store(work.sums.evidence, here, load(work.sums.evidence, here) + remembered)
        own, whole = own + mine, whole + mine + information * fade
    return total(own) / total(whole)


@step
def _is_confirmed(rows: int, work: Work, d: int, strength: float) -> bool:
    """Test a remembered device, whose V cost this slot nothing, against silence."""
    llr, pilots = work.beliefs.llr[d, : rows // work.beliefs.spread], work.beliefs.pilots[d]
    evidence = 0.5 * pilot_agreement(llr, pilots) - strength
    for bit in range(len(pilots), len(llr)):
        evidence += log_cosh(0.5 * llr[bit])
    return evidence > 2 + 0.1 * strength and pilot_agreement(llr, pilots) > -2


@step
def follow(seen: Observed, work: Work, memory: Memory, link: int, camf: bool) -> bool:
    """Detect from what is remembered of a link. Return False if the slot does not bear it out."""
    fit, rows = work.fit, len(seen.y)
    devices, antennas, _ = fit.response.shape
    _recall(seen, work, memory, link)
    expect(seen, work)
    # If memory alone makes every bit plain, the M-step serves only to keep it up to date.
    share, plain = 1.0, devices == 1 and is_beyond_doubt(rows, work.beliefs, 0, 2.5 * CLEAR, False)
    for _ in range(3):
        gather(seen, work)
        undo_quarter_turns(seen, fit, work.states, work.sums)
        for d in range(devices):
            for a in range(antennas):
                measure_response(seen, fit, work.states, work.sums, d, a)
                drift, size = _drift(work, memory, link, d, a)
                if drift > 0.4 * size:
                    return False
                share = _add_memory(seen, work, memory, (link, d, a), drift)
                fit_response(seen, work, d, a, camf)
        update_direct(seen, fit, work.states, work.sums)
        if plain:
            break
        expect(seen, work)
        if is_beyond_doubt(rows, work.beliefs, 0, CLEAR, False):
            break
    leave_out_own_share(rows, fit, work.beliefs, share)
    for d in range(devices):  # noqa: SIM110 (kernels have no generators)
        if not _is_confirmed(rows, work, d, 0.5 * share * fit.devices[d].strength):
            return False
    return True
