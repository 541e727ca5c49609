"""What ``ambc rx`` shows and stores: lines of text or JSON, a CSV, the status line and the summary."""

import csv
import json
import sys
import threading
import time
from collections.abc import Callable
from typing import IO

from tqdm import tqdm

from ..core.text import printable
from ..core.timeline import Timeline
from ..reception.base import ReceivePath, Results
from ..reception.packet_table import COLUMNS, row_of
from ..reception.records import Record, frame_record, measured, packet_record, slot_records
from ..reception.tally import ADVICE, Tally, advice, loss_line
from ..recordings.slot_files import SlotFile
from ..recordings.source import Source
from ..recordings.writing import Recorder
from .console import abandon_standard_output, counted, say
from .view import View

_ANNOTATED = ("backscatter", "reflection_db", "phase_rad", "snr_db", "cfo_hz", "transmitter")


def packet_table(file: IO[str]) -> "csv.DictWriter[str]":
    table = csv.DictWriter(file, COLUMNS, extrasaction="ignore")
    table.writeheader()
    return table


class Report:
    """Takes what is heard to everywhere that it should go.

    Attributes:
        table, recorder, publish, slot_file, view: further outputs, if they are set.
        closed: whether the reader of standard output has gone.
    """

    def __init__(self, source: Source, reception: ReceivePath, as_json: bool, raw: bool, quiet: bool) -> None:
        self._source = source
        self._reception = reception
        self._as_json = as_json
        self._raw = raw
        self.tally = Tally(reception)
        self.timeline = Timeline(reception.intake.rate, source.marks)
        self.table: csv.DictWriter[str] | None = None
        self.closed = False
        self.recorder: Recorder | None = None
        self.publish: Callable[[Record], None] | None = None
        self.slot_file: SlotFile | None = None
        self.view: View | None = None
        self._told: set[str] = set()
        self._lock = threading.Lock()
        self._quiet = quiet
        self._last = (time.monotonic(), 0, 0.0)  # at the last status: the time, the samples and the busy seconds
        look = "{l_bar}{bar}| {remaining}{postfix}" if source.samples else "{elapsed}{postfix}"
        self._bar = tqdm(total=source.samples, bar_format=look, leave=False, dynamic_ncols=True, disable=quiet or None)

    def deliver(self, heard: Results) -> None:
        shown = []
        self.tally.add(heard)
        if self.view:
            self.view.watcher.add(heard)
        if self.slot_file:
            for slots in heard.batches:
                self.slot_file.add(slots)
            for readout in heard.readouts:
                self.slot_file.add_decisions(readout)
        for readout in heard.readouts if self._raw or self.recorder else ():
            lengths = (readout.facts["end"] - readout.facts["start"]).repeat(readout.present.shape[1]).tolist()
            for (record, _, _), length in zip(slot_records(readout, self.timeline), lengths, strict=True):
                if self._raw:
                    shown.append(record)
                if self.recorder and not record["pattern"]:
                    self.recorder.annotate("slot", record["start"], length, {key: record[key] for key in _ANNOTATED})
        for packet in heard.packets:
            shown.append(record := packet_record(packet, self.timeline))
            if self.table:
                self._store(record)
        for frame in heard.frames:
            record = frame_record(frame, self.timeline)
            shown += [record] if frame.crc is not False or self._raw else []
            if self.table and frame.crc is not False:
                self._store(record)
        self._show(shown)

    def _store(self, record: Record) -> None:
        assert self.table
        self.table.writerow(row_of(record, self._source.name))

    def tick(self) -> None:
        """Pass on notices, and once a second give the status."""
        tuner = self._reception.intake
        for notice in (*self._source.notices, *tuner.stream.notices):
            self._tell(notice)
        if self.view:
            self.view.update()
        with self._lock:
            self._bar.update(tuner.samples - self._bar.n)
        if time.monotonic() - self._last[0] < 1:
            return
        busy = self._reception.busy_seconds
        _, samples, earlier = self._last
        self._last = time.monotonic(), tuner.samples, busy
        status = self.tally.record("status", self._source.counts)
        status["load"] = round((busy - earlier) * tuner.rate / max(tuner.samples - samples, 1), 2)
        if status["dropped_samples"]:
            self._tell("cannot keep up with the source; dropping whole slots")
        if self.publish:
            self.publish(status)
        drops = status["overflows"] + status["dropped_samples"]
        line = ", ".join([*_figures(status), f"drops {drops:,}", f"load {status['load']:.0%}"])
        self._bar.set_postfix_str(line)
        if self._bar.disable and self._source.live and not self._quiet:
            say(line)

    def finish(self, is_one_of_several: bool, is_whole: bool = True) -> Record:
        """Give the summary, and return it. A run that left samples unread gets no advice."""
        self.tick()
        self._bar.close()
        summary = self.tally.record("summary", self._source.counts)
        summary |= {"source": self._source.name} if is_one_of_several else {}
        for warning in _warnings(summary) if is_whole else ():
            say(warning)
        self._show([summary])
        return summary

    def _tell(self, notice: str) -> None:
        if notice not in self._told:
            self._told.add(notice)
            say(notice)

    def _show(self, records: list[Record]) -> None:
        for record in records if self.publish else ():
            self.publish(record)  # type: ignore[misc]
        if not records or self.closed:
            return
        lines = [json.dumps(record) if self._as_json else describe(record) for record in records]
        with self._lock:
            self._bar.clear()
            try:
                print("\n".join(lines), flush=True)
            except BrokenPipeError:
                self.closed = True
            except OSError as error:  # a full disk, or a closed terminal; the other outputs must still end whole
                self.closed = True
                abandon_standard_output()
                say(f"standard output: {error.strerror}")
            if sys.stdout.isatty():
                self._bar.refresh()


def describe(record: Record) -> str:
    """Return a record for people to read."""
    if record["type"] == "slot":
        found = f"BD at {_level(record)}, {record['bits']}" if record["backscatter"] else "no BD"
        return f"slot at {record['start']}: SNR {record['snr_db']} dB, offset {record['cfo_hz']} Hz, {found}"
    if record["type"] == "packet":
        figures = f"{_level(record)}, SNR {record['snr_db']} dB{', duplicate' if record['duplicate'] else ''}"
        return f"device {record['device']} ({figures}): {printable(bytes.fromhex(record['payload']))}"
    if record["type"] == "frame":
        level = "" if record["reflection_db"] is None else f"{record['reflection_db']} dB, "
        verdict = {True: ", CRC good", False: ", CRC BAD", None: ""}[record["crc"]]
        figures = f"{record['time_s']:.4f} s, {record['bit_rate']:g} bit/s, {level}SNR {record['snr_db']} dB{verdict}"
        return f"{printable(record['protocol'])} ({figures}): {_content(record)}"
    if "frames" in record:
        return "\n".join(
            filter(None, [", ".join([counted(record["samples"], "sample"), *_figures(record)]), loss_line(record)])
        )
    name, *identity = (f"{key.replace('_', ' ')} {value}" for key, value in record["carrier"].items())
    lines = [", ".join([counted(record["samples"], "sample"), *_figures(record)])]
    if identity:
        lines.append(f"{name.removeprefix('name ')}: {', '.join(identity)}")
    if record["stages"]:
        lines.append(f"stages: {record['stages']}")
    if record["skipped"]:
        lines.append(f"skipped: {', '.join(f'{count} {kind}' for kind, count in record['skipped'].items())}")
    for each in record["transmitters"] if len(record["transmitters"]) > 1 else ():
        lines.append(f"transmitter {each['transmitter']}: {', '.join(_figures(each))}")
    if "test" in record:
        lines.append(_test_line(record["test"]))
    for each in record["devices"]:
        figures = f"{counted(each['duplicates'], 'duplicate')}, {_level(each)}"
        figures += "" if each["phase_rad"] is None else f", phase {each['phase_rad']} rad"
        lines.append(f"{_device(each)}: {counted(each['packets'], 'packet')}, {figures}")
    return "\n".join(filter(None, [*lines, loss_line(record)]))


def _level(record: Record) -> str:
    level_db = record["reflection_db"]
    return f"{level_db} dB" if level_db is not None and measured(level_db) is not None else "an unknown level"


def _device(record: Record) -> str:
    shift = f" at {record['shift_hz'] / 1e3:.7g} kHz" if "shift_hz" in record else ""
    return f"device {record['device']}{shift}"


def _content(frame: Record) -> str:
    """Return a frame's payload in hex, and as text if it is that; or its bits, if they are not whole bytes."""
    text = bytes.fromhex(frame["payload"]).rstrip(b"\0").decode("latin-1")
    if len(frame["bits"]) % 8:
        return frame["bits"]
    return f"{frame['payload']} {text!r}" if text and text.isascii() and text.isprintable() else frame["payload"]


def _test_line(test: Record | None) -> str:
    if not test:
        return "test: found no sequence"
    rate = f"BER {test['ber']:.3g}, from {test['ber_low']:.2g} to {test['ber_high']:.2g} at 95%"
    counts = f"{counted(test['errors'], 'error')} in {counted(test['bits'], 'bit')}"
    return f"test: {rate}; {counts}; {test['slots_missed']:,} of {counted(test['slots'], 'slot')} missed"


def _figures(record: Record) -> list[str]:
    """Those of a status, a summary or a transmitter."""
    if "frames" in record:
        level = [] if record["reflection_db"] is None else [f"level {record['reflection_db']} dB"]
        return [counted(record["frames"], "frame"), f"{record['bad_frames']:,} with a bad CRC", *level]
    figures = [f"{counted(record['slots'], 'slot')} ({record['backscatter_slots']:,} with a BD)"]
    if "backscatter_s" in record and not record["stages"]:  # a switch has no slots of its own
        figures = [f"a BD heard for {record['backscatter_s']:.3g} s"]
    if "ber" in (test := record.get("test") or record):
        figures.append(f"BER {test['ber']:.2g}")
    elif "packets" in record and "test" not in record:
        figures.append(counted(record["packets"], "packet"))
    for key, text in (("reflection_db", "level {} dB"), ("snr_db", "SNR {} dB"), ("cfo_hz", "offset {} Hz")):
        if record[key] is not None and (key != "cfo_hz" or record.get("carrier", {}).get("name") != "any"):
            figures.append(text.format(record[key]))
    if record.get("doppler_hz"):
        figures.append(f"Doppler {record['doppler_hz']:g} Hz")
    if record.get("lag_symbols"):
        figures.append(f"the BD {counted(record['lag_symbols'], 'symbol')} late")
    return figures


def _warnings(summary: Record) -> list[str]:
    mishaps = {
        "samples that were NaN or out of range, and were taken as 0": summary["broken_samples"],
        "overflows in the radio": summary["overflows"],
        "samples dropped because the receiver fell behind": summary["dropped_samples"],
        "malformed messages dropped": summary["malformed_messages"],
        "slots cut short, by the next or by the end": summary["skipped"].get("cut short"),
        "slots damaged, as by lost samples, a burst or a collision": summary["skipped"].get("damaged"),
    }
    warnings = [f"warning: {what}: {count:,}" for what, count in mishaps.items() if count]
    if summary["clipping"] and summary["diagnosis"] != "clipping":
        warnings.append(f"warning: clipping: {ADVICE['clipping']}")
    if summary["diagnosis"]:
        warnings.append(advice(summary))
    return warnings
