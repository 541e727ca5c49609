"""Any signal at all. Nothing of it is demodulated, so it carries only a shifted switch."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ...core.errors import one_of, within
from ..base import HIGHEST_RATE, LOWEST_RATE, Carrier, option
from ..front_end import FrontEnd, Stream
from .frontend import SpectraFrontEnd
from .transmit import PIECE, SIGNALS


@dataclass(frozen=True)
class AnySignal(Carrier):
    """Whatever is in the air.

    Attributes:
        signal: what a source makes: "fm" (a stereo station beside a weaker one), "tv" (the edge of an
            8 MHz channel), "dab" or "tone". A receiver ignores it.
        sample_rate: in Hz. None means 2.4e6 in a source, and the stream's own in a receiver.
    """

    name = "any"
    continuous = True
    _has_slots = False
    _variants: ClassVar = {signal: {"signal": signal} for signal in SIGNALS}

    signal: str = option("fm", "name", ", ".join(SIGNALS))
    sample_rate: float | None = None

    def __post_init__(self) -> None:
        one_of("signal", self.signal, SIGNALS)
        within("the sample rate", self.rate, LOWEST_RATE, HIGHEST_RATE)

    @property
    def rate(self) -> float:
        return 2.4e6 if self.sample_rate is None else self.sample_rate

    @property
    def symbol_rate(self) -> float:
        return self.rate / PIECE

    @property
    def shortest_prefix(self) -> int:
        return PIECE

    @property
    def slot_samples(self) -> int:
        return PIECE

    @classmethod
    def _from_options(cls, given: dict[str, Any], rate: float | None) -> Carrier:
        return cls(**given, sample_rate=rate)

    @classmethod
    def _has_usual_rate(cls, given: dict[str, Any]) -> bool:
        return False

    @classmethod
    def _from_sweep(cls, settings: dict[str, Any]) -> Carrier:
        return cls(settings.get("signal", cls.signal))

    def _sampled_at(self, rate: float) -> Carrier:
        return replace(self, sample_rate=rate)

    def _front_end(self, stream: Stream) -> FrontEnd:
        return SpectraFrontEnd(self, stream)

    def _transmit(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        return SIGNALS[self.signal](self.rate, rng)
