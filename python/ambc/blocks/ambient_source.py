"""The ``ambient_source`` block."""

from collections.abc import Iterator

import numpy as np

from ..carriers import Signal, as_carrier
from ..carriers.base import make_slots
from ..core.errors import within
from .hier_block import Source
from .stream_block import SAMPLE


class ambient_source(Source):
    """An OFDM carrier with random data, at unit power while it is on.

    Args:
        carrier: a ``Generic``, ``Wifi``, ``Dvbt`` or ``Lte``, or the name of one.
        slots: how many to make before the stream ends; 0 never ends.
    """

    def __init__(self, carrier: Signal | str = "generic", *, slots: int = 0, seed: int = 0) -> None:
        carrier = as_carrier(carrier)
        within("slots", slots, 0, 2**40, whole=True)
        within("the seed", seed, 0, 2**64, whole=True)
        self._carrier = carrier
        self._slots = int(slots)
        self._seed = int(seed)
        super().__init__("ambient_source", [SAMPLE])

    def _play(self) -> Iterator[list[np.ndarray]]:
        return ([piece] for piece in make_slots(self._carrier, self._slots, self._seed))
