"""Read slots again with their transmitter's evidence, where the detector found no BD or was unsure of its bits."""

import sys
from collections import deque
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...core.notices import notify_once
from ...core.slot import TRANSMITTERS, Slots, bounds_of, ranks_within
from ...detectors.base import Findings, Settings
from ...detectors.structured.constants import CLEAR_LLR
from ..readout import Readout
from .evidence import Estimate, Evidence, Stretch
from .kernels import bit_features
from .reference import cells_of

_MOST_BITS = 1 << 15  # that are held back, with hindsight
_MOST_BATCHES = 256
_SLOT_ODDS = 5.0  # for the BD that the evidence shows, over none, at which a slot is reported to have it
_LONG_AGO = 32  # slots
_FEWEST_SUBCARRIERS = 8
_NOT_FAINT = 25.0  # twice a bit's Es/N0. A detector that misses such a BD has failed, and that must show.
_FAILED = "a strong BD is there, but the detector does not read it; check --detector, --scheme, --states and --spread"


@dataclass(eq=False)
class _Transmitter:
    number: int
    evidence: Evidence = field(default_factory=Evidence)
    estimate: Estimate | None = None


class _Part(NamedTuple):
    """Those slots of a batch that one transmitter sent."""

    transmitter: _Transmitter
    stretch: Stretch
    members: np.ndarray
    subcarriers: int


class _Held(NamedTuple):
    readout: Readout
    parts: list[_Part]


class FaintEvidence:
    """The last stage. It serves a lone BD of two states, and passes any other's readouts on as they are.

    With ``hindsight`` it holds slots back, so that those before the proof gain by it too.
    """

    def __init__(self, settings: Settings, hindsight: bool) -> None:
        self._settings = settings
        self._hindsight = hindsight
        self._transmitters: dict[int, _Transmitter] = {}
        self._held: deque[_Held] = deque()
        self._misses = _LONG_AGO  # slots since the detector last found a BD by itself

    def push(self, slots: Slots, found: Findings, readout: Readout) -> list[Readout]:
        settings = self._settings
        if not settings.scheme.coherent or settings.scheme.states > 2 or settings.devices > 1:
            return [readout]
        lengths = np.diff(slots.bounds)
        mean_llr = np.add.reduceat(np.abs(found.llr[0, :, 0]), slots.bounds[:-1]) / lengths * settings.spread
        is_clear = found.present[:, 0] & (mean_llr > 5 * CLEAR_LLR)
        self._misses = 0 if found.present.any() else self._misses + len(slots)
        is_doubtful = ~is_clear & (lengths >= settings.fewest_rows)
        is_doubtful &= np.count_nonzero(slots.channel, axis=(1, 2)) >= _FEWEST_SUBCARRIERS
        parts = self._gather(slots, np.flatnonzero(is_doubtful)) if is_doubtful.any() else []
        self._held.append(_Held(readout, parts))
        readouts = []
        while self._held and not self._is_worth_waiting():
            readouts.append(self._release())
        return readouts

    def read_before(self, sample: float) -> list[Readout]:
        return [self._release() for _ in range(len(self._held))] if sample >= sys.maxsize else []

    def _gather(self, slots: Slots, members: np.ndarray) -> list[_Part]:
        """Add slots to their transmitters' evidence."""
        slots = slots if len(members) == len(slots) else slots.select(members)
        pilots = self._settings.pilot_signs[0]
        features, bounds = bit_features(slots, cells_of(slots), self._settings.spread)
        parts = []
        for number in np.unique(slots.facts["transmitter"]).tolist():
            own = np.flatnonzero(slots.facts["transmitter"] == number)
            own_bounds = bounds_of(np.diff(bounds)[own])
            ranks = ranks_within(own_bounds)
            rows = slice(None) if len(own) == len(slots) else bounds[own].repeat(np.diff(own_bounds)) + ranks
            known = np.where(ranks < len(pilots), pilots.take(ranks, mode="clip"), np.float32(0))
            stretch = Stretch(features[rows].view(np.float32), known, own_bounds)
            transmitter = self._transmitter(number)
            transmitter.evidence.add(stretch)
            transmitter.estimate = transmitter.evidence.read()
            parts.append(_Part(transmitter, stretch, members[own], np.count_nonzero(slots.channel[own[0]])))
        return parts

    def _transmitter(self, number: int) -> _Transmitter:
        known = self._transmitters.get(number % TRANSMITTERS)
        if not known or known.number != number:
            known = self._transmitters[number % TRANSMITTERS] = _Transmitter(number)
        return known

    def _is_worth_waiting(self) -> bool:
        """Say whether later slots could still change how the oldest are read."""
        estimates = [part.transmitter.estimate for part in self._held[0].parts]
        is_open = not all(each and each.is_well_known for each in estimates)
        bits = sum(each.readout.bounds[-1] for each in self._held)
        return self._hindsight and is_open and bits < _MOST_BITS and len(self._held) < _MOST_BATCHES

    def _release(self) -> Readout:
        readout, parts = self._held.popleft()
        readout = replace(readout, unproved=np.zeros_like(readout.present))
        for part in parts:
            part.transmitter.evidence.waiting.remove(part.stretch)
            estimate = part.transmitter.estimate
            if estimate and part.stretch.llr is not None:
                self._fill_in(readout, part, estimate, part.stretch.llr)
        return readout

    def _fill_in(self, readout: Readout, part: _Part, estimate: Estimate, llr: np.ndarray) -> None:
        """Give the evidence's LLRs to the slots in which the detector found no BD. If sure, average the others'."""
        assert readout.unproved is not None
        is_sure = estimate.is_keyed and (estimate.spans_the_band or self._misses < _LONG_AGO)
        is_new = ~readout.present[part.members, 0]
        lengths = np.diff(part.stretch.bounds)
        new = part.members[is_new]
        places = ranks_within(part.stretch.bounds) - len(self._settings.pilot_bits)
        is_data = places >= 0
        bits = (readout.bounds[part.members].repeat(lengths) + places)[is_data]
        agreement = np.mean(np.sign(readout.llr[0, bits]) * np.sign(llr[is_data]))
        if estimate.snr > _NOT_FAINT and self._misses >= _LONG_AGO and agreement < 0.5:
            if is_sure:
                notify_once(_FAILED)
            return
        shares = np.where(is_new, 1, 0.5 if is_sure else 0).repeat(lengths)[is_data]
        readout.llr[0, bits] = (1 - shares) * readout.llr[0, bits] + shares * llr[is_data]
        keyed_energy = self._settings.spread * self._settings.scheme.alphabet.var()
        readout.unproved[new, 0] = True
        readout.phase_rad[new, 0] = estimate.phase_rad
        readout.reflection[new, 0] = estimate.snr / (2 * readout.snr[new] * part.subcarriers * keyed_energy)
        if is_sure:
            odds = np.add.reduceat(_bit_odds(llr / 2, part.stretch.known, estimate.snr), part.stretch.bounds[:-1])
            readout.present[new, 0] = odds[is_new] > _SLOT_ODDS


def _bit_odds(halves: np.ndarray, known: np.ndarray, snr: float) -> np.ndarray:
    """Return each bit's log-odds of the BD over none. No bit counts for more than one at the expected level."""
    halves = np.clip(halves, -1 - snr, 1 + snr)
    odds = np.where(known, known * halves, np.logaddexp(halves, -halves) - np.log(2)) - snr / 2
    return np.where(halves != 0, odds, 0)
