"""Where EM starts when nothing is remembered."""

import math
from typing import Any

import numpy as np

from ...kernels import step
from ...kernels.lanes import WIDTH, conj, fill, load, load_split, power, store, store_split, total, where_positive
from ...kernels.maths import clear, copy, norm
from . import constants as c
from .expect import carrier_posterior, pilot_row, prepare_states
from .iterate import expect, gather
from .maximise import update_direct
from .posterior import rows_of
from .roots import take_out_mean_power
from .state import Slot, Work
from .taps import analyse, set_shape, synthesise


@step
def restart(slot: Slot, work: Work, symbols: np.ndarray) -> None:
    """Load a slot's symbols afresh, with no reflection and no error of the radio's."""
    fit = work.fit
    tracking = work.tracking
    for m in range(slot.rows):
        work.posterior.weight[m] = 1
        for kind in range(3):
            tracking.removed[kind, m] = tracking.predicted[kind, m] = 0
        for a in range(symbols.shape[1]):
            for k in range(0, symbols.shape[2], WIDTH):
                store_split(work.y, (m, a, k), load(symbols, (m, a, k)) * slot.scale)
    fit.facts[0].is_oriented = False
    copy(fit.direct, work.measured_direct)
    clear(fit.response, 0.0)
    clear(fit.response_variance, 0.0)
    for d in range(len(fit.devices)):
        fit.devices[d].remainder = fit.devices[d].snr = 0
    for kind in range(3):
        tracking.variance[kind] = c.ERROR_SHARES[kind] * slot.phase_error


@step
def _pilot_scatter(slot: Slot, work: Work) -> float:
    """Return the mean power by which the carrier's pilots miss the direct channel."""
    scatter = fill(0.0)
    count = fill(1e-9)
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
    fit = work.fit
    probability = work.posterior.probability
    scatter = _pilot_scatter(slot, work) if work.has_pilots else 0.0
    least = slot.noise_floor + slot.direct_error
    clear(fit.noise, max(scatter, least) if work.has_pilots else c.FIRST_NOISE * slot.grid[0] * slot.grid[0])
    if tracked:
        expect(slot, work)
    prepare_states(slot, work, True)
    for m in range(slot.rows):
        for j in range(probability.shape[1]):
            probability[m, j] = 1 if j == 0 else 0
    gather(slot, work)
    if tracked:
        update_direct(slot, work)
    if slot.grid[1] > 0:
        clear(fit.response_variance, max(scatter - fit.facts[0].noise, 0.0))
    prepare_states(slot, work, True)


@step
def take_out_direct(slot: Slot, work: Work) -> None:
    """Store the residual (y - H x) conj(x) / N0, less its mean over the slot."""
    residual = work.residual
    mean = work.taps.spectrum
    states = work.states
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
    taps = work.taps
    shares = work.fit.tap_power[0, a]
    size = len(shares)
    whole = 1e-30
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
def _match_rows(slot: Slot, work: Work, a: int, short: bool) -> None:
    """Take the response that the guessed coefficients give on one antenna, and add each row's match with it."""
    spectrum = work.taps.spectrum
    for k in range(0, len(spectrum), WIDTH):
        response = fill(0j)
        for m in range(slot.rows):
            response += load_split(work.residual, (m, a, k)) * work.guess[m].conjugate()
        store(spectrum, k, response)
    if short:
        keep_strong_taps(work, a)
    for k in range(0, len(spectrum), WIDTH):
        store_split(spectrum, k, conj(load(spectrum, k)))
    for m in range(slot.rows):
        along = fill(0j)
        for k in range(0, len(spectrum), WIDTH):
            along += load_split(work.residual, (m, a, k)) * load_split(spectrum, k)
        work.match[m] += complex(total(along.real), np.float32(0) if work.alphabet.is_real else total(along.imag))


@step
def _soften(slot: Slot, work: Work) -> float:
    """Turn each BD symbol's match into a soft coefficient. Return their mean squared move."""
    energy = 1e-60
    for n in range(slot.bd_symbols):
        match = np.complex64(0)
        for m in rows_of(slot, work, n):
            match += work.match[m]
        work.match[n] = match
        energy += norm(match)
    gain = np.float32(c.GUESS_GAIN * math.sqrt(slot.bd_symbols / energy))
    largest = np.float32(work.alphabet.largest)
    moved = 0.0
    for n in range(slot.bd_symbols):
        soft = work.match[n] * gain
        if norm(soft) > largest * largest:
            soft *= largest / np.sqrt(norm(soft))
        for m in rows_of(slot, work, n):
            moved += norm(soft - work.guess[m])
            work.guess[m] = soft
    return moved / slot.rows


@step
def find_coefficients(slot: Slot, work: Work, short: bool, rounds: int) -> None:
    """Improve the guessed coefficients by power iteration on the residual. Turn them to agree with the pilots."""
    for done in range(rounds):
        clear(work.match, 0.0)
        for a in range(work.y.shape[1]):
            _match_rows(slot, work, a, short)
        if _soften(slot, work) < 0.01 and done > 0:
            break
    turn = 1e-30 + 0j
    for n, state in enumerate(work.alphabet.pilot_states[0]):
        turn += work.alphabet.centred[state] * work.guess[n * work.spread].conjugate()
    turn *= 1 / math.sqrt(norm(turn))
    for m in range(slot.rows):
        work.guess[m] *= turn


@step
def first_guess(slot: Slot, work: Work, d: int, seed: int) -> None:
    """Guess a device's pilot symbols and nothing else; or, given a seed, one row against the rest."""
    pilots = work.alphabet.pilot_states[d]
    clear(work.guess, 0.0)
    if seed or len(pilots) == 0:
        work.guess[seed * 37 % slot.rows] = 1
    else:
        for m in range(len(pilots) * work.spread):
            work.guess[m] = work.alphabet.centred[pilots[m // work.spread]]


@step
def adopt_guess(slot: Slot, work: Work, d: int, rows: int) -> None:
    """Believe one device's guessed coefficients in the first ``rows``, and give its taps a broad prior."""
    fit = work.fit
    alphabet = work.alphabet
    probability = work.posterior.probability
    weights = work.posterior.by_state
    sharpness = np.float32(c.GUESS_SHARPNESS / alphabet.centred_distance)
    for m in range(slot.rows):
        nearest = np.float32(np.inf)
        for k in range(len(weights)):
            nearest = min(nearest, norm(work.guess[m] - alphabet.centred[k]))
        whole = 0.0
        for k in range(len(weights)):
            gap = norm(work.guess[m] - alphabet.centred[k]) - nearest
            weights[k] = math.exp(-sharpness * gap) if gap > 0 else 1.0
            whole += weights[k]
        for j in range(probability.shape[1]):
            earlier = probability[m, j] if d else 1.0
            probability[m, j] = earlier * weights[alphabet.device_states[j, d]] / whole if m < rows else 0.0
    level = (fit.facts[0].noise + fit.response_variance[0, 0]) / len(fit.devices)
    for a in range(fit.tap_power.shape[1]):
        for t in range(fit.tap_power.shape[2]):
            fit.tap_power[d, a, t] = level * (fit.tap_power[d, a, t] + 0.1 / fit.tap_power.shape[2])


@step
def begin(slot: Slot, work: Work, start: Any, rounds: int) -> None:
    """Set a first posterior, in the way that a ``Start`` describes."""
    fit = work.fit
    clear(fit.tap_power, 1 / fit.tap_power.shape[2])
    if start.kind == c.FLAT:
        level = 0.5 * fit.facts[0].noise
        phase = start.seed * math.pi / 4
        clear(fit.response, math.sqrt(level) * complex(math.cos(phase), math.sin(phase)))
        clear(fit.tap_power, level / fit.tap_power.shape[2])
        fit.devices[0].relative = False
        expect(slot, work)
        return
    for d in range(len(fit.devices)):
        fit.devices[d].relative = start.relative > 0
        first_guess(slot, work, d, start.seed)
        if start.kind == c.PILOTS:
            adopt_guess(slot, work, d, work.pilot_signs.shape[1] * work.spread)
            continue
        if start.kind == c.ROOTS:
            take_out_mean_power(slot, work)
        else:
            take_out_direct(slot, work)
        find_coefficients(slot, work, start.kind == c.SHORT, rounds)
        adopt_guess(slot, work, d, slot.rows)
