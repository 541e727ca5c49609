"""Read slots with a detector, and again with their transmitter's evidence where the detector found no BD."""

import sys
from collections import deque
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...core.slot import Layout, Slots, bounds_of, ranks_within
from ..base import Detector, Given, Settings
from ..readout import Readout, read_out
from ..structured.constants import CLEAR_LLR, SAME_OFFSET
from .evidence import Estimate, Evidence, Stretch
from .kernels import bit_features
from .reference import cells_of

_LINKS = 8  # transmitters that are remembered
_MOST_BITS, _MOST_BATCHES = 1 << 15, 256  # that are held back, with hindsight
_SLOT_ODDS = 5.0  # for the BD that the evidence shows, over none, at which a slot is reported to have it
_LONG_AGO = 32  # slots
_FEWEST_SUBCARRIERS = 8


@dataclass(eq=False)
class _Link:
    """A transmitter, known by its frequency offset and the shape of |H|."""

    shape: np.ndarray
    cfo: float
    evidence: Evidence = field(default_factory=Evidence)
    estimate: Estimate | None = None


class _Part(NamedTuple):
    """Those slots of a batch that one transmitter sent."""

    link: _Link
    stretch: Stretch
    members: np.ndarray
    subcarriers: int


class _Held(NamedTuple):
    readout: Readout
    parts: list[_Part]


class FaintReader:
    """The ``Reader`` of one BD that flips its sign, in a stream from a radio.

    With ``Settings.hindsight`` it holds slots back, so that those before the proof gain by it too.
    """

    def __init__(self, detector: Detector, settings: Settings) -> None:
        self._detect, self._settings = detector, settings
        self._layout: Layout | None = None
        self._links: list[_Link] = []  # the one heard last comes last
        self._held: deque[_Held] = deque()
        self._misses = _LONG_AGO  # slots since the detector last found a BD by itself

    def push(self, slots: Slots) -> list[Readout]:
        found = self._detect(slots, Given())
        lengths, spread = np.diff(slots.bounds), self._settings.spread
        mean_llr = np.add.reduceat(np.abs(found.llr[0]), slots.bounds[:-1]) / lengths * spread
        is_clear = found.present[:, 0] & (mean_llr > 5 * CLEAR_LLR)
        self._misses = 0 if found.present.any() else self._misses + len(slots)
        is_doubtful = ~is_clear & (lengths // spread > len(self._settings.pilot_bits))
        is_doubtful &= np.count_nonzero(slots.channel, axis=(1, 2)) >= _FEWEST_SUBCARRIERS
        parts = self._gather(slots, np.flatnonzero(is_doubtful)) if is_doubtful.any() else []
        self._held.append(_Held(read_out(slots, found, self._settings), parts))
        readouts = []
        while self._held and not self._is_worth_waiting():
            readouts.append(self._release())
        return readouts

    def read_before(self, sample: float) -> list[Readout]:
        return [self._release() for _ in range(len(self._held))] if sample >= sys.maxsize else []

    def _gather(self, slots: Slots, members: np.ndarray) -> list[_Part]:
        """Add slots to their transmitters' evidence."""
        if slots.layout is not self._layout:
            self._layout, self._links = slots.layout, []
        slots = slots if len(members) == len(slots) else slots.select(members)
        cells, pilots, parts = cells_of(slots), self._settings.pilot_signs[0], []
        features, bounds = bit_features(slots, cells, self._settings.spread)
        used = np.count_nonzero(slots.channel, axis=(1, 2))
        error = slots.facts["channel_error"] * used / cells.width / np.sum(cells.size**2, axis=1)
        for link, own in self._by_link(cells.common[:, 0], slots.facts["cfo"], 0.01 + 3 * error):
            own_bounds = bounds_of(np.diff(bounds)[own])
            ranks = ranks_within(own_bounds)
            rows = slice(None) if len(own) == len(slots) else bounds[own].repeat(np.diff(own_bounds)) + ranks
            known = pilots.take(ranks, mode="clip") * (ranks < len(pilots))
            link.evidence.add(stretch := Stretch(features[rows].view(np.float32), known, own_bounds))
            link.estimate = link.evidence.read()
            parts.append(_Part(link, stretch, members[own], int(used[own[0]])))
        return parts

    def _by_link(self, shapes: np.ndarray, cfo: np.ndarray, reach: np.ndarray) -> list[tuple[_Link, np.ndarray]]:
        """Return each link with the slots that it sent. Their shapes may differ from its own by ``reach``."""

        def distance(link: _Link) -> np.ndarray:
            offset = np.abs(cfo - link.cfo) / SAME_OFFSET
            return np.maximum((1 - (shapes @ link.shape) ** 2) / reach, offset)

        links = [*self._links]
        distances = np.array([*map(distance, links)]).reshape(len(links), len(shapes))
        while len(links) < 2 * _LINKS and len(new := np.flatnonzero(distances.min(axis=0, initial=2) > 1)):
            links.append(_Link(shapes[new[0]], cfo[new[0]]))
            distances = np.vstack([distances, distance(links[-1])])
        owners = np.where(distances.min(axis=0) <= 1, (distances <= 1).argmax(axis=0), -1)
        heard = [(links[each], np.flatnonzero(owners == each)) for each in np.unique(owners[owners >= 0])]
        for link, own in heard:
            share = len(own) / (len(own) + 4)
            shape = link.shape + share * (shapes[own].mean(axis=0) - link.shape)
            link.shape, link.cfo = shape / np.linalg.norm(shape), link.cfo + share * (cfo[own].mean() - link.cfo)
        latest = [link for link, _ in heard]
        self._links = ([each for each in self._links if each not in latest] + latest)[-_LINKS:]
        return heard

    def _is_worth_waiting(self) -> bool:
        """Say whether later slots could still change how the oldest are read."""
        is_open = any(not (part.link.estimate and part.link.estimate.is_well_known) for part in self._held[0].parts)
        bits = sum(each.readout.bounds[-1] for each in self._held)
        return self._settings.hindsight and is_open and bits < _MOST_BITS and len(self._held) < _MOST_BATCHES

    def _release(self) -> Readout:
        readout, parts = self._held.popleft()
        readout = replace(readout, unproved=np.zeros_like(readout.present))
        for part in parts:
            part.link.evidence.waiting.remove(part.stretch)
            if part.link.estimate and part.stretch.llr is not None:
                self._fill_in(readout, part, part.link.estimate, part.stretch.llr)
        return readout

    def _fill_in(self, readout: Readout, part: _Part, estimate: Estimate, llr: np.ndarray) -> None:
        """Give the evidence's LLRs to the slots in which the detector found no BD. If sure, average the others'."""
        assert readout.unproved is not None
        is_sure = estimate.is_keyed and (estimate.spans_the_band or self._misses < _LONG_AGO)
        is_new, lengths = ~readout.present[part.members, 0], np.diff(part.stretch.bounds)
        new, places = part.members[is_new], ranks_within(part.stretch.bounds) - len(self._settings.pilot_bits)
        bits, shares = readout.bounds[part.members].repeat(lengths) + places, np.where(is_new, 1, is_sure / 2)
        bits, shares, own = (each[places >= 0] for each in (bits, shares.repeat(lengths), llr))
        readout.llr[0, bits] = (1 - shares) * readout.llr[0, bits] + shares * own
        readout.unproved[new, 0], readout.phase_rad[new, 0] = True, estimate.phase_rad
        readout.reflection[new, 0] = estimate.snr / (2 * readout.snr[new] * part.subcarriers * self._settings.spread)
        if is_sure:
            odds = np.add.reduceat(_bit_odds(llr / 2, part.stretch.known, estimate.snr), part.stretch.bounds[:-1])
            readout.present[new, 0] = odds[is_new] > _SLOT_ODDS


def _bit_odds(halves: np.ndarray, known: np.ndarray, snr: float) -> np.ndarray:
    """Return each bit's log-odds of the BD over none. No bit counts for more than one at the expected level."""
    halves = np.clip(halves, -1 - snr, 1 + snr)
    return (np.where(known, known * halves, np.logaddexp(halves, -halves) - np.log(2)) - snr / 2) * (halves != 0)
