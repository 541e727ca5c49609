"""Anything in the air that a source can make, whether or not we demodulate it."""

import abc
from collections.abc import Iterator
from typing import ClassVar, TypeVar

import numpy as np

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
