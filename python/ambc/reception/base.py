"""What the receive path of our own format and that of a protocol have in common."""

import abc
import contextlib
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..carriers.intake import Intake
from ..chips.cells import SoftChips
from ..core.slot import Slots
from ..link.reassembler import Packet
from ..protocols.description import Protocol
from ..protocols.frames import Heard
from ..tracking.readout import Readout
from .bit_errors import BitErrors


@dataclass
class Results:
    """What a stretch of samples brought. A reader may give a batch's readout later."""

    readouts: list[Readout] = field(default_factory=list)
    packets: list[Packet] = field(default_factory=list)
    batches: list[Slots] = field(default_factory=list)
    frames: list[Heard] = field(default_factory=list)  # of a protocol, also those that fail their CRC
    chips: list[SoftChips] = field(default_factory=list)  # of a switch, or of those frames


class ReceivePath(abc.ABC):
    """Samples in, results out. ``find`` and ``read`` are the two halves of ``push``, and may run in two threads.

    Attributes:
        seconds: the time spent in each stage.
        bit_errors: counts them, if the BD sends a test sequence.
        protocol: that it reads, if that is not our own format.
        stages: those around its detector of slots, "all" or "none"; None if it has no such detector.
    """

    def __init__(self, intake: Intake, protocol: Protocol | None = None, bit_errors: BitErrors | None = None) -> None:
        self.intake = intake
        self.protocol = protocol
        self.bit_errors = bit_errors
        self.stages: str | None = None
        self.seconds: dict[str, float] = defaultdict(float)

    @abc.abstractmethod
    def read(self, batches: list[Any], settled: int) -> Results:
        """Read what the intake has delivered. Nothing still to come starts before the sample ``settled``."""

    @abc.abstractmethod
    def pause(self) -> Results:
        """The samples have stopped for now: give up what was waiting for more."""

    @property
    def busy_seconds(self) -> float:
        """Of the busier of the two halves."""
        return max(self.seconds["front end"], self._reading_seconds)

    @property
    def _reading_seconds(self) -> float:
        return self.seconds["detector"] + self.seconds["packets"]

    def push(self, samples: np.ndarray) -> Results:
        return self.read(*self.find(samples))

    def skip(self, lost: int, retuned: bool = False) -> Results:
        """Note a break in the stream, across which no slot is read."""
        return self.read(self.intake.skip(lost, retuned), self.intake.settled)

    def flush(self) -> Results:
        """End the stream."""
        return self.read(self.intake.flush(), sys.maxsize)

    def find(self, samples: np.ndarray) -> tuple[list[Any], int]:
        """Return the batches that these samples complete, and the sample before which none is still to come."""
        with self._timing("front end"):
            return self.intake.push(samples), self.intake.settled

    @contextlib.contextmanager
    def _timing(self, stage: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.seconds[stage] += time.perf_counter() - began
