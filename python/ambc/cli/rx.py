"""``ambc rx``."""

import contextlib
import math
import threading
import time
from argparse import Namespace
from pathlib import Path

from ..core.errors import BadInput, RadioError
from ..core.outputs import check_outputs, whole_file
from ..reception.listener import Listener, StuckError
from ..reception.receiver import ReceiverOptions, Reception
from ..reception.warm import warm_reception
from ..recordings.slot_files import check_slot_file, storing_slots
from ..recordings.source import Gap, Source
from ..recordings.writing import Recorder
from . import options as shared
from .console import ending_in_order, say
from .parsing import Parser, count, positive
from .report import Report
from .sources import LONGEST_SILENCE_S, add_source, open_source
from .view import View


def configure(parser: Parser) -> None:
    add_source(parser)
    shared.add_offset(shared.add_carrier(parser))
    group = shared.add_scheme(parser, receiving=True)
    group.add_argument(
        "--devices", type=count, default=1, metavar="N", help="BDs that reflect in the same slots, up to 4 (1)"
    )
    group = shared.add_recording(parser)
    group.add_argument("--seconds", type=positive, metavar="S", help="stop after this much signal")
    group.add_argument("--packets", type=count, metavar="N", help="stop once this many have arrived")
    shared.add_radio(parser)
    group = parser.add_argument_group("output")
    add = group.add_argument
    add("--json", action="store_true", help="print one JSON object a line")
    add("--raw", action="store_true", help="print the slots too")
    add("--quiet", action="store_true", help="show no status line")
    add("--csv", type=Path, metavar="FILE", help="store the packets")
    add("--record", metavar="FILE", help="store the samples as SigMF, with an annotation for each slot")
    add("--slots", type=Path, metavar="FILE", help="store the FFT'd slots, as .npz for NumPy or .mat for MATLAB")
    add("--view", action="store_true", help="open a window that shows the link")
    add(
        "--publish",
        metavar="ADDRESS",
        help="publish packets and statistics as JSON over ZMQ; a bare port is on loopback",
    )
    shared.add_force(group)


def run(options: Namespace) -> int:
    carrier = shared.carrier_of(options)
    shared.scheme_of(options)
    source, carrier, rate = open_source(options, carrier)
    told = ReceiverOptions.among(vars(options))
    told |= {"antennas": source.channels, "full_scale": source.full_scale, "hindsight": source.samples is not None}
    reception = Reception(carrier, rate, options.scheme, options.detector, live=source.live, **told)
    recorder = _check_outputs(options, source)
    if options.slots and options.shift:
        raise BadInput("a shifted switch is read without slots; drop --slots, or drop --shift and name the --carrier")
    if source.live:
        warm_reception(reception.intake.carrier, options.scheme, options.detector)
    failure: BaseException | None = None
    with ending_in_order() as asked, contextlib.ExitStack() as outputs:
        report = Report(source, reception, options.json, options.raw, options.quiet)
        if options.publish:
            from ..reception.publisher import Publisher

            report.publish = outputs.enter_context(contextlib.closing(Publisher(options.publish))).send_record
        if options.csv:
            report.tabulate(outputs.enter_context(whole_file(options.csv, text=True, salvage=True)))
        if recorder:
            frequency = source.frequency or options.frequency
            writing = recorder.writing(rate, source.channels, frequency, f"{carrier.name} carrier", salvage=True)
            report.recorder = outputs.enter_context(writing)
        if options.slots:
            report.slot_file = outputs.enter_context(storing_slots(options.slots, rate))
        if options.view:
            report.view = view = View(source, reception)
            outputs.push(view.close_on_error)
        listener = Listener(reception, report.deliver, asked.is_set)
        try:
            try:
                _listen(source, listener, report, options, asked)
            except RadioError as error:
                failure = error
            listener.flush()
        except StuckError as error:
            failure = KeyboardInterrupt(str(error))
        report.finish()
    if recorder and recorder.unnoted:
        say(f"{options.record}: its metadata is full; the last {recorder.unnoted:,} slots have no annotation")
    if report.view:
        report.view.finish(stay=not (failure or asked.is_set() or options.seconds or options.packets))
    if failure:
        raise failure
    return int(report.closed)


def _check_outputs(options: Namespace, source: Source) -> Recorder | None:
    if "-" in (options.record, str(options.csv)):
        raise BadInput("standard output carries the results; give --record and --csv a file")
    if options.slots:
        check_slot_file(options.slots)
    named = {"--csv": options.csv, "--slots": options.slots}
    recorder = None
    if options.record:
        name = options.record.removesuffix(".sigmf")
        if not name.lower().endswith((".sigmf-data", ".sigmf-meta")):
            name += ".sigmf-data"
        recorder = Recorder(name, None, options.force, source.files)
        named |= dict(zip(("--record", "--record's metadata"), recorder.files, strict=True))
    check_outputs(named, options.force, source.files)
    return recorder


def _listen(source: Source, listener: Listener, report: Report, options: Namespace, asked: threading.Event) -> None:
    left = math.ceil(min((options.seconds or math.inf) * listener.reception.intake.rate, 2**62))
    heard = time.monotonic()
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
                left = left - item.shape[1]
                heard = time.monotonic()
            else:
                listener.idle(time.monotonic() - heard)
            report.tick()
            silent = options.seconds and source.live and time.monotonic() - heard > LONGEST_SILENCE_S
            enough = report.tally.counts["packets"] >= (options.packets or math.inf)
            if (
                left <= 0
                or silent
                or enough
                or report.closed
                or asked.is_set()
                or (report.view and report.view.is_closed)
            ):
                break
