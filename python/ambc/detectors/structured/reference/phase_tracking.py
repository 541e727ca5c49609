"""Phase tracking: a radio's errors of gain, phase and timing in each symbol.

Correcting each symbol by its own pilots would also remove the part of the reflection that looks like
a common phase. Here each symbol's errors are predicted from the other symbols instead, and only as
much as that prediction misses is given up. The index e runs over the three errors.
"""

import functools

import numpy as np

from ....core.schemes import Scheme
from .. import constants as c
from .batch import PerSlot

_DECAYS = 1 - 0.9 * (1 - np.arange(15) / 16) ** 2  # from symbol to symbol: memories of 1 to 70 symbols


@functools.lru_cache(maxsize=4)
def _predictors(rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrix that fits a line, and for each length of memory the one that averages the other rows."""
    line = np.vander(np.arange(rows), 2)
    distance = np.abs(np.subtract.outer(np.arange(rows), np.arange(rows)))
    weights = np.where(distance > 0, _DECAYS[:, None, None] ** np.abs(distance - 1), 0).astype(np.float32)
    averages = weights / (weights.sum(axis=-1, keepdims=True) + 1e-30)
    return line @ np.linalg.pinv(line), np.concatenate([averages, np.zeros_like(averages[:1])])


class PhaseTracker(PerSlot):
    """The errors in slots of so many rows. ``frequency`` is each subcarrier's, (..., l), from about -1 to 1."""

    def __init__(self, rows: int, frequency: np.ndarray, phase_error: np.ndarray, states: int) -> None:
        self.rows = rows
        self.frequency = frequency
        self.variance = phase_error[..., None] * np.array(c.ERROR_SHARES)  # (..., e) about the prediction
        self.removed = np.zeros((*np.shape(phase_error), rows, 3))  # (..., m, e)
        self.predicted = np.zeros_like(self.removed)
        self.curvature = np.zeros((*np.shape(phase_error), rows, states, 3))

    def measure(self, matched: np.ndarray, expected: np.ndarray) -> None:
        """Find the log-likelihood's slope and curvature, from conj(C x) y / N0 and |C x|^2 / N0 as (..., m, j, l)."""
        powers = self.frequency[..., None, :, None] ** np.arange(3, dtype=np.float32)
        mass, first_moment, second_moment = np.moveaxis(expected @ powers + 1e-8, -1, 0)
        turned, tilted, _ = np.moveaxis(matched.imag @ powers, -1, 0)
        centre = first_moment / mass  # about this frequency, timing and phase are independent
        lever = np.maximum(second_moment - first_moment * centre, 1e-4 * mass)
        self.score = 2 * np.stack([matched.real.sum(axis=-1) - mass, turned, tilted - turned * centre], axis=-1)
        self.curvature = 2 * np.stack([mass, mass, lever], axis=-1)

    def integrate_errors(self) -> np.ndarray:
        """Return (..., m, j): what each log-likelihood gains when the errors are integrated out."""
        ahead = (self.predicted - self.removed)[..., None, :]
        precision = 1 / self.variance[..., None, None, :]
        gained = (self.score + ahead * precision) ** 2 / (self.curvature + precision) - ahead**2 * precision
        return 0.5 * gained.sum(axis=-1)

    def tracking_cost(self) -> np.ndarray:
        """Return the log-likelihood that the freedom to make these errors costs a fit."""
        return 0.5 * self.rows * np.log1p(self.curvature[..., self.rows // 2, 0, :] * self.variance).sum(axis=-1)

    def predict_errors(self, probability: np.ndarray) -> None:
        """Measure each symbol's errors under a posterior, and predict them from a line and the other symbols'."""
        shifts = self.score / self.curvature
        mean = _expected(shifts, probability)
        fit_line, averages = _predictors(self.rows)
        line = fit_line @ (self.removed + mean)
        measured = (self.removed + mean - line).astype(np.float32)
        guesses = np.moveaxis(np.tensordot(averages, measured, (2, -2)), 1, -2)  # (memory, ..., m, e)
        missed = np.sum((guesses - measured) ** 2, axis=-2) / max(self.rows - 3, 1)
        self.predicted = line + np.take_along_axis(guesses, missed.argmin(axis=0)[None, ..., None, :], 0)[0]
        noise = np.mean(1 / self.curvature[..., 0, :], axis=-2)
        undecided = np.mean(_expected(shifts**2, probability) - mean**2, axis=-2)
        self.variance = np.maximum(missed.min(axis=0) + undecided - noise, 0.05 * noise) + 1e-9

    def spare_the_bits(self, corrections: np.ndarray, soft: np.ndarray, fewest_flips: float) -> np.ndarray:
        """Return the level of each error that keeps step with one axis of a device's coefficients: it is part of V."""
        flips = np.diff(soft)[..., None]
        changes = np.diff(self.removed + corrections, axis=-2)
        both = np.sum(flips * changes, axis=-2)
        flip_energy = np.sum(flips**2, axis=-2) + 1e-20
        in_step = both**2 > flip_energy * np.sum(changes**2, axis=-2) * c.least_step_correlation(self.rows)
        return np.where(in_step & (flip_energy > fewest_flips), both / flip_energy, 0)

    def remove_errors(
        self, y: np.ndarray, probability: np.ndarray, coefficients: np.ndarray, scheme: Scheme, spread: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the symbols without their most probable errors, and the SNR of what was left for V to explain."""
        precision = 1 / self.variance[..., None, :]
        slope = _expected(self.score, probability) + (self.predicted - self.removed) * precision
        corrections = slope / (_expected(self.curvature, probability) + precision)
        corrections = np.clip(corrections, -c.LARGEST_CORRECTION, c.LARGEST_CORRECTION)
        spared = np.zeros(corrections.shape[:-2])
        for soft in np.moveaxis(probability @ coefficients, -1, 0):
            for axis in (soft.real, soft.imag):
                levels = self.spare_the_bits(corrections, axis, 0.2 * scheme.nearest_distance**2 * self.rows / spread)
                corrections -= axis[..., None] * levels[..., None, :]
                spared += 0.5 * self.rows * np.sum(self.curvature[..., self.rows // 2, 0, :] * levels**2, axis=-1)
        self.removed = self.removed + corrections
        gain, phase, timing = np.moveaxis(corrections.astype(np.float32), -1, 0)[..., None, None]
        angle = phase + timing * self.frequency[..., None, None, :]
        return y * (np.cos(angle) - 1j * np.sin(angle)) * np.exp(-gain), spared


def _expected(values: np.ndarray, probability: np.ndarray) -> np.ndarray:
    """Return the mean of (..., m, j, e) values over the states."""
    return np.einsum("...mje,...mj->...me", values, probability)
