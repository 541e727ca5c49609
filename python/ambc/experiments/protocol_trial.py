"""A few frames of a protocol, through one draw of the channels. Each frame counts as a slot."""

import math

import numpy as np

from ..carriers.base import carrier_samples
from ..protocols.framing import Framing
from ..reception.protocol_reception import ProtocolReception
from ..simulation.device import Sent
from ..simulation.emulation import EmulatedDevice
from ..simulation.noise import gaussian
from ..simulation.protocol_device import as_recorded, chip_samples, frame_chips
from .counts import Counts
from .point import Point, recording_rate
from .time_trials import ENOUGH_DRAWS, recording_of

_MOST_FRAMES = 8
_SPARE = 0.4  # of a frame and its pause, after the last
_EXCERPT = 1 << 17  # samples by which levels are set


def batch_frames(most_frames: int) -> int:
    return min(max(most_frames // ENOUGH_DRAWS, 1), _MOST_FRAMES)


def protocol_trial(point: Point, frames: int, rng: np.random.Generator) -> Counts:
    """A frame that is not found is half wrong. One that fails its CRC is lost, and its bits are counted."""
    described = point.described()
    protocol = described.variants()[0]
    assert protocol.frame
    carrier = point.ambient()
    rate = recording_rate(point) if point.recording else carrier.rate
    seed = int(rng.integers(2**62))
    payloads = [Framing(protocol.frame).random_payload(8 * point.message_bytes, rng) for _ in range(frames + 1)]
    period = len(frame_chips(protocol, payloads[0])) * chip_samples(protocol, rate) / (1 + 1e-6 * point.bd_clock_ppm)
    count = math.ceil((frames + _SPARE) * period)
    if point.recording:
        whole = recording_of(point)
        samples = whole.take(rng.integers(len(whole)) + np.arange(count), mode="wrap")
    else:
        samples = carrier_samples(carrier, count // carrier.slot_samples + 1, seed)[:count]
    sent = list[Sent]()
    options = {"protocol": protocol, "payloads": payloads, "clock_ppm": point.bd_clock_ppm, "tell_switch": sent.append}
    excerpt = samples[:_EXCERPT]
    bd = EmulatedDevice(
        carrier, None, "switch", point.reflection_db, excerpt, seed, point.taps, point.links(), rate=rate, **options
    )
    kind = protocol.as_heard_at(rate).carrier
    mixed = np.concatenate([np.add(*as_recorded(kind, paths, bd.gain)) for paths in (bd.push(samples), bd.flush())])
    if not point.recording:
        mixed += gaussian(mixed.shape, float(np.mean(np.abs(excerpt) ** 2)) / 2 / 10 ** (point.snr_db / 10), rng)
    heard = ProtocolReception(described, rate, carrier).frames_of(mixed)
    errors = np.zeros(frames)
    arrived = 0
    for i, each in enumerate(sent[:frames]):
        own = [
            one
            for one in heard
            if each.start < (one.start + one.end) / 2 < each.end and len(one.bits) == len(each.bits)
        ]
        errors[i] = np.count_nonzero(own[0].bits != each.bits) if own else len(each.bits) / 2
        arrived += bool(own and own[0].crc is not False and not errors[i])
    bits = np.full(frames, len(payloads[0]))
    return Counts.of(errors, bits, frames, arrived, frames * period / rate, is_one_draw=True)
