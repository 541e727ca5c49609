"""Open whatever a command is to listen to: a recording, a pipe, ZMQ or a radio."""

import dataclasses
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..carriers import Signal
from ..core.errors import BadInput
from ..core.scopes import Scope, check_scopes
from ..radios.addresses import is_radio, is_zmq
from ..recordings.reading import open_recording
from ..recordings.source import Gap, Source
from . import options as shared
from .console import counted, ending_at_once
from .parsing import Parser, count

LONGEST_SILENCE_S = 5.0  # for which a command of limited length waits on a sender


def add_source(parser: Parser, several: bool = False) -> None:
    kinds = "a recording, - for standard input, uhd:ARGS, hackrf, rtlsdr, rtl_tcp:HOST:PORT, soapy:ARGS or zmq:tcp://HOST:PORT"
    more: dict[str, Any] = {"nargs": "+"} if several else {}
    parser.add_argument("source", help=f"{kinds}; or several recordings, or their folder" if several else kinds, **more)
    parser.add_argument("--interleaved", type=count, metavar="N", help="channels in a raw file, sample by sample (1)")


def open_source(options: Namespace, carrier: Signal, name: str | None = None) -> tuple[Source, Signal, float]:
    """Return the source, the carrier as it is sampled there, and the sample rate. ``name`` is one of several."""
    name = name or options.source
    if (is_radio(name) or is_zmq(name)) and (
        options.format not in (None, "cf32") or options.skip_bytes or options.interleaved
    ):
        raise BadInput(f"{name}: is no file; drop --format, --skip-bytes and --interleaved")
    scopes = [
        Scope(("gain", "antenna"), "a radio", is_radio(name), tolerated=True),
        Scope(("channel",), "a radio or a recording", not is_zmq(name), tolerated=True),
    ]
    check_scopes(options.given, scopes)
    if is_zmq(name):
        from ..radios.network import open_subscription

        source = open_subscription(name)
        source.frequency = options.frequency
        return source, carrier, _rate_of(source, options, carrier)
    if not is_radio(name):
        source, rate = recording_of(name, options, carrier)
        return source, carrier, rate
    from ..radios.hardware import open_receiver

    wanted = options.rate or carrier.rate
    with ending_at_once():
        source = open_receiver(shared.tuning_of(name, options, wanted, options.channel or (0,)))
    # The carrier keeps the rate that was asked for, whatever the radio made of it.
    return source, carrier.sampled_at(wanted), source.rate or wanted


def recording_of(name: str, options: Namespace, carrier: Signal) -> tuple[Source, float]:
    """Open a recording with the chosen channels, and settle its rate."""
    interleaved = getattr(options, "interleaved", None)
    may_be_real = getattr(options, "protocol", True) is not None
    source = open_recording(name, options.format, options.skip_bytes, may_be_real, interleaved or 1)
    if interleaved not in (None, source.channels):
        raise BadInput(f"{name}: is no raw file, and has {counted(source.channels, 'channel')}; drop --interleaved")
    frequency = getattr(options, "frequency", None)
    source.frequency = (frequency or source.frequency) if source.is_named else (source.frequency or frequency)
    if chosen := options.channel:
        if max(chosen) >= source.channels:
            raise BadInput(f"{name}: has no channel {max(chosen)}; check --channel")
        every = source.chunks

        def chunks() -> Iterator[np.ndarray | Gap]:
            return (each if isinstance(each, Gap) else each[list(chosen)] for each in every())

        source = dataclasses.replace(source, chunks=chunks, channels=len(chosen))
    return source, _rate_of(source, options, carrier)


def _rate_of(source: Source, options: Namespace, carrier: Signal) -> float:
    is_known = carrier.has_usual_rate or getattr(options, "bandwidth", None)
    return source.settle_rate(options.rate, carrier.rate if is_known else None)
