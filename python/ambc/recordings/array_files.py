"""Samples as arrays: in NumPy's .npy files, in MATLAB's .mat files, or in memory."""

import math
import tokenize
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..carriers.base import HIGHEST_RATE, LOWEST_RATE
from ..core.arrays import load_arrays
from ..core.errors import BadInput
from .samples import SampleType, binary_source
from .source import CHUNK, MOST_CHANNELS, Source

_RATE_NAMES = ("fs", "sample_rate", "samplerate", "samp_rate")


def open_npy(path: Path) -> Source:
    """Open a complex array: one row, a few rows or columns of channels, or two real columns of I and Q.

    Only the header is parsed, so that a file of any size is read in constant memory.
    """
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
        kind = f"real-valued {dtype.name}" if dtype.kind in "fiu" else dtype.name
        raise BadInput(f"{path}: holds {kind}, not complex samples")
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
        return _side_by_side([binary_source(path, kind, [(at, each)]) for at in range(body, body + length, each)])
    source = binary_source(path, kind, [(body, min(length, room))], sizes[1] if len(sizes) == 2 else 1)
    if room < length:
        source.notices.append(f"{path}: is shorter than its header says; reading what is there")
    return source


def _side_by_side(rows: list[Source]) -> Source:
    def chunks() -> Iterator[np.ndarray]:
        yield from map(np.vstack, zip(*(row.chunks() for row in rows), strict=True))

    return replace(rows[0], chunks=chunks, channels=len(rows))


def open_mat(path: Path) -> Source:
    """Open a file's one array of samples. A number beside it that is named as a rate gives that."""
    arrays = load_arrays(path)
    long = {name: each for name, each in arrays.items() if each.size > 1}
    chosen = [each for each in long.values() if each.dtype.kind == "c" or len(long) == 1]
    if len(chosen) != 1:
        raise BadInput(f"{path}: holds {', '.join(long)[:200] or 'no array'}; save one complex vector of samples")
    samples = chosen[0].T if len(chosen[0]) > MOST_CHANNELS else chosen[0]
    source = array_source(str(path), samples)
    source.files = (path,)
    rates = (each.real.item() for name, each in arrays.items() if name.lower() in _RATE_NAMES and each.size == 1)
    source.rate = next((float(each) for each in rates if LOWEST_RATE <= each <= HIGHEST_RATE), None)
    return source


def array_source(name: str, samples: np.ndarray) -> Source:
    """Return (n,) or (antennas, n) samples as a source."""
    rows = np.atleast_2d(samples)
    if rows.dtype.kind not in "cfiu" or not rows.size or rows.ndim > 2 or len(rows) > MOST_CHANNELS:
        raise BadInput(f"{name}: must be complex, as (n,) or (antennas, n), not {rows.dtype.name} of {samples.shape}")

    def chunks() -> Iterator[np.ndarray]:
        return (rows[:, at : at + CHUNK].astype(np.complex64, copy=False) for at in range(0, rows.shape[1], CHUNK))

    return Source(name, chunks, len(rows), samples=rows.shape[1], is_real=rows.dtype.kind != "c")
