"""Tables of results, as CSV or JSON: a sweep's, or those of ``ambc rx --summary``."""

import csv
import json
import math
import re
from pathlib import Path
from typing import Any

from ..core.errors import BadInput
from ..core.outputs import whole_file
from ..core.tables import Table
from ..core.text import csv_cell
from ..simulation.channels.room import DISTANCES, GAINS
from .point import SETTINGS
from .sweep import VERSION

CAPTURE = "capture"  # the ``path`` of a row that was measured on a recording as it is
UNKNOWN_STAGES = "unknown"  # of a row that names none. Up to 1.2.0 they mixed their own bits with the detector's.
NOTHING_HEARD, LOWER_BOUND, UNKNOWN_LOSS = "nothing heard", "loss is a lower bound", "loss unknown"  # a capture's note

Row = dict[str, Any]
_MEASURED = ("ber", "ber_low", "ber_high", "packets_sent", "packet_loss", "goodput_bps")
# These follow from other settings, unless they were swept themselves.
_DERIVED = ("alpha2", "chip_rate", "rate", "delay_spread_ns", "bd_clock_ppm", "fading")
_COLUMNS: dict[str, type] = {
    **dict.fromkeys((*_MEASURED, "reflection_db", "distance_m"), float),
    **dict.fromkeys(("version", "bits", "slots", "draws", "packets", "packets_sent", "stop_errors", "stop_slots"), int),
    **dict.fromkeys(("ambc", "curve", "utc", "note"), str),
    **{name: type(each.default) for name, each in SETTINGS.items()},
}
_OF_A_CAPTURE = ("carrier", "scheme", "detector", "states", "spread", "stages")


def write_rows(path: Path, rows: list[Row]) -> None:
    """Write JSON if the name ends in .json, and otherwise CSV."""
    with whole_file(path, text=True) as file:
        if path.suffix.lower() == ".json":
            whole = {"format": "ambc-ber", "version": VERSION, "seed": rows[0].get("seed"), "points": rows}
            file.write(json.dumps(whole, indent=1) + "\n")
            return
        table = csv.DictWriter(file, list({key: None for row in rows for key in row}), lineterminator="\n")
        table.writeheader()
        table.writerows({key: csv_cell(value) for key, value in row.items()} for row in rows)


def read_rows(path: Path) -> list[Row]:
    """Read stored results of any release, also after a spreadsheet has saved them."""
    try:
        data = path.read_bytes()
        is_json = data.decode(json.detect_encoding(data), "replace").lstrip().startswith("{")
        rows = json.loads(data)["points"] if is_json else _table_rows(Table(path, data, _COLUMNS))
        if not rows or not all("ber" in row or "packet_loss" in row for row in rows):
            raise ValueError
        rows = [_completed(row) for row in rows]
    except BadInput:
        raise
    except OSError as error:
        raise BadInput(f"{path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise BadInput(f"{path}: holds no results of `ambc ber` or `rx --summary`, with a ber column") from None
    for number, row in enumerate(rows, start=1):
        for key, kind in _COLUMNS.items():
            if not isinstance(row.get(key), (str if kind is str else int | float) | None):
                raise BadInput(f"{path}: {key} in row {number} is {row[key]!r:.40}, not a {kind.__name__}")
    if (newest := max(row["version"] or 1 for row in rows)) > VERSION:
        raise BadInput(f"{path}: is of version {newest}, and this release reads {VERSION}; upgrade gr-ambc")
    return rows


def _completed(row: Row) -> Row:
    """Add the columns that an earlier release did not have, or that someone has deleted."""
    row = {"version": VERSION} | row | {key: row.get(key) for key in _MEASURED}
    if row.get("reflection_db") is None and isinstance(row.get("alpha2"), int | float):
        row["reflection_db"] = round(10 * math.log10(max(row["alpha2"], 1e-20)), 6)
    row.setdefault("stages", _unstated_stages(row))
    if row.get("path") == CAPTURE and "note" not in row:  # up to 1.2.0, packets_sent came from the sequence numbers
        row["note"] = note_on(row, is_counted=False)
    return row


def note_on(capture: Row, is_counted: bool) -> str:
    """Return how a capture's figures are to be read, or "". ``is_counted`` says that the packets sent are known."""
    if capture["ber"] is not None:
        return ""
    if capture.get("packets") == 0:
        is_undecided = capture.get("backscatter_slots") and capture["packet_loss"] is None and not capture.get("prbs")
        return UNKNOWN_LOSS if is_undecided else NOTHING_HEARD  # a BD was there, and may have sent no whole packet
    return "" if is_counted else LOWER_BOUND if capture["packet_loss"] else UNKNOWN_LOSS


def _unstated_stages(row: Row) -> str | None:
    """The model never ran any. A switch and a protocol have none to run."""
    if row.get("path", "model") == "model":
        return "none"
    is_switch = row.get("protocol") or row.get("scheme") == "switch" or row.get("detector") == "tracking"
    return None if is_switch else UNKNOWN_STAGES


def _table_rows(table: Table) -> list[Row]:
    return [{name: _value(table, line, name) for name in table.names if name} for line in table.rows]


def _value(table: Table, line: int, name: str) -> Any:
    cell = table.rows[line][name]
    kind = _COLUMNS.get(name) or (float if not cell or table.is_number(cell) else str)
    if kind is str:
        return re.sub(r"""(^|;)'(?=[\s"]*[-=+@])""", r"\1", cell)  # undo csv_cell
    if not cell or not math.isfinite(number := table.number(line, name, kind is int).real):
        return None
    return int(number) if number.is_integer() and (kind is int or cell.lstrip("-").isdecimal()) else number


def varied(rows: list[Row]) -> list[str]:
    """Return the parameters that were swept. One that did not apply to some rows is not counted as varying there."""
    names = ["path", *_OF_A_CAPTURE] if any(row.get("path") == CAPTURE for row in rows) else SETTINGS
    blanks = {name: {None, ""} if SETTINGS[name].default else {None} for name in names}
    swept = [name for name in names if len({row.get(name) for row in rows} - blanks[name]) > 1]
    for name in _DERIVED:
        others = [each for each in swept if each != name]
        may_follow = name != "alpha2" or not {"frequency", *DISTANCES, *GAINS}.isdisjoint(others)
        if may_follow and _count_of(rows, others) == _count_of(rows, swept):
            swept = others
    return swept


def _count_of(rows: list[Row], names: list[str]) -> int:
    return len({tuple(row.get(name) for name in names) for row in rows})
