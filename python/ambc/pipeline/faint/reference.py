"""Slots to features, in plain NumPy. This is the specification of kernels.py.

A bit's features are its sign times one vector, plus noise. That vector follows V / H, which a frame's own
gain, phase and timing leave alone. The band is cut into ``CELLS`` cells, in each of which V / H is taken as flat.
"""

import math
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


class Cells(NamedTuple):
    """The direct channel of S slots, cell by cell."""

    width: int  # subcarriers in each
    size: np.ndarray  # (S, CELLS) the norm of H in each
    common: np.ndarray  # (S, 2, CELLS) orthonormal: what a change of gain, and a tilt, do to the features


def pooled(values: np.ndarray, width: int) -> np.ndarray:
    """Sum (n, A, L) values into (n, CELLS). Each antenna's subcarriers start on a whole lane."""
    flat = np.zeros((len(values), CELLS * width), values.dtype)
    for a in range(values.shape[1]):
        flat[:, a * padded(values.shape[2]) :][:, : values.shape[2]] = values[:, a]
    return flat.reshape(len(values), CELLS, width).sum(axis=2) if width > 1 else flat


def cells_of(slots: Slots) -> Cells:
    """Measure the slots' direct channels."""
    gains = power(slots.channel)
    width = math.ceil(slots.channel.shape[1] * padded(slots.channel.shape[2]) / CELLS)
    size = np.sqrt(pooled(gains, width))
    flat = _unit(size)
    tilt = pooled(gains * slots.layout.frequencies.astype(np.float32), width) / (size + 1e-30)
    tilt = _unit(tilt - flat * np.sum(tilt * flat, axis=1, keepdims=True))
    return Cells(width, size, np.stack([flat, tilt], axis=1))


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + np.float32(1e-30))


def symbol_scores(
    y: np.ndarray, channel: np.ndarray, pilots: np.ndarray, points: Constellation, noise: float
) -> np.ndarray:
    """Return the slope of each symbol's log-likelihood in V / H at V = 0, as (M, A, L) and up to a factor."""
    errors = power(y[..., None] - channel[..., None] * points.points).sum(axis=1)
    posterior = softmax(-errors / noise, axis=-1)
    mean = np.where(pilots, pilots, posterior @ points.points)[:, None]
    energy = np.where(pilots, pilots**2, posterior @ power(points.points))[:, None]
    return (y * mean.conj() - channel * energy) * channel.conj()


def split_and_scale(cells: np.ndarray, common: np.ndarray) -> np.ndarray:
    """Split the common features off each bit's cells, and scale the rest to unit norm, which tames a burst."""
    along = cells @ common.T
    rest = cells - along @ common
    both = np.hstack([rest, along, np.zeros((len(cells), WIDTH - 2))])
    return both / (np.linalg.norm(rest, axis=1, keepdims=True) + 1e-30)


def bit_features(slots: Slots, cells: Cells, spread: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the (bits, COLUMNS) features of the slots' bits, pilot bits too, and their bounds. An erasure has 0."""
    bounds = bounds_of(np.diff(slots.bounds) // spread)
    heard = slots.heard_rows()
    features = np.zeros((bounds[-1], COLUMNS), np.complex64)
    for i, facts in enumerate(slots.facts):
        rows = slots.bounds[i] + np.arange((bounds[i + 1] - bounds[i]) * spread)
        pilots = slots.layout.pilots_of(len(rows))
        points = Constellation(int(facts["point_bits"]))
        noise = NOISE_MARGIN * facts["noise_power"] + 1e-20
        scores = symbol_scores(slots.symbols[rows], slots.channel[i], pilots, points, noise)
        scores[~heard[rows]] = 0
        sums = pooled(scores, cells.width).reshape(-1, spread, CELLS).sum(axis=1) / (cells.size[i] + 1e-30)
        counts = heard[rows].reshape(-1, spread).sum(axis=1, keepdims=True)
        sums -= counts * sums.sum(axis=0) / max(counts.sum(), 1)  # the mean is the error in H
        features[bounds[i] : bounds[i + 1]] = split_and_scale(sums, cells.common[i])
    return features, bounds
