"""One number for each symbol, x = level s + trend + noise: tell the BD's states from the trend, and weigh them."""

import math

import numpy as np

from ..detectors.base import Settings
from ..kernels import inline
from ..kernels.maths import clear, energy_of, norm, zeros
from ..kernels.sharing import Struct
from . import constants as c
from .trend import Trend

_NEGLIGIBLE_GAP = 16.0  # a state whose log-likelihood lies this far below the best has no probability to speak of


@inline
def weigh_states(x: complex, level: float, precision: float, alphabet: np.ndarray) -> tuple[float, complex, float]:
    """Return the log-likelihood of x, and the mean and the variance of its state."""
    nearest = second = np.inf
    best = 0
    for k in range(len(alphabet)):
        distance = norm(x - level * alphabet[k])
        best += (k - best) * (distance < nearest)  # a branch here would be mispredicted for every second bit
        second = min(second, max(distance, nearest))
        nearest = min(nearest, distance)
    if 0.5 * precision * (second - nearest) > _NEGLIGIBLE_GAP:
        return -0.5 * precision * nearest, complex(alphabet[best]), 0.0
    whole = energy = 0.0
    mean = 0j
    for state in alphabet:
        probability = math.exp(np.float32(-0.5 * precision * (norm(x - level * state) - nearest)))
        whole += probability
        mean += probability * state
        energy += probability * norm(state)
    mean *= 1 / whole
    likelihood = math.log(np.float32(whole)) - 0.5 * precision * nearest
    return likelihood, mean, max(energy / whole - norm(mean), 0.0)


class Equaliser(Struct):
    """One device's. A run of equal states looks like a drift, so the trend has taken some of the BD with it.

    This is recursive least squares on what it took, in which a symbol counts by how sure its state is.

    Attributes:
        known: (N,) the state of each pilot symbol, and 0 for any other.
        matched: (N,) the input. The BD's level in it is ``levels``, and the noise has unit variance on each axis.
        x: (N,) each symbol without the trend that the others show: ``gains`` times its state, and unit noise.
        soft: (N,) the mean of each state, with its ``variance``.
    """

    def __init__(self, trend: Trend, settings: Settings, device: int) -> None:
        pilots = settings.scheme.held_states(settings.pilot_states)[device]
        rows = len(trend.rows) + len(pilots)
        self.trend = trend
        self.alphabet = settings.scheme.centred.alphabet
        self.axes = settings.scheme.centred.axes
        self.known, self.matched, self.x, self.soft, self.shown = (zeros(rows, dtype=np.complex64) for _ in range(5))
        self.known[: len(pilots)] = self.alphabet[pilots]
        self.levels, self.gains, self.variance, self.weights = (zeros(rows) for _ in range(4))
        self.covariance = np.zeros((c.MOST_ORDER + 1, c.MOST_ORDER + 1))
        self.direction = np.zeros(c.MOST_ORDER + 1)
        self.terms = np.zeros(c.MOST_ORDER + 1, complex)
        self.level = 0.0  # the usual one of ``levels``
        self.silent_power = 0.0  # of the input on each axis, if there is no BD

    @inline
    def predict(self, n: int) -> tuple[complex, float]:
        """Return the trend under one symbol, and its variance."""
        shapes = self.trend.shapes
        gain = self.trend.gains[n]
        trend = 0j
        variance = 0.0
        for row in range(self.trend.order + 1):
            along = 0.0
            for column in range(self.trend.order + 1):
                along += self.covariance[row, column] * shapes[column, n] * gain
            self.direction[row] = along
            variance += along * shapes[row, n] * gain
            trend += self.terms[row] * (shapes[row, n] * gain)
        return trend, variance

    @inline
    def visit(self, n: int) -> None:
        """Decide one symbol by the trend that the others show, and let it correct that trend."""
        trend, leverage = self.predict(n)
        earlier = self.weights[n]
        inflation = 1 / (1 - leverage * earlier) if earlier else 1.0
        scale = 1 / math.sqrt(np.float32(1 + leverage * inflation))
        self.x[n] = (self.matched[n] - (trend - leverage * earlier * self.shown[n]) * inflation) * scale
        self.gains[n] = self.levels[n] * scale
        self.soft[n] = self.known[n]
        self.variance[n] = 0
        if self.known[n] == 0:
            _, self.soft[n], self.variance[n] = weigh_states(self.x[n], self.gains[n], 1.0, self.alphabet)
        weight = 1 / (1 + self.levels[n] ** 2 * self.variance[n] / self.axes) if self.variance[n] else 1.0
        shown = self.matched[n] - self.levels[n] * self.soft[n]
        step = 1 / (1 + (weight - earlier) * leverage)
        correction = step * (weight * (shown - trend) - earlier * (self.shown[n] - trend))
        for row in range(self.trend.order + 1):
            self.terms[row] += self.direction[row] * correction
            for column in range(self.trend.order + 1):
                self.covariance[row, column] -= self.direction[row] * self.direction[column] * step * (weight - earlier)
        self.weights[n] = weight
        self.shown[n] = shown

    def equalise(self, level: float) -> float:
        """Sweep through the slot until few states are in doubt. Return their mean variance."""
        self.level = level
        clear(self.covariance, 0.0)
        clear(self.terms, 0j)
        for row in range(self.trend.order + 1):
            self.covariance[row, row] = 1 + level**2  # the trend may have taken as much as the BD's level
        self.silent_power = 1e-9
        for n in range(self.trend.count):
            self.weights[n] = self.shown[n] = 0
            self.silent_power += norm(self.matched[n]) * (1 / (self.axes * self.trend.freedom))
        for _ in range(c.SWEEPS):
            undecided = 0.0
            for n in range(self.trend.count):
                self.visit(n)
                undecided += self.variance[n] * self.trend.weights[n]
            if undecided < c.SETTLED:
                break
        return undecided / self.trend.heard_count

    def shown_share(self) -> float:
        """Return the level that the decided states show, over the one that was assumed."""
        match = 0.0
        energy = 1e-30
        for n in range(self.trend.count):
            match += (self.soft[n].conjugate() * self.x[n]).real * self.gains[n]
            energy += self.gains[n] ** 2
        return match / energy

    def structure_odds(self) -> float:
        """Return the log-odds that the input drifts, beats, or keeps to one of its two axes. Coded bits do not."""
        x = self.matched[: self.trend.count]
        energy = energy_of(x) + 1e-30
        first = second = square = 0j  # the correlations at two lags, and of x with its conjugate
        for n in range(len(x)):
            first += x[n] * x[n - 1].conjugate() / energy if n > 0 else 0j
            second += x[n] * x[n - 2].conjugate() / energy if n > 1 else 0j
            square += x[n] * x[n] * ((self.axes - 1) / energy)
        unpredicted = 1 - norm(first) - norm(second - first * first) / (1 - norm(first))  # by Levinson's recursion
        gained = -0.5 * self.trend.freedom * math.log(abs(unpredicted**self.axes * (1 - norm(square))) + 1e-9)
        return max(gained - (4 * self.axes - 2), 0.0)  # less its parameters, by Akaike's rule

    def log_odds(self, share: float) -> float:
        """Return the log-odds of a BD at this share of the assumed level, over Gaussian noise of the same power.

        A radio disturbs whole symbols far above the thermal noise, so power proves nothing. Pilots and clear levels do.
        """
        dimensions = self.trend.heard_count * self.axes
        energy = keyed = 0.0
        for n in range(self.trend.count):
            energy += norm(self.x[n])
            keyed += (share * self.gains[n]) ** 2
        whole = energy / dimensions + 1e-9
        noise = max(whole - keyed / dimensions, min(1 + c.LEVEL_ERROR * whole, whole / 2))
        likelihood = 0.0
        for n in range(self.trend.count):
            if self.known[n] != 0:
                likelihood -= 0.5 * norm(self.x[n] - share * self.gains[n] * self.known[n]) / noise
            else:
                likelihood += weigh_states(self.x[n], share * self.gains[n], 1 / noise, self.alphabet)[0]
                likelihood -= math.log(len(self.alphabet))
        return likelihood + 0.5 * (dimensions * math.log(min(self.silent_power, whole) / noise) + energy / whole)
