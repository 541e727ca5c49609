"""Tables of results, as CSV or JSON: a sweep's, or those of ``ambc rx --summary``."""

import contextlib
import csv
import dataclasses
import io
import json
import math
import re
from pathlib import Path
from typing import Any

from .. import __version__
from ..core.errors import BadInput
from ..core.outputs import whole_file
from ..core.text import csv_cell
from .point import Point
from .sweep import Sweep

VERSION = 1
FEW_DRAWS = 20
CAPTURE = "capture"  # the ``path`` of a row that was measured on a recording as it is

Row = dict[str, Any]
_SETTINGS = [each.name for each in dataclasses.fields(Point)]
_MEASURED = ("ber", "ber_low", "ber_high", "packets_sent", "packet_loss", "goodput_bps")
# These follow from other settings, unless they were swept themselves.
_DERIVED = ("alpha2", "chip_rate", "rate", "delay_spread_ns", "bd_clock_ppm", "fading")
_OF_A_CAPTURE = ("carrier", "scheme", "detector", "states", "spread")


def rows_of(sweep: Sweep) -> list[Row]:
    """Return each point with all the settings that applied, so that a row can be run again on its own."""
    rows = []
    plan = sweep.plan
    for point, counts in zip(sweep.points, sweep.counts, strict=True):
        low, high = (
            counts.interval(any(point.links().doppler_hz) and point.has_lasting_channels)
            if counts.bits
            else (None, None)
        )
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
            "draws": int(counts.sums.draws),
            "packets_sent": sent,
            "packet_loss": 1 - received / sent if sent else None,
            "goodput_bps": (counts.bits / sent if point.protocol else 8 * point.message_bytes)
            * received
            / counts.seconds
            if sent
            else None,
        }
        stop = {"seed": plan.seed, "stop_errors": plan.errors, "stop_slots": plan.slots}
        rows.append({"version": VERSION, **point.as_it_ran(), **measured, **stop, "ambc": __version__})
    return rows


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
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace").strip()
        rows = json.loads(text)["points"] if text.startswith("{") else _csv_rows(text)
        if not rows or not all("ber" in row or "packet_loss" in row for row in rows):
            raise ValueError
        rows = [_completed(row) for row in rows]
    except OSError as error:
        raise BadInput(f"{path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, AttributeError, csv.Error, RecursionError):
        raise BadInput(
            f"{path}: holds no results of `ambc ber` or `rx --summary`; name the file that it wrote"
        ) from None
    for number, row in enumerate(rows, start=1):
        for key in ("version", *_MEASURED, *_SETTINGS):
            is_text = isinstance(getattr(Point, key, None), str)
            if not isinstance(row.get(key), (str if is_text else int | float) | None):
                raise BadInput(
                    f"{path}: {key} in row {number} is {row[key]!r:.40}, not {'text' if is_text else 'a number'}"
                )
    if (newest := max(row["version"] or 1 for row in rows)) > VERSION:
        raise BadInput(f"{path}: is of version {newest}, and this release reads {VERSION}; upgrade gr-ambc")
    return rows


def _completed(row: Row) -> Row:
    """Add the columns that an earlier release did not have, or that someone has deleted."""
    row = {"version": VERSION} | row | {key: row.get(key) for key in _MEASURED}
    if row.get("reflection_db") is None and isinstance(row.get("alpha2"), int | float):
        row["reflection_db"] = round(10 * math.log10(max(row["alpha2"], 1e-20)), 6)
    return row


def _csv_rows(text: str) -> list[Row]:
    text = re.sub(r'^"?sep=.?"?\s*\n', "", text)  # Excel's own hint
    separator = max(",;\t", key=text.partition("\n")[0].count)
    table = csv.DictReader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True, restval="")
    rows = [{key.strip().lower(): cell.strip() for key, cell in row.items() if key} for row in table]
    return [{key: _value(key, cell) for key, cell in row.items()} for row in rows if any(row.values())]


def _value(key: str, cell: str) -> Any:
    if isinstance(getattr(Point, key, None), str) or key in ("ambc", "curve", "utc"):
        return re.sub(r"""(^|;)'(?=[\s"]*[-=+@])""", r"\1", cell)
    if not cell:
        return None
    text = re.sub(r"[\s\u00a0\u202f']", "", cell).replace("\u2212", "-").removesuffix("%")
    if "," in text and "." in text:  # the later one is the decimal mark
        text = text.replace(min(",.", key=text.rfind), "")
    elif re.fullmatch(r"-?[1-9]\d{0,2}([,.])\d{3}(\1\d{3})*", text) and (_is_count(key) or len(text) > 8):
        text = re.sub("[,.]", "", text)
    with contextlib.suppress(ValueError):
        number = float(text.replace(",", ".")) / (100 if cell.endswith("%") else 1)
        if not math.isfinite(number):
            return None
        return int(number) if number.is_integer() and (_is_count(key) or text.lstrip("-").isdecimal()) else number
    return cell


def _is_count(key: str) -> bool:
    is_setting = type(getattr(Point, key, None)) is int
    return is_setting or key in ("version", "bits", "slots", "draws", "packets", "packets_sent") or "stop_" in key


def varied(rows: list[Row]) -> list[str]:
    """Return the parameters that were swept. One that did not apply to some rows is not counted as varying there."""
    names = ["path", *(_OF_A_CAPTURE if any(row.get("path") == CAPTURE for row in rows) else _SETTINGS[1:])]
    swept = [name for name in names if len({row.get(name) for row in rows} - {None, *_blank(name)}) > 1]
    for name in _DERIVED:
        others = [each for each in swept if each != name]
        if name in swept and _count_of(rows, others) == _count_of(rows, swept) and _may_follow(name, others):
            swept = others
    return swept


def _blank(name: str) -> tuple[str, ...]:
    return ("",) if getattr(Point, name) else ()


def _may_follow(name: str, others: list[str]) -> bool:
    return name != "alpha2" or any(each.endswith(("_m", "_gain_db", "_dbi", "frequency")) for each in others)


def _count_of(rows: list[Row], names: list[str]) -> int:
    return len({tuple(row.get(name) for name in names) for row in rows})
