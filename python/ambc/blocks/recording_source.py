"""The ``recording_source`` block."""

from collections.abc import Iterator

import numpy as np
import pmt

from ..core.errors import BadInput
from ..recordings.reading import open_recording
from ..recordings.source import Gap
from .hier_block import Source
from .radio_tags import RATE_TOLD_AT, time_pmt
from .stream_block import SAMPLE

_PIECE = 1 << 17  # samples; an unlock drops what is left of one


class recording_source(Source):
    """Plays any recording that ``ambc rx`` reads, with one output for each of its channels.

    It tags its rate, and any gap in the recording, as a radio does. A receiver with no rate of its own follows that.

    Args:
        format: for a file whose name and contents do not tell it.
        skip_bytes: a header to pass over.
        loop: whether to start over at the end.
        channels: how many it must have. Raw samples are taken to hold so many, sample by sample.

    Attributes:
        sample_rate: in Hz, if the recording or its name states it; else None.
    """

    _source_bytes = 2 * _PIECE * SAMPLE.itemsize  # each call for more takes Python's lock away from the receiver

    def __init__(
        self, path: str, *, format: str | None = None, skip_bytes: int = 0, loop: bool = False, channels: int = 1
    ) -> None:
        if not path:
            raise BadInput("`path` is empty; name the recording to play")
        recording = open_recording(str(path), format or None, skip_bytes, may_be_real=True)
        if recording.channels < channels:
            recording = open_recording(str(path), format or None, skip_bytes, may_be_real=True, interleaved=channels)
        if recording.channels < channels:
            raise BadInput(f"{path}: has only {recording.channels} of the {channels} `channels`")
        self.sample_rate = recording.rate or recording.named_rate
        self._recording = recording
        self._loop = loop and bool(recording.samples)
        super().__init__("recording_source", [SAMPLE] * recording.channels)

    def _play(self) -> Iterator[list[np.ndarray]]:
        self._position = 0  # with the samples that the gaps have lost
        self._frequency = self._recording.frequency or 0.0
        self._tag_break(is_timed=True)
        if self.sample_rate:
            self._stream.tag_next(RATE_TOLD_AT, "rx_rate", pmt.from_double(self.sample_rate))
        yield from self._lap()
        while self._loop:
            yield from self._lap()

    def _lap(self) -> Iterator[list[np.ndarray]]:
        for item in self._recording.chunks():
            if isinstance(item, Gap):
                self._position += item.lost
                self._frequency = item.frequency or self._frequency
                self._tag_break(is_timed=item.lost > 0)
            else:
                self._position += item.shape[1]
                yield from (list(item[:, at : at + _PIECE]) for at in range(0, max(item.shape[1], 1), _PIECE))

    def _tag_break(self, is_timed: bool) -> None:
        self._stream.tag_next(0, "rx_freq", pmt.from_double(self._frequency))
        if is_timed and self.sample_rate:
            self._stream.tag_next(0, "rx_time", time_pmt(self._position / self.sample_rate))
