"""WAV and .npy files. Only their headers are parsed, so that a file of any size is read in constant memory."""

import math
import struct
import tokenize
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core.errors import BadInput
from .samples import SampleType, binary_source
from .source import MOST_CHANNELS, Source

_PCM = 1
_FLOAT = 3
_EXTENSIBLE = 0xFFFE
_WAV_KINDS = {(_PCM, 8): "u", (_PCM, 16): "i", (_PCM, 24): "i", (_PCM, 32): "i", (_FLOAT, 32): "f", (_FLOAT, 64): "f"}


def open_wav(path: Path) -> tuple[Source, SampleType]:
    """Open a stereo WAV or RF64 file: I on the left, Q on the right."""
    size = path.stat().st_size
    description = b""
    with path.open("rb") as file:
        head = file.read(12)
        if head[8:] != b"WAVE":
            raise BadInput(f"{path}: is not a WAV file; if it holds raw samples, pass --format")
        order = ">" if head.startswith(b"RIFX") else "<"
        for _ in range(1000):
            name, length = struct.unpack(f"{order}4sI", file.read(8).ljust(8, b"\0"))
            body = file.tell()
            if name == b"data":
                break
            if name == b"fmt ":
                description = file.read(min(length, 40))
            file.seek(body + length + length % 2)
    if name != b"data" or len(description) < 16:
        raise BadInput(f"{path}: its WAV header is broken")
    code, channels, rate, _, _, bits = struct.unpack_from(f"{order}HHIIHH", description)
    if code == _EXTENSIBLE and len(description) >= 26:
        code = struct.unpack_from(f"{order}H", description, 24)[0]
    if channels != 2:
        held = "is real-valued audio" if channels == 1 else f"has {channels} channels"
        raise BadInput(f"{path}: {held}; a WAV recording must be stereo, I and Q")
    if (code, bits) not in _WAV_KINDS or (order, bits) == (">", 24):
        raise BadInput(f"{path}: its WAV encoding ({code}, {bits} bits) is not plain PCM or floating point")
    kind = SampleType(_WAV_KINDS[code, bits], bits, order)
    room = size - body
    # A recorder that was killed, or passed 4 GB, leaves no true length.
    unknown = length in (0, 0xFFFFFFFF) or room >= 2**32
    source = binary_source(path, kind, [(body, room if unknown else min(length, room))])
    if length > room and not unknown:
        source.notices.append(f"{path}: is shorter than its header says; reading what is there")
    source.rate = float(rate)
    return source, kind


def open_npy(path: Path) -> tuple[Source, SampleType]:
    """Open a complex array: one row, a few rows or columns of channels, or two real columns of I and Q."""
    with path.open("rb") as file:
        try:
            old = np.lib.format.read_magic(file) == (1, 0)
            read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
            shape, by_columns, dtype = read(file)
        except (ValueError, TypeError, SyntaxError, MemoryError, RecursionError, tokenize.TokenError):
            raise BadInput(f"{path}: its .npy header is broken") from None
        body = file.tell()
    sizes = [each for each in shape if each != 1] or [1]
    paired = dtype.kind in "fiu" and sizes[1:] == [2] and not by_columns
    if dtype.kind != "c" and not paired:
        raise BadInput(f"{path}: holds {'real-valued ' * (dtype.kind in 'fiu')}{dtype.name}, not complex samples")
    sizes = sizes[:1] if paired else sizes[::-1] if by_columns else sizes
    if len(sizes) > 2 or min(sizes) < 0 or (len(sizes) == 2 and min(sizes) > MOST_CHANNELS):
        raise BadInput(f"{path}: has shape {shape}; save one row of samples, or a row for each antenna")
    order = ">" if dtype.str.startswith(">") else "<"
    kind = SampleType(dtype.kind, 8 * dtype.itemsize, order) if paired else SampleType("f", 4 * dtype.itemsize, order)
    length = math.prod(sizes) * kind.size
    room = path.stat().st_size - body
    if len(sizes) == 2 and 0 < sizes[0] < sizes[1]:
        if room < length:
            raise BadInput(f"{path}: is shorter than its header says, so a channel is incomplete")
        each = length // sizes[0]
        return _side_by_side([binary_source(path, kind, [(at, each)]) for at in range(body, body + length, each)]), kind
    source = binary_source(path, kind, [(body, min(length, room))], sizes[1] if len(sizes) == 2 else 1)
    if room < length:
        source.notices.append(f"{path}: is shorter than its header says; reading what is there")
    return source, kind


def _side_by_side(rows: list[Source]) -> Source:
    def chunks() -> Iterator[np.ndarray]:
        yield from map(np.vstack, zip(*(row.chunks() for row in rows), strict=True))

    return replace(rows[0], chunks=chunks, channels=len(rows))
