"""``ambc rx``."""

import contextlib
import math
import os
import threading
import time
from argparse import Namespace
from pathlib import Path

from ..carriers import Carrier
from ..core.errors import BadInput, RadioError
from ..core.outputs import check_output, whole_file
from ..radios.addresses import is_radio, is_zmq
from ..reception.receiver import Listener, Reception
from ..reception.warm import warm_reception
from ..recordings.source import Gap, Source
from ..recordings.writing import Recorder
from . import options as shared
from .console import ending_at_once, ending_in_order, say
from .parsing import Parser, count, positive
from .report import Report

_LONGEST_SILENCE_S = 5.0  # for which --seconds waits on a sender


def configure(parser: Parser) -> None:
    parser.add_argument(
        "source", help="a recording, - for standard input, uhd:ARGS, hackrf, rtlsdr, soapy:ARGS or zmq:tcp://HOST:PORT"
    )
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
    add(
        "--publish",
        metavar="ADDRESS",
        help="publish packets and statistics as JSON over ZMQ; a bare port is on loopback",
    )
    shared.add_force(group)


def run(options: Namespace) -> int:
    carrier = shared.carrier_of(options)
    source, carrier, rate = _open(options, carrier)
    shape = {"spread": options.spread, "devices": options.devices, "chip_rate": options.chip_rate}
    shape |= {"shift": options.shift, "offset": options.offset, "full_scale": source.full_scale}
    shape["hindsight"] = source.samples is not None
    reception = Reception(carrier, rate, options.scheme, options.detector, antennas=source.channels, **shape)
    recorder = _check_outputs(options, source)
    if source.live:
        warm_reception(reception.tuner.carrier, options.scheme, options.detector)
    failure = None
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
        listener = Listener(reception, report.deliver)
        try:
            _listen(source, listener, report, options, asked)
        except RadioError as error:
            failure = error
        listener.flush()
        report.finish()
    if recorder and recorder.unnoted:
        say(f"{options.record}: its metadata is full; the last {recorder.unnoted:,} slots have no annotation")
    if failure:
        raise failure
    return int(report.closed)


def _open(options: Namespace, carrier: Carrier) -> tuple[Source, Carrier, float]:
    name = options.source
    if (is_radio(name) or is_zmq(name)) and (options.format not in (None, "cf32") or options.skip_bytes):
        raise BadInput(f"{name}: is no file; drop --format and --skip-bytes")
    if is_zmq(name):
        from ..radios.network import open_subscription

        source = open_subscription(name)
        return source, carrier, shared.rate_of(source, options, carrier)
    if not is_radio(name):
        source, rate = shared.recording_of(name, options, carrier)
        return source, carrier, rate
    from ..radios.hardware import open_receiver

    wanted = options.rate or carrier.rate
    with ending_at_once():
        source = open_receiver(shared.tuning_of(name, options, wanted, options.channel or (0,)))
    if not math.isclose(rate := source.rate or wanted, wanted, rel_tol=1e-6):
        source.notices.append(f"{name}: set {rate:.10g} Hz, not {wanted:.10g}; resampling")
    # The carrier keeps the rate that was asked for, whatever the radio made of it.
    return source, carrier._sampled_at(wanted), rate


def _check_outputs(options: Namespace, source: Source) -> Recorder | None:
    if "-" in (options.record, str(options.csv)):
        raise BadInput("standard output carries the results; give --record and --csv a file")
    if options.csv:
        check_output(options.csv, options.force, source.files)
    if not options.record:
        return None
    name = options.record.removesuffix(".sigmf")
    if not name.lower().endswith((".sigmf-data", ".sigmf-meta")):
        name += ".sigmf-data"
    recorder = Recorder(name, None, options.force, source.files)
    if options.csv and os.path.realpath(options.csv) in map(os.path.realpath, recorder.files):
        raise BadInput(f"{options.csv}: is named for both --csv and --record")
    return recorder


def _listen(source: Source, listener: Listener, report: Report, options: Namespace, asked: threading.Event) -> None:
    left = math.ceil(min((options.seconds or math.inf) * listener.reception.tuner.rate, 2**62))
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
                listener.push(item[:, :left])
                left, heard = left - item.shape[1], time.monotonic()
            else:
                listener.idle(time.monotonic() - heard)
            report.tick()
            silent = options.seconds and source.live and time.monotonic() - heard > _LONGEST_SILENCE_S
            enough = report.tally.counts["packets"] >= (options.packets or math.inf)
            if left <= 0 or silent or enough or report.closed or asked.is_set():
                break
