"""A BD's queue of messages, drawn off bit by bit."""

import math
from collections import deque

import numpy as np

from ..core.errors import BadInput, within
from . import air
from .prbs import sequence

QUEUE_LIMIT = 4096


class Sender:
    """Turns messages into one stream of bits, which the slots cut where they will.

    Args:
        device: the BD's number.
        repeats: how many times each packet is sent.
        forever: whether to start over when all are sent. New messages then replace the old ones.
        prbs: 9 or 15 sends that test sequence for ever, in place of packets.

    Attributes:
        taken: the bits drawn off so far.
        spacing: bits of filler after each copy of a packet. They move the next copy against a carrier's gaps.
    """

    def __init__(self, device: int = 1, repeats: int = 1, forever: bool = False, prbs: int | None = None) -> None:
        within("the device number", device, 0, 255, whole=True)
        within("repeats", repeats, 1, 1000, whole=True)
        self._device = int(device)
        self._repeats = int(repeats)
        self._forever = forever
        self._test = None if prbs is None else sequence(prbs)
        self._queue: deque[np.ndarray] = deque()
        self._round: list[np.ndarray] = []  # what is sent over and over
        self._looping = False
        self._unsent = self._begun = np.zeros(0, np.uint8)
        self._sequence = self._filled = self.taken = self.spacing = 0

    def send(self, data: bytes) -> None:
        """Queue data in packets of up to 255 bytes: all of it, or if there is no room none."""
        payloads = [data[i : i + air.LONGEST_PAYLOAD] for i in range(0, len(data), air.LONGEST_PAYLOAD)]
        if payloads and self._test is not None:
            raise BadInput("a BD that sends a test sequence has no room for a message; leave one of them out")
        if payloads and self._looping:
            self._queue = deque()
            self._round = []
            self._looping = False
        if max(len(self._queue), len(self._round)) + len(payloads) > QUEUE_LIMIT:
            raise BadInput(f"a BD queues at most {QUEUE_LIMIT} packets of {air.LONGEST_PAYLOAD} bytes")
        for payload in payloads:
            self._queue.append(air.encode(air.Message(self._device, self._sequence, payload)))
            self._sequence = (self._sequence + 1) % air.SEQUENCE_NUMBERS
            if self._forever:
                self._round.append(self._queue[-1])

    def rewind(self) -> None:
        """Start the packet that is going out again, since what was sent of it may have been lost."""
        if len(self._unsent):
            self._unsent = self._begun

    @property
    def supply(self) -> float:
        """The bits that can be taken before filler begins."""
        return math.inf if self._round or self._test is not None else self.waiting_bits

    @property
    def waiting_bits(self) -> int:
        """The bits still to send, before any starting over."""
        if self._test is not None:
            return len(self._test)
        return len(self._unsent) + self._repeats * sum(map(len, self._queue))

    def take(self, count: int) -> np.ndarray:
        """Return the next bits, or filler that is no packet once they run out."""
        self.taken += count
        if self._test is not None:
            return self._test.take(np.arange(self.taken - count, self.taken), mode="wrap")
        while len(self._unsent) < count and (self._queue or self._round):
            if not self._queue:
                self._queue = deque(self._round)
                self._looping = True
            self._begun = np.tile(np.append(self._queue.popleft(), air.FILLER[: self.spacing]), self._repeats)
            self._unsent = np.concatenate([self._unsent, self._begun])
        bits = self._unsent[:count]
        self._unsent = self._unsent[count:]
        if len(bits) == count:
            return bits
        self._filled += count - len(bits)
        return np.append(bits, air.FILLER.take(np.arange(self._filled - count + len(bits), self._filled), mode="wrap"))
