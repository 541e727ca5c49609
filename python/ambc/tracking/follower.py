"""The stages in turn, on each slot of a batch."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..core.constellations import GRIDS
from ..core.slot import Layout
from ..detectors.base import Settings
from ..kernels import kernel
from ..kernels.lanes import parts, power, store, total, where_positive
from ..kernels.maths import norm, prefetch, zeros
from ..kernels.sharing import Struct, vectors
from . import constants as c
from .evidence import Evidence
from .features import Features
from .fit import DeviceFit
from .layout import fill_cells, mask_of
from .score import Score, Slot
from .stream import Stream
from .transmitters import Table
from .trend import Trend


class Batch(NamedTuple):
    """S slots of N rows in all, and room for them as a still room would have given them."""

    symbols: np.ndarray  # (N, A, L)
    bounds: np.ndarray
    channel: np.ndarray  # (S, A, L) the front end's, to be corrected
    facts: np.ndarray  # (S,) likewise
    is_kept: np.ndarray  # (S,) the slots that may hold a BD
    steadied: np.ndarray  # (N, A, L) their rows, one after another, each from its lag on
    verdicts: np.ndarray  # (S and more, D) those of earlier slots that are still held come first


class Follower(Struct):
    """Follows slots of one layout, of up to so many rows.

    Attributes:
        courses: (M, CELLS) under each row, with the BDs that are sure. ``movements`` are what a still room would lack.
        trust: (CELLS,) 1 where decisions on the carrier's points can be relied on.
    """

    def __init__(self, settings: Settings, layout: Layout, rows: int, antennas: int, stream: Stream) -> None:
        centred = settings.scheme.centred
        self.stream = stream
        self.resting = centred.mean / centred.scale
        self.score = Score(layout, rows, antennas)
        self.trend = Trend(self.score, settings.spread)
        self.features = Features(self.trend, centred.axes)
        self.fits = [DeviceFit(self.features, settings, device) for device in range(settings.devices)]
        self.evidence = [Evidence(fit) for fit in self.fits]
        self.courses, self.movements = (vectors(rows, c.CELLS, dtype=np.complex64) for _ in range(2))
        self.trust = vectors(c.CELLS)
        self.shapes = zeros(c.MOST_ORDER, rows)  # the trend's, but for its mean, on each row
        self.turns = zeros(rows, dtype=np.complex64)
        self.misses = np.zeros(len(c.MEMORIES))
        self.is_gain = mask_of([0]) - mask_of([0], real=False)
        # A radio's phase and timing drift by themselves, so gain and tilt stand in for them.
        self.shows_movement = 1 + mask_of([0, 1]) - 2 * mask_of([0, 1], real=False)

    def follow(self, batch: Batch, table: Table) -> None:
        """Write the slots' verdicts, and steady those slots that may hold a BD."""
        stream = self.stream
        oldest = written = 0
        for i, facts in enumerate(batch.facts):
            now = len(batch.verdicts) - len(batch.facts) + i
            slot = Slot(
                batch.symbols[batch.bounds[i] : batch.bounds[i + 1]], batch.channel[i], facts, facts.trained_at != 0
            )
            prefetch(batch.verdicts[now], 2 * batch.verdicts.strides[0])
            prefetch(slot.direct)
            most_held = min(c.MOST_HELD_SLOTS, c.MOST_HELD_VALUES // max(slot.y.size, 1))
            oldest += stream.settle_oldest(batch.verdicts[oldest:now], float(facts.start), most_held)
            facts.lag = stream.lag.symbols
            facts.doppler = stream.meter.doppler()
            table.label(slot.direct, facts)
            if not self.trend.count_symbols(slot, self.fits[0].pilots):
                continue
            self.score.observe(slot, 1.0)
            if self.score.cells < c.FEWEST_CELLS:
                continue
            stream.turn_to(facts.transmitter)
            self.fit_slot(slot)
            for d, verdict in enumerate(batch.verdicts[now]):
                self.judge(self.evidence[d], slot, verdict)
                batch.is_kept[i] |= verdict.is_present or verdict.is_waiting
            self.measure_doppler(slot)
            if len(self.fits) == 1 and len(self.score.pilots) == 1:  # a carrier's own pilots must keep their rows
                self.follow_lag(slot, self.evidence[0])
            if batch.is_kept[i]:
                self.steady(slot, batch.steadied[written:])
                written += len(slot.y) - facts.lag

    def owner(self, slot: Slot, m: int) -> int:
        """Return the BD symbol to which a row belongs, or the nearest."""
        return min(max((m - slot.facts.lag) // self.trend.spread, 0), self.trend.count - 1)

    def fit_slot(self, slot: Slot) -> None:
        """Score and fit a slot. Where the fit would overturn decisions on the carrier's points, do so again."""
        score = self.score
        half, edge, axes = GRIDS[slot.facts.point_bits]
        score.measure_outwards(slot)
        for done in range(1, c.PASSES + 1):
            self.trend.detrend(slot)
            self.features.whiten()
            self.fit_devices(slot)
            change = self.update_courses(slot, done == 1)
            if change < c.SMALL_CHANGE * half**2 or done == c.PASSES:
                break
            if done == 1 and score.width > 1 and self.trend.order > c.GENTLE_ORDER:
                self.anchor(slot)
            else:
                self.fit_details(slot)
            for m in range(len(slot.y)):
                score.measure(slot, m, self.courses[m])
        # Where the reflection rivals the points' spacing, decisions may be wrong and still look right.
        misfit = max(self.features.noise - score.noise / score.energy, 0.0) * score.width * score.cells
        reflected = 0.0
        for evidence in self.evidence:
            if evidence.is_sure():
                reflected += total(power(evidence.fit.in_cells[0]) * score.information) + misfit
        moved = c.RIVAL * axes * (edge + 1) ** 2 * reflected / score.cells  # the outermost point, in half spacings
        self.trust = where_positive(score.information - moved, 1.0, c.UNTRUSTED)

    def anchor(self, slot: Slot) -> None:
        """Fit the courses again by the carrier's pilots. In a fast room, decisions can lock onto a wrong one."""
        self.score.observe(slot, c.ANCHORING_WEIGHT)
        for m in range(len(slot.y)):
            self.score.measure(slot, m, self.courses[m])
        self.trend.detrend(slot)
        for evidence in self.evidence:
            evidence.odds = 0.0  # the pilots are too few to show a BD
        self.update_courses(slot, False)
        self.score.observe(slot, 1.0)

    def fit_devices(self, slot: Slot) -> None:
        """Fit the devices by turns, each without what the others add."""
        weakest = c.WEAKEST_ON_BURSTS if slot.is_burst else 0.0
        devices = len(self.fits)
        for fit in self.fits:
            fit.term_count = 0
        for turn in range(devices**2):
            fit = self.fits[turn % devices]
            for n in range(self.trend.count if devices > 1 else 0):
                fit.rows[n] = self.features.rows[n]
                for other in self.fits:
                    if other.device != fit.device:
                        fit.rows[n] = fit.rows[n] - other.keyed(n)
            track = self.stream.track(slot.facts.transmitter, fit.device)
            self.evidence[fit.device].weigh(track, self.stream.changes, weakest)
            if devices > 1:
                fit.regress(fit.states.soft, fit.term_count)
        for fit in self.fits:
            fit.restore_trend()

    def update_courses(self, slot: Slot, is_first: bool) -> float:
        """Take the courses that the fits give. Return the variance of their change, weighed by the information."""
        trend = self.trend
        sums = fill_cells(0j)
        squares = fill_cells(0.0)
        for m in range(len(slot.y)):
            n = self.owner(slot, m)
            movement = fill_cells(0j)
            for order in range(1, trend.order + 1):
                movement += trend.terms[order] * trend.shapes[order, n]
            still = trend.terms[0] * trend.shapes[0, n]
            for evidence in self.evidence:
                if evidence.is_sure():
                    fit = evidence.fit
                    still += fit.in_cells[0] * fit.states.soft[n]
                    for k in range(1, fit.term_count):
                        movement += fit.in_cells[k] * (fit.states.soft[n] * trend.polynomial(k, n))
            change = still + movement if is_first else still + movement - self.courses[m]
            sums += change
            squares += power(change)
            self.courses[m] = still + movement
            self.movements[m] = movement
        return total((squares - power(sums) * (1 / len(slot.y))) * self.score.information) / len(slot.y)

    def fit_details(self, slot: Slot) -> None:
        trend = self.trend
        if self.score.width > 1 and trend.order:
            for m in range(len(slot.y)):
                n = self.owner(slot, m)
                for order in range(trend.order):
                    self.shapes[order, m] = trend.shapes[order + 1, n] * trend.gains[n] / math.sqrt(trend.spread)
            self.score.fit_details(slot, self.courses, self.shapes[: trend.order])

    def judge(self, evidence: Evidence, slot: Slot, verdict: Any) -> None:
        """Give a slot's evidence to its Track, and then its estimate. Only a BD that is proved teaches by its data."""
        stream = self.stream
        features = self.features
        fit = evidence.fit
        time = slot.facts.start
        track = stream.track(slot.facts.transmitter, fit.device)
        prior, information = track.prior()
        store(verdict.prior, 0, prior)
        store(verdict.prior_information, 0, information)
        verdict.memory = track.memory
        track.test(evidence.odds, time)
        is_tracking = track.odds > 0
        share = 1 / (1 + fit.drift * fit.worth) if is_tracking and evidence.is_fresh else 1.0
        if is_tracking and evidence.is_foretold:
            stream.changes = c.KEPT_CHANGES * stream.changes + (1 - c.KEPT_CHANGES) * evidence.has_changed
        if not is_tracking:
            fit.measure_pilots(True)
            track.learn_control(features.to_cells(fit.own), features.precision * fit.count)
        if not (is_tracking and evidence.is_fitted):
            fit.measure_pilots(False)
        own = features.to_cells(fit.own)
        own_information = features.precision * self.trust * fit.count
        for j, mean in enumerate(track.means):
            miss = features.smooth_part(features.from_cells(mean) - fit.own)
            self.misses[j] = fit.snr(miss) * fit.count
        forgotten = track.forgotten[verdict.memory]
        track.learn(own, own_information, self.misses, time, share)
        verdict.forgotten = track.forgotten[verdict.memory]
        verdict.kept = math.exp(forgotten - verdict.forgotten)
        snr = fit.level**2 if is_tracking or evidence.is_sure() else 0.0
        track.reflection = snr / features.whole_precision
        track.is_well_known = is_tracking and c.WELL_KNOWN * snr * (fit.worth + fit.count) > c.SHAPES
        store(verdict.own, 0, own)
        store(verdict.own_information, 0, own_information)
        store(verdict.energy, 0, self.score.energies)
        lost = evidence.staleness * (total(power(fit.prior)) + c.LEAST_FRESH_SNR) / c.SHAPES
        verdict.drift = max(fit.drift, lost) * fit.count
        verdict.noise = features.noise * self.score.energy / fit.count
        verdict.is_present = is_tracking
        verdict.is_waiting = stream.patience > 0 and track.empty_at < time and not track.is_well_known
        verdict.transmitter = slot.facts.transmitter
        verdict.time = time

    def steady(self, slot: Slot, symbols: np.ndarray) -> None:
        """Write a slot as a still room would have given it, and correct its direct channel to the mean."""
        facts = slot.facts
        self.fit_details(slot)
        for m in range(facts.lag, len(slot.y)):
            self.score.steady(slot, m, self.movements[m], symbols[m - facts.lag])
        mean = self.trend.terms[0] * self.trend.shapes[0, 0]
        for fit in self.fits:
            mean -= fit.in_cells[0] * self.resting
        self.score.apply(mean * self.trust, slot.direct)
        if not slot.is_burst:  # the front end has taken the movement for noise
            share = min(self.features.noise * self.score.energy / (facts.noise_power + 1e-37), 1.0)
            facts.noise_power *= share
            facts.channel_error *= share

    def follow_lag(self, slot: Slot, evidence: Evidence) -> None:
        """A slot that shows its states by itself also shows where its pilot symbols are."""
        trend = self.trend
        fit = evidence.fit
        if self.stream.track(slot.facts.transmitter, 0).odds > 0 and not evidence.is_fresh:
            self.stream.lag.confirmed = slot.facts.lag
        is_whole = trend.heard_count == trend.count and trend.count >= 3 * fit.pilots
        if not (is_whole and (evidence.is_fresh or evidence.is_sure())):
            return
        turns = self.turns[: min(len(slot.y), c.MOST_LAG + fit.pilots * trend.spread)]
        taps = fit.in_cells[0] * self.features.precision
        for m in range(len(turns)):
            left = self.score.z[m]
            for order in range(trend.order + 1):
                left = left - trend.terms[order] * trend.shapes[order, self.owner(slot, m)]
            match = fit.match(left, taps)
            turns[m] = match * (1 / math.sqrt(norm(match) + 1e-30))
        self.stream.lag.weigh(turns, fit.states.known[: fit.pilots], trend.spread)

    def measure_doppler(self, slot: Slot) -> None:
        """By Jakes' model, the channel's slope has a mean power of (2 pi doppler)^2 / 2."""
        features = self.features
        counted = self.shows_movement
        if slot.is_burst:  # its gain drifts too, as the transmitter warms
            counted = counted * (1 - self.is_gain)
        leak = 0.0
        for fit in self.fits:
            leak += total(power(fit.terms[0])) * (c.DOPPLER_LEAK + fit.undecided)
        noise = 1 / self.fits[-1].precision
        slope = parts(features.from_cells(self.trend.terms[1]))
        energy = total(counted * (power(slope) - features.sizes * noise)) - leak
        variance = 2 * total(power(counted * noise) * features.sizes) + 2 * leak**2
        line = self.trend.shapes[1]
        rate = (line[1] - line[0]) / (slot.facts.symbol_samples * self.trend.spread + 1e-9)
        scale = rate**2 / (2 * math.pi**2 * features.whole_precision)
        self.stream.meter.add(energy * scale, variance * scale**2, slot.facts.start)


@kernel
def follow(follower: Follower, batch: Batch, table: Table) -> None:
    follower.follow(batch, table)


@kernel
def settle(stream: Stream, verdicts: np.ndarray, sample: float) -> None:
    stream.settle_oldest(verdicts, sample, len(verdicts))
