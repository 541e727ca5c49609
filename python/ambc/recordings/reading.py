"""Open a recording, whichever way it was saved."""

import contextlib
import fcntl
import os
import select
import stat
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from ..core.errors import BadInput, one_of, within
from .array_files import open_mat, open_npy
from .program_files import META_SIGNATURES, detached_header, named_by, open_meta_sink, open_sdriq
from .samples import EXTENSIONS, RAW_FORMATS, SampleType, binary_source, cut_mid_sample, suffix_of
from .sigmf_files import open_archive, open_collection, open_pair, other_half
from .source import CHUNK, MOST_CHANNELS, Source
from .text_files import open_text
from .wav_files import open_wav

FORMATS = (*RAW_FORMATS, "text")

_Opener = Callable[[Path], Source]
_SIGNATURES: dict[tuple[int, bytes], _Opener] = {
    (8, b"WAVE"): open_wav,
    (0, b"\x93NUMPY"): open_npy,
    (0, b"MATLAB "): open_mat,
    (257, b"ustar"): open_archive,
    **{(0, each): open_meta_sink for each in META_SIGNATURES},
}
_CONTAINERS: dict[str, _Opener] = {
    ".wav": open_wav,
    ".npy": open_npy,
    ".mat": open_mat,
    ".sigmf": open_archive,
    ".sdriq": open_sdriq,
    ".sigmf-collection": open_collection,
}
_TEXT = (".csv", ".tsv", ".txt")
_PACKED = (".gz", ".xz", ".bz2", ".zip", ".zst", ".npz")


def open_recording(
    name: str, format: str | None = None, skip_bytes: int = 0, may_be_real: bool = False, interleaved: int = 1
) -> Source:
    """Open a file, or a pipe ("-" is standard input).

    Args:
        format: overrules an extension, but not metadata.
        may_be_real: whether an envelope will do.
        interleaved: the channels of raw samples.
    """
    within("--interleaved", interleaved, 1, MOST_CHANNELS, whole=True)
    within("--skip-bytes", skip_bytes, 0, 2**62, whole=True)
    if format is not None:
        one_of("format", format, FORMATS)
    if name == "-":
        name = "standard input"
        return _open_pipe(name, lambda: os.dup(0), _raw_type(name, format), skip_bytes, interleaved)
    path = _existing(Path(name).expanduser())
    suffix = path.suffix.lower()
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            kind = _raw_type(name, format or EXTENSIONS.get(suffix))
            return _open_pipe(name, lambda: os.open(path, os.O_RDONLY | os.O_NONBLOCK), kind, skip_bytes, interleaved)
        source = _open_file(path, format, int(skip_bytes), interleaved)
    except OSError as error:
        raise BadInput(f"{error.filename or path}: {error.strerror or error}") from None
    source.check_complex(may_be_real)
    source.is_named = not source.frequency
    source.frequency = source.frequency or named_by(path).frequency
    source.named_rate = named_by(path).rate
    return source


def is_recording(path: Path) -> bool:
    """Say whether a file's name marks it as samples. A table might be results, so it does not count."""
    known = {*EXTENSIONS, *_CONTAINERS, ".sigmf-meta", ".sigmf-data"} - {".sigmf-collection"}
    return bool(path.suffix.lower() in known or named_by(path).format or detached_header(path))


def _existing(path: Path) -> Path:
    """Return the path, or that of the SigMF pair whose common name it is."""
    for each in (path, Path(f"{path}.sigmf-meta")):
        if os.path.isdir(each):
            raise BadInput(f"{path}: is a folder; name a recording")
        if os.path.exists(each):
            return each
    raise BadInput(f"{path}: no such file")


def _open_file(path: Path, format: str | None, skip_bytes: int, interleaved: int) -> Source:
    suffix = suffix_of(path)
    size = path.stat().st_size
    if size <= skip_bytes:
        raise BadInput(f"{path}: has only {size} bytes; lower --skip-bytes" if size else f"{path}: is empty")
    with path.open("rb") as file:
        head = file.peek()
    opener = next((each for (at, mark), each in _SIGNATURES.items() if head.startswith(mark, at)), None)
    if suffix == ".sigmf-meta" or (suffix == ".sigmf-data" and (not format or other_half(path).exists())):
        opener = open_pair
    opener = opener or (None if format else _CONTAINERS.get(suffix))
    opener = opener or (open_meta_sink if detached_header(path) else None)
    if opener and not (skip_bytes and format):
        if skip_bytes:
            raise BadInput(f"{path}: describes its own header; drop --skip-bytes, or add --format to read it raw")
        source = opener(path)
        if format not in (None, source.format):
            raise BadInput(f"{path}: describes its own samples, and not as {format}; drop --format")
        return source
    if format == "text" or (not format and suffix in _TEXT):
        return open_text(path, skip_bytes)
    if not format and suffix in _PACKED:
        raise BadInput(f"{path}: is packed; unpack it, or pipe it to - with --format")
    kind = _raw_type(path, format or EXTENSIONS.get(suffix) or named_by(path).format)
    source = binary_source(path, kind, [(skip_bytes, size - skip_bytes)], interleaved)
    if format and EXTENSIONS.get(suffix, format) != format:
        source.notices.append(f"{path}: its name says {EXTENSIONS[suffix]}; reading it as {format}, as --format asks")
    return source


def _raw_type(name: object, format: str | None) -> SampleType:
    if not (kind := SampleType.named(format or "")):
        raise BadInput(f"{name}: cannot tell the sample format; pass --format (cf32, ci16, ci8 or cu8)")
    return kind


def _open_pipe(name: str, connect: Callable[[], int], kind: SampleType, skip_bytes: int, channels: int) -> Source:
    frame = kind.size * channels

    def chunks() -> Iterator[np.ndarray]:
        held = bytearray()
        skip = skip_bytes
        empty = True
        due = 0.0
        with open(connect(), "rb", buffering=0) as pipe:
            with contextlib.suppress(OSError, AttributeError):
                fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 1 << 20)
            while True:
                ready = select.select([pipe], [], [], 0.005 if len(held) >= frame else 0.1)[0]
                data = pipe.read(1 << 20) if ready else None
                held += (data or b"")[skip:]
                skip = max(0, skip - len(data or b""))
                if not data or len(held) >= CHUNK * frame or time.monotonic() > due:
                    whole = len(held) - len(held) % frame
                    yield kind.decode(bytes(held[:whole]), channels)
                    held = held[whole:]
                    empty = empty and not whole
                    due = time.monotonic() + 0.015
                if data == b"":
                    break
        if empty:
            raise BadInput(f"{name}: holds no samples")
        if held:
            source.notices.append(cut_mid_sample(name, len(held)))

    files = (Path("/dev/stdin"),) if name == "standard input" else ()
    source = Source(name, chunks, channels, full_scale=kind.full_scale, files=files)
    return source
