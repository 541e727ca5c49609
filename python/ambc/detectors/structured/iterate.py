"""The EM loop."""

from ...kernels import step
from ...kernels.keying import two_level_odds
from ...kernels.maths import clear, norm
from . import constants as c
from .expect import prepare_states, weigh_bursts, weigh_states, weigh_states_and_errors
from .maximise import accumulate, adopt_response, measure_response, update_direct, update_noise
from .phase_tracking import integrate_errors, predict_errors, remove_errors
from .posterior import update_posterior
from .state import Slot, Work
from .taps import add_response_variance, align_phases, set_shape, smooth
from .verdict import are_bits_clear, is_plain, strength


@step
def expect(slot: Slot, work: Work) -> None:
    """Take one E-step, and take each symbol's own errors out of it, if it has any."""
    prepare_states(slot, work, True)
    if slot.phase_error == 0:
        weigh_states(slot, work)
        update_posterior(slot, work)
        return
    weigh_states_and_errors(slot, work)
    integrate_errors(slot, work, 1.0)
    weigh_bursts(slot, work)
    update_posterior(slot, work)
    integrate_errors(slot, work, -1.0)
    predict_errors(slot, work)
    integrate_errors(slot, work, 1.0)
    update_posterior(slot, work)
    remove_errors(slot, work)


@step
def gather(slot: Slot, work: Work) -> None:
    """Begin an M-step: sum the statistics and estimate the noise."""
    update_noise(slot, work, accumulate(slot, work))
    work.fit.facts[0].change = 0
    clear(work.fit.response_variance, 0.0)


@step
def fit_response(slot: Slot, work: Work, d: int, a: int, matched: bool) -> None:
    """Fit one device's V on one antenna to what each subcarrier says of it."""
    device = work.fit.devices[d]
    set_shape(work, d, a)
    parameters = smooth(work, d, a)
    if slot.grid[1] > 0:
        add_response_variance(work, a)
    if matched:
        parameters = align_phases(work.taps, work.sums.information[d, a], parameters)
    if a == 0:
        device.snr = device.parameters = 0
    device.snr += adopt_response(work, d, a)
    device.parameters += parameters


@step
def maximise(slot: Slot, work: Work, matched: bool) -> None:
    """Take one M-step."""
    gather(slot, work)
    for d in range(len(work.fit.devices)):
        for a in range(len(work.fit.direct)):
            measure_response(slot, work, d, a)
            fit_response(slot, work, d, a, matched)
    update_direct(slot, work)


@step
def has_converged(slot: Slot, work: Work) -> bool:
    is_clear = len(work.fit.devices) == 1 and are_bits_clear(slot, work, 0, c.CLEAR_LLR)
    share = c.CONVERGED_SHARE_IF_CLEAR if is_clear else c.CONVERGED_SHARE
    return work.fit.facts[0].change < c.CONVERGED + share * work.fit.devices[0].snr


@step
def iterate(slot: Slot, work: Work, hold_bits: bool, may_give_up: bool) -> bool:
    """Run EM from the present posterior until V converges. Return False if it gave up on a hopeless fit."""
    margin = work.posterior.margin[0, : slot.bd_symbols]
    for iteration in range(work.iterations):
        maximise(slot, work, work.matched and iteration > 0)
        if may_give_up and strength(slot, work, 0) < c.HOPELESS_STRENGTH[min(iteration, 1)]:
            return False
        if hold_bits and iteration == 0:
            prepare_states(slot, work, True)
            continue
        expect(slot, work)
        if iteration > 0 and has_converged(slot, work):
            break
        if may_give_up and iteration > 1 and two_level_odds(margin, margin[:0]) < 0:
            return False
    return True


@step
def is_stuck(slot: Slot, work: Work, least_llr: float) -> bool:
    """Say whether the bits are clear, and yet a strong reflection fits some subcarriers badly."""
    if len(work.fit.devices) > 1 or is_plain(work, 0):
        return False
    for margin in work.posterior.margin[0, : slot.bd_symbols]:
        if abs(margin) < least_llr:
            return False
    energy = 0.0
    for value in work.fit.response.flat:
        energy += norm(value)
    return energy > c.STRONG_REFLECTION * slot.grid[0] * slot.grid[0] * slot.subcarriers


@step
def escape(slot: Slot, work: Work) -> None:
    """Leave a local optimum in which some subcarriers' V is wrong, and their noise so high as to hide that."""
    fit = work.fit
    for done in range(c.ESCAPE_STEPS + 1):
        inverse = 0.0
        for a in range(len(fit.direct)):
            for k in range(fit.direct.shape[1]):
                if work.states.precision[a, k] > 0:
                    inverse += slot.rows / (work.sums.squared_error[a, k] + 1e-20)
            for t in range(len(work.taps.likely)):
                fit.tap_power[0, a, t] *= 1 if work.taps.likely[t] or done == c.ESCAPE_STEPS else c.ESCAPE_SHARE
        clear(fit.noise, max(slot.subcarriers / inverse, slot.noise_floor))
        if done < c.ESCAPE_STEPS:
            fit.devices[0].remainder = 0
            prepare_states(slot, work, False)
            maximise(slot, work, False)
    expect(slot, work)
    iterate(slot, work, False, False)
