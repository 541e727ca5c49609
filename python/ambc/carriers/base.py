"""What all carriers share: a description, and a front end that turns samples into slots."""

import abc
import math
from collections import Counter
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from ..core.errors import BadInput, within
from ..core.slot import Slots
from ..kernels import kernel
from ..kernels.buffer import SampleBuffer
from ..kernels.lanes import WIDTH, fill, largest, load, maximum, power, total
from ..kernels.maths import norm
from ..kernels.resampling import Resampler

LOWEST_RATE, HIGHEST_RATE = 1e3, 1e9

SHORTEST_CHIP = 4  # OFDM symbols for which an unshifted switch must hold its state

INVERTED = "the spectrum is inverted (I and Q swapped); corrected"


class Carrier(abc.ABC):
    """A kind of OFDM signal."""

    name: ClassVar[str]
    continuous: ClassVar[bool] = False  # if so, the BD is never silent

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
    def _front_end(self, rate: float, antennas: int, prefixes: bool) -> "FrontEnd": ...

    @abc.abstractmethod
    def _transmit(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield whole slots for ever, at unit power."""

    def _sampled_at(self, rate: float) -> "Carrier":
        """Return this carrier, with whatever was left open settled by a stream's rate."""
        return self


def open_front_end(carrier: Carrier, rate: float | None, antennas: int = 1, prefixes: bool = False) -> "FrontEnd":
    """Return a front end for a stream at ``rate`` Hz (None for the carrier's own)."""
    rate = carrier.rate if rate is None else rate
    within("the sample rate", rate, LOWEST_RATE, HIGHEST_RATE)
    within("antennas", antennas, 1, 8, whole=True)
    return carrier._sampled_at(rate)._front_end(rate, antennas, prefixes)


class FrontEnd(abc.ABC):
    """Finds slots in a stream, however it is cut. Positions and offsets come out in the stream's own samples.

    Attributes:
        counts: what was met and not delivered, by kind.
        identity: what the carrier says of itself, such as an LTE cell's number.
        notices: things that the user should be told once.
    """

    def __init__(
        self, carrier: Carrier, rate: float, own_rate: float, antennas: int, margin: int, narrowest: float = 0.84
    ) -> None:
        """
        Args:
            margin: the silence, in samples, that the search needs before and after a stream.
            narrowest: the share of ``own_rate`` that the carrier occupies.
        """
        self.carrier, self.rate, self._step = carrier, rate, rate / own_rate
        if not narrowest <= self._step <= 64:
            raise BadInput(
                f"a rate of {rate:g} Hz cannot carry {carrier.name} at {own_rate:g} Hz: it must be from "
                f"{narrowest * own_rate:g} to {64 * own_rate:g}; check --rate and --bandwidth"
            )
        # A rate typed to a few digits (9.142857M) is the carrier's own, and tracking takes up the rest.
        self._resampler = Resampler(self._step, antennas) if abs(self._step - 1) > 1e-6 else None
        self._step = self._step if self._resampler else 1.0
        self._margin, self._antennas = margin, antennas
        self._buffer = SampleBuffer(antennas, margin)
        self._last = math.inf  # the stream's length on the buffer, once it has ended
        self._levels, self._swing = np.zeros(2), 0.0
        self._origin = 0  # the sample of the stream at which the buffer begins
        self._taken = self.samples = 0
        self.counts: Counter[str] = Counter()
        self.identity: dict[str, int | str] = {}
        self.notices: dict[str, None] = {}

    @abc.abstractmethod
    def _advance(self) -> list[Slots]:
        """Return the slots that the buffer now holds whole."""

    @property
    @abc.abstractmethod
    def _settled(self) -> int:
        """No slot still to come starts before this index."""

    @property
    def settled(self) -> int:
        """No slot still to come starts before this sample of the stream."""
        reached = self._taken if self._last < math.inf else int(self._settled * self._step)
        return self._origin + min(max(reached, 0), self._taken)

    @property
    def is_silent(self) -> bool:
        """Whether the stream is constant, or so faint that it moves only the last bit of an 8-bit radio."""
        return self._swing <= 2.0**-7

    @property
    def broken_samples(self) -> int:
        """NaNs and infinities, which were taken as 0."""
        return int(self._levels[0])

    @property
    def clipped_share(self) -> float:
        """The share of the stream, in runs of 16 samples, that touches its greatest value."""
        return self._levels[1] * WIDTH / max(self.samples * self._antennas, 1)

    def push(self, samples: np.ndarray) -> list[Slots]:
        """Take (n,) or (A, n) samples."""
        samples = np.atleast_2d(samples)
        self.samples += samples.shape[1]
        self._taken += samples.shape[1]
        stretch = np.empty(samples.shape, np.complex64) if self._resampler else self._buffer.extend(samples.shape[1])
        stretch[:] = samples
        for row in stretch:
            _inspect(row, self._levels)
            if self.is_silent and len(row):
                self._swing = max(self._swing, float(np.ptp(row.real)) / 2, float(np.ptp(row.imag)) / 2)
        if self._resampler:
            self._buffer.append(self._resampler.push(stretch))
        return self._in_stream_samples(self._advance())

    def flush(self) -> list[Slots]:
        """End the stream."""
        if self._last < math.inf:
            return []
        if self._resampler:
            self._buffer.append(self._resampler.flush())
        self._last = self._buffer.end
        self._buffer.extend(self._margin)[:] = 0
        return self._in_stream_samples(self._advance())

    def take_over(self, earlier: "FrontEnd", lost: int) -> None:
        """Carry on another's stream after ``lost`` samples. The slots that it had begun are given up."""
        self._origin = earlier._origin + earlier._taken + lost
        self.samples, self._levels, self._swing = earlier.samples, earlier._levels, earlier._swing
        self.counts, self.identity, self.notices = earlier.counts, earlier.identity, earlier.notices

    def _count_damaged(self, broken: np.ndarray, channels: np.ndarray, noise: np.ndarray) -> None:
        """Count the slots that look broken, if they are strong enough to tell."""
        strong = np.mean(np.abs(channels[broken]) ** 2, axis=(1, 2)) > 10 * noise[broken]
        self.counts.update(["damaged"] * np.count_nonzero(strong))

    def _in_stream_samples(self, batches: list[Slots]) -> list[Slots]:
        for slots in batches:
            facts = slots.facts
            if self._resampler:
                for name in ("start", "end"):
                    facts[name] = np.rint(facts[name] * self._step)
                facts["symbol_samples"] *= self._step
                facts["cfo"] /= self._step
                slots.starts[:] *= self._step
            facts["start"] = np.maximum(facts["start"], 0) + self._origin
            facts["end"] += self._origin
            facts["trained_at"] = np.rint(facts["trained_at"] * self._step + self._origin) * (facts["trained_at"] > 0)
            slots.starts[:] += self._origin
        return batches


def chip_samples(front_end: FrontEnd, chip_rate: float | None) -> float:
    """Return a chip's length in a stream's samples. By default it is the shortest that the carrier allows."""
    fastest = front_end.carrier.symbol_rate / SHORTEST_CHIP
    if chip_rate is not None and not fastest / 1000 <= chip_rate <= fastest * 1.001:
        raise BadInput(
            f"the chip rate must be from {fastest / 1000:.6g} to {fastest:.6g} Hz, a quarter of this "
            f"carrier's symbol rate, not {chip_rate:g}"
        )
    return front_end.rate / (chip_rate or fastest)


@kernel
def _inspect(samples: np.ndarray, levels: np.ndarray) -> None:
    """Zero what is not a usable number. Count those samples, and the runs at the peak."""
    whole, peak, touches = len(samples) - len(samples) % WIDTH, np.float32(0), 0
    energy = fill(0.0)
    for n in range(0, whole, WIDTH):
        energy += power(load(samples, n))
    broken = not total(energy) < 1e30
    for n in range(0 if broken else whole, len(samples)):
        if not norm(samples[n]) < 1e24:
            samples[n] = 0
            levels[0] += 1
    for n in range(0, whole, 8 * WIDTH):  # an eighth of the runs is sample enough
        top = largest(maximum(abs(load(samples, n).real), abs(load(samples, n).imag)))
        touches = touches + 1 if top == peak else (0 if top > peak else touches)
        peak = max(peak, top)
    levels[1] += 8 * touches if peak > 0 else 0
