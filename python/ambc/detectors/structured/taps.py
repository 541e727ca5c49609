"""Smoothing, the structure in the name: the backscatter channel is a few taps, not L free numbers."""

import math

import numpy as np

from ...kernels import inline, step
from ...kernels.lanes import WIDTH, Lanes, conj, fill, load, maximum, power, ramp, root, store, total, where_positive
from ...kernels.maths import copy, norm
from .constants import (
    ACROSS_ERROR,
    KEPT_VARIANCE,
    LEAST_REMAINDER,
    LEAST_SHARE,
    NEIGHBOURS_SHARE,
    POOLING,
    UNLIKELY_SHARE,
    WEAKEST_PATH,
)
from .state import Taps, Work


@step
def set_shape(work: Work, d: int, a: int) -> None:
    """Make the taps describe V / H if the device is ``relative``, and otherwise V itself."""
    for k in range(0, len(work.taps.shape), WIDTH):
        channel = load(work.fit.direct, (a, k))
        relative = work.fit.devices[d].relative
        store(work.taps.shape, k, channel if relative else where_positive(power(channel), 1 + 0j, 0.0))


@step
def analyse(taps: Taps, values: np.ndarray) -> None:
    """Correlate ``taps.spectrum`` with each tap's own."""
    for t in range(len(taps.basis)):
        match = fill(0j)
        for k in range(0, len(taps.spectrum), WIDTH):
            match += load(taps.spectrum, k) * conj(load(taps.basis, (t, k)))
        values[t] = total(match)


@inline
def synthesise(taps: Taps, values: np.ndarray, k: int) -> Lanes:
    """Return the spectrum of taps with these values, from subcarrier k on."""
    spectrum = fill(0j)
    for t in range(len(taps.basis)):
        spectrum += load(taps.basis, (t, k)) * values[t]
    return spectrum


@step
def find_likely_delays(work: Work, narrow: bool) -> None:
    """Mark the delays within the direct channel's own spread; or unless ``narrow``, all of them."""
    taps = work.taps
    size = len(work.taps.basis)
    centre = -work.first_delay
    first, last = (size, -1) if narrow else (0, size)
    for a in range(len(work.measured_direct) if narrow else 0):
        copy(taps.spectrum, work.measured_direct[a])
        analyse(taps, taps.matched)
        whole = 0.0
        for t in range(size):
            whole += norm(taps.matched[t])
        for t in range(size):
            if norm(taps.matched[t]) > WEAKEST_PATH * whole:
                first, last = min(first, t), max(last, t)
    if work.matched:
        first, last = centre - (last - first), centre + (last - first)
    for t in range(size):
        taps.likely[t] = first <= t <= last


@step
def _invert(matrix: np.ndarray) -> None:
    """Invert a positive definite matrix in place, by Gauss-Jordan elimination."""
    size = len(matrix)
    for p in range(size):
        inverse = 1 / max(matrix[p, p].real, 0.5)  # a pivot of I + anything positive is at least 1
        for k in range(0, size, WIDTH):
            store(matrix, (p, k), where_positive(abs(ramp() + (k - p)), load(matrix, (p, k)), 1.0) * inverse)
        for i in range(size):
            factor = matrix[i, p]
            if i != p:
                for k in range(0, size, WIDTH):
                    row = where_positive(abs(ramp() + (k - p)), load(matrix, (i, k)), 0.0)
                    store(matrix, (i, k), row - load(matrix, (p, k)) * factor)


@step
def _tap_posterior(taps: Taps, tap_power: np.ndarray) -> None:
    """Find the taps' mean and covariance, from ``matched`` and the Gram matrix's ``lags``."""
    size = len(tap_power)
    deviation = taps.deviation
    for k in range(0, size, WIDTH):
        store(deviation, k, root(load(tap_power, k)))
    for t in range(size):
        for k in range(0, size, WIDTH):
            gram = load(taps.lags, size - t + k) * load(deviation, k) * deviation[t]
            store(taps.covariance, (t, k), gram + where_positive(abs(ramp() + (k - t)), 0.0, 1.0))
    _invert(taps.covariance)
    for k in range(0, size, WIDTH):
        column = fill(0j)
        for t in range(size):
            column += conj(load(taps.covariance, (t, k))) * (taps.matched[t] * deviation[t])
        store(taps.mean, k, column * load(deviation, k))


@step
def update_tap_prior(taps: Taps, tap_power: np.ndarray) -> float:
    """Learn each tap's variance from its posterior. Return the effective number of taps."""
    size = len(tap_power)
    parameters = 0.0
    whole = 0.0
    likely = 1e-9
    for t in range(size):
        unknown = min(max(taps.covariance[t, t].real, 0.0), 1.0)
        own = norm(taps.mean[t])
        tap_power[t] = own + KEPT_VARIANCE * tap_power[t] * unknown if taps.likely[t] else UNLIKELY_SHARE * own
        parameters = parameters + 1 - unknown
        whole += tap_power[t]
        likely += taps.likely[t]
    pooling = POOLING if likely < size else 0.0
    before = 0.0
    for t in range(size):
        beside = before + (tap_power[t + 1] if t + 1 < size else 0.0)
        before = tap_power[t]
        tap_power[t] += LEAST_SHARE * whole + 1e-12
        if taps.likely[t]:
            tap_power[t] += NEIGHBOURS_SHARE * beside
            tap_power[t] += pooling * (whole / likely - tap_power[t])
    return parameters


@step
def smooth(work: Work, d: int, a: int) -> float:
    """Put V's posterior mean in ``taps.response``. Return its effective number of parameters."""
    taps = work.taps
    tap_power = work.fit.tap_power[d, a]
    device = work.fit.devices[d]
    information = work.sums.information[d, a]
    estimate = work.sums.weighted_estimate[d, a]
    size, width = taps.basis.shape
    remainder = device.remainder
    for t in range(size):
        remainder += LEAST_REMAINDER * tap_power[t]
    for k in range(0, width, WIDTH):
        weight = load(information, k) / (1 + load(information, k) * remainder)
        store(taps.spectrum, k, load(taps.basis, (0, k)) * (weight * power(load(taps.shape, k))))
    analyse(taps, taps.matched)
    for t in range(size):  # the Gram matrix is Toeplitz: entry (p, q) is lags[size - p + q]
        taps.lags[size - t] = taps.matched[t]
        taps.lags[size + t] = taps.matched[t].conjugate()
    for k in range(0, width, WIDTH):
        store(taps.spectrum, k, load(estimate, k) * conj(load(taps.shape, k)) / (1 + load(information, k) * remainder))
    analyse(taps, taps.matched)
    _tap_posterior(taps, tap_power)
    parameters = update_tap_prior(taps, tap_power)
    return parameters + _add_remainder(work, d, a, remainder) * (1 - parameters / width)


@step
def _add_remainder(work: Work, d: int, a: int, remainder: float) -> float:
    """Add to the taps' spectrum what they leave unexplained, and learn its variance. Return its parameters."""
    taps = work.taps
    parameters = fill(0.0)
    excess = fill(0.0)
    squares = fill(1e-20)
    for k in range(0, len(taps.shape), WIDTH):
        information = load(work.sums.information, (d, a, k))
        short = synthesise(taps, taps.mean, k) * load(taps.shape, k)
        left = load(work.sums.weighted_estimate, (d, a, k)) - short * information
        share = remainder / (1 + information * remainder)
        store(taps.response, k, short + left * share)
        parameters += information * share
        excess += power(left) - information
        squares += information * information
    work.fit.devices[d].remainder = max(total(excess) - 3 * math.sqrt(total(squares)), 0.0) / total(squares)
    return total(parameters)


@step
def add_response_variance(work: Work, a: int) -> None:
    """Add the posterior variance of the V that ``smooth`` has just found."""
    taps = work.taps
    variance = work.fit.response_variance
    size = len(work.taps.basis)
    for lag in range(size):
        along = 0j
        for t in range(size - lag):
            along += taps.covariance[t + lag, t] * (taps.deviation[t + lag] * taps.deviation[t])
        taps.matched[lag] = along * (2 if lag else 1)
    for k in range(0, len(taps.shape), WIDTH):
        own = (synthesise(taps, taps.matched, k) * conj(load(taps.basis, (0, k)))).real
        store(variance, (a, k), load(variance, (a, k)) + maximum(own, 0.0) * power(load(taps.shape, k)))


@step
def align_phases(taps: Taps, information: np.ndarray, parameters: float) -> float:
    """Apply CAMF's common phase as far as this link bears it out. Return the parameters that are left."""
    centre = 0
    for t in range(len(taps.basis)):
        centre = t if norm(taps.mean[t]) > norm(taps.mean[centre]) else centre
    square = fill(0j)
    energy = fill(0.0)
    for k in range(0, len(information), WIDTH):
        shape = load(taps.shape, k)
        line = shape * load(taps.basis, (centre, k)) / root(power(shape) + 1e-20)
        store(taps.spectrum, k, line)
        flat = load(taps.response, k) * conj(line)
        square += flat * flat * load(information, k)
        energy += power(flat) * load(information, k)
    axis = total(square) + 1e-30
    shrink = min(1.0, ACROSS_ERROR * parameters / max(0.5 * (total(energy) - math.sqrt(norm(axis))), 1e-30))
    half_angle = 0.5 * math.atan2(axis.imag, axis.real)
    for k in range(0, len(information), WIDTH):
        line = load(taps.spectrum, k) * complex(math.cos(half_angle), math.sin(half_angle))
        across = (load(taps.response, k) * conj(line)).imag
        store(taps.response, k, load(taps.response, k) - line * (across * (1j * shrink)))
    return parameters * (1 - 0.45 * shrink)
