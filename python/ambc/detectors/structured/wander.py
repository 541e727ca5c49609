"""Follow the radios' gain, phase and timing from symbol to symbol, together with the bits.

Correcting each symbol by its own pilots would also remove the part of the reflection that looks
like a common phase. Here each symbol's wander is predicted from the other symbols instead, and only
as much as that prediction misses is given up.
"""

import math

import numpy as np

from ...kernels import inline, step
from ...kernels.keying import keying_evidence, pilot_agreement
from ...kernels.lanes import WIDTH, fill, join, largest, load, load_split, ramp, store, store_split, where_positive
from .state import GAIN, PHASE, SLOPE, Beliefs, Observed, Wander


@step
def forget_wander(wander: Wander, variance: tuple[float, float, float]) -> None:
    """Expect no wander, give or take ``variance``."""
    wander.removed[:], wander.expected[:] = 0, 0
    for kind in range(3):
        wander.variance[kind] = variance[kind]


@step
def allow_for_wander(rows: int, beliefs: Beliefs, wander: Wander, direction: float) -> None:
    """Integrate each symbol's wander out of its likelihoods (``direction`` 1), or undo that (-1)."""
    for kind in range(3):
        precision = np.float32(1 / wander.variance[kind])
        for m in range(rows):
            ahead = wander.expected[kind, m] - wander.removed[kind, m]
            for j in range(beliefs.likelihood.shape[1]):
                pull = wander.score[m, j, kind] + ahead * precision
                gained = pull * pull / (wander.curvature[m, j, kind] + precision) - ahead * ahead * precision
                beliefs.likelihood[m, j] += 0.5 * direction * gained


@step
def wander_cost(rows: int, wander: Wander) -> float:
    """Return the log-likelihood that the freedom to wander costs a fit."""
    cost = 0.0
    for kind in range(3):
        cost += 0.5 * rows * math.log1p(wander.curvature[rows // 2, 0, kind] * wander.variance[kind])
    return cost


@step
def predict_wander(rows: int, beliefs: Beliefs, wander: Wander) -> None:
    """Measure each symbol's wander under the present beliefs, and predict it from the others'."""
    for kind in range(3):
        noise = undecided = 0.0
        for m in range(rows):
            mean = square = 0.0
            for j in range(beliefs.chance.shape[1]):
                shift = wander.score[m, j, kind] / wander.curvature[m, j, kind]
                mean += beliefs.chance[m, j] * shift
                square += beliefs.chance[m, j] * shift * shift
            wander.measured[m] = wander.removed[kind, m] + mean
            noise += 1 / (wander.curvature[m, 0, kind] * rows)
            undecided += (square - mean * mean) / rows
        missed = _leave_one_out(rows, wander, kind)
        wander.variance[kind] = max(missed + undecided - noise, 0.05 * noise) + 1e-9


@step
def _remove_trend(rows: int, wander: Wander, kind: int) -> None:
    """Move the measurements' best straight line into the expectation."""
    middle = (rows - 1) / 2
    mean = tilt = 0.0
    for m in range(rows):
        mean += wander.measured[m] / rows
        tilt += wander.measured[m] * (m - middle) * 12 / (rows * (rows * rows - 1.0))
    for m in range(rows):
        wander.expected[kind, m] = mean + tilt * (m - middle)
        wander.measured[m] -= wander.expected[kind, m]


@step
def _leave_one_out(rows: int, wander: Wander, kind: int) -> float:
    """Predict from a trend and the neighbours on both sides. Return the mean squared miss.

    Each lane tries another memory length, and the last tries the trend alone. The best is kept.
    """
    _remove_trend(rows, wander, kind)
    values, weights = wander.sums[0], wander.sums[1]
    closeness = 1 - ramp() * (1 / WIDTH)
    decay = 1 - 0.9 * closeness * closeness
    value, weight = fill(0.0), fill(0.0)
    for m in range(rows):
        store(values, (m, 0), value)
        store(weights, (m, 0), weight)
        value, weight = value * decay + wander.measured[m], weight * decay + 1
    value, weight, missed = fill(0.0), fill(0.0), fill(0.0)
    heed = where_positive(WIDTH - 1 - ramp(), 1.0, 0.0)
    for m in range(rows - 1, -1, -1):
        guess = (value + load(values, (m, 0))) * heed / (weight + load(weights, (m, 0)))
        store(values, (m, 0), guess)
        missed += (guess - wander.measured[m]) * (guess - wander.measured[m])
        value, weight = value * decay + wander.measured[m], weight * decay + 1
    least = -largest(-missed)
    best = int(largest(where_positive(missed - least, 0.0, ramp())))
    for m in range(rows):
        wander.expected[kind, m] += values[m, best]
    return least / max(rows - 3, 1)


@inline
def _mean_sign(beliefs: Beliefs, signs: np.ndarray, m: int, d: int) -> np.float32:
    mean = np.float32(0)
    for j in range(len(signs)):
        mean += beliefs.chance[m, j] * signs[j, d]
    return mean


@step
def _spare_the_bits(rows: int, beliefs: Beliefs, signs: np.ndarray, wander: Wander) -> float:
    """Leave in the symbols whatever wander clearly keeps step with a device's bits: it is part of V.

    Otherwise a flat reflection, once taken for wander, would never reach the M-step. Return its energy.
    """
    spared, moves, removed, sign = 0.0, wander.moves, wander.removed, wander.measured
    least_likeness = 0.3 + 0.7 * 12 / (rows + 10)
    for d in range(signs.shape[1]):
        for m in range(rows):
            sign[m] = _mean_sign(beliefs, signs, m, d)
        for kind in range(3):
            both = flips = steps = 1e-20
            for m in range(1, rows):
                flip = sign[m] - sign[m - 1]
                change = removed[kind, m] + moves[kind, m] - removed[kind, m - 1] - moves[kind, m - 1]
                both, flips, steps = both + flip * change, flips + flip * flip, steps + change * change
            if flips > 0.8 * rows / beliefs.spread and both * both > flips * steps * least_likeness:
                spared += 0.5 * rows * wander.curvature[rows // 2, 0, kind] * (both / flips) ** 2
                for m in range(rows):
                    moves[kind, m] -= both / flips * sign[m]
    return spared


@step
def remove_wander(seen: Observed, beliefs: Beliefs, signs: np.ndarray, wander: Wander) -> float:
    """Take each symbol's most probable wander out of the observation. Return the energy left for V to explain."""
    (rows, antennas, width), moves = seen.y.shape, wander.moves
    for kind in range(3):
        precision = np.float32(1 / wander.variance[kind])
        for m in range(rows):
            pull, curvature = (wander.expected[kind, m] - wander.removed[kind, m]) * precision, precision
            for j in range(len(signs)):
                pull += beliefs.chance[m, j] * wander.score[m, j, kind]
                curvature += beliefs.chance[m, j] * wander.curvature[m, j, kind]
            moves[kind, m] = max(-0.3, min(0.3, pull / curvature))
    spared = _spare_the_bits(rows, beliefs, signs, wander)
    for m in range(rows):
        for kind in range(3):
            wander.removed[kind, m] += moves[kind, m]
        shrink = 1 / (1 + moves[GAIN, m] + 0.5 * moves[GAIN, m] ** 2)
        for k in range(0, width, WIDTH):
            phase = load(seen.frequency, k) * moves[SLOPE, m] + moves[PHASE, m]
            square = phase * phase
            back = join(1 - square * (0.5 - square * (1 / 24)), phase * (square * (1 / 6) - 1)) * shrink
            for a in range(antennas):
                store_split(seen.y, (m, a, k), load_split(seen.y, (m, a, k)) * back)
    return spared


@step
def wander_looks_keyed(rows: int, beliefs: Beliefs, wander: Wander) -> bool:
    """Say whether the gain or phase that was taken out has two levels, as a flat reflection would give it."""
    bits = rows // beliefs.spread
    for kind in (GAIN, PHASE):
        mean = 0.0
        for m in range(rows):
            mean += wander.removed[kind, m] / rows
        for bit in range(bits):
            wander.measured[bit] = wander.removed[kind, bit * beliefs.spread + beliefs.spread // 2] - mean
        if pilot_agreement(wander.measured[:bits], beliefs.pilots[0]) < 0:
            for bit in range(bits):
                wander.measured[bit] = -wander.measured[bit]
        if keying_evidence(wander.measured[:bits], beliefs.pilots[0]) > 2.5:
            return True
    return False
