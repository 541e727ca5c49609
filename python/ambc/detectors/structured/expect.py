"""The E-step: how well each state of the devices explains each symbol, over all the carrier may have sent."""

import math
from typing import Any

import numpy as np

from ...kernels import inline, step
from ...kernels.lanes import (
    WIDTH,
    Lanes,
    conj,
    fill,
    load,
    load_split,
    power,
    store,
    store_split,
    total,
    where_positive,
)
from ...kernels.slicer import soft_point
from .state import GAIN, PHASE, SLOPE, Beliefs, Fit, Observed, States, Wander

_BURST = 2.5  # a symbol whose misfit is this many times the usual is trusted less


@step
def prepare_states(seen: Observed, fit: Fit, states: States, gated: bool) -> None:
    """Work out each state's channel from a fit.

    Where noise and the doubt about V blur QAM's points together, decisions would only echo the
    fit back. If ``gated``, those subcarriers are left out until their neighbours have taught V.
    """
    antennas, width = fit.direct.shape
    count, devices = states.signs.shape
    half, edge, _ = seen.grid
    for k in range(0, width, WIDTH):
        for a in range(antennas):
            inverse = 1 / (load(fit.noise, (a, k)) + load(fit.doubt, (a, k)))
            store(states.weight, (a, k), where_positive(power(load(seen.direct, (a, k))), inverse, 0.0))
        clarity = fill(0.0)
        for j in range(count):
            gain = fill(0.0)
            for a in range(antennas):
                channel = load(fit.direct, (a, k))
                for d in range(devices):
                    channel += load(fit.response, (d, a, k)) * states.signs[j, d]
                store_split(states.channel, (j, a, k), channel)
                store_split(states.matcher, (j, a, k), conj(channel) * load(states.weight, (a, k)))
                gain += power(channel) * load(states.weight, (a, k))
            store(states.gain, (j, k), gain)
            clarity += gain * (half * half / count)
        cube = clarity * clarity * clarity
        store(states.trust, k, cube / (cube + 2) if gated and edge > 0 else fill(1.0))


@inline
def carrier_belief(seen: Observed, states: States, m: int, row: int, j: int, k: int) -> Any:
    """Return conj(C) y / N0, the log-likelihood, the mean and energy of x, and the trust in them."""
    matched = load_split(seen.y, (m, 0, k)) * load_split(states.matcher, (j, 0, k))
    for a in range(1, seen.y.shape[1]):
        matched += load_split(seen.y, (m, a, k)) * load_split(states.matcher, (j, a, k))
    gain, trust = load(states.gain, (j, k)), load(states.trust, k)
    likelihood, mean, energy = soft_point(matched, gain, seen.grid)
    if seen.has_pilots:
        pilot = load(seen.pilots, (row, k))
        likelihood = where_positive(pilot, pilot * (2 * matched.real - gain * pilot), likelihood)
        mean, energy = where_positive(pilot, pilot, mean), where_positive(pilot, pilot * pilot, energy)
        trust = where_positive(pilot, 1.0, trust)
    return matched, likelihood, mean, energy, trust


@inline
def _received(seen: Observed, states: States, m: int, k: int) -> Lanes:
    energy = power(load_split(seen.y, (m, 0, k))) * load(states.weight, (0, k))
    for a in range(1, seen.y.shape[1]):
        energy += power(load_split(seen.y, (m, a, k))) * load(states.weight, (a, k))
    return energy


@step
def weigh_states(seen: Observed, states: States, beliefs: Beliefs) -> None:
    """Find each symbol's log-likelihood in each state, where nothing wanders."""
    rows, _, width = seen.y.shape
    for m in range(rows):
        row = m % len(seen.pilots) if len(seen.pilots) > 1 else 0
        for j in range(len(states.signs)):
            likelihood = fill(0.0)
            for k in range(0, width, WIDTH):
                _, part, _, _, trust = carrier_belief(seen, states, m, row, j, k)
                likelihood += (part - _received(seen, states, m, k)) * trust
            beliefs.likelihood[m, j] = total(likelihood)


@step
def weigh_wandering_states(seen: Observed, states: States, beliefs: Beliefs, wander: Wander) -> None:
    """Find the same, and how it would change with the symbol's gain, phase and timing."""
    rows, _, width = seen.y.shape
    for m in range(rows):
        row = m % len(seen.pilots) if len(seen.pilots) > 1 else 0
        for j in range(len(states.signs)):
            likelihood, level, slope = fill(0.0), fill(0j), fill(0.0)
            flat, lean, bend = fill(1e-8), fill(0.0), fill(1e-8)
            for k in range(0, width, WIDTH):
                matched, part, mean, energy, trust = carrier_belief(seen, states, m, row, j, k)
                likelihood += (part - _received(seen, states, m, k)) * trust
                frequency = load(seen.frequency, k)
                expected = load(states.gain, (j, k)) * energy * trust
                excess = matched * conj(mean) * trust - expected
                level += excess
                slope += excess.imag * frequency
                flat += expected
                lean += expected * frequency
                bend += expected * frequency * frequency
            beliefs.likelihood[m, j] = total(likelihood)
            score, curvature = wander.score[m, j], wander.curvature[m, j]
            centre = total(lean) / total(flat)  # about this frequency, slope and phase are independent
            score[GAIN], score[PHASE] = total(2 * level.real), total(2 * level.imag)
            score[SLOPE] = total(2 * (slope - level.imag * centre))
            curvature[GAIN] = curvature[PHASE] = total(2 * flat)
            curvature[SLOPE] = max(total(2 * (bend - lean * centre)), 1e-4 * curvature[GAIN])


@step
def distrust_bursts(rows: int, subcarriers: float, beliefs: Beliefs) -> None:
    """Mark the symbols that no state explains: a collision, a clipped peak, lost samples."""
    usual = 0.0
    for m in range(rows):
        best = -1e30
        for j in range(beliefs.chance.shape[1]):
            best = max(best, beliefs.likelihood[m, j])
        beliefs.sanity[m] = max(-best, 0.5 * subcarriers)
        usual += 1 / (beliefs.sanity[m] * rows)  # the harmonic mean shrugs off the bursts themselves
    for m in range(rows):
        beliefs.sanity[m] = min(1.0, _BURST / (usual * beliefs.sanity[m]))


@inline
def bit_rows(bit: int, rows: int, spread: int) -> range:
    """Return the symbols of one bit. The last bit takes those left over."""
    return range(bit * spread, rows if (bit + 2) * spread > rows else (bit + 1) * spread)


@inline
def _gather(bit: int, rows: int, j: int, beliefs: Beliefs) -> float:
    likelihood = 0.0
    for m in bit_rows(bit, rows, beliefs.spread):
        likelihood += beliefs.likelihood[m, j] * beliefs.sanity[m]
    return likelihood


@step
def believe(rows: int, signs: np.ndarray, beliefs: Beliefs) -> None:
    """Turn likelihoods into each bit's LLR and each state's posterior."""
    if len(signs) > 2:
        _believe_jointly(rows, signs, beliefs)
        return
    for bit in range(rows // beliefs.spread):
        llr = np.float32(_gather(bit, rows, 0, beliefs) - _gather(bit, rows, 1, beliefs))
        beliefs.llr[0, bit] = llr
        doubt = 0.0 if abs(llr) > 8 else 1 / (1 + math.exp(abs(llr)))
        for m in bit_rows(bit, rows, beliefs.spread):
            beliefs.chance[m, 0] = doubt if llr < 0 else 1 - doubt
            beliefs.chance[m, 1] = 1 - beliefs.chance[m, 0]


@step
def _believe_jointly(rows: int, signs: np.ndarray, beliefs: Beliefs) -> None:
    count, devices = signs.shape
    for bit in range(rows // beliefs.spread):
        for d in range(devices):
            plus = minus = -1e30
            for j in range(count):
                if signs[j, d] > 0:
                    plus = log_add(plus, _gather(bit, rows, j, beliefs))
                else:
                    minus = log_add(minus, _gather(bit, rows, j, beliefs))
            beliefs.llr[d, bit] = plus - minus
        whole = log_add(plus, minus)
        for j in range(count):
            chance = math.exp(_gather(bit, rows, j, beliefs) - whole)
            for m in bit_rows(bit, rows, beliefs.spread):
                beliefs.chance[m, j] = chance


@inline
def log_add(a: float, b: float) -> float:
    gap = abs(a - b)
    return max(a, b) + (0.0 if gap > 12 else math.log1p(math.exp(-gap)))


@step
def slot_likelihood(seen: Observed, states: States, beliefs: Beliefs) -> float:
    """Return the log-likelihood of the whole slot, by which fits are ranked."""
    rows, antennas, width = seen.y.shape
    likelihood = 0.0
    for bit in range(rows // beliefs.spread):
        either = -1e30
        for j in range(len(states.signs)):
            either = log_add(either, _gather(bit, rows, j, beliefs))
        likelihood += either
    for a in range(antennas):
        for k in range(width):
            if states.weight[a, k] > 0:
                likelihood += rows * math.log(states.weight[a, k])
    return likelihood
