"""The channel, symbol by symbol, with the carrier's data and the radio's own drift taken out.

A *link* is one transmitter's channel, on one set of subcarriers.
Each symbol's view of it is split into a *shape* of unit norm, and three *common* features: the gain, phase
and delay of the whole.
Spectra have K entries: the subcarriers in use, antenna after antenna, padded to whole lanes.
"""

import math
from typing import NamedTuple

import numpy as np

from ....core.constellations import GRIDS
from ....kernels import inline, kernel, step
from ....kernels.lanes import WIDTH, conj, fill, load, power, root, store, total, where_positive
from ....kernels.maths import angle, copy, norm, turn
from ....kernels.slicer import hard_point

Grid = tuple[float, float, float]

COMMON = 3
DELAYS = np.arange(-16, 17) / 4  # samples by which a front end's timing may differ from slot to slot
LEAST_LIKENESS = 0.8  # correlation below which a link's channel is a new one; a flip at -15 dB keeps 0.94
SURE_LIKENESS = 0.97  # below it a delay is overestimated, and the usual shape would run away from a strong switch
SHAPE_RATE = 0.02  # a link's usual shape averages over 50 symbols, which is six bits at the highest chip rate
STEADY_CARRIERS_RATE = 0.25  # the same where a carrier never pauses; its symbols are so long that a room moves in a few
# The other follows a little, or fading would leave it behind.
NEARER_STATE_RATE = 0.15
OTHER_STATE_RATE = 0.005


class Batch(NamedTuple):
    """Slots, as in ``Slots``."""

    symbols: np.ndarray  # (N, K)
    channels: np.ndarray  # (S, K)
    bounds: np.ndarray
    facts: np.ndarray
    entries: np.ndarray  # (S,) each slot's link


class Links(NamedTuple):
    """What is kept from batch to batch."""

    shapes: np.ndarray  # (links, K) the usual one of each
    unturn: np.ndarray  # (links, K) makes its first shape real, so that a reflection looks alike on every link
    states: np.ndarray  # (links, 2, K) its shape in the switch's two states
    numbers: np.ndarray  # (links,) each is new whenever its entry begins again
    frequencies: np.ndarray  # (K,)
    delayed: np.ndarray  # (DELAYS, K) exp(j 2 pi f delay)
    pilots: np.ndarray  # (R, K)
    scratch: np.ndarray  # (5, K) for the kernel


class Rows(NamedTuple):
    """The result: a row for each symbol, after two for a slot's preamble if it has one."""

    shapes: np.ndarray  # (rows, K)
    common: np.ndarray  # (rows, COMMON)
    links: np.ndarray  # (rows,) the link's number; negative in its preambles


@step
def line_up(links: Links, link: int, channel: np.ndarray, now: int) -> float:
    """Return a channel's delay against its link's usual shape. If it is not like that shape, the link begins again."""
    products = links.scratch[4]
    energy = fill(1e-30)
    for k in range(0, len(channel), WIDTH):
        energy += power(load(channel, k))
        store(products, k, load(channel, k) * conj(load(links.shapes, (link, k))))
    best = delay = 0.0
    for trial in range(len(DELAYS)):
        match = fill(0j)
        for k in range(0, len(channel), WIDTH):
            match += load(products, k) * load(links.delayed, (trial, k))
        if norm(total(match)) > best:
            best = norm(total(match))
            delay = DELAYS[trial]
    if best > LEAST_LIKENESS**2 * total(energy):
        return delay
    links.numbers[link] = now + 1
    for k in range(0, len(channel), WIDTH):
        shape = load(channel, k) / math.sqrt(total(energy))
        store(links.shapes, (link, k), shape)
        store(links.states, (link, 0, k), shape)
        store(links.states, (link, 1, k), shape)
        store(links.unturn, (link, k), conj(shape) / root(power(shape) + 1e-30))
    return 0.0


@inline
def split(
    snapshot: np.ndarray, frequencies: np.ndarray, reference: np.ndarray, delay: float, common: np.ndarray
) -> float:
    """Line a snapshot up with the usual shape, from about this delay. Fill in its gain, phase and delay."""
    energy = fill(1e-30)
    match = fill(1e-30 + 0j)
    moment = fill(0j)
    weight = fill(1e-30)
    centre = fill(0.0)
    second_moment = fill(1e-9)
    for k in range(0, len(snapshot), WIDTH):
        frequency = load(frequencies, k)
        usual = load(reference, k)
        product = load(snapshot, k) * conj(usual)
        if delay:
            product *= turn(frequency * delay)
        energy += power(load(snapshot, k))
        match += product
        moment += product * frequency
        weight += power(usual)
        centre += power(usual) * frequency
        second_moment += power(usual) * frequency * frequency
    middle = total(centre) / total(weight)
    size = math.sqrt(total(energy))
    spread = max(total(second_moment) / total(weight) - middle * middle, 1e-9)
    likeness = abs(total(match)) / (size * math.sqrt(total(weight)))
    tilt = (total(moment) / total(match)).imag / spread * min(likeness / SURE_LIKENESS, 1.0)
    common[0] = math.log(size)
    common[1] = angle(total(match))
    common[2] = tilt * math.sqrt(spread)
    for k in range(0, len(snapshot), WIDTH):
        frequency = load(frequencies, k)
        back = turn(frequency * delay - ((frequency - middle) * tilt + common[1]) * (0.5 / math.pi))
        store(snapshot, k, load(snapshot, k) * back * (1 / size))
    return delay - tilt * (0.5 / math.pi)


@step
def _blend(target: np.ndarray, shape: np.ndarray, share: float) -> None:
    for k in range(0, len(target), WIDTH):
        store(target, k, load(target, k) * (1 - share) + load(shape, k) * share)


@step
def learn_states(states: np.ndarray, shape: np.ndarray, channel: np.ndarray, channels: np.ndarray) -> None:
    """Move the nearer state towards a preamble's shape. Fill in the slot's channel as it would be in each."""
    nearer = fill(0.0)
    for k in range(0, len(shape), WIDTH):
        nearer += power(load(shape, k) - load(states, (0, k))) - power(load(shape, k) - load(states, (1, k)))
    for state in range(2):  # the other follows a little, or fading would leave it behind
        _blend(states[state], shape, NEARER_STATE_RATE if (total(nearer) > 0) == state else OTHER_STATE_RATE)
        for k in range(0, len(shape), WIDTH):
            ratio = load(states, (state, k)) * conj(load(shape, k)) / (power(load(shape, k)) + 1e-12)
            store(channels, (state, k), load(channel, k) * ratio)


@step
def without_data(y: np.ndarray, channel: np.ndarray, pilots: np.ndarray, grid: Grid, snapshot: np.ndarray) -> float:
    """Decide a symbol's points, and leave its view of the channel in ``snapshot``. Return how badly they fit."""
    match = fill(0j)
    energy = fill(0.0)
    misfit = fill(0.0)
    for k in range(0, len(y), WIDTH):
        known = load(channel, k) * load(pilots, k)
        match += load(y, k) * conj(known)
        energy += power(known)
    gain = total(match) * (1 / total(energy)) if total(energy) > 0 and grid[1] > 0 else 1 + 0j
    for k in range(0, len(y), WIDTH):
        expected = load(channel, k) * gain
        x = hard_point(load(y, k) * conj(expected), power(expected), load(pilots, k), grid)
        error = where_positive(power(expected), load(y, k) - expected * x, 0.0)
        misfit += power(error)
        pilot = load(pilots, k)
        store(snapshot, k, expected + error * conj(x) / where_positive(pilot, pilot * pilot, 1.0))
    return total(misfit)


@step
def remove_slow_part(common: np.ndarray, reach: int, first_kind: int) -> None:
    """Take the running mean out of one slot's common features. A flat reflection shows only in what is left.

    ``reach`` is the symbols in a bit. A slot of less than a bit and a half has no mean to speak of, and gives 0.
    The gain of a carrier that never pauses runs on from slot to slot, so there ``first_kind`` is 1.
    """
    rows = len(common)
    for m in range(rows - 1, -1, -1):
        common[m, 1] = (common[m, 1] - common[0, 1] + math.pi) % (2 * math.pi) - math.pi
    for kind in range(first_kind, COMMON):
        mean = 0.0
        for m in range(min(2 * reach, rows)):
            mean += common[m, kind] / min(2 * reach, rows)
        for m in range(rows):
            mean += (common[m, kind] - mean) / (4 * reach)
            common[m, kind] = common[m, kind] - mean if 2 * rows >= 3 * reach else 0


@kernel
def follow(batch: Batch, links: Links, reach: int, rows: Rows) -> None:
    """Fill in the rows of a batch."""
    row = 0
    in_each_state = links.scratch[:2]
    channel = links.scratch[2]
    other = links.scratch[3]
    for i in range(len(batch.facts)):
        link = batch.entries[i]
        delay = line_up(links, link, batch.channels[i], batch.facts[i].start)
        usual = links.shapes[link]
        first = row
        bits = batch.facts[i].point_bits
        copy(channel, batch.channels[i])
        for _ in range(2 if batch.facts[i].trained_at else 0):
            copy(rows.shapes[row], channel)
            split(rows.shapes[row], links.frequencies, usual, delay, rows.common[row])
            rows.common[row] = 0
            row += 1
        if row > first:
            learn_states(links.states[link], rows.shapes[first], channel, in_each_state)
        data = row
        grid = (GRIDS[bits, 0], GRIDS[bits, 1], GRIDS[bits, 2])
        states_to_try = 2 if bits > 2 and data > first else 0
        for m in range(batch.bounds[i], batch.bounds[i + 1]):
            pilots = links.pilots[(m - batch.bounds[i]) % len(links.pilots)]
            least = without_data(batch.symbols[m], channel, pilots, grid, rows.shapes[row])
            for state in range(states_to_try):
                misfit = without_data(batch.symbols[m], in_each_state[state], pilots, grid, other)
                if misfit < least:
                    least = misfit
                    copy(rows.shapes[row], other)
            if row == first:
                copy(other, rows.shapes[row])
                delay = split(other, links.frequencies, usual, delay, rows.common[row])
            split(rows.shapes[row], links.frequencies, usual, delay, rows.common[row])
            _blend(usual, rows.shapes[row], SHAPE_RATE if data > first else STEADY_CARRIERS_RATE)
            row += 1
        remove_slow_part(rows.common[data:row], reach, 0 if data > first else 1)
        for each in range(first, row):
            rows.links[each] = links.numbers[link] * (-1 if each < data else 1)
            for k in range(0, rows.shapes.shape[1], WIDTH):
                store(rows.shapes, (each, k), load(rows.shapes, (each, k)) * load(links.unturn, (link, k)))
