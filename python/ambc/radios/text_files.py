"""Samples as text: I and Q on each line, as a spreadsheet, an instrument or a script saves them."""

import codecs
import io
import itertools
import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from ..errors import BadInput
from .source import Source

_LONGEST_LINE = 4096
_LONGEST_HEADING = 200  # lines
_MARKS = {
    **dict.fromkeys((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    **dict.fromkeys((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
}
_I_NAMES, _Q_NAMES = {"i", "re", "real"}, {"q", "im", "imag"}

_Line = tuple[int, str]


def open_text(path: Path, skip_bytes: int) -> Source:
    """Open two columns of I and Q, more columns of which a heading names those two, or one of complex numbers."""
    opening = list(itertools.islice(_lines(path, skip_bytes), _LONGEST_HEADING))
    # With another separator at hand, a comma is a decimal comma.
    decimal_comma = any(re.search(r"\d,\d.*[;\t]|[;\t].*\d,\d|\d,\d+ +-?\d+,\d", line) for _, line in opening[-20:])
    fields = _splitter(decimal_comma)
    first = next((i for i, (_, line) in enumerate(opening) if _are_numbers(fields(line))), None)
    if first is None:
        raise BadInput(f"{path}: holds no lines of I,Q numbers; if it is binary, pass --format")
    columns = _columns(path, fields(opening[first][1]), _names(opening[first - 1][1]) if first else [])

    def sample(line: str) -> complex:
        row = fields(line)
        return _complex(row[0]) if len(columns) == 1 else complex(float(row[columns[0]]), float(row[columns[1]]))

    def chunks() -> Iterator[np.ndarray]:
        lines, values = itertools.islice(_lines(path, skip_bytes), first, None), []
        for number, line in lines:
            try:
                values.append(sample(line))
            except (ValueError, IndexError):
                if next(lines, None):
                    raise BadInput(f"{path}: line {number} is not I,Q: {line[:40]!r}") from None
                source.notices.append(f"{path}: its last line is not a whole sample; ignoring it")
            if len(values) == 1 << 15:
                yield _row(values)
                values = []
        yield _row(values)

    source = Source(str(path), chunks, files=(path,))
    return source


def _row(values: list[complex]) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.array([values], np.complex64)


def _lines(path: Path, skip_bytes: int) -> Iterator[_Line]:
    """Yield the lines that are neither blank nor comments, with their numbers."""
    with path.open("rb") as file:
        file.seek(skip_bytes)
        head = file.peek(4)[:4]
        unmarked = "utf-16-le" if head[1::2] == b"\0\0" else "utf-16-be" if head[::2] == b"\0\0" else "utf-8-sig"
        encoding = next((name for mark, name in _MARKS.items() if head.startswith(mark)), unmarked)
        text = io.TextIOWrapper(file, encoding, "replace")
        for number, line in enumerate(iter(lambda: text.readline(_LONGEST_LINE), ""), start=1):
            if len(line) == _LONGEST_LINE:
                raise BadInput(f"{path}: line {number} is too long; put one I,Q pair on each line, or pass --format")
            if (line := line.strip(" \t\n\x1a\ufeff")).strip(',;" ') and not line.startswith(("#", "%", "//")):
                yield number, line


def _splitter(decimal_comma: bool) -> Callable[[str], list[str]]:
    table = str.maketrans(',;"()\u2212', ("." if decimal_comma else " ") + "    -")
    return lambda line: line.translate(table).split()


def _complex(field: str) -> complex:
    return complex(field[:-1] + "j" if field.endswith("i") else field.replace("+-", "-"))


def _are_numbers(fields: list[str]) -> bool:
    try:
        return bool([_complex(field) for field in fields]) and not any(field in ("i", "j") for field in fields)
    except ValueError:
        return False


def _names(heading: str) -> list[str]:
    return [
        name.strip('" ').lower() for name in re.split(r"[,;\t]" if re.search(r"[,;\t]", heading) else " +", heading)
    ]


def _columns(path: Path, row: list[str], names: list[str]) -> tuple[int, ...]:
    named = [next((i for i, name in enumerate(names) if name in kind), -1) for kind in (_I_NAMES, _Q_NAMES)]
    if min(named) >= 0 and len(names) == len(row):
        return tuple(named)
    if len(row) == 2:
        return 0, 1
    if len(row) == 1 and row[0].endswith(("i", "j")):
        return (0,)
    held = "one real-valued column" if len(row) == 1 else f"{len(row)} columns"
    raise BadInput(f"{path}: has {held}; it needs two, or a heading that names I and Q")
