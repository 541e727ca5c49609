"""What a carrier declares of itself. The commands, sweeps, blocks and tests learn all from here."""

import abc
from collections.abc import Iterator
from typing import TYPE_CHECKING, ClassVar, TypeVar

import numpy as np

if TYPE_CHECKING:
    from .front_end import FrontEnd
    from .intake import Stream

LOWEST_RATE = 1e3
HIGHEST_RATE = 1e9
_Self = TypeVar("_Self", bound="Signal")


class Signal(abc.ABC):
    """Something in the air that a source can make. Each is a frozen dataclass; options.py makes flags of its fields.

    Attributes:
        continuous: whether it never stops. If so, a BD is never silent either.
        has_usual_rate: whether a recording that states no rate can be taken to have ``rate``.
        superframe: slots after which its signalling repeats.
    """

    name: ClassVar[str]
    continuous: ClassVar[bool] = False
    has_usual_rate: ClassVar[bool] = True
    superframe: ClassVar[int] = 1

    @property
    @abc.abstractmethod
    def rate(self) -> float:
        """The sample rate, in Hz, at which it is made."""

    @property
    @abc.abstractmethod
    def slot_samples(self) -> int:
        """From one transmitted slot to the next, at ``rate``. Sources count their output in these."""

    @abc.abstractmethod
    def transmit(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield whole slots for ever, at unit power."""

    @property
    def occupied_hz(self) -> float:
        """The width of its spectrum."""
        return self.rate

    def sampled_at(self: _Self, rate: float) -> _Self:
        """Return this signal, with whatever was left open settled by a stream's rate."""
        return self


class Carrier(Signal):
    """An OFDM signal in which a receiver finds slots."""

    @property
    @abc.abstractmethod
    def symbol_rate(self) -> float:
        """BD symbols a second, within a slot."""

    @property
    @abc.abstractmethod
    def shortest_prefix(self) -> int:
        """In samples at ``rate``."""

    @abc.abstractmethod
    def front_end(self, stream: "Stream") -> "FrontEnd":
        """Return what turns a stream of this carrier into slots."""

    @property
    def slot_symbols(self) -> int:
        """BD symbols in a transmitted slot."""
        return round(self.slot_samples * self.symbol_rate / self.rate)

    @classmethod
    def guesses(cls, samples: np.ndarray, rate: float) -> Iterator["Carrier"]:
        """Yield the settings that an inspection should try on some samples, the likeliest first."""
        yield cls()


def make_slots(signal: Signal, slots: int, seed: int) -> Iterator[np.ndarray]:
    """Yield the samples of so many slots, piece by piece; 0 slots never end."""
    left = slots * signal.slot_samples or 2**62
    for piece in signal.transmit(np.random.default_rng(seed)):
        yield np.asarray(piece[:left], np.complex64)
        left -= len(piece)
        if left <= 0:
            return


def carrier_samples(signal: Signal, slots: int, seed: int) -> np.ndarray:
    """Return the samples of so many slots."""
    return np.concatenate(list(make_slots(signal, slots, seed)))
