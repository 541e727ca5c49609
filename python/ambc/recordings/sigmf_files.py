"""Reading SigMF (specification 1.2): either file of a pair, or an archive.

The sigmf package maps and checksums a whole dataset, and unpacks an archive, so it serves only for writing.
"""

import itertools
import json
import tarfile
from pathlib import Path
from typing import Any

from ..core.errors import BadInput
from .samples import SampleType, binary_source
from .source import Source

LARGEST_METADATA = 64 << 20
_META, _DATA = ".sigmf-meta", ".sigmf-data"


def other_half(path: Path) -> Path:
    """Return a pair's other file, in whatever letter case it has."""
    wanted = path.with_suffix(_DATA if path.suffix.lower() == _META else _META)
    if wanted.exists():
        return wanted
    return next((each for each in path.parent.iterdir() if each.name.lower() == wanted.name.lower()), wanted)


def open_pair(path: Path) -> tuple[Source, SampleType]:
    meta, data = (path, other_half(path)) if path.suffix.lower() == _META else (other_half(path), path)
    if not meta.is_file():
        raise BadInput(f"{path}: {meta.name} is missing; restore it, or pass --format and --rate")
    with meta.open("rb") as file:
        metadata = _parse(meta, file.read(LARGEST_METADATA + 1))
    if isinstance(named := metadata["global"].get("core:dataset"), str) and named.isprintable() and not data.exists():
        data = meta.parent / Path(named).name
    if not data.is_file():
        _sample_type(meta, metadata)
        raise BadInput(f"{meta}: its samples, {data.name}, are missing")
    source, kind = _open_dataset(meta, metadata, data, 0, data.stat().st_size)
    source.files = (meta, data)
    return source, kind


def open_archive(path: Path) -> tuple[Source, SampleType]:
    try:
        with tarfile.open(path, "r:") as archive:
            members = [each for each in itertools.islice(archive, 10_000) if each.isfile()]
            members = [each for each in members if not Path(each.name).name.startswith("._")]  # macOS adds these
            metas, datas = ([each for each in members if each.name.lower().endswith(end)] for end in (_META, _DATA))
            if len(metas) != 1 or len(datas) != 1 or datas[0].issparse():
                raise BadInput(f"{path}: does not hold exactly one plain SigMF recording; unpack it and name one")
            file = archive.extractfile(metas[0])
            text = file.read(LARGEST_METADATA + 1) if file else b""
    except (tarfile.TarError, EOFError, RecursionError, MemoryError) as error:
        raise BadInput(f"{path}: is not a whole SigMF archive ({error})") from None
    return _open_dataset(path, _parse(path, text), path, datas[0].offset_data, datas[0].size)


def _parse(name: Path, text: bytes) -> dict[str, Any]:
    if len(text) > LARGEST_METADATA:
        raise BadInput(f"{name}: its metadata is over the limit of {LARGEST_METADATA >> 20} MB")
    try:
        metadata = json.loads(text.decode(json.detect_encoding(text), "replace"))
    except RecursionError:
        raise BadInput(f"{name}: its metadata is nested too deeply") from None
    except ValueError as error:
        raise BadInput(f"{name}: its metadata is not valid JSON ({error})") from None
    if not isinstance(metadata, dict) or not isinstance(metadata.get("global"), dict):
        raise BadInput(f'{name}: its metadata has no "global" object')
    captures = metadata["captures"] = metadata.get("captures") or [{}]
    if not isinstance(captures, list) or not all(isinstance(each, dict) for each in captures):
        raise BadInput(f'{name}: "captures" in its metadata must be a list of objects')
    return metadata


def _sample_type(name: Path, metadata: dict[str, Any]) -> SampleType:
    datatype = metadata["global"].get("core:datatype")
    datatype = datatype[:40] if isinstance(datatype, str) else ""
    if kind := SampleType.named(datatype):
        return kind
    if SampleType.named(f"c{datatype[1:]}") and datatype.startswith("r"):
        raise BadInput(f"{name}: is real-valued ({datatype}), such as audio; a carrier needs complex I/Q samples")
    raise BadInput(f"{name}: core:datatype is {datatype!r}, which is no SigMF sample type")


def _open_dataset(name: Path, metadata: dict[str, Any], data: Path, at: int, size: int) -> tuple[Source, SampleType]:
    def number(fields: dict[str, Any], key: str, default: Any = 0) -> Any:
        value = fields.get(f"core:{key}")
        if value is not None and (type(value) not in (int, float) or not 0 <= value < 2**63):
            raise BadInput(f"{name}: core:{key} in its metadata must be a number, 0 or more")
        return default if value is None else value

    kind, top, captures = _sample_type(name, metadata), metadata["global"], metadata["captures"]
    channels, end = int(number(top, "num_channels", 1)), at + size - int(number(top, "trailing_bytes"))
    spans, sample, offset = [], 0, int(number(top, "offset"))
    for capture in captures:
        if header := int(number(capture, "header_bytes")):
            start = int(number(capture, "sample_start"))
            length = max((start - offset if start >= offset else start) - sample, 0) * kind.size * channels
            spans.append((at, max(min(length, end - at), 0)))
            at, sample = (min(at + length + header, max(end, 0)), sample + length // max(kind.size * channels, 1))
    source = binary_source(data, kind, [*spans, (at, max(end - at, 0))], channels)
    source.rate = number(top, "sample_rate", None)
    frequency = captures[0].get("core:frequency")
    source.frequency = frequency if type(frequency) in (int, float) and abs(frequency) < 1e12 else None
    return source, kind
