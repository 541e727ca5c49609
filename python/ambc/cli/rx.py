"""``ambc rx``."""

import contextlib
import math
import threading
import time
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..carriers import Signal
from ..core.errors import BadInput, RadioError
from ..core.outputs import check_outputs, whole_file
from ..core.scopes import Scope, check_scopes
from ..core.text import printable
from ..radios.addresses import is_radio
from ..reception.base import ReceivePath, Results
from ..reception.listener import Listener, StuckError
from ..reception.loss import Loss
from ..reception.protocol_reception import ProtocolReception
from ..reception.publisher import Publisher
from ..reception.receiver import ReceiverOptions, Reception
from ..reception.warm import warm_reception
from ..recordings.slot_files import check_slot_file, storing_slots
from ..recordings.source import Gap, Source
from ..recordings.writing import Recorder
from ..tracking.pipeline import STAGES
from . import options as shared
from .captures import recordings_among, summary_row, write_summary
from .console import ending_in_order, say
from .parsing import Parser, count, positive
from .report import Report, packet_table
from .sources import LONGEST_SILENCE_S, add_source, open_source
from .view import View


def configure(parser: Parser) -> None:
    add_source(parser, several=True)
    shared.add_offset(shared.add_carrier(parser))
    group = shared.add_scheme(parser, receiving=True, several=True)
    add = group.add_argument
    add("--stages", choices=STAGES, type=str.lower, default="all", help="none runs the detector alone (all)")
    add("--devices", type=count, default=1, metavar="N", help="BDs that reflect in the same slots, up to 4 (1)")
    add("--switch-ppm", type=positive, metavar="PPM", help="the largest error of a switch's clock to search for (250)")
    group = parser.add_argument_group("what the BD sent")
    add = group.add_argument
    shared.add_prbs(group, "count bit errors against this test sequence")
    add("--packets-sent", type=count, metavar="N", help="in each recording, for the packet loss")
    add("--packet-period", type=positive, metavar="S", help="or the time from one packet to the next")
    add = shared.add_recording(parser).add_argument
    add("--seconds", type=positive, metavar="S", help="stop after this much signal")
    add("--packets", type=count, metavar="N", help="stop once this many have arrived")
    shared.add_radio(parser)
    group = parser.add_argument_group("output")
    add = group.add_argument
    add("--json", action="store_true", help="print one JSON object a line")
    add("--raw", action="store_true", help="print the slots too")
    add("--quiet", action="store_true", help="show no status line")
    add("--csv", type=Path, metavar="FILE", help="store the packets")
    add("--summary", type=Path, metavar="FILE", help="store a row for each recording, which `ambc ber --from` draws")
    add("--record", metavar="FILE", help="store the samples as SigMF, with an annotation for each slot")
    add("--slots", type=Path, metavar="FILE", help="store the FFT'd slots, as .npz for NumPy or .mat for MATLAB")
    add("--view", action="store_true", help="open a window that shows the link")
    add("--publish", metavar="ADDRESS", help="send the JSON over ZMQ; a bare port is on loopback")
    shared.add_force(group)


def run(options: Namespace) -> int:
    shared.scheme_of(options)
    carrier = shared.carrier_of(options)
    job = _Job(options, recordings_among(options.source))
    opened = {}
    for name in job.names:
        with job.sparing_the_others(name):
            opened[name] = open_source(options, carrier, name)
    check_scopes(options.given, _scopes(options, [source for source, _, _ in opened.values()]))
    with job.outputs:
        job.check_outputs([file for source, _, _ in opened.values() for file in source.files])
        for name, (source, sampled, rate) in opened.items():
            with job.sparing_the_others(name):
                job.receive(name, source, _reception_of(options, source, sampled, rate))
            if job.is_over:
                break
        job.close_outputs()
    if job.failure:
        raise job.failure
    return job.status


def _scopes(options: Namespace, sources: list[Source]) -> list[Scope]:
    sends_packets = not options.prbs
    has_files = options.csv or options.summary or options.record or options.slots
    is_tuned = any(each.frequency == options.frequency and (options.record or is_radio(each.name)) for each in sources)
    return [
        Scope(("packets_sent", "packet_period"), "packets, not --prbs", sends_packets),
        Scope(("packet_period",), "a run with no --packets-sent", not options.packets_sent, tolerated=True),
        Scope(("packets", "csv"), "packets, not --prbs", sends_packets, tolerated=True),
        Scope(("frequency",), "a radio, or a --record of a source that states none", is_tuned, tolerated=True),
        Scope(("force",), "an output file", has_files, tolerated=True),
    ]


def _reception_of(options: Namespace, source: Source, carrier: Signal, rate: float) -> ReceivePath:
    if protocol := shared.protocol_of(options):
        return ProtocolReception(protocol, rate, carrier, source.channels, options.offset, source.full_scale)
    told = ReceiverOptions.among(vars(options))
    told |= {"antennas": source.channels, "full_scale": source.full_scale, "hindsight": source.samples is not None}
    reception = Reception(carrier, rate, options.scheme, options.detector, live=source.live, **told)
    warm_reception(reception.intake.carrier, options.scheme, options.detector)
    return reception


class _Job:
    """One run over its sources, and the outputs that they share.

    Attributes:
        status: the exit status so far.
        failure: to raise once the outputs are whole.
        is_over: whether to leave the other sources unread.
    """

    def __init__(self, options: Namespace, names: list[str]) -> None:
        for name in ("record", "slots", "view"):
            if getattr(options, name) and len(names) > 1:
                raise BadInput(f"--{name} takes one source, not {len(names)}")
        if "-" in (options.record, str(options.csv), str(options.summary)):
            raise BadInput("standard output carries the results; give --record, --csv and --summary a file")
        if options.slots and any(options.shift or ()):
            raise BadInput("a shifted switch has no slots; drop --slots, or drop --shift and name the --carrier")
        self.names = names
        self.outputs = contextlib.ExitStack()
        self.status = 0
        self.failure: BaseException | None = None
        self.is_over = False
        self._options = options
        self._rows: list[dict[str, Any]] = []
        self._recorder: Recorder | None = None
        self._publish: Any = None
        self._table: Any = None

    @contextlib.contextmanager
    def sparing_the_others(self, name: str) -> Iterator[None]:
        """Pass over one bad recording among several."""
        try:
            yield
        except BadInput as error:
            if len(self.names) == 1:
                raise
            say(f"passing over {name}: {str(error).removeprefix(f'{name}: ')}")
            self.status = 2

    def check_outputs(self, files: list[Path]) -> None:
        """Refuse outputs that cannot be made, or that would destroy one of these files."""
        options = self._options
        inputs = [*files, *(Path(name) for name in (*self.names, options.protocol) if name)]
        named = {"--csv": options.csv, "--slots": options.slots, "--summary": options.summary}
        if options.slots:
            check_slot_file(options.slots)
        if options.record:
            name = options.record.removesuffix(".sigmf")
            is_whole_name = name.lower().endswith((".sigmf-data", ".sigmf-meta"))
            self._recorder = Recorder(name if is_whole_name else f"{name}.sigmf-data", None, options.force, inputs)
            named |= dict(zip(("--record", "--record's metadata"), self._recorder.files, strict=True))
        check_outputs(named, options.force, inputs)
        if options.publish:
            self._publish = self.outputs.enter_context(contextlib.closing(Publisher(options.publish))).send_record

    def close_outputs(self) -> None:
        if self._rows:
            write_summary(self._options.summary, self._rows)
            self._rows = []
        self.outputs.close()

    def receive(self, name: str, source: Source, reception: ReceivePath) -> None:
        options = self._options
        if len(self.names) > 1 and not options.json:
            print(f"{printable(name)}:", flush=True)
        report = Report(source, reception, options.json, options.raw, options.quiet)
        report.tally.loss = Loss(options.packets_sent, options.packet_period)
        report.tally.timeline = report.timeline
        with ending_in_order() as asked, contextlib.ExitStack() as own_outputs:
            self._connect(report, source, reception, own_outputs)
            listener = Listener(reception, lambda heard: self._deliver(heard, report), asked.is_set)
            try:
                try:
                    _listen(source, listener, report, options, asked)
                except RadioError as error:
                    self.failure = error
                listener.flush()
            except (StuckError, KeyboardInterrupt) as error:
                self.failure = KeyboardInterrupt(str(error))
            summary = report.finish(len(self.names) > 1, is_whole=not isinstance(self.failure, KeyboardInterrupt))
        if options.summary:
            self._rows.append(summary_row(name, summary, report, options))
        if report.view:
            self.close_outputs()  # the window may stay open for hours
            report.view.finish(stay=not (self.failure or asked.is_set() or options.seconds or options.packets))
        self.status = self.status or int(report.closed)
        self.is_over = bool(self.failure) or asked.is_set() or report.closed

    def _connect(self, report: Report, source: Source, reception: ReceivePath, stack: contextlib.ExitStack) -> None:
        """Give a report its outputs. Those that are one source's go on ``stack``."""
        options = self._options
        if options.csv and not self._table:
            self._table = packet_table(self.outputs.enter_context(whole_file(options.csv, text=True, salvage=True)))
        report.table = self._table
        report.publish = self._publish
        if self._recorder:
            description = f"{reception.intake.carrier.name} carrier"
            writing = self._recorder.writing(report.timeline, source.channels, source.frequency, description, True)
            report.recorder = stack.enter_context(writing)
        if options.slots:
            report.slot_file = stack.enter_context(storing_slots(options.slots, report.timeline, source.truth))
        if options.view:
            report.view = View(source, reception)
            stack.push(report.view.close_on_error)

    def _deliver(self, heard: Results, report: Report) -> None:
        """Pass on no more packets, or good frames, than were asked for."""
        if self._options.packets:
            room = self._options.packets - report.tally.arrived
            good = [i for i, frame in enumerate(heard.frames) if frame.crc is not False]
            end = good[room] if room < len(good) else None
            heard = replace(heard, packets=heard.packets[:room], frames=heard.frames[:end])
        report.deliver(heard)


def _listen(source: Source, listener: Listener, report: Report, options: Namespace, asked: threading.Event) -> None:
    left = math.ceil(min((options.seconds or math.inf) * listener.reception.intake.rate, 2**62))
    heard = time.monotonic()
    source.may_pack = not (report.recorder or report.view)
    with contextlib.closing(source.chunks()) as chunks:  # type: ignore[type-var]
        for item in chunks:
            if isinstance(item, Gap):
                left -= item.counted
                listener.skip(item.counted, item.frequency is not None)
                if report.recorder:
                    report.recorder.skip(item)
            elif item.size:
                if report.recorder:
                    report.recorder.write(item[:, :left])
                if report.view:
                    report.view.watcher.hear(item[0, :left])
                listener.push(item[:, :left])
                left -= item.shape[1]
                heard = time.monotonic()
            else:
                listener.idle(time.monotonic() - heard)
            report.tick()
            is_silent = options.seconds and source.live and time.monotonic() - heard > LONGEST_SILENCE_S
            has_enough = left <= 0 or report.tally.arrived >= (options.packets or math.inf)
            is_ended = asked.is_set() or report.closed or (report.view and report.view.is_closed)
            if is_silent or has_enough or is_ended:
                break
