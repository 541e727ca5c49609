"""The reference's phase tracking: the radio's errors of gain, phase and timing in each symbol.

Correcting each symbol by its own pilots would also remove the part of the reflection that looks like
a common phase. Here each symbol's errors are predicted from the other symbols instead, and only as
much as that prediction misses is given up. Indices: m symbols, j states, e the three errors.
"""

import numpy as np

from . import constants as c

_DECAYS = 1 - 0.9 * (1 - np.arange(15) / 16) ** 2  # from symbol to symbol: memories of 1 to 70 symbols


class PhaseTracker:
    """One slot's errors. ``frequency`` is each subcarrier's, from about -1 to 1."""

    def __init__(self, rows: int, frequency: np.ndarray) -> None:
        self.rows, self.frequency, self.variance = rows, frequency, np.array(c.FIRST_ERROR_VARIANCE)
        self.removed, self.predicted = np.zeros((2, rows, 3))

    def measure(self, matched: np.ndarray, expected: np.ndarray) -> None:
        """Find the log-likelihood's slope and curvature, from conj(C x) y / N0 and |C x|^2 / N0 as (m, j, l)."""
        excess, mass = matched - expected, expected.sum(axis=-1) + 1e-8
        offset = self.frequency - (expected @ self.frequency / mass)[..., None]  # timing and phase are then independent
        level, lever = excess.sum(axis=-1), np.maximum(np.sum(expected * offset**2, axis=-1), 1e-4 * mass)
        self.score = 2 * np.stack([level.real, level.imag, np.sum(excess.imag * offset, axis=-1)], axis=-1)
        self.curvature = 2 * np.stack([mass, mass, lever], axis=-1)

    def integrate_errors(self) -> np.ndarray:
        """Return (m, j): what each log-likelihood gains when the errors are integrated out."""
        ahead, precision = (self.predicted - self.removed)[:, None], 1 / self.variance
        gained = (self.score + ahead * precision) ** 2 / (self.curvature + precision) - ahead**2 * precision
        return 0.5 * gained.sum(axis=-1)

    def tracking_cost(self) -> float:
        """Return the log-likelihood that the freedom to make these errors costs a fit."""
        return 0.5 * self.rows * np.log1p(self.curvature[self.rows // 2, 0] * self.variance).sum()

    def predict_errors(self, probability: np.ndarray) -> None:
        """Measure each symbol's errors under a posterior, and predict them from a line and the other symbols'."""
        shifts, time = self.score / self.curvature, np.arange(self.rows)
        mean, square = (np.einsum("mj,mje->me", probability, each) for each in (shifts, shifts**2))
        line = np.vander(time, 2) @ np.polyfit(time, self.removed + mean, 1)
        measured, distance = self.removed + mean - line, np.abs(np.subtract.outer(time, time))
        neighbours = (decay ** np.maximum(distance - 1, 0) * (distance > 0) for decay in _DECAYS)
        guesses = np.array([*(each @ measured / each.sum(axis=1, keepdims=True) for each in neighbours), 0 * measured])
        missed = np.sum((guesses - measured) ** 2, axis=1) / max(self.rows - 3, 1)
        self.predicted = line + guesses[missed.argmin(axis=0), :, np.arange(3)].T
        noise, undecided = np.mean(1 / self.curvature[:, 0], axis=0), np.mean(square - mean**2, axis=0)
        self.variance = np.maximum(missed.min(axis=0) + undecided - noise, 0.05 * noise) + 1e-9

    def spare_the_bits(self, corrections: np.ndarray, signs: np.ndarray, spread: int) -> np.ndarray:
        """Return the level of each error that clearly keeps step with a device's soft signs: it is part of V."""
        flips, changes = np.diff(signs), np.diff(self.removed + corrections, axis=0)
        both, least = flips @ changes, 0.3 + 8.4 / (self.rows + 10)  # a squared correlation; short slots need more
        in_step = (flips @ flips > 0.8 * self.rows / spread) & (both**2 > flips @ flips * np.sum(changes**2, 0) * least)
        return in_step * both / (flips @ flips + 1e-20)

    def remove_errors(
        self, y: np.ndarray, probability: np.ndarray, signs: np.ndarray, spread: int
    ) -> tuple[np.ndarray, float]:
        """Return the symbols without their most probable errors, and the SNR of what was left for V to explain."""
        score, curvature = (np.einsum("mj,mje->me", probability, each) for each in (self.score, self.curvature))
        corrections = (score + (self.predicted - self.removed) / self.variance) / (curvature + 1 / self.variance)
        corrections, spared = np.clip(corrections, -c.LARGEST_CORRECTION, c.LARGEST_CORRECTION), 0.0
        for soft_signs in (probability @ signs).T:
            levels = self.spare_the_bits(corrections, soft_signs, spread)
            corrections -= np.outer(soft_signs, levels)
            spared += 0.5 * self.rows * self.curvature[self.rows // 2, 0] @ levels**2
        self.removed = self.removed + corrections
        gain, phase, timing = corrections.T[..., None, None]
        return y * np.exp(-gain - 1j * (phase + timing * self.frequency)), spared
