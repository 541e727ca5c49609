"""The steps of features.py, compiled."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ...core.slot import Layout
from ...kernels import inline, step
from ...kernels.lanes import WIDTH, Lanes, conj, fill, load, power, ramp, root, store, total, where_positive
from ...kernels.maths import clear, widened, zeros
from ...kernels.slicer import soft_point
from .features import CELLS, NOISE_MARGIN, Surveyed, cell_width


class Cells(NamedTuple):
    """What is kept of the layout, and of the present slot's direct channel."""

    frequencies: np.ndarray  # (L,)
    pilots: np.ndarray  # (R, L)
    width: int  # subcarriers in a cell
    inverse_size: np.ndarray  # (CELLS,)
    common: np.ndarray  # (2, CELLS)
    products: np.ndarray  # (CELLS x width,) scratch


class Batch(NamedTuple):
    """``Surveyed``, as kernels take them."""

    symbols: np.ndarray
    channel: np.ndarray
    bounds: np.ndarray
    starts: np.ndarray
    heard: np.ndarray
    facts: np.ndarray
    symbol_bounds: np.ndarray
    features: np.ndarray
    soft: np.ndarray
    moves: np.ndarray

    @classmethod
    def of(cls, seen: Surveyed) -> "Batch":
        slots = seen.slots
        return cls(
            widened(slots.symbols, np.complex64),
            widened(slots.channel, np.complex64),
            np.ascontiguousarray(slots.bounds),
            np.ascontiguousarray(slots.starts, float),
            slots.heard_rows(),
            slots.facts,
            *seen[1:],
        )


def new_cells(layout: Layout, antennas: int) -> Cells:
    width = cell_width(antennas, len(layout.frequencies))
    products = zeros(CELLS * width, dtype=np.complex64)
    return Cells(*_as_lanes(layout), width, zeros(CELLS), zeros(2, CELLS), products)


@functools.lru_cache(maxsize=16)
def _as_lanes(layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    return widened(layout.frequencies, np.float32), widened(layout.pilots, np.float32)


@inline
def _pool(cells: Cells) -> None:
    """Sum the products of each cell into the first ``CELLS`` of them."""
    products = cells.products
    for cell in range(CELLS if cells.width > 1 else 0):
        whole = np.complex64(0)
        for k in range(cell * cells.width, (cell + 1) * cells.width):
            whole += products[k]
            products[k] = 0
        products[cell] = whole


@step
def measure_cells(cells: Cells, channel: np.ndarray) -> tuple[int, float]:
    """Return the number of cells that are in use, and the energy of H."""
    clear(cells.products, 0j)
    for a in range(len(channel)):
        for k in range(0, channel.shape[1], WIDTH):
            gain = power(load(channel, (a, k)))
            store(cells.products, a * channel.shape[1] + k, gain + gain * load(cells.frequencies, k) * 1j)
    _pool(cells)
    used = fill(0.0)
    sums = fill(0j)
    for k in range(0, CELLS, WIDTH):
        used += where_positive(load(cells.products, k).real, 1.0, 0.0)
        sums += load(cells.products, k)
    energy = total(sums).real + 1e-37
    centre = total(sums).imag / energy
    lever = fill(0.0)
    for k in range(0, CELLS, WIDTH):
        own = load(cells.products, k)
        inverse = where_positive(own.real, 1 / root(own.real + 1e-37), 0.0)
        tilt = (own.imag - own.real * centre) * inverse
        store(cells.inverse_size, k, inverse)
        store(cells.common, (0, k), root(own.real) * (1 / math.sqrt(energy)))
        store(cells.common, (1, k), tilt)
        lever += tilt * tilt
    for k in range(0, CELLS, WIDTH):
        store(cells.common, (1, k), load(cells.common, (1, k)) * (1 / math.sqrt(total(lever) + 1e-37)))
    return int(total(used)), energy


@inline
def carrier_posterior(y: np.ndarray, channel: np.ndarray, k: int, pilot: Lanes, grid: Any, noise: float) -> Any:
    """Return the mean and the energy of x on a run of subcarriers."""
    precision = 1 / (NOISE_MARGIN * noise + 1e-20)
    matched = fill(0j)
    gain = fill(0.0)
    for a in range(len(y)):
        matched += load(y, (a, k)) * conj(load(channel, (a, k)))
        gain += power(load(channel, (a, k)))
    _, mean, energy = soft_point(matched * precision, gain * precision, grid)
    return where_positive(pilot, pilot, mean), where_positive(pilot, pilot * pilot, energy)


@inline
def pilot_row(cells: Cells, rank: int) -> int:
    return rank % len(cells.pilots) if len(cells.pilots) > 1 else 0


@inline
def symbol_scores(
    y: np.ndarray, channel: np.ndarray, pilots: np.ndarray, grid: Any, noise: float, scores: np.ndarray
) -> None:
    for k in range(0, y.shape[1], WIDTH):
        mean, energy = carrier_posterior(y, channel, k, load(pilots, k), grid, noise)
        for a in range(len(y)):
            store(scores, (a, k), load(y, (a, k)) * conj(mean) - load(channel, (a, k)) * energy)


@inline
def add_features(
    cells: Cells, scores: np.ndarray, channel: np.ndarray, scale: float, is_first: bool, features: np.ndarray
) -> None:
    """Add one symbol's features, times ``scale``, to ``features``. The first replaces what is there."""
    products = cells.products
    for a in range(len(channel)):
        for k in range(0, channel.shape[1], WIDTH):
            store(products, a * channel.shape[1] + k, load(scores, (a, k)) * conj(load(channel, (a, k))) * scale)
    _pool(cells)
    flat = fill(0j)
    tilt = fill(0j)
    for k in range(0, CELLS, WIDTH):
        own = load(products, k) * load(cells.inverse_size, k)
        flat += own * load(cells.common, (0, k))
        tilt += own * load(cells.common, (1, k))
    along_flat = total(flat)
    along_tilt = total(tilt)
    for k in range(0, CELLS, WIDTH):
        own = load(products, k) * load(cells.inverse_size, k)
        own -= load(cells.common, (0, k)) * along_flat + load(cells.common, (1, k)) * along_tilt
        store(features, k, own if is_first else load(features, k) + own)
    common = where_positive(ramp(), where_positive(ramp() - 1, 0j, along_tilt), along_flat)
    store(features, CELLS, common if is_first else load(features, CELLS) + common)
