"""Samples as text: I and Q on each line, as a spreadsheet, an instrument or a script saves them."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..core.errors import BadInput
from ..core.tables import COMMENT, Notation, lines_of
from .source import Source

_LONGEST_HEADING = 200  # lines
_NAMES = (("i", "re", "real"), ("q", "im", "imag"))


def open_text(path: Path, skip_bytes: int) -> Source:
    """Open two columns of I and Q, more of which a heading names those two, or one of complex or real numbers."""

    def lines() -> Iterator[tuple[int, str]]:
        with path.open("rb") as file:
            file.seek(skip_bytes)
            yield from (each for each in lines_of(file, path) if not COMMENT.match(each[1]))

    opening = [line for _, line in itertools.islice(lines(), _LONGEST_HEADING)]
    notation = Notation.of(opening)
    rows = [notation.cells(line) for line in opening]
    counts = [sum(map(notation.is_number, row)) for row in rows]
    if not any(counts):
        raise BadInput(f"{path}: holds no lines of I,Q numbers; if it is binary, pass --format")
    first = next(i for i, count in enumerate(counts) if count >= min(max(counts), 2))
    width = len(rows[first])
    columns = _columns(path, rows[first], rows[:first])

    def sample(line: str) -> complex:
        if len(row := notation.cells(line)) != width:
            raise ValueError
        return complex(*(notation.number(row[column]) for column in columns))

    def chunks() -> Iterator[np.ndarray]:
        body = itertools.islice(lines(), first, None)
        values = []
        for number, line in body:
            try:
                values.append(sample(line))
            except ValueError:
                if next(body, None):
                    raise BadInput(f"{path}: line {number} is not plain I,Q numbers: {line[:40]!r}") from None
                source.notices.append(f"{path}: its last line is not a whole sample; ignoring it")
            if len(values) == 1 << 15:
                yield _row(values)
                values = []
        yield _row(values)

    source = Source(str(path), chunks, files=(path,))
    source.is_real = len(columns) == 1 and not rows[first][columns[0]].endswith(("i", "j"))
    if any(counts[:first]):
        source.notices.append(f"{path}: taking all up to {opening[first - 1][:40]!r} as a heading")
    return source


def _row(values: list[complex]) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.array([values], np.complex64)


def _columns(path: Path, row: list[str], headings: list[list[str]]) -> tuple[int, ...]:
    for heading in headings:
        named = [next((i for i, name in enumerate(heading) if name.lower() in kind), -1) for kind in _NAMES]
        if min(named) >= 0 and max(named) < len(row):
            return tuple(named)
    filled = tuple(i for i, cell in enumerate(row) if cell)
    if len(filled) > 2:
        raise BadInput(f"{path}: has {len(filled)} columns; it needs two, or a heading that names I and Q")
    return filled
