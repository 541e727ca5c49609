"""``ambc demo``."""

import math
from argparse import Namespace

import numpy as np

from ..detectors import pair_up
from ..device import bits_per_slot
from ..experiments.simulation import simulate
from ..link.sender import Sender
from . import options as shared
from .console import counted, say
from .parsing import Parser, number, whole
from .report import describe


def configure(parser: Parser) -> None:
    shared.add_message(parser)
    parser.add_argument(
        "--snr-db",
        type=number,
        default=20.0,
        metavar="DB",
        help="of the direct path, over the whole sample rate (20)",
    )
    parser.add_argument(
        "--reflection-db",
        type=number,
        default=-15.0,
        metavar="DB",
        help="the BD path's power over the direct path's (-15)",
    )
    parser.add_argument(
        "--seed", type=whole, default=0, metavar="N", help="of the data, the channels and the noise (0)"
    )
    shared.add_carrier(parser, making=True)
    shared.add_scheme(parser, receiving=True)


def run(options: Namespace) -> None:
    carrier, message = shared.carrier_of(options), shared.message_of(options) or b"hello"
    scheme, detector = pair_up(options.scheme, options.detector)
    sender = Sender()
    sender.send(message)
    shape = {"scheme": scheme, "spread": options.spread, "chip_rate": options.chip_rate}
    # A continuous carrier takes a slot or two to find, so the BD starts over until the stream ends.
    bits = sender.waiting_bits * (2 if carrier.continuous or scheme == "switch" else 1)
    slots = math.ceil(bits / bits_per_slot(carrier, **shape)) + 3
    say(
        f"simulating a {scheme} BD at {options.reflection_db:g} dB on the {carrier.name} carrier, at {options.snr_db:g} dB SNR"
    )
    channel = {
        "snr_db": options.snr_db,
        "reflection_db": options.reflection_db,
        "cfo_hz": 1e-4 * carrier.rate,
        "clock_ppm": 10,
    }
    heard = simulate(
        carrier,
        slots,
        options.seed,
        [{"message": message, "loop": True, **shape}],
        channel,
        {"detector": detector, **shape},
    )
    packets = {
        payload.tobytes() + bytes([record["sequence"]]): (record, payload)
        for record, payload in reversed(heard["packets"])
    }
    for record, payload in sorted(packets.values(), key=lambda each: each[0]["start"]):
        print(describe({**record, "payload": payload.tobytes().hex()}))
    found = np.count_nonzero([record["backscatter"] for record, _ in heard["slots"]])
    print(f"{counted(len(heard['slots']), 'slot')} ({found} with a BD), {counted(len(packets), 'packet')}")
    if not packets:
        say("nothing arrived; raise --snr-db or --reflection-db, or add --spread")
