"""Slots to the features of their bits, in plain NumPy. This is the specification of kernels.py.

A bit's features are its sign times one vector, plus noise. That vector follows V / H.
"""

import numpy as np

from ...core.constellations import Constellation
from ...core.slot import Slots, bounds_of
from ..scores.reference import CELLS, COLUMNS, features_of, measure_cells, symbol_scores


def bit_features(slots: Slots, members: np.ndarray, spread: int, most_bits: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the (bits, COLUMNS) features of some slots' first bits, and their bounds. An erasure has 0."""
    bounds = bounds_of(np.minimum(np.diff(slots.bounds)[members] // spread, most_bits))
    heard = slots.heard_rows()
    features = np.zeros((bounds[-1], COLUMNS), np.complex64)
    for i, first, last in zip(members, bounds, bounds[1:], strict=False):
        rows = slots.bounds[i] + np.arange((last - first) * spread)
        pilots = slots.layout.pilots_of(len(rows))
        points = Constellation(int(slots.facts["point_bits"][i]))
        scores = symbol_scores(slots.symbols[rows], slots.channel[i], pilots, points, slots.facts["noise_power"][i])
        scores[~heard[rows]] = 0
        cells = measure_cells(slots.channel[i], slots.layout.frequencies)
        sums = features_of(scores, cells).reshape(-1, spread, COLUMNS).sum(axis=1)
        counts = heard[rows].reshape(-1, spread).sum(axis=1, keepdims=True)
        sums -= counts * sums.sum(axis=0) / max(counts.sum(), 1)  # the mean is the error in H
        features[first:last] = sums / (np.linalg.norm(sums[:, :CELLS], axis=1, keepdims=True) + 1e-30)  # tames a burst
    return features, bounds
