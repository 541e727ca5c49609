"""The LTE downlink: FDD with the normal prefix."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...core.constellations import Constellation
from ...core.errors import BadInput, within
from ..base import Carrier, FrontEnd
from ..ofdm import modulate
from . import standard as lte
from .frontend import LteFrontEnd


@dataclass(frozen=True)
class Lte(Carrier):
    """LTE. A receiver finds everything from the signal; these describe what a source makes.

    Attributes:
        bandwidth: 1.4e6, 3e6, 5e6, 10e6, 15e6 or 20e6 Hz.
        cell: the physical cell's number, from 0 to 503.
    """

    name = "lte"
    continuous = True

    bandwidth: float = 5e6
    cell: int = 1
    constellation: str = "16qam"

    def __post_init__(self) -> None:
        if self.bandwidth not in lte.BANDWIDTHS:
            raise BadInput(f"an LTE channel is 1.4M, 3M, 5M, 10M, 15M or 20M wide, not {self.bandwidth!r}")
        within("the cell number", self.cell, 0, 503, whole=True)
        Constellation.named(self.constellation)

    @property
    def rate(self) -> float:
        return lte.BANDWIDTHS[self.bandwidth][1] * lte.SPACING_HZ

    @property
    def symbol_rate(self) -> float:
        return lte.BASE_RATE / lte.BASE_SLOT

    @property
    def shortest_prefix(self) -> int:
        return round(lte.BASE_PREFIXES.min() * self.rate / lte.BASE_RATE)

    @property
    def slot_samples(self) -> int:
        return round(lte.SLOTS * self.rate / self.symbol_rate)

    def _sampled_at(self, rate: float) -> Carrier:
        """Take the widest channel that the rate holds, if it cannot hold this one."""
        fitting = [width for width, (_, size) in lte.BANDWIDTHS.items() if size * lte.SPACING_HZ <= rate]
        return self if self.rate <= rate or not fitting else Lte(fitting[-1], self.cell, self.constellation)

    def _front_end(self, rate: float, antennas: int, prefixes: bool) -> FrontEnd:
        return LteFrontEnd(self, rate, antennas)

    def _transmit(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """The synchronisation and reference signals of one port, and random data everywhere else."""
        (blocks, size), points = lte.BANDWIDTHS[self.bandwidth], Constellation.named(self.constellation)
        bins, prefixes = (lte.bins_of(np.arange(12 * blocks), blocks), lte.BASE_PREFIXES * size // lte.BASE_SIZE)
        grid = np.zeros((lte.SLOTS, lte.SLOT_SYMBOLS, size), np.complex64)
        while True:
            grid[..., bins] = points.draw((*grid.shape[:2], len(bins)), rng)
            for which, symbol in enumerate(lte.REFERENCE_SYMBOLS):
                carriers = lte.reference_carriers(self.cell, blocks, 0, which)
                grid[:, symbol, bins[carriers]] = lte.reference_signals(self.cell, blocks)[:, which]
            grid[::10, -2:, np.arange(-36, 37)] = 0
            grid[::10, -2, lte.SYNC_BINS] = lte.secondary_syncs(self.cell % 3)[self.cell // 3]
            grid[::10, -1, lte.SYNC_BINS] = lte.primary_sync(self.cell % 3)
            symbols = [modulate(grid[:, symbol], prefix) for symbol, prefix in enumerate(prefixes)]
            yield np.hstack(symbols).ravel() * np.float32((size / len(bins)) ** 0.5)
