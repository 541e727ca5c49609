"""The life of a receiver on a carrier that never stops: search, lock, follow, and search again."""

import abc
import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from ..core.slot import SLOT_FACTS, Slots
from .base import Carrier
from .front_end import INVERTED, FrontEnd
from .intake import Stream
from .ofdm import TUNING
from .tracking import smooth_phase

_JUMP = 12  # samples by which a frame can be off its place only if some were lost


@dataclass
class Lock:
    """Where the next frame is, and how the radio is off."""

    start: float  # by the first path
    samples: int  # in a frame, by the transmitter's clock
    cfo: float  # cycles a sample, as the stream has it
    inverted: bool
    clock: float = 0.0  # the stream's samples for each of the transmitter's, less 1

    @property
    def end(self) -> float:
        return self.start + self.samples * (1 + self.clock)

    def tuning(self, anchor: int, dc: np.ndarray) -> np.ndarray:
        tuning = np.zeros(1, TUNING)
        tuning["anchor"] = anchor
        tuning["cfo"] = self.cfo
        tuning["inverted"] = self.inverted
        tuning["dc"][0, : len(dc)] = dc
        return tuning

    def steady(self, phase: np.ndarray, decay: float, stride: int) -> float:
        """Smooth a frame's phases in place and take their trend into the offset. Return that trend."""
        slope = smooth_phase(phase, decay, np.empty((2, len(phase))))
        self.cfo += slope / (2 * math.pi * stride) * (-1 if self.inverted else 1)
        return slope

    def facts(self, rows: int, noise: float, point_bits: int) -> np.ndarray:
        """Describe the frame. Its channel comes from its own symbols, so it counts as only one more."""
        facts = np.zeros(1, SLOT_FACTS)
        facts["start"] = round(self.start)
        facts["end"] = round(self.end)
        facts["symbol_samples"] = (self.end - self.start) / rows
        facts["point_bits"] = point_bits
        facts["cfo"] = -self.cfo if self.inverted else self.cfo
        facts["noise_power"] = noise
        facts["channel_error"] = noise
        return facts

    def row_starts(self, rows: int) -> np.ndarray:
        return self.start + np.arange(rows) * ((self.end - self.start) / rows)


L = TypeVar("L", bound=Lock)


class ContinuousFrontEnd(FrontEnd, Generic[L]):
    """Written as one coroutine, which yields None whenever it must wait for samples."""

    def __init__(
        self, carrier: Carrier, stream: Stream, own_rate: float, margin: int, pause: int, narrowest: float = 0.84
    ) -> None:
        """``pause`` is the samples to pass over after a search that found nothing."""
        super().__init__(carrier, stream, own_rate, margin, narrowest)
        self._pause = pause
        self._needed = 0
        self._life = self._live()

    @abc.abstractmethod
    def _acquire(self, at: int) -> Generator[None, None, L | None]:
        """Lock onto the first frame from about ``at`` on."""

    @abc.abstractmethod
    def _read(self, lock: L) -> Slots | None:
        """Read the frame and correct the lock by it. Return None if it is not there."""

    @property
    def _settled(self) -> int:
        return self._needed - self._margin

    def _advance(self) -> list[Slots]:
        batches = list(iter(lambda: next(self._life, None), None))
        self._buffer.release(self._settled - self._margin)
        return batches

    def _wait(self, end: int) -> Generator[None, None, int]:
        """Wait for the samples before ``end``. Return it, or the stream's end if that comes sooner."""
        while self._buffer.end < end + self._margin and self._last == math.inf:
            yield None
        return int(min(end, self._last))

    def _live(self) -> Iterator[Slots | None]:
        while self._needed < self._last:
            lock = yield from self._acquire(self._needed)
            if lock is None:
                self._needed += self._pause
                continue
            followed = False
            while (yield from self._wait(math.ceil(lock.end))) > lock.end - self._margin / 8:
                began = lock.start
                if (slots := self._read(lock)) is None:
                    # Lost samples make the next frame early, so after a good one look back a little.
                    self.stream.counts["damaged" if followed else "unreadable"] += 1
                    self._needed = max(self._needed, int(began + (-0.5 if followed else 0.5) * lock.samples))
                    break
                if followed and abs(lock.start - began) > _JUMP:
                    self.stream.counts["damaged"] += 1
                if lock.inverted:
                    self.stream.notices[INVERTED] = None
                followed = True
                self._needed = int(lock.end - lock.samples / 2)
                lock.start = lock.end
                yield slots
            else:
                return
