"""The score: what each symbol says of a small change in the channel, pooled into cells of the band."""

from typing import Any, NamedTuple

import numpy as np

from ..core.constellations import GRIDS
from ..core.slot import Layout
from ..detectors.structured.constants import BEST_SNR, psk_information
from ..kernels import inline, step
from ..kernels.lanes import (
    WIDTH,
    Lanes,
    conj,
    fill,
    join,
    load,
    load_split,
    power,
    store,
    store_split,
    total,
    where_positive,
)
from ..kernels.maths import clear, energy_of, prefetch, widened, zeros
from ..kernels.sharing import Struct, vectors
from ..kernels.slicer import hard_point, soft_point
from . import constants as c
from .layout import cells_of, fill_cells, load_cells


class Slot(NamedTuple):
    """M symbols on A antennas and L subcarriers, as a front end gave them."""

    y: np.ndarray  # (M, A, L)
    direct: np.ndarray  # (A, L) H
    facts: Any
    is_burst: bool  # whether a preamble gave H, so that it holds at the start, and the transmitter is still settling


@step
def is_heard(row: np.ndarray) -> bool:
    """Say whether a row has a carrier under it. Nearly always, one look is enough."""
    return row[0, row.shape[1] // 4] != 0 or energy_of(row) > 0


class Score(Struct):
    """One slot's. A *course* has a value for each cell: the channel under one symbol over H, less 1.

    Attributes:
        z: (M, CELLS) the course as each symbol shows it by itself. ``snapshots`` have it times H, unpooled.
        information: what one symbol tells of each cell, times the noise power over the ``energy`` of H.
        least_noise: the noise power over that energy, in a signal as clean as float32 can tell.
        carrier: (M, L) the mean of x.
        details: (M, A, L) by how much the channel differs from its cell's course.
    """

    def __init__(self, layout: Layout, rows: int, antennas: int) -> None:
        subcarriers = len(layout.frequencies)
        self.pilots = widened(layout.pilots, np.float32)
        self.pilot_energy = widened(np.mean(layout.pilots**2, axis=0), np.float32)
        self.data_share = widened(np.mean(layout.pilots == 0, axis=0), np.float32)
        self.band = widened(layout.frequencies, np.float32)
        self.width = int(np.count_nonzero(cells_of(antennas, subcarriers) == 0))  # of a cell, in subcarriers
        self.cells = 0  # that have any information
        self.energy = self.noise = self.least_noise = self.data_weight = 0.0
        self.energies, self.frequencies, self.information, self.inverse_information = (
            vectors(c.CELLS) for _ in range(4)
        )
        self.z = vectors(rows, c.CELLS, dtype=np.complex64)
        self.shares = zeros(subcarriers)  # of the information that a known symbol would give
        self.carrier = zeros(rows, subcarriers, dtype=np.complex64)
        self.snapshots = zeros(rows, antennas, subcarriers, dtype=np.complex64)
        self.details = zeros(rows, antennas, subcarriers, dtype=np.complex64)
        self.direct = zeros(antennas, subcarriers, dtype=np.complex64)  # H, split
        self.values = zeros(2, antennas, subcarriers)  # real and imaginary parts, on their way to or from the cells
        self.sums = zeros(2, c.CELLS)

    @inline
    def put(self, a: int, k: int, values: Lanes) -> None:
        store(self.values, (0, a, k), values.real)
        store(self.values, (1, a, k), values.imag)

    @inline
    def value_at(self, a: int, k: int) -> Lanes:
        return join(load(self.values, (0, a, k)), load(self.values, (1, a, k)))

    @inline
    def pool(self) -> Lanes:
        """Return each cell's sum of ``values``."""
        if self.direct.shape == (1, c.CELLS):
            return join(load_cells(self.values, (0, 0, 0)), load_cells(self.values, (1, 0, 0)))
        each = c.CELLS // len(self.direct)
        for part, a, cell in np.ndindex(2, len(self.direct), each):
            whole = np.float32(0)
            for value in self.values[part, a, cell * self.width : (cell + 1) * self.width]:
                whole += value
            self.sums[part, a * each + cell] = whole
        return join(load_cells(self.sums, (0, 0)), load_cells(self.sums, (1, 0)))

    @inline
    def expand(self, cells: Lanes) -> None:
        """Give each subcarrier of ``values`` its cell's value."""
        if self.direct.shape == (1, c.CELLS):
            self.put(0, 0, cells)
            return
        store(self.sums, (0, 0), cells.real)
        store(self.sums, (1, 0), cells.imag)
        each = c.CELLS // len(self.direct)
        for part, a, cell in np.ndindex(2, len(self.direct), each):
            clear(self.values[part, a, cell * self.width : (cell + 1) * self.width], self.sums[part, a * each + cell])
        clear(self.sums, 0.0)

    def observe(self, slot: Slot, data_weight: float) -> None:
        """Find the information in each cell, if the carrier's data count so much beside its pilots."""
        self.data_weight = data_weight
        direct = slot.direct
        for a in range(len(direct)):
            for k in range(0, direct.shape[1], WIDTH):
                store_split(self.direct, (a, k), load(direct, (a, k)))
                store(self.values, (0, a, k), power(load(direct, (a, k))))
        self.energies = self.pool().real
        self.energy = total(self.energies) + 1e-37
        self.least_noise = 1 / (BEST_SNR * direct.size)
        self.noise = max(slot.facts.noise_power + slot.facts.channel_error, self.least_noise * self.energy)
        for k in range(0, direct.shape[1], WIDTH):
            gain = fill(0.0)
            for a in range(len(direct)):
                gain += power(load(direct, (a, k)))
            on_data = psk_information(gain * (GRIDS[slot.facts.point_bits, 0] ** 2 / self.noise))
            share = load(self.pilot_energy, k) + load(self.data_share, k) * on_data * data_weight + 1e-30
            store(self.shares, k, share)
            for a in range(len(direct)):
                own = power(load(direct, (a, k))) * (1 / self.energy) * share
                self.put(a, k, join(own, own * load(self.band, k)))
        sums = self.pool()
        self.information = sums.real
        self.inverse_information = 1 / (sums.real + 1e-30)
        self.frequencies = sums.imag * self.inverse_information
        self.cells = int(total(where_positive(sums.real, 1.0, 0.0)))
        clear(self.details[: len(slot.y) if self.width > 1 else 0], 0j)

    @inline
    def change_at(self, m: int, a: int, k: int) -> Lanes:
        """Return the channel less H, in row m from subcarrier k on, under the course that was last expanded."""
        change = load_split(self.direct, (a, k)) * self.value_at(a, k)
        return change + load_split(self.details, (m, a, k)) if self.width > 1 else change

    def measure(self, slot: Slot, m: int, course: Lanes) -> None:
        """Decide the carrier's points in one row, and take one of Newton's steps from the channel under it."""
        pilots = self.pilots[m % len(self.pilots)]
        half, edge, axes = GRIDS[slot.facts.point_bits]
        heard = np.float32(is_heard(slot.y[m]))
        precision = np.float32(1 / self.noise)
        data_weight = np.float32(self.data_weight)
        scale = np.float32(1 / self.energy)
        self.expand(course)
        prefetch(slot.y[m], 16384)
        for k in range(0, len(pilots), WIDTH):
            matched = fill(0j)
            gain = fill(0.0)
            for a in range(len(slot.direct)):
                channel = load_split(self.direct, (a, k)) + self.change_at(m, a, k)
                matched += load(slot.y, (m, a, k)) * conj(channel)
                gain += power(channel)
            _, mean, energy = soft_point(matched * precision, gain * precision, (half, edge, axes))
            pilot = load(pilots, k)
            mean = where_positive(pilot, pilot, mean) * heard
            energy = where_positive(pilot, pilot * pilot, energy) * heard
            store_split(self.carrier, (m, k), mean)
            for a in range(len(slot.direct)):
                direct = load_split(self.direct, (a, k))
                change = self.change_at(m, a, k)
                slope = load(slot.y, (m, a, k)) * conj(mean) - (direct + change) * energy
                shown = change * load(self.shares, k) + slope * where_positive(pilot, 1.0, data_weight)
                self.put(a, k, shown * (conj(direct) * scale))
                if self.width > 1:
                    snapshot = shown / load(self.shares, k)
                    store_split(self.snapshots, (m, a, k), where_positive(power(direct), snapshot, 0j))
        self.z[m] = self.pool() * self.inverse_information

    def measure_outwards(self, slot: Slot) -> None:
        """Measure from the row at which H holds. Where cells are pooled, follow the course and its speed."""
        middle = 0 if slot.is_burst else len(slot.y) // 2
        for first, last, onward in ((middle, len(slot.y), 1), (middle - 1, -1, -1)):
            course = speed = fill_cells(0j)
            for m in range(first, last, onward):
                self.measure(slot, m, course)
                if self.width > 1:
                    speed = speed + (self.z[m] - course) * (c.FOLLOWING_RATE**2 / 2)
                    course = course + (self.z[m] - course) * c.FOLLOWING_RATE + speed

    def fit_details(self, slot: Slot, courses: np.ndarray, shapes: np.ndarray) -> None:
        """Fit how the subcarriers of a cell differ from its (M,) courses, with (k, M) orthonormal shapes in time."""
        rows, antennas, subcarriers = slot.y.shape
        clear(self.details[:rows], 0j)
        for m in range(rows):
            self.expand(courses[m])
            for a in range(antennas):
                for k in range(0, subcarriers, WIDTH):
                    left = load_split(self.snapshots, (m, a, k)) - self.change_at(m, a, k)
                    store_split(self.snapshots, (m, a, k), left)
        for a in range(antennas):
            for k in range(0, subcarriers, WIDTH):
                for shape in shapes:
                    term = fill(0j)
                    for m in range(rows):
                        term += load_split(self.snapshots, (m, a, k)) * shape[m]
                    for m in range(rows):
                        store_split(self.details, (m, a, k), load_split(self.details, (m, a, k)) + term * shape[m])

    def steady(self, slot: Slot, m: int, movement: Lanes, out: np.ndarray) -> None:
        """Write one row as it would be without its details, and without this part of its course.

        It takes the nearest point for x. In a fade the mean of x lies off the grid, and would pass for a reflection.
        """
        pilots = self.pilots[m % len(self.pilots)]
        half, edge, axes = GRIDS[slot.facts.point_bits]
        self.expand(movement)
        prefetch(out)
        for k in range(0, out.shape[1], WIDTH):
            mean = load_split(self.carrier, (m, k))
            point = where_positive(power(mean), hard_point(mean, fill(1.0), load(pilots, k), (half, edge, axes)), 0j)
            for a in range(len(out)):
                moved = self.change_at(m, a, k) * point
                store(out, (a, k), load(slot.y, (m, a, k)) - moved)

    def apply(self, course: Lanes, direct: np.ndarray) -> None:
        """Turn H into the channel that a course describes."""
        self.expand(course)
        for a in range(len(direct)):
            for k in range(0, direct.shape[1], WIDTH):
                store(direct, (a, k), load(direct, (a, k)) * (1 + self.value_at(a, k)))
