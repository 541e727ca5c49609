"""The paper's EM detector (its section IV), step for step.

The paper is given a noise power and a starting point. Where the caller has neither, the noise power
is the hard decisions' residual and the start is a flat response measured on the pilot bits.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...core.constellations import GRIDS
from ...core.slot import Slots
from ...kernels import inline, kernel, step
from ...kernels.keying import looks_keyed, pilot_agreement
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
from ...kernels.slicer import hard_point
from ..base import Findings, Given, Settings

PAPER_ITERATIONS = 5
_CERTAIN = 1 - 2e-7  # the other state's share would be lost in float32's rounding


class _Slot(NamedTuple):
    symbols: np.ndarray  # (M, L) scratch, split
    channel: np.ndarray  # (L,)
    pilots: np.ndarray  # (R, L) the carrier's
    grid: tuple[float, float, float]
    plain: bool  # QPSK on every subcarrier, for which decisions are just signs
    states: np.ndarray  # (2, L) scratch, split: conj(H + V) and conj(H - V)
    chance: np.ndarray  # (M,) scratch: p(s = +1)


def detect_em(settings: Settings, slots: Slots, given: Given) -> Findings:
    """Run the paper's algorithm on each slot."""
    found = Findings.blank(slots)
    rows, width = int(np.diff(slots.bounds).max(initial=1)), slots.channel.shape[-1]
    response = zeros(len(slots), width, dtype=np.complex64)
    if given.response is not None:
        response[:, :width] = given.response[:, 0] * (slots.channel[:, 0] != 0)
    camf = settings.matched
    iterations = PAPER_ITERATIONS if settings.iterations is None else settings.iterations
    # The paper's CAMF start is near the true phase, so its sign needs no pilots.
    rules = (camf, given.response is None, given.response is None or not camf, int(iterations))
    _detect(
        (widened(slots.symbols[:, 0], np.complex64), widened(slots.channel[:, 0], np.complex64)),
        (slots.bounds, GRIDS[slots.facts["point_bits"]], widened(slots.layout.pilots, np.float32)),
        (
            bool(slots.layout.pilots.any()),
            rules,
            float(settings.tolerance),
            np.repeat(settings.pilot_signs[0], settings.spread),
        ),
        (found.llr[0], response, found.noise_power, found.present[:, 0].view(np.uint8)),
        (zeros(rows, width, dtype=np.complex64), zeros(3, width, dtype=np.complex64), zeros(rows)),
    )
    found.response[:, 0, 0] = response[:, :width]
    return found


@inline
def _decide(slot: _Slot, y: Lanes, state: Lanes, m: int, k: int) -> tuple[Lanes, Lanes]:
    """Return the nearest carrier symbols x under one state C, and |y|^2 - |y - C x|^2."""
    matched, gain = y * state, power(state)
    x = hard_point(matched, gain, load(slot.pilots, (m % len(slot.pilots), k)), slot.grid)
    return x, 2 * (matched * conj(x)).real - gain * power(x)


@inline
def _signs(matched: Lanes, size: Lanes) -> Lanes:
    return join(with_sign(size, matched.real), with_sign(size, matched.imag))


@step
def _expect(slot: _Slot, response: np.ndarray, llr: np.ndarray) -> float:
    """The E-step: each symbol's LLR, times the noise power. Return the energy that the decisions explain."""
    rows, width = slot.symbols.shape
    gains = fill(0j)
    for k in range(0, width, WIDTH):
        direct, reflected = load(slot.channel, k), load(response, k)
        store_split(slot.states, (0, k), conj(direct + reflected))
        store_split(slot.states, (1, k), conj(direct - reflected))
        gains += join(power(direct + reflected), power(direct - reflected))
    explained = 0.0
    for m in range(rows):
        plus, minus = fill(0.0), fill(0.0)
        for k in range(0, width, WIDTH):
            y, up, down = (
                load_split(slot.symbols, (m, k)),
                load_split(slot.states, (0, k)),
                load_split(slot.states, (1, k)),
            )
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
def _solve(slot: _Slot, rows: int, best: np.ndarray) -> None:
    """The M-step: the V that maximises each subcarrier's quadratic Q_l, over the first ``rows`` symbols."""
    half = slot.grid[0]
    for k in range(0, len(best), WIDTH):
        up, down = load_split(slot.states, (0, k)), load_split(slot.states, (1, k))
        pull, plus_weight, minus_weight = fill(0j), fill(0.0), fill(0.0)
        for m in range(rows):
            y, plus = load_split(slot.symbols, (m, k)), fill(slot.chance[m])
            minus = 1 - plus
            if slot.plain and slot.chance[m] > _CERTAIN:
                x = _signs(y * up, plus)
            elif slot.plain and slot.chance[m] < 1 - _CERTAIN:
                x = -_signs(y * down, minus)
            elif slot.plain:
                x = _signs(y * up, plus) - _signs(y * down, minus)
            else:
                a, b = _decide(slot, y, up, m, k)[0], _decide(slot, y, down, m, k)[0]
                x, plus, minus = a * plus - b * minus, power(a) * plus, power(b) * minus
            pull, plus_weight, minus_weight = pull + y * conj(x), plus_weight + plus, minus_weight + minus
        direct = load(slot.channel, k)
        free = (pull * (half if slot.plain else np.float32(1)) - direct * (plus_weight - minus_weight)) / (
            plus_weight + minus_weight
        )
        store(best, k, where_positive(power(direct), free, 0.0))


@step
def _project(best: np.ndarray, camf: bool, response: np.ndarray) -> float:
    """Adopt the new V, for CAMF with its mean phase on every subcarrier. Return the squared change."""
    mean, change = fill(0j), fill(0.0)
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
        column, used = fill(0.0), power(load(slot.channel, k))
        for m in range(len(slot.symbols)):
            store_split(slot.symbols, (m, k), load(symbols, (m, k)))
            column += power(load(symbols, (m, k)))
        energy += total(where_positive(used, column, 0.0))
        count += total(where_positive(used, len(slot.symbols), 0.0))
    return energy, count


@step
def _start(slot: _Slot, pilots: np.ndarray, level: float, best: np.ndarray, response: np.ndarray) -> None:
    """Start flat, at the phase that the pilot bits show."""
    for m in range(len(pilots)):
        slot.chance[m] = pilots[m] > 0
    phase = 1e-30 + 0j
    if len(pilots):
        _solve(slot, len(pilots), best)
        for k in range(0, len(best), WIDTH):
            phase += total(load(best, k))
    for k in range(0, len(best), WIDTH):
        store(response, k, where_positive(power(load(slot.channel, k)), level * phase / abs(phase), 0.0))


@step
def _iterate(
    slot: _Slot, received: tuple[float, float], options: Any, noise: float, best: np.ndarray, out: Any
) -> float:
    """Run the algorithm on one slot. Return the noise power, given or estimated."""
    _, (camf, find_start, _, iterations), tolerance, pilots = options
    llr, response = out
    energy, count = received
    if find_start:
        _start(
            slot, pilots, math.sqrt(max(energy - _expect(slot, response, llr), 1e-6 * energy) / count), best, response
        )
    given, change = noise > 0, np.inf
    for iteration in range(iterations + 1):
        left = max(energy - _expect(slot, response, llr), 1e-6 * energy) / count
        noise = noise if given else left
        scale = np.float32(1 / noise)
        for m in range(len(llr)):
            llr[m] *= scale
        if iteration == iterations or change < tolerance:
            break
        for m in range(len(llr)):
            slot.chance[m] = llr[m]
        for m in range(0, len(llr), WIDTH):
            store(slot.chance, m, logistic(load(slot.chance, m)))
        _solve(slot, len(llr), best)
        change = _project(best, camf, response)
    return noise


@kernel
def _detect(arrays: Any, shapes: Any, options: Any, results: Any, scratch: Any) -> None:
    (symbols, channels), (bounds, grids, pilot_carriers), (held, spectra, chance) = arrays, shapes, scratch
    has_pilots, (_, _, settle_sign, _), _, pilots = options
    llrs, responses, noises, present = results
    for i in range(len(channels)):
        rows, grid = slice(bounds[i], bounds[i + 1]), (grids[i, 0], grids[i, 1], grids[i, 2])
        plain = grid[1] == 0 and grid[2] == 2 and not has_pilots
        slot = _Slot(held[: rows.stop - rows.start], channels[i], pilot_carriers, grid, plain, spectra[:2], chance)
        llr, response = llrs[rows], responses[i]
        if len(llr) <= len(pilots):
            continue
        noises[i] = _iterate(slot, _take_in(slot, symbols[rows]), options, noises[i], spectra[2], (llr, response))
        if settle_sign and pilot_agreement(llr, pilots) < 0:
            for m in range(len(llr)):
                llr[m] = -llr[m]
            for k in range(len(response)):
                response[k] = -response[k]
        present[i] = looks_keyed(llr, pilots)
