"""A BD's bits, where someone else has made them."""

import numpy as np

from ..core.errors import BadInput
from .sender import Sender

_ENOUGH = 1 << 16  # bits in hand, which outlast any batch of slots


class BitQueue(Sender):
    """Stands in place of a ``Sender``. The bits go out as they came, and filler when there are none."""

    @property
    def is_full(self) -> bool:
        return self.waiting_bits >= _ENOUGH

    def add_bits(self, bits: np.ndarray) -> None:
        """Queue bytes, of which the lowest bit counts."""
        self._unsent = np.append(self._unsent, bits & 1)

    def send(self, data: bytes) -> None:
        if data:
            raise BadInput("this BD sends its stream of bits; give the message to a packet_encoder")

    def rewind(self) -> None:
        """It cannot know where a packet began."""
