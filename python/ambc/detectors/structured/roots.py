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
            mean = fill(1e-20)
            used = power(load(work.measured_direct, (a, k)))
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
    # On each axis.
    is_square = slot.grid[2] == 2
    levels = slot.grid[1] + 2
    usual = -0.6 * (levels * levels + 1) / (levels * levels - 1) if is_square else 1.0
    moment = fill(0j)
    count = 1e-9
    for m in range(slot.rows):
        value = load_split(work.y, (m, a, k))
        pilot = load(work.pilots, (pilot_row(work, m), k))
        for _ in range(2 if is_square else 1):
            value = value * value
            pilot = pilot * pilot
        moment += value / where_positive(pilot, pilot, usual) * work.posterior.probability[m, j]
        count += work.posterior.probability[m, j]
    return _square_root(_square_root(moment / count) if is_square else moment / count)


@inline
def undo_quarter_turns(slot: Slot, plus: Lanes, minus: Lanes, direct: Lanes, variance: Lanes) -> tuple[Lanes, Lanes]:
    """Turn H + V and H - V, which the data give only up to a turn each, so that they add up to 2 H."""
    turn = 1j if slot.grid[2] == 2 else -1 + 0j
    turns = 4 if slot.grid[2] == 2 else 2
    least = 0.5 * power(plus + minus - 2 * direct) - 4 * variance  # no turn, unless one is clearly better
    best_plus = plus
    best_minus = minus
    for _ in range(turns if largest(least) > 0 else 0):
        plus *= turn
        for _ in range(turns):
            minus *= turn
            cost = power(plus + minus - 2 * direct) + 0.01 * (power(plus - direct) + power(minus - direct))
            best_plus = where_positive(least - cost, plus, best_plus)
            best_minus = where_positive(least - cost, minus, best_minus)
            least = minimum(least, cost)
    return best_plus, best_minus


@step
def take_roots(slot: Slot, work: Work) -> None:
    """Find V with no decision on x, since the mean of its fourth power (for BPSK, of its square) is known."""
    sums = work.sums
    prepare_states(slot, work, False)
    gather(slot, work)
    for a in range(work.y.shape[1]):
        for k in range(0, work.y.shape[2], WIDTH):
            store(sums.squared_error, (a, k), load(sums.squared_error, (a, k)) * ROOTS_NOISE)
            direct = load(work.fit.direct, (a, k))
            plus_energy = load(sums.energy, (0, k)) + 1e-9
            minus_energy = load(sums.energy, (1, k)) + 1e-9
            variance = load(work.fit.noise, (a, k)) * (1 / plus_energy + 1 / minus_energy)
            plus = _state_channel(slot, work, 0, a, k)
            minus = _state_channel(slot, work, 1, a, k)
            plus, minus = undo_quarter_turns(slot, plus, minus, direct, variance)
            store_split(sums.gradient, (0, a, k), (plus - direct) * plus_energy)
            store_split(sums.gradient, (1, a, k), (minus - direct) * minus_energy)
    for a in range(work.y.shape[1]):
        measure_response(slot, work, 0, a)
        fit_response(slot, work, 0, a, False)
