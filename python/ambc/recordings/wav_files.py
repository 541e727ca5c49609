"""WAV and RF64 files: I on the left and Q on the right, or one channel of an envelope."""

import re
import struct
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..core.errors import BadInput
from .samples import SampleType, binary_source
from .source import CHUNK, Source

_KINDS = {1: "i", 3: "f"}  # by a file's code for its encoding
_SAMPLE_TYPES = ("cu8", "ci16", "ci24", "ci32", "cf32", "cf64")
_EXTENSIBLE = 0xFFFE  # the code then comes later
_DESCRIPTION = "HHI6xH8xH"  # the code, the channels, the rate, the bits, and that later code
_UNKNOWN = 0xFFFFFFFF
_NAME = re.compile(rb"[A-Za-z][ -~]{3}")
_MOST_OTHERS = 1000  # chunks in a row with no samples
_AUXI = struct.Struct("<32xI")  # the frequency, after two times
_DS64 = struct.Struct("<8xQ")  # the length of the samples


@dataclass
class _Chunks:
    others: dict[bytes, bytes] = field(default_factory=dict)  # the opening of the first of each kind
    spans: list[tuple[int, int]] = field(default_factory=list)  # of samples
    doubt: str = ""


def open_wav(path: Path) -> Source:
    with path.open("rb") as file:
        form, wave = struct.unpack("4s4x4s", file.read(12).ljust(12))
        if wave != b"WAVE":
            raise BadInput(f"{path}: is not a WAV file; if it holds raw samples, pass --format")
        order = ">" if form == b"RIFX" else "<"
        chunks = _walk(file, order, path.stat().st_size)
        if not chunks.spans or b"fmt " not in chunks.others:
            raise BadInput(f"{path}: its WAV header is broken")
        file.seek(chunks.spans[0][0])
        opening = file.read(min(chunks.spans[0][1], CHUNK))
    description = chunks.others[b"fmt "] + bytes(struct.calcsize(_DESCRIPTION))
    code, channels, rate, bits, later_code = struct.unpack_from(order + _DESCRIPTION, description)
    code = later_code if code == _EXTENSIBLE else code
    if channels not in (1, 2):
        raise BadInput(f"{path}: has {channels} channels; a WAV recording has I and Q, or an envelope alone")
    kind = SampleType(_KINDS.get(code, ""), bits, order, is_real=channels == 1)
    kind = replace(kind, kind="u") if kind.name == "ci8" else kind
    if kind.name not in _SAMPLE_TYPES or (order, kind.name) == (">", "ci24"):
        raise BadInput(f"{path}: its WAV encoding ({code}, {bits} bits) is not plain PCM or floating point")
    is_signed = kind.name == "cu8" and not kind.is_real and _looks_signed(opening)
    source = binary_source(path, replace(kind, kind="i") if is_signed else kind, chunks.spans)
    doubts = [chunks.doubt, "its bytes look signed, against the WAV standard; reading them so" * is_signed]
    source.notices += [f"{path}: {each}" for each in doubts if each]
    source.rate = float(rate)
    source.frequency = _frequency(chunks.others.get(b"auxi", b""))
    return source


def _walk(file: BinaryIO, order: str, size: int) -> _Chunks:
    chunks = _Chunks()
    heading = struct.Struct(f"{order}4sI")  # a chunk's name and length
    in_a_row = 0
    while len(opening := file.read(heading.size)) == heading.size and in_a_row < _MOST_OTHERS:
        name, length = heading.unpack(opening)
        body = file.tell()
        if name == b"data":
            is_in_ds64 = length == _UNKNOWN and len(sizes := chunks.others.get(b"ds64", b"")) >= _DS64.size
            length = _DS64.unpack_from(sizes)[0] if is_in_ds64 else length
            if length > size - body and length != _UNKNOWN:
                chunks.doubt = "is shorter than its header says; reading what is there"
            chunks.spans.append((body, size - body if length == _UNKNOWN else min(length, size - body)))
        elif chunks.spans and not (_NAME.fullmatch(name) and length <= size - body):
            # A recorder that was killed, or passed 4 GB, leaves no true length.
            first, stated = chunks.spans.pop()
            chunks.spans.append((first, size - first))
            chunks.doubt = "is longer than its header says; reading it all" if stated else ""
            break
        else:
            chunks.others.setdefault(name, file.read(min(length, CHUNK)))
        in_a_row = 0 if name == b"data" and length else in_a_row + 1
        file.seek(min(body + length + length % 2, size))
    return chunks


def _looks_signed(data: bytes) -> bool:
    """Samples crowd around zero, which is 128 in the standard and 0 in RF Analyzer's files."""
    as_signed = np.abs(np.frombuffer(data, np.int8).astype(int)).sum()
    return bool(as_signed < 0.6 * np.abs(np.frombuffer(data, np.uint8).astype(int) - 128).sum())


def _frequency(auxi: bytes) -> float | None:
    """Most programs write a C structure there, and SDR Console writes XML."""
    if stated := re.search(rb'RadioCenterFreq="(\d{1,12})"', auxi.replace(b"\0", b"")):
        return float(stated[1])
    if len(auxi) < _AUXI.size or auxi.lstrip(b"\xff\xfe").startswith(b"<"):
        return None
    return float(_AUXI.unpack_from(auxi)[0]) or None
