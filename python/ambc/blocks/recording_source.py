"""The ``recording_source`` block."""

import itertools
from collections.abc import Iterator

import numpy as np

from ..recordings.reading import open_recording
from .hier_block import Source
from .stream_block import SAMPLE

_PIECE = 1 << 15  # samples; an unlock drops what is left of one


class recording_source(Source):
    """Plays any recording that ``ambc rx`` reads, with one output for each of its channels.

    Args:
        format: for a file whose name and contents do not tell it.
        skip_bytes: a header to pass over.
        loop: whether to start over at the end.

    Attributes:
        sample_rate: in Hz, if the recording states it; else None.
    """

    def __init__(self, path: str, *, format: str | None = None, skip_bytes: int = 0, loop: bool = False) -> None:
        recording = open_recording(str(path), format or None, skip_bytes=skip_bytes)
        self.sample_rate = recording.rate
        self._recording = recording
        self._loop = loop and bool(recording.samples)
        super().__init__("recording_source", [SAMPLE] * recording.channels)

    def _play(self) -> Iterator[list[np.ndarray]]:
        for _ in itertools.count() if self._loop else range(1):
            for chunk in self._recording.samples_only():
                yield from (list(chunk[:, at : at + _PIECE]) for at in range(0, max(chunk.shape[1], 1), _PIECE))
