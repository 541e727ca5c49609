"""The paper's carrier: data on every subcarrier, of any size."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...core.constellations import Constellation
from ...core.errors import within
from ..base import HIGHEST_RATE, LOWEST_RATE, Carrier, FrontEnd
from .frontend import GenericFrontEnd
from .standard import SlotFormat, slot_format
from .transmit import random_slots


@dataclass(frozen=True)
class Generic(Carrier):
    """OFDM of any size. The defaults are the paper's.

    Attributes:
        fft_size: L.
        prefix: samples of cyclic prefix.
        symbols: M, the data symbols in a slot.
        sample_rate: in Hz. None means 20e6 in a source, and the stream's own in a receiver.
    """

    name = "generic"

    fft_size: int = 32
    prefix: int = 8
    symbols: int = 100
    constellation: str = "qpsk"
    sample_rate: float | None = None

    def __post_init__(self) -> None:
        within("the FFT size", self.fft_size, 8, 32768, whole=True)
        within("the prefix", self.prefix, 1, self.fft_size, whole=True)
        within("the symbols in a slot", self.symbols, 5, min(8192, 2**22 // self.fft_size), whole=True)
        within("the sample rate", self.rate, LOWEST_RATE, HIGHEST_RATE)
        Constellation.named(self.constellation)

    @property
    def rate(self) -> float:
        return 20e6 if self.sample_rate is None else self.sample_rate

    @property
    def symbol_rate(self) -> float:
        return self.rate / (self.fft_size + self.prefix)

    @property
    def shortest_prefix(self) -> int:
        return self.prefix

    @property
    def slot_samples(self) -> int:
        return self._format.samples

    @property
    def slot_symbols(self) -> int:
        return self.symbols

    @property
    def _format(self) -> SlotFormat:
        return slot_format(self.fft_size, self.prefix, self.symbols)

    def _sampled_at(self, rate: float) -> Carrier:
        return replace(self, sample_rate=self.sample_rate or rate)

    def _front_end(self, rate: float, antennas: int, prefixes: bool) -> FrontEnd:
        return GenericFrontEnd(
            self, self._format, Constellation.named(self.constellation).bits, rate, antennas, prefixes
        )

    def _transmit(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        return random_slots(self._format, Constellation.named(self.constellation), rng)
