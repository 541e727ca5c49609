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
from ...kernels.maths import clear
from .constants import psk_information
from .expect import carrier_posterior, pilot_row
from .state import Slot, Work

_NEGLIGIBLE = 0.01  # a state less likely than this is not worth a pass over the symbol
_psk_information = inline(psk_information)


@step
def accumulate(slot: Slot, work: Work) -> float:
    """Sum the statistics over the slot. Return the number of symbols that went into them."""
    (_, antennas, width), sums, posterior, counted = work.y.shape, work.sums, work.posterior, 1e-9
    clear(sums.gradient, 0.0)
    clear(sums.energy, 0.0)
    clear(sums.squared_error, 0.0)
    for m in range(slot.rows):
        row = pilot_row(work, m)
        for j in range(len(work.states.signs)):
            if posterior.probability[m, j] < _NEGLIGIBLE:
                continue
            weight = posterior.probability[m, j] * posterior.weight[m]
            counted += weight
            for k in range(0, width, WIDTH):
                _, _, mean, energy, reliability = carrier_posterior(slot, work, m, row, j, k)
                share, variance = reliability * weight, energy - power(mean)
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
    fit, states, sums, facts = work.fit, work.states, work.sums, work.fit.facts[0]
    antennas, width = fit.noise.shape
    facts.noise = facts.noise_scatter = 0
    for a in range(antennas):
        count, first, second, surplus = fill(1e-9), fill(0.0), fill(0.0), fill(0.0)
        for k in range(0, width, WIDTH):
            used = where_positive(load(states.precision, (a, k)), 1.0, 0.0)
            own = load(sums.squared_error, (a, k)) * used / symbols
            count, first, second = count + used, first + own, second + own * own
            for j in range(len(states.signs)):
                along = load_split(sums.gradient, (j, a, k)) * conj(load_split(states.channel, (j, a, k)))
                surplus += along.real * used
        mean = total(first) / total(count) + 1e-20
        scatter = (total(second) / total(count) / (mean * mean) - 1) * symbols
        if slot.grid[1] == 0:
            mean = max(mean + 2 * total(surplus) / (total(count) * symbols) * mean / (mean + 0.15), 0.5 * mean)
        colour = max(0.0, 1 - (1 + 3 * math.sqrt(2 / total(count))) / max(scatter, 1e-9))
        for k in range(0, width, WIDTH):
            own = maximum(load(sums.squared_error, (a, k)) / symbols, 0.25 * mean)
            store(fit.noise, (a, k), maximum(mean + (own - mean) * colour, slot.noise_floor))
        facts.noise += mean / antennas
        facts.noise_scatter = max(facts.noise_scatter, scatter)


@step
def measure_response(slot: Slot, work: Work, d: int, a: int) -> None:
    """Find what each subcarrier alone says of one device's V, allowing for the error in H."""
    fit, states, sums, (half, edge, _) = work.fit, work.states, work.sums, slot.grid
    for k in range(0, fit.direct.shape[1], WIDTH):
        precision = load(states.precision, (a, k))
        even, odd, common, signed, decision_snr = fill(0.0), fill(0.0), fill(0j), fill(0j), fill(0.0)
        for j in range(len(states.signs)):
            energy, sign = load(sums.energy, (j, k)) * precision, states.signs[j, d]
            own = load_split(sums.gradient, (j, a, k)) * precision
            even, odd, common, signed = even + energy, odd + energy * sign, common + own, signed + own * sign
            decision_snr += load(states.gain, (j, k)) * (half * half / len(states.signs))
        exact = precision * decision_snr * decision_snr + 1e-20
        prior = fill(1 / slot.direct_error) if slot.direct_error > 0 else exact
        common += (load(work.measured_direct, (a, k)) - load(fit.direct, (a, k))) * prior
        information, signed = even - odd * odd / (even + prior), signed - common * (odd / (even + prior))
        if edge == 0 and not work.has_pilots:
            information *= _psk_information(decision_snr)
        store(sums.information, (d, a, k), information)
        store(sums.weighted_estimate, (d, a, k), load(fit.response, (d, a, k)) * information + signed)


@step
def adopt_response(work: Work, d: int, a: int) -> float:
    """Take the V that was last fitted, and bring the sums up to date. Return its SNR."""
    fit, sums, new = work.fit, work.sums, work.taps.response
    change, snr = fill(0.0), fill(0.0)
    for k in range(0, len(new), WIDTH):
        move, information = load(new, k) - load(fit.response, (d, a, k)), load(sums.information, (d, a, k))
        store(fit.response, (d, a, k), load(new, k))
        change, snr = change + power(move) * information, snr + power(load(new, k)) * information
        for j in range(len(work.states.signs)):
            explained = move * (load(sums.energy, (j, k)) * work.states.signs[j, d])
            store_split(sums.gradient, (j, a, k), load_split(sums.gradient, (j, a, k)) - explained)
    fit.facts[0].change += total(change)
    return total(snr)


@step
def update_direct(slot: Slot, work: Work) -> None:
    """Estimate H from the preamble and the whole slot."""
    fit, sums, prior = work.fit, work.sums, 1 / slot.direct_error
    for a in range(len(fit.direct)):
        for k in range(0, fit.direct.shape[1], WIDTH):
            direct, precision = load(fit.direct, (a, k)), load(work.states.precision, (a, k))
            gradient, information = (load(work.measured_direct, (a, k)) - direct) * prior, fill(prior)
            for j in range(len(sums.energy)):
                gradient += load_split(sums.gradient, (j, a, k)) * precision
                information += load(sums.energy, (j, k)) * precision
            store(fit.direct, (a, k), direct + gradient / information)
