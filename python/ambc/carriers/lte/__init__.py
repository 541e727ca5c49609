"""The LTE downlink: FDD or TDD, with the normal prefix."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...core.constellations import Constellation
from ...core.errors import BadInput, within
from ..base import Carrier
from ..front_end import FrontEnd
from ..intake import Stream
from ..options import option
from . import standard as lte
from .frontend import LteFrontEnd
from .transmit import random_frames


@dataclass(frozen=True)
class Lte(Carrier):
    """LTE. A receiver finds everything from the signal; these describe what a source makes.

    Attributes:
        bandwidth: 1.4e6, 3e6, 5e6, 10e6, 15e6 or 20e6 Hz.
        cell: the physical cell's number, from 0 to 503.
        tdd: from 0 to 6 makes a TDD cell, with that uplink-downlink configuration.
    """

    name = "lte"
    continuous = True
    has_usual_rate = False

    bandwidth: float = option(5e6, "hertz", "1.4M to 20M", source_only=False)
    cell: int = option(1, "whole", "the cell's number")
    constellation: str = option("16qam", "name", "bpsk, qpsk, 16qam or 64qam")
    tdd: int | None = option(None, "whole", "make a TDD cell, of uplink-downlink configuration 0 to 6")

    def __post_init__(self) -> None:
        if self.bandwidth not in lte.BANDWIDTHS:
            raise BadInput(f"an LTE channel is 1.4M, 3M, 5M, 10M, 15M or 20M wide, not {self.bandwidth!r}")
        within("the cell number", self.cell, 0, 503, whole=True)
        Constellation.named(self.constellation)
        if self.tdd is not None:
            within("the TDD configuration", self.tdd, 0, len(lte.TDD_CONFIGURATIONS) - 1, whole=True)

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

    @property
    def occupied_hz(self) -> float:
        return 12 * lte.BANDWIDTHS[self.bandwidth][0] * lte.SPACING_HZ

    def sampled_at(self, rate: float) -> "Lte":
        """Take the widest channel that the rate holds, if it cannot hold this one."""
        fitting = [width for width, (_, size) in lte.BANDWIDTHS.items() if size * lte.SPACING_HZ <= rate]
        return self if self.rate <= rate or not fitting else replace(self, bandwidth=fitting[-1])

    def front_end(self, stream: Stream) -> FrontEnd:
        return LteFrontEnd(self, stream)

    def transmit(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        return random_frames(self.bandwidth, self.cell, Constellation.named(self.constellation), self.tdd, rng)
