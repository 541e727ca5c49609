"""The steps of reference.py, compiled."""

import math
from typing import NamedTuple

import numpy as np

from ...core.constellations import GRIDS
from ...core.slot import Slots, bounds_of
from ...kernels import kernel, step
from ...kernels.lanes import WIDTH, conj, fill, load, padded, power, store, total, where_positive
from ...kernels.maths import clear, widened, zeros
from ...kernels.slicer import soft_point
from .reference import CELLS, COLUMNS, NOISE_MARGIN, Cells


class _Batch(NamedTuple):
    symbols: np.ndarray
    channels: np.ndarray
    pilots: np.ndarray
    row_bounds: np.ndarray
    heard: np.ndarray
    facts: np.ndarray
    scores: np.ndarray  # (A x L) scratch
    mean: np.ndarray  # (CELLS,) scratch


def bit_features(slots: Slots, cells: Cells, spread: int) -> tuple[np.ndarray, np.ndarray]:
    bounds = bounds_of(np.diff(slots.bounds) // spread)
    batch = _Batch(
        widened(slots.symbols, np.complex64),
        widened(slots.channel, np.complex64),
        widened(slots.layout.pilots, np.float32),
        np.ascontiguousarray(slots.bounds, np.int64),
        slots.heard_rows(),
        np.ascontiguousarray(slots.facts),
        zeros(padded(CELLS * cells.width), dtype=np.complex64),
        zeros(CELLS, dtype=np.complex64),
    )
    features = np.empty((bounds[-1], COLUMNS), np.complex64)
    _bit_features(batch, cells, spread, bounds, features)
    return features, bounds


@step
def symbol_scores(batch: _Batch, i: int, m: int) -> None:
    y = batch.symbols[m]
    channel = batch.channels[i]
    bits = batch.facts[i].point_bits
    pilots = batch.pilots[(m - batch.row_bounds[i]) % len(batch.pilots)]
    precision = 1 / (NOISE_MARGIN * batch.facts[i].noise_power + 1e-20)
    for k in range(0, y.shape[1], WIDTH):
        matched = fill(0j)
        gain = fill(0.0)
        pilot = load(pilots, k)
        for a in range(len(y)):
            matched += load(y, (a, k)) * conj(load(channel, (a, k)))
            gain += power(load(channel, (a, k)))
        _, mean, energy = soft_point(
            matched * precision, gain * precision, (GRIDS[bits, 0], GRIDS[bits, 1], GRIDS[bits, 2])
        )
        mean = where_positive(pilot, pilot, mean)
        energy = where_positive(pilot, pilot * pilot, energy)
        for a in range(len(y)):
            direct = load(channel, (a, k))
            store(batch.scores, a * y.shape[1] + k, (load(y, (a, k)) * conj(mean) - direct * energy) * conj(direct))


@step
def _add_pooled(scores: np.ndarray, width: int, sums: np.ndarray) -> None:
    if width == 1:
        for k in range(0, CELLS, WIDTH):
            store(sums, k, load(sums, k) + load(scores, k))
        return
    for cell in range(CELLS):
        whole = sums[cell]
        for k in range(cell * width, (cell + 1) * width):
            whole += scores[k]
        sums[cell] = whole


@step
def split_and_scale(features: np.ndarray, common: np.ndarray) -> None:
    flat = fill(0j)
    tilt = fill(0j)
    energy = fill(0.0)
    for k in range(0, CELLS, WIDTH):
        flat += load(features, k) * load(common, (0, k))
        tilt += load(features, k) * load(common, (1, k))
    features[CELLS] = total(flat)
    features[CELLS + 1] = total(tilt)
    for k in range(0, CELLS, WIDTH):
        rest = load(features, k) - load(common, (0, k)) * features[CELLS] - load(common, (1, k)) * features[CELLS + 1]
        store(features, k, rest)
        energy += power(rest)
    scale = 1 / (math.sqrt(total(energy)) + 1e-30)
    for k in range(0, COLUMNS, WIDTH):
        store(features, k, load(features, k) * scale)


@kernel
def _bit_features(batch: _Batch, cells: Cells, spread: int, bounds: np.ndarray, features: np.ndarray) -> None:
    for i in range(len(batch.facts)):
        own = features[bounds[i] : bounds[i + 1]]
        first = batch.row_bounds[i]
        heard = 0
        clear(own, 0j)
        clear(batch.mean, 0j)
        for m in range(len(own) * spread):
            if batch.heard[first + m]:
                symbol_scores(batch, i, first + m)
                _add_pooled(batch.scores, cells.width, own[m // spread])
                heard += 1
        for bit in range(len(own)):
            _add_pooled(own[bit], 1, batch.mean)
        for bit in range(len(own)):
            share = 0.0
            for m in range(bit * spread, (bit + 1) * spread):
                share += batch.heard[first + m] / max(heard, 1)
            for k in range(0, CELLS, WIDTH):
                centred = load(own, (bit, k)) - load(batch.mean, k) * share
                store(own, (bit, k), centred / (load(cells.size, (i, k)) + 1e-30))
            split_and_scale(own[bit], cells.common[i])
