"""Wi-Fi: 802.11a/g, and 802.11n in mixed format with one stream."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...core.errors import BadInput, one_of, within
from ..base import Carrier
from ..front_end import FrontEnd
from ..intake import Stream
from ..options import option
from . import standard
from .frontend import WifiFrontEnd
from .transmit import SHORTEST_FRAME, data_symbols, ht_frames, legacy_frames, random_payloads

_BANDWIDTHS = (20e6, 10e6, 5e6)


@dataclass(frozen=True)
class Wifi(Carrier):
    """Wi-Fi. A receiver needs only the bandwidth; the rest describes the frames that a source makes.

    Attributes:
        bandwidth: 20e6, 10e6 or 5e6 Hz.
        mbps: the 802.11a/g rate, as on a 20 MHz channel.
        mcs: from 0 to 7 makes 802.11n frames instead.
        short_guard: for 802.11n.
        frame_bytes: the length of each frame.
        gap: samples of silence after each.
    """

    name = "wifi"

    bandwidth: float = option(20e6, "hertz", "20M, 10M or 5M", source_only=False)
    mbps: int = option(12, "count", "the 802.11a/g rate")
    mcs: int | None = option(None, "whole", "make 802.11n frames, MCS 0 to 7")
    short_guard: bool = option(False, "flag", "802.11n's short guard interval")
    frame_bytes: int = option(600, "count", "each frame's length")
    gap: int = option(320, "whole", "samples between frames")

    def __post_init__(self) -> None:
        if self.bandwidth not in _BANDWIDTHS:
            raise BadInput(f"a Wi-Fi channel is 20M, 10M or 5M wide, not {self.bandwidth!r}")
        one_of("Wi-Fi rate in Mb/s", self.mbps, standard.LEGACY_RATES)
        if self.mcs is not None:
            within("the MCS", self.mcs, 0, len(standard.HT_MODES) - 1, whole=True)
        elif self.short_guard:
            raise BadInput("only 802.11n has a short guard interval; give an MCS too")
        within("the bytes in a frame", self.frame_bytes, SHORTEST_FRAME, 4095, whole=True)
        within("the gap between frames", self.gap, 0, 10**7, whole=True)

    @property
    def rate(self) -> float:
        return self.bandwidth

    @property
    def symbol_rate(self) -> float:
        return self.rate / standard.SYMBOL

    @property
    def shortest_prefix(self) -> int:
        return standard.SHORT_PREFIX if self.short_guard else standard.PREFIX

    @property
    def slot_symbols(self) -> int:
        if self.mcs is None:
            return data_symbols(self.frame_bytes, standard.LEGACY_RATES[self.mbps][1], 48)
        return data_symbols(self.frame_bytes, standard.HT_MODES[self.mcs], 52)

    @property
    def slot_samples(self) -> int:
        opening = standard.LEGACY_DATA_AT if self.mcs is None else standard.HT_DATA_AT
        return opening + self.slot_symbols * (standard.FFT_SIZE + self.shortest_prefix) + self.gap

    @property
    def occupied_hz(self) -> float:
        return self.rate * 53 / standard.FFT_SIZE

    @classmethod
    def guesses(cls, samples: np.ndarray, rate: float) -> Iterator[Carrier]:
        return map(cls, _BANDWIDTHS)

    def front_end(self, stream: Stream) -> FrontEnd:
        return WifiFrontEnd(self, stream)

    def transmit(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        count = max(1, 2**17 // self.slot_samples)
        while True:
            payloads = random_payloads(count, self.frame_bytes, rng)
            scrambling = rng.integers(127, size=count)
            if self.mcs is None:
                frames = legacy_frames(payloads, self.mbps, scrambling)
            else:
                frames = ht_frames(payloads, self.mcs, self.shortest_prefix, scrambling)
            yield np.pad(frames, ((0, 0), (0, self.gap))).ravel()
