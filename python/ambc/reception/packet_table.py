"""Packets and frames as the rows of a CSV file, for ``ambc rx --csv`` and the ``packet_csv`` block."""

from ..core.text import csv_cell
from .records import Record

COLUMNS = ["version", "start", "device", "sequence", "duplicate", "copies"]
COLUMNS += ["reflection_db", "phase_rad", "snr_db", "cfo_hz", "payload", "text", "time_s", "utc", "recording"]
COLUMNS += ["shift_hz"]


def row_of(record: Record, recording: str) -> Record:
    """Return a packet's or a frame's cells, in forms that a spreadsheet leaves as they are."""
    texts = {"text": csv_cell(bytes.fromhex(record["payload"])), "recording": csv_cell(recording)}
    cells = {**record, **texts, "payload": f"0x{record['payload']}"}
    return {column: cells.get(column) for column in COLUMNS}
