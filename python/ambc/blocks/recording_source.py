"""The ``recording_source`` block."""

import itertools

import numpy as np

from ..recordings.reading import open_recording
from .hier_block import HierBlock
from .stream_block import SAMPLE


class recording_source(HierBlock):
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
        passes = itertools.repeat(recording) if loop and recording.samples else [recording]
        chunks = (chunk for each in passes for chunk in each.chunks())
        super().__init__("recording_source", [], [SAMPLE] * recording.channels)
        self._fill(lambda: list(np.asarray(next(chunks))))
