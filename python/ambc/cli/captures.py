"""Several recordings in one ``ambc rx``, and the row that ``--summary`` stores for each."""

import os
import re
from argparse import Namespace
from pathlib import Path

from .. import __version__
from ..core.errors import BadInput
from ..detectors import pair_up
from ..experiments.results import CAPTURE, VERSION, Row
from ..radios.addresses import is_radio, is_zmq
from ..reception.records import Record
from ..recordings.reading import is_recording
from . import options as shared
from .report import Report

_METRES = {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "km": 1e3, "ft": 0.3048}


def recordings_among(names: list[str]) -> list[str]:
    """Open folders out, and keep one name for each SigMF pair."""
    found: dict[str, str] = {}
    for name in names:
        if len(names) > 1 and (name == "-" or is_radio(name) or is_zmq(name)):
            raise BadInput(f"{name}: only recordings can be read one after another; name this source alone")
        inside = [name]
        if os.path.isdir(name):
            inside = sorted((str(each) for each in Path(name).iterdir() if is_recording(each)), key=_natural_order)
            if not inside:
                raise BadInput(f"{name}: is a folder with no recording that is known by its name; name the files")
        for each in inside:
            found.setdefault(re.sub(r"(?i)\.sigmf-(data|meta)$", ".sigmf-", each), each)
    return list(found.values())


def _natural_order(name: str) -> list[str | int]:
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"([0-9]+)", name))]


def distance_in(name: str) -> float | None:
    """Return the metres that a file's name gives.

    >>> [distance_in(each) for each in ("hall_2.5m.cf32", "d=40cm.sigmf-meta", "1p5m.cu8", "20M_6mbps.ci16")]
    [2.5, 0.4, 1.5, None]
    """
    match = re.search(r"([0-9]+(?:[.,p][0-9]+)?)[ _]?(mm|cm|km|m|ft)(?![A-Za-z0-9])", Path(name).stem)
    return round(float(re.sub("[,p]", ".", match[1])) * _METRES[match[2]], 6) if match else None


def summary_row(summary: Record, report: Report, options: Namespace) -> Row:
    """Return a row as a sweep's are, so that ``ambc ber --from`` draws it. Levels are means over the recording."""
    scheme, detector = pair_up(shared.scheme_of(options), options.detector, options.states)
    test = summary.get("test") or {}
    seconds = report.timeline.seconds(summary["samples"])
    sent = summary["packets"] - summary["duplicates"] + summary["packets_lost"]
    means = report.tally.transmitters.means()
    return {
        "version": VERSION,
        "path": CAPTURE,
        "recording": options.source,
        "distance_m": distance_in(options.source),
        "carrier": summary["carrier"]["name"],
        "scheme": summary["carrier"].get("protocol", scheme.name),
        "detector": detector.name,
        "states": scheme.states,
        "spread": options.spread,
        "prbs": options.prbs,
        **{name: means[name] for name in ("reflection_db", "snr_db", "slots", "backscatter_slots")},
        "doppler_hz": summary["doppler_hz"],
        **{name: test.get(name) for name in ("ber", "ber_low", "ber_high", "errors", "bits", "slots_missed")},
        "packets": summary.get("frames", summary["packets"]),
        "packets_sent": None if summary["packet_loss"] is None else sent,
        "packet_loss": summary["packet_loss"],
        "goodput_bps": None if options.prbs or not seconds else round(8 * report.tally.payload_bytes / seconds, 3),
        "seconds": round(seconds, 9),
        "utc": report.timeline.utc(0),
        "diagnosis": summary["diagnosis"],
        "ambc": __version__,
    }
