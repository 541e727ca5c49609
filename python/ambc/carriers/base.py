"""What a carrier declares of itself. The commands, sweeps, benchmarks, blocks and tests learn all from here."""

import abc
import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from .front_end import FrontEnd, Stream

LOWEST_RATE, HIGHEST_RATE = 1e3, 1e9


class Option(NamedTuple):
    """A carrier's field as an option of the commands."""

    kind: str  # how it is typed: "hertz", "count" (from 1), "whole" (from 0), "name" or "flag"
    help: str
    source_only: bool  # a receiver finds it from the signal


def option(default: Any, kind: str, help: str, source_only: bool = True) -> Any:
    """Declare a field of a carrier that users can set."""
    return dataclasses.field(default=default, metadata={"option": Option(kind, help, source_only)})


class Carrier(abc.ABC):
    """A kind of signal in the air. Each is a frozen dataclass whose fields are its options."""

    name: ClassVar[str]
    continuous: ClassVar[bool] = False  # if so, the BD is never silent

    # Whether a receiver finds slots in it. If not, it carries only a shifted switch.
    _has_slots: ClassVar[bool] = True
    # Further names by which a sweep knows it, with their settings.
    _variants: ClassVar[dict[str, dict[str, Any]]] = {}
    # What `ambc bench` times, by label, with the settings.
    _benchmarks: ClassVar[dict[str, dict[str, Any]]] = {}
    # The settings that make it quickest to transmit and receive, for the warm-up and the tests.
    _smallest: ClassVar[dict[str, Any]] = {}
    # Slots after which its signalling repeats.
    _superframe: ClassVar[int] = 1
    # Seconds of signal in which an inspection looks for it.
    _search_s: ClassVar[float] = 0.12

    @property
    @abc.abstractmethod
    def rate(self) -> float:
        """The sample rate, in Hz, at which the carrier is made."""

    @property
    @abc.abstractmethod
    def symbol_rate(self) -> float:
        """BD symbols a second, within a slot."""

    @property
    @abc.abstractmethod
    def shortest_prefix(self) -> int:
        """In samples at ``rate``."""

    @property
    @abc.abstractmethod
    def slot_samples(self) -> int:
        """From one transmitted slot to the next, at ``rate``."""

    @property
    def slot_symbols(self) -> int:
        """BD symbols in a transmitted slot."""
        return round(self.slot_samples * self.symbol_rate / self.rate)

    @abc.abstractmethod
    def _front_end(self, stream: "Stream") -> "FrontEnd":
        """Return what turns a stream of this carrier into slots."""

    @abc.abstractmethod
    def _transmit(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield whole slots for ever, at unit power."""

    @property
    def _vector_length(self) -> int:
        """The length of the vectors in which a flowgraph carries its symbols, unless the user chooses another."""
        return 64

    @property
    def _point_bits(self) -> int:
        """Bits in a point of its data's constellation, or the most that it may have."""
        return 6

    @property
    def _occupied_hz(self) -> float:
        """The width of its spectrum."""
        return self.rate

    def _sampled_at(self, rate: float) -> "Carrier":
        """Return this carrier, with whatever was left open settled by a stream's rate."""
        return self

    @classmethod
    def _options(cls) -> dict[str, Option]:
        """Return the options, by name."""
        fields = dataclasses.fields(cls)  # type: ignore[arg-type]
        return {each.name: each.metadata["option"] for each in fields if "option" in each.metadata}

    @classmethod
    def _from_options(cls, given: dict[str, Any], rate: float | None) -> "Carrier":
        """Return the carrier that a command's options describe. ``rate`` is the stream's, if it was given."""
        return cls(**given)

    @classmethod
    def _has_usual_rate(cls, given: dict[str, Any]) -> bool:
        """Say whether, with these options, a recording that states no rate can be taken to have the carrier's own."""
        return True

    @classmethod
    def _guesses(cls, samples: np.ndarray, rate: float) -> Iterator["Carrier"]:
        """Yield the settings that an inspection should try on some samples, the likeliest first."""
        if cls._has_slots:
            yield cls()

    def _as_options(self, rate: float) -> dict[str, Any]:
        """Return the options that a receiver at this rate needs, to read this carrier."""
        usual = self._from_options({}, rate)._sampled_at(rate)
        names = [name for name, option in self._options().items() if not option.source_only and hasattr(self, name)]
        return {name: getattr(self, name) for name in names if getattr(self, name) != getattr(usual, name)}

    @classmethod
    def _from_sweep(cls, settings: dict[str, Any]) -> "Carrier":
        """Return the carrier for a sweep's ``constellation``, and any of its own options that the sweep sets."""
        return cls(**settings)


def make_slots(carrier: Carrier, slots: int, seed: int) -> Iterator[np.ndarray]:
    """Yield the samples of so many slots, piece by piece; 0 slots never end."""
    left = slots * carrier.slot_samples or 2**62
    for piece in carrier._transmit(np.random.default_rng(seed)):
        yield piece[:left]
        if (left := left - len(piece)) <= 0:
            return


def carrier_samples(carrier: Carrier, slots: int, seed: int) -> np.ndarray:
    """Return the samples of so many slots."""
    return np.concatenate(list(make_slots(carrier, slots, seed)))
