"""Follow the radio's errors of gain, phase and timing from symbol to symbol, together with the bits."""

import math

import numpy as np

from ...kernels import step
from ...kernels.keying import pilot_agreement, two_level_odds
from ...kernels.lanes import WIDTH, fill, join, largest, load, load_split, ramp, store, store_split, where_positive
from .constants import GAIN, LARGEST_CORRECTION, PHASE, TIMING
from .state import Slot, Work


@step
def integrate_errors(slot: Slot, work: Work, direction: float) -> None:
    """Integrate each symbol's errors out of its likelihoods (``direction`` 1), or undo that (-1)."""
    tracking, likelihood = work.tracking, work.posterior.likelihood
    for kind in range(3):
        precision = np.float32(1 / tracking.variance[kind])
        for m in range(slot.rows):
            ahead = tracking.predicted[kind, m] - tracking.removed[kind, m]
            for j in range(likelihood.shape[1]):
                slope = tracking.score[m, j, kind] + ahead * precision
                gained = slope * slope / (tracking.curvature[m, j, kind] + precision) - ahead * ahead * precision
                likelihood[m, j] += 0.5 * direction * gained


@step
def tracking_cost(slot: Slot, work: Work) -> float:
    """Return the log-likelihood that the freedom to make these errors costs a fit."""
    cost = 0.0
    for kind in range(3):
        cost += math.log1p(work.tracking.curvature[slot.rows // 2, 0, kind] * work.tracking.variance[kind])
    return 0.5 * slot.rows * cost


@step
def predict_errors(slot: Slot, work: Work) -> None:
    """Measure each symbol's errors under the present posterior, and predict them from the other symbols'."""
    tracking, probability = work.tracking, work.posterior.probability
    for kind in range(3):
        noise = undecided = 0.0
        for m in range(slot.rows):
            mean = square = 0.0
            for j in range(probability.shape[1]):
                shift = tracking.score[m, j, kind] / tracking.curvature[m, j, kind]
                mean += probability[m, j] * shift
                square += probability[m, j] * shift * shift
            tracking.measured[m] = tracking.removed[kind, m] + mean
            noise += 1 / (tracking.curvature[m, 0, kind] * slot.rows)
            undecided += (square - mean * mean) / slot.rows
        _remove_trend(slot.rows, tracking.measured, tracking.predicted[kind])
        missed = _leave_one_out(slot.rows, work, kind)
        tracking.variance[kind] = max(missed + undecided - noise, 0.05 * noise) + 1e-9


@step
def _remove_trend(rows: int, measured: np.ndarray, predicted: np.ndarray) -> None:
    """Move the measurements' best straight line into the prediction."""
    middle, mean, slope = (rows - 1) / 2, 0.0, 0.0
    for m in range(rows):
        mean += measured[m] / rows
        slope += measured[m] * (m - middle) * 12 / (rows * (rows * rows - 1.0))
    for m in range(rows):
        predicted[m] = mean + slope * (m - middle)
        measured[m] -= predicted[m]


@step
def _leave_one_out(rows: int, work: Work, kind: int) -> float:
    """Add the best prediction from the neighbours on both sides. Return its mean squared error.

    Each lane tries another length of memory, and the last tries none.
    """
    values, weights, measured = work.tracking.sums[0], work.tracking.sums[1], work.tracking.measured
    closeness = 1 - ramp() * (1 / WIDTH)
    decay = 1 - 0.9 * closeness * closeness
    value, weight = fill(0.0), fill(0.0)
    for m in range(rows):
        store(values, (m, 0), value)
        store(weights, (m, 0), weight)
        value, weight = value * decay + measured[m], weight * decay + 1
    value, weight, missed = fill(0.0), fill(0.0), fill(0.0)
    has_memory = where_positive(WIDTH - 1 - ramp(), 1.0, 0.0)
    for m in range(rows - 1, -1, -1):
        guess = (value + load(values, (m, 0))) * has_memory / (weight + load(weights, (m, 0)))
        store(values, (m, 0), guess)
        missed += (guess - measured[m]) * (guess - measured[m])
        value, weight = value * decay + measured[m], weight * decay + 1
    least = -largest(-missed)
    best = int(largest(where_positive(missed - least, 0.0, ramp())))
    for m in range(rows):
        work.tracking.predicted[kind, m] += values[m, best]
    return least / max(rows - 3, 1)


@step
def spare_the_bits(slot: Slot, work: Work, d: int) -> None:
    """Take out of the corrections whatever clearly keeps step with a device's bits, since it is part of V."""
    tracking, rows, signs = work.tracking, slot.rows, work.states.signs
    corrections, removed, sign = tracking.corrections, tracking.removed, tracking.measured
    for m in range(rows):
        sign[m] = 0
        for j in range(len(signs)):
            sign[m] += work.posterior.probability[m, j] * signs[j, d]
    for kind in range(3):
        both = flips = steps = 1e-20
        for m in range(1, rows):
            flip = sign[m] - sign[m - 1]
            change = removed[kind, m] + corrections[kind, m] - removed[kind, m - 1] - corrections[kind, m - 1]
            both, flips, steps = both + flip * change, flips + flip * flip, steps + change * change
        if flips > 0.8 * rows / work.spread and both * both > flips * steps * (0.3 + 8.4 / (rows + 10)):
            level = both / flips
            work.fit.facts[0].change += 0.5 * rows * tracking.curvature[rows // 2, 0, kind] * level * level
            for m in range(rows):
                corrections[kind, m] -= level * sign[m]


@step
def remove_errors(slot: Slot, work: Work) -> None:
    """Take each symbol's most probable errors out of it."""
    tracking, corrections, probability = work.tracking, work.tracking.corrections, work.posterior.probability
    for kind in range(3):
        precision = np.float32(1 / tracking.variance[kind])
        for m in range(slot.rows):
            slope, curvature = (tracking.predicted[kind, m] - tracking.removed[kind, m]) * precision, precision
            for j in range(probability.shape[1]):
                slope += probability[m, j] * tracking.score[m, j, kind]
                curvature += probability[m, j] * tracking.curvature[m, j, kind]
            corrections[kind, m] = max(-LARGEST_CORRECTION, min(LARGEST_CORRECTION, slope / curvature))
    for d in range(len(work.fit.devices)):
        spare_the_bits(slot, work, d)
    for m in range(slot.rows):
        for kind in range(3):
            tracking.removed[kind, m] += corrections[kind, m]
        shrink = 1 / (1 + corrections[GAIN, m] * (1 + 0.5 * corrections[GAIN, m]))
        for k in range(0, work.y.shape[2], WIDTH):
            phase = load(work.frequency, k) * corrections[TIMING, m] + corrections[PHASE, m]
            square = phase * phase
            back = join(1 - square * (0.5 - square * (1 / 24)), phase * (square * (1 / 6) - 1)) * shrink
            for a in range(work.y.shape[1]):
                store_split(work.y, (m, a, k), load_split(work.y, (m, a, k)) * back)


@step
def errors_look_keyed(slot: Slot, work: Work) -> bool:
    """Say whether the gain or phase that was taken out has two levels, as a flat reflection would give it."""
    removed, levels, pilots = work.tracking.removed, work.tracking.measured[: slot.bits], work.pilot_signs[0]
    for kind in range(PHASE + 1):
        mean = 0.0
        for m in range(slot.rows):
            mean += removed[kind, m] / slot.rows
        for bit in range(slot.bits):
            levels[bit] = removed[kind, bit * work.spread + work.spread // 2] - mean
        sign = math.copysign(1.0, pilot_agreement(levels, pilots))
        for bit in range(slot.bits):
            levels[bit] *= sign
        if two_level_odds(levels, pilots) > 2.5:
            return True
    return False
