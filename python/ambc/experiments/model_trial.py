"""A batch of slots from the paper's model, through one detector."""

import numpy as np

from ..core.constellations import Constellation
from ..core.slot import Slots
from ..detectors import DETECTORS, make_detector, pair_up
from ..detectors.base import Findings, Given, Settings
from ..detectors.decisions import decide_carrier
from ..link.reassembler import NOTES, Reassembler
from ..simulation.model import Draw, Model
from ..tracking.readout import read_out
from .counts import Counts
from .point import KNOWN_PHASE, Point
from .traffic import Traffic


def batch_slots(point: Point) -> int:
    is_slow = point.detector in DETECTORS and DETECTORS[point.detector].check_size
    return max(1, 2**20 // (point.symbols * point.subcarriers * point.antennas) // (512 if is_slow else 1))


def model_trial(point: Point, slots: int, rng: np.random.Generator) -> Counts:
    """The draws depend on ``rng`` and the sizes alone, so that all detectors meet the same slots."""
    model = point.model()
    traffic = Traffic(point, slots * model.bits_per_slot, rng)
    payload = rng.integers(0, 2, (slots, point.devices, model.bits_per_slot), dtype=np.uint8)
    payload[:, 0] = traffic.sender().take(payload[:, 0].size).reshape(slots, -1)
    drawn = model.draw(slots, rng, payload)
    heard = rng.random(slots) >= point.missed
    received = model.as_slots(drawn)
    settings = _settings(point)
    found = detect_in_model(point, drawn, rng)
    readout = read_out(received, found, settings)
    llr = readout.llr[0].reshape(slots, -1)
    link = Reassembler()
    kept = int(np.count_nonzero(heard))
    packets = link.push(
        llr[heard].ravel(), readout.bounds[: kept + 1], np.ones(kept, bool), np.zeros((kept, len(NOTES)))
    )
    if point.link == "bd":
        errors = np.count_nonzero((llr < 0) != drawn.bits[:, 0], axis=1)
        bits = model.bits_per_slot
    else:
        errors, bits = _carrier_errors(point, drawn, received, found)
    arrived = traffic.arrived(each.payload for each in packets + link.pause())
    seconds = received.facts["end"][-1] / model.sample_rate
    return Counts.of(np.where(heard, errors, bits / 2), np.full(slots, bits), traffic.sent, arrived, seconds)


def detect_in_model(point: Point, drawn: Draw, rng: np.random.Generator) -> Findings:
    """Run a detector. Only those named for it are given any truth."""
    model = point.model()
    name = point.detector
    given = Given()
    slots = model.as_slots(drawn)
    kind = pair_up(model.keying, "em" if name == KNOWN_PHASE else name)[1]
    if kind.needs_truth:
        given = Given(drawn.response, drawn.carrier.reshape(-1, model.subcarriers), model.noise_power)
    elif name == KNOWN_PHASE:
        given = Given(_papers_start(model, drawn, rng)[:, None])
        slots.facts["noise_power"] = model.noise_power
    return make_detector(kind, _settings(point))(slots, given)


def _settings(point: Point) -> Settings:
    iterations = None if point.iterations < 0 else point.iterations
    return Settings(point.model().keying, spread=point.spread, devices=point.devices, iterations=iterations)


def _papers_start(model: Model, drawn: Draw, rng: np.random.Generator) -> np.ndarray:
    """Flat, at the true level, and within 45 degrees of the true phase."""
    phase = drawn.phase[:, 0] * np.exp(1j * rng.uniform(-np.pi / 4, np.pi / 4, drawn.phase[:, 0].shape))
    return np.repeat(np.sqrt(model.alpha2) * phase[..., None], model.subcarriers, axis=-1)


def _carrier_errors(point: Point, drawn: Draw, slots: Slots, found: Findings) -> tuple[np.ndarray, int]:
    points = Constellation.named(point.constellation)
    settings = _settings(point)
    decided = decide_carrier(
        slots, found if point.link == "carrier" else Findings.blank(slots, settings), settings.scheme
    )
    wrong = np.unpackbits((points.labels(decided) ^ points.labels(drawn.carrier)).reshape(len(slots), -1), axis=1)
    return np.count_nonzero(wrong, axis=1), decided[0].size * points.bits
