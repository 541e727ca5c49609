"""DVB-T, 2k and 8k."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...core.constellations import Constellation
from ...core.errors import BadInput, one_of
from ..band_search import centred
from ..base import Carrier
from ..front_end import FrontEnd
from ..intake import Stream
from ..options import option
from . import standard
from .frontend import DvbtFrontEnd
from .search import SURVEY_SAMPLES, find_centres, find_symbols
from .transmit import random_frames

_BANDWIDTHS = (8e6, 7e6, 6e6)


@dataclass(frozen=True)
class Dvbt(Carrier):
    """DVB-T. A receiver needs only the bandwidth; the rest describes what a source makes.

    Attributes:
        bandwidth: 8e6, 7e6 or 6e6 Hz. None takes the one whose own rate the stream has, or else 8e6.
        mode: "2k" or "8k".
        guard: "1/4", "1/8", "1/16" or "1/32".
    """

    name = "dvbt"
    continuous = True
    superframe = standard.SUPERFRAME

    bandwidth: float | None = option(None, "hertz", "8M, 7M or 6M", source_only=False)
    mode: str = option("2k", "name", "2k or 8k")
    guard: str = option("1/8", "name", "the guard interval")
    constellation: str = option("16qam", "name", "qpsk, 16qam or 64qam")

    def __post_init__(self) -> None:
        if self.bandwidth not in (None, *_BANDWIDTHS):
            raise BadInput(f"a DVB-T channel is 8M, 7M or 6M wide, not {self.bandwidth!r}")
        one_of("DVB-T mode", self.mode, standard.FFT_SIZES)
        one_of("DVB-T guard interval", self.guard, standard.GUARDS)
        one_of("DVB-T constellation", self.constellation, ("qpsk", "16qam", "64qam"))

    @property
    def rate(self) -> float:
        return (self.bandwidth or _BANDWIDTHS[0]) * standard.RATE_PER_BANDWIDTH

    @property
    def symbol_rate(self) -> float:
        return self.rate * standard.FRAME_SYMBOLS / self.slot_samples

    @property
    def shortest_prefix(self) -> int:
        return standard.FFT_SIZES[self.mode] // standard.GUARDS[self.guard]

    @property
    def slot_samples(self) -> int:
        return standard.FRAME_SYMBOLS * (standard.FFT_SIZES[self.mode] + self.shortest_prefix)

    @property
    def occupied_hz(self) -> float:
        return self.rate * standard.OCCUPIED

    @classmethod
    def guesses(cls, samples: np.ndarray, rate: float) -> Iterator[Carrier]:
        for carrier in map(cls, _BANDWIDTHS):  # a look at the prefixes saves resampling it all
            step = rate / carrier.rate
            excerpt = samples[len(samples) // 2 :][: round(SURVEY_SAMPLES * step) + 256]
            if 0.84 <= step <= 64 and (find_centres(excerpt, step) or find_symbols(centred(excerpt, 0, step)[None], 0)):
                yield carrier

    def sampled_at(self, rate: float) -> "Dvbt":
        fitting = [width for width in _BANDWIDTHS if abs(width * standard.RATE_PER_BANDWIDTH / rate - 1) < 1e-3]
        return replace(self, bandwidth=fitting[0]) if self.bandwidth is None and fitting else self

    def front_end(self, stream: Stream) -> FrontEnd:
        return DvbtFrontEnd(self, stream)

    def transmit(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        return random_frames(standard.FFT_SIZES[self.mode], self.guard, Constellation.named(self.constellation), rng)
