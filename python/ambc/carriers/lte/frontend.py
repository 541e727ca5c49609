"""LTE samples to slots: one slot for each radio frame, made of its cell reference signals alone.

A row is 0.5 ms. Its two reference symbols interleave to every third subcarrier, and a second antenna
port at the cell counts as one more antenna here. A row with no downlink is all zeros.
"""

import functools
import itertools
import math
from collections.abc import Generator
from dataclasses import dataclass, field, replace

import numpy as np

from ...core.slot import Layout, Slots
from ...kernels import kernel
from ...kernels.resampling import interpolate
from ..base import Carrier
from ..continuous import ContinuousFrontEnd, Lock
from ..intake import Stream
from ..ofdm import demodulate, realign
from ..pilot_fit import follow_pilots
from ..tracking import Paths, drift_between_rows
from . import standard as lte
from .downlink import Downlink, fill_in
from .faint_cell import denoised, levels_of, path_evidence, tidy
from .search import HALF_FRAME, PULL_IN_HZ, find_cell, find_centres

_ROWS = np.arange(lte.SLOTS)
_MOST_CLOCK_ERROR = 150e-6
_LEAST_PATH_EVIDENCE = 9.0
_CLEAR_SCORE = 7.0  # a mirror image reaches about 5


@dataclass
class _LteLock(Lock):
    cell: int = 0
    blocks: int = 6
    ports: int = 2
    fresh: bool = True
    downlink: Downlink = field(default_factory=lambda: Downlink("FDD"))


class _Plan:
    """Where a cell's reference signals lie, and what they hold. A row of them is (ports x antennas, 4 blocks).

    Attributes:
        carriers: (2 symbols, ports, 2 blocks).
        unsent: (20, 2 symbols, 2 blocks) the conjugates of what they hold.
        in_second_symbol: which of a row's come from its second reference symbol.
        across: the frequency of each in a flattened row.
        bodies: (40,) where their symbols' bodies begin in a frame.
    """

    def __init__(self, cell: int, blocks: int, ports: int, antennas: int, scale: int) -> None:
        carriers = [[lte.reference_carriers(cell, blocks, port, which) for port in range(ports)] for which in range(2)]
        self.carriers = np.array(carriers)
        self.unsent = lte.reference_signals(cell, blocks).conj()
        places = np.arange(4 * blocks) + np.arange(ports).repeat(antennas)[:, None]
        self.in_second_symbol = (places + cell % 6 // 3) % 2 == 1
        frequencies = lte.bins_of(np.arange(cell % 3, 12 * blocks, 3), blocks) / (lte.BASE_SIZE * scale)
        self.layout = Layout(frequencies, np.ones(4 * blocks), range(-5, 11) if blocks < 25 else range(-8, 24))
        self.across = np.tile(frequencies, ports * antennas)
        self.bodies = (_ROWS[:, None] * lte.BASE_SLOT + lte.BASE_BODIES[list(lte.REFERENCE_SYMBOLS)]).ravel() * scale


_plan_for = functools.lru_cache(maxsize=8)(_Plan)


@kernel
def _pick_references(
    spectra: np.ndarray, carriers: np.ndarray, unsent: np.ndarray, delays: np.ndarray, rows: np.ndarray
) -> None:
    """Fill (20, ports, A, 4 blocks) rows from (40, A, size) spectra, whose windows opened ``delays`` samples early."""
    size = spectra.shape[2]
    middle = 3 * carriers.shape[2]
    for n in range(len(spectra)):
        turns = 2 * math.pi * delays[n] / size
        onward = complex(math.cos(6 * turns), math.sin(6 * turns))
        for port in range(carriers.shape[1]):
            back = 0j
            for i, carrier in enumerate(carriers[n % 2, port]):
                place = carrier - middle + (carrier >= middle)  # the centre one is skipped
                back = back * onward if i % (middle // 6) else complex(math.cos(turns * place), math.sin(turns * place))
                for a in range(spectra.shape[1]):
                    rows[n // 2, port, a, carrier // 3] = (
                        spectra[n, a, place] * unsent[n // 2, n % 2, i] * np.complex64(back)
                    )


class LteFrontEnd(ContinuousFrontEnd[_LteLock]):
    """Finds the cell, the frame and the bandwidth from the signal."""

    def __init__(self, carrier: Carrier, stream: Stream) -> None:
        self._scale = max(1, math.ceil(stream.rate / lte.BASE_RATE - 1e-4))  # samples for each at 1.92 MS/s
        self._size = lte.BASE_SIZE * self._scale
        self._slot = lte.BASE_SLOT * self._scale
        own_rate = lte.BASE_RATE * self._scale
        narrowest = 0.5 if self._scale > 1 else 0.6
        super().__init__(carrier, stream, own_rate, self._slot, 100 * self._slot, narrowest)
        self.pull_in_hz = PULL_IN_HZ
        self.survey_samples = round(0.04 * stream.rate)

    def locate(self, samples: np.ndarray) -> list[float]:
        return find_centres(samples[-round(0.021 * self.stream.rate) :], self.stream.rate)

    def _advance(self) -> list[Slots]:
        alike = itertools.groupby(super()._advance(), lambda frame: (frame.layout, frame.channel.shape))
        return [_joined(list(frames)) for _, frames in alike]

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
        if cell.kind not in ("FDD", "TDD"):
            self.stream.identity.update(cell=cell.number, duplex=cell.kind)
            notice = f"LTE cell {cell.number} is {cell.kind}; only a shifted switch can use that (--carrier any)"
            self.stream.notices[notice] = None
            return None
        start = at + ((cell.start + 16) % (2 * HALF_FRAME) - 16) * self._scale
        cfo = (-cell.cfo if inverted else cell.cfo) / self._scale
        return _LteLock(start, lte.SLOTS * self._slot, cfo, inverted, cell=cell.number, downlink=Downlink(cell.kind))

    def _read(self, lock: _LteLock) -> Slots | None:
        if lock.fresh:
            self._survey(lock)
        symbols, sent = self._demodulate(lock)
        plan = self._plan(lock)
        whole = symbols[sent[:, 1]]
        levels = levels_of(whole)
        half = len(whole) // 2
        halves = (whole[:half].sum(axis=0) / half, whole[half:].sum(axis=0) / (len(whole) - half))
        channel = halves[0] + halves[1]
        noise = levels.mean_noise
        if (
            not np.vdot(*halves).real > min(0.1 * channel.size, 3 * channel.size**0.5 / len(whole) ** 0.5) * noise
            or abs(lock.clock) > 1e-3
        ):
            return None
        paths = Paths.of(channel, self._size / 3)
        lock.start += paths.first()
        symbols = realign(symbols, plan.layout.frequencies, 0.0 * _ROWS, np.full(lte.SLOTS, round(paths.strongest)))
        fill_in(symbols, sent, plan.in_second_symbol)
        self.stream.identity.update(cell=lock.cell, duplex=lock.downlink.duplex, resource_blocks=lock.blocks)
        facts = lock.facts(lte.SLOTS, noise, 2)
        bounds = np.array([0, lte.SLOTS])
        channel = (denoised(symbols, sent[:, 1]) if levels.is_faint else symbols)[sent[:, 1]].sum(axis=0) / len(whole)
        return Slots(plan.layout, symbols, lock.row_starts(lte.SLOTS), bounds, channel[None], facts)

    def _survey(self, lock: _LteLock) -> None:
        """Find the bandwidth and the ports, by where the reference signals show paths, and then the clock error."""
        widths = [blocks for blocks, _ in lte.BANDWIDTHS.values() if blocks < 0.95 * self._size / 12] or [6]
        symbols = self._references(replace(lock, blocks=widths[-1]))
        certain = lock.downlink.certain

        def has_paths(rows: np.ndarray) -> bool:
            return max(path_evidence(rows), path_evidence(rows[certain])) > _LEAST_PATH_EVIDENCE

        middle = symbols.shape[-1] // 2  # a narrower cell's reference signals are the middle of a wider one's
        for inner, outer in itertools.pairwise(widths):
            ring = symbols[..., np.add.outer([middle - 2 * outer, middle + 2 * inner], range(2 * (outer - inner)))]
            if any(has_paths(each) for each in (ring, *np.split(ring, 2, axis=1))):
                lock.blocks = outer
        second_port = symbols[:, self.stream.antennas :, middle - 2 * lock.blocks : middle + 2 * lock.blocks]
        lock.ports = 2 if has_paths(second_port) else 1
        lock.fresh = False
        for most in _MOST_CLOCK_ERROR * self._slot * np.array([1, 0.25]):
            symbols = self._references(lock)
            is_downlink = certain | (lock.downlink.duplex == "FDD")
            rows = np.where(is_downlink[:, None, None], tidy(symbols, certain), 0)
            rows = rows.reshape(lte.SLOTS, -1)
            across = self._plan(lock).across
            if lock.downlink.duplex == "FDD":
                lock.clock += drift_between_rows(rows, across, most) / self._slot
            else:  # half a frame apart, a drift shows far better than between neighbours
                lock.clock += drift_between_rows(rows[[[0, 1], [10, 11]]], across, 10 * most) / (10 * self._slot)
            lock.steady(_ROWS * float(np.angle(np.vdot(rows[:-1], rows[1:]))), 0.0, self._slot)
        lock.steady(_ROWS * 2 * np.pi * self._whole_turns(lock), 0.0, self._slot)
        self._demodulate(lock)

    def _whole_turns(self, lock: _LteLock) -> int:
        """Return the whole turns of phase in a row. Only the step between its two reference symbols shows them."""
        symbols = self._references(lock)
        symbols *= levels_of(symbols[lock.downlink.certain]).evening
        steps = symbols[..., 1:-1] * (symbols[..., :-2] + symbols[..., 2:]).conj()
        step = np.where(self._plan(lock).in_second_symbol[:, 1:-1], steps, steps.conj())[lock.downlink.certain].sum()
        share = np.ptp(lte.BASE_BODIES[list(lte.REFERENCE_SYMBOLS)]) / lte.BASE_SLOT
        return max((0, -1, 1), key=lambda turns: (step * np.exp(-2j * np.pi * turns * share)).real)

    def _demodulate(self, lock: _LteLock) -> tuple[np.ndarray, np.ndarray]:
        """Return the reference signals with their phase and timing followed, and which were sent. Correct the lock."""
        plan = self._plan(lock)
        symbols = self._references(lock)
        certain = lock.downlink.certain
        clean = tidy(symbols, certain).reshape(lte.SLOTS, -1)
        sent = lock.downlink.sent(symbols.reshape(lte.SLOTS, -1), clean[certain], plan.in_second_symbol.ravel())
        whole = _ROWS[sent[:, 1]]
        phase, drift, _ = follow_pilots(clean[whole], plan.across, whole)
        if len(whole) < lte.SLOTS:
            slope = np.polyfit(whole, phase, 1)[0]
            phase = np.interp(_ROWS, whole, phase - slope * whole) + slope * _ROWS
        lock.steady(phase, 0.6, self._slot)
        lock.clock += drift / self._slot
        return realign(symbols, plan.layout.frequencies, phase, drift * _ROWS), sent

    def _plan(self, lock: _LteLock) -> _Plan:
        return _plan_for(lock.cell, lock.blocks, lock.ports, self.stream.antennas, self._scale)

    def _references(self, lock: _LteLock) -> np.ndarray:
        """Return (20, ports x antennas, 4 blocks): what was heard over what was sent."""
        plan = self._plan(lock)
        first = round(lock.start)
        bodies = lock.start + plan.bodies * (1 + lock.clock)
        windows = np.rint(bodies - 2 * self._scale).astype(np.int64)
        sparse = self._buffer[first : first + lock.samples // 2][:, :: 2 * self._scale - 1]
        tuning = lock.tuning(first, sparse.sum(axis=1) / sparse.shape[1])
        spectra = demodulate(self._buffer, windows, self._size, tuning, 0 * windows)
        symbols = np.empty((lte.SLOTS, lock.ports, self.stream.antennas, 4 * lock.blocks), np.complex64)
        _pick_references(spectra, plan.carriers, plan.unsent, bodies - windows, symbols)
        return symbols.reshape(lte.SLOTS, -1, 4 * lock.blocks)


def _joined(frames: list[Slots]) -> Slots:
    """Return frames as one batch. They are so small that each later stage costs as much for one as for many."""
    arrays = {name: [getattr(each, name) for each in frames] for name in ("symbols", "starts", "channel", "facts")}
    bounds = np.arange(len(frames) + 1) * lte.SLOTS
    return Slots(
        frames[0].layout,
        bounds=bounds,
        **{name: np.concatenate(each, dtype=each[0].dtype) for name, each in arrays.items()},
    )
