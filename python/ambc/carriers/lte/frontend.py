"""LTE samples to slots: one slot for each radio frame, made of its cell reference signals alone.

A row is 0.5 ms. Its two reference symbols interleave to every third subcarrier, and a second antenna
port at the cell counts as one more antenna here.
"""

import functools
import math
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np
import scipy.fft

from ...core.slot import Layout, Slots
from ...kernels.resampling import interpolate
from ..base import Carrier
from ..continuous import ContinuousFrontEnd, Lock
from ..front_end import Stream
from ..ofdm import demodulate, realign
from ..tracking import drift_between_rows, find_paths, follow_pilots
from . import standard as lte
from .search import HALF_FRAME, PULL_IN_HZ, find_cell, find_centres

_ROWS = np.arange(lte.SLOTS)
_MOST_CLOCK_ERROR = 150e-6
_CLEAR_SCORE = 7.0  # a mirror image reaches about 5


@dataclass
class _LteLock(Lock):
    cell: int = 0
    blocks: int = 6
    ports: int = 2
    fresh: bool = True


@functools.cache
def _layout(size: int, blocks: int, shift: int, _antennas: int) -> Layout:
    """One for each number of antennas too, since a detector keeps its scratch by layout."""
    bins = lte.bins_of(np.arange(shift, 12 * blocks, 3), blocks)
    return Layout(bins / size, np.ones((1, len(bins)), np.float32), range(-5, 11) if blocks < 25 else range(-8, 24))


class LteFrontEnd(ContinuousFrontEnd[_LteLock]):
    """Finds the cell, the frame and the bandwidth from the signal."""

    def __init__(self, carrier: Carrier, stream: Stream) -> None:
        self._scale = max(1, math.ceil(stream.rate / lte.BASE_RATE - 1e-4))  # samples for each at 1.92 MS/s
        self._size, self._slot = lte.BASE_SIZE * self._scale, lte.BASE_SLOT * self._scale
        own_rate = lte.BASE_RATE * self._scale
        narrowest = 0.5 if self._scale > 1 else 0.6
        super().__init__(carrier, stream, own_rate, self._slot, 100 * self._slot, narrowest)
        self.pull_in_hz, self.survey_samples = PULL_IN_HZ, round(0.04 * stream.rate)

    def locate(self, samples: np.ndarray) -> list[float]:
        return find_centres(samples[-round(0.021 * self.stream.rate) :], self.stream.rate)

    def _acquire(self, at: int) -> Generator[None, None, _LteLock | None]:
        end = yield from self._wait(at + 41 * self._slot)
        if end - at < 19 * self._slot:
            return None
        buffer = self._buffer
        narrow = interpolate(
            buffer[buffer.origin : buffer.end][:1], at - buffer.origin, self._scale, (end - at) // self._scale
        )[0]
        narrow -= narrow.mean()
        # The mirror image of one primary signal is another, so an inverted cell can pass for a weak upright one.
        upright = find_cell(narrow)
        mirrored = None if upright and upright.score > _CLEAR_SCORE else find_cell(narrow.conj())
        inverted = mirrored is not None and (upright is None or mirrored.score > upright.score)
        if (cell := mirrored if inverted else upright) is None:
            return None
        if cell.kind != "FDD":
            self.stream.identity.update(cell=cell.number, duplex=cell.kind)
            notice = f"LTE cell {cell.number} is {cell.kind}; only FDD with the normal prefix can carry a BD"
            self.stream.notices[notice] = None
            return None
        start = at + ((cell.start + 16) % (2 * HALF_FRAME) - 16) * self._scale
        cfo = (-cell.cfo if inverted else cell.cfo) / self._scale
        return _LteLock(start, lte.SLOTS * self._slot, cfo, inverted, cell=cell.number)

    def _read(self, lock: _LteLock) -> Slots | None:
        if lock.fresh:
            self._survey(lock)
        symbols, layout = self._demodulate(lock)
        channel = symbols.mean(axis=0)
        noise = float(np.mean(np.abs(np.diff(symbols - channel)) ** 2)) / 2
        halves = symbols[: lte.SLOTS // 2].mean(axis=0), symbols[lte.SLOTS // 2 :].mean(axis=0)
        if not np.vdot(*halves).real > 0.1 * noise * channel.size or abs(lock.clock) > 1e-3:
            return None
        first, strongest, _ = find_paths(channel, self._size / 3)
        lock.start += first
        symbols = realign(symbols, layout.frequencies, 0.0 * _ROWS, np.full(lte.SLOTS, round(strongest)))
        self.stream.identity.update(cell=lock.cell, duplex="FDD", resource_blocks=lock.blocks)
        facts, bounds = lock.facts(lte.SLOTS, noise, 2), np.array([0, lte.SLOTS])
        return Slots(layout, symbols, lock.row_starts(lte.SLOTS), bounds, symbols.mean(axis=0)[None], facts)

    def _survey(self, lock: _LteLock) -> None:
        """Find the clock error, the bandwidth and the ports, by where the reference signals hold steady."""
        most = _MOST_CLOCK_ERROR * self._slot
        symbols, layout = self._references(lock)
        lock.clock += drift_between_rows(symbols[:, 0], layout.frequencies, most) / self._slot
        for blocks, _ in lte.BANDWIDTHS.values():
            if lock.blocks < blocks < 0.95 * self._size / 12:
                symbols, layout = self._references(_LteLock(**{**vars(lock), "blocks": blocks}))
                outer = np.r_[: 2 * (blocks - lock.blocks), -2 * (blocks - lock.blocks) : 0]
                if _steadiness(symbols[:, 0, outer]) < 4:
                    break
                lock.blocks = blocks
                lock.clock += drift_between_rows(symbols[:, 0], layout.frequencies, most / 8) / self._slot
        symbols, _ = self._references(lock)
        lock.ports, lock.fresh = 2 if _steadiness(symbols[:, self.stream.antennas]) > 6 else 1, False
        self._demodulate(lock)

    def _demodulate(self, lock: _LteLock) -> tuple[np.ndarray, Layout]:
        """Return the reference signals with their phase and timing followed, and correct the lock by them."""
        symbols, layout = self._references(lock)
        across = np.tile(layout.frequencies, symbols.shape[1])
        phase, drift = follow_pilots(symbols.reshape(lte.SLOTS, -1), across, _ROWS)
        lock.steady(phase, 0.6, self._slot)
        lock.clock += drift / self._slot
        return realign(symbols, layout.frequencies, phase, drift * _ROWS), layout

    def _references(self, lock: _LteLock) -> tuple[np.ndarray, Layout]:
        """Return (20, ports x antennas, 4 blocks): what was heard over what was sent."""
        size, antennas, first = self._size, self.stream.antennas, round(lock.start)
        offsets = _ROWS[:, None] * self._slot + lte.BASE_BODIES[list(lte.REFERENCE_SYMBOLS)] * self._scale
        bodies = (lock.start + offsets * (1 + lock.clock)).ravel()
        windows = np.rint(bodies - 2 * self._scale).astype(np.int64)
        tuning = lock.tuning(first, self._buffer[first : first + lock.samples // 2].mean(axis=1))
        spectra = demodulate(self._buffer, windows, size, tuning, 0 * windows)
        spectra = realign(spectra, scipy.fft.fftfreq(size), 0 * bodies, bodies - windows).reshape(
            lte.SLOTS, 2, antennas, size
        )
        sent = lte.reference_signals(lock.cell, lock.blocks)
        symbols = np.empty((lte.SLOTS, lock.ports, antennas, 4 * lock.blocks), np.complex64)
        for port, which in np.ndindex(lock.ports, 2):
            carriers = lte.reference_carriers(lock.cell, lock.blocks, port, which)
            heard = spectra[:, which][..., lte.bins_of(carriers, lock.blocks)]
            symbols[:, port][..., carriers // 3] = heard * sent[:, which, None].conj()
        layout = _layout(size, lock.blocks, lock.cell % 3, lock.ports * antennas)
        return symbols.reshape(lte.SLOTS, -1, 4 * lock.blocks), layout


def _steadiness(references: np.ndarray) -> float:
    """Return how alike successive rows are, in standard deviations of chance."""
    steps = references[1:] * references[:-1].conj()
    return float(abs(steps.sum()) / (np.linalg.norm(steps) + 1e-30))
