"""The E-step: how well each state of the devices explains each symbol, over all the carrier may have sent."""

from typing import Any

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
from .constants import BURST, GAIN, PHASE, TIMING, qam_reliability
from .state import Slot, Work

_qam_reliability = inline(qam_reliability)


@step
def prepare_states(slot: Slot, work: Work, gated: bool) -> None:
    """Work out each state's channel from the fit. If ``gated``, also leave out the subcarriers where QAM is a blur."""
    fit = work.fit
    states = work.states
    antennas, width = fit.direct.shape
    count, devices = states.coefficients.shape
    half, edge, _ = slot.grid
    for k in range(0, width, WIDTH):
        for a in range(antennas):
            inverse = 1 / (load(fit.noise, (a, k)) + load(fit.response_variance, (a, k)))
            store(states.precision, (a, k), where_positive(power(load(work.measured_direct, (a, k))), inverse, 0.0))
        decision_snr = fill(0.0)
        for j in range(count):
            gain = fill(0.0)
            for a in range(antennas):
                channel = load(fit.direct, (a, k))
                precision = load(states.precision, (a, k))
                for d in range(devices):
                    channel += load(fit.response, (d, a, k)) * states.coefficients[j, d]
                store_split(states.channel, (j, a, k), channel)
                store_split(states.matched_filter, (j, a, k), conj(channel) * precision)
                gain += power(channel) * precision
            store(states.gain, (j, k), gain)
            decision_snr += gain * (half * half / count)
        store(
            states.reliability,
            k,
            _qam_reliability(decision_snr) if gated and edge > 0 and work.has_pilots else fill(1.0),
        )


@inline
def carrier_posterior(slot: Slot, work: Work, m: int, row: int, j: int, k: int) -> Any:
    """Return conj(C) y / N0, the log-likelihood, the mean and energy of x, and their reliability."""
    y = work.y
    states = work.states
    matched = load_split(y, (m, 0, k)) * load_split(states.matched_filter, (j, 0, k))
    for a in range(1, y.shape[1]):
        matched += load_split(y, (m, a, k)) * load_split(states.matched_filter, (j, a, k))
    gain = load(states.gain, (j, k))
    reliability = load(states.reliability, k)
    likelihood, mean, energy = soft_point(matched, gain, slot.grid)
    if work.has_pilots:
        pilot = load(work.pilots, (row, k))
        likelihood = where_positive(pilot, pilot * (2 * matched.real - gain * pilot), likelihood)
        mean = where_positive(pilot, pilot, mean)
        energy = where_positive(pilot, pilot * pilot, energy)
        reliability = where_positive(pilot, 1.0, reliability)
    return matched, likelihood, mean, energy, reliability


@inline
def pilot_row(work: Work, m: int) -> int:
    return m % len(work.pilots) if len(work.pilots) > 1 else 0


@inline
def _received_energy(work: Work, m: int, k: int) -> Lanes:
    energy = power(load_split(work.y, (m, 0, k))) * load(work.states.precision, (0, k))
    for a in range(1, work.y.shape[1]):
        energy += power(load_split(work.y, (m, a, k))) * load(work.states.precision, (a, k))
    return energy


@step
def weigh_states(slot: Slot, work: Work) -> None:
    """Find each symbol's log-likelihood in each state."""
    for m in range(slot.rows):
        row = pilot_row(work, m)
        for j in range(len(work.states.coefficients)):
            likelihood = fill(0.0)
            for k in range(0, work.y.shape[2], WIDTH):
                _, part, _, _, reliability = carrier_posterior(slot, work, m, row, j, k)
                likelihood += (part - _received_energy(work, m, k)) * reliability
            work.posterior.likelihood[m, j] = total(likelihood)


@step
def weigh_states_and_errors(slot: Slot, work: Work) -> None:
    """Find the same, with its slope and curvature in the symbol's gain, phase and timing."""
    score = work.tracking.score
    curvature = work.tracking.curvature
    for m in range(slot.rows):
        row = pilot_row(work, m)
        for j in range(len(work.states.coefficients)):
            likelihood = fill(0.0)
            level = fill(0j)
            slope = fill(0.0)
            mass = fill(1e-8)
            first_moment = fill(0.0)
            second_moment = fill(1e-8)
            for k in range(0, work.y.shape[2], WIDTH):
                matched, part, mean, energy, reliability = carrier_posterior(slot, work, m, row, j, k)
                likelihood += (part - _received_energy(work, m, k)) * reliability
                frequency = load(work.frequency, k)
                expected = load(work.states.gain, (j, k)) * energy * reliability
                excess = matched * conj(mean) * reliability - expected
                level += excess
                slope += excess.imag * frequency
                mass += expected
                first_moment += expected * frequency
                second_moment += expected * frequency * frequency
            work.posterior.likelihood[m, j] = total(likelihood)
            centre = total(first_moment) / total(mass)  # about this frequency, timing and phase are independent
            score[m, j, GAIN] = total(2 * level.real)
            score[m, j, PHASE] = total(2 * level.imag)
            score[m, j, TIMING] = total(2 * (slope - level.imag * centre))
            curvature[m, j, GAIN] = curvature[m, j, PHASE] = total(2 * mass)
            curvature[m, j, TIMING] = max(total(2 * (second_moment - first_moment * centre)), total(2e-4 * mass))


@step
def weigh_bursts(slot: Slot, work: Work) -> None:
    """Give less weight to the symbols that no state explains: a collision, a clipped peak, lost samples."""
    likelihood = work.posterior.likelihood
    weight = work.posterior.weight
    usual = 0.0
    for m in range(slot.rows):
        best = -1e30
        for j in range(likelihood.shape[1]):
            best = max(best, likelihood[m, j])
        weight[m] = max(-best, 0.5 * slot.subcarriers)
        usual += 1 / (weight[m] * slot.rows)  # the bursts themselves hardly move a harmonic mean
    for m in range(slot.rows):
        weight[m] = min(1.0, BURST / (usual * weight[m]))
