"""Where samples enter a receiver. A ``Tuner`` makes slots of them; a ``Feed`` demodulates nothing."""

import abc
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core.errors import within
from ..core.optional import OptionalWork
from ..kernels.buffer import SampleBuffer
from ..kernels.mixing import Mixer
from ..kernels.unpacking import copy_unbroken
from .levels import LevelMeter
from .signal import HIGHEST_RATE, LOWEST_RATE, Signal


@dataclass
class Stream:
    """A stream of samples, and what has been learnt of it. It outlasts the front ends that read it.

    Attributes:
        prefixes: whether slots are to carry what the cyclic-prefix detector needs.
        counts: what was met and not delivered, by kind.
        identity: what the carrier says of itself, such as an LTE cell's number.
        notices: things that the user should be told once.
        undistorting: the front end's one piece of optional work.
        preambles: whether a frame that cannot be read is to give a slot of its opening symbols, as a switch can use.
    """

    rate: float
    antennas: int = 1
    prefixes: bool = False
    counts: Counter[str] = field(default_factory=Counter)
    identity: dict[str, int | str] = field(default_factory=dict)
    notices: dict[str, None] = field(default_factory=dict)
    undistorting: OptionalWork = field(default_factory=lambda: OptionalWork("the cancelling of distortion"))
    preambles: bool = False

    @property
    def skipped(self) -> dict[str, int]:
        """The counts as plain numbers, which JSON takes."""
        return {kind: int(count) for kind, count in self.counts.copy().items()}


class Intake(abc.ABC):
    """Takes a stream however it is cut, and delivers batches of something that a reader takes.

    Args:
        rate: the stream's, in Hz; None for the carrier's own.
        offset_hz: the carrier's centre above the stream's.
        full_scale: the greatest I or Q that the stream can hold, if that is known.

    Attributes:
        samples: on each antenna so far, without those that were lost.
    """

    def __init__(
        self,
        carrier: Signal,
        rate: float | None = None,
        antennas: int = 1,
        *,
        offset_hz: float | None = None,
        full_scale: float | None = None,
    ) -> None:
        self.rate = carrier.rate if rate is None else rate
        within("the sample rate", self.rate, LOWEST_RATE, HIGHEST_RATE)
        within("antennas", antennas, 1, 8, whole=True)
        if offset_hz is not None:
            within("the carrier's offset in Hz (--offset)", offset_hz, -self.rate / 2, self.rate / 2)
        self.carrier = carrier.sampled_at(self.rate)
        self.stream = Stream(self.rate, int(antennas))
        self.meter = LevelMeter(full_scale)
        self.offset_hz = float(offset_hz or 0)
        self.samples = 0

    @property
    @abc.abstractmethod
    def settled(self) -> int:
        """Nothing still to come starts before this sample of the stream."""

    @abc.abstractmethod
    def push(self, samples: np.ndarray) -> list[Any]:
        """Take (n,) or (A, n) samples."""

    @abc.abstractmethod
    def skip(self, lost: int, retuned: bool = False) -> list[Any]:
        """Note a break in the stream. Return what came before it."""

    @abc.abstractmethod
    def flush(self) -> list[Any]:
        """End the stream."""


class Feed(Intake):
    """The path of a signal that is not demodulated. It only centres the samples, and keeps them in a buffer."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._start_at(0)

    @abc.abstractmethod
    def _advance(self, has_ended: bool) -> list[Any]:
        """Make what ``_buffer`` now allows, and move ``_next`` on to the first sample that is still needed."""

    @property
    def settled(self) -> int:
        return self._next

    def push(self, samples: np.ndarray) -> list[Any]:
        samples = np.atleast_2d(samples)
        self.samples += samples.shape[1]
        self._buffer.release(self._next)
        take_in(samples, self._buffer, self.meter, self._mixer)
        return self._advance(has_ended=False)

    def skip(self, lost: int, retuned: bool = False) -> list[Any]:
        batches = self.flush()
        self._start_at(self._buffer.end + lost)
        return batches

    def flush(self) -> list[Any]:
        batches = self._advance(has_ended=True)
        self._next = self._buffer.end
        return batches

    def _start_at(self, sample: int) -> None:
        self._buffer = SampleBuffer(self.stream.antennas, first=sample)
        self._next = sample
        self._mixer = Mixer(-self.offset_hz / self.rate, self.stream.antennas) if self.offset_hz else None


def take_in(samples: np.ndarray, buffer: SampleBuffer, meter: LevelMeter | None, mixer: Mixer | None) -> None:
    """Add (A, n) samples to a buffer, with 0 for what is no number. Show them to a meter, and then centre them."""
    stretch = buffer.extend(samples.shape[1])
    broken = sum(map(copy_unbroken, samples, stretch))
    if meter:
        meter.add(stretch, broken)
    if mixer:
        mixer.shift(stretch)
