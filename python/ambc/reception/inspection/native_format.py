"""Whether a BD has our format: the receiver is tried with each set of options that the waveform suggests."""

import sys
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ...carriers.any_signal import AnySignal
from ...core.errors import BadInput
from ...core.maths import power
from ...core.slot import Slots
from ...link.reassembler import Packet
from ...tracking.readout import Readout
from ..base import Results
from ..receiver import Reception
from .identify import Found, relative_errors

_MOST_BIAS = 0.35
_MATCHED = 0.99  # CAMF gives V one phase; four Rayleigh taps seldom come so near
_LEAST_SHARE = 0.1  # of the slots, that must have a BD if no packet comes


class Reading(NamedTuple):
    """What the receiver made of the samples."""

    options: dict[str, Any]  # of ``ambc rx``
    readouts: list[Readout]
    packets: list[Packet]
    is_demodulated: bool = True

    @classmethod
    def of(cls, options: dict[str, Any], heard: list[Results], is_demodulated: bool = True) -> "Reading":
        readouts = [each for part in heard for each in part.readouts]
        return cls(options, readouts, [each for part in heard for each in part.packets], is_demodulated)

    @property
    def has_bd(self) -> bool:
        present = np.concatenate([np.zeros(0, bool), *(each.present[:, 0] for each in self.readouts)])
        return bool(self.packets) or present.sum() > max(_LEAST_SHARE * len(present), 1)

    @property
    def reflection(self) -> float:
        present = np.concatenate([each.reflection[each.present] for each in self.readouts])
        return float(np.median(present if len(present) else [10 ** (each.reflection_db / 10) for each in self.packets]))


def read_slots(found: Found, **options: Any) -> Reading:
    """Run the receiver on slots that have been found already."""
    try:
        reception = Reception(found.tuner.carrier, found.tuner.rate, hindsight=True, **options)
    except BadInput:  # this carrier cannot have such a BD
        return Reading(options, [], [])
    heard = [reception.read([slots], int(slots.facts["end"][-1])) for slots in found.batches]
    return Reading.of(options, [*heard, reception.read([], sys.maxsize)])


def read_any(samples: np.ndarray, rate: float, **options: Any) -> Reading:
    """Run the receiver on samples whose carrier is not demodulated."""
    try:
        reception = Reception(AnySignal(), rate, antennas=len(np.atleast_2d(samples)), hindsight=True, **options)
    except BadInput:
        return Reading(options, [], [])
    pieces = np.array_split(samples, samples.shape[-1] // (1 << 19) + 1, axis=-1)
    return Reading.of(options, [*map(reception.push, pieces), reception.flush()], is_demodulated=False)


def first_with_packets(readings: Iterable[Reading]) -> Reading | None:
    """Return the first reading that has packets, or else the first that has a BD."""
    fallback = None
    for reading in readings:
        if reading.packets:
            return reading
        fallback = fallback or (reading if reading.has_bd else None)
    return fallback


def with_true_scheme(found: Found, reading: Reading) -> Reading:
    """Name the scheme of a BD that was read as CUIF, which reads any BD whose state follows its bits."""
    by_start = {start: (slots, i) for slots in found.batches for i, start in enumerate(slots.facts["start"].tolist())}
    heard = [
        (*by_start[readout.facts["start"][i]], readout.response[i, 0])
        for readout in reading.readouts
        for i in np.flatnonzero(readout.present[:, 0] & readout.response[:, 0].any(axis=1))[:8].tolist()
    ][:32]
    if not heard:
        return reading
    if not found.tuner.carrier.continuous and abs(np.median([_bias(*each) for each in heard])) > _MOST_BIAS:
        for name in ("prefix", "ook"):
            if (
                len((other := read_slots(found, **reading.options | {"scheme": name})).packets)
                > len(reading.packets) / 2
            ):
                return other._replace(readouts=reading.readouts)  # those two measure no level
    alignments = [
        max(
            _alignment(response * np.exp(-1j * np.angle(direct)), slots.layout.frequencies)
            for direct in (1, slots.channel[i, 0])
        )
        for slots, i, response in heard
    ]
    return reading._replace(
        options=reading.options | {"scheme": "camf" if np.median(alignments) > _MATCHED else "cuif"}
    )


def _bias(slots: Slots, i: int, response: np.ndarray) -> float:
    """Return how far a slot's mean channel lies from its preamble's, in units of V: 1 if the BD is on or off."""
    used = np.flatnonzero(slots.channel[i, 0])
    direct = slots.channel[i, 0, used]
    errors = relative_errors(slots, i, used)[1].mean(axis=0)
    return float(np.vdot(response[used], errors * direct).real / power(response[used]).sum())


def _alignment(response: np.ndarray, frequencies: np.ndarray) -> float:
    """Return how nearly a response has one phase, from 0 to 1, once the best delay is taken out."""
    delays = np.exp(2j * np.pi * np.outer(np.arange(-128, 256) / 16, frequencies))
    return float(np.abs(delays @ (response * np.abs(response))).max() / (power(response).sum() + 1e-30))
