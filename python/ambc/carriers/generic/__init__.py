"""The paper's carrier: data on every subcarrier, of any size."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...core.constellations import Constellation
from ...core.errors import BadInput, within
from ..base import HIGHEST_RATE, LOWEST_RATE, Carrier
from ..front_end import FrontEnd
from ..intake import Stream
from ..options import option
from .frontend import GenericFrontEnd
from .guessing import guess_sizes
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

    fft_size: int = option(32, "count", "subcarriers, L", source_only=False)
    prefix: int = option(8, "whole", "samples of cyclic prefix", source_only=False)
    symbols: int = option(100, "count", "symbols in a slot, M", source_only=False)
    constellation: str = option("qpsk", "name", "bpsk, qpsk, 16qam or 64qam", source_only=False)
    sample_rate: float | None = option(
        None, "hertz", "its own rate, if not --rate", source_only=False, flag="bandwidth"
    )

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

    @classmethod
    def guesses(cls, samples: np.ndarray, rate: float) -> Iterator[Carrier]:
        if sizes := guess_sizes(samples[: 1 << 21]):
            with contextlib.suppress(BadInput):
                yield cls(*sizes)
        yield from (cls(sample_rate=own) for own in dict.fromkeys((rate, rate / 2, cls().rate)) if own >= LOWEST_RATE)

    def sampled_at(self, rate: float) -> "Generic":
        return replace(self, sample_rate=self.sample_rate or rate)

    def front_end(self, stream: Stream) -> FrontEnd:
        return GenericFrontEnd(self, self._format, Constellation.named(self.constellation).bits, stream)

    def transmit(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        return random_slots(self._format, Constellation.named(self.constellation), rng)
