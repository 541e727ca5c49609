"""Reading SigMF (specification 1.2): either file of a pair, or an archive.

The sigmf package maps and checksums a whole dataset, and unpacks an archive, so it serves only for writing.
"""

import itertools
import json
import os
import tarfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..core.errors import BadInput
from .breaks import Capture, follow_captures
from .samples import PARTIAL, SampleType, binary_source, suffix_of
from .source import Source

LARGEST_METADATA = 64 << 20
_META = ".sigmf-meta"
_DATA = ".sigmf-data"
_OWN_EXTENSION = "ambc"


def other_half(path: Path) -> Path:
    """Return a pair's other file, in whatever letter case it has."""
    other = _DATA if suffix_of(path) == _META else _META
    wanted = path.with_suffix(other)
    if path.name.endswith(PARTIAL) and len(path.suffixes) > 2:  # both end in the writer's process number
        return next(path.parent.glob(f"*{path.suffixes[-3]}{other}{PARTIAL}"), wanted)
    if wanted.exists():
        return wanted
    return next((each for each in path.parent.iterdir() if each.name.lower() == wanted.name.lower()), wanted)


def open_pair(path: Path) -> Source:
    meta, data = (path, other_half(path)) if suffix_of(path) == _META else (other_half(path), path)
    if not meta.is_file():
        raise BadInput(f"{path}: {meta.name} is missing; restore it, or pass --format and --rate")
    with meta.open("rb") as file:
        metadata = _parse(meta, file.read(LARGEST_METADATA + 1))
    if isinstance(named := metadata["global"].get("core:dataset"), str) and Path(named).name and named.isprintable():
        data = meta.parent / Path(named).name
    if not os.path.isfile(data):
        _sample_type(meta, metadata)
        raise BadInput(f"{meta}: its samples, {data.name}, are missing")
    source = _open_dataset(meta, metadata, data, 0, data.stat().st_size)
    source.files = (meta, data)
    return source


def open_collection(path: Path) -> Source:
    """Open the one recording of a collection."""
    try:
        with path.open("rb") as file:
            streams = json.loads(file.read(LARGEST_METADATA))["collection"]["core:streams"]
        names = [Path(each["name"] if isinstance(each, dict) else each[0]).name for each in streams]
    except (ValueError, LookupError, TypeError, RecursionError):
        raise BadInput(f"{path}: is no SigMF collection with core:streams") from None
    if len(names) != 1 or not names[0].isprintable():
        raise BadInput(f"{path}: lists {len(names)} recordings; name one or several of {', '.join(names)[:200]}")
    return open_pair(path.with_name(names[0].removesuffix(_META) + _META))


def open_archive(path: Path) -> Source:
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
    _check_extensions(name, metadata["global"].get("core:extensions"))
    return metadata


def _check_extensions(name: Path, extensions: Any) -> None:
    """Refuse a recording that cannot be understood without an extension that is not known here."""
    for each in extensions if isinstance(extensions, list) else ():
        if isinstance(each, dict) and each.get("optional") is False and each.get("name") != _OWN_EXTENSION:
            raise BadInput(
                f"{name}: requires the SigMF extension {str(each.get('name'))[:40]!r}, which gr-ambc does not know; "
                'if its samples are plain I/Q, set "optional" to true there'
            )


def _sample_type(name: Path, metadata: dict[str, Any]) -> SampleType:
    datatype = metadata["global"].get("core:datatype")
    datatype = datatype[:40] if isinstance(datatype, str) else ""
    if kind := SampleType.named(datatype):
        is_short = kind.name == "ci32" and metadata["global"].get("sdrangel:rx_bits") == 24
        return replace(kind, used_bits=24) if is_short else kind
    if SampleType.named(f"c{datatype[1:]}") and datatype.startswith("r"):
        raise BadInput(f"{name}: is real-valued ({datatype}), such as audio; a carrier needs complex I/Q samples")
    raise BadInput(f"{name}: core:datatype is {datatype!r}, which is no SigMF sample type")


def _number(name: Path, fields: dict[str, Any], key: str, default: Any = 0) -> Any:
    value = fields.get(f"core:{key}")
    if value is not None and (type(value) not in (int, float) or not 0 <= value < 2**63):
        raise BadInput(f"{name}: core:{key} in its metadata must be a number, 0 or more")
    return default if value is None else value


def _capture(name: Path, fields: dict[str, Any], start: int) -> Capture:
    index = _number(name, fields, "global_index", None)
    frequency: Any = fields.get("core:frequency")
    is_tuned = type(frequency) in (int, float) and abs(frequency) < 1e12
    return Capture(start, index and int(index), frequency if is_tuned else None, fields.get("core:datetime"))


def _open_dataset(name: Path, metadata: dict[str, Any], data: Path, at: int, size: int) -> Source:
    kind = _sample_type(name, metadata)
    top = metadata["global"]
    captures = metadata["captures"]
    channels = int(_number(name, top, "num_channels", 1))
    end = at + size - int(_number(name, top, "trailing_bytes"))
    offset = int(_number(name, top, "offset"))
    starts = [int(_number(name, each, "sample_start")) for each in captures]
    starts = [start - offset if start >= offset else start for start in starts]
    spans = []
    sample = 0
    for capture, start in zip(captures, starts, strict=True):
        if header := int(_number(name, capture, "header_bytes")):
            length = max(start - sample, 0) * kind.size * channels
            spans.append((at, max(min(length, end - at), 0)))
            at = min(at + length + header, max(end, 0))
            sample = sample + length // max(kind.size * channels, 1)
    source = binary_source(data, kind, [*spans, (at, max(end - at, 0))], channels)
    source.rate = _number(name, top, "sample_rate", None)
    follow_captures(source, [_capture(name, each, start) for each, start in zip(captures, starts, strict=True)])
    source.truth = _truth(metadata.get("annotations"), offset)
    return source


def _truth(annotations: Any, offset: int) -> dict[int, str]:
    return {
        each["core:sample_start"] - offset: each["ambc:bits"]
        for each in (annotations if isinstance(annotations, list) else ())
        if isinstance(each, dict) and each.get("core:label") == "truth" and type(each.get("core:sample_start")) is int
        if isinstance(each.get("ambc:bits"), str) and not each["ambc:bits"].strip("01")
    }
