"""A start that makes no decision on the carrier's symbols, for a reflection so strong that most would be wrong."""

from ...kernels import inline
from ...kernels.lanes import (
    WIDTH,
    Lanes,
    fill,
    join,
    largest,
    load,
    load_split,
    minimum,
    power,
    store,
    store_split,
    where_positive,
)
from ...kernels.maths import square_root
from .constants import ROOTS_NOISE, STRONG_REFLECTION, WHITE_SCATTER
from .iterate import Iterate


class Roots(Iterate):
    """Adds the start from roots."""

    @inline
    def looks_strong(self) -> bool:
        """Say whether the direct path alone left a misfit that is large, and uneven over the subcarriers."""
        return self.mean_noise > STRONG_REFLECTION * self.half**2 and self.noise_scatter > WHITE_SCATTER

    def take_out_mean_power(self) -> None:
        """Store, as the residual, |y|^2 over its mean, less 1."""
        for a in range(self.y.shape[1]):
            for k in range(0, self.y.shape[2], WIDTH):
                mean = fill(1e-20)
                used = power(load(self.measured_direct, (a, k)))
                for m in range(self.rows):
                    mean += power(load_split(self.y, (m, a, k))) / self.rows
                for m in range(self.rows):
                    excess = where_positive(used, power(load_split(self.y, (m, a, k))) / mean - 1, 0.0)
                    store_split(self.residual, (m, a, k), join(excess, 0.0))

    @inline
    def _state_channel(self, j: int, a: int, k: int) -> Lanes:
        """Return the channel in state j, but for a quarter turn."""
        is_square = self.axes == 2
        levels = self.edge + 2  # on each axis
        usual = -0.6 * (levels * levels + 1) / (levels * levels - 1) if is_square else 1.0
        moment = fill(0j)
        count = 1e-9
        for m in range(self.rows):
            value = load_split(self.y, (m, a, k))
            pilot = load(self.pilots, (self.pilot_row(m), k))
            for _ in range(2 if is_square else 1):
                value = value * value
                pilot = pilot * pilot
            moment += value / where_positive(pilot, pilot, usual) * self.probability[m, j]
            count += self.probability[m, j]
        return square_root(square_root(moment / count) if is_square else moment / count)

    @inline
    def undo_quarter_turns(self, plus: Lanes, minus: Lanes, direct: Lanes, variance: Lanes) -> tuple[Lanes, Lanes]:
        """Turn H + V and H - V, which the data give only up to a turn each, so that they add up to 2 H."""
        turn = 1j if self.axes == 2 else -1 + 0j
        turns = 4 if self.axes == 2 else 2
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

    def take_roots(self) -> None:
        """Find V with no decision on x, since the mean of its fourth power (for BPSK, of its square) is known."""
        self.prepare_states(False)
        self.gather()
        for a in range(self.y.shape[1]):
            for k in range(0, self.y.shape[2], WIDTH):
                store(self.squared_error, (a, k), load(self.squared_error, (a, k)) * ROOTS_NOISE)
                direct = load(self.direct, (a, k))
                plus_energy = load(self.energy, (0, k)) + 1e-9
                minus_energy = load(self.energy, (1, k)) + 1e-9
                variance = load(self.noise, (a, k)) * (1 / plus_energy + 1 / minus_energy)
                plus = self._state_channel(0, a, k)
                minus = self._state_channel(1, a, k)
                plus, minus = self.undo_quarter_turns(plus, minus, direct, variance)
                store_split(self.gradient, (0, a, k), (plus - direct) * plus_energy)
                store_split(self.gradient, (1, a, k), (minus - direct) * minus_energy)
            self.measure_response(0, a)
            self.fit_response(0, a, False)
