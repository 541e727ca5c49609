"""The steps of the reference's ``Survey`` that fit the trend, compiled."""

import math

import numpy as np

from ...kernels import inline, step
from ...kernels.lanes import WIDTH, Lanes, fill, join, load, load_split, maximum, store, store_split, total
from . import constants as c
from .features import CELLS, COLUMNS
from .state import Survey

# Of the five groups of features: the cells, and then the common ones.
IN_CELLS, GAIN, PHASE, SLOPE, TIMING = range(5)

most_order = inline(c.most_order)
_is_like_movement = inline(c.is_like_movement)


@inline
def by_parts(z: Lanes, factors: Lanes) -> Lanes:
    """Multiply the real parts together, and the imaginary ones."""
    return join(z.real * factors.real, z.imag * factors.imag)


@inline
def by_group(squares: np.ndarray) -> tuple[float, float, float, float, float]:
    cells = fill(0.0)
    for k in range(0, CELLS, WIDTH):
        cells += load(squares, k).real + load(squares, k).imag
    flat = squares[CELLS]
    tilt = squares[CELLS + 1]
    return total(cells), flat.real, flat.imag, tilt.real, tilt.imag


@inline
def to_columns(cells: float, gain: float, phase: float, slope: float, timing: float, columns: np.ndarray) -> None:
    for k in range(0, CELLS, WIDTH):
        store(columns, k, join(fill(cells), cells))
    columns[CELLS] = complex(gain, phase)
    columns[CELLS + 1] = complex(slope, timing)


@inline
def term_squares(survey: Survey, order: int) -> tuple[float, float, float, float, float]:
    for k in range(0, COLUMNS, WIDTH):
        term = load_split(survey.terms, (order, k))
        store(survey.running, k, by_parts(term, term))
    return by_group(survey.running)


@inline
def keyed_snr(survey: Survey) -> float:
    snr = 0.0
    for group in range(5):
        snr += survey.keyed[group] / survey.variance[group]
    return snr


@step
def _take_bd_out(survey: Survey, has_bd: bool) -> None:
    for k in range(0, COLUMNS, WIDTH):
        squares = fill(0j)
        for m in range(survey.fit[0].count):
            residual = load(survey.features, (m, k))
            if has_bd:
                residual -= load_split(survey.response, (m, k)) * survey.soft[m]
            store_split(survey.rows, (m, k), residual)
            squares += by_parts(residual, residual)
        store(survey.squares, k, squares)


@step
def _add_term(survey: Survey, order: int) -> None:
    for k in range(0, COLUMNS, WIDTH):
        term = fill(0j)
        for m in range(survey.fit[0].count):
            term += load_split(survey.rows, (m, k)) * survey.basis[order, m]
        store_split(survey.terms, (order, k), term)


@step
def _measure_noise(survey: Survey, top: int) -> None:
    """Find the variance that the terms up to ``top`` leave."""
    fit = survey.fit[0]
    for k in range(0, COLUMNS, WIDTH):
        whole = load(survey.squares, k)
        left = whole
        for order in range(top + 1):
            left -= by_parts(load_split(survey.terms, (order, k)), load_split(survey.terms, (order, k)))
        store(survey.running, k, join(maximum(left.real, 1e-5 * whole.real), maximum(left.imag, 1e-5 * whole.imag)))
    variance = survey.variance
    freedom = fit.count - top - 1
    for group, energy in enumerate(by_group(survey.running)):
        variance[group] = max(energy / freedom, variance[0]) if group else energy / freedom / fit.dimensions + 1e-30
    to_columns(1 / variance[0], 1 / variance[1], 1 / variance[2], 1 / variance[3], 1 / variance[4], survey.precision)


@step
def find_trend(survey: Survey, has_bd: bool) -> None:
    fit = survey.fit[0]
    variance = survey.variance
    noise = fit.dimensions + 2
    _take_bd_out(survey, has_bd)
    fit.order = terms = 0
    earlier = -1
    while fit.order > earlier:
        earlier = fit.order
        top = min(fit.order + 2, most_order(fit.count))
        while terms <= top:
            _add_term(survey, terms)
            terms += 1
        _measure_noise(survey, top)
        least = c.DEVIATIONS * math.sqrt(2 * noise * (1 + 1 / (fit.count - top - 1)))
        least += survey.harm * (c.FURTHER_HARM if fit.order else 1) * keyed_snr(survey)
        for order in range(1, top + 1):
            cells, gain, _, slope, _ = term_squares(survey, order)
            energy = cells / variance[IN_CELLS] + fit.gain_share * gain / variance[GAIN] + slope / variance[SLOPE]
            survey.excess[order] = max(energy - noise, 0)
            survey.shares[order] = survey.excess[order] / (survey.excess[order] + noise)
            is_smooth = _is_like_movement(survey.excess[order], survey.excess[1], fit.count * keyed_snr(survey))
            if survey.excess[order] > least and is_smooth:
                fit.order = max(fit.order, order)
    survey.shares[0] = 1
    _detrend(survey)


@step
def _detrend(survey: Survey) -> None:
    """Write the features less the trend into ``rows``."""
    fit = survey.fit[0]
    for k in range(0, COLUMNS, WIDTH):
        mean = load_split(survey.terms, (0, k)) * survey.basis[0, 0]
        for m in range(fit.count):
            row = load(survey.features, (m, k)) - mean
            for order in range(1, fit.order + 1):
                row -= load_split(survey.terms, (order, k)) * (survey.basis[order, m] * survey.shares[order])
            store_split(survey.rows, (m, k), row)


@inline
def _term_energy(survey: Survey, order: int) -> float:
    cells, gain, _, slope, _ = term_squares(survey, order)
    return cells + 2 * survey.fit[0].gain_share * gain + 2 * slope


@step
def movement(survey: Survey) -> tuple[float, float]:
    fit = survey.fit[0]
    terms = max(fit.order, 1)
    in_cells = fit.dimensions * survey.variance[IN_CELLS]
    in_gain = 2 * fit.gain_share * survey.variance[GAIN]
    in_slope = 2 * survey.variance[SLOPE]
    floor = _term_energy(survey, terms + 1) if terms < most_order(fit.count) else in_cells + in_gain + in_slope
    energy = leak = 0.0
    for order in range(1, terms + 1):
        energy += _term_energy(survey, order) - floor
    for each in survey.keyed:
        leak += c.DOPPLER_LEAK * each
    scatter = in_cells**2 / fit.dimensions + in_gain**2 + in_slope**2 + leak**2
    return energy - leak, 2 * terms * (terms + 1) * scatter
