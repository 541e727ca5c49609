"""Stereo WAV and RF64 files, as radio programs save them: I on the left, Q on the right."""

import re
import struct
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..core.errors import BadInput
from .samples import SampleType, binary_source
from .source import Source

_PCM = 1
_FLOAT = 3
_EXTENSIBLE = 0xFFFE
_WAV_KINDS = {(_PCM, 8): "u", (_PCM, 16): "i", (_PCM, 24): "i", (_PCM, 32): "i", (_FLOAT, 32): "f", (_FLOAT, 64): "f"}
_UNKNOWN = 0xFFFFFFFF
_NAME = re.compile(rb"[A-Za-z][ -~]{3}")
_MOST_OTHERS = 1000  # chunks in a row with no samples
_AUXI_FREQUENCY = 32  # its place, after two times


@dataclass
class _Chunks:
    others: dict[bytes, bytes] = field(default_factory=dict)  # the opening of the first of each kind
    spans: list[tuple[int, int]] = field(default_factory=list)  # of samples
    doubt: str = ""


def open_wav(path: Path) -> tuple[Source, SampleType]:
    with path.open("rb") as file:
        head = file.read(12)
        if head[8:] != b"WAVE":
            raise BadInput(f"{path}: is not a WAV file; if it holds raw samples, pass --format")
        order = ">" if head.startswith(b"RIFX") else "<"
        chunks = _walk(file, order, path.stat().st_size)
        description = chunks.others.get(b"fmt ", b"")
        if not chunks.spans or len(description) < 16:
            raise BadInput(f"{path}: its WAV header is broken")
        file.seek(chunks.spans[0][0])
        opening = file.read(min(chunks.spans[0][1], 1 << 16))
    code, channels, rate, _, _, bits = struct.unpack_from(f"{order}HHIIHH", description)
    if code == _EXTENSIBLE and len(description) >= 26:
        code = struct.unpack_from(f"{order}H", description, 24)[0]
    if channels != 2:
        held = "is real-valued audio" if channels == 1 else f"has {channels} channels"
        raise BadInput(f"{path}: {held}; a WAV recording must be stereo, I and Q")
    if (code, bits) not in _WAV_KINDS or (order, bits) == (">", 24):
        raise BadInput(f"{path}: its WAV encoding ({code}, {bits} bits) is not plain PCM or floating point")
    kind = SampleType(_WAV_KINDS[code, bits], bits, order)
    is_signed = bits == 8 and _looks_signed(opening)
    kind = SampleType("i", 8) if is_signed else kind
    source = binary_source(path, kind, chunks.spans)
    doubts = [chunks.doubt, "its bytes look signed, against the WAV standard; reading them so" * is_signed]
    source.notices += [f"{path}: {each}" for each in doubts if each]
    source.rate = float(rate)
    source.frequency = _frequency(chunks.others.get(b"auxi", b""))
    return source, kind


def _walk(file: BinaryIO, order: str, size: int) -> _Chunks:
    chunks = _Chunks()
    at = 12
    in_a_row = 0
    while at + 8 <= size and in_a_row < _MOST_OTHERS:
        file.seek(at)
        name, length = struct.unpack(f"{order}4sI", file.read(8))
        body = at + 8
        if name == b"data":
            is_in_ds64 = length == _UNKNOWN and len(sizes := chunks.others.get(b"ds64", b"")) >= 16
            length = struct.unpack_from("<Q", sizes, 8)[0] if is_in_ds64 else length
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
            chunks.others.setdefault(name, file.read(min(length, 4096)))
        in_a_row = 0 if name == b"data" and length else in_a_row + 1
        at = body + length + length % 2
    return chunks


def _looks_signed(data: bytes) -> bool:
    """Samples crowd around zero, which is 128 in the standard and 0 in RF Analyzer's files."""
    as_signed = np.abs(np.frombuffer(data, np.int8).astype(int)).sum()
    return bool(as_signed < 0.6 * np.abs(np.frombuffer(data, np.uint8).astype(int) - 128).sum())


def _frequency(auxi: bytes) -> float | None:
    """Most programs write a C structure there, and SDR Console writes XML."""
    if stated := re.search(rb'RadioCenterFreq="(\d{1,12})"', auxi.replace(b"\0", b"")):
        return float(stated[1])
    if len(auxi) < _AUXI_FREQUENCY + 4 or auxi.lstrip(b"\xff\xfe").startswith(b"<"):
        return None
    return float(struct.unpack_from("<I", auxi, _AUXI_FREQUENCY)[0]) or None
