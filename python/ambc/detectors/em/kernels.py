"""The paper's EM detector, compiled. reference.py has the same steps in plain NumPy."""

import math
from typing import NamedTuple

import numpy as np

from ...core.constellations import GRIDS
from ...core.slot import Slots
from ...kernels import inline, kernel, step
from ...kernels.keying import pilot_agreement, two_level_odds
from ...kernels.lanes import (
    WIDTH,
    Lanes,
    conj,
    fill,
    join,
    load,
    load_split,
    power,
    root,
    store,
    store_split,
    total,
    where_positive,
    with_sign,
)
from ...kernels.maths import logistic, widened, zeros
from ...kernels.sharing import Shared
from ...kernels.slicer import hard_point
from ..base import Findings, Given, Settings
from ..presence import PLAIN_ODDS
from .reference import PAPER_ITERATIONS

_CERTAIN = 1 - 2e-7  # the other state's share would be lost in float32's rounding


class _Slot(NamedTuple):
    symbols: np.ndarray  # (M, L) scratch, split
    channel: np.ndarray  # (L,)
    pilots: np.ndarray  # (R, L) the carrier's
    grid: tuple[float, float, float]
    plain: bool  # QPSK on every subcarrier, for which decisions are just signs
    states: np.ndarray  # (2, L) scratch, split: conj(H + V) and conj(H - V)
    probability: np.ndarray  # (M,) scratch: p(s = +1)


class _Batch(NamedTuple):
    symbols: np.ndarray  # (N, L)
    channels: np.ndarray  # (S, L)
    bounds: np.ndarray
    grids: np.ndarray  # (S, 3)
    pilots: np.ndarray  # (R, L) the carrier's
    has_pilots: bool
    pilot_signs: np.ndarray  # the BD's, one for each symbol
    matched: bool
    has_start: bool  # whether ``response`` holds the caller's own
    iterations: int
    tolerance: float
    llr: np.ndarray  # (N,)
    response: np.ndarray  # (S, L)
    noise_power: np.ndarray  # (S,) 0 where it is to be estimated
    present: np.ndarray  # (S, 1)
    held: np.ndarray  # (M, L) scratch
    spectra: np.ndarray  # (3, L) scratch
    probability: np.ndarray  # (M,) scratch


def detect_em(settings: Settings, slots: Slots, given: Given) -> Findings:
    """Run the paper's algorithm on each slot, from its first antenna."""
    found = Findings.blank(slots, settings)
    rows = int(np.diff(slots.bounds).max(initial=1))
    width = slots.channel.shape[-1]
    response = zeros(len(slots), width, dtype=np.complex64)
    if given.response is not None:
        response[:, :width] = np.where(slots.channel[:, 0] != 0, given.response[:, 0], 0)
    batch = _Batch(
        symbols=widened(slots.symbols[:, 0], np.complex64),
        channels=widened(slots.channel[:, 0], np.complex64),
        bounds=np.ascontiguousarray(slots.bounds, np.int64),
        grids=GRIDS[slots.facts["point_bits"]],
        pilots=widened(slots.layout.pilots, np.float32),
        has_pilots=bool(slots.layout.pilots.any()),
        pilot_signs=np.repeat(settings.pilot_signs[0], settings.spread),
        matched=settings.matched,
        has_start=given.response is not None,
        iterations=PAPER_ITERATIONS if settings.iterations is None else int(settings.iterations),
        tolerance=float(settings.tolerance),
        llr=found.llr.reshape(-1),
        response=response,
        noise_power=found.noise_power,
        present=found.present,
        held=zeros(rows, width, dtype=np.complex64),
        spectra=zeros(3, width, dtype=np.complex64),
        probability=zeros(rows),
    )
    _detect(Shared(batch))
    found.response[:, 0, 0] = response[:, :width]
    return found


@inline
def _decide(slot: _Slot, y: Lanes, state: Lanes, m: int, k: int) -> tuple[Lanes, Lanes]:
    """Return the nearest carrier symbols x under one state C, and |y|^2 - |y - C x|^2."""
    matched = y * state
    gain = power(state)
    x = hard_point(matched, gain, load(slot.pilots, (m % len(slot.pilots), k)), slot.grid)
    return x, 2 * (matched * conj(x)).real - gain * power(x)


@inline
def _signs(matched: Lanes, size: Lanes) -> Lanes:
    return join(with_sign(size, matched.real), with_sign(size, matched.imag))


@step
def expect(slot: _Slot, response: np.ndarray, llr: np.ndarray) -> float:
    """The E-step: each symbol's LLR, times the noise power. Return the energy that the decisions explain."""
    rows, width = slot.symbols.shape
    gains = fill(0j)
    for k in range(0, width, WIDTH):
        direct = load(slot.channel, k)
        reflected = load(response, k)
        store_split(slot.states, (0, k), conj(direct + reflected))
        store_split(slot.states, (1, k), conj(direct - reflected))
        gains += join(power(direct + reflected), power(direct - reflected))
    explained = 0.0
    for m in range(rows):
        plus, minus = fill(0.0), fill(0.0)
        for k in range(0, width, WIDTH):
            y = load_split(slot.symbols, (m, k))
            up = load_split(slot.states, (0, k))
            down = load_split(slot.states, (1, k))
            if slot.plain:
                plus += abs((y * up).real) + abs((y * up).imag)
                minus += abs((y * down).real) + abs((y * down).imag)
            else:
                plus, minus = plus + _decide(slot, y, up, m, k)[1], minus + _decide(slot, y, down, m, k)[1]
        if slot.plain:
            plus, minus = plus * (2 * slot.grid[0]) - gains.real, minus * (2 * slot.grid[0]) - gains.imag
        llr[m] = total(plus - minus)
        explained += total(plus) - min(llr[m], np.float32(0))
    return explained


@step
def maximise(slot: _Slot, rows: int, best: np.ndarray) -> None:
    """The M-step: the V that maximises each subcarrier's quadratic Q_l, over the first ``rows`` symbols."""
    half = slot.grid[0]
    for k in range(0, len(best), WIDTH):
        up, down = load_split(slot.states, (0, k)), load_split(slot.states, (1, k))
        matched = fill(0j)
        plus_weight = fill(0.0)
        minus_weight = fill(0.0)
        for m in range(rows):
            y = load_split(slot.symbols, (m, k))
            plus = fill(slot.probability[m])
            minus = 1 - plus
            if slot.plain and slot.probability[m] > _CERTAIN:
                x = _signs(y * up, plus)
            elif slot.plain and slot.probability[m] < 1 - _CERTAIN:
                x = -_signs(y * down, minus)
            elif slot.plain:
                x = _signs(y * up, plus) - _signs(y * down, minus)
            else:
                a = _decide(slot, y, up, m, k)[0]
                b = _decide(slot, y, down, m, k)[0]
                x = a * plus - b * minus
                plus = power(a) * plus
                minus = power(b) * minus
            matched += y * conj(x)
            plus_weight += plus
            minus_weight += minus
        direct = load(slot.channel, k)
        free = (matched * (half if slot.plain else np.float32(1)) - direct * (plus_weight - minus_weight)) / (
            plus_weight + minus_weight
        )
        store(best, k, where_positive(power(direct), free, 0.0))


@step
def project(best: np.ndarray, camf: bool, response: np.ndarray) -> float:
    """Adopt the new V, for CAMF with its mean phase on every subcarrier. Return the squared change."""
    mean = fill(0j)
    change = fill(0.0)
    for k in range(0, len(best), WIDTH):
        mean += load(best, k)
    phase = total(mean) + 1e-30
    phase /= abs(phase)
    for k in range(0, len(best), WIDTH):
        new = root(power(load(best, k))) * phase if camf else load(best, k)
        change += power(new - load(response, k))
        store(response, k, new)
    return total(change)


@step
def _take_in(slot: _Slot, symbols: np.ndarray) -> tuple[float, float]:
    """Load a slot. Return the energy on the subcarriers in use, and the number of values that hold it."""
    energy = count = 1e-30
    for k in range(0, len(slot.channel), WIDTH):
        column = fill(0.0)
        used = power(load(slot.channel, k))
        for m in range(len(slot.symbols)):
            store_split(slot.symbols, (m, k), load(symbols, (m, k)))
            column += power(load(symbols, (m, k)))
        energy += total(where_positive(used, column, 0.0))
        count += total(where_positive(used, len(slot.symbols), 0.0))
    return energy, count


@step
def start(slot: _Slot, pilots: np.ndarray, level: float, best: np.ndarray, response: np.ndarray) -> None:
    """Start flat, at the phase that the pilot bits show."""
    for m in range(len(pilots)):
        slot.probability[m] = pilots[m] > 0
    phase = 1e-30 + 0j
    if len(pilots):
        maximise(slot, len(pilots), best)
        for k in range(0, len(best), WIDTH):
            phase += total(load(best, k))
    for k in range(0, len(best), WIDTH):
        store(response, k, where_positive(power(load(slot.channel, k)), level * phase / abs(phase), 0.0))


@step
def iterate(slot: _Slot, batch: _Batch, i: int, llr: np.ndarray) -> None:
    """Run the algorithm on slot i."""
    energy, count = _take_in(slot, batch.symbols[batch.bounds[i] :])
    response = batch.response[i]
    best = batch.spectra[2]
    if not batch.has_start:
        level = math.sqrt(max(energy - expect(slot, response, llr), 1e-6 * energy) / count)
        start(slot, batch.pilot_signs, level, best, response)
    is_known = batch.noise_power[i] > 0
    change = np.inf
    for iteration in range(batch.iterations + 1):
        residual = max(energy - expect(slot, response, llr), 1e-6 * energy) / count
        batch.noise_power[i] = batch.noise_power[i] if is_known else residual
        scale = np.float32(1 / batch.noise_power[i])
        for m in range(len(llr)):
            llr[m] = slot.probability[m] = llr[m] * scale
        if iteration == batch.iterations or change < batch.tolerance:
            break
        for m in range(0, len(llr), WIDTH):
            store(slot.probability, m, logistic(load(slot.probability, m)))
        maximise(slot, len(llr), best)
        change = project(best, batch.matched, response)


@kernel
def _detect(batch: _Batch) -> None:
    for i in range(len(batch.channels)):
        llr = batch.llr[batch.bounds[i] : batch.bounds[i + 1]]
        response = batch.response[i]
        if len(llr) <= len(batch.pilot_signs):
            continue
        grid = batch.grids[i, 0], batch.grids[i, 1], batch.grids[i, 2]
        plain = grid[1] == 0 and grid[2] == 2 and not batch.has_pilots
        held = batch.held[: len(llr)]
        iterate(
            _Slot(held, batch.channels[i], batch.pilots, grid, plain, batch.spectra, batch.probability), batch, i, llr
        )
        if not (batch.has_start and batch.matched) and pilot_agreement(llr, batch.pilot_signs) < 0:
            for m in range(len(llr)):
                llr[m] = -llr[m]
            for k in range(len(response)):
                response[k] = -response[k]
        batch.present[i, 0] = two_level_odds(llr, batch.pilot_signs) > PLAIN_ODDS
