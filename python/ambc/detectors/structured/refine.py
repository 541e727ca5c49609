"""The EM loop, and the verdict on what it found."""

import math

import numpy as np

from ...kernels import inline, step
from ...kernels.keying import keying_evidence, pilot_agreement
from ...kernels.lanes import WIDTH, fill, load, power, store, total
from .expect import believe, distrust_bursts, prepare_states, weigh_states, weigh_wandering_states
from .maximise import accumulate, measure_response, move_response, undo_quarter_turns, update_direct, update_noise
from .state import Beliefs, Fit, Observed, Sums, Work
from .taps import add_doubt, align_phases, set_shape, smooth
from .wander import allow_for_wander, predict_wander, remove_wander

# V stands still once it moves by less than this much of its own variance, plus this share of its energy;
# sooner if the bits are clear already.
_STILL, _STILL_SHARE = 0.3, 2e-3

CLEAR = 10.0  # an LLR that further work would not overturn


@step
def expect(seen: Observed, work: Work) -> None:
    """Take one E-step. On a real signal it also moves each symbol back by its wander."""
    rows, beliefs, signs = len(seen.y), work.beliefs, work.states.signs
    prepare_states(seen, work.fit, work.states, True)
    if seen.direct_error == 0:
        weigh_states(seen, work.states, beliefs)
        believe(rows, signs, beliefs)
        return
    weigh_wandering_states(seen, work.states, beliefs, work.wander)
    allow_for_wander(rows, beliefs, work.wander, 1.0)
    distrust_bursts(rows, seen.subcarriers, beliefs)
    believe(rows, signs, beliefs)
    allow_for_wander(rows, beliefs, work.wander, -1.0)
    predict_wander(rows, beliefs, work.wander)
    allow_for_wander(rows, beliefs, work.wander, 1.0)
    believe(rows, signs, beliefs)
    work.fit.facts[0].change += remove_wander(seen, beliefs, signs, work.wander)


@step
def gather(seen: Observed, work: Work) -> None:
    """Begin an M-step: sum the statistics and estimate the noise."""
    symbols = accumulate(seen, work.states, work.beliefs, work.sums)
    work.fit.facts[0].uneven = update_noise(seen, work.fit, work.states, work.sums, symbols)
    work.fit.facts[0].change = 0
    work.fit.doubt[:] = 0


@step
def fit_response(seen: Observed, work: Work, d: int, a: int, camf: bool) -> None:
    """Fit one device's V on one antenna to the information and evidence in the sums."""
    fit, sums, taps, device = work.fit, work.sums, work.taps, work.fit.devices[d]
    information, new = sums.information[d, a], taps.spectra[3]
    set_shape(taps, fit.direct[a], device.relative)
    freedom, rough = smooth(taps, (information, sums.evidence[d, a]), fit.tap_power[d, a], device.rough, new)
    if seen.grid[1] > 0:
        add_doubt(taps, fit.doubt[a])
    if camf:
        freedom = align_phases(taps, information, freedom, new)
    fit.facts[0].change += move_response(fit, work.states, sums, d, a, new)
    strength = fill(0.0)
    for k in range(0, len(new), WIDTH):
        strength += power(load(new, k)) * load(information, k)
    if a == 0:
        device.strength = device.freedom = 0
    device.strength += total(strength)
    device.freedom += freedom
    device.rough = rough


@step
def maximise(seen: Observed, work: Work, camf: bool) -> None:
    """Finish an M-step."""
    devices, antennas, _ = work.fit.response.shape
    undo_quarter_turns(seen, work.fit, work.states, work.sums)
    for d in range(devices):
        for a in range(antennas):
            measure_response(seen, work.fit, work.states, work.sums, d, a)
            fit_response(seen, work, d, a, camf)
    if seen.direct_error > 0:
        update_direct(seen, work.fit, work.states, work.sums)


@inline
def _chance_strength(bits: int, fit: Fit, d: int) -> float:
    """Return the most energy that free signs and taps are likely to draw out of noise."""
    return (math.sqrt(fit.devices[d].freedom) + math.sqrt(bits / math.pi) + 1.0) ** 2


@step
def refine(seen: Observed, work: Work, camf: bool, iterations: int, held: int, hasty: bool) -> bool:
    """Iterate from the present beliefs until V stands still. For ``held`` rounds the bits stay as given.

    If ``hasty``, give up on a fit that is far from convincing, and return False.
    """
    fit, bits = work.fit, len(seen.y) // work.beliefs.spread
    for iteration in range(iterations):
        gather(seen, work)
        maximise(seen, work, camf and iteration > 0)
        if hasty and fit.devices[0].strength < (0.7 if iteration else 0.5) * _chance_strength(bits, fit, 0):
            return False
        if iteration < held:
            prepare_states(seen, fit, work.states, True)
            continue
        expect(seen, work)
        clear = len(fit.devices) == 1 and is_beyond_doubt(len(seen.y), work.beliefs, 0, CLEAR, True)
        if (
            iteration > 0
            and fit.facts[0].change < _STILL + _STILL_SHARE * (8 if clear else 1) * fit.devices[0].strength
        ):
            break
        if hasty and iteration > 1 and keying_evidence(work.beliefs.llr[0, :bits], work.beliefs.pilots[0, :0]) < 0:
            return False
    return True


@step
def leave_out_own_share(rows: int, fit: Fit, beliefs: Beliefs, share: float) -> None:
    """Correct the LLRs for each bit having helped to estimate the V that it is tested against."""
    bits = rows // beliefs.spread
    for d in range(len(fit.devices)):
        echo = 4 * share * fit.devices[d].freedom / bits
        for bit in range(bits):
            llr = beliefs.llr[d, bit]
            lean = min(1.0, abs(llr) / (2 + 0.25 * abs(llr)))  # about tanh |llr / 2|
            beliefs.llr[d, bit] = math.copysign(max(abs(llr) - echo * lean, 0.2 * abs(llr)), llr)


@step
def orient(rows: int, fit: Fit, sums: Sums, beliefs: Beliefs, d: int) -> float:
    """Give a device's V and bits the sign that its pilot bits ask for. Return the LLR of that choice."""
    llr = beliefs.llr[d, : rows // beliefs.spread]
    agreement = pilot_agreement(llr, beliefs.pilots[d])
    if agreement < 0:
        for bit in range(len(llr)):
            llr[bit] = -llr[bit]
        for a in range(fit.response.shape[1]):
            for k in range(0, fit.response.shape[2], WIDTH):
                store(fit.response, (d, a, k), -load(fit.response, (d, a, k)))
                store(sums.evidence, (d, a, k), -load(sums.evidence, (d, a, k)))
    return abs(agreement) if beliefs.pilots.shape[1] else np.inf


@step
def is_convincing(rows: int, fit: Fit, beliefs: Beliefs, d: int, expected: bool) -> bool:
    """Say whether a device is really there: it must hold more energy than chance, and be two-levelled.

    Less proof will do for one that is ``expected``, having been in the last few slots.
    """
    bits = rows // beliefs.spread
    return fit.devices[d].strength > _chance_strength(bits, fit, d) * (0.7 if expected else 1.0) and keying_evidence(
        beliefs.llr[d, :bits], beliefs.pilots[d]
    ) > (0.5 if expected else 6.0)


@step
def is_beyond_doubt(rows: int, beliefs: Beliefs, d: int, least_llr: float, either_sign: bool) -> bool:
    """Say whether every bit of a device is clear and its pilot bits are right, or if need be all wrong."""
    sign = -1 if either_sign and pilot_agreement(beliefs.llr[d], beliefs.pilots[d]) < 0 else 1
    for bit in range(rows // beliefs.spread):
        llr = beliefs.llr[d, bit]
        if (llr * beliefs.pilots[d, bit] * sign if bit < beliefs.pilots.shape[1] else abs(llr)) < least_llr:
            return False
    return True
