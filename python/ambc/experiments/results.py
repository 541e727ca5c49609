"""A sweep's results as CSV or JSON, and the journal from which an unfinished one resumes."""

import contextlib
import csv
import dataclasses
import fcntl
import hashlib
import io
import json
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from .. import __version__
from ..core.errors import BadInput
from ..core.outputs import whole_file
from ..core.text import csv_cell
from .point import Counts, Point
from .sweep import Sweep

VERSION = 1

Row = dict[str, Any]
_MEASURED = ("ber", "ber_low", "ber_high", "packets_sent", "packet_loss")


def rows_of(sweep: Sweep) -> list[Row]:
    """Return each point with all its settings, so that a row can be run again on its own."""
    rows = []
    plan = sweep.plan
    for point, counts in zip(sweep.points, sweep.counts, strict=True):
        low, high = counts.interval() if counts.bits else (None, None)
        sent = int(counts.packets_sent)
        received = int(counts.packets_received)
        measured = {
            "reflection_db": round(point.reflection_db, 6),
            "ber": None if math.isnan(counts.ber) else counts.ber,
            "ber_low": low,
            "ber_high": high,
            "errors": counts.errors,
            "bits": int(counts.bits),
            "slots": int(counts.slots),
            "packets_sent": sent,
            "packet_loss": 1 - received / sent if sent else None,
            "goodput_bps": 8 * point.message_bytes * received / counts.seconds if sent else None,
        }
        stop = {"seed": plan.seed, "stop_errors": plan.errors, "stop_slots": plan.slots}
        rows.append({"version": VERSION, **dataclasses.asdict(point), **measured, **stop, "ambc": __version__})
    return rows


def write_rows(path: Path, rows: list[Row]) -> None:
    """Write JSON if the name ends in .json, and otherwise CSV."""
    with whole_file(path, text=True) as file:
        if path.suffix.lower() == ".json":
            json.dump(
                {"format": "ambc-ber", "version": VERSION, "seed": rows[0]["seed"], "points": rows}, file, indent=1
            )
            file.write("\n")
            return
        table = csv.DictWriter(file, list({key: None for row in rows for key in row}), lineterminator="\n")
        table.writeheader()
        table.writerows({key: csv_cell(value) for key, value in row.items()} for row in rows)


def read_rows(path: Path) -> list[Row]:
    """Read stored results, also after a spreadsheet has saved them."""
    try:
        data = path.read_bytes()
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace").strip()
        rows = json.loads(text)["points"] if text.startswith("{") else _csv_rows(text)
        newest = max(row["version"] for row in rows)
        if not all(isinstance(row[key], int | float | None) for row in rows for key in _MEASURED) or newest < 1:
            raise ValueError
    except OSError as error:
        raise BadInput(f"{path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, csv.Error):
        raise BadInput(f"{path}: holds no results of `ambc ber`; name the .csv or .json that it wrote") from None
    if newest > VERSION:
        raise BadInput(f"{path}: is of version {newest}, and this release reads {VERSION}; upgrade gr-ambc")
    return rows


def _csv_rows(text: str) -> list[Row]:
    def value(key: str, cell: str) -> Any:
        if isinstance(getattr(Point, key, None), str) or key in ("ambc", "curve"):
            return cell
        number = float(cell.replace(",", ".")) if cell.strip() else None
        return int(number) if number is not None and cell.strip().lstrip("-").isdecimal() else number

    separator = max(",;\t", key=text.partition("\n")[0].count)
    table = csv.DictReader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True, restval="")
    return [{key: value(key, cell) for key, cell in row.items() if key} for row in table if any(row.values())]


def varied(rows: list[Row]) -> list[str]:
    """Return the parameters that differ between the rows."""
    return [each.name for each in dataclasses.fields(Point) if len({row.get(each.name) for row in rows}) > 1]


@contextlib.contextmanager
def journal(path: Path, sweep: Sweep, force: bool) -> Iterator[Callable[[int, Counts], None]]:
    """Take up what an earlier run noted, and yield the function that notes a batch. Success removes the file."""
    # Defaults are left out, so that a journal outlives the addition of a parameter.
    chosen = [
        {key: value for key, value in vars(each).items() if value != getattr(Point, key)} for each in sweep.points
    ]
    settings = json.dumps([vars(sweep.plan), chosen, sweep.code])
    heading = json.dumps(
        {"format": "ambc-ber-journal", "version": VERSION, "sweep": hashlib.sha256(settings.encode()).hexdigest()}
    )
    with open(path, "a+b", buffering=0) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise BadInput(f"{path}: another sweep is writing it") from None
        file.seek(0)
        lines = file.read().split(b"\n")[:-1]  # a crash may have cut the last one
        if lines[:1] != [heading.encode()]:
            if len(lines) > 1 and not force:
                raise BadInput(
                    f"{path}: holds an unfinished sweep with other settings; repeat its command, or pass --force"
                )
            lines = []
        kept = lines[: 1 + _replay(lines[1:], sweep)]
        file.truncate(sum(len(line) + 1 for line in kept))
        file.write(b"" if kept else f"{heading}\n".encode())

        def note(index: int, counts: Counts) -> None:
            file.write(f"{json.dumps([index, *counts])}\n".encode())

        try:
            yield note
        except BaseException:
            if not any(sweep.batches):
                path.unlink()
            raise
        path.unlink()


def _replay(lines: list[bytes], sweep: Sweep) -> int:
    """Add the batches up to the first damaged line. Return how many."""
    for done, line in enumerate(lines):
        try:
            index, *counts = json.loads(line)
            sweep.add(index, Counts._make(counts))
        except (ValueError, TypeError, IndexError):
            return done
    return len(lines)
