"""Make LTE downlink frames that carry random data."""

from collections.abc import Iterator

import numpy as np

from ...core.constellations import Constellation
from ..ofdm import modulate
from . import standard as lte


def random_frames(bandwidth: float, cell: int, points: Constellation, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Yield frames for ever: the synchronisation and reference signals of one port, and random data elsewhere."""
    blocks, size = lte.BANDWIDTHS[bandwidth]
    bins, prefixes = (lte.bins_of(np.arange(12 * blocks), blocks), lte.BASE_PREFIXES * size // lte.BASE_SIZE)
    grid = np.zeros((lte.SLOTS, lte.SLOT_SYMBOLS, size), np.complex64)
    while True:
        grid[..., bins] = points.draw((*grid.shape[:2], len(bins)), rng)
        for which, symbol in enumerate(lte.REFERENCE_SYMBOLS):
            carriers = lte.reference_carriers(cell, blocks, 0, which)
            grid[:, symbol, bins[carriers]] = lte.reference_signals(cell, blocks)[:, which]
        grid[::10, -2:, np.arange(-36, 37)] = 0
        grid[::10, -2, lte.SYNC_BINS] = lte.secondary_syncs(cell % 3)[cell // 3]
        grid[::10, -1, lte.SYNC_BINS] = lte.primary_sync(cell % 3)
        symbols = [modulate(grid[:, symbol], prefix) for symbol, prefix in enumerate(prefixes)]
        yield np.hstack(symbols).ravel() * np.float32((size / len(bins)) ** 0.5)
