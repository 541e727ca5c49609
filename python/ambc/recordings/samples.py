"""Samples as bytes: the types that radios and files use, and reading a file of them piece by piece."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..core.errors import BadInput
from .source import MOST_CHANNELS, Source

RAW_FORMATS = ("cf32", "ci16", "ci8", "cu8", "ci32")
PARTIAL = ".partial"  # ends the name of a file whose run did not end well

EXTENSIONS = {
    **dict.fromkeys((".cf32", ".cfile", ".fc32", ".complex"), "cf32"),
    **dict.fromkeys((".ci16", ".cs16", ".sc16", ".complex32s"), "ci16"),
    **dict.fromkeys((".ci8", ".cs8", ".sc8", ".complex16s"), "ci8"),
    **dict.fromkeys((".cu8", ".complex16u"), "cu8"),
    **dict.fromkeys((".ci32", ".cs32"), "ci32"),
}


def suffix_of(path: Path) -> str:
    return Path(path.name.removesuffix(PARTIAL)).suffix.lower()


@dataclass(frozen=True)
class SampleType:
    """I and then Q, each a number of one kind ("f", "i" or "u"). Integers span -1 to 1."""

    kind: str
    bits: int
    order: str = "<"
    used_bits: int = 0  # if they are fewer
    is_real: bool = False  # if so, there is no Q

    @classmethod
    def named(cls, name: str) -> "SampleType | None":
        """Return the type that has this name in SigMF, if there is one. No byte order means little-endian."""
        match = re.fullmatch(r"c(f64|f32|[iu]32|[iu]16|[iu]8)(_le|_be)?", name)
        return cls(match[1][0], int(match[1][1:]), ">" if match[2] == "_be" else "<") if match else None

    @property
    def name(self) -> str:
        return f"c{self.kind}{self.bits}"

    @property
    def size(self) -> int:
        """Bytes in a sample."""
        return self.bits // (8 if self.is_real else 4)

    @property
    def full_scale(self) -> float | None:
        """The greatest I or Q that it can hold, once decoded. Floating point has no such limit."""
        return None if self.kind == "f" or self.is_real else 1.0

    @property
    def _dtype(self) -> np.dtype:
        return np.dtype(f"{self.order}{self.kind}{self.bits // 8}")

    @property
    def _middle(self) -> float:
        return (2**self.bits - 1) / 2 if self.kind == "u" else 0.0

    def decode(self, data: bytes, channels: int = 1, may_pack: bool = False) -> np.ndarray:
        """Return (channels, n) from whole samples, the channels interleaved. They ``may_pack`` as a ``Source`` says."""
        if may_pack and self.bits <= 16 and self._dtype.isnative and not (self.used_bits or self.is_real):
            return np.frombuffer(data, [("i", self._dtype), ("q", self._dtype)]).reshape(-1, channels).T
        if self.bits == 24:
            numbers = np.pad(np.frombuffer(data, np.uint8).reshape(-1, 3), ((0, 0), (1, 0))).view("<i4").ravel() >> 8
        else:
            numbers = np.frombuffer(data, self._dtype)
        if self.kind == "u":
            numbers = np.subtract(numbers, self._middle, dtype=np.promote_types(self._dtype, np.float32))
        if self.kind == "f":
            with np.errstate(over="ignore", invalid="ignore"):  # a front end counts what is not a number
                values = numbers.astype(np.float32, copy=False)
        else:
            values = np.multiply(numbers, 2.0 ** (1 - (self.used_bits or self.bits)), dtype=np.float32)
        return (values.astype(np.complex64) if self.is_real else values.view(np.complex64)).reshape(-1, channels).T

    def encode(self, samples: np.ndarray) -> np.ndarray:
        """Return (channels, n) samples as interleaved numbers. Integers saturate."""
        values = np.ascontiguousarray(np.atleast_2d(samples).T, np.complex64).view(np.float32)
        if self.kind != "f":
            values = np.nan_to_num(values).astype(np.promote_types(self._dtype, np.float32), copy=False)
            limits = np.iinfo(self._dtype)
            values = np.clip(np.rint(values * 2.0 ** (self.bits - 1) + self._middle), limits.min, limits.max)
        return values.astype(self._dtype, copy=False)


def binary_source(path: Path, kind: SampleType, spans: Sequence[tuple[int, int]], channels: int = 1) -> Source:
    """Return the samples that lie in these (offset, length) spans of a file."""
    if not 1 <= channels <= MOST_CHANNELS:
        raise BadInput(f"{path}: has {channels} channels; the most is {MOST_CHANNELS}")
    frame = kind.size * channels
    samples = sum(max(length, 0) // frame for _, length in spans)
    if not samples:
        raise BadInput(f"{path}: holds no samples")

    def chunks() -> Iterator[np.ndarray]:
        held = []  # short spans are given together
        size = 0
        with path.open("rb") as file:
            for offset, length in spans:
                file.seek(offset)
                for left in range(length // frame, 0, -source.chunk):
                    data = file.read(min(left, source.chunk) * frame)
                    held.append(data[: len(data) - len(data) % frame])
                    if (size := size + len(data)) >= source.chunk // 2 * frame:
                        yield kind.decode(b"".join(held), channels, source.may_pack)
                        held = []
                        size = 0
        if held:
            yield kind.decode(b"".join(held), channels)

    source = Source(str(path), chunks, channels, samples=samples, full_scale=kind.full_scale, files=(path,))
    source.format = kind.name
    source.is_real = kind.is_real
    if spare := spans[-1][1] % frame:
        source.notices.append(cut_mid_sample(path, spare))
    return source


def cut_mid_sample(name: object, spare: int) -> str:
    return f"{name}: is cut in the middle of a sample; ignoring the last {spare} byte{'s' if spare > 1 else ''}"
