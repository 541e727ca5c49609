"""Symbols to features, in plain NumPy. This is the specification of feature_kernels.py.

A symbol's *score* is the slope of its log-likelihood in the channel. Its *features* are that score relative to H,
which a frame's own gain, phase and timing leave alone, summed in each of ``CELLS`` parts of the band.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ...core.constellations import Constellation
from ...core.maths import power
from ...core.slot import Slots, bounds_of
from ...kernels.lanes import WIDTH, padded

CELLS = 64
# After the cells come two complex *common* features: the gain and phase of the whole band, and their tilt.
# A radio's own errors lie in those, so they are noisier than the cells. Zeros fill the last lanes.
COLUMNS = CELLS + WIDTH
NOISE_MARGIN = 1.3  # decisions on the carrier also suffer the error in H

# Of the features, as real numbers.
IN_CELLS = slice(2 * CELLS)
COMMON = slice(2 * CELLS, 2 * CELLS + 4)
GAIN, PHASE, SLOPE, TIMING = range(COMMON.start, COMMON.stop)


class Surveyed(NamedTuple):
    """Slots with their facts filled in, and what a survey found. Slot i has the BD symbols ``bounds[i]:bounds[i + 1]``.

    Attributes:
        features: (BD symbols, COLUMNS) without their trend and their mean, and of unit norm in the cells, which
            tames a burst. They are 0 for a symbol that was not heard or not surveyed.
        soft: (BD symbols,) the coefficients of whatever keys a reflection, up to a rotation; or 0.
        moves: (S,) whether either channel does.
    """

    slots: Slots
    bounds: np.ndarray
    features: np.ndarray
    soft: np.ndarray
    moves: np.ndarray

    @classmethod
    def blank(cls, slots: Slots, spread: int) -> "Surveyed":
        bounds = bounds_of(np.diff(slots.bounds) // spread)
        features = np.zeros((bounds[-1], COLUMNS), np.complex64)
        soft = np.zeros(bounds[-1], np.complex64)
        return cls(replace(slots, facts=slots.facts.copy()), bounds, features, soft, np.zeros(len(slots), np.bool_))


class Cells(NamedTuple):
    """One slot's direct channel, cell by cell."""

    channel: np.ndarray  # (A, L)
    size: np.ndarray  # (CELLS,) the norm of H in each
    common: np.ndarray  # (2, CELLS) orthonormal: what a change of gain, and a tilt, do to the features


def cell_width(antennas: int, subcarriers: int) -> int:
    return math.ceil(antennas * padded(subcarriers) / CELLS)


def pooled(values: np.ndarray) -> np.ndarray:
    """Sum (n, A, L) values into (n, CELLS). Each antenna's subcarriers start on a whole lane."""
    count, antennas, subcarriers = values.shape
    flat = np.zeros((count, CELLS * cell_width(antennas, subcarriers)), values.dtype)
    for a in range(antennas):
        flat[:, a * padded(subcarriers) :][:, :subcarriers] = values[:, a]
    return flat.reshape(count, CELLS, -1).sum(axis=2)


def measure_cells(channel: np.ndarray, frequencies: np.ndarray) -> Cells:
    gains = power(channel.astype(complex))
    energy, moment = pooled(np.stack([gains, gains * frequencies]))
    size = np.sqrt(energy)
    flat = _unit(size)
    tilt = moment / (size + 1e-30)
    return Cells(channel, size, np.stack([flat, _unit(tilt - flat * (tilt @ flat))]))


def _unit(values: np.ndarray) -> np.ndarray:
    return values / (np.linalg.norm(values) + 1e-30)


def carrier_posterior(
    y: np.ndarray, channel: np.ndarray, pilots: np.ndarray, points: Constellation, noise: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the energy of x, as (..., 1, L), given (..., A, L) symbols."""
    errors = power(y[..., None] - channel[..., None] * points.points).sum(axis=-3)
    posterior = softmax(-errors / (NOISE_MARGIN * noise + 1e-20), axis=-1)
    mean = np.where(pilots, pilots, posterior @ points.points)
    energy = np.where(pilots, pilots**2, posterior @ power(points.points))
    return mean[..., None, :], energy[..., None, :]


def symbol_scores(
    y: np.ndarray, channel: np.ndarray, pilots: np.ndarray, points: Constellation, noise: float
) -> np.ndarray:
    """Return (..., A, L) scores, times the noise power. Where x is sure, that is the channel's error."""
    mean, energy = carrier_posterior(y, channel, pilots, points, noise)
    return y * mean.conj() - channel * energy


def features_of(scores: np.ndarray, cells: Cells) -> np.ndarray:
    """Return the (n, COLUMNS) features of (n, A, L) scores."""
    sums = pooled(scores * cells.channel.conj()) / (cells.size + 1e-30)
    along = sums @ cells.common.T
    return np.hstack([sums - along @ cells.common, along, np.zeros((len(sums), WIDTH - 2))])
