"""A BD's queue of messages, drawn off bit by bit."""

from collections import deque

import numpy as np

from ..errors import within
from . import air

QUEUE_LIMIT = 4096


class Sender:
    """Turns messages into one stream of bits, which the slots cut where they will.

    Args:
        device: the BD's number.
        repeats: how many times each packet is sent.
        forever: whether to start over when all are sent. New messages then replace the old ones.
    """

    def __init__(self, device: int = 1, repeats: int = 1, forever: bool = False) -> None:
        within("the device number", device, 0, 255, whole=True)
        within("repeats", repeats, 1, 1000, whole=True)
        self._device, self._repeats, self._forever = int(device), int(repeats), forever
        self._queue: deque[np.ndarray] = deque()
        self._round: list[np.ndarray] = []  # what is sent over and over
        self._looping = False
        self._unsent = np.zeros(0, np.uint8)
        self._sequence = self._filled = 0

    def send(self, payload: bytes) -> bool:
        """Queue one packet. Return False if the queue is full."""
        bits = air.encode(air.Message(self._device, self._sequence, bytes(payload)))
        if self._looping:
            self._queue, self._round, self._looping = deque(), [], False
        if len(self._queue) >= QUEUE_LIMIT:
            return False
        self._sequence = (self._sequence + 1) % air.SEQUENCE_NUMBERS
        self._queue.append(bits)
        if self._forever:
            self._round.append(bits)
        return True

    @property
    def idle(self) -> bool:
        return not (len(self._unsent) or self._queue or self._round)

    @property
    def waiting_bits(self) -> int:
        """The bits still to send, before any starting over."""
        return len(self._unsent) + self._repeats * sum(map(len, self._queue))

    def take(self, count: int) -> np.ndarray:
        """Return the next bits, or filler that is no packet once they run out."""
        while len(self._unsent) < count and (self._queue or self._round):
            if not self._queue:
                self._queue, self._looping = deque(self._round), True
            self._unsent = np.concatenate([self._unsent, *[self._queue.popleft()] * self._repeats])
        bits, self._unsent = self._unsent[:count], self._unsent[count:]
        if len(bits) == count:
            return bits
        self._filled += count - len(bits)
        return np.append(bits, air.FILLER.take(np.arange(self._filled - count + len(bits), self._filled), mode="wrap"))


def split(data: bytes) -> list[bytes]:
    """Cut data into payloads."""
    return [data[i : i + air.LONGEST_PAYLOAD] for i in range(0, len(data), air.LONGEST_PAYLOAD)]
