"""The steps of reference.py, compiled."""

import math

import numpy as np

from ...core.constellations import GRIDS
from ...core.slot import Slots, bounds_of
from ...kernels import kernel, step
from ...kernels.lanes import WIDTH, fill, load, power, store, total
from ...kernels.maths import clear, zeros
from ...kernels.sharing import Shared
from ..scores.kernels import Batch, Cells, add_features, measure_cells, new_cells, pilot_row, symbol_scores
from ..scores.reference import CELLS, COLUMNS


def bit_features(slots: Slots, members: np.ndarray, spread: int, most_bits: int) -> tuple[np.ndarray, np.ndarray]:
    bounds = bounds_of(np.minimum(np.diff(slots.bounds)[members] // spread, most_bits))
    features = np.empty((bounds[-1], COLUMNS), np.complex64)
    cells = Shared(new_cells(slots.layout, slots.channel.shape[1]))
    scores = zeros(*slots.channel.shape[1:], dtype=np.complex64)
    _bit_features(Shared(Batch.of(slots)), cells, members.astype(np.int64), spread, bounds, scores, features)
    return features, bounds


@step
def _centre_and_scale(features: np.ndarray, heard: np.ndarray, spread: int) -> None:
    count = 0
    for m in range(len(features) * spread):
        count += heard[m]
    for k in range(0, COLUMNS, WIDTH):
        mean = fill(0j)
        for bit in range(len(features)):
            mean += load(features, (bit, k))
        mean *= 1 / max(count, 1)
        for m in range(len(features) * spread):
            if heard[m]:
                bit = m // spread if spread > 1 else m
                store(features, (bit, k), load(features, (bit, k)) - mean)
    for bit in range(len(features)):
        energy = fill(0.0)
        for k in range(0, CELLS, WIDTH):
            energy += power(load(features, (bit, k)))
        scale = 1 / (math.sqrt(total(energy)) + np.float32(1e-30))
        for k in range(0, COLUMNS, WIDTH):
            store(features, (bit, k), load(features, (bit, k)) * scale)


@kernel
def _bit_features(
    batch: Batch,
    cells: Cells,
    members: np.ndarray,
    spread: int,
    bounds: np.ndarray,
    scores: np.ndarray,
    features: np.ndarray,
) -> None:
    for n, i in enumerate(members):
        own = features[bounds[n] : bounds[n + 1]]
        first = batch.bounds[i]
        channel = batch.channel[i]
        grid = GRIDS[batch.facts[i].point_bits]
        noise = batch.facts[i].noise_power
        measure_cells(cells, channel)
        clear(own, 0j)
        for bit in range(len(own)):
            for m in range(bit * spread, (bit + 1) * spread):
                if batch.heard[first + m]:
                    y = batch.symbols[first + m]
                    symbol_scores(y, channel, cells.pilots[pilot_row(cells, m)], (grid[0], grid[1], grid[2]), noise, scores)
                    add_features(cells, scores, channel, own[bit])
        _centre_and_scale(own, batch.heard[first:], spread)
