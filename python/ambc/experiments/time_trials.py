"""A batch of slots in the time domain: through the whole flowgraph, or as an emulated BD on a recording."""

import math

import numpy as np

from ..carriers import Carrier
from ..core.errors import BadInput
from ..core.schemes import find_scheme
from ..link.air import packet_bits
from ..reception.receiver import Reception
from ..recordings.reading import open_recording
from ..simulation.channels.room import FLAT
from ..simulation.device import Sent, bits_per_slot
from ..simulation.emulation import EmulatedDevice, survey
from ..simulation.scoreboard import NEARBY, heard_slots, score
from .point import Counts, Point
from .traffic import Traffic

_ES_N0_DB = 10 * math.log10(2)  # over the paper's SNR
_SHORTEST_SCORED = 8  # bits: a Wi-Fi frame of 12 symbols
_LONGEST_RECORDING = 1 << 25
_EMULATED = ("reflection_db", "fading", "cfo_hz", "clock_ppm", "linewidth_hz", "antennas")


def _switch_ppm(point: Point) -> float:
    if find_scheme(point.scheme).slotted:
        return 0.0
    return 50.0 if point.shift else 500.0


def batch_slots(point: Point) -> int:
    carrier = point.ambient()
    packets = 3 * packet_bits(point.message_bytes) * point.repeats / bits_per_slot(carrier, **point.keying)
    return max(2**20 // carrier.slot_samples, math.ceil(packets) + 1, 24)


def flowgraph_trial(point: Point, slots: int, rng: np.random.Generator) -> Counts:
    from .simulation import simulate  # the other paths need no GNU Radio

    carrier = point.ambient()
    shape = point.keying
    room = bits_per_slot(carrier, **shape)
    spare = 2 if carrier.continuous else 0  # the stream's last slot may be cut, and its first is spent on finding it
    traffic = [Traffic(point, (slots + spare) * room, rng) for _ in range(point.devices)]
    common = {**shape, "repeats": point.repeats, "taps": point.taps, "clock_ppm": _switch_ppm(point)}
    bds = [{**common, "message": each.messages, "device": d + 1, "pattern": d} for d, each in enumerate(traffic)]
    channel = {name: getattr(point, name) for name in _EMULATED}
    links = point.links()
    channel |= {"direct_taps": links.direct or FLAT, "incoming_taps": links.incoming, "outgoing_taps": links.outgoing}
    channel["snr_db"] = point.snr_db + _ES_N0_DB
    channel["phase_rad"] = rng.uniform(0, 2 * np.pi, point.devices).tolist()
    receiving = {**shape, "detector": point.detector, "devices": point.devices}
    pdus = simulate(carrier, slots + spare, int(rng.integers(2**62)), bds, channel, receiving)
    clock = 1 + point.clock_ppm * 1e-6
    sent = [Sent(round(record["start"] * clock), bits, record["filter"]) for record, bits in pdus["truth"]][:slots]
    heard = [(record["start"], llr) for record, llr in pdus["slots"] if record["backscatter"] and not record["pattern"]]
    errors, bits = score(sent, heard, carrier.slot_samples / 4) if sent else np.zeros((2, slots))
    traffic[0].cut_to(bits.sum() if sent else slots * room)
    arrived = traffic[0].arrived(payload.tobytes() for _, payload in pdus["packets"])
    return Counts.of(errors, bits, traffic[0].sent, arrived, slots * carrier.slot_samples / carrier.rate)


def recording_trial(point: Point, rng: np.random.Generator) -> Counts:
    """One pass over the recording, with a new channel G. Slots too short to hold 8 bits are not counted."""
    source = open_recording(point.recording)
    carrier = point.ambient()
    if not 0 < (source.samples or 0) <= _LONGEST_RECORDING:
        raise BadInput(f"{source.name}: a sweep takes a binary recording of up to {_LONGEST_RECORDING:,} samples")
    rate = source.rate or point.rate or carrier.rate
    samples = np.hstack(list(source.samples_only()))[0]
    symbol_rate = carrier.symbol_rate if isinstance(carrier, Carrier) else 0
    most_bits_a_second = max(symbol_rate * math.log2(point.states), point.chip_rate, 2e3)
    traffic = Traffic(point, len(samples) / rate * most_bits_a_second, rng)
    sent = list[Sent]()
    sender = traffic.sender()
    seed = int(rng.integers(2**62))
    options = {"rate": rate, "tell": sent.append, "clock_ppm": _switch_ppm(point), "taps": point.taps, **point.keying}
    options["links"] = point.links()
    bd = EmulatedDevice(
        carrier, sender, reflection_db=point.reflection_db, excerpt=survey([samples])[0], seed=seed, **options
    )
    mixed = np.concatenate([np.add(*bd.push(samples)), np.add(*bd.flush())])
    if bd.device.finder and not bd.device.slots:
        raise BadInput(f"{source.name}: holds no {carrier.name} slot; check --carrier")
    for slot in sent:
        if rng.random() < point.missed:
            mixed[slot.start : slot.start + 5 * NEARBY] = 0  # its preamble
    reception = Reception(carrier, rate, detector=point.detector, **point.keying)
    heard = [reception.push(mixed), reception.flush()]
    scored = [slot for slot in sent if len(slot.bits) >= _SHORTEST_SCORED]
    found = heard_slots(each for part in heard for each in part.readouts)
    errors, bits = (
        score(scored, found)
        if sent
        else np.zeros((2, bd.device.slots or math.ceil(len(samples) / carrier.slot_samples)))
    )  # a switch has no bits in slots
    traffic.cut_to(sender.taken)
    arrived = traffic.arrived(each.payload for part in heard for each in part.packets)
    return Counts.of(errors, bits, traffic.sent, arrived, len(samples) / rate)
