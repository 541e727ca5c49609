"""Find the devices in a slot from scratch: try starts until one fits, and keep the likeliest."""

import math
from typing import Any

import numpy as np

from ...kernels import step
from ...kernels.lanes import WIDTH, load, store_split
from ...kernels.maths import copy
from .expect import bit_rows, prepare_states, slot_likelihood, weigh_states
from .maximise import update_direct
from .refine import CLEAR, expect, gather, is_beyond_doubt, is_convincing, leave_out_own_share, orient, refine
from .start import find_signs, pilot_scatter, take_out_direct
from .state import Beliefs, Observed, Work
from .wander import forget_wander, wander_cost, wander_looks_keyed

# Variance of the gain, phase and timing that a front end's corrections leave, before any is measured.
_FIRST_WANDER = (1e-4, 1e-3, 3e-4)

# The starts: blind, with a short response or any; the paper's; and from the pilot bits.
_SHORT, _FREE, _FLAT, _PILOTS = range(4)


def starts_for(real: bool, devices: int) -> np.ndarray:
    """Return the starts in the order in which they tend to succeed: kind, relative to H, steady, variant.

    A steady start takes out all wander first. It is blind to a flat reflection, but not misled by phase noise.
    """
    if devices > 1:
        rows = (
            [(_PILOTS, relative, steady, 0) for relative in (1, 0) for steady in (1, 0)]
            if real
            else [(_PILOTS, 0, 0, 0)]
        )
    elif real:
        rows = [
            (kind, relative, steady, 0)
            for kind, relative in ((_SHORT, 1), (_SHORT, 0), (_FREE, 0))
            for steady in (1, 0)
        ]
    else:
        rows = [
            (_SHORT, 0, 0, 0),
            (_SHORT, 0, 0, 1),
            (_FREE, 0, 0, 2),
            (_SHORT, 1, 0, 0),
            (_FLAT, 0, 0, 0),
            (_FLAT, 0, 0, 1),
        ]
    return np.array(rows)


@step
def restart(seen: Observed, work: Work, symbols: np.ndarray, scale: float) -> None:
    """Load a slot's symbols afresh, with no reflection and no wander."""
    rows, antennas, width = seen.y.shape
    for m in range(rows):
        for a in range(antennas):
            for k in range(0, width, WIDTH):
                store_split(seen.y, (m, a, k), load(symbols, (m, a, k)) * scale)
    copy(work.fit.direct, seen.direct)
    work.fit.response[:], work.fit.doubt[:], work.beliefs.sanity[:rows] = 0, 0, 1
    for d in range(len(work.fit.devices)):
        work.fit.devices[d].rough = work.fit.devices[d].strength = 0
    forget_wander(work.wander, _FIRST_WANDER)


@step
def without_devices(seen: Observed, work: Work, steady: bool) -> None:
    """Fit the direct path alone. If ``steady``, also take out all that looks like wander."""
    fit, rows = work.fit, len(seen.y)
    scatter = pilot_scatter(seen) if seen.has_pilots else 0.0
    fit.noise[:] = max(scatter, seen.noise_floor + seen.direct_error) if seen.has_pilots else 0.3 * seen.grid[0] ** 2
    if steady:
        expect(seen, work)
    prepare_states(seen, fit, work.states, True)
    work.beliefs.chance[:rows] = 0
    work.beliefs.chance[:rows, 0] = 1
    gather(seen, work)
    if seen.direct_error > 0 and steady:
        update_direct(seen, fit, work.states, work.sums)
    if seen.grid[1] > 0:
        fit.doubt[:] = max(scatter - fit.facts[0].noise, 0.0)
    prepare_states(seen, fit, work.states, True)


@step
def _adopt_signs(rows: int, work: Work, d: int, signs: np.ndarray) -> None:
    """Believe one device's soft signs."""
    chance, states = work.beliefs.chance, work.states.signs
    for m in range(rows):
        for j in range(len(states)):
            chance[m, j] = (1 if d == 0 else chance[m, j]) * 0.5 * (1 + states[j, d] * signs[m])


@step
def _guess_from_pilots(rows: int, work: Work, d: int, seed: int) -> None:
    """Guess a device's pilot bits and nothing else; or, given a seed, one symbol against the rest."""
    guess, beliefs = work.guess[0], work.beliefs
    guess[:] = 0
    if seed or beliefs.pilots.shape[1] == 0:
        guess[seed * 37 % rows] = 1
        return
    for bit in range(beliefs.pilots.shape[1]):
        for m in bit_rows(bit, rows, beliefs.spread):
            guess[m] = beliefs.pilots[d, bit]


@step
def _spread_taps(work: Work, d: int, level: float) -> None:
    """Turn each tap's share of the power into a broad first prior."""
    tap_power = work.fit.tap_power[d]
    for a in range(len(tap_power)):
        for t in range(tap_power.shape[1]):
            tap_power[a, t] = level * (tap_power[a, t] + 0.1 / tap_power.shape[1])


@step
def _start_blind(seen: Observed, work: Work, short: bool, seed: int) -> None:
    """Start from the strongest pattern of signs in the residual."""
    fit, rows, guess = work.fit, len(seen.y), work.guess
    residual = work.residual[:rows]
    take_out_direct(seen, work.states, work.beliefs, residual, work.taps.spectra[1])
    _guess_from_pilots(rows, work, 0, seed)
    fit.tap_power[:] = 1 / fit.tap_power.shape[2]
    form = short, fit.devices[0].relative, work.beliefs.spread, 5 if seen.direct_error > 0 else 10
    find_signs(residual, fit.direct, work.taps, form, fit.tap_power[0], guess)
    _adopt_signs(rows, work, 0, guess[0])
    _spread_taps(work, 0, fit.facts[0].noise + fit.doubt[0, 0])


@step
def _start_from_pilots(seen: Observed, work: Work) -> None:
    """Start from the pilot bits alone, which tell several devices apart."""
    fit, rows = work.fit, len(seen.y)
    for d in range(len(fit.devices)):
        _guess_from_pilots(rows, work, d, 0)
        _adopt_signs(rows, work, d, work.guess[0])
        fit.tap_power[d] = 1 / fit.tap_power.shape[2]
        _spread_taps(work, d, (fit.facts[0].noise + fit.doubt[0, 0]) / len(fit.devices))
    work.beliefs.chance[work.beliefs.pilots.shape[1] * work.beliefs.spread : rows] = 0


@step
def _start_flat(seen: Observed, work: Work, phase: float) -> None:
    """Start as the paper does, from a flat response of some phase."""
    fit = work.fit
    level = 0.5 * fit.facts[0].noise
    fit.response[:] = math.sqrt(level) * complex(math.cos(phase), math.sin(phase))
    fit.tap_power[:] = level / fit.tap_power.shape[2]
    expect(seen, work)


@step
def attempt(seen: Observed, work: Work, source: Any, start: Any, options: Any) -> tuple[bool, bool]:
    """Run EM from one row of ``starts_for``. Return whether it came to anything, and whether the wander looks keyed."""
    (camf, iterations, hasty), (kind, relative, steady, variant) = options, start
    restart(seen, work, source[0], source[1])
    without_devices(seen, work, steady > 0)
    keyed = steady > 0 and wander_looks_keyed(len(seen.y), work.beliefs, work.wander)
    for d in range(len(work.fit.devices)):
        work.fit.devices[d].relative = relative > 0
    if kind == _PILOTS:
        _start_from_pilots(seen, work)
    elif kind == _FLAT:
        _start_flat(seen, work, variant * math.pi / 2)
    else:
        _start_blind(seen, work, kind == _SHORT, variant)
    return refine(seen, work, camf, iterations, int(kind != _FLAT), hasty and kind != _PILOTS), keyed


@step
def _pilot_cost(rows: int, beliefs: Beliefs, d: int) -> float:
    """Return the log-likelihood that a fit loses by getting pilot bits wrong.

    One that also never flips is no device but a change of gain, and loses to any other.
    """
    bits, cost, lean = rows // beliefs.spread, 0.0, 0.0
    for bit in range(beliefs.pilots.shape[1]):
        cost += max(-beliefs.llr[d, bit] * beliefs.pilots[d, bit], 0.0)
    for bit in range(bits):
        lean += math.copysign(1 / bits, beliefs.llr[d, bit])
    return cost + (1e9 if cost > 0 and abs(lean) > 0.9 else 0.0)


@step
def rank(seen: Observed, work: Work) -> float:
    """Return the present fit's log-likelihood, less what its freedom costs."""
    if seen.grid[1] > 0:  # fits must be compared on the same subcarriers, whatever each trusted
        work.fit.doubt[:] = 0
        prepare_states(seen, work.fit, work.states, False)
        weigh_states(seen, work.states, work.beliefs)
    score = slot_likelihood(seen, work.states, work.beliefs)
    for d in range(len(work.fit.devices)):
        score -= 2 * work.fit.devices[d].freedom + _pilot_cost(len(seen.y), work.beliefs, d)
    return score - (wander_cost(len(seen.y), work.wander) if seen.direct_error > 0 else 0.0)


@step
def judge(seen: Observed, work: Work, present: np.ndarray, sureness: np.ndarray, expected: bool) -> bool:
    """Settle each device's sign and presence. Return whether further starts would be a waste."""
    rows, fit, beliefs = len(seen.y), work.fit, work.beliefs
    leave_out_own_share(rows, fit, beliefs, 1.0)
    settled = True
    for d in range(len(fit.devices)):
        sureness[d] = orient(rows, fit, work.sums, beliefs, d)
        present[d] = is_convincing(rows, fit, beliefs, d, expected)
        if seen.direct_error > 0:
            misshapen = fit.devices[d].relative and fit.devices[d].rough > 0
            settled &= present[d] and not misshapen and is_beyond_doubt(rows, beliefs, d, CLEAR, False)
        else:
            plain = fit.devices[d].rough == 0 and fit.facts[0].uneven < 2.5
            settled &= (
                present[d] and sureness[d] > 6 and (plain or is_beyond_doubt(rows, beliefs, d, 0.4 * CLEAR, False))
            )
    return settled
