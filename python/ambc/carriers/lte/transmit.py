"""Make LTE downlink frames that carry random data."""

from collections.abc import Iterator

import numpy as np

from ...core.constellations import Constellation
from ..ofdm import modulate
from . import standard as lte

_SPECIAL_SYMBOLS = 10  # of downlink in a special subframe, as in its configurations 2 and 7 (table 4.2-1)


def random_frames(
    bandwidth: float, cell: int, points: Constellation, tdd: int | None, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Yield frames for ever: the synchronisation and reference signals of one port, and random data elsewhere.

    A TDD cell's uplink is silent.
    """
    blocks, size = lte.BANDWIDTHS[bandwidth]
    bins = lte.bins_of(np.arange(12 * blocks), blocks)
    prefixes = lte.BASE_PREFIXES * size // lte.BASE_SIZE
    grid = np.zeros((lte.SLOTS, lte.SLOT_SYMBOLS, size), np.complex64)
    while True:
        grid[..., bins] = points.draw((*grid.shape[:2], len(bins)), rng)
        for which, symbol in enumerate(lte.REFERENCE_SYMBOLS):
            carriers = lte.reference_carriers(cell, blocks, 0, which)
            grid[:, symbol, bins[carriers]] = lte.reference_signals(cell, blocks)[:, which]
        secondary, primary = (grid[::10, -2], grid[::10, -1]) if tdd is None else (grid[1::10, -1], grid[2::10, 2])
        secondary[:, np.arange(-36, 37)] = primary[:, np.arange(-36, 37)] = 0
        secondary[:, lte.SYNC_BINS] = lte.secondary_syncs(cell % 3)[cell // 3]
        primary[:, lte.SYNC_BINS] = lte.primary_sync(cell % 3)
        for subframe, kind in zip(
            grid.reshape(10, -1, size), "" if tdd is None else lte.TDD_CONFIGURATIONS[tdd], strict=False
        ):
            subframe[{"D": len(subframe), "S": _SPECIAL_SYMBOLS, "U": 0}[kind] :] = 0
        symbols = [modulate(grid[:, symbol], prefix) for symbol, prefix in enumerate(prefixes)]
        yield np.hstack(symbols).ravel() * np.float32((size / len(bins)) ** 0.5)
