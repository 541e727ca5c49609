"""One transmitter's evidence for a faint BD, and the soft bits that it gives.

The pilot bits of many slots add up until they prove a reflection. The other bits then sharpen the estimate
of it, each weighed by how sure it is. No bit is ever tested against its own share of that estimate.
"""

import functools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...core.slot import ranks_within
from ...detectors.presence import PLAIN_ODDS, two_level_odds
from ..movement.features import COLUMNS, COMMON, GAIN, IN_CELLS, PHASE

# A front end's smoothing of a few noisy pilots leaves a slow error of phase. This predicts it from the neighbours.
_SLOW_PHASE = np.array([0.06, 0.1, 0.17, 0, 0.17, 0.1, 0.06], np.float32)
_PROOF = 18.0  # minus the log of the probability that noise gives such pilot bits; 10^5 spans are tried a second
_MOST_STRETCHES = 512  # that are remembered
_SPANS = np.unique(np.geomspace(1, _MOST_STRETCHES, 16).round().astype(int))
_RENEWED_PROOF = 4.0  # will do soon after a proof, in a room that moves and so lets few stretches add up
_LOOP_MARGIN = 1.5  # a loop has few frames, so the pilot bits' share of its noise may be well above the contrast's
_IDLE_REST = 3  # stretches between tests, while there is no sign of a BD
_GROWTH = 1.2
_GAINS_KEPT = 0.95  # from stretch to stretch
_LONGER_BONUS = 0.2  # in standard deviations of one gain, so that chance does not shorten a still room's span
_USELESS = 0.05  # twice a bit's Es/N0. No packet gets through that, and a real frame's opening alone can make it.
_WELL_KNOWN = 10.0  # an estimate whose energy is so many times its error's loses under 0.5 dB
_ROUNDS = 4  # of EM, on stretches that are new

# What a stretch adds up to. Each vector has an entry for each real feature.
_SUMS = np.dtype(
    [
        ("pilots", np.float32, 2 * COLUMNS),  # of the pilot bits' features, times their signs
        ("contrast", np.float32, 2 * COLUMNS),  # the same, of each slot's early ones less its late: no BD shows there
        ("pilot_squares", np.float32, 2 * COLUMNS),
        ("signed", np.float32, 2 * COLUMNS),  # of all the bits' features, times their soft signs
        ("squares", np.float32, 2 * COLUMNS),
        ("pilot_bits", np.float32),
        ("weight", np.float32),  # of the soft signs, squared
        ("bits", np.float32),
        ("odds", np.float32),  # of two levels
        ("repeats", np.float32),  # of the products of successive decisions
    ]
)


@dataclass(eq=False)
class Stretch:
    """The bits of a few slots of one transmitter. With no BD only the pilot bits are used, so the rest is put off.

    Attributes:
        sources: arrays of real features, (n, 2 COLUMNS), each with the rows in it that are these bits.
        known: (bits,) +1 or -1 for a pilot bit, and 0 for the others.
        bounds: slot i has bits ``bounds[i]:bounds[i + 1]``.
        llr: (bits,) once they have been read.
    """

    sources: list[tuple[np.ndarray, np.ndarray]]
    known: np.ndarray
    bounds: np.ndarray
    llr: np.ndarray | None = None
    soft_signs: np.ndarray = field(init=False)  # with which its bits stand in the estimate

    def __post_init__(self) -> None:
        self.soft_signs = self.known
        gain, phase = np.concatenate([each[:, GAIN : PHASE + 1][rows] for each, rows in self.sources]).T
        self.is_heard = gain != 0
        self._phase = np.where(self.is_heard, phase - _slow_part(phase), 0)

    @functools.cached_property
    def features(self) -> np.ndarray:
        """(bits, 2 COLUMNS)"""
        return self.features_of(np.ones(len(self.known), bool))

    def features_of(self, is_chosen: np.ndarray) -> np.ndarray:
        chosen = np.split(is_chosen, np.cumsum([len(rows) for _, rows in self.sources[:-1]], dtype=int))
        parts = [each.take(rows[own], axis=0) for (each, rows), own in zip(self.sources, chosen, strict=True)]
        features = np.concatenate(parts) if len(parts) > 1 else parts[0]
        features[:, PHASE] = self._phase[is_chosen]
        return features

    def signs_for(self, halves: np.ndarray) -> np.ndarray:
        """Return each bit's expected sign, given half its LLR; 0 for one that was not heard."""
        return np.where(self.is_heard, np.where(self.known, self.known, np.tanh(halves)), 0).astype(np.float32)


class Estimate(NamedTuple):
    """What a transmitter's evidence says of the BD."""

    snr: float  # twice a bit's Es/N0, as far as the estimate captures it
    phase_rad: float
    is_keyed: bool  # whether its bits show two levels, beyond doubt
    spans_the_band: bool
    is_well_known: bool


class _Filter(NamedTuple):
    """Features times ``weights`` are half an LLR."""

    weights: np.ndarray
    variance: np.ndarray  # of each feature's noise
    own_share: float  # of the result, that comes from a sure bit's own part in the weights
    quality: float  # the estimate's energy over its error's


class Evidence:
    """Remembers the sums of each stretch, and the bits of those that are still ``waiting``.

    Attributes:
        span: the stretches from which the BD's channel was last taken. The faster the room moves, the fewer they are.
    """

    def __init__(self) -> None:
        self.waiting: list[Stretch] = []
        self._room = np.zeros(16, _SUMS)
        self._sums = self._room[:0]
        self._totals = np.zeros((len(self._room) + 1, 3, 2 * COLUMNS))  # running, of the first three sums
        self._since_proof = _MOST_STRETCHES
        self._last_span = 0
        self._untested = 0  # stretches that are still to be added without a test
        self._gains = np.zeros(len(_SPANS))
        self.span = 0

    @property
    def stretches(self) -> int:
        return len(self._sums)

    def add(self, stretch: Stretch) -> None:
        sums = self._next_sums()
        rows = np.flatnonzero(stretch.known)
        pilots = stretch.features_of(stretch.known != 0)
        is_early = ranks_within(stretch.bounds)[rows] < len(rows) / (len(stretch.bounds) - 1) / 2
        early = np.count_nonzero(stretch.is_heard[rows] & is_early)
        late = np.count_nonzero(stretch.is_heard[rows]) - early
        contrast = np.where(is_early, late, -early) / math.sqrt(early * late or 1)
        sums["pilots"] = sums["signed"] = stretch.known[rows] @ pilots
        sums["contrast"] = stretch.known[rows] * contrast.astype(np.float32) @ pilots
        sums["pilot_squares"] = sums["squares"] = np.einsum("bf,bf->f", pilots, pilots)
        sums["pilot_bits"] = sums["weight"] = sums["bits"] = early + late
        count = len(self._sums)
        self._gains = _GAINS_KEPT * self._gains + prediction_gains(self._totals[:count], sums)
        self._totals[count] = self._totals[count - 1] + [sums["pilots"], sums["contrast"], sums["pilot_squares"]]
        self.waiting.append(stretch)

    def _next_sums(self) -> np.void:
        if len(self._sums) == len(self._room):
            kept = min(len(self._sums), _MOST_STRETCHES + len(self.waiting))
            self._room = np.concatenate([self._sums[-kept:], np.zeros(kept, _SUMS)])
            self._totals = np.pad(self._totals[-kept - 1 :], ((0, kept), (0, 0), (0, 0)))
            self._sums = self._room[:kept]
        self._sums = self._room[: len(self._sums) + 1]
        return self._sums[-1]

    def read(self, room_moves: bool) -> Estimate | None:
        """Read the waiting stretches that are new, if the pilot bits prove a reflection."""
        if self._untested:
            self._untested -= 1
            self._since_proof += 1
            return None
        proving, evidence = proving_span(self._totals[: len(self._sums) + 1])
        is_idle = evidence < _RENEWED_PROOF and self._since_proof > _MOST_STRETCHES and len(self._sums) > _IDLE_REST
        self._untested = _IDLE_REST if is_idle else 0
        best = np.argmax(self._gains + _LONGER_BONUS * np.arange(len(_SPANS))) if room_moves else -1
        span = min(int(_SPANS[best]), len(self._sums), 2 * proving)
        self._since_proof = 0 if evidence > _PROOF else self._since_proof + 1
        is_moving = 2 * self.span < len(self._sums)
        if self._since_proof > (2 * self.span if is_moving else 0) or evidence < _RENEWED_PROOF:
            return None
        self.span = span
        recent = self._sums[-span:]
        own = self._sums[len(self._sums) - len(self.waiting) :]
        is_stale = span > _GROWTH * self._last_span  # the estimate is now much better than the one that read them
        self._last_span = span if is_stale else min(span, self._last_span)
        chosen = [
            (stretch, sums)
            for stretch, sums in list(zip(self.waiting, own, strict=True))[-span:]
            if is_stale or stretch.llr is None
        ]
        for stretch, sums in chosen:
            sums["squares"] = np.einsum("bf,bf->f", stretch.features, stretch.features)
            sums["bits"] = np.count_nonzero(stretch.is_heard)
        for _ in range(_ROUNDS):
            found = matched_filter(recent)
            for stretch, sums in chosen:
                _read_stretch(stretch, sums, found)
            if found.quality > _WELL_KNOWN or 4 * len(chosen) < span:  # then they hardly move the estimate
                break
        flat = recent["signed"][:, COMMON].sum(axis=0)
        snr = float(found.weights**2 @ found.variance)
        is_keyed = recent["odds"].sum() > 2 * PLAIN_ODDS and _flips_like_bits(recent)
        phase = math.atan2(flat[1], flat[0])
        return Estimate(snr, phase, bool(is_keyed), _spans_the_band(recent), found.quality > _WELL_KNOWN)

    def release(self) -> np.ndarray | None:
        """Return the LLRs of the oldest waiting stretch, by the stretches on both sides of it, if it was ever read."""
        stretch = self.waiting.pop(0)
        own = len(self._sums) - 1 - len(self.waiting)
        if stretch.llr is not None and self.waiting:
            around = self._sums[max(own - self.span, 0) : own + self.span + 1]
            _read_stretch(stretch, self._sums[own], matched_filter(around))
        return stretch.llr


def _slow_part(values: np.ndarray) -> np.ndarray:
    return np.convolve(values, _SLOW_PHASE)[len(_SLOW_PHASE) // 2 :][: len(values)]


def prediction_gains(totals: np.ndarray, new: np.void) -> np.ndarray:
    """Return how well each span of earlier stretches foretells a new one's pilot bits, in standard deviations."""
    earlier = totals[-1, 0, IN_CELLS] - totals[-1 - np.minimum(_SPANS, len(totals) - 1), 0, IN_CELLS]
    return earlier @ new["pilots"][IN_CELLS] / np.sqrt(earlier**2 @ new["pilot_squares"][IN_CELLS] + 1e-20)


def proving_span(totals: np.ndarray) -> tuple[int, float]:
    """Return how many of the latest stretches best prove a reflection, and how well. The BD may be new, or have moved.

    Noise that repeats from slot to slot, as in a looped file, adds up too. But it does so in the contrast as well.
    """
    spans = np.minimum(_SPANS, len(totals) - 1)
    sums = totals[-1] - totals[-1 - spans]
    scores = sums[:, :2] ** 2 / (sums[:, 2:] + 1e-20)
    evidence = np.zeros(len(spans))
    noise = np.ones(len(spans))
    bits = sums[:, 2, IN_CELLS].sum(axis=1)  # each has unit norm there
    for part in (IN_CELLS, COMMON):  # each score is chi-squared, and this is Chernoff's bound on their sum
        count = max(np.count_nonzero(sums[-1, 2, part]), 1)
        pilots, contrast = scores[..., part].sum(axis=2).T / count
        is_looped = contrast > 1 + 3 * math.sqrt(2 / count)
        repeated = (
            (contrast[-1] - 1 if is_looped[-1] else 0) * bits / (bits[-1] + 1e-20)
        )  # the longest span measures it best
        noise = np.maximum.reduce([noise, np.where(is_looped, contrast, 1), 1 + _LOOP_MARGIN * repeated])
        height = np.where(count * (pilots - noise) > _USELESS * bits, pilots / noise, 1)
        evidence += count / 2 * (height - 1 - np.log(height))
    return int(spans[evidence.argmax()]), float(evidence.max())


def matched_filter(sums: np.ndarray) -> _Filter:
    """Return the filter for the reflection that these sums show, shrunk by as much as is only their noise."""
    signed, squares, weight, bits = (sums[name].sum(axis=0) for name in ("signed", "squares", "weight", "bits"))
    # A radio's own errors could teach soft signs to follow them, so the common features learn from pilot bits alone.
    counts = np.full(len(signed), weight)
    counts[COMMON] = sums["pilot_bits"].sum()
    signed[COMMON] = sums["pilots"][:, COMMON].sum(axis=0)
    mean = signed / counts
    variance = squares / bits
    used = squares > 0
    usual = np.mean(variance[IN_CELLS][used[IN_CELLS]])
    variance[IN_CELLS] += (usual - variance[IN_CELLS]) * 100 / (100 + bits)  # few bits say little of one feature
    least = 0.8 * np.minimum(variance, usual)
    variance[COMMON] -= mean[COMMON] ** 2
    variance = np.maximum(variance, least)
    scores = counts * mean**2 / (variance + 1e-20)
    weights = mean / (variance + 1e-20)
    count = np.count_nonzero(used[IN_CELLS])
    shrink = max(1 - count / (scores[IN_CELLS].sum() + 1e-20), 0)
    shrink *= _borne_out(sums, weights[IN_CELLS] * shrink, variance[IN_CELLS], shrink * count / weight)
    weights[IN_CELLS] *= shrink
    weights[COMMON] *= np.maximum(1 - 2 / (scores[COMMON] + 1e-20), 0)
    return _Filter(weights, variance, shrink * count / weight, scores.sum() / count)


def _borne_out(sums: np.ndarray, weights: np.ndarray, variance: np.ndarray, own_share: float) -> float:
    """Return the share of the cells' estimate that the pilot bits bear out. Soft signs can chase a disturbance."""
    count = sums["pilot_bits"].sum()
    expected = float(weights**2 @ variance) + 1e-20
    agreement = sums["pilots"][:, IN_CELLS].sum(axis=0) @ weights / count - own_share
    return float(np.clip((agreement + 2 * math.sqrt(expected / count)) / expected, 0, 1))


def _with_neighbours_share(halves: np.ndarray, stretch: Stretch, found: _Filter) -> np.ndarray:
    """Give back what went out of each bit with its slot's mean and with the slow phase: the other bits' signs."""
    signs = stretch.signs_for(halves)
    sums, counts = (np.add.reduceat(each, stretch.bounds[:-1], dtype=float) for each in (signs, stretch.is_heard))
    lengths = np.diff(stretch.bounds)
    snrs = found.weights**2 * found.variance
    others = (sums.repeat(lengths) - signs) / np.maximum(counts, 1).repeat(lengths)
    return np.where(stretch.is_heard, halves + snrs.sum() * others + snrs[PHASE] * _slow_part(signs), 0)


def _read_stretch(stretch: Stretch, sums: np.void, found: _Filter) -> None:
    """Take an E-step, and renew the stretch's sums."""
    features = stretch.features
    weights = found.weights
    is_heard = stretch.is_heard
    halves = features @ weights - found.own_share * stretch.soft_signs
    stretch.llr = 2 * _with_neighbours_share(halves, stretch, found)
    stretch.soft_signs = soft = stretch.signs_for(halves)
    sums["signed"] = soft @ features
    sums["weight"] = soft @ soft
    # A doubtful bit's sign leans towards its own noise. Stein's lemma says by how much.
    sums["signed"][IN_CELLS] -= (is_heard.sum() - soft @ soft) * (weights * found.variance)[IN_CELLS]
    data = stretch.llr[is_heard & (stretch.known == 0)]
    sums["odds"] = two_level_odds(data, np.zeros(0)) - 1  # fitting the levels gains about that much from noise
    sums["repeats"] = np.sign(data[1:] * data[:-1]).sum()


def _flips_like_bits(sums: np.ndarray) -> bool:
    """Say whether successive decisions are as unrelated as whitened bits. Keyed interference dwells on one level."""
    count = max(sums["bits"].sum() - sums["pilot_bits"].sum(), 1)
    return bool(abs(sums["repeats"].sum()) < 0.05 * count + 3 * count**0.5)


def _spans_the_band(sums: np.ndarray) -> bool:
    """Say whether early and late pilot bits agree in many cells. A tone, or a looped file's own noise, fails that."""
    products = sums["pilots"][:, IN_CELLS].sum(axis=0) ** 2 - sums["contrast"][:, IN_CELLS].sum(axis=0) ** 2
    return bool(products.sum() > 3.2 * np.linalg.norm(products))
