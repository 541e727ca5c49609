"""``ambc demo``."""

import math
from argparse import Namespace

import numpy as np

from ..blocks.simulated_link import simulate
from ..core.errors import BadInput
from ..core.schemes import find_scheme
from ..link.air import LONGEST_PAYLOAD
from ..link.sender import Sender
from ..simulation.device import bits_per_slot
from . import options as shared
from .console import counted, say
from .parsing import Parser, number, whole
from .report import describe


def configure(parser: Parser) -> None:
    shared.add_message(parser)
    parser.add_argument(
        "--snr-db", type=number, default=20.0, metavar="DB", help="of the direct path, over the whole sample rate (20)"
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
    shared.add_carrier(parser, making=True, protocols=False)
    shared.add_scheme(parser, receiving=True)


def run(options: Namespace) -> None:
    carrier = shared.carrier_of(options)
    message = shared.message_of(options) or b"hello"
    scheme = shared.scheme_of(options)
    sender = Sender()
    sender.send(message)
    shape = {"scheme": scheme, "spread": options.spread, "chip_rate": options.chip_rate, "shift": options.shift}
    shape["states"] = options.states
    # A continuous carrier takes a slot or two to find, so the BD starts over until the stream ends.
    bits = sender.waiting_bits * (2 if carrier.continuous or not find_scheme(scheme).slotted else 1)
    slots = math.ceil(bits / bits_per_slot(carrier, **shape)) + 3
    channel = {"snr_db": options.snr_db, "reflection_db": options.reflection_db}
    channel |= {"cfo_hz": 1e-4 * carrier.rate, "clock_ppm": 10}
    bd = {"message": message, "loop": True, **shape}
    try:
        heard = simulate(carrier, slots, options.seed, [bd], channel, {"detector": options.detector, **shape})
    except BadInput as error:
        raise error.__cause__ or error from None  # the cause names the flag, where a block names its field
    print(f"a simulated {scheme} BD at {options.reflection_db:g} dB on the {carrier.name} carrier")
    packets = [each for each in heard["packets"] if not each[0]["duplicate"]][
        : math.ceil(len(message) / LONGEST_PAYLOAD)
    ]
    for record, payload in packets:
        print(describe({**record, "payload": payload.tobytes().hex()}))
    found = np.count_nonzero([record["backscatter"] for record, _ in heard["slots"]])
    print(f"{counted(len(heard['slots']), 'slot')} ({found} with a BD), {counted(len(packets), 'packet')}")
    if not packets:
        say("nothing arrived; raise --snr-db or --reflection-db, or add --spread")
