"""Follow the radio's errors of gain, phase and timing from symbol to symbol, together with the bits."""

import math

import numpy as np

from ...kernels import step
from ...kernels.lanes import WIDTH, fill, join, largest, load, load_split, ramp, store, store_split, where_positive
from .constants import GAIN, LARGEST_CORRECTION, PHASE, TIMING, least_step_correlation
from .posterior import Posterior


@step
def _remove_trend(rows: int, measured: np.ndarray, predicted: np.ndarray) -> None:
    """Move the measurements' best straight line into the prediction."""
    middle = (rows - 1) / 2
    mean = 0.0
    slope = 0.0
    for m in range(rows):
        mean += measured[m] / rows
        slope += measured[m] * (m - middle) * 12 / (rows * (rows * rows - 1.0))
    for m in range(rows):
        predicted[m] = mean + slope * (m - middle)
        measured[m] -= predicted[m]


class PhaseTracking(Posterior):
    """Adds each symbol's own errors."""

    def integrate_errors(self, direction: float) -> None:
        """Integrate each symbol's errors out of its likelihoods (``direction`` 1), or undo that (-1)."""
        likelihood = self.likelihood
        for kind in range(3):
            precision = np.float32(1 / self.error_variance[kind])
            for m in range(self.rows):
                ahead = self.predicted[kind, m] - self.removed[kind, m]
                for j in range(likelihood.shape[1]):
                    slope = self.score[m, j, kind] + ahead * precision
                    gained = slope * slope / (self.curvature[m, j, kind] + precision) - ahead * ahead * precision
                    likelihood[m, j] += 0.5 * direction * gained

    def tracking_cost(self) -> float:
        """Return the log-likelihood that the freedom to make these errors costs a fit."""
        cost = 0.0
        for kind in range(3):
            cost += math.log1p(self.curvature[self.rows // 2, 0, kind] * self.error_variance[kind])
        return 0.5 * self.rows * cost

    def predict_errors(self) -> None:
        """Measure each symbol's errors under the present posterior, and predict them from the other symbols'."""
        probability = self.probability
        for kind in range(3):
            noise = undecided = 0.0
            for m in range(self.rows):
                mean = square = 0.0
                for j in range(probability.shape[1]):
                    shift = self.score[m, j, kind] / self.curvature[m, j, kind]
                    mean += probability[m, j] * shift
                    square += probability[m, j] * shift * shift
                self.measured[m] = self.removed[kind, m] + mean
                noise += 1 / (self.curvature[m, 0, kind] * self.rows)
                undecided += (square - mean * mean) / self.rows
            _remove_trend(self.rows, self.measured, self.predicted[kind])
            missed = self._leave_one_out(kind)
            self.error_variance[kind] = max(missed + undecided - noise, 0.05 * noise) + 1e-9

    def _leave_one_out(self, kind: int) -> float:
        """Add the best prediction from the neighbours on both sides. Return its mean squared error.

        Each lane tries another length of memory, and the last tries none.
        """
        rows = self.rows
        values = self.running_sums[0]
        weights = self.running_sums[1]
        measured = self.measured
        closeness = 1 - ramp() * (1 / WIDTH)
        decay = 1 - 0.9 * closeness * closeness
        value = fill(0.0)
        weight = fill(0.0)
        for m in range(rows):
            store(values, (m, 0), value)
            store(weights, (m, 0), weight)
            value = value * decay + measured[m]
            weight = weight * decay + 1
        value = fill(0.0)
        weight = fill(0.0)
        missed = fill(0.0)
        has_memory = WIDTH - 1 - ramp()
        for m in range(rows - 1, -1, -1):
            guess = where_positive(has_memory, (value + load(values, (m, 0))) / (weight + load(weights, (m, 0))), 0.0)
            store(values, (m, 0), guess)
            missed += (guess - measured[m]) * (guess - measured[m])
            value = value * decay + measured[m]
            weight = weight * decay + 1
        least = -largest(-missed)
        best = int(largest(where_positive(missed - least, 0.0, ramp())))
        for m in range(rows):
            self.predicted[kind, m] += values[m, best]
        return least / max(rows - 3, 1)

    def spare_the_bits(self, d: int, axis: complex) -> None:
        """Take out of the corrections whatever keeps step with one axis of a device's coefficients: it is part of V."""
        rows = self.rows
        soft = self.measured
        for m in range(rows):
            soft[m] = 0
            for j in range(len(self.coefficients)):
                soft[m] += self.probability[m, j] * (self.coefficients[j, d] * axis.conjugate()).real
        for kind in range(3):
            corrections = self.corrections[kind]
            removed = self.removed[kind]
            both = flips = changes = 1e-20
            for m in range(1, rows):
                flip = soft[m] - soft[m - 1]
                change = removed[m] + corrections[m] - removed[m - 1] - corrections[m - 1]
                both += flip * change
                flips += flip * flip
                changes += change * change
            has_flips = flips > 0.2 * self.squared_distance * rows / self.spread
            if has_flips and both * both > flips * changes * least_step_correlation(rows):
                level = both / flips
                self.change += 0.5 * rows * self.curvature[rows // 2, 0, kind] * level * level
                for m in range(rows):
                    corrections[m] -= level * soft[m]

    def remove_errors(self) -> None:
        """Take each symbol's most probable errors out of it."""
        corrections = self.corrections
        probability = self.probability
        for kind in range(3):
            precision = np.float32(1 / self.error_variance[kind])
            for m in range(self.rows):
                slope = (self.predicted[kind, m] - self.removed[kind, m]) * precision
                curvature = precision
                for j in range(probability.shape[1]):
                    slope += probability[m, j] * self.score[m, j, kind]
                    curvature += probability[m, j] * self.curvature[m, j, kind]
                corrections[kind, m] = max(-LARGEST_CORRECTION, min(LARGEST_CORRECTION, slope / curvature))
        for d in range(len(self.devices)):
            self.spare_the_bits(d, 1 + 0j)
            if not self.is_real:
                self.spare_the_bits(d, 1j)
        for m in range(self.rows):
            for kind in range(3):
                self.removed[kind, m] += corrections[kind, m]
            shrink = 1 / (1 + corrections[GAIN, m] * (1 + 0.5 * corrections[GAIN, m]))
            for k in range(0, self.y.shape[2], WIDTH):
                phase = load(self.frequency, k) * corrections[TIMING, m] + corrections[PHASE, m]
                square = phase * phase
                back = join(1 - square * (0.5 - square * (1 / 24)), phase * (square * (1 / 6) - 1)) * shrink
                for a in range(self.y.shape[1]):
                    store_split(self.y, (m, a, k), load_split(self.y, (m, a, k)) * back)
