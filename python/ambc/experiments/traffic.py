"""The messages of one trial, and how many of them arrived."""

from collections.abc import Iterable

import numpy as np

from ..link.air import packet_bits
from ..link.sender import QUEUE_LIMIT, Sender
from .point import Point


class Traffic:
    """Random messages that fill ``room`` bits.

    Attributes:
        sent: how many of them fit whole. Only those are counted.
    """

    def __init__(self, point: Point, room: float, rng: np.random.Generator) -> None:
        self._each = packet_bits(point.message_bytes) * point.repeats
        self._repeats = point.repeats
        self.messages = [rng.bytes(point.message_bytes) for _ in range(min(int(room // self._each) + 1, QUEUE_LIMIT))]
        self.cut_to(room)

    def cut_to(self, room: float) -> None:
        """Count only the messages within the first ``room`` bits."""
        self.sent = min(int(room // self._each), len(self.messages))

    @property
    def sent_bits(self) -> int:
        return self.sent * self._each

    def sender(self, device: int = 1) -> Sender:
        sender = Sender(device, self._repeats)
        for message in self.messages:
            sender.send(message)
        return sender

    def arrived(self, payloads: Iterable[bytes]) -> int:
        heard = set(payloads)
        return sum(message in heard for message in self.messages[: self.sent])
