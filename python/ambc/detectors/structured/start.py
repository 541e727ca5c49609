"""Where EM starts when nothing is remembered."""

import math
from typing import Any

import numpy as np

from ...kernels import step
from ...kernels.lanes import WIDTH, conj, fill, load, load_split, power, store, store_split, total, where_positive
from ...kernels.maths import clear, copy, norm
from .constants import FIRST_ERROR_VARIANCE, FLAT, PILOTS, ROOTS, SHORT
from .expect import bit_rows, carrier_posterior, pilot_row, prepare_states
from .iterate import expect, gather
from .maximise import update_direct
from .roots import take_out_mean_power
from .state import Slot, Work
from .taps import analyse, set_shape, synthesise


@step
def restart(slot: Slot, work: Work, symbols: np.ndarray) -> None:
    """Load a slot's symbols afresh, with no reflection and no error of the radio's."""
    fit, tracking = work.fit, work.tracking
    for m in range(slot.rows):
        work.posterior.weight[m] = 1
        for kind in range(3):
            tracking.removed[kind, m] = tracking.predicted[kind, m] = 0
        for a in range(symbols.shape[1]):
            for k in range(0, symbols.shape[2], WIDTH):
                store_split(work.y, (m, a, k), load(symbols, (m, a, k)) * slot.scale)
    copy(fit.direct, work.measured_direct)
    clear(fit.response, 0.0)
    clear(fit.response_variance, 0.0)
    for d in range(len(fit.devices)):
        fit.devices[d].remainder = fit.devices[d].snr = 0
    for kind in range(3):
        tracking.variance[kind] = FIRST_ERROR_VARIANCE[kind]


@step
def _pilot_scatter(slot: Slot, work: Work) -> float:
    """Return the mean power by which the carrier's pilots miss the direct channel."""
    scatter, count = fill(0.0), fill(1e-9)
    for m in range(slot.rows):
        for a in range(work.y.shape[1]):
            for k in range(0, work.y.shape[2], WIDTH):
                direct = load(work.measured_direct, (a, k))
                pilot = where_positive(power(direct), load(work.pilots, (pilot_row(work, m), k)), 0.0)
                scatter += where_positive(pilot, power(load_split(work.y, (m, a, k)) - direct * pilot), 0.0)
                count += pilot * pilot
    return total(scatter) / total(count)


@step
def fit_without_devices(slot: Slot, work: Work, tracked: bool) -> None:
    """Fit the direct path alone. If ``tracked``, also take out all that looks like an error of the radio's."""
    fit, probability = work.fit, work.posterior.probability
    scatter = _pilot_scatter(slot, work) if work.has_pilots else 0.0
    least = slot.noise_floor + slot.direct_error
    clear(fit.noise, max(scatter, least) if work.has_pilots else 0.3 * slot.grid[0] * slot.grid[0])
    if tracked:
        expect(slot, work)
    prepare_states(slot, work, True)
    for m in range(slot.rows):
        for j in range(probability.shape[1]):
            probability[m, j] = j == 0
    gather(slot, work)
    if tracked:
        update_direct(slot, work)
    if slot.grid[1] > 0:
        clear(fit.response_variance, max(scatter - fit.facts[0].noise, 0.0))
    prepare_states(slot, work, True)


@step
def take_out_direct(slot: Slot, work: Work) -> None:
    """Store the residual (y - H x) conj(x) / N0, less its mean over the slot."""
    residual, mean, states = work.residual, work.taps.spectrum, work.states
    for a in range(work.y.shape[1]):
        clear(mean, 0.0)
        for m in range(slot.rows):
            row = pilot_row(work, m)
            for k in range(0, len(mean), WIDTH):
                _, _, x, energy, reliability = carrier_posterior(slot, work, m, row, 0, k)
                left = load_split(work.y, (m, a, k)) * conj(x) - load_split(states.channel, (0, a, k)) * energy
                left *= reliability * load(states.precision, (a, k)) * work.posterior.weight[m]
                store_split(residual, (m, a, k), left)
                store_split(mean, k, load_split(mean, k) + left * (1 / slot.rows))
        for m in range(slot.rows):
            for k in range(0, len(mean), WIDTH):
                store_split(residual, (m, a, k), load_split(residual, (m, a, k)) - load_split(mean, k))


@step
def keep_strong_taps(work: Work, a: int) -> None:
    """Keep the strong taps of ``taps.spectrum``, and note each tap's share of the power."""
    taps, shares = work.taps, work.fit.tap_power[0, a]
    size, whole = len(shares), 1e-30
    set_shape(work, 0, a)
    for k in range(0, len(taps.shape), WIDTH):
        store(taps.spectrum, k, load(taps.spectrum, k) * conj(load(taps.shape, k)))
    analyse(taps, taps.mean)
    for t in range(size):
        taps.mean[t] *= taps.likely[t]
        whole += norm(taps.mean[t])
    for t in range(size):
        shares[t] = norm(taps.mean[t]) / whole
    for t in range(size):
        near = shares[t] + 0.5 * (shares[max(t - 1, 0)] + shares[min(t + 1, size - 1)])
        taps.mean[t] *= near / (near + 3 / size)
    for k in range(0, len(taps.shape), WIDTH):
        store(taps.spectrum, k, synthesise(taps, taps.mean, k) * load(taps.shape, k))


@step
def _match_symbols(slot: Slot, work: Work, a: int, short: bool) -> None:
    """Take the response that the guessed signs give on one antenna, and add each symbol's match with it."""
    spectrum, guess, residual = work.taps.spectrum, work.guess, work.residual
    clear(spectrum, 0.0)
    for m in range(slot.rows):
        if guess[0, m] != 0:
            for k in range(0, len(spectrum), WIDTH):
                store(spectrum, k, load(spectrum, k) + load_split(residual, (m, a, k)) * guess[0, m])
    if short:
        keep_strong_taps(work, a)
    for m in range(slot.rows):
        along = fill(0.0)
        for k in range(0, len(spectrum), WIDTH):
            along += (load_split(residual, (m, a, k)) * conj(load(spectrum, k))).real
        guess[1, m] += total(along)


@step
def _soften(slot: Slot, work: Work) -> float:
    """Turn each bit's match into a soft sign. Return the signs' mean squared move."""
    signs, matches, square, moved = work.guess[0], work.guess[1], 1e-60, 0.0
    for bit in range(slot.bits):
        match = 0.0
        for m in bit_rows(slot, work, bit):
            match += matches[m]
        matches[bit], square = match, square + match * match / slot.bits
    for bit in range(slot.bits):
        sign = max(min(1.3 * matches[bit] / math.sqrt(square), 1.0), -1.0)
        for m in bit_rows(slot, work, bit):
            moved, signs[m] = moved + (sign - signs[m]) * (sign - signs[m]), sign
    return moved / slot.rows


@step
def find_signs(slot: Slot, work: Work, short: bool) -> None:
    """Improve the guessed signs by power iteration on the residual."""
    for round_ in range(5 if slot.direct_error > 0 else 10):
        clear(work.guess[1], 0.0)
        for a in range(work.y.shape[1]):
            _match_symbols(slot, work, a, short)
        if _soften(slot, work) < 0.01 and round_ > 0:
            break


@step
def _guess_signs(slot: Slot, work: Work, d: int, seed: int) -> None:
    """Guess a device's pilot bits and nothing else; or, given a seed, one symbol against the rest."""
    guess, pilots = work.guess[0], work.pilot_signs[d]
    clear(guess, 0.0)
    if seed or len(pilots) == 0:
        guess[seed * 37 % slot.rows] = 1
    else:
        for m in range(len(pilots) * work.spread):
            guess[m] = pilots[m // work.spread]


@step
def _adopt_signs(slot: Slot, work: Work, d: int, rows: int) -> None:
    """Believe one device's guessed signs in the first ``rows``, and give its taps a broad prior."""
    fit, probability, signs = work.fit, work.posterior.probability, work.states.signs
    for m in range(slot.rows):
        for j in range(len(signs)):
            earlier = probability[m, j] if d else 1.0
            probability[m, j] = earlier * 0.5 * (1 + signs[j, d] * work.guess[0, m]) * (m < rows)
    level = (fit.facts[0].noise + fit.response_variance[0, 0]) / len(fit.devices)
    for a in range(fit.tap_power.shape[1]):
        for t in range(fit.tap_power.shape[2]):
            fit.tap_power[d, a, t] = level * (fit.tap_power[d, a, t] + 0.1 / fit.tap_power.shape[2])


@step
def begin(slot: Slot, work: Work, start: Any) -> None:
    """Set a first posterior, in the way that one of ``starts_for`` describes."""
    fit = work.fit
    clear(fit.tap_power, 1 / fit.tap_power.shape[2])
    if start.kind == FLAT:
        level, phase = 0.5 * fit.facts[0].noise, start.seed * math.pi / 4
        clear(fit.response, math.sqrt(level) * complex(math.cos(phase), math.sin(phase)))
        clear(fit.tap_power, level / fit.tap_power.shape[2])
        fit.devices[0].relative = False
        expect(slot, work)
        return
    for d in range(len(fit.devices)):
        fit.devices[d].relative = start.relative > 0
        _guess_signs(slot, work, d, start.seed)
        if start.kind != PILOTS:
            if start.kind == ROOTS:
                take_out_mean_power(slot, work)
            else:
                take_out_direct(slot, work)
            find_signs(slot, work, start.kind == SHORT)
        _adopt_signs(slot, work, d, work.pilot_signs.shape[1] * work.spread if start.kind == PILOTS else slot.rows)
