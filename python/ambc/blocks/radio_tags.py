"""The stock tags by which a source tells its rate, its time and its frequency."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pmt

from ..core.timeline import Stamps
from ..recordings.source import Gap
from .stream_block import StreamBlock, Tag

# A stock resampler moves a tag and leaves its value wrong. So a recording tells its rate a little into the stream, and
# that is believed only where the tag is still in its place.
RATE_TOLD_AT = 256


def rate_to_follow(block: StreamBlock, tags: list[Tag], given: float | None) -> float | None:
    """Return the rate of a ``recording_source``, if these tags tell it and the user has given none."""
    for rate in (pmt.to_python(tag.value) for tag in tags if tag.key == "rx_rate" and tag.offset == RATE_TOLD_AT):
        if given is None:
            return float(rate)
        if not np.isclose(rate, given):
            block.warn_once([f"the recording has {rate:.10g} samples a second, which is not `sample_rate`"])
    return None


def time_pmt(seconds: float) -> Any:
    return pmt.make_tuple(pmt.from_uint64(int(seconds)), pmt.from_double(seconds % 1))


class Breaks:
    """Finds where a stream lost samples or was retuned.

    A radio stamps ``rx_time`` after an overflow. A driver that has no clock only repeats its ``rx_freq``.

    Attributes:
        position: the samples so far, with those that were lost.
        counts: the "overflows" and the "dropped samples".
    """

    def __init__(self, stamps: Stamps) -> None:
        self.position = 0
        self.counts = Counter[str]()
        self.stamps = stamps
        self._frequency: float | None = None

    def split(self, samples: np.ndarray, tags: list[Tag]) -> Iterator[np.ndarray | Gap]:
        """Yield the unbroken stretches of some (A, n) samples, and the gaps between them."""
        told: dict[int, dict[str, Any]] = defaultdict(dict)
        for tag in tags:
            if tag.key in ("rx_time", "rx_freq"):
                told[tag.index][tag.key] = pmt.to_python(tag.value)
        first = self.position - self.counts["dropped samples"]
        self.position += samples.shape[1]
        done = 0
        for index, values in sorted(told.items()):
            if gap := self._gap_at(first + index, values.get("rx_time"), values.get("rx_freq")):
                yield samples[:, done:index]
                yield gap
                done = index
        yield samples[:, done:]

    def _gap_at(self, sample: int, time: Any, frequency: float | None) -> Gap | None:
        is_timed = isinstance(time, tuple)
        lost = self.stamps.lost_before(sample, *time) if is_timed else 0
        is_retuned = self._frequency is not None and frequency not in (None, self._frequency)
        is_overflow = not is_retuned and (lost > 0 if is_timed else frequency is not None and sample > 0)
        self._frequency = self._frequency if frequency is None else frequency
        self.position += lost
        self.counts.update({"overflows": int(is_overflow), "dropped samples": lost})
        return Gap(lost, frequency if is_retuned else None) if is_retuned or is_overflow else None
