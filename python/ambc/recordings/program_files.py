"""The formats of single programs: GNU Radio's File Meta Sink, SDRangel, and what others put in a file's name."""

import re
import struct
from datetime import datetime, timezone
from pathlib import Path
from typing import Any, NamedTuple

from ..core.errors import BadInput
from ..core.quantities import quantity
from ..core.timeline import utc_text
from .breaks import Capture, follow_captures
from .samples import SampleType, binary_source
from .source import Source

META_SIGNATURES = (b"\x07\x07\x02\x00\x04strt", b"\x09\x07\x02\x00\x04strt")  # before GNU Radio 3.9, and since
_META_HEADER = 149  # bytes, before any extra fields
_META_KINDS = dict(enumerate(["ci8", "ci16", "ci32", "ci32", "", "cf32", "cf64"]))
_PMT_NUMBERS = {b"\x03": ">i", b"\x04": ">d", b"\x0b": ">Q", b"\x0d": ">q"}  # serialised, by their first byte
_PMT_TIME = ">5xQxd"  # a tuple of the whole seconds and their fraction
_DATES_S = (1e9, 1e10)  # since 1970. An earlier time counts from when the radio was switched on.
_SDRIQ = struct.Struct("<IQ8xI8x")

_NUMBER = r"\d+(?:[._]\d+)?"
_SCIENTIFIC = r"\d\.\d+e\+\d\d"
_NAMES = {
    "Gqrx": r"gqrx_\d{8}_\d{6}_(?P<frequency>\d+)_(?P<rate>\d+)_fc",
    "osmocom": rf"-f(?P<frequency>{_SCIENTIFIC})-s(?P<rate>{_SCIENTIFIC})",
    "URH": rf"-(?P<frequency>{_NUMBER}[kKMG]?)Hz-(?P<rate>{_NUMBER}[kKMG]?)Sps",
    "rtl_433": r"_(?P<frequency>\d+(?:\.\d+)?M)_(?P<rate>\d+(?:\.\d+)?k)[._]",
    "SDR++": r"baseband_(?P<frequency>\d+)Hz_",
    "SDR#": r"(?:\dZ?|-\d\d)_(?P<frequency>\d+k?)Hz(?:_IQ|_RF)?\.wav",
}


class Named(NamedTuple):
    """What a file's name says."""

    frequency: float | None = None
    rate: float | None = None
    format: str | None = None


def named_by(path: Path) -> Named:
    for program, pattern in _NAMES.items():
        if match := re.search(pattern, path.name):
            frequency, *rate = (quantity(each.replace("_", ".")) for each in match.groups())
            return Named(frequency, rate[0] if rate else None, "cf32" if program == "Gqrx" else None)
    return Named()


def detached_header(path: Path) -> Path | None:
    header = Path(f"{path}.hdr")
    if not header.is_file():
        return None
    with header.open("rb") as file:
        return header if file.peek().startswith(META_SIGNATURES) else None


def open_meta_sink(path: Path) -> Source:
    """Each segment has a header: before its samples, or in a file of their own."""
    detached = detached_header(path)
    size = (detached or path).stat().st_size
    headers = []
    spans = []
    at = 0
    with (detached or path).open("rb") as file:
        while (header := file.read(_META_HEADER)).startswith(META_SIGNATURES):
            start = _field(header, b"strt")
            length = _field(header, b"bytes")
            if type(start) is not int or type(length) is not int or start < _META_HEADER or length < 0:
                break
            body = min(at + start, size)
            headers.append(header + file.read(body - file.tell()))
            is_unclosed = not length and not file.read(_META_HEADER).startswith(
                META_SIGNATURES
            )  # its writer was killed
            at = body if detached else size if is_unclosed else min(body + length, size)
            spans.append((body, at - body))
            file.seek(at)
    kind = headers and SampleType.named(_META_KINDS.get(_field(headers[0], b"type"), ""))
    if not kind or b"cplx\x00" not in headers[0]:
        raise BadInput(f"{path}: its File Meta Sink header is broken, or says that the samples are not complex")
    source = binary_source(path, kind, [(0, path.stat().st_size)] if detached else spans)
    if at < size:
        source.notices.append(f"{detached or path}: a header at byte {at:,} is broken; reading up to there")
    source.rate = _field(headers[0], b"rx_rate")
    if any(_field(each, b"rx_rate") != source.rate for each in headers):
        source.notices.append(f"{path}: its sample rate changes; reading all of it at the first")
    source.files = (path, detached) if detached else (path,)
    follow_captures(source, _segments(headers, kind.size))
    return source


def _segments(headers: list[bytes], sample_bytes: int) -> list[Capture]:
    """A segment that begins at a tag other than ``rx_time`` keeps an old time, so only a step forward counts."""
    captures = []
    start = 0
    lost = 0
    first_whole_s, first_fraction_s = _field(headers[0], b"rx_time", _PMT_TIME) or (0, 0)
    rate = _field(headers[0], b"rx_rate") or 0
    for header in headers:
        whole_s, fraction_s = _field(header, b"rx_time", _PMT_TIME) or (0, 0)
        missing = (whole_s - first_whole_s + fraction_s - first_fraction_s) * rate - start
        lost = round(missing) if lost + 1 < missing < 2**62 else lost
        captures.append(Capture(start, start + lost, _field(header, b"rx_freq")))
        start += _field(header, b"bytes") // sample_bytes
    if _DATES_S[0] < (began_s := first_whole_s + first_fraction_s) < _DATES_S[1]:
        captures[0] = captures[0]._replace(utc=utc_text(datetime.fromtimestamp(began_s, timezone.utc)))
    return captures


def _field(header: bytes, key: bytes, tuple_format: str | None = None) -> Any:
    """Return a number from a serialised PMT dictionary, or None. A tuple needs its format."""
    rest = header.partition(b"\x02" + len(key).to_bytes(2, "big") + key)[2]
    format = tuple_format or _PMT_NUMBERS.get(rest[:1])
    if not format or len(rest) <= struct.calcsize(format):
        return None
    values = struct.unpack_from(format, rest, 1)
    return values if tuple_format else values[0]


def open_sdriq(path: Path) -> Source:
    with path.open("rb") as file:
        rate, frequency, bits = _SDRIQ.unpack(file.read(_SDRIQ.size).ljust(_SDRIQ.size))
    if bits not in (16, 24):
        raise BadInput(f"{path}: its .sdriq header is broken; SDRangel's rescuesdriq mends one")
    kind = SampleType("i", 16 if bits == 16 else 32, used_bits=bits)
    source = binary_source(path, kind, [(_SDRIQ.size, path.stat().st_size - _SDRIQ.size)])
    source.rate = float(rate)
    source.frequency = float(frequency) or None
    return source
