"""A batch of samples: a carrier through the scene and its BDs, and then through the receiver.

Where a channel outlasts a slot, a batch is one *draw* of the channels. It opens with a lead-in that is not counted,
in which the receiver settles. A protocol's frame counts as a slot.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from ..carriers import Carrier
from ..carriers.base import make_slots
from ..core.maths import power
from ..link.air import packet_bits
from ..protocols.framing import Framing
from ..reception.base import ReceivePath, Results
from ..reception.protocol_reception import ProtocolReception
from ..reception.receiver import Reception
from ..simulation.channels.room import FLAT
from ..simulation.device import Device, FrameSender, Sent, bits_per_slot
from ..simulation.emulation import EmulatedDevice
from ..simulation.noise import power_while_on
from ..simulation.radio import NOTHING
from ..simulation.scene import Scene
from ..simulation.scoreboard import NEARBY, SHORTEST_SCORED, heard_slots, score
from .counts import Counts
from .excerpts import excerpt_of, recording_of
from .point import Point
from .traffic import Traffic

_BD_SNR_DB = 40.0
_PACKET_DRAWS = 8  # one draw in so many is made long enough for a whole packet
_MOST_FRAMES = 8  # in a draw
_SPARE = 0.4  # of a frame and its pause, after the last
_PIECE = 1 << 18  # samples, at least. Levels are set by half as many


def batch_slots(point: Point, slots_a_draw: int) -> int:
    """Return the slots that a batch counts, if a point can spare so many for each draw."""
    carrier = point.ambient()
    if point.protocol:
        return min(slots_a_draw, _MOST_FRAMES)
    if point.has_lasting_channels and point.is_slotted:
        return min(slots_a_draw, 12 if carrier.continuous else 48)
    return max(2**20 // carrier.slot_samples, math.ceil(3 * _packet_slots(point)) + 1, 24)


def sample_trial(point: Point, slots: int, batch: int, rng: np.random.Generator) -> Counts:
    """Count so many slots. Each kind of batch draws its random numbers in its own order, which a seed pins."""
    if point.protocol:
        return _frames(point, slots, rng)
    count = _on_a_recording if point.recording else _on_a_simulated_carrier
    return count(point, slots, _lead_in(point, slots, batch), rng)


def _packet_slots(point: Point) -> float:
    return packet_bits(point.message_bytes) * point.repeats / bits_per_slot(point.ambient(), **point.keying)


def _lead_in(point: Point, slots: int, batch: int) -> int:
    if not (point.has_lasting_channels and point.is_slotted):
        return 0
    carrier = point.ambient()
    for_the_estimate = math.ceil(point.estimate_age_ms * 1e-3 * carrier.rate / carrier.slot_samples)
    for_a_packet = 0 if batch % _PACKET_DRAWS else math.ceil(_packet_slots(point)) + 2 - slots
    return max((6 if carrier.continuous else 16) + for_the_estimate, for_a_packet)


def _on_a_simulated_carrier(point: Point, slots: int, lead_in: int, rng: np.random.Generator) -> Counts:
    carrier = point.ambient()
    room = bits_per_slot(carrier, **point.keying)
    made = lead_in + slots + (2 if carrier.continuous else 0)  # the first is spent on finding it, and the last is cut
    traffic = [Traffic(point, made * room, rng) for _ in range(point.devices)]
    phases = rng.uniform(0, 2 * np.pi, point.devices).tolist()
    seed = int(rng.integers(2**62))
    sent = list[Sent]()
    devices = [
        Device(carrier, each.sender(d + 1), pattern=d, tell=None if d else sent.append, seed=seed + d, **point.device)
        for d, each in enumerate(traffic)
    ]
    links = point.links()
    scene = Scene(
        carrier,
        reflection_db=point.reflection_db,
        phase_rad=phases,
        direct_taps=links.direct or FLAT,
        incoming_taps=links.incoming,
        outgoing_taps=links.outgoing,
        fading=point.fading,
        bd_snr_db=_BD_SNR_DB,
        devices=point.devices,
        seed=seed,
        **point.radio,
    )
    results = _received(point, _through(functools.partial(scene.run, devices), make_slots(carrier, made, seed)))
    del sent[lead_in + slots :]
    traffic[0].cut_to(sum(len(each.bits) for each in sent) if sent else slots * room)
    bit_rate = room * carrier.rate / carrier.slot_samples
    return _counts(point, sent[lead_in:], results, carrier.slot_samples / 4, traffic[0], bit_rate, slots)


def _on_a_recording(point: Point, slots: int, lead_in: int, rng: np.random.Generator) -> Counts:
    """Slots too short to hold 8 bits are not counted."""
    carrier = point.ambient()
    samples = excerpt_of(point, lead_in + slots, rng)
    seconds = len(samples) / point.sample_rate
    symbol_rate = carrier.symbol_rate if isinstance(carrier, Carrier) else 0
    traffic = Traffic(point, seconds * max(symbol_rate * math.log2(point.states), point.chip_rate, 2e3), rng)
    sent = list[Sent]()
    sender = traffic.sender()
    level = power_while_on(samples) if math.isfinite(point.cnr_db) else 1.0
    bd = _emulated(point, sender, samples, level, int(rng.integers(2**62)), tell=sent.append)
    mixed = np.stack(bd.run(samples, is_last=True))
    for slot in sent:
        if rng.random() < point.missed:
            mixed[:, slot.start : slot.start + 5 * NEARBY] = 0  # its preamble
    scored = [slot for slot in sent if len(slot.bits) >= SHORTEST_SCORED][-slots:]
    traffic.cut_to(sender.taken)
    counted = len(scored) or (bd.device and bd.device.slots) or math.ceil(len(samples) / carrier.slot_samples)
    return _counts(point, scored, _received(point, [mixed]), NEARBY, traffic, max(sender.taken, 1) / seconds, counted)


def _frames(point: Point, frames: int, rng: np.random.Generator) -> Counts:
    """A frame that is not found is half wrong. One that fails its CRC is lost, and its bits are counted."""
    sender = FrameSender(point.described(), forever=True)
    assert sender.protocol.frame
    seed = int(rng.integers(2**62))
    framing = Framing(sender.protocol.frame)
    sender.queue(framing.random_payload(8 * point.message_bytes, rng) for _ in range(frames + 1))
    period = sender.lap_samples(point.sample_rate, point.bd_clock_ppm) / (frames + 1)
    pieces = _carrier_pieces(point, math.ceil((frames + _SPARE) * period), seed, rng)
    opening = next(pieces)
    excerpt = opening[: _PIECE // 2]
    sent = list[Sent]()
    bd = _emulated(point, sender, excerpt, float(power(excerpt).mean()), seed, noise=rng, tell_switch=sent.append)
    results = _received(point, _through(bd.run, itertools.chain([opening], pieces)))
    size = len(sent[0].bits)
    heard = [each for part in results for each in part.frames if len(each.bits) == size]
    scored = _by_the_radios_clock(point, sent[:frames])
    reach = (sent[0].end - sent[0].start) / 2
    errors, bits = score(scored, ((each.start, 0.5 - each.bits) for each in heard), reach)
    sound_errors = score(scored, ((each.start, 0.5 - each.bits) for each in heard if each.crc is not False), reach)[0]
    arrived = int(np.count_nonzero(sound_errors == 0))
    return Counts.of(errors, bits, frames, arrived, frames * period / point.sample_rate, is_one_draw=True)


def _carrier_pieces(point: Point, count: int, seed: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Yield so many samples: simulated, or from a random place in the recording, round and round."""
    if point.recording:
        whole = recording_of(point)
        first = rng.integers(len(whole))
        for at in range(0, count, _PIECE):
            yield whole.take(first + np.arange(at, min(at + _PIECE, count)), mode="wrap")
        return
    for piece in _gathered(make_slots(point.ambient(), count // point.ambient().slot_samples + 1, seed)):
        yield piece[: max(count, 0)]
        count -= len(piece)


def _emulated(point: Point, sender: Any, excerpt: np.ndarray, level: float, seed: int, **more: Any) -> EmulatedDevice:
    scene = {"reflection_db": point.reflection_db, "links": point.links(), "radio": point.radio | {"level": level}}
    options = {**point.device, **scene, **more}
    return EmulatedDevice(point.ambient(), sender, excerpt=excerpt, seed=seed, rate=point.sample_rate, **options)


def _gathered(pieces: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    held: list[np.ndarray] = []
    for piece in pieces:
        held.append(piece)
        if sum(map(len, held)) >= _PIECE:
            yield np.concatenate(held)
            held = []
    if held:
        yield np.concatenate(held)


def _through(scene: Callable[..., list[np.ndarray]], carrier: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """Yield what the antennas hear, in fixed pieces, so that one seed gives one result."""
    for piece in _gathered(carrier):
        yield np.stack(scene(piece))
    yield np.stack(scene(NOTHING, is_last=True))


def _received(point: Point, pieces: Iterable[np.ndarray]) -> list[Results]:
    reception: ReceivePath
    if point.protocol:
        reception = ProtocolReception(point.described(), point.sample_rate, point.ambient(), point.antennas)
    else:
        options = {"devices": point.devices, "antennas": point.antennas, "stages": point.stages, **point.keying}
        reception = Reception(point.ambient(), point.sample_rate, detector=point.detector, **options)
    return [*map(reception.push, pieces), reception.flush()]


def _by_the_radios_clock(point: Point, sent: list[Sent]) -> list[Sent]:
    return [each._replace(start=round(each.start * (1 + point.clock_ppm * 1e-6))) for each in sent]


def _counts(
    point: Point, sent: list[Sent], results: list[Results], reach: float, traffic: Traffic, bit_rate: float, slots: int
) -> Counts:
    """A switch has no bits in slots, and counts only its packets."""
    heard = heard_slots(each for part in results for each in part.readouts)
    errors, bits = score(_by_the_radios_clock(point, sent), heard, reach)
    arrived = traffic.arrived(each.payload for part in results for each in part.packets)
    seconds = traffic.sent_bits / bit_rate
    return Counts.of(errors, bits, traffic.sent, arrived, seconds, point.has_lasting_channels)._replace(slots=slots)
