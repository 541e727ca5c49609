"""Numbers as text, however a spreadsheet, an instrument or a script has saved them."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .errors import BadInput

_LONGEST_LINE = 4096
_MARKS = {
    **dict.fromkeys((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    **dict.fromkeys((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
}


def read_columns(path: Path) -> dict[str, np.ndarray]:
    """Return a small table's columns of numbers, by their headings; with no heading, by "1", "2" and so on."""
    lines = list(lines_of(path))
    separator = separator_of([line for _, line in lines[len(lines) // 2 :]])
    rows = [(number, cells_of(line, separator)) for number, line in lines]
    first = next((i for i, (_, cells) in enumerate(rows) if any(is_number(cell, separator) for cell in cells)), None)
    if first is None:
        raise BadInput(f"{path}: holds no lines of numbers")
    opening = rows[first][1]
    heading = rows[first - 1][1] if first else [str(place + 1) for place in range(len(opening))]
    places = {name: i for i, name in enumerate(heading[: len(opening)]) if is_number(opening[i], separator)}
    for number, cells in rows[first:]:
        if len(cells) != len(opening) or not all(is_number(cells[i], separator) for i in places.values()):
            raise BadInput(f"{path}: line {number} does not have a number in each column")
    return {name: np.array([number_in(cells[i], separator) for _, cells in rows[first:]]) for name, i in places.items()}


def lines_of(path: Path, skip_bytes: int = 0) -> Iterator[tuple[int, str]]:
    """Yield the lines that are neither blank nor comments, with their numbers."""
    with path.open("rb") as file:
        file.seek(skip_bytes)
        head = file.peek(4)[:4]
        unmarked = "utf-16-le" if head[1::2] == b"\0\0" else "utf-16-be" if head[::2] == b"\0\0" else "utf-8-sig"
        encoding = next((name for mark, name in _MARKS.items() if head.startswith(mark)), unmarked)
        text = io.TextIOWrapper(file, encoding, "replace")
        for number, line in enumerate(iter(lambda: text.readline(_LONGEST_LINE), ""), start=1):
            if len(line) == _LONGEST_LINE:
                raise BadInput(
                    f"{path}: line {number} is too long; put one I,Q pair or one row on each line, or pass --format"
                )
            if (line := line.strip(" \n\x1a\ufeff")).strip(',;" \t') and not line.startswith(("#", "%", "//")):
                yield number, line


def separator_of(lines: list[str]) -> str:
    text = "\n".join(lines)
    if re.search(r"\d,\d+ +-?\d+,\d", text) or not re.search(r"[,;\t]", text):
        return " "
    return next(each for each in "\t;," if each in text)


def cells_of(line: str, separator: str) -> list[str]:
    if line[0] + line[-1] == "()" and line.count("(") == 1:
        line = line[1:-1]
    if separator == " ":
        line = re.sub(r" *([+-]) *(?=[\d.]+(?:[eE][+-]?\d+)?[ij]\b)", r"\1", line)  # 1 + 2j is one number
        return line.replace('"', "").split()
    cells = next(csv.reader([line.replace("\0", "?")], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def number_in(cell: str, separator: str) -> complex:
    """A comma within a cell can only be a decimal comma."""
    text = cell.replace("\u2212", "-").replace("+-", "-")
    text = text.replace(",", ".") if separator != "," or not re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", text) else text
    return complex(text[:-1] + "j") if re.search(r"[\d.][ij]$", text) else float(text)


def is_number(cell: str, separator: str) -> bool:
    try:
        number_in(cell, separator)
    except ValueError:
        return False
    return True
