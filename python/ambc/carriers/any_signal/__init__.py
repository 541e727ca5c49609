"""Any signal at all. Nothing of it is demodulated, so it carries only a shifted switch."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...core.errors import one_of, within
from ..base import HIGHEST_RATE, LOWEST_RATE, Signal
from ..options import option
from .transmit import PIECE, SIGNALS


@dataclass(frozen=True)
class AnySignal(Signal):
    """Whatever is in the air.

    Attributes:
        signal: what a source makes: "fm" (a stereo station beside a weaker one), "tv" (the edge of an
            8 MHz channel), "dab" or "tone". A receiver ignores it.
        sample_rate: in Hz. None means 2.4e6 in a source, and the stream's own in a receiver.
    """

    name = "any"
    continuous = True
    has_usual_rate = False

    signal: str = option("fm", "name", ", ".join(SIGNALS))
    sample_rate: float | None = None

    def __post_init__(self) -> None:
        one_of("signal", self.signal, SIGNALS)
        within("the sample rate", self.rate, LOWEST_RATE, HIGHEST_RATE)

    @property
    def rate(self) -> float:
        return 2.4e6 if self.sample_rate is None else self.sample_rate

    @property
    def slot_samples(self) -> int:
        return PIECE

    def sampled_at(self, rate: float) -> "AnySignal":
        return replace(self, sample_rate=rate)

    def transmit(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        return SIGNALS[self.signal](self.rate, rng)
