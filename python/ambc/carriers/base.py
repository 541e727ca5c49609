"""What a carrier declares of itself. The commands, sweeps, blocks and tests learn all from here."""

import abc
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from .signal import HIGHEST_RATE, LOWEST_RATE, Signal

if TYPE_CHECKING:  # they load the kernels
    from .front_end import FrontEnd
    from .intake import Stream

__all__ = ["HIGHEST_RATE", "LOWEST_RATE", "Carrier", "Signal", "carrier_samples", "make_slots"]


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
