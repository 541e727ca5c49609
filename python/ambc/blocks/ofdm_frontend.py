"""The ``ofdm_frontend`` block."""

from functools import partial

import numpy as np

from ..carriers import Signal, as_carrier
from ..carriers.tuner import Tuner
from ..core.errors import within
from ..core.slot import Slots
from ..core.timeline import Stamps
from ..reception.warm import warm_device
from ..recordings.source import Gap
from .hier_block import HierBlock
from .radio_tags import Breaks, rate_to_follow
from .stream_block import SAMPLE, tags_of, vector_of
from .tags import tagged_vectors


class ofdm_frontend(HierBlock):
    """Samples in; each slot's FFT'd symbols out, with an ``ambc_slot`` tag on its first vector.

    Args:
        vlen: the vectors' length; by default a generic carrier's FFT size, and otherwise 64. A symbol
            that is longer takes several vectors, and the last is padded with zeros.
        sample_rate: the stream's, in Hz; by default that of a ``recording_source``, or else the carrier's own.
        prefixes: whether the tags also carry what the cyclic-prefix detector needs.
        offset: the carrier's centre above the stream's, in Hz; by default it is searched for.
    """

    def __init__(
        self,
        carrier: Signal | str = "generic",
        *,
        vlen: int | None = None,
        sample_rate: float | None = None,
        antennas: int = 1,
        prefixes: bool = False,
        offset: float | None = None,
    ) -> None:
        carrier = as_carrier(carrier)
        self._vlen = getattr(carrier, "fft_size", 64) if vlen is None else vlen
        within("vlen", self._vlen, 1, 32768, whole=True)
        self._make_tuner = partial(Tuner, carrier, antennas=antennas, prefixes=prefixes, offset_hz=offset)
        self._rate = self._given_rate = sample_rate
        self._begin()
        super().__init__("ofdm_frontend", [SAMPLE] * antennas, [vector_of(self._vlen)])
        self._stream = self._fill()
        warm_device(type(carrier))

    @property
    def skipped(self) -> dict[str, int]:
        """Frames that were met and not delivered whole, by kind."""
        return self._tuner.stream.skipped

    def _begin(self) -> None:
        self._tuner = self._make_tuner(self._rate)
        self._breaks = Breaks(Stamps(self._tuner.rate))
        self._unlocked_at = 0

    def _resume(self) -> None:
        self._unlocked_at = self._breaks.position

    def _push(self, *inputs: np.ndarray) -> list[np.ndarray]:
        tags = tags_of(self._stream, len(inputs[0]))
        if rate := rate_to_follow(self._stream, tags, self._given_rate):
            self._rate = rate
            self._tuner = self._make_tuner(rate)
            self._tuner.skip(self._breaks.position)
            self._breaks.stamps = Stamps(rate)
        batches = []
        for item in self._breaks.split(np.stack(inputs), tags):
            if isinstance(item, Gap):
                batches += self._tuner.skip(item.lost, item.frequency is not None)
            else:
                batches += self._tuner.push(item)
        return self._vectors(batches)

    def _flush(self) -> list[np.ndarray]:
        return self._vectors(self._tuner.flush())

    def _vectors(self, batches: list[Slots]) -> list[np.ndarray]:
        self._stream.warn_once(self._tuner.stream.notices)
        return [tagged_vectors(self._stream, batches, self._vlen, self._tuner.rate, self._unlocked_at)]
