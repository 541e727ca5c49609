"""Samples as text: I and Q on each line, as a spreadsheet, an instrument or a script saves them."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..core.errors import BadInput
from .source import Source

_LONGEST_LINE = 4096
_LONGEST_HEADING = 200  # lines
_MARKS = {
    **dict.fromkeys((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    **dict.fromkeys((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
}
_I_NAMES = {"i", "re", "real"}
_Q_NAMES = {"q", "im", "imag"}

_Line = tuple[int, str]


def open_text(path: Path, skip_bytes: int) -> Source:
    """Open two columns of I and Q, more columns of which a heading names those two, or one of complex numbers."""
    opening = [line for _, line in itertools.islice(_lines(path, skip_bytes), _LONGEST_HEADING)]
    separator = _separator(opening[len(opening) // 2 :])
    rows = [_cells(line, separator) for line in opening]
    counts = [sum(_is_number(cell, separator) for cell in row) for row in rows]
    if not any(counts):
        raise BadInput(f"{path}: holds no lines of I,Q numbers; if it is binary, pass --format")
    first = next(i for i, count in enumerate(counts) if count >= min(max(counts), 2))
    width = len(rows[first])
    columns = _columns(path, rows[first], rows[first - 1] if first else [])

    def sample(line: str) -> complex:
        if len(row := _cells(line, separator)) != width:
            raise ValueError
        return complex(*(_number(row[column], separator) for column in columns))

    def chunks() -> Iterator[np.ndarray]:
        lines = itertools.islice(_lines(path, skip_bytes), first, None)
        values = []
        for number, line in lines:
            try:
                values.append(sample(line))
            except ValueError:
                if next(lines, None):
                    raise BadInput(f"{path}: line {number} is not plain I,Q numbers: {line[:40]!r}") from None
                source.notices.append(f"{path}: its last line is not a whole sample; ignoring it")
            if len(values) == 1 << 15:
                yield _row(values)
                values = []
        yield _row(values)

    source = Source(str(path), chunks, files=(path,))
    if any(counts[:first]):
        source.notices.append(f"{path}: taking all up to {opening[first - 1][:40]!r} as a heading")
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
            if (line := line.strip(" \n\x1a\ufeff")).strip(',;" \t') and not line.startswith(("#", "%", "//")):
                yield number, line


def _separator(lines: list[str]) -> str:
    text = "\n".join(lines)
    if re.search(r"\d,\d+ +-?\d+,\d", text) or not re.search(r"[,;\t]", text):
        return " "
    return next(each for each in "\t;," if each in text)


def _cells(line: str, separator: str) -> list[str]:
    if line[0] + line[-1] == "()" and line.count("(") == 1:
        line = line[1:-1]
    if separator == " ":
        return [line.replace(" ", "")] if re.search(r"[\d.][ij]$", line) else line.replace('"', "").split()
    cells = next(csv.reader([line.replace("\0", "?")], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _number(cell: str, separator: str) -> complex:
    """A comma within a cell can only be a decimal comma."""
    text = cell.replace("\u2212", "-").replace("+-", "-")
    text = text.replace(",", ".") if separator != "," or not re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", text) else text
    return complex(text[:-1] + "j") if re.search(r"[\d.][ij]$", text) else float(text)


def _is_number(cell: str, separator: str) -> bool:
    try:
        _number(cell, separator)
    except ValueError:
        return False
    return True


def _columns(path: Path, row: list[str], heading: list[str]) -> tuple[int, ...]:
    named = [next((i for i, name in enumerate(heading) if name.lower() in kind), -1) for kind in (_I_NAMES, _Q_NAMES)]
    filled = tuple(i for i, cell in enumerate(row) if cell)
    if min(named) >= 0 and max(named) < len(row):
        return tuple(named)
    if len(filled) == 2 or (len(filled) == 1 and row[filled[0]].endswith(("i", "j"))):
        return filled
    held = "one real-valued column" if len(filled) == 1 else f"{len(filled)} columns"
    raise BadInput(f"{path}: has {held}; it needs two, or a heading that names I and Q")
