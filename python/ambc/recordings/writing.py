"""Writing recordings: raw samples, or a SigMF pair with an annotation for each slot."""

import bisect
import contextlib
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from .. import __version__
from ..core.errors import BadInput
from ..core.notices import notify_once
from ..core.outputs import check_output, whole_file
from ..core.timeline import Timeline
from .samples import EXTENSIONS, SampleType
from .sigmf_files import LARGEST_METADATA
from .source import Gap

_PAIR = (".sigmf-data", ".sigmf-meta")
_SIGMF_VERSION = "1.2.0"  # the tests have the sigmf package validate what is written
_EXTENSION = {"name": "ambc", "version": "1.1.0", "optional": True}


class _Capture(NamedTuple):
    """Where an unbroken run of samples begins."""

    in_stream: int  # as the receiver counts
    in_file: int
    in_time: int  # with all lost samples counted
    frequency: float | None  # None if the radio was not retuned


class Recorder:
    """A recording to be written. Making one only checks its name; ``writing`` opens it.

    Attributes:
        written: samples so far.
        settings: further global fields, without their prefix.
    """

    def __init__(
        self, name: str, format: str | None, force: bool, inputs: Iterable[Path] = (), flag: str = "--format"
    ) -> None:
        path = Path(name).expanduser()
        suffix = path.suffix.lower()
        named = EXTENSIONS.get(suffix)
        self._data = path.with_suffix(_PAIR[0]) if suffix in _PAIR else path
        self._meta = path.with_suffix(_PAIR[1]) if suffix in _PAIR else None
        if named and format not in (None, named):
            raise BadInput(f"{path}: its name says {named}, but {flag} says {format}")
        plain = suffix in _PAIR or name == "-" or (path.exists() and not path.is_file())
        kind = SampleType.named(format or named or ("cf32" if plain else ""))
        if not kind or suffix in (".wav", ".npy", ".mat", ".sigmf", ".csv", ".txt"):
            raise BadInput(f"{path}: end its name in .cf32, .ci16, .ci8, .cu8 or .sigmf-data, or in .bin with {flag}")
        self.kind = kind
        self.settings: dict[str, Any] = {}
        self.files = [] if name == "-" else [each for each in (self._data, self._meta) if each]
        for each in self.files:
            check_output(each, force, inputs)
        self.written = 0
        self._notes: list[tuple[int, str]] = []  # each annotation's first sample and JSON
        self._room = 0.9 * LARGEST_METADATA
        self._captures = [_Capture(0, 0, 0, None)]

    @property
    def has_metadata(self) -> bool:
        return self._meta is not None

    @contextlib.contextmanager
    def writing(
        self, timeline: Timeline, channels: int, frequency: float | None, description: str, salvage: bool = False
    ) -> Iterator["Recorder"]:
        self._timeline = timeline
        if channels > 1 and not self._meta and self.files:
            notify_once(f"{self._data}: a raw file does not state its channels; read it with --interleaved {channels}")
        with contextlib.ExitStack() as stack:
            if self._meta:
                heading = self._heading(timeline.rate, channels, description)
                meta = stack.enter_context(whole_file(self._meta, text=True, salvage=salvage))
            self._file = stack.enter_context(whole_file(self._data, salvage=salvage))
            if self._meta and salvage and meta.seekable():  # so that the partial recording opens
                self._describe(meta, heading, frequency)
                meta.seek(0)
            yield self
            self._file.flush()
            if self._meta:
                self._describe(meta, heading, frequency)

    def write(self, samples: np.ndarray) -> None:
        self._file.write(self.kind.encode(samples).data)
        self._file.flush()
        self.written += samples.shape[-1]

    def skip(self, gap: Gap) -> None:
        """Begin a new capture, after samples that were lost or a retune."""
        last = self._captures[-1]
        if not (length := self.written - last.in_file):
            self._captures.pop()
        frequency = last.frequency if gap.frequency is None else gap.frequency
        self._captures.append(
            _Capture(last.in_stream + length + gap.counted, self.written, last.in_time + length + gap.lost, frequency)
        )

    def annotate(self, label: str, sample: int, samples: int, fields: dict[str, Any]) -> None:
        """Note a stretch that has been written, from this sample of the stream on."""
        if self._room <= 0:
            return notify_once(f"{self._meta}: its metadata is full; later slots have no annotation")
        capture = self._captures[max(bisect.bisect(self._captures, (sample, np.inf)) - 1, 0)]
        start = sample - capture.in_stream + capture.in_file
        note = {
            "core:sample_start": start,
            "core:sample_count": min(samples, self.written - start),
            "core:label": label,
        }
        note |= {f"ambc:{key}": value for key, value in (fields | self._timeline.stamp(sample)).items()}
        self._notes.append((start, text := json.dumps(note)))
        self._room -= len(text)

    def _heading(self, rate: float, channels: int, description: str) -> dict[str, Any]:
        return {
            "core:version": _SIGMF_VERSION,
            "core:datatype": f"{self.kind.name}_le" if self.kind.bits > 8 else self.kind.name,
            "core:sample_rate": float(rate),
            "core:num_channels": channels,
            "core:description": description,
            "core:recorder": f"gr-ambc {__version__}",
            "core:extensions": [_EXTENSION],
            **{f"ambc:{key}": value for key, value in self.settings.items()},
        }

    def _describe(self, meta: IO[str], heading: dict[str, Any], frequency: float | None) -> None:
        captures = []
        for each in self._captures:
            tuned = frequency if each.frequency is None else each.frequency
            tuning: dict[str, Any] = {} if tuned is None else {"core:frequency": tuned}
            tuning |= {"core:datetime": utc} if (utc := self._timeline.utc(each.in_stream)) else {}
            captures.append({"core:sample_start": each.in_file, "core:global_index": each.in_time, **tuning})
        meta.write(f'{{"global": {json.dumps(heading, indent=2)},\n"captures": {json.dumps(captures)},\n')
        notes = ",\n".join(text for _, text in sorted(self._notes))  # SigMF wants them in order
        meta.write(f'"annotations": [\n{notes}\n]}}\n')
        if meta.seekable():
            meta.truncate()
        meta.flush()
