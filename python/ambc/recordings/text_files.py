"""Samples as text: I and Q on each line, as a spreadsheet, an instrument or a script saves them."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..core.errors import BadInput
from ..core.tables import cells_of, is_number, lines_of, number_in, separator_of
from .source import Source

_LONGEST_HEADING = 200  # lines
_I_NAMES = {"i", "re", "real"}
_Q_NAMES = {"q", "im", "imag"}


def open_text(path: Path, skip_bytes: int, may_be_real: bool) -> Source:
    """Open two columns of I and Q, more columns of which a heading names those two, or one of complex numbers."""
    opening = [line for _, line in itertools.islice(lines_of(path, skip_bytes), _LONGEST_HEADING)]
    separator = separator_of(opening[len(opening) // 2 :])
    rows = [cells_of(line, separator) for line in opening]
    counts = [sum(is_number(cell, separator) for cell in row) for row in rows]
    if not any(counts):
        raise BadInput(f"{path}: holds no lines of I,Q numbers; if it is binary, pass --format")
    first = next(i for i, count in enumerate(counts) if count >= min(max(counts), 2))
    width = len(rows[first])
    columns = _columns(path, rows[first], rows[first - 1] if first else [], may_be_real)

    def sample(line: str) -> complex:
        if len(row := cells_of(line, separator)) != width:
            raise ValueError
        return complex(*(number_in(row[column], separator) for column in columns))

    def chunks() -> Iterator[np.ndarray]:
        lines = itertools.islice(lines_of(path, skip_bytes), first, None)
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
    source.is_real = len(columns) == 1 and not rows[first][columns[0]].endswith(("i", "j"))
    if any(counts[:first]):
        source.notices.append(f"{path}: taking all up to {opening[first - 1][:40]!r} as a heading")
    return source


def _row(values: list[complex]) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.array([values], np.complex64)


def _columns(path: Path, row: list[str], heading: list[str], may_be_real: bool) -> tuple[int, ...]:
    named = [next((i for i, name in enumerate(heading) if name.lower() in kind), -1) for kind in (_I_NAMES, _Q_NAMES)]
    filled = tuple(i for i, cell in enumerate(row) if cell)
    if min(named) >= 0 and max(named) < len(row):
        return tuple(named)
    if len(filled) == 2 or (len(filled) == 1 and (may_be_real or row[filled[0]].endswith(("i", "j")))):
        return filled
    held = "one real-valued column" if len(filled) == 1 else f"{len(filled)} columns"
    raise BadInput(f"{path}: has {held}; it needs two, or a heading that names I and Q")
