"""The ``packet_csv`` block."""

import csv
import os
from pathlib import Path

import numpy as np

from ..core.errors import BadInput
from ..core.outputs import check_output
from ..reception.packet_table import COLUMNS, row_of
from ..reception.records import Record
from .lifetime import PythonBlock
from .messages import accept, whole_record


class packet_csv(PythonBlock):
    """Writes ``packets`` or frames as ``ambc rx --csv`` does, each as it comes. It adds to a file that holds some.

    Args:
        recording: what to put in that column, to tell this run's rows from others.
    """

    def __init__(self, path: str | os.PathLike[str], *, recording: str = "") -> None:
        if not path:
            raise BadInput("`path` is empty; name the CSV file to write")
        self._path = Path(path).expanduser().absolute()
        self._recording = recording
        check_output(self._path, force=True)
        self._columns = _heading(self._path) or COLUMNS
        if not {"version", "payload"} <= set(self._columns):
            raise BadInput(f"{path}: holds something other than packets; name another file")
        super().__init__("packet_csv", None, None)
        accept(self, "packets", self._note)
        self._write([])

    def _note(self, record: Record, vector: np.ndarray) -> None:
        self._write([row_of(whole_record(record, vector), self._recording)])

    def _write(self, rows: list[Record]) -> None:
        with self._path.open("a+b") as file:  # an editor may have left the last line open
            if file.tell() and os.pread(file.fileno(), 1, file.tell() - 1) != b"\n":
                file.write(b"\r\n")
        with self._path.open("a", encoding="utf-8", newline="") as text:
            table = csv.DictWriter(text, self._columns, extrasaction="ignore")
            if not text.tell():
                table.writeheader()
            table.writerows(rows)


def _heading(path: Path) -> list[str]:
    """Return the columns of a file that is there, which an earlier release may have begun."""
    if not path.is_file():
        return []
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return [each.strip('"\n') for each in file.readline(4096).split(",") if each]
