"""The M-step: both channels and the noise, from the posterior."""

import math

from ...kernels import inline, step
from ...kernels.lanes import (
    WIDTH,
    conj,
    fill,
    load,
    load_split,
    maximum,
    power,
    store,
    store_split,
    total,
    where_positive,
)
from ...kernels.maths import clear, norm
from .constants import HEAVY_NOISE, psk_information
from .expect import carrier_posterior, pilot_row
from .state import Slot, Work

_NEGLIGIBLE = 0.01  # a state less likely than this is not worth a pass over the symbol
_psk_information = inline(psk_information)


@step
def accumulate(slot: Slot, work: Work) -> float:
    """Sum the statistics over the slot. Return the number of symbols that went into them."""
    _, antennas, width = work.y.shape
    sums = work.sums
    posterior = work.posterior
    counted = 1e-9
    clear(sums.gradient, 0.0)
    clear(sums.energy, 0.0)
    clear(sums.squared_error, 0.0)
    for m in range(slot.rows):
        row = pilot_row(work, m)
        for j in range(len(work.states.coefficients)):
            if posterior.probability[m, j] < _NEGLIGIBLE:
                continue
            weight = posterior.probability[m, j] * posterior.weight[m]
            counted += weight
            for k in range(0, width, WIDTH):
                _, _, mean, energy, reliability = carrier_posterior(slot, work, m, row, j, k)
                share = reliability * weight
                variance = energy - power(mean)
                store(sums.energy, (j, k), load(sums.energy, (j, k)) + energy * share)
                for a in range(antennas):
                    channel = load_split(work.states.channel, (j, a, k))
                    error = load_split(work.y, (m, a, k)) - channel * mean
                    gradient = (error * conj(mean) - channel * variance) * share
                    store_split(sums.gradient, (j, a, k), load_split(sums.gradient, (j, a, k)) + gradient)
                    squared = (power(error) + power(channel) * variance) * weight
                    store(sums.squared_error, (a, k), load(sums.squared_error, (a, k)) + squared)
    return counted


@step
def update_noise(slot: Slot, work: Work, symbols: float) -> None:
    """Estimate the noise: white, except as far as subcarriers differ by more than sampling explains."""
    fit = work.fit
    states = work.states
    sums = work.sums
    facts = work.fit.facts[0]
    antennas, width = fit.noise.shape
    facts.noise = facts.noise_scatter = 0
    for a in range(antennas):
        count = fill(1e-9)
        first = fill(0.0)
        second = fill(0.0)
        surplus = fill(0.0)
        for k in range(0, width, WIDTH):
            used = where_positive(load(states.precision, (a, k)), 1.0, 0.0)
            own = load(sums.squared_error, (a, k)) * used / symbols
            count += used
            first += own
            second += own * own
            for j in range(len(states.coefficients)):
                along = load_split(sums.gradient, (j, a, k)) * conj(load_split(states.channel, (j, a, k)))
                surplus += along.real * used
        mean = total(first) / total(count) + 1e-20
        scatter = (total(second) / total(count) / (mean * mean) - 1) * symbols
        if slot.grid[1] == 0:
            mean = max(mean + 2 * total(surplus) / (total(count) * symbols) * mean / (mean + HEAVY_NOISE), 0.5 * mean)
        colour = max(0.0, 1 - (1 + 3 * math.sqrt(2 / total(count))) / max(scatter, 1e-9))
        for k in range(0, width, WIDTH):
            own = maximum(load(sums.squared_error, (a, k)) / symbols, 0.25 * mean)
            store(fit.noise, (a, k), maximum(mean + (own - mean) * colour, slot.noise_floor))
        facts.noise += mean / antennas
        facts.noise_scatter = max(facts.noise_scatter, scatter)


@step
def measure_response(slot: Slot, work: Work, d: int, a: int) -> None:
    """Find what each subcarrier alone says of one device's V, allowing for the error in H."""
    fit = work.fit
    states = work.states
    sums = work.sums
    half, edge, _ = slot.grid
    for k in range(0, fit.direct.shape[1], WIDTH):
        precision = load(states.precision, (a, k))
        on_direct = fill(0.0)
        on_response = fill(0.0)
        coupling = fill(0j)
        common = fill(0j)
        signed = fill(0j)
        decision_snr = fill(0.0)
        for j in range(len(states.coefficients)):
            coefficient = states.coefficients[j, d]
            energy = load(sums.energy, (j, k)) * precision
            gradient = load_split(sums.gradient, (j, a, k)) * precision
            on_direct += energy
            on_response += energy * norm(coefficient)
            coupling += energy * coefficient
            common += gradient
            signed += gradient * coefficient.conjugate()
            decision_snr += load(states.gain, (j, k)) * (half * half / len(states.coefficients))
        prior = 1 / (slot.direct_error + 1 / (precision * decision_snr * decision_snr + 1e-20))
        common += (load(work.measured_direct, (a, k)) - load(fit.direct, (a, k))) * prior
        information = on_response - power(coupling) / (on_direct + prior)
        signed -= common * conj(coupling) / (on_direct + prior)
        if edge == 0 and not work.has_pilots:
            information *= _psk_information(decision_snr)
        store(sums.information, (d, a, k), information)
        store(sums.weighted_estimate, (d, a, k), load(fit.response, (d, a, k)) * information + signed)


@step
def adopt_response(work: Work, d: int, a: int) -> float:
    """Take the V that was last fitted, and bring the sums up to date. Return its SNR."""
    fit = work.fit
    sums = work.sums
    new = work.taps.response
    change = fill(0.0)
    snr = fill(0.0)
    for k in range(0, len(new), WIDTH):
        move = load(new, k) - load(fit.response, (d, a, k))
        information = load(sums.information, (d, a, k))
        store(fit.response, (d, a, k), load(new, k))
        change += power(move) * information
        snr += power(load(new, k)) * information
        for j in range(len(work.states.coefficients)):
            explained = move * work.states.coefficients[j, d] * load(sums.energy, (j, k))
            store_split(sums.gradient, (j, a, k), load_split(sums.gradient, (j, a, k)) - explained)
    fit.facts[0].change += total(change)
    return total(snr)


@step
def update_direct(slot: Slot, work: Work) -> None:
    """Estimate H from the preamble and the whole slot."""
    fit = work.fit
    sums = work.sums
    prior = 1 / slot.direct_error
    for a in range(len(fit.direct)):
        for k in range(0, fit.direct.shape[1], WIDTH):
            direct = load(fit.direct, (a, k))
            precision = load(work.states.precision, (a, k))
            gradient = (load(work.measured_direct, (a, k)) - direct) * prior
            information = fill(prior)
            for j in range(len(sums.energy)):
                gradient += load_split(sums.gradient, (j, a, k)) * precision
                information += load(sums.energy, (j, k)) * precision
            store(fit.direct, (a, k), direct + gradient / information)
