"""A start that makes no decision on the carrier's symbols, for a reflection so strong that most would be wrong."""

from ...kernels import inline, step
from ...kernels.lanes import (
    WIDTH,
    Lanes,
    fill,
    join,
    largest,
    load,
    load_split,
    maximum,
    minimum,
    power,
    root,
    store,
    store_split,
    where_positive,
    with_sign,
)
from .constants import ROOTS_NOISE, STRONG_REFLECTION, WHITE_SCATTER
from .expect import pilot_row, prepare_states
from .iterate import fit_response, gather
from .maximise import measure_response
from .state import Slot, Work


@inline
def looks_strong(slot: Slot, work: Work) -> bool:
    """Say whether the direct path alone left a misfit that is large, and uneven over the subcarriers."""
    facts = work.fit.facts[0]
    return facts.noise > STRONG_REFLECTION * slot.grid[0] * slot.grid[0] and facts.noise_scatter > WHITE_SCATTER


@step
def take_out_mean_power(slot: Slot, work: Work) -> None:
    """Store, as the residual, |y|^2 over its mean, less 1."""
    for a in range(work.y.shape[1]):
        for k in range(0, work.y.shape[2], WIDTH):
            mean, used = fill(1e-20), power(load(work.measured_direct, (a, k)))
            for m in range(slot.rows):
                mean += power(load_split(work.y, (m, a, k))) / slot.rows
            for m in range(slot.rows):
                excess = where_positive(used, power(load_split(work.y, (m, a, k))) / mean - 1, 0.0)
                store_split(work.residual, (m, a, k), join(excess, 0.0))


@inline
def _square_root(z: Lanes) -> Lanes:
    size = root(power(z))
    return join(root(maximum(size + z.real, 0.0) / 2), with_sign(root(maximum(size - z.real, 0.0) / 2), z.imag))


@inline
def _state_channel(slot: Slot, work: Work, j: int, a: int, k: int) -> Lanes:
    """Return the channel in state j, but for a quarter turn."""
    is_square, levels = slot.grid[2] == 2, slot.grid[1] + 2  # on each axis
    usual = -0.6 * (levels * levels + 1) / (levels * levels - 1) if is_square else 1.0
    moment, count = fill(0j), 1e-9
    for m in range(slot.rows):
        value, pilot = load_split(work.y, (m, a, k)), load(work.pilots, (pilot_row(work, m), k))
        for _ in range(2 if is_square else 1):
            value, pilot = value * value, pilot * pilot
        moment += value / where_positive(pilot, pilot, usual) * work.posterior.probability[m, j]
        count += work.posterior.probability[m, j]
    return _square_root(_square_root(moment / count) if is_square else moment / count)


@step
def undo_quarter_turns(slot: Slot, work: Work) -> None:
    """Turn H + V and H - V, which the data give only up to a turn each, so that they add up to 2 H."""
    fit, states, sums = work.fit, work.states, work.sums
    turn, turns = (1j, 4) if slot.grid[2] == 2 else (-1 + 0j, 2)
    for a in range(len(fit.direct)):
        for k in range(0, fit.direct.shape[1], WIDTH):
            plus_energy, minus_energy = load(sums.energy, (0, k)) + 1e-9, load(sums.energy, (1, k)) + 1e-9
            old_plus, old_minus = load_split(states.channel, (0, a, k)), load_split(states.channel, (1, a, k))
            plus = old_plus + load_split(sums.gradient, (0, a, k)) / plus_energy
            minus = old_minus + load_split(sums.gradient, (1, a, k)) / minus_energy
            twice = old_plus + old_minus
            variance = load(fit.noise, (a, k)) * (1 / plus_energy + 1 / minus_energy) + 4 * slot.direct_error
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
            store_split(sums.gradient, (0, a, k), (best_plus - old_plus) * plus_energy)
            store_split(sums.gradient, (1, a, k), (best_minus - old_minus) * minus_energy)


@step
def take_roots(slot: Slot, work: Work) -> None:
    """Find V with no decision on x, since the mean of its fourth power (for BPSK, of its square) is known."""
    sums = work.sums
    prepare_states(slot, work, False)
    gather(slot, work)
    for a in range(work.y.shape[1]):
        for k in range(0, work.y.shape[2], WIDTH):
            store(sums.squared_error, (a, k), load(sums.squared_error, (a, k)) * ROOTS_NOISE)
            for j in range(2):
                move = _state_channel(slot, work, j, a, k) - load_split(work.states.channel, (j, a, k))
                store_split(sums.gradient, (j, a, k), move * (load(sums.energy, (j, k)) + 1e-9))
    undo_quarter_turns(slot, work)
    for a in range(work.y.shape[1]):
        measure_response(slot, work, 0, a)
        fit_response(slot, work, 0, a, False)
