"""The paper's EM detector (its section IV), step for step.

The paper is given a noise power and a starting point. Where the caller has neither, the noise power
is the hard decisions' residual and the start is a flat response measured on the pilot bits.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..compiled import inline, kernel, step
from ..compiled.keying import looks_keyed, pilot_agreement
from ..compiled.lanes import WIDTH, Lanes, conj, fill, load, power, root, store, total, where_positive
from ..compiled.maths import widened, zeros
from ..compiled.slicer import hard_point
from ..constellations import GRIDS
from ..slot import Slots
from .base import Findings, Given, Settings

PAPER_ITERATIONS = 5


class _Slot(NamedTuple):
    symbols: np.ndarray  # (M, L)
    channel: np.ndarray  # (L,)
    pilots: np.ndarray  # (R, L)
    grid: tuple[float, float, float]


def detect_em(settings: Settings, slots: Slots, given: Given) -> Findings:
    """Run the paper's algorithm on each slot."""
    found = Findings.blank(slots)
    width = slots.channel.shape[-1]
    response = zeros(len(slots), width, dtype=np.complex64)
    if given.response is not None:
        response[:, :width] = given.response[:, 0]
    camf = settings.scheme == "camf"
    iterations = PAPER_ITERATIONS if settings.iterations is None else settings.iterations
    # The paper's CAMF start is near the true phase, so its sign needs no pilots.
    rules = (camf, given.response is None, given.response is None or not camf, int(iterations))
    _detect(
        (widened(slots.symbols[:, 0], np.complex64), widened(slots.channel[:, 0], np.complex64)),
        (slots.bounds, GRIDS[slots.facts["point_bits"]], widened(slots.layout.pilots, np.float32)),
        (rules, float(settings.tolerance), np.repeat(settings.pilot_signs[0], settings.spread)),
        (found.llr[0], response, found.noise_power, found.present[:, 0].view(np.uint8)),
        (zeros(width, dtype=np.complex64), zeros(width)),
    )
    found.response[:, 0, 0] = response[:, :width]
    return found


@inline
def _explain(slot: _Slot, m: int, pilot_row: int, k: int, response: np.ndarray, sign: float) -> tuple[Lanes, Lanes]:
    """Return the nearest carrier symbols x if the BD sent ``sign``, and y - (H + V sign) x."""
    direct = load(slot.channel, k)
    channel = direct + load(response, k) * sign
    y = load(slot.symbols, (m, k))
    x = hard_point(y * conj(channel), power(channel), load(slot.pilots, (pilot_row, k)), slot.grid)
    return x, y - channel * x


@step
def _expect(slot: _Slot, response: np.ndarray, noise: float, llr: np.ndarray) -> float:
    """The E-step: each symbol's LLR. Return the noise power that the decisions leave."""
    rows, width = slot.symbols.shape
    left = 0.0
    for m in range(rows):
        plus, minus, pilot_row = fill(0.0), fill(0.0), m % len(slot.pilots)
        for k in range(0, width, WIDTH):
            used = power(load(slot.channel, k))
            plus += where_positive(used, power(_explain(slot, m, pilot_row, k, response, 1.0)[1]), 0.0)
            minus += where_positive(used, power(_explain(slot, m, pilot_row, k, response, -1.0)[1]), 0.0)
        llr[m] = total(minus - plus)
        left += total(plus) + min(llr[m], 0.0)
    subcarriers = direct = 1e-30
    for k in range(0, width, WIDTH):
        subcarriers += total(where_positive(power(load(slot.channel, k)), 1.0, 0.0))
        direct += total(power(load(slot.channel, k)))
    if noise == 0:
        noise = max(left / rows, 1e-7 * direct) / subcarriers
    for m in range(rows):
        llr[m] /= noise
    return noise


@step
def _correlate(slot: _Slot, response: np.ndarray, llr: np.ndarray, rows: int, sums: Any) -> None:
    """Sum the two terms of the quadratic Q_l over the first ``rows`` symbols."""
    pull, weight = sums
    pull[:], weight[:] = 0, 0
    for m in range(rows):
        doubt = np.float32(0) if abs(llr[m]) > 17 else 1 / (1 + math.exp(abs(llr[m])))
        likelier, pilot_row = math.copysign(1.0, llr[m]), m % len(slot.pilots)
        for sign, chance in ((likelier, 1.0 - doubt), (-likelier, 0.0 + doubt)):
            if chance > 0:
                for k in range(0, len(pull), WIDTH):
                    x, error = _explain(slot, m, pilot_row, k, response, sign)
                    store(pull, k, load(pull, k) + error * conj(x) * (chance * sign))
                    store(weight, k, load(weight, k) + power(x) * chance)


@step
def _maximise(channel: np.ndarray, response: np.ndarray, camf: bool, sums: Any) -> float:
    """The M-step, and for CAMF the projection onto one common phase. Return the squared change."""
    pull, weight = sums
    mean = 0j
    for k in range(0, len(pull), WIDTH):
        best = load(response, k) + load(pull, k) / load(weight, k)
        store(pull, k, where_positive(power(load(channel, k)), best, 0.0))
        mean += total(load(pull, k))
    phase = mean / abs(mean) if mean != 0 else 1 + 0j
    change = fill(0.0)
    for k in range(0, len(pull), WIDTH):
        new = root(power(load(pull, k))) * phase if camf else load(pull, k)
        change += power(new - load(response, k))
        store(response, k, new)
    return total(change)


@step
def _start(slot: _Slot, response: np.ndarray, pilots: np.ndarray, llr: np.ndarray, sums: Any) -> None:
    """Start flat, at the phase that the pilot bits show and the level of the direct path's residual."""
    level = math.sqrt(_expect(slot, response, 0.0, llr))
    rows = min(len(pilots), len(llr))
    for m in range(rows):
        llr[m] = 100 * pilots[m]
    _correlate(slot, response, llr, rows, sums)
    mean = 1e-30 + 0j
    for k in range(len(response)):
        mean += sums[0][k] if slot.channel[k] != 0 else 0
    for k in range(len(response)):
        response[k] = level * mean / abs(mean) if slot.channel[k] != 0 else 0


@kernel
def _detect(arrays: Any, shapes: Any, options: Any, results: Any, sums: Any) -> None:
    (symbols, channels), (bounds, grids, pilot_carriers) = arrays, shapes
    (camf, find_start, settle_sign, iterations), tolerance, pilots = options
    llrs, responses, noises, present = results
    for i in range(len(channels)):
        grid = (grids[i, 0], grids[i, 1], grids[i, 2])
        slot = _Slot(symbols[bounds[i] : bounds[i + 1]], channels[i], pilot_carriers, grid)
        llr, response = llrs[bounds[i] : bounds[i + 1]], responses[i]
        if len(llr) <= len(pilots):
            continue
        if find_start:
            _start(slot, response, pilots, llr, sums)
        for _ in range(iterations):
            _expect(slot, response, noises[i], llr)
            _correlate(slot, response, llr, len(llr), sums)
            if _maximise(slot.channel, response, camf, sums) < tolerance:
                break
        noises[i] = _expect(slot, response, noises[i], llr)
        if settle_sign and pilot_agreement(llr, pilots) < 0:
            for m in range(len(llr)):
                llr[m] = -llr[m]
            for k in range(len(response)):
                response[k] = -response[k]
        present[i] = looks_keyed(llr, pilots)
