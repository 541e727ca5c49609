"""The steps of the reference's ``Survey`` that fit the BD, and their loop, compiled."""

import math

import numpy as np

from ...detectors.presence import PLAIN_KEYING
from ...kernels import inline, step
from ...kernels.lanes import WIDTH, Lanes, conj, fill, load, load_split, store, store_split, total
from ...kernels.maths import clear, invert, norm
from . import constants as c
from .features import COLUMNS
from .polynomials import write_polynomials
from .state import Survey
from .trend import by_group, by_parts, find_trend, keyed_snr, most_order, to_columns

keying = inline(c.keying)
_noise_margin = inline(c.noise_margin)


@inline
def _dot(a: Lanes, b: Lanes) -> Lanes:
    return a.real * b.real + a.imag * b.imag


@step
def _measure_keyed(survey: Survey, error: float) -> None:
    """Find V's energy from ``squares``."""
    for group, energy in enumerate(by_group(survey.squares)):
        noise = error * survey.variance[group] * (1 if group else survey.fit[0].dimensions)
        survey.keyed[group] = max(energy - noise, 0.0 if group else c.LEAST_KEYED * noise)


@step
def _measure_pilots(survey: Survey) -> None:
    pilots = survey.fit[0].pilots
    for k in range(0, COLUMNS, WIDTH):
        mean = fill(0j)
        for m in range(pilots):
            mean += load_split(survey.rows, (m, k)) * (survey.known[m].conjugate() * np.float32(1 / pilots))
        store(survey.squares, k, by_parts(mean, mean))
    _measure_keyed(survey, 1 / pilots)


@inline
def _kept(survey: Survey, group: int, error: float) -> float:
    """Return the share of an estimate of V that is not its noise."""
    noise = error * survey.variance[group] * (1 if group else survey.fit[0].dimensions)
    return survey.keyed[group] / (survey.keyed[group] + noise)


@step
def _weigh_groups(survey: Survey, error: float) -> tuple[float, float]:
    """Set the matched filter's weights. Return its output for a unit of noise in V, and the common features' share."""
    weights = survey.vectors[0].real
    noise = whole = 0.0
    for group in range(5):
        kept = _kept(survey, group, error)
        weights[group] = kept / survey.variance[group]
        noise += kept * (1 if group else survey.fit[0].dimensions)
        whole += weights[group] * survey.keyed[group]
    to_columns(weights[0], weights[1], weights[2], weights[3], weights[4], survey.weights)
    return noise, 1 - weights[0] * survey.keyed[0] / whole


@step
def _sum_later(survey: Survey, decay: np.float32, is_first: bool) -> None:
    """Write into ``response`` what the later symbols say of each one's V."""
    count = survey.fit[0].count
    weight = square = np.float32(0)
    for m in range(count - 1, -1, -1):
        survey.later[m, 0] = weight
        survey.later[m, 1] = square
        if not is_first:
            weight = decay * weight + np.float32(1)
            square = decay * decay * square + norm(survey.soft[m])
    for k in range(0, COLUMNS, WIDTH):
        later = fill(0j)
        for m in range(count - 1, -1, -1):
            store_split(survey.response, (m, k), later)
            if not is_first:
                later = later * decay + load_split(survey.rows, (m, k)) * survey.soft[m].conjugate()


@inline
def _match_row(survey: Survey, m: int, scale: np.float32) -> tuple[np.complex64, float, float]:
    """Complete one symbol's V. Return the matched filter's output, and what it gives for V and for the noise."""
    match = fill(0j)
    energy = fill(0.0)
    variance = fill(0.0)
    for k in range(0, COLUMNS, WIDTH):
        response = (load_split(survey.response, (m, k)) + load_split(survey.running, k)) * scale
        store_split(survey.response, (m, k), response)
        weighted = by_parts(response, load(survey.weights, k))
        match += load_split(survey.rows, (m, k)) * conj(weighted)
        energy += _dot(weighted, response)
        variance += _dot(by_parts(weighted, weighted), load(survey.squares, k))
    output = complex(total(match.real), np.float32(0) if survey.is_real else total(match.imag))
    return np.complex64(output), total(energy), total(variance)


@step
def _follow_bd(survey: Survey, is_first: bool) -> None:
    fit = survey.fit[0]
    variance = survey.variance
    pilots = fit.pilots if is_first else 0
    if is_first:
        _measure_pilots(survey)
    memory = c.LEAST_MEMORY + c.MEMORY_GAIN * fit.dimensions / keyed_snr(survey)
    noise, common_share = _weigh_groups(survey, 1 / (pilots if pilots else min(fit.count, 2 * memory)))
    decay = np.float32(math.exp(-1 / memory))
    _sum_later(survey, decay, is_first)
    to_columns(variance[0], variance[1], variance[2], variance[3], variance[4], survey.squares)
    clear(survey.running, 0j)
    weight = square = np.float32(0)
    margins = 0.0
    errors = 0.0
    for m in range(fit.count):
        scale = np.float32(1) / (weight + survey.later[m, 0] + np.float32(1e-10))
        error = (square + survey.later[m, 1]) * scale * scale
        match, energy, scatter = _match_row(survey, m, scale)
        level = max(energy - error * noise, c.LEAST_LEVEL * energy)
        deviation = math.sqrt(scatter) + 1e-15
        size = math.sqrt(norm(match))
        margins += size / deviation
        survey.earlier[m] = survey.soft[m]
        if m < pilots:
            survey.soft[m] = survey.estimates[m] = survey.known[m]
            survey.precisions[m] = 1
        else:
            survey.soft[m] = match * (1 / max(size, deviation))
            survey.estimates[m] = match * (1 / (level + 1e-15))
            survey.precisions[m] = 0.5 * (level / deviation) ** 2 + 1e-9
            errors += error * (pilots + 1 if m == pilots else 1)
        for k in range(0, COLUMNS, WIDTH):
            own = load_split(survey.rows, (m, k)) * survey.soft[m].conjugate()
            store_split(survey.running, k, load_split(survey.running, k) * decay + own)
        weight = decay * weight + np.float32(1)
        square = decay * decay * square + norm(survey.soft[m])
    for k in range(0, COLUMNS, WIDTH):
        squares = fill(0j)
        for m in range(fit.count):
            response = load_split(survey.response, (max(m, pilots), k))
            store_split(survey.response, (m, k), response)
            squares += by_parts(response, response)
        store(survey.squares, k, squares * (1 / fit.count))
    _measure_keyed(survey, errors / fit.count)
    flips = 0.0
    energy = norm(survey.soft[0]) + 1e-30
    for m in range(1, fit.count):
        flips += norm(survey.soft[m] - survey.soft[m - 1])
        energy += norm(survey.soft[m])
    fit.margin = (
        margins / fit.count * min(flips / (c.LEAST_FLIPS * energy), 1.0) / _noise_margin(fit.count, common_share)
    )


@step
def _restore_trend_along(survey: Survey) -> None:
    """Give back to the estimates the part of the trend that lies along V."""
    fit = survey.fit[0]
    energy = fill(0.0)
    for k in range(0, COLUMNS, WIDTH):
        mean = fill(0j)
        for m in range(fit.count):
            mean += load_split(survey.response, (m, k)) * (1 / fit.count)
        store_split(survey.running, k, by_parts(mean, load(survey.weights, k)))
        energy += _dot(mean, load_split(survey.running, k))
    for order in range(1, fit.order + 1):
        match = fill(0j)
        for k in range(0, COLUMNS, WIDTH):
            match += load_split(survey.terms, (order, k)) * conj(load_split(survey.running, k))
        along = complex(total(match.real), np.float32(0) if survey.is_real else total(match.imag))
        along *= survey.shares[order] / (total(energy) + 1e-15)
        for m in range(fit.count):
            survey.estimates[m] += along * survey.basis[order, m]


@inline
def _row_weight(survey: Survey, m: int) -> float:
    return 1 / (1 / survey.precisions[m] + survey.doubt[m] * (2 if survey.is_real else 1))


@step
def _fit_along(survey: Survey) -> None:
    """Fit the trend along V. Its covariance goes into ``matrix``, and its terms into the second of the ``vectors``."""
    fit = survey.fit[0]
    size = fit.order + 1
    matrix = survey.matrix
    sums, terms = survey.vectors[0], survey.vectors[1]
    for row in range(size):
        sums[row] = 0
        for column in range(size):
            matrix[row, column] = 0
        matrix[row, row] = keyed_snr(survey) / (c.ALONG_SHARE * survey.excess[row] + 1e-3) if row else 1e-12
    for m in range(fit.count):
        weight = _row_weight(survey, m)
        for row in range(size):
            sums[row] += (survey.estimates[m] - survey.soft[m]) * (weight * survey.basis[row, m])
            for column in range(size):
                matrix[row, column] += weight * survey.basis[row, m] * survey.basis[column, m]
    invert(matrix, size)
    for row in range(size):
        terms[row] = 0
        for column in range(size):
            terms[row] += matrix[row, column].real * sums[column]


@inline
def _decide(survey: Survey, m: int, estimate: complex, variance: float) -> None:
    nearest = np.inf
    for coefficient in survey.alphabet:
        nearest = min(nearest, norm(estimate - coefficient))
    whole = energy = 0.0
    mean = 0j
    for coefficient in survey.alphabet:
        gap = (norm(estimate - coefficient) - nearest) / variance
        probability = 1.0 if gap <= 0 else (math.exp(-gap) if gap < 20 else 0.0)
        whole += probability
        mean += probability * coefficient
        energy += probability * norm(coefficient)
    mean *= 1 / whole
    survey.soft[m] = mean
    survey.doubt[m] = max(energy / whole - norm(mean), 0.0)


@step
def _equalise(survey: Survey) -> None:
    fit = survey.fit[0]
    _restore_trend_along(survey)
    for m in range(fit.count):
        survey.soft[m] = 0
        survey.doubt[m] = 1
    for _ in range(c.EQUALISER_ROUNDS):
        _fit_along(survey)
        for m in range(fit.count):
            left = np.complex128(survey.estimates[m] - survey.soft[m])
            leverage = 0.0
            for row in range(fit.order + 1):
                left -= survey.vectors[1, row] * survey.basis[row, m]
                for column in range(fit.order + 1):
                    leverage += survey.matrix[row, column].real * survey.basis[row, m] * survey.basis[column, m]
            gain = 1 / max(1 - leverage * _row_weight(survey, m), 1e-3)
            _decide(survey, m, survey.soft[m] + left * gain, 1 / survey.precisions[m] + leverage * gain)


@step
def _find_bd_order(survey: Survey) -> None:
    fit = survey.fit[0]
    noise = fit.dimensions + 4
    least = noise + c.DEVIATIONS * math.sqrt(4 * noise)
    for order in range(min(c.MOST_BD_ORDER, most_order(fit.count)) + 1):
        energy = fill(0.0)
        for k in range(0, COLUMNS, WIDTH):
            term = fill(0j)
            for m in range(fit.count):
                term += load_split(survey.rows, (m, k)) * (survey.soft[m].conjugate() * survey.basis[order, m])
            energy += _dot(by_parts(term, term), load(survey.precision, k))
        if order == 0:
            least += c.BD_HARM * total(energy)
        elif total(energy) > least:
            fit.bd_order = order
        else:
            break


@step
def _forget_bd(survey: Survey) -> None:
    clear(survey.soft[: survey.fit[0].count], 0j)
    clear(survey.keyed, 0.0)


@step
def run_survey(survey: Survey) -> None:
    """Fit the features that have been written into it. They are left in ``rows``, without their trend."""
    fit = survey.fit[0]
    write_polynomials(survey.times, fit.count, most_order(fit.count), survey.basis)
    _forget_bd(survey)
    find_trend(survey, False)
    for done, least in enumerate(c.LEAST_MARGINS):
        order = fit.order
        _follow_bd(survey, done == 0)
        if (fit.margin if fit.order else keying(fit.margin, fit.count)) < least:
            _forget_bd(survey)
            if done:
                find_trend(survey, False)
            break
        if fit.order or (fit.margin > 1 and not survey.is_real):
            _equalise(survey)
        find_trend(survey, True)
        change = 0.0
        for m in range(fit.count):
            change += norm(survey.soft[m] - survey.earlier[m])
        if change < c.SETTLED * fit.count and fit.order >= order:
            break
    fit.bd_order = 0
    if fit.margin > PLAIN_KEYING:
        _find_bd_order(survey)
    if fit.bd_order:
        _equalise(survey)
