"""``ambc tx``."""

import contextlib
import math
import threading
from argparse import Namespace
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..carriers import Signal
from ..carriers.base import carrier_samples
from ..core.errors import BadInput
from ..core.scopes import Scope, check_scopes
from ..core.timeline import Timeline
from ..link.sender import Sender
from ..radios.addresses import is_radio, is_zmq
from ..radios.network import SampleSender
from ..recordings.samples import RAW_FORMATS
from ..recordings.truth import Truth
from ..recordings.writing import Recorder
from ..simulation.device import FrameSender, bits_per_slot
from ..simulation.transmission import Transmission, loop_slots
from . import options as shared
from .console import counted, ending_at_once, ending_in_order, say
from .parsing import Parser, positive

_SPARE_SLOTS = 4
_SPARE_LAP = 0.05

_Offer = Callable[[np.ndarray], int]


def configure(parser: Parser) -> None:
    parser.add_argument(
        "sink", help="uhd:ARGS, hackrf, soapy:ARGS, zmq:tcp://HOST:PORT, a file, or - for standard output"
    )
    shared.add_offset(shared.add_carrier(parser, making=True), "0")
    shared.add_emulated_device(parser)
    shared.add_channel(shared.add_radio(parser))
    group = parser.add_argument_group("output")
    add = group.add_argument
    add(
        "--rig",
        choices=("composite", "two-antenna"),
        default="composite",
        help="two-antenna sends the reflection on a second channel",
    )
    add(
        "--seconds",
        type=positive,
        metavar="S",
        help="default: until Ctrl-C, or for a file until the message has gone out twice",
    )
    add("--format", choices=RAW_FORMATS, help="of a file; default: from the extension, or cf32")
    add("--push", action="store_true", help="ZMQ: bind a PUSH socket, which waits for its reader, instead of PUB")
    shared.add_force(group)


def run(options: Namespace) -> None:
    carrier = shared.carrier_of(options)
    sender = shared.sender_of(options)
    channels = options.channel or ((0,) if options.rig == "composite" else (0, 1))
    if len(channels) != (1 if options.rig == "composite" else 2):
        raise BadInput("--channel takes one number for the composite rig, and two for the two-antenna rig")
    device = shared.device_options(options, sender, carrier.rate)
    recorder = _recorder_of(options)
    check_scopes(options.given, _scopes(options, recorder))
    truth = Truth()
    told = {}
    if recorder and recorder.has_metadata:
        recorder.settings = shared.truth_settings(options, sender, device)
        told = truth.listeners
    loop = carrier_samples(carrier, loop_slots(carrier), options.seed)
    radio = {"antennas": options.antennas}
    transmission = Transmission(carrier, loop, sender, len(channels) > 1, options.cnr_db, radio=radio, **device, **told)
    sent = 0
    with _open(options, carrier, channels, recorder) as (offer, rate, asked):
        length = _length(options, carrier, sender, rate)
        chunks = transmission.chunks(rate, _offset(options, carrier, rate))
        samples = next(chunks)
        while not asked.is_set() and sent < length:
            taken = offer(samples[:, : length - sent]) if samples.size else 0
            samples = samples[:, taken:] if taken < samples.shape[1] else next(chunks)
            sent = sent + taken
            if recorder:
                truth.annotate(recorder, transmission.emulated, device["reflection_db"], rate / carrier.rate)
    reflection = f" with an emulated BD at {device['reflection_db']:g} dB" if sender else ""
    say(f"{options.sink}: {counted(sent, 'sample')} of {carrier.name} at {rate:.10g} Hz{reflection}")


def _scopes(options: Namespace, recorder: Recorder | None) -> list[Scope]:
    has_frequency = is_radio(options.sink) or options.direct_m or (recorder and recorder.has_metadata)
    return [
        Scope(("antennas",), "a file of the composite rig", recorder and options.rig == "composite"),
        Scope(("gain", "antenna", "channel"), "a radio", is_radio(options.sink), tolerated=True),
        Scope(("push",), "a ZMQ address", is_zmq(options.sink), tolerated=True),
        Scope(("format", "force"), "a file", recorder, tolerated=True),
        Scope(("frequency",), "a radio, a SigMF file or a level from distances", has_frequency, tolerated=True),
    ]


def _recorder_of(options: Namespace) -> Recorder | None:
    if is_radio(options.sink) or is_zmq(options.sink):
        return None
    return Recorder(options.sink, options.format, options.force, shared.message_files(options))


def _offset(options: Namespace, carrier: Signal, rate: float) -> float:
    if options.offset and (needed := 2 * abs(options.offset) + carrier.occupied_hz) > rate:
        raise BadInput(f"--offset puts the carrier past the band's edge; lower it, or raise --rate to {needed:.4g}")
    return options.offset or 0.0


def _length(options: Namespace, carrier: Signal, sender: Sender | FrameSender | None, rate: float) -> int:
    """Return the samples to send."""
    if options.seconds or is_radio(options.sink) or is_zmq(options.sink) or options.sink == "-":
        return math.ceil(min((options.seconds or math.inf) * rate, 2**62))
    if isinstance(sender, FrameSender):
        return round((2 + _SPARE_LAP) * sender.lap_samples(carrier.rate, options.switch_ppm) * rate / carrier.rate)
    shape = shared.scheme_of(options), options.spread, options.chip_rate, options.shift, options.states
    slots = 2 * sender.waiting_bits / bits_per_slot(carrier, *shape) if sender else 0
    return round((math.ceil(slots) + _SPARE_SLOTS) * carrier.slot_samples * rate / carrier.rate)


@contextlib.contextmanager
def _open(
    options: Namespace, carrier: Signal, channels: tuple[int, ...], recorder: Recorder | None
) -> Iterator[tuple[_Offer, float, threading.Event]]:
    """Yield a function that takes samples, the rate at which it wants them, and the event of Ctrl-C."""
    name = options.sink
    rate = options.rate or carrier.rate
    _check_rate(carrier, rate, "--rate is")
    if recorder:
        description = f"simulated {carrier.name} carrier; any BD in it is emulated"
        with (
            ending_in_order() as asked,
            recorder.writing(Timeline(rate), len(channels) * options.antennas, options.frequency, description),
        ):
            yield (lambda samples: recorder.write(samples) or samples.shape[1]), rate, asked  # type: ignore[func-returns-value]
        return
    if is_zmq(name) and len(channels) > 1:
        raise BadInput("ZMQ carries one channel; use the composite rig")
    from ..radios.hardware import Transmitter  # a file needs no GNU Radio

    with ending_at_once():
        sink: Any = (
            SampleSender(name, rate, options.push)
            if is_zmq(name)
            else Transmitter(shared.tuning_of(name, options, rate, channels))
        )
    if is_radio(name):
        say(sink.settings)
    if is_radio(name) and not math.isclose(sink.rate, rate, rel_tol=1e-6):
        _check_rate(carrier, sink.rate, f"{name} set")
        say(f"{name}: set {sink.rate:.10g} Hz, not {rate:.10g}; resampling")
    with ending_in_order() as asked:
        whole = False
        try:
            yield sink.offer, sink.rate, asked
            whole = not asked.is_set()
        finally:
            sink.close(drain=whole)
    if is_radio(name) and sink.counts["underflows"]:
        say(f"warning: {counted(sink.counts['underflows'], 'underflow')} in the radio")
    elif is_radio(name):
        say(f"{name}: {'no underflows' if sink.counts_underflows else 'its driver gives no count of underflows'}")


def _check_rate(carrier: Signal, rate: float, whose: str) -> None:
    if not 0.999 * carrier.rate <= rate <= 64 * carrier.rate:
        raise BadInput(
            f"{whose} {rate:.10g} Hz, but this {carrier.name} carrier needs from {carrier.rate:.10g} to 64 times that"
        )
