"""The fit of one slot's features, f[n] = s[n] u[n] + noise, by EM. The BD's channel u is a polynomial in time."""

import math

import numpy as np

from ..detectors.base import Settings
from ..kernels.lanes import Lanes, conj, maximum, parts, power, total, where_positive
from ..kernels.maths import clear, norm, zeros
from ..kernels.sharing import Struct, vectors
from . import constants as c
from .equaliser import Equaliser
from .features import Features, scaled
from .layout import fill_cells, mask_of


class DeviceFit(Struct):
    """One device's.

    Attributes:
        rows: the features, less what the other devices add. ``scatter`` is the variance of each real one.
        terms: u's, of which the first is its mean. Each has been shrunk by as much as is only its noise.
        regressors: (terms, N) what multiplies each in the rows.
        precision: one over the noise's variance, in each real feature.
        level: of one symbol, in standard deviations.
        own: the mean of u as this slot alone shows it, which is worth ``count`` symbols.
        own_share: how much a symbol's own noise has added to the filter's output, through the fit.
        worth: of the ``prior``, in symbols. ``drift`` is the variance by which this slot strays from it, besides.
        changes: the probability that the channel is not the prior's.
    """

    def __init__(self, features: Features, settings: Settings, device: int) -> None:
        rows = len(features.rows)
        self.features = features
        self.trend = features.trend
        self.states = Equaliser(features.trend, settings, device)
        self.device = device
        self.devices, self.pilots = settings.pilot_states.shape
        self.rows = vectors(rows, c.CELLS, dtype=np.complex64) if self.devices > 1 else features.rows
        self.terms, self.in_cells = (vectors(c.MOST_ORDER + 1, c.CELLS, dtype=np.complex64) for _ in range(2))
        self.regressors = zeros(c.MOST_ORDER + 1, rows, dtype=np.complex64)
        self.prior, self.own = (vectors(c.CELLS, dtype=np.complex64) for _ in range(2))
        self.scatter, self.precision, self.bias = (vectors(2 * c.CELLS) for _ in range(3))
        self.bias[:] = c.PHASE_BIAS * mask_of([0], real=False)
        self.scratch = zeros(rows, dtype=np.complex64)
        self.term_count = 0
        self.level = self.count = self.own_share = self.undecided = self.worth = self.drift = self.changes = 0.0

    def take_prior(self, mean: Lanes, information: Lanes) -> None:
        """Begin with no BD, so that the rows' whole scatter is measured."""
        self.term_count = 0
        self.scatter = self.left_over()
        powers = power(mean * self.features.roots)  # a reflection fills the band, so a spike in it is a tone's
        is_spike = powers - c.SPIKE * total(powers) / self.trend.score.cells
        self.prior = self.features.from_cells(where_positive(is_spike, 0j, mean))
        self.worth = total(information) / self.features.whole_precision + 1e-9

    def begin_with(self, response: Lanes) -> None:
        self.term_count = 1
        self.terms[0] = response
        clear(self.states.soft[: self.trend.count], 0j)
        self.own_share = self.drift = 0.0
        self.undecided = 1.0
        self.update_noise(self.scatter)

    def regress(self, states: np.ndarray, terms: int) -> None:
        """Find so many ``regressors``, which have lost their trend as the rows have."""
        trend = self.trend
        for k, values in enumerate(self.regressors[:terms]):
            for n in range(trend.count):
                values[n] = states[n] * trend.polynomial(k, n)
            trend.take_out(values, range(trend.order + 1))
            for n in range(trend.count):
                values[n] *= trend.gains[n]

    def keyed(self, n: int) -> Lanes:
        """Return what this device adds to one row."""
        added = fill_cells(0j)
        for k in range(self.term_count):
            added += self.terms[k] * self.regressors[k, n]
        return added

    def left_over(self) -> Lanes:
        """Return the variance of each real feature, without what this device adds."""
        squares = parts(fill_cells(0j))
        for n in range(self.trend.count):
            squares += power(parts(self.rows[n] - self.keyed(n)))
        return self.features.group_means(squares) * (1 / self.trend.freedom)

    def measure(self, regressor: np.ndarray) -> tuple[Lanes, float]:
        """Return the vector that (N,) values multiply in the rows, by least squares, and its worth in symbols."""
        whole = fill_cells(0j)
        count = 1e-9
        for n in range(self.trend.count):
            whole += self.rows[n] * regressor[n].conjugate()
            count += norm(regressor[n])
        return whole * (1 / count), count

    def measure_pilots(self, is_control: bool) -> None:
        """Take ``own`` from the pilot symbols alone. For a control, invert half of them, so that no BD shows."""
        for n in range(self.trend.count):
            self.scratch[n] = self.states.known[n] * (-1 if is_control and 2 * n >= self.pilots else 1)
        self.regress(self.scratch, 1)
        self.own, self.count = self.measure(self.regressors[0])

    def snr(self, response: Lanes) -> float:
        return total(power(parts(response)) * self.precision)

    def match(self, row: Lanes, taps: Lanes) -> complex:
        """Return a filter's output, on the axes of the alphabet."""
        return total(row * conj(taps)) if self.states.axes == 2 else total(parts(row) * parts(taps))

    def update_noise(self, left: Lanes) -> None:
        """Of what the fit leaves, some is the reflection under the states that are still undecided."""
        features = self.features
        keyed = power(parts(self.terms[0]))
        for k in range(1, self.term_count):
            keyed += power(parts(self.terms[k]))
        noise = maximum(left - self.undecided * features.group_means(keyed), c.LEAST_NOISE_SHARE * left)
        chance = 1 + features.deviation * (c.NOISE_DEVIATIONS / math.sqrt(self.trend.freedom))
        self.precision = where_positive(noise - chance, 1 / (noise + 1e-30), 1.0)
        self.level = math.sqrt(total(keyed * self.precision) + 1e-20)

    def expect(self) -> None:
        """The E-step: pass each symbol through the filter that is matched to u, and decide the states."""
        trend = self.trend
        states = self.states
        for n in range(trend.count):
            response = self.terms[0]
            for k in range(1, self.term_count):
                response = response + self.terms[k] * trend.polynomial(k, n)
            level = math.sqrt(self.snr(response) + 1e-20) if self.term_count > 1 else self.level
            own = self.own_share * trend.gains[n] * states.soft[n]
            states.matched[n] = (self.match(self.rows[n], scaled(response, self.precision)) - own) * (1 / level)
            states.levels[n] = trend.gains[n] * level
        self.undecided = states.equalise(self.level)

    def join_prior(self) -> Lanes:
        """Return the mean of u, from the prior and this slot's own estimate."""
        features = self.features
        dimensions = 2 * features.shape_count
        gap = self.snr(features.smooth_part(self.own - self.prior)) / dimensions
        chance = c.chance_ratio(dimensions, c.DRIFT_DEVIATIONS * (1 - self.changes))
        self.drift = max(gap - (1 / self.count + 1 / self.worth) * chance, 0.0)
        whole = self.count + 1 / (1 / self.worth + self.drift)
        both = self.prior + (self.own - self.prior) * (self.count / whole)
        bias = self.bias * ((1 - self.count / whole) * min(self.pilots / self.count, 1.0))
        kept = features.shrinkage(both, (1 / whole + bias) / self.precision)
        self.own_share = total(kept * features.sizes) / whole
        return scaled(both, kept)

    def measure_term(self, k: int) -> tuple[Lanes, float]:
        """Return one term of u, given the others, and its worth in symbols."""
        term, count = self.measure(self.regressors[k])
        for other in range(self.term_count):
            overlap = 0j
            for n in range(self.trend.count if other != k else 0):
                overlap += self.regressors[k, n].conjugate() * self.regressors[other, n]
            term -= self.terms[other] * (overlap * (1 / count))
        return term, count

    def maximise(self) -> float:
        """The M-step. Return how many states it may change."""
        terms = c.reflection_terms(self.trend.heard_count, self.trend.order)
        self.term_count = min(self.term_count, terms)
        self.regress(self.states.soft, terms)
        earlier = self.terms[0]
        own, self.count = self.measure_term(0)
        # An undecided state leans towards its own noise. By Stein's lemma, it does so by its variance times u.
        self.own = own - earlier * (self.undecided * self.trend.freedom / self.count)
        self.terms[0] = self.join_prior()
        for k in range(1, terms):
            term, count = self.measure_term(k)
            self.terms[k] = self.features.shrunk(term, (1 / count) / self.precision)
            self.term_count = max(self.term_count, k + 1)
        self.update_noise(self.left_over())
        return self.snr(self.terms[0] - earlier) * (self.undecided + 3 / (1 + self.level**2))

    def iterate(self) -> None:
        for _ in range(c.ROUNDS):
            if self.maximise() < c.SETTLED:
                break
            self.expect()

    def restore_trend(self) -> None:
        """Take out of the trend what it took from this device. Its slope is wanted even where it was not fitted."""
        trend = self.trend
        for k in range(self.term_count):
            self.in_cells[k] = self.features.to_cells(self.terms[k])
            for n in range(trend.count):
                self.scratch[n] = self.states.soft[n] * trend.polynomial(k, n)
            for order in range(max(trend.order, 1) + 1):
                trend.terms[order] = trend.terms[order] - self.in_cells[k] * trend.along(self.scratch, order)
