"""The M-step: both channels and the noise, from the beliefs."""

import math

import numpy as np

from ...kernels import step
from ...kernels.lanes import (
    WIDTH,
    conj,
    fill,
    largest,
    load,
    load_split,
    maximum,
    minimum,
    power,
    store,
    store_split,
    total,
    where_positive,
)
from .expect import carrier_belief
from .state import Beliefs, Fit, Observed, States, Sums

_NEGLIGIBLE = 0.01  # a state less likely than this is not worth a pass over the symbol


@step
def accumulate(seen: Observed, states: States, beliefs: Beliefs, sums: Sums) -> float:
    """Sum the statistics over the slot. Return the number of symbols that went into them."""
    rows, antennas, width = seen.y.shape
    sums.pull[:], sums.energy[:], sums.misfit[:] = 0, 0, 0
    counted = 1e-9
    for m in range(rows):
        row = m % len(seen.pilots) if len(seen.pilots) > 1 else 0
        for j in range(len(states.signs)):
            chance = beliefs.chance[m, j] * beliefs.sanity[m]
            if beliefs.chance[m, j] < _NEGLIGIBLE:
                continue
            counted += chance
            for k in range(0, width, WIDTH):
                _, _, mean, energy, trust = carrier_belief(seen, states, m, row, j, k)
                share, unsure = trust * chance, energy - power(mean)
                store(sums.energy, (j, k), load(sums.energy, (j, k)) + energy * share)
                for a in range(antennas):
                    channel = load_split(states.channel, (j, a, k))
                    error = load_split(seen.y, (m, a, k)) - channel * mean
                    pull = (error * conj(mean) - channel * unsure) * share
                    store_split(sums.pull, (j, a, k), load_split(sums.pull, (j, a, k)) + pull)
                    misfit = (power(error) + power(channel) * unsure) * chance
                    store(sums.misfit, (a, k), load(sums.misfit, (a, k)) + misfit)
    return counted


@step
def update_noise(seen: Observed, fit: Fit, states: States, sums: Sums, symbols: float) -> float:
    """Estimate the noise: white, except as far as subcarriers differ by more than chance.

    Return how uneven it is: the variance over the subcarriers, relative to that of chance alone.
    """
    antennas, width = fit.noise.shape
    mean_noise = uneven = 0.0
    for a in range(antennas):
        count, first, second, surplus = fill(1e-9), fill(0.0), fill(0.0), fill(0.0)
        for k in range(0, width, WIDTH):
            used = where_positive(load(states.weight, (a, k)), 1.0, 0.0)
            own = load(sums.misfit, (a, k)) * used / symbols
            count, first, second = count + used, first + own, second + own * own
            for j in range(len(states.signs)):
                surplus += (load_split(sums.pull, (j, a, k)) * conj(load_split(states.channel, (j, a, k)))).real * used
        mean = total(first) / total(count) + 1e-20
        scatter = (total(second) / total(count) / mean**2 - 1) * symbols
        if seen.grid[1] == 0:
            # In heavy noise EM creeps towards the noise power, but the power beyond |C|^2 shows it at once.
            beyond = 2 * total(surplus) / (total(count) * symbols)
            mean = max(mean + beyond * mean / (mean + 0.15), 0.5 * mean)
        heed = max(0.0, 1 - (1 + 3 * math.sqrt(2 / total(count))) / max(scatter, 1e-9))
        for k in range(0, width, WIDTH):
            own = maximum(load(sums.misfit, (a, k)) / symbols, 0.25 * mean)
            store(fit.noise, (a, k), maximum(mean + (own - mean) * heed, seen.noise_floor))
        mean_noise += mean / antennas
        uneven = max(uneven, scatter)
    fit.facts[0].noise = mean_noise
    return uneven


@step
def undo_quarter_turns(seen: Observed, fit: Fit, states: States, sums: Sums) -> None:
    """Free the subcarriers that are stuck in a local optimum of one device's fit.

    Decisions on PSK give H + V and H - V only up to a turn of the constellation, and where |V|
    exceeds |H| EM settles on the wrong one. Only the right pair of turns adds up to 2 H.
    """
    if len(fit.devices) > 1 or seen.grid[1] > 0:
        return
    antennas, width = fit.direct.shape
    turn, turns = (1j, 4) if seen.grid[2] == 2 else (-1 + 0j, 2)
    for a in range(antennas):
        for k in range(0, width, WIDTH):
            plus_energy, minus_energy = load(sums.energy, (0, k)) + 1e-9, load(sums.energy, (1, k)) + 1e-9
            old_plus, old_minus = load_split(states.channel, (0, a, k)), load_split(states.channel, (1, a, k))
            plus = old_plus + load_split(sums.pull, (0, a, k)) / plus_energy
            minus = old_minus + load_split(sums.pull, (1, a, k)) / minus_energy
            twice = old_plus + old_minus
            variance = load(fit.noise, (a, k)) * (1 / plus_energy + 1 / minus_energy) + 4 * seen.direct_error
            least, best_plus, best_minus = 0.5 * power(plus + minus - twice) - 4 * variance, plus, minus
            if largest(least) <= 0:
                continue
            for _ in range(turns):
                plus *= turn
                for _ in range(turns):
                    minus *= turn
                    cost = power(plus + minus - twice) + 0.01 * (power(plus - old_plus) + power(minus - old_minus))
                    best_plus = where_positive(least - cost, plus, best_plus)
                    best_minus = where_positive(least - cost, minus, best_minus)
                    least = minimum(least, cost)
            store_split(sums.pull, (0, a, k), (best_plus - old_plus) * plus_energy)
            store_split(sums.pull, (1, a, k), (best_minus - old_minus) * minus_energy)


@step
def measure_response(seen: Observed, fit: Fit, states: States, sums: Sums, d: int, a: int) -> None:
    """Find what each subcarrier alone says of one device's V, allowing for the error in H.

    EM's own step is short where the carrier's symbols are uncertain. Scaling the information down
    to what is really there lengthens it to Newton's, and keeps the priors' weight honest.
    """
    half, edge, _ = seen.grid
    for k in range(0, fit.direct.shape[1], WIDTH):
        weight = load(states.weight, (a, k))
        even, odd, pull, signed, clarity = fill(0.0), fill(0.0), fill(0j), fill(0j), fill(0.0)
        for j in range(len(states.signs)):
            energy, sign = load(sums.energy, (j, k)) * weight, states.signs[j, d]
            own = load_split(sums.pull, (j, a, k)) * weight
            even, odd, pull, signed = even + energy, odd + energy * sign, pull + own, signed + own * sign
            clarity += load(states.gain, (j, k)) * (half * half / len(states.signs))
        # In heavy noise even an exact H is not leant on: a slight error in the noise power would pass
        # for a change of gain, and that for a BD that never flips.
        prior = fill(1 / seen.direct_error) if seen.direct_error > 0 else weight * clarity * clarity + 1e-20
        pull += (load(seen.direct, (a, k)) - load(fit.direct, (a, k))) * prior
        information, signed = even - odd * odd / (even + prior), signed - pull * (odd / (even + prior))
        if edge == 0 and not seen.has_pilots:
            information *= 0.4 + 0.6 * clarity * clarity / (clarity * clarity + 1.5)
        store(sums.information, (d, a, k), information)
        store(sums.evidence, (d, a, k), load(fit.response, (d, a, k)) * information + signed)


@step
def move_response(fit: Fit, states: States, sums: Sums, d: int, a: int, new: np.ndarray) -> float:
    """Adopt a new V and bring the sums up to date. Return the squared move over its variance."""
    change = fill(0.0)
    for k in range(0, len(new), WIDTH):
        move = load(new, k) - load(fit.response, (d, a, k))
        store(fit.response, (d, a, k), load(new, k))
        change += power(move) * load(sums.information, (d, a, k))
        for j in range(len(states.signs)):
            explained = move * (load(sums.energy, (j, k)) * states.signs[j, d])
            store_split(sums.pull, (j, a, k), load_split(sums.pull, (j, a, k)) - explained)
    return total(change)


@step
def update_direct(seen: Observed, fit: Fit, states: States, sums: Sums) -> None:
    """Estimate H from the preamble and the whole slot: a weak reflection is smaller than the preamble's error."""
    antennas, width = fit.direct.shape
    prior = 1 / seen.direct_error
    for a in range(antennas):
        for k in range(0, width, WIDTH):
            direct, weight = load(fit.direct, (a, k)), load(states.weight, (a, k))
            pull, information = (load(seen.direct, (a, k)) - direct) * prior, fill(prior)
            for j in range(len(states.signs)):
                pull += load_split(sums.pull, (j, a, k)) * weight
                information += load(sums.energy, (j, k)) * weight
            store(fit.direct, (a, k), direct + pull / information)
