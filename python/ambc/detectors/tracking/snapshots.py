"""The channel, symbol by symbol, with the carrier's data and the radio's wander taken out.

Each snapshot is split into a shape, of unit norm and lined up with its transmitter's earlier ones,
and the gain, phase and timing that this took. Arrays are (K,): the columns in use, antenna after antenna.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...core.constellations import GRIDS
from ...core.slot import Layout, Slots
from ...kernels import kernel, step
from ...kernels.lanes import WIDTH, conj, fill, load, power, root, store, total, where_positive
from ...kernels.maths import angle, copy, norm, turn, widened, zeros
from ...kernels.slicer import hard_point

_ENOUGH_PILOTS = 24  # with this many steady pilots, the data is not worth the risk of wrong decisions
_LINKS = 8
WANDER = 3  # the last features: gain, phase and timing
_REFERENCE, _BACK, _STATE = 0, 1, 2  # a link's rows: its latest shape, what makes that real, and two states


class Snapshots(NamedTuple):
    """A batch's, in order of time. A slot that has a short preamble opens with two from it."""

    times: np.ndarray  # (R,) in samples
    links: np.ndarray  # (R,) which transmitter; negative in its preambles
    features: np.ndarray  # (R, n) real


class _Links(NamedTuple):
    spectra: np.ndarray  # (links, 4, K)
    numbers: np.ndarray  # (links,) 0 if the entry is free
    heard: np.ndarray  # (links,) when, last
    frequencies: np.ndarray  # (K,)
    pilots: np.ndarray  # (R, K)
    scratch: np.ndarray  # (5, K)


class ChannelFollower:
    """Makes snapshots that can be compared from one slot to the next, for each transmitter apart."""

    def __init__(self, symbols_per_chip: float) -> None:
        self._chip = symbols_per_chip
        self._layout: Layout | None = None

    def __call__(self, slots: Slots) -> Snapshots:
        if slots.layout is not self._layout:
            self._begin(slots.layout, slots.channel.shape[1])
        facts, trained = slots.facts, slots.facts["trained_at"] > 0
        firsts = slots.bounds[:-1][trained].repeat(2)
        training = facts["trained_at"][trained, None] + np.outer(facts["symbol_samples"][trained], [-0.4, 0.4])
        times = np.insert(_middles(slots), firsts, training.ravel())
        batch = self._in_use(slots.symbols), self._in_use(slots.channel), slots.bounds, facts
        shapes = zeros(len(times), len(self._links.frequencies), dtype=np.complex64)
        wander, links = np.zeros((len(times), WANDER), np.float32), np.zeros(len(times), np.int64)
        _follow(batch, GRIDS, self._links, round(2 * self._chip), (shapes, wander, links))
        if self._taps is not None:
            shapes = shapes[:, : len(self._taps)] @ self._taps
        return Snapshots(times, links, np.hstack([shapes.view(np.float32), wander]))

    def _in_use(self, spectra: np.ndarray) -> np.ndarray:
        return widened(spectra[..., self._columns].reshape(len(spectra), -1), np.complex64)

    def _begin(self, layout: Layout, antennas: int) -> None:
        steady = np.flatnonzero(layout.pilots.all(axis=0))
        by_pilots = _ENOUGH_PILOTS <= len(steady) < len(layout.frequencies)
        self._layout, self._columns = layout, steady if by_pilots else slice(None)
        # On closely spaced subcarriers a few taps say it all, with less noise and less work.
        delays = np.arange(len(layout.delays)) - len(layout.delays) * 7 // 16
        taps = np.exp(2j * np.pi * np.outer(layout.frequencies, delays)) / len(layout.frequencies) ** 0.5
        self._taps = None if by_pilots else np.kron(np.eye(antennas), taps).astype(np.complex64)
        frequencies, pilots = (
            widened(np.tile(each[..., self._columns], antennas), np.float32)
            for each in (layout.frequencies, layout.pilots)
        )
        spectra, scratch = (zeros(*shape, len(frequencies), dtype=np.complex64) for shape in ((_LINKS, 4), (5,)))
        self._links = _Links(
            spectra, np.zeros(_LINKS, np.int64), np.zeros(_LINKS, np.int64), frequencies, pilots, scratch
        )


def energy_snapshots(slots: Slots) -> Snapshots:
    """Return what an energy detector sees instead: each symbol's energy over its slot's mean."""
    energy, rows = np.sum(np.abs(slots.symbols) ** 2, axis=(1, 2)), np.diff(slots.bounds)
    means = (np.add.reduceat(energy, slots.bounds[:-1]) / rows).repeat(rows)
    return Snapshots(
        _middles(slots), np.zeros(len(energy), np.int64), (energy / (2 * means + 1e-30)).astype(np.float32)[:, None]
    )


def _middles(slots: Slots) -> np.ndarray:
    return slots.starts + 0.55 * slots.facts["symbol_samples"].repeat(np.diff(slots.bounds))


@step
def _find_link(links: _Links, channel: np.ndarray, now: int) -> tuple[int, float]:
    """Return the entry whose channel this is, or a new one, and the delay between them."""
    energy, found, delay, oldest = fill(1e-30), -1, 0.0, 0
    for k in range(0, len(channel), WIDTH):
        energy += power(load(channel, k))
    best = 0.8**2 * total(energy)
    for link in range(_LINKS):
        oldest, unlike = link if links.heard[link] < links.heard[oldest] else oldest, fill(0.0)
        for k in range(0, len(channel), WIDTH):
            mine, theirs = power(load(channel, k)), power(load(links.spectra, (link, _BACK, k)))
            unlike += abs(where_positive(mine, 1.0, 0.0) - where_positive(theirs, 1.0, 0.0))
        for eighths in range(-32, 33 if total(unlike) == 0 else -32, 2):
            match = fill(0j)
            for k in range(0, len(channel), WIDTH):
                moved = load(channel, k) * turn(load(links.frequencies, k) * (eighths / 8))
                match += moved * conj(load(links.spectra, (link, _REFERENCE, k)))
            if norm(total(match)) > best:
                best, found, delay = norm(total(match)), link, eighths / 8
    if found < 0:
        found, links.numbers[oldest] = oldest, now + 1
        for k in range(0, len(channel), WIDTH):
            shape = load(channel, k) / math.sqrt(total(energy))
            for row in (_REFERENCE, _STATE, _STATE + 1):
                store(links.spectra, (found, row, k), shape)
            store(links.spectra, (found, _BACK, k), conj(shape) / root(power(shape) + 1e-30))
    links.heard[found] = now + 1
    return found, delay


@step
def _split(
    snapshot: np.ndarray, frequencies: np.ndarray, reference: np.ndarray, delay: float, wander: np.ndarray
) -> None:
    """Turn a snapshot into its shape, in place, and write its gain, phase and timing."""
    energy, match, lean, centre, lever = fill(1e-30), fill(1e-30 + 0j), fill(0j), fill(0.0), fill(1e-9)
    for k in range(0, len(snapshot), WIDTH):
        frequency, usual = load(frequencies, k), load(reference, k)
        product = load(snapshot, k) * turn(frequency * delay) * conj(usual)
        energy, match, lean = energy + power(load(snapshot, k)), match + product, lean + product * frequency
        centre, lever = centre + power(usual) * frequency, lever + power(usual) * frequency * frequency
    middle, size = total(centre), math.sqrt(total(energy))
    spread = max(total(lever) - middle * middle, 1e-9)
    tilt = (total(lean) / total(match)).imag / spread
    wander[0], wander[1], wander[2] = math.log(size), angle(total(match)), tilt * math.sqrt(spread)
    for k in range(0, len(snapshot), WIDTH):
        frequency = load(frequencies, k)
        back = turn(frequency * delay - ((frequency - middle) * tilt + wander[1]) * (0.5 / math.pi))
        store(snapshot, k, load(snapshot, k) * back * (1 / size))


@step
def _blend(target: np.ndarray, shape: np.ndarray, share: float) -> None:
    for k in range(0, len(target), WIDTH):
        store(target, k, load(target, k) * (1 - share) + load(shape, k) * share)


@step
def _learn_states(spectra: np.ndarray, shape: np.ndarray, channel: np.ndarray, channels: np.ndarray) -> None:
    """Move the nearer state towards a preamble's shape. Write the slot's channel as it would be in each."""
    nearer = fill(0.0)
    for k in range(0, len(shape), WIDTH):
        nearer += power(load(shape, k) - load(spectra, (_STATE, k))) - power(
            load(shape, k) - load(spectra, (_STATE + 1, k))
        )
    for state in range(2):  # the other follows a little, or fading would leave it behind
        _blend(spectra[_STATE + state], shape, 0.15 if (total(nearer) > 0) == state else 0.005)
        for k in range(0, len(shape), WIDTH):
            ratio = load(spectra, (_STATE + state, k)) * conj(load(shape, k)) / (power(load(shape, k)) + 1e-12)
            store(channels, (state, k), load(channel, k) * ratio)


@step
def _without_data(y: np.ndarray, channel: np.ndarray, pilots: np.ndarray, grid: Any, snapshot: np.ndarray) -> float:
    """Write a symbol's view of the channel. Return how badly the decisions behind it fit."""
    match, energy, misfit = fill(0j), fill(0.0), fill(0.0)
    for k in range(0, len(y), WIDTH):
        known = load(channel, k) * load(pilots, k)
        match, energy = match + load(y, k) * conj(known), energy + power(known)
    gain = total(match) * (1 / total(energy)) if total(energy) > 0 and grid[1] > 0 else 1 + 0j
    for k in range(0, len(y), WIDTH):
        expected = load(channel, k) * gain
        x = hard_point(load(y, k) * conj(expected), power(expected), load(pilots, k), grid)
        error = where_positive(power(expected), load(y, k) - expected * x, 0.0)
        misfit += power(error)
        store(snapshot, k, expected + error * conj(x))
    return total(misfit)


@step
def _keep_the_quick(wander: np.ndarray, reach: int) -> None:
    """Take the running mean out of one slot's wander. A flat reflection shows only in what is left."""
    rows = len(wander)
    for m in range(rows - 1, -1, -1):
        wander[m, 1] = (wander[m, 1] - wander[0, 1] + math.pi) % (2 * math.pi) - math.pi
    for kind in range(WANDER):
        mean = 0.0
        for m in range(min(2 * reach, rows)):
            mean += wander[m, kind] / min(2 * reach, rows)
        for m in range(rows):
            mean += (wander[m, kind] - mean) / (4 * reach)
            wander[m, kind] = (wander[m, kind] - mean) * (2 * rows >= 3 * reach)


@kernel
def _follow(slots: Any, grids: np.ndarray, links: _Links, reach: int, out: Any) -> None:
    (symbols, channels, bounds, facts), (shapes, wander, numbers), row = slots, out, 0
    tried, other = links.scratch[:3], links.scratch[3]
    for i in range(len(facts)):
        link, delay = _find_link(links, channels[i], facts[i].start)
        spectra, first, bits = links.spectra[link], row, facts[i].point_bits
        copy(tried[2], channels[i])
        for _ in range(2 if facts[i].trained_at else 0):  # the switch flips during the preamble too
            copy(shapes[row], channels[i])
            _split(shapes[row], links.frequencies, spectra[_REFERENCE], delay, wander[row])
            wander[row], row = 0, row + 1
        if row > first:
            _learn_states(spectra, shapes[first], channels[i], tried)
        data, grid = row, (grids[bits, 0], grids[bits, 1], grids[bits, 2])
        for m in range(bounds[i], bounds[i + 1]):
            pilots = links.pilots[(m - bounds[i]) % len(links.pilots)]
            least = _without_data(symbols[m], tried[2], pilots, grid, shapes[row])
            for state in range(
                2 if bits > 2 and data > first else 0
            ):  # a flip moves QAM's points past their neighbours
                misfit = _without_data(symbols[m], tried[state], pilots, grid, other)
                if misfit < least:
                    least = misfit
                    copy(shapes[row], other)
            _split(shapes[row], links.frequencies, spectra[_REFERENCE], delay, wander[row])
            _blend(spectra[_REFERENCE], shapes[row], 0.02)
            row += 1
        _keep_the_quick(wander[data:row], reach)
        for each in range(first, row):  # relative to the direct path, the reflection is alike on every link
            numbers[each] = links.numbers[link] * (-1 if each < data else 1)
            for k in range(0, shapes.shape[1], WIDTH):
                store(shapes, (each, k), load(shapes, (each, k)) * load(spectra, (_BACK, k)))
