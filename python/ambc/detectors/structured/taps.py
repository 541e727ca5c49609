"""The structure in the name: the backscatter channel is a few taps, not L free numbers.

V = shape * (taps' spectrum) + a rough remainder, under Gaussian priors whose variances are learnt:
one for each tap, so that the delay spread finds itself, and one for the remainder, so that a
response which is not short is still followed subcarrier by subcarrier.
"""

import math
from typing import Any

import numpy as np

from ...kernels import inline, step
from ...kernels.lanes import WIDTH, conj, fill, load, maximum, power, ramp, root, store, total, where_positive
from ...kernels.maths import norm
from .state import Taps

SHAPE, _DATA, _WEIGHT = range(3)  # rows of Taps.spectra


@step
def set_shape(taps: Taps, direct: np.ndarray, relative: bool) -> None:
    """Choose whether V / H is short, as when both passed one filter or one far channel, or V itself."""
    for k in range(0, len(direct), WIDTH):
        channel = load(direct, k)
        store(taps.spectra, (SHAPE, k), channel if relative else where_positive(power(channel), 1 + 0j, 0.0))


@step
def analyse(basis: np.ndarray, spectrum: np.ndarray, taps: np.ndarray) -> None:
    """Correlate a spectrum with each tap's."""
    for t in range(len(basis)):
        match = fill(0j)
        for k in range(0, len(spectrum), WIDTH):
            match += load(spectrum, k) * conj(load(basis, (t, k)))
        taps[t] = total(match)


@inline
def synthesise(basis: np.ndarray, taps: np.ndarray, k: int) -> Any:
    """Return the taps' spectrum from subcarrier k on."""
    spectrum = fill(0j)
    for t in range(len(basis)):
        spectrum += load(basis, (t, k)) * taps[t]
    return spectrum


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
def _solve(taps: Taps, tap_power: np.ndarray) -> float:
    """Find the taps' posterior, and from it their new prior. Return the degrees of freedom spent."""
    size, matched, mean, scale = len(tap_power), taps.values[0], taps.values[1], taps.scale
    for k in range(0, size, WIDTH):
        store(scale, k, root(load(tap_power, k)))
    for t in range(size):
        for k in range(0, size, WIDTH):
            gram = load(taps.lags, size - t + k) * load(scale, k) * scale[t]
            store(taps.matrix, (t, k), gram + where_positive(abs(ramp() + (k - t)), 0.0, 1.0))
    _invert(taps.matrix)
    for k in range(0, size, WIDTH):
        column = fill(0j)
        for t in range(size):
            column += conj(load(taps.matrix, (t, k))) * (matched[t] * scale[t])
        store(mean, k, column * load(scale, k))
    freedom = whole = 0.0
    for t in range(size):
        unknown = min(max(taps.matrix[t, t].real, 0.0), 1.0)
        freedom += 1 - unknown
        tap_power[t] = norm(mean[t]) + tap_power[t] * unknown * _KEEP
        whole += tap_power[t]
    before = 0.0
    for t in range(size):  # a tap is likelier beside a strong one, and none is ruled out
        after = tap_power[t + 1] if t + 1 < size else 0.0
        before, tap_power[t] = tap_power[t], tap_power[t] + _LEAK * (before + after) + 1e-4 * whole + 1e-12
    return freedom


_KEEP = 0.7  # of a tap's posterior variance; below EM's 1, empty taps fade sooner
_LEAK = 0.03


@step
def smooth(taps: Taps, data: Any, tap_power: np.ndarray, rough: float, response: np.ndarray) -> Any:
    """Replace ``response`` by V's posterior mean, given ``data`` = (information, evidence).

    Return the degrees of freedom spent and a new estimate of the remainder's variance.
    """
    information, evidence = data
    size, width = taps.basis.shape
    prior = 0.0
    for t in range(size):
        prior += tap_power[t]
    rough += 2e-4 * prior  # keeps the matrix within float32's reach
    for k in range(0, width, WIDTH):
        shape, blur = load(taps.spectra, (SHAPE, k)), 1 / (1 + load(information, k) * rough)
        store(taps.spectra, (_DATA, k), load(evidence, k) * conj(shape) * blur)
        store(taps.spectra, (_WEIGHT, k), load(taps.basis, (0, k)) * (load(information, k) * power(shape) * blur))
    analyse(taps.basis, taps.spectra[_DATA], taps.values[0])
    analyse(taps.basis, taps.spectra[_WEIGHT], taps.values[2])
    for t in range(size):  # the Gram matrix is Toeplitz: entry (p, q) is lags[size - p + q]
        taps.lags[size - t], taps.lags[size + t] = taps.values[2, t], taps.values[2, t].conjugate()
    freedom = _solve(taps, tap_power)
    free, excess, squares = fill(0.0), fill(0.0), fill(1e-20)
    for k in range(0, width, WIDTH):
        known = load(information, k)
        short = synthesise(taps.basis, taps.values[1], k) * load(taps.spectra, (SHAPE, k))
        left, share = load(evidence, k) - short * known, rough / (1 + known * rough)
        store(response, k, short + left * share)
        free += known * share
        excess += power(left) - known
        squares += known * known
    spread = total(squares)
    return freedom + total(free) * (1 - freedom / width), max(total(excess) - 3 * math.sqrt(spread), 0.0) / spread


@step
def add_doubt(taps: Taps, doubt: np.ndarray) -> None:
    """Add the posterior variance of the V that ``smooth`` has just found."""
    size, width = taps.basis.shape
    diagonals = taps.values[2]
    for lag in range(size):
        along = 0j
        for t in range(size - lag):
            along += taps.matrix[t + lag, t] * (taps.scale[t + lag] * taps.scale[t])
        diagonals[lag] = along * (2 if lag else 1)
    for k in range(0, width, WIDTH):
        variance = (synthesise(taps.basis, diagonals, k) * conj(load(taps.basis, (0, k)))).real
        store(doubt, k, load(doubt, k) + maximum(variance, 0.0) * power(load(taps.spectra, (SHAPE, k))))


@step
def align_phases(taps: Taps, information: np.ndarray, freedom: float, response: np.ndarray) -> float:
    """Apply CAMF's common phase as far as this link bears it out. Return the freedom that is left.

    A causal matched filter makes V real but for one phase and a delay: that of its strongest tap.
    What lies off that line is shrunk by the share of it that estimation error would explain.
    """
    centre = 0
    for t in range(len(taps.basis)):
        centre = t if norm(taps.values[1, t]) > norm(taps.values[1, centre]) else centre
    square, energy = fill(0j), fill(0.0)
    for k in range(0, len(response), WIDTH):
        shape = load(taps.spectra, (SHAPE, k))
        line = shape * load(taps.basis, (centre, k)) / root(power(shape) + 1e-20)
        store(taps.spectra, (_DATA, k), line)
        flat = load(response, k) * conj(line)
        square += flat * flat * load(information, k)
        energy += power(flat) * load(information, k)
    axis = total(square) + 1e-30
    shrink = min(1.0, 0.6 * freedom / max(0.5 * (total(energy) - abs(axis)), 1e-30))
    phase = np.sqrt(axis / abs(axis))
    for k in range(0, len(response), WIDTH):
        line = load(taps.spectra, (_DATA, k)) * phase
        across = (load(response, k) * conj(line)).imag
        store(response, k, load(response, k) - line * (across * (1j * shrink)))
    return freedom * (1 - 0.45 * shrink)
