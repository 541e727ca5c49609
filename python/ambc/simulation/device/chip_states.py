"""The states of a BD that runs on its own clock, and knows nothing of the carrier."""

import abc
import math
from collections import deque
from collections.abc import Iterable, Sequence

import numpy as np

from ...core.errors import within
from ...link.fm0 import line_code
from ...link.sender import QUEUE_LIMIT, Sender
from ...protocols.description import MOST_CLOCK_PPM, Protocol
from ...protocols.framing import Framing
from ...protocols.line_codes import chips_of
from ...protocols.rates import MOST_SWITCH_PPM, SwitchRates
from .filters import Filter, Sent, Tell

# A real switch's two loads are neither equally lossy nor exactly opposite. Unit mean power.
STATES = np.array([1, 0.8 * np.exp(2.8j)]) / np.sqrt(0.82)

# For each shift, the reflection in a pause, in a chip of +1 and in a chip of -1.
_KEYINGS = {"ook": [(0, 1, 0)], "psk": [(0, 1, -1)], "fsk": [(0, 0, 1), (0, 1, 0)]}
_PAUSE_BITS = 64  # before each frame
_FOUND_CHIP_RATE = 160e3  # where the protocol leaves the rate open


class FrameSender:
    """A BD's queue of a protocol's payloads, as ``Sender`` is of our packets. ``period_s`` spaces the frames out."""

    def __init__(self, protocol: Protocol, forever: bool = False, period_s: float = 0.0) -> None:
        self.protocol = protocol.variants()[0]
        self._framing = Framing(self.protocol.frame) if self.protocol.frame else None
        self._forever = forever
        self._period_s = period_s
        self._queue: deque[np.ndarray] = deque()
        self._is_going_out = False  # of the first in the queue

    def send(self, data: bytes) -> None:
        if len(bits := np.unpackbits(np.frombuffer(data, np.uint8))):
            self.queue(self._framing.payloads_for(bits) if self._framing else [bits])

    def queue(self, payloads: Iterable[np.ndarray]) -> None:
        """Add the bits of some frames. They replace any that are going out over and over."""
        if self._forever and self._is_going_out:
            self._queue.clear()
            self.rewind()
        within("the frames that wait", len(self._queue), 0, QUEUE_LIMIT)
        self._queue.extend(payloads)

    def rewind(self) -> None:
        self._is_going_out = False

    @property
    def supply(self) -> int:
        return len(self._queue)

    def take_payload(self) -> np.ndarray | None:
        if self._is_going_out and self._forever:
            self._queue.rotate(-1)
        elif self._is_going_out:
            self._queue.popleft()
        self._is_going_out = bool(self._queue)
        return self._queue[0] if self._queue else None

    def chip_samples(self, rate: float, clock_ppm: float) -> float:
        return rate / (self.protocol.chip_rate or min(_FOUND_CHIP_RATE, rate / 8)) / (1 + 1e-6 * clock_ppm)

    def chips_for(self, payload: np.ndarray, rate: float) -> np.ndarray:
        """Return a pause, as zeros, and then a frame's chips."""
        chips = chips_of(self.protocol, self._framing.encode(payload) if self._framing else payload)
        to_the_period = round(self._period_s * rate / self.chip_samples(rate, 0)) - len(chips)
        return np.pad(chips, (max(_PAUSE_BITS * self.protocol.chips_in_a_bit, to_the_period), 0))

    def lap_samples(self, rate: float, clock_ppm: float) -> float:
        """Return the samples in which each waiting frame is sent once."""
        return sum(len(self.chips_for(each, rate)) for each in self._queue) * self.chip_samples(rate, clock_ppm)


class ChipStates(abc.ABC):
    """Holds each chip, +1, -1 or 0 for a pause, for ``chip`` samples.

    Args:
        shifts: in cycles a sample. The reflection is a sum of parts, one on each.
        levels: of each part, as in ``_KEYINGS``.
    """

    is_one_sideband = False

    def __init__(
        self, chip: float, shifts: Sequence[float], levels: Sequence[Sequence[complex]], tell: Tell | None
    ) -> None:
        self.shifts = shifts
        self._chip = chip
        self._levels = np.array(levels, np.complex64)
        self._tell = tell
        self._chips = np.zeros(0, np.int8)  # from chip ``_first`` on
        self._first = 0

    @abc.abstractmethod
    def _draw(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the next bits and their chips: over ``count`` chips, or a frame's worth."""

    def key(self, source: Filter, first: int, last: int, _: object) -> list[np.ndarray]:
        """Return each part of the reflection from ``first`` to ``last``, before its shift."""
        taps = source.taps_at(first)
        needed = int(last / self._chip) + 1
        while (drawn := self._first + len(self._chips)) <= needed:
            bits, chips = self._draw(needed - drawn)
            self._chips = np.append(self._chips, chips.astype(np.int8))
            if self._tell and len(bits):
                end = drawn + len(chips)
                start = end - np.count_nonzero(chips)
                self._tell(Sent(math.ceil(start * self._chip), bits, taps, math.ceil(end * self._chip)))
        due = self._chips[: needed + 1 - self._first]
        edges = np.clip(np.ceil((self._first + np.arange(len(due) + 1)) * self._chip), first, last)
        states = self._levels[:, due].repeat(np.diff(edges).astype(np.int64), axis=1)
        spent = max(needed - 2 - self._first, 0)
        self._chips = self._chips[spent:]
        self._first += spent
        if not self.is_one_sideband:  # which is a tone of its own, with no carrier beside it
            source.apply(taps, first, filtered := np.zeros(last - first, np.complex64))
            states *= filtered
        return list(states)


class SwitchStates(ChipStates):
    """Our own switch, which sends FM0. What its two states have in common is not shifted."""

    def __init__(self, sender: Sender, rates: SwitchRates, clock_ppm: float, tell: Tell | None) -> None:
        within("the switch's clock error in ppm", clock_ppm, -MOST_SWITCH_PPM, MOST_SWITCH_PPM)
        clock = 1 + clock_ppm * 1e-6
        common = STATES.mean()
        if rates.shift:
            levels = [(0, common, common), (0, *(STATES - common))]
            super().__init__(rates.chip / clock, (0.0, rates.shift * clock), levels, tell)
        else:
            super().__init__(rates.chip / clock, (0.0,), [(0, *STATES)], tell)
        self._sender = sender
        self._chips = np.ones(1, np.int8)  # from which the first bit changes

    def _draw(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        bits = self._sender.take(count // 2 + 1)
        return bits, np.where(line_code(bits, int(self._chips[-1] < 0)), -1, 1)


class FrameStates(ChipStates):
    """A protocol's frames. On-off keying reflects all or nothing, and the others flip a sign."""

    def __init__(self, sender: FrameSender, rate: float, clock_ppm: float, tell: Tell | None) -> None:
        within("the BD's clock error in ppm", clock_ppm, -MOST_CLOCK_PPM, MOST_CLOCK_PPM)
        heard = sender.protocol.as_heard_at(rate)
        # The error of a shift is that of the BD's clock, even where the recording begins far from the carrier.
        shifts = np.add(heard.shift_hz, 1e-6 * clock_ppm * np.array(sender.protocol.shift_hz)) / rate
        super().__init__(sender.chip_samples(rate, clock_ppm), shifts.tolist(), _KEYINGS[heard.keying], tell)
        self.is_one_sideband = heard.carrier == "sideband"
        self._sender = sender
        self._rate = rate

    def _draw(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        if (payload := self._sender.take_payload()) is None:
            return np.zeros(0), np.zeros(count + 1)
        return payload, self._sender.chips_for(payload, self._rate)
