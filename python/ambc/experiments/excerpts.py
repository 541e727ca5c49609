"""The stretches of a recording on which a sweep's BD is emulated."""

import functools
import math
import os

import numpy as np

from ..carriers import Carrier, Signal
from ..carriers.tuner import Tuner
from ..core.errors import BadInput
from ..core.slot import PILOT_BITS
from ..recordings.reading import open_recording
from ..simulation.scoreboard import NEARBY, SHORTEST_SCORED
from .point import Point

_LONGEST_RECORDING = 1 << 25


def recording_of(point: Point) -> np.ndarray:
    return _samples(*_identity(point))


def excerpt_of(point: Point, wanted: int, rng: np.random.Generator) -> np.ndarray:
    """Return a random stretch with so many slots that can be scored, or else the whole recording."""
    samples = recording_of(point)
    if point.shift or not isinstance(point.ambient(), Carrier):
        return samples
    least_rows = point.spread * (len(PILOT_BITS) + math.ceil(SHORTEST_SCORED / math.log2(point.states)))
    starts = _slot_starts(point.ambient(), point.sample_rate, least_rows if point.is_slotted else 0, *_identity(point))
    if not point.is_slotted or len(starts) <= wanted + 2:
        return samples
    first = int(rng.integers(len(starts) - wanted - 1))
    return samples[max(starts[first] - NEARBY, 0) : starts[first + wanted + 1] + NEARBY]


def _identity(point: Point) -> tuple[str, float, int, int]:
    facts = os.stat(open_recording(point.recording).files[-1])
    return point.recording, facts.st_mtime, facts.st_size, facts.st_ino


@functools.lru_cache(maxsize=1)
def _samples(name: str, *_version: float) -> np.ndarray:
    source = open_recording(name)
    if not 0 < (source.samples or 0) <= _LONGEST_RECORDING:
        raise BadInput(f"{source.name}: a sweep takes a binary recording of up to {_LONGEST_RECORDING:,} samples")
    return np.hstack(list(source.samples_only()))[0]


@functools.lru_cache(maxsize=8)
def _slot_starts(carrier: Signal, rate: float, least_rows: int, *recording: object) -> np.ndarray:
    """Return where the recording's slots begin that have so many symbols."""
    tuner = Tuner(carrier, rate)
    if not (batches := tuner.push(_samples(*recording)) + tuner.flush()):
        raise BadInput(f"{recording[0]}: holds no {carrier.name} slot; check --carrier")
    starts = np.concatenate([each.facts["start"][np.diff(each.bounds) >= least_rows] for each in batches])
    if not len(starts):
        raise BadInput(f"{recording[0]}: has no slot long enough for {SHORTEST_SCORED} bits")
    return starts
