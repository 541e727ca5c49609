"""The direct path's drift within a slot. It glides, where a BD jumps, and so polynomials in time can take it out."""

import math
from typing import Any

import numpy as np

from ..kernels.lanes import power, total
from ..kernels.maths import copy, zeros
from ..kernels.sharing import Struct, vectors
from . import constants as c
from .layout import fill_cells
from .score import Score, Slot, is_heard


class Trend(Struct):
    """The drift under a slot's N BD symbols, from the row ``facts.lag`` on.

    Attributes:
        heard: (N,) the share of each symbol that has a carrier under it.
        weights: (N,) the same, or less for a symbol that was hit by a burst. ``gains`` are their roots.
        shapes: (order + 1, N) orthonormal under those weights. ``terms`` multiply them.
        rows: (N, CELLS) the score without the trend, and times the gains.
        times: (N,) from about -1 to 1.
    """

    def __init__(self, score: Score, spread: int) -> None:
        rows = len(score.z)
        self.score = score
        self.spread = spread
        self.count = self.heard_count = self.order = self.freedom = 0
        self.heard, self.weights, self.gains, self.times, self.energies = (zeros(rows) for _ in range(5))
        self.shapes = zeros(c.MOST_ORDER + 1, rows)
        self.terms = vectors(c.MOST_ORDER + 1, c.CELLS, dtype=np.complex64)
        self.rows = vectors(rows, c.CELLS, dtype=np.complex64)

    def count_symbols(self, slot: Slot, pilots: int) -> bool:
        """Note how much of each BD symbol was heard. Return whether that is enough for a fit."""
        self.count = max(len(slot.y) - slot.facts.lag, 0) // self.spread
        self.heard_count = last = 0
        for n in range(self.count):
            self.heard[n] = 0
            for m in range(self.spread):
                self.heard[n] += is_heard(slot.y[slot.facts.lag + n * self.spread + m]) / self.spread
            self.times[n] = (2 * n + 1) / self.count - 1
            if self.heard[n] > 0:
                self.heard_count += 1
                last = n
        return self.heard_count >= c.FEWEST_SYMBOLS and last >= pilots

    def polynomial(self, order: int, n: int) -> float:
        """Return a shape at unit mean power."""
        return self.shapes[order, n] / self.shapes[0, n]

    def along(self, values: np.ndarray, order: int) -> Any:
        """Return how much of one shape (N,) values hold."""
        whole = values[0] * np.float32(0)
        for n in range(self.count):
            whole += values[n] * (self.shapes[order, n] * self.weights[n])
        return whole

    def take_out(self, values: np.ndarray, orders: range) -> None:
        """Rid (N,) values of those shapes."""
        for order in orders:
            term = self.along(values, order)
            for n in range(self.count):
                values[n] -= term * self.shapes[order, n]

    def add_shape(self, order: int) -> None:
        """Make the next polynomial, by their three-term recurrence."""
        shape = self.shapes[order]
        for n in range(self.count):
            shape[n] = self.shapes[order - 1, n] * self.times[n] if order else 1
        self.take_out(shape, range(max(order - 2, 0), order))
        scale = np.float32(1 / math.sqrt(self.along(shape, order) + 1e-30))
        for n in range(self.count):
            shape[n] *= scale

    def fit(self, slot: Slot) -> None:
        """Average each symbol's score, and take polynomials out while the next is more than a symbol's worth."""
        for n in range(self.count):
            self.gains[n] = math.sqrt(self.weights[n])
            whole = fill_cells(0j)
            first = slot.facts.lag + n * self.spread
            for m in range(first, first + self.spread):
                whole += self.score.z[m] * np.float32(is_heard(slot.y[m]))
            self.rows[n] = whole * (self.gains[n] / (self.heard[n] * self.spread + 1e-9))
        left = 0.0
        for order in range(c.most_order(self.heard_count) + 1):
            self.add_shape(order)
            term = fill_cells(0j)
            for n in range(self.count):
                term += self.rows[n] * (self.shapes[order, n] * self.gains[n])
            self.terms[order] = term
            energy = total(power(term) * self.score.information)
            one_symbol = (left - energy) / (self.heard_count - order - 1)
            if order and energy < one_symbol * c.chance_ratio(2 * self.score.cells, c.DEVIATIONS):
                break
            self.order = order
            left = 0.0
            for n in range(self.count):
                self.rows[n] = self.rows[n] - term * (self.shapes[order, n] * self.gains[n])
                self.energies[n] = total(power(self.rows[n]) * self.score.information) + 1e-30
                left += self.energies[n]
        self.freedom = self.heard_count - self.order - 1

    def detrend(self, slot: Slot) -> None:
        """Take the trend out. Give less weight to the symbols that are still far louder than the others."""
        copy(self.weights[: self.count], self.heard[: self.count])
        self.fit(slot)
        inverses = loudest = 0.0
        for n in range(self.count):
            inverses += 1 / self.energies[n] if self.heard[n] > 0 else 0.0
            loudest = max(loudest, self.energies[n])
        most = c.LOUD_SYMBOL * self.heard_count / inverses  # bursts hardly move a harmonic mean
        if loudest > most:
            for n in range(self.count):
                self.weights[n] *= min(1.0, most / self.energies[n])
            self.fit(slot)
