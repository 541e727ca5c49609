"""How fast each protocol that ships is read, at an RTL-SDR's rate, from a BD that hardly pauses."""

import time
from typing import Any

import numpy as np

from ..carriers.any_signal import AnySignal
from ..carriers.base import carrier_samples
from ..protocols.files import load_protocol
from ..protocols.framing import Framing
from ..reception.listener import Listener
from ..reception.protocol_reception import ProtocolReception
from ..simulation.emulation import EmulatedDevice
from ..simulation.noise import gaussian
from ..simulation.protocol_device import as_recorded

RATE = 2.4e6
_CHUNK = 1 << 17
_FRAMES_A_SECOND = 100  # at most; a reader takes turns with its labels


def times_real_time(name: str, seconds: float) -> float:
    protocol = load_protocol(name)
    assert protocol.frame
    rng = np.random.default_rng(0)
    carrier = AnySignal("tone", RATE)
    tone = carrier_samples(carrier, int(seconds * RATE / carrier.slot_samples), 0)
    payloads = [Framing(protocol.variants()[0].frame or protocol.frame).random_payload(112, rng) for _ in range(8)]
    options: dict[str, Any] = {"protocol": protocol, "payloads": payloads, "period_s": 1 / _FRAMES_A_SECOND}
    bd = EmulatedDevice(carrier, None, "switch", -20, tone[:_CHUNK], 0, **options)
    samples = np.add(*as_recorded(protocol.as_heard_at(RATE).carrier, bd.push(tone), bd.gain))
    samples += gaussian(samples.shape, 1e-3 * float(np.mean(np.abs(tone) ** 2)), rng)
    frames = []
    listener = Listener(ProtocolReception(protocol, RATE), lambda heard: frames.extend(heard.frames))
    began = time.perf_counter()
    for at in range(0, len(samples), _CHUNK):
        listener.push(samples[at : at + _CHUNK])
    listener.flush()
    if not frames:
        raise RuntimeError(f"the benchmark heard no frame of {name}")
    return len(samples) / RATE / (time.perf_counter() - began)
