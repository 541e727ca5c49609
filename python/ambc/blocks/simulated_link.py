"""The whole link as one flowgraph: the paper's system figure, in the time domain."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from ..carriers import Signal
from ..reception.records import Record
from .ambient_source import ambient_source
from .bd_modulator import bd_modulator
from .channel_emulator import channel_emulator
from .lifetime import blocks_within
from .messages import open_pdu
from .receiver import receiver
from .stream_block import StreamBlock

Pdus = list[tuple[Record, np.ndarray]]


def simulate(
    carrier: Signal,
    slots: int,
    seed: int,
    bds: Sequence[dict[str, Any]],
    channel: dict[str, Any],
    receiving: dict[str, Any],
) -> dict[str, Pdus]:
    """Run the link, given each block's keywords. Return the "slots" and the "packets" that were heard."""
    graph = gr.top_block()
    antennas = channel.get("antennas", 1)
    listener = receiver(carrier, antennas=antennas, **receiving)  # first, since it takes longest to compile
    paths = channel_emulator(carrier, devices=len(bds), seed=seed, **channel)
    devices = [bd_modulator(carrier, **each) for each in bds]
    graph.connect(ambient_source(carrier, slots=slots, seed=seed), (paths, 0))
    for port, device in enumerate(devices):
        graph.connect((paths, port), device, (paths, 1 + port))
    for port in range(antennas):
        graph.connect((paths, len(bds) + port), (listener, port))
    stores = {port: blocks.message_debug() for port in ("slots", "packets")}
    for name, store in stores.items():
        graph.msg_connect(listener, name, store, "store")
    graph.handle_sigint = False  # or it would take Ctrl-C, and then wait for a detector that hangs
    graph.run()
    for block in blocks_within(graph):
        if isinstance(block, StreamBlock) and block.error:
            raise block.error
    return {
        port: [open_pdu(store.get_message(i)) for i in range(store.num_messages())] for port, store in stores.items()
    }
