"""The steps of the reference's ``SlotCourse``, compiled, and the way into them."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...core.constellations import GRIDS
from ...core.slot import Layout, Slots
from ...detectors.base import Settings
from ...kernels import inline, kernel, step
from ...kernels.lanes import WIDTH, conj, fill, load, load_split, power, store, store_split, total, where_positive
from ...kernels.maths import copy, invert
from ...kernels.sharing import Shared
from . import constants as c
from .feature_kernels import Batch, add_features, carrier_posterior, measure_cells, pilot_row, symbol_scores
from .features import CELLS, COLUMNS, Surveyed
from .pilots import course_from_pilots, has_dense_pilots
from .polynomials import write_polynomials
from .state import Course, Survey, new_course, new_survey
from .survey import keying, run_survey
from .trend import most_order, movement

_is_resting = inline(c.is_resting)
_begin_rest = inline(c.begin_rest)


class CompiledForm:
    """The reference's two functions, with their scratch."""

    def __init__(self) -> None:
        self._made_for: tuple[Settings, Layout, int] | None = None
        self._rows = 0

    def survey_slots(self, seen: Surveyed, settings: Settings, rests: np.ndarray) -> None:
        self._make_room(seen.slots, settings)
        _survey_slots(Shared(Batch.of(seen)), self._course, self._survey, rests)

    def steady_slots(self, seen: Surveyed, settings: Settings) -> None:
        slots = seen.slots
        batch = Batch.of(seen)
        members = np.flatnonzero(seen.moves)
        width = slots.symbols.shape[2]
        for group in members[:, None] if has_dense_pilots(slots.layout) else [members]:
            from_pilots = course_from_pilots(slots, group[0]) if len(group) == 1 else None
            if from_pilots is not None:
                self._course.record.channel[: len(from_pilots), :, :width] = from_pilots
            _steady_slots(Shared(batch), self._course, self._survey, group, from_pilots is not None)
        if batch.symbols is not slots.symbols:
            slots.symbols[:] = batch.symbols[..., :width]
        slots.channel[:] = batch.channel[..., :width]

    def _make_room(self, slots: Slots, settings: Settings) -> None:
        antennas = slots.channel.shape[1]
        rows = int(np.diff(slots.bounds).max(initial=1))
        if (settings, slots.layout, antennas) != self._made_for or rows > self._rows:
            self._made_for = (settings, slots.layout, antennas)
            self._rows = rows
            self._course = Shared(new_course(settings, slots.layout, rows, antennas))
            self._survey = Shared(new_survey(settings, rows))


class Slot(NamedTuple):
    number: int
    first: int  # its first row in the batch
    rows: int  # that were heard
    energy: float  # of H
    grid: Any


@step
def _observe(batch: Batch, course: Course, survey: Survey, i: int) -> Slot:
    """List the rows and the BD symbols that were heard. The slot gets no rows if it cannot be surveyed."""
    fit = survey.fit[0]
    first = batch.bounds[i]
    last_symbol = max((batch.bounds[i + 1] - first) // course.spread - 1, 0)
    fit.count = fit.pilots = rows = 0
    fit.gain_share = 0 if batch.facts[i].trained_at else 1
    latest = -1
    for rank in range(batch.bounds[i + 1] - first):
        if not batch.heard[first + rank]:
            continue
        symbol = min(rank // course.spread if course.spread > 1 else rank, last_symbol)
        if symbol > latest and symbol < len(course.pilot_coefficients):
            survey.known[fit.pilots] = course.pilot_coefficients[symbol]
            fit.pilots += 1
        fit.count += symbol > latest
        course.symbols[fit.count - 1] = symbol
        latest = symbol
        course.ranks[rows] = rank
        course.owners[rows] = fit.count - 1
        course.times[rows] = batch.starts[first + rank] - batch.starts[first]
        rows += 1
    grid = GRIDS[batch.facts[i].point_bits]
    energy = 0.0
    if 0 < fit.pilots < fit.count and fit.count >= c.FEWEST_SYMBOLS and batch.facts[i].noise_power > 0:
        cells, energy = measure_cells(course.cells, batch.channel[i])
        fit.dimensions = 2 * cells - 4
        _time_symbols(course, survey, rows)
    return Slot(i, first, rows if energy > 0 and fit.dimensions > 0 else 0, energy, (grid[0], grid[1], grid[2]))


@inline
def _add_row(batch: Batch, course: Course, survey: Survey, slot: Slot, m: int) -> None:
    """Add the features of ``course.scores`` to the mean of row m's BD symbol, scaled to a direct path of unit norm."""
    symbol = course.owners[m]
    is_first = m == 0 or symbol != course.owners[m - 1]
    scale = np.float32(1 / math.sqrt(slot.energy)) * course.shares[symbol]
    add_features(course.cells, course.scores, batch.channel[slot.number], scale, is_first, survey.features[symbol])


@step
def _time_symbols(course: Course, survey: Survey, rows: int) -> None:
    m = 0
    for symbol in range(survey.fit[0].count):
        first = m
        time = 0.0
        while m < rows and course.owners[m] == symbol:
            time += course.times[m]
            m += 1
        course.shares[symbol] = 1 / (m - first)
        survey.times[symbol] = time * course.shares[symbol]


@step
def _note_features(batch: Batch, course: Course, survey: Survey, slot: Slot) -> None:
    count = survey.fit[0].count
    for k in range(0, COLUMNS, WIDTH):
        mean = fill(0j)
        for n in range(count):
            mean += load_split(survey.rows, (n, k))
        store_split(survey.running, k, mean * (1 / count))
    for n in range(count):
        energy = fill(0.0)
        for k in range(0, CELLS, WIDTH):
            energy += power(load_split(survey.rows, (n, k)) - load_split(survey.running, k))
        scale = np.float32(1) / (math.sqrt(total(energy)) + np.float32(1e-30))
        place = batch.symbol_bounds[slot.number] + course.symbols[n]
        batch.soft[place] = survey.soft[n]
        for k in range(0, COLUMNS, WIDTH):
            store(batch.features, (place, k), (load_split(survey.rows, (n, k)) - load_split(survey.running, k)) * scale)


@step
def _note(batch: Batch, course: Course, survey: Survey, slot: Slot) -> None:
    facts = batch.facts[slot.number]
    _note_features(batch, course, survey, slot)
    mean = square = 0.0
    for m in range(slot.rows):
        mean += course.times[m] / slot.rows
        square += float(course.times[m]) * float(course.times[m]) / slot.rows
    energy, variance = movement(survey)
    scale = 1 / (2 * math.pi**2 * survey.fit[0].count * (square - mean * mean) + 1e-30)
    facts.keying = keying(survey.fit[0].margin, survey.fit[0].count)
    facts.squared_doppler = energy * scale
    facts.doppler_error = math.sqrt(variance) * scale


@kernel
def _survey_slots(batch: Batch, course: Course, survey: Survey, rests: np.ndarray) -> None:
    fit = survey.fit[0]
    for i, facts in enumerate(batch.facts):
        rows = batch.bounds[i + 1] - batch.bounds[i]
        if len(rests) and _is_resting(rests[0], facts.start, rows):
            continue
        slot = _observe(batch, course, survey, i)
        if slot.rows == 0:
            continue
        for m in range(slot.rows):
            y = batch.symbols[slot.first + course.ranks[m]]
            pilots = course.cells.pilots[pilot_row(course.cells, course.ranks[m])]
            symbol_scores(y, batch.channel[i], pilots, slot.grid, facts.noise_power, course.scores)
            _add_row(batch, course, survey, slot, m)
        run_survey(survey)
        _note(batch, course, survey, slot)
        batch.moves[i] = fit.order > 0 or fit.bd_order > 0
        if len(rests):
            _begin_rest(rests[0], facts.start, rows, batch.moves[i], fit.margin)


@step
def _follow_decisions(batch: Batch, course: Course, slot: Slot) -> None:
    direct = batch.channel[slot.number]
    facts = batch.facts[slot.number]
    first = 0 if facts.trained_at else slot.rows // 2
    for begin, end, onward in ((first, slot.rows - 1, 1), (max(first - 1, 0), 0, -1)):
        copy(course.channel[begin], direct)
        for m in range(begin, end, onward):
            y = batch.symbols[slot.first + course.ranks[m]]
            pilots = course.cells.pilots[pilot_row(course.cells, course.ranks[m])]
            symbol_scores(y, course.channel[m], pilots, slot.grid, facts.noise_power, course.scores)
            for a in range(len(direct)):
                for k in range(0, direct.shape[1], WIDTH):
                    channel = load(course.channel, (m, a, k)) + load(course.scores, (a, k)) * c.FOLLOWING_RATE
                    store(course.channel, (m + onward, a, k), where_positive(power(load(direct, (a, k))), channel, 0j))


@step
def _decide(batch: Batch, course: Course, survey: Survey, slot: Slot, noise: float, is_last: bool) -> float:
    """Write the snapshots and their features; or, the last time, the steadied symbols. Return the noise."""
    direct = batch.channel[slot.number]
    still_bd = survey.fit[0].order + 1
    errors = values = 0.0
    for m in range(slot.rows):
        y = batch.symbols[slot.first + course.ranks[m]]
        pilots = course.cells.pilots[pilot_row(course.cells, course.ranks[m])]
        error = fill(0.0)
        used = fill(0.0)
        for k in range(0, direct.shape[1], WIDTH):
            mean, energy = carrier_posterior(y, course.channel[m], k, load(pilots, k), slot.grid, noise)
            for a in range(len(direct)):
                is_used = where_positive(power(load(direct, (a, k))), 1.0, 0.0)
                channel = load(course.channel, (m, a, k))
                change = channel - load(direct, (a, k))
                error += (power(load(y, (a, k)) - channel * mean) + power(channel) * (energy - power(mean))) * is_used
                used += is_used
                if is_last:
                    change -= load_split(course.terms, (0, a, k)) * course.design[m, 0]
                    change -= load_split(course.terms, (still_bd, a, k)) * course.design[m, still_bd]
                    store(y, (a, k), load(y, (a, k)) - change * mean)
                else:
                    snapshot = (change + load(y, (a, k)) * conj(mean) - channel * energy) * is_used
                    store_split(course.snapshots, (m, a, k), snapshot)
                    store(course.scores, (a, k), snapshot)
        errors += total(error)
        values += total(used)
        if not is_last:
            _add_row(batch, course, survey, slot, m)
    facts = batch.facts[slot.number]
    return noise if facts.trained_at else min(facts.noise_power, abs(errors) / values + 1e-30)


@step
def _design(course: Course, survey: Survey, slot: Slot) -> int:
    """Write the design matrix and its pseudo-inverse. Return the number of its terms."""
    fit = survey.fit[0]
    size = fit.order + fit.bd_order + 2
    design = course.design
    for m in range(slot.rows):
        for order in range(fit.order + 1):
            design[m, order] = course.basis[order, m]
        for order in range(fit.bd_order + 1):
            design[m, fit.order + 1 + order] = survey.soft[course.owners[m]] * course.basis[order, m]
    for row in range(size):
        for column in range(row + 1):
            product = 1e-6 + 0j if row == column else 0j
            for m in range(slot.rows):
                product += design[m, row].conjugate() * design[m, column]
            survey.matrix[row, column] = product
            survey.matrix[column, row] = product.conjugate()
    invert(survey.matrix, size)
    for row in range(size):
        for m in range(slot.rows):
            weight = 0j
            for column in range(size):
                weight += survey.matrix[row, column] * design[m, column].conjugate()
            course.solver[row, m] = weight
    return size


@step
def _fit_course(batch: Batch, course: Course, survey: Survey, slot: Slot) -> float:
    direct = batch.channel[slot.number]
    size = _design(course, survey, slot)
    change = fill(0.0)
    for a in range(len(direct)):
        for k in range(0, direct.shape[1], WIDTH):
            for row in range(size):
                term = fill(0j)
                for m in range(slot.rows):
                    term += load_split(course.snapshots, (m, a, k)) * course.solver[row, m]
                store_split(course.terms, (row, a, k), term)
    for m in range(slot.rows):
        for a in range(len(direct)):
            for k in range(0, direct.shape[1], WIDTH):
                channel = load(direct, (a, k))
                for row in range(size):
                    channel += load_split(course.terms, (row, a, k)) * course.design[m, row]
                change += power(channel - load(course.channel, (m, a, k)))
                store(course.channel, (m, a, k), channel)
    return total(change) / (slot.rows * slot.energy)


@kernel
def _steady_slots(batch: Batch, course: Course, survey: Survey, members: np.ndarray, has_course: bool) -> None:
    for i in members:
        slot = _observe(batch, course, survey, i)
        if slot.rows == 0:
            continue
        facts = batch.facts[i]
        noise = facts.noise_power
        write_polynomials(course.times, slot.rows, most_order(survey.fit[0].count), course.basis)
        if not has_course:
            _follow_decisions(batch, course, slot)
        for _ in range(c.REFITS):
            noise = _decide(batch, course, survey, slot, noise, False)
            run_survey(survey)
            if _fit_course(batch, course, survey, slot) < c.SMALL_CHANGE * slot.grid[0] ** 2:
                break
        _note(batch, course, survey, slot)
        noise = _decide(batch, course, survey, slot, noise, True)
        for a in range(batch.channel.shape[1]):
            for k in range(0, batch.channel.shape[2], WIDTH):
                mean = load_split(course.terms, (0, a, k)) * course.basis[0, 0]
                store(batch.channel, (i, a, k), load(batch.channel, (i, a, k)) + mean)
        facts.channel_error *= noise / facts.noise_power
        facts.noise_power = noise
