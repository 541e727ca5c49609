"""Several recordings in one ``ambc rx``, and the row that ``--summary`` stores for each."""

import os
import re
from argparse import Namespace
from pathlib import Path

from .. import __version__
from ..core.errors import BadInput
from ..detectors import pair_up
from ..experiments.results import CAPTURE, LOWER_BOUND, UNKNOWN_LOSS, VERSION, Row, note_on, write_rows
from ..radios.addresses import is_radio, is_zmq
from ..reception.records import Record
from ..recordings.reading import is_recording
from . import options as shared
from .console import say
from .report import Report

_METRES = {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "km": 1e3, "ft": 0.3048}
_DISTANCE = re.compile(r"((?:[0-9]*\.|[0-9]+[,p])?[0-9]+)[ _]?(mm|cm|km|m|ft)(?![A-Za-z0-9])")
_DATE_OR_TIME = re.compile(r"[0-9]{4}(-[0-9]{2}){2}([T_ ][0-9]{2}([-:.][0-9]{2}){1,2})?_|[0-9]{6,}_")


def recordings_among(names: list[str]) -> list[str]:
    """Open folders out, and keep one name for each SigMF pair."""
    found: dict[str, str] = {}
    for name in names:
        if len(names) > 1 and (name == "-" or is_radio(name) or is_zmq(name)):
            raise BadInput(f"{name}: only recordings can be read one after another; name this source alone")
        for each in _recordings_in(Path(name)) if os.path.isdir(name) else [name]:
            found[re.sub(r"(?i)\.sigmf-(data|meta)$", ".sigmf-", each)] = each
    return list(found.values())


def _recordings_in(folder: Path) -> list[str]:
    files = sorted((each for each in folder.iterdir() if each.is_file() and each.name[0] != "."), key=_natural_order)
    recordings = [str(each) for each in files if is_recording(each)]
    if not recordings:
        raise BadInput(f"{folder}: is a folder with no recording that is known by its name; name the files")
    if others := [each.name for each in files if not is_recording(each)]:
        say(f"{folder}: passing over files that are not named as recordings: {', '.join(others)}")
    return recordings


def _natural_order(path: Path) -> list[str | int]:
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"([0-9]+)", path.name))]


def distance_in(name: str) -> float | None:
    """Return the metres that a file's name gives, if it can be read in only one way.

    >>> [distance_in(each) for each in ("hall_2.5m.cf32", "d=40cm.sigmf-meta", "1p5m.cu8", "at_.5m.ci8")]
    [2.5, 0.4, 1.5, 0.5]
    >>> [distance_in(each) for each in ("20M_6mbps.ci16", "hall_1_5m.cu8", "hall_1,000mm.cu8", "tx2m_rx5m.cu8")]
    [None, None, None, None]
    """
    stem = _DATE_OR_TIME.sub("_", Path(name).stem)
    if len(matches := list(_DISTANCE.finditer(stem))) != 1:
        return None
    number, unit = matches[0].groups()
    before = stem[: matches[0].start()]
    may_begin_earlier = re.search("[0-9][^0-9]?$", before) or (number[0] == "." and before[-1:].isalpha())
    may_be_thousands = re.fullmatch("[1-9][0-9]{0,2}[.,][0-9]{3}", number)
    return (
        None if may_begin_earlier or may_be_thousands else round(float(re.sub("[,p]", ".", number)) * _METRES[unit], 6)
    )


def write_summary(path: Path, rows: list[Row]) -> None:
    """Store the rows, and tell of what is blank in them."""
    write_rows(path, rows)
    if any(_DISTANCE.search(Path(row["recording"]).stem) for row in rows):
        for name in (row["recording"] for row in rows if row["distance_m"] is None):
            say(f"{name}: its name gives no clear distance, as hall_1.5m would; fill in distance_m in {path}")
    if any(row["note"] in (LOWER_BOUND, UNKNOWN_LOSS) for row in rows):
        say(f"{path}: the packet loss is unknown or a lower bound; pass --packets-sent or --packet-period")


def summary_row(name: str, summary: Record, report: Report, options: Namespace) -> Row:
    """Return a row as a sweep's are, so that ``ambc ber --from`` draws it. Levels are means over the recording."""
    scheme, detector = pair_up(shared.scheme_of(options), options.detector, options.states)
    test = summary.get("test") or {}
    seconds = report.timeline.seconds(summary["samples"])
    means = report.tally.means()
    row = {
        "version": VERSION,
        "path": CAPTURE,
        "recording": name,
        "distance_m": distance_in(name),
        "carrier": summary["carrier"]["name"],
        "scheme": summary["carrier"].get("protocol", scheme.name),
        "detector": detector.name,
        "states": scheme.states,
        "spread": options.spread,
        "prbs": options.prbs,
        **{key: means[key] for key in ("reflection_db", "snr_db", "slots", "backscatter_slots")},
        "doppler_hz": summary["doppler_hz"],
        **{key: test.get(key) for key in ("ber", "ber_low", "ber_high", "errors", "bits", "slots_missed")},
        "packets": report.tally.arrived,
        "packets_sent": summary["packets_sent"],
        "packet_loss": summary["packet_loss"],
        "goodput_bps": None if options.prbs or not seconds else round(8 * report.tally.payload_bytes / seconds, 3),
        "seconds": round(seconds, 9),
        "utc": report.timeline.utc(0),
        "diagnosis": summary["diagnosis"],
        "ambc": __version__,
        "stages": summary["stages"],
    }
    return row | {"note": note_on(row, is_counted=bool(summary["packets_sent"]))}
