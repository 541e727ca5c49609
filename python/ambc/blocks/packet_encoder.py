"""The ``packet_encoder`` block."""

import threading
import time

import numpy as np

from ..link.sender import Sender
from .hier_block import HierBlock
from .messages import accept_payloads
from .stream_block import BIT


class packet_encoder(HierBlock):
    """Messages in on ``pdus``, as bytes or text; their packets' bits out, a byte each, and nothing in between.

    Args:
        device: the BD's number.
        repeats: copies of each packet.
    """

    dropped = 0  # messages that were malformed or had no room

    def __init__(self, *, device: int = 1, repeats: int = 1) -> None:
        self._sender = Sender(device, repeats)
        self._lock = threading.Lock()
        super().__init__("packet_encoder", [], [BIT])
        accept_payloads(self, self._fill(), self.send)

    def send(self, message: str | bytes) -> None:
        """Queue a message, in packets of up to 255 bytes."""
        with self._lock:
            self._sender.send(message.encode() if isinstance(message, str) else bytes(message))

    def _push(self, *inputs: np.ndarray) -> list[np.ndarray]:
        if not (waiting := self._sender.waiting_bits):
            time.sleep(0.01)  # messages are handled between calls, so it must not wait for one
        with self._lock:
            return [self._sender.take(waiting)]
