"""Follow the radio's errors of gain, phase and timing from symbol to symbol, together with the bits."""

import math

import numpy as np

from ...kernels import inline, step
from ...kernels.keying import pilot_agreement, two_level_odds
from ...kernels.lanes import WIDTH, fill, join, largest, load, load_split, ramp, store, store_split, where_positive
from .constants import GAIN, KEYED_ERROR_ODDS, LARGEST_CORRECTION, PHASE, TIMING, least_step_correlation
from .state import Slot, Work

_least_step_correlation = inline(least_step_correlation)


@step
def integrate_errors(slot: Slot, work: Work, direction: float) -> None:
    """Integrate each symbol's errors out of its likelihoods (``direction`` 1), or undo that (-1)."""
    tracking = work.tracking
    likelihood = work.posterior.likelihood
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
    tracking = work.tracking
    probability = work.posterior.probability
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
    middle = (rows - 1) / 2
    mean = 0.0
    slope = 0.0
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
    values = work.tracking.sums[0]
    weights = work.tracking.sums[1]
    measured = work.tracking.measured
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
        work.tracking.predicted[kind, m] += values[m, best]
    return least / max(rows - 3, 1)


@step
def spare_the_bits(slot: Slot, work: Work, d: int, axis: complex) -> None:
    """Take out of the corrections whatever keeps step with one axis of a device's coefficients: it is part of V."""
    tracking = work.tracking
    rows = slot.rows
    soft = tracking.measured
    for m in range(rows):
        soft[m] = 0
        for j in range(len(work.states.coefficients)):
            soft[m] += work.posterior.probability[m, j] * (work.states.coefficients[j, d] * axis.conjugate()).real
    for kind in range(3):
        corrections = tracking.corrections[kind]
        removed = tracking.removed[kind]
        both = flips = changes = 1e-20
        for m in range(1, rows):
            flip = soft[m] - soft[m - 1]
            change = removed[m] + corrections[m] - removed[m - 1] - corrections[m - 1]
            both += flip * change
            flips += flip * flip
            changes += change * change
        has_flips = flips > 0.2 * work.alphabet.squared_distance * rows / work.spread
        if has_flips and both * both > flips * changes * _least_step_correlation(rows):
            level = both / flips
            work.fit.facts[0].change += 0.5 * rows * tracking.curvature[rows // 2, 0, kind] * level * level
            for m in range(rows):
                corrections[m] -= level * soft[m]


@step
def remove_errors(slot: Slot, work: Work) -> None:
    """Take each symbol's most probable errors out of it."""
    tracking = work.tracking
    corrections = work.tracking.corrections
    probability = work.posterior.probability
    for kind in range(3):
        precision = np.float32(1 / tracking.variance[kind])
        for m in range(slot.rows):
            slope = (tracking.predicted[kind, m] - tracking.removed[kind, m]) * precision
            curvature = precision
            for j in range(probability.shape[1]):
                slope += probability[m, j] * tracking.score[m, j, kind]
                curvature += probability[m, j] * tracking.curvature[m, j, kind]
            corrections[kind, m] = max(-LARGEST_CORRECTION, min(LARGEST_CORRECTION, slope / curvature))
    for d in range(len(work.fit.devices)):
        spare_the_bits(slot, work, d, np.complex64(1))
        if not work.alphabet.is_real:
            spare_the_bits(slot, work, d, np.complex64(1j))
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
    removed = work.tracking.removed
    levels = work.tracking.measured[: slot.bd_symbols]
    pilots = work.pilot_signs[0]
    for kind in range(PHASE + 1):
        mean = 0.0
        for m in range(slot.rows):
            mean += removed[kind, m] / slot.rows
        for n in range(slot.bd_symbols):
            levels[n] = removed[kind, n * work.spread + work.spread // 2] - mean
        sign = math.copysign(1.0, pilot_agreement(levels, pilots))
        for n in range(slot.bd_symbols):
            levels[n] *= sign
        if two_level_odds(levels, pilots) > KEYED_ERROR_ODDS:
            return True
    return False
