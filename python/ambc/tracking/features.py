"""From a slot's score to its features: whitened, and sorted by their shape."""

import math

import numpy as np

from ..kernels import inline, step
from ..kernels.lanes import Lanes, from_parts, join, maximum, parts, power, root, total, where_positive, with_sign
from ..kernels.sharing import Struct, vectors
from . import constants as c
from .layout import fill_cells, mask_of
from .trend import Trend


@step
def scaled(values: Lanes, factors: Lanes) -> Lanes:
    """Multiply each part of complex values by a factor of its own."""
    return from_parts(parts(values) * factors)


@inline
def _reflect(values: Lanes, along: np.ndarray, towards: np.ndarray) -> Lanes:
    """Apply a product of Householder's reflections, in its compact form. With the other order, undo it."""
    result = values
    for j in range(len(along)):
        result = result - towards[j] * total(along[j] * values)
    return result


class Features(Struct):
    """The whitened cells, turned so that the last few are smooth shapes across the band, and the smoothest is last.

    As real numbers they fall into groups that are alike in power. The first two shapes are the band's gain, phase, tilt
    and timing, where a radio's own errors lie. Then come octaves, and all the rest is one *rough* group.

    Attributes:
        rows: (N, CELLS) the trend's, as features. The noise on each real one has a variance of 1.
        precision: what one symbol tells of each cell's U.
        noise: the usual noise power, over the energy of H.
        sizes: the dimensions that each real feature holds.
    """

    def __init__(self, trend: Trend, axes: int) -> None:
        self.trend = trend
        self.rows = trend.rows
        pairs = [mask_of([0]), mask_of([1])] * (axes - 1)  # a complex alphabet turns the two parts into each other
        self.is_rough = mask_of(range(c.SHAPES, c.CELLS))
        self.is_phase = mask_of([0], real=axes > 1)
        self.groups = vectors(len(pairs) + 3, 2 * c.CELLS)
        self.groups[:] = self.is_rough, mask_of([2, 3]), mask_of(range(4, c.SHAPES)), *pairs
        self.degrees = vectors(c.CELLS)
        self.degrees[:] = np.arange(c.CELLS)[::-1]
        self.noise = self.whole_precision = 0.0
        self.precision, self.roots, self.inverse_roots = (vectors(c.CELLS) for _ in range(3))
        self.sizes, self.inverse_dimensions, self.deviation = (vectors(2 * c.CELLS) for _ in range(3))
        self.shape_count = 0
        self.mirrors, self.images = (vectors(c.SHAPES, c.CELLS) for _ in range(2))

    def weigh_cells(self) -> None:
        """Find each cell's precision. Its noise is the usual one, unless interference has made it clearly more."""
        trend = self.trend
        score = trend.score
        energy = fill_cells(0.0)
        for n in range(trend.count):
            energy += power(self.rows[n])
        own = energy * score.information * (1 / trend.freedom) + score.least_noise
        usual = score.cells / total(where_positive(score.information, 1 / own, 0.0))
        self.noise = usual * trend.freedom / (trend.freedom - 1)
        noise = maximum(own * (1 / c.chance_ratio(2 * trend.freedom, c.DEVIATIONS)), self.noise)
        self.precision = 2 * score.information / noise
        self.roots = root(self.precision)

    def find_shapes(self) -> None:
        """Find the reflections that take polynomials across the band, of rising degree, each to a lane of its own."""
        score = self.trend.score
        places = score.frequencies - total(score.frequencies * self.precision) / total(self.precision)
        places = places * math.sqrt(total(self.precision) / (3 * total(power(places) * self.precision) + 1e-30))
        self.shape_count = min(c.SHAPES, score.cells // 2)
        polynomial = self.roots
        for j in range(self.shape_count):
            shape = where_positive(j - self.degrees, 0.0, _reflect(polynomial, self.images[:j], self.mirrors[:j]))
            length = with_sign(math.sqrt(total(power(shape))), shape)
            mirror = shape + where_positive(abs(self.degrees - j), 0.0, length)
            self.mirrors[j] = mirror * math.sqrt(2 / (total(power(mirror)) + 1e-30))
            self.images[j] = _reflect(self.mirrors[j], self.mirrors[:j], self.images[:j])
            polynomial = polynomial * places
        self.sizes = where_positive(self.is_rough, (score.cells - self.shape_count) / (c.CELLS - c.SHAPES), 1.0)
        self.inverse_dimensions = 1 / self.group_sums(self.sizes)
        self.deviation = root(2 * self.inverse_dimensions)  # of a group's power, over its mean

    def whiten(self) -> None:
        """Turn the trend's rows into features. The rough ones hold little of a reflection, and so show the noise."""
        trend = self.trend
        self.weigh_cells()
        self.find_shapes()
        squares = parts(fill_cells(0j))
        for n in range(trend.count):
            self.rows[n] = self.from_cells(self.rows[n])
            squares += power(parts(self.rows[n]))
        rough = total(squares * self.is_rough) / (trend.freedom * total(self.sizes * self.is_rough))
        rough = max(rough, trend.score.least_noise / self.noise)
        for n in range(trend.count):
            self.rows[n] = self.rows[n] * (1 / math.sqrt(rough))
        self.noise *= rough
        self.precision = self.precision * (1 / rough)
        self.whole_precision = total(self.precision)
        self.roots = root(self.precision)
        self.inverse_roots = where_positive(self.roots, 1 / (self.roots + 1e-30), 0.0)

    @inline
    def from_cells(self, values: Lanes) -> Lanes:
        images = self.images[: self.shape_count]
        real = _reflect(values.real * self.roots, images, self.mirrors)
        return join(real, _reflect(values.imag * self.roots, images, self.mirrors))

    def to_cells(self, features: Lanes) -> Lanes:
        return _reflect(features, self.mirrors[: self.shape_count], self.images) * self.inverse_roots

    @inline
    def group_sums(self, values: Lanes) -> Lanes:
        """Return, for each real feature, the sum over its group."""
        sums = values
        for members in self.groups:
            sums = where_positive(members, total(members * values), sums)
        return sums

    def group_means(self, values: Lanes) -> Lanes:
        return self.group_sums(values) * self.inverse_dimensions

    def group_power(self, features: Lanes) -> Lanes:
        """Return, for each real feature, the mean square in its group."""
        return self.group_means(power(parts(features)))

    def smooth_part(self, features: Lanes) -> Lanes:
        return scaled(features, 1 - self.is_rough)

    def shrinkage(self, estimate: Lanes, variance: Lanes) -> Lanes:
        """Return Wiener's factor for each real feature: the share of its group's power that is not the error's."""
        return maximum(1 - (1 + self.deviation) * variance / (self.group_power(estimate) + 1e-30), 1e-3)

    def shrunk(self, estimate: Lanes, variance: Lanes) -> Lanes:
        return scaled(estimate, self.shrinkage(estimate, variance))
