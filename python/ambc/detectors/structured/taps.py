"""Smoothing, the structure in the name: the backscatter channel is a few taps, not L free numbers."""

import math

import numpy as np

from ...kernels import inline, step
from ...kernels.lanes import WIDTH, Lanes, conj, fill, load, maximum, power, ramp, root, store, total, where_positive
from ...kernels.maths import copy, energy_of, norm
from . import constants as c
from .maximise import Maximise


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


class Taps(Maximise):
    """Adds the short response."""

    def set_shape(self, a: int) -> None:
        """Make the taps describe V / H if they are ``relative``, and otherwise V itself."""
        for k in range(0, len(self.shape), WIDTH):
            channel = load(self.direct, (a, k))
            store(self.shape, k, channel if self.relative else where_positive(power(channel), 1 + 0j, 0.0))

    def analyse(self, values: np.ndarray) -> None:
        """Correlate ``spectrum`` with each tap's own."""
        for t in range(len(self.basis)):
            match = fill(0j)
            for k in range(0, len(self.spectrum), WIDTH):
                match += load(self.spectrum, k) * conj(load(self.basis, (t, k)))
            values[t] = total(match)

    @inline
    def synthesise(self, values: np.ndarray, k: int) -> Lanes:
        """Return the spectrum of taps with these values, from subcarrier k on."""
        spectrum = fill(0j)
        for t in range(len(self.basis)):
            spectrum += load(self.basis, (t, k)) * values[t]
        return spectrum

    def find_likely_delays(self, narrow: bool) -> None:
        """Mark the delays within the direct channel's own spread; or unless ``narrow``, all of them."""
        size = len(self.basis)
        centre = -self.first_delay
        first, last = (size, -1) if narrow else (0, size)
        for a in range(len(self.measured_direct) if narrow else 0):
            copy(self.spectrum, self.measured_direct[a])
            self.analyse(self.tap_matches)
            whole = energy_of(self.tap_matches)
            for t in range(size):
                if norm(self.tap_matches[t]) > c.WEAKEST_PATH * whole:
                    first, last = min(first, t), max(last, t)
        if self.matched and narrow:
            first, last = centre - (last - first), centre + (last - first)
        for t in range(size):
            self.likely[t] = first <= t <= last

    def _tap_posterior(self, tap_power: np.ndarray) -> None:
        """Find the taps' mean and covariance, from ``tap_matches`` and the Gram matrix's ``lags``."""
        size = len(tap_power)
        deviation = self.deviation
        for k in range(0, size, WIDTH):
            store(deviation, k, root(load(tap_power, k)))
        for t in range(size):
            for k in range(0, size, WIDTH):
                gram = load(self.lags, size - t + k) * load(deviation, k) * deviation[t]
                store(self.covariance, (t, k), gram + where_positive(abs(ramp() + (k - t)), 0.0, 1.0))
        _invert(self.covariance)
        for k in range(0, size, WIDTH):
            column = fill(0j)
            for t in range(size):
                column += conj(load(self.covariance, (t, k))) * (self.tap_matches[t] * deviation[t])
            store(self.taps, k, column * load(deviation, k))

    def update_tap_prior(self, tap_power: np.ndarray) -> float:
        """Learn each tap's variance from its posterior. Return the effective number of taps."""
        size = len(tap_power)
        parameters = 0.0
        whole = 0.0
        likely = 1e-9
        for t in range(size):
            unknown = min(max(self.covariance[t, t].real, 0.0), 1.0)
            own = norm(self.taps[t])
            tap_power[t] = own + c.KEPT_VARIANCE * tap_power[t] * unknown if self.likely[t] else c.UNLIKELY_SHARE * own
            parameters += 1 - unknown
            whole += tap_power[t]
            likely += self.likely[t]
        pooling = c.POOLING if likely < size else 0.0
        before = 0.0
        for t in range(size):
            beside = before + (tap_power[t + 1] if t + 1 < size else 0.0)
            before = tap_power[t]
            tap_power[t] += c.LEAST_SHARE * whole + 1e-12
            if self.likely[t]:
                tap_power[t] += c.NEIGHBOURS_SHARE * beside
                tap_power[t] += pooling * (whole / likely - tap_power[t])
        return parameters

    def smooth(self, d: int, a: int) -> float:
        """Put V's posterior mean in ``smoothed``. Return its effective number of parameters."""
        tap_power = self.tap_power[d, a]
        device = self.devices[d]
        self.set_shape(a)
        size, width = self.basis.shape
        remainder = device.remainder
        for t in range(size):
            remainder += c.LEAST_REMAINDER * tap_power[t]
        for k in range(0, width, WIDTH):
            weight = load(self.information, k) / (1 + load(self.information, k) * remainder)
            store(self.spectrum, k, load(self.basis, (0, k)) * (weight * power(load(self.shape, k))))
        self.analyse(self.tap_matches)
        for t in range(size):  # the Gram matrix is Toeplitz: entry (p, q) is lags[size - p + q]
            self.lags[size - t] = self.tap_matches[t]
            self.lags[size + t] = self.tap_matches[t].conjugate()
        for k in range(0, width, WIDTH):
            estimate = load(self.weighted_estimate, k) / (1 + load(self.information, k) * remainder)
            store(self.spectrum, k, estimate * conj(load(self.shape, k)))
        self.analyse(self.tap_matches)
        self._tap_posterior(tap_power)
        parameters = self.update_tap_prior(tap_power)
        return parameters + self._add_remainder(d, remainder) * (1 - parameters / width)

    def _add_remainder(self, d: int, remainder: float) -> float:
        """Add to the taps' spectrum what they leave unexplained, and learn its variance. Return its parameters."""
        parameters = fill(0.0)
        excess = fill(0.0)
        squares = fill(1e-20)
        for k in range(0, len(self.shape), WIDTH):
            information = load(self.information, k)
            short = self.synthesise(self.taps, k) * load(self.shape, k)
            left = load(self.weighted_estimate, k) - short * information
            share = remainder / (1 + information * remainder)
            store(self.smoothed, k, short + left * share)
            parameters += information * share
            excess += power(left) - information
            squares += information * information
        self.devices[d].remainder = max(total(excess) - 3 * math.sqrt(total(squares)), 0.0) / total(squares)
        return total(parameters)

    def add_response_variance(self, a: int) -> None:
        """Add the posterior variance of the V that ``smooth`` has just found."""
        variance = self.response_variance
        size = len(self.basis)
        for lag in range(size):
            along = 0j
            for t in range(size - lag):
                along += self.covariance[t + lag, t] * (self.deviation[t + lag] * self.deviation[t])
            self.tap_matches[lag] = along * (2 if lag else 1)
        for k in range(0, len(self.shape), WIDTH):
            own = (self.synthesise(self.tap_matches, k) * conj(load(self.basis, (0, k)))).real
            store(variance, (a, k), load(variance, (a, k)) + maximum(own, 0.0) * power(load(self.shape, k)))

    def align_phases(self, parameters: float) -> float:
        """Apply CAMF's common phase as far as this link bears it out. Return the parameters that are left."""
        centre = 0
        for t in range(len(self.basis)):
            centre = t if norm(self.taps[t]) > norm(self.taps[centre]) else centre
        square = fill(0j)
        energy = fill(0.0)
        for k in range(0, len(self.shape), WIDTH):
            shape = load(self.shape, k)
            line = shape * load(self.basis, (centre, k)) / root(power(shape) + 1e-20)
            store(self.spectrum, k, line)
            flat = load(self.smoothed, k) * conj(line)
            square += flat * flat * load(self.information, k)
            energy += power(flat) * load(self.information, k)
        axis = total(square) + 1e-30
        shrink = min(1.0, c.ACROSS_ERROR * parameters / max(0.5 * (total(energy) - math.sqrt(norm(axis))), 1e-30))
        half_angle = 0.5 * math.atan2(axis.imag, axis.real)
        for k in range(0, len(self.shape), WIDTH):
            line = load(self.spectrum, k) * complex(math.cos(half_angle), math.sin(half_angle))
            across = (load(self.smoothed, k) * conj(line)).imag
            store(self.smoothed, k, load(self.smoothed, k) - line * (across * (1j * shrink)))
        return parameters * (1 - 0.45 * shrink)
