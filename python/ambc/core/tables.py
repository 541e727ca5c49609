"""Tables of text, however a spreadsheet, an instrument or a script has saved them.

What is clear is read, and a cell that is not is named.
"""

import csv
import io
import json
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from .errors import BadInput

COMMENT = re.compile(r"%|//|#(?!N/A|[A-Z/0]+[!?])")  # a spreadsheet's errors, such as #DIV/0!, are none
_LONGEST_LINE = 4096
_PLAIN = re.compile(r"-?\d+\.?\d*(e[-+]\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,.])\d{3}(\1\d{3})*")  # may be a whole number, in thousands
_SPACING = re.compile(
    r"(?<=\d)[ \u00a0\u202f'](?=\d{3}(?!\d))|\s(?![\d.])|(?<=[-+])\s"
)  # of thousands, or around a sign
_MICRO = re.compile(r"[\u00b5\u03bc]|\ufffd(?=s\b)")  # the last is Windows' own, which is no UTF-8
_WORDS = {"delays": "delay", "gains": "gain", "powers": "power", "%": "percent"}


def lines_of(file: io.BufferedReader, name: object) -> Iterator[tuple[int, str]]:
    """Yield the lines that are not blank, with their numbers."""
    text = io.TextIOWrapper(file, json.detect_encoding(file.peek()[:4]), "replace")
    for number, line in enumerate(iter(lambda: text.readline(_LONGEST_LINE), ""), start=1):
        if len(line) == _LONGEST_LINE:
            raise BadInput(f"{name}: line {number} is too long; put one I,Q pair or row on each line, or pass --format")
        if (line := line.strip(" \n\x1a\ufeff")).strip(',;" \t'):
            yield number, line


def _whole_rows(lines: Iterator[tuple[int, str]]) -> dict[int, str]:
    """Join the lines over which a quoted cell runs."""
    rows: dict[int, str] = {}
    for number, line in lines:
        rows[number] = line
        while rows[number].count('"') % 2 and re.search(r'(^|[,;\t])"', line) and (more := next(lines, None)):
            rows[number] += f" {more[1]}"
    return rows


def plain_name(name: str) -> str:
    """Make "Delays (ns)" into "delay_ns"."""
    words = re.findall(r"[a-z0-9]+|%", _MICRO.sub("u", name.lower()))
    return "_".join(_WORDS.get(word, word) for word in words)


class Notation(NamedTuple):
    """How a file writes its rows.

    Attributes:
        decimal: the mark, "." or ",", that is not the thousands'; "" if the file does not show it.
    """

    separator: str
    decimal: str = "."

    @classmethod
    def of(cls, lines: list[str]) -> "Notation":
        """The separator is the one that leaves the least text unread. The numbers that are clear show the mark."""
        body = lines[len(lines) // 2 :]
        candidates = [cls(each) for each in "\t;," if each in "".join(body)] + [cls(" ")]
        found = min(candidates, key=lambda each: sum(map(each._unread, body)))
        numbers = [cell for line in lines for cell in found.cells(line) if found.is_number(cell)]
        marked = [cell for cell in numbers if "." in cell or "," in cell]
        clear = marked if marked == numbers else [cell for cell in marked if not _GROUPED.fullmatch(cell)]
        marks = {max(".,", key=cell.rfind) for cell in clear}
        usual = "," if found.separator == ";" else "."
        if not marks and all(usual in cell for cell in marked):
            marks = {usual}
        return cls(found.separator, marks.pop() if len(marks) == 1 else "")

    def cells(self, line: str) -> list[str]:
        if line[:1] + line[-1:] == "()" and line.count("(") == 1:
            line = line[1:-1]
        if self.separator == " ":
            line = re.sub(r" *([+-]) *(?=[\d.]+(?:[eE][+-]?\d+)?[ij]\b)", r"\1", line)  # 1 + 2j is one number
            return re.sub(r" +(?=[(\[][^\W\d]+[)\]])", "", line).replace('"', "").split()  # Delay (ns) is one name
        cells = next(csv.reader([line.replace("\0", "?")], delimiter=self.separator, skipinitialspace=True))
        return [cell.strip() for cell in cells]

    def number(self, cell: str, is_count: bool = False) -> complex:
        """Raise ValueError, with what is wrong, if the cell is not clearly one number."""
        if self.decimal == "." and not is_count and _PLAIN.fullmatch(cell):  # the quick way, for samples
            return float(cell)
        text = _SPACING.sub("", cell.replace("\u2212", "-")).replace("+-", "-")
        if grouped := _GROUPED.fullmatch(text):
            if not (self.decimal or grouped[2] or is_count):
                raise ValueError("may be in thousands or have decimals; write it with no mark, or with more digits")
            if grouped[1] != self.decimal or grouped[2] or is_count:
                return float(text.replace(grouped[1], ""))
        if "," in text and "." in text:  # the later one is the decimal mark
            text = re.sub(rf"\{min('.,', key=text.rfind)}(?=\d{{3}}[.,])", "", text)
        text = text.replace(",", ".")
        try:
            return complex(text[:-1] + "j") if re.search(r"[\d.][ij]$", text) else float(text)
        except ValueError:
            raise ValueError("is not a number") from None

    def is_number(self, cell: str) -> bool:
        try:
            self.number(cell, is_count=True)
        except ValueError:
            return False
        return True

    def _unread(self, line: str) -> int:
        return sum(len(cell) for cell in self.cells(line) if not self.is_number(cell))


def _heading_of(cells: dict[int, list[str]], numeric: list[int], body: Collection[int], known: Collection[str]) -> int:
    """Return the line above the data that names most known columns, or 0. A comment must name only such columns."""
    heading = 0
    most = 0
    for number, row in cells.items():
        merit = sum(plain_name(each) in known for each in row)
        if number in numeric:
            if most or number == numeric[-1]:
                break
        elif merit >= most and (merit == len(row) or (number in body and (merit or number < numeric[0]))):
            heading = number
            most = merit
    return heading


class Table:
    """A small table. Titles may come before its heading, and a line of units after it.

    Attributes:
        names: of the columns; with no heading, "1", "2" and so on.
        rows: the cells of each by name, by the number of its line.
    """

    def __init__(self, path: Path, data: bytes, known: Collection[str]) -> None:
        self._path = path
        lines = _whole_rows(lines_of(io.BufferedReader(io.BytesIO(data)), path))
        body = {number: line for number, line in lines.items() if not COMMENT.match(line)}
        self._notation = Notation.of(list(body.values()))
        cells = {
            number: self._notation.cells(line if number in body else line.lstrip("#%/ "))
            for number, line in lines.items()
        }
        numeric = [number for number in body if any(map(self._notation.is_number, cells[number]))]
        if not numeric:
            raise BadInput(f"{path}: holds no lines of numbers")
        heading = _heading_of(cells, numeric, body, known)
        rows = {number: cells[number] for number in body if number > heading and cells[number] != cells.get(heading)}
        first = min(rows)
        units = rows.pop(first) if heading and first not in numeric else []
        given = cells.get(heading) or [str(place + 1) for place in range(len(cells[first]))]
        if self._notation.separator == " " and all(len(row) == 1 for row in rows.values()):
            given = [" ".join(given)]
        self.names = [self._name(each, "".join(units[i : i + 1]), known) for i, each in enumerate(given)]
        if twice := [name for name in known if self.names.count(name) > 1]:
            raise BadInput(f"{path}: line {heading} names two columns {twice[0]}")
        for number, row in rows.items():
            if any(row[len(given) :]):
                raise BadInput(f"{path}: line {number} has {len(row)} cells, but the table has {len(given)} columns")
        blank = dict.fromkeys(self.names, "")
        self.rows = {number: blank | dict(zip(self.names, row, strict=False)) for number, row in rows.items()}

    def _name(self, heading: str, unit: str, known: Collection[str]) -> str:
        name = plain_name(heading)
        unit = plain_name(unit)
        if f"{name}_{unit}" in known:
            return f"{name}_{unit}"
        rescales = unit in ("percent", "db") and not name.endswith(("_db", "_dbm"))
        if name in known and (rescales or f"{name.rpartition('_')[0]}_{unit}" in {*known} - {name}):
            raise BadInput(f"{self._path}: the line of units gives {heading!r} in {unit}; make the two agree")
        return name if name in known else heading.lower()

    def is_number(self, cell: str) -> bool:
        return self._notation.is_number(cell.removesuffix("%"))

    def number(self, line: int, name: str, is_count: bool = False) -> complex:
        cell = self.rows[line][name]
        try:
            value = self._notation.number(cell.removesuffix("%"), is_count)
        except ValueError as error:
            raise BadInput(f"{self._path}: line {line}, column {name}: {cell[:40]!r} {error}") from None
        return value / 100 if cell.endswith("%") else value
