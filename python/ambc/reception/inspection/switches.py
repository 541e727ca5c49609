"""Find a switch with our line code, by the receiver's own acquisition over a wide range of chip rates."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...carriers.any_signal import AnySignal
from ...chips.cells import LONGEST_CYCLE, Keying
from ...chips.channel import measure
from ...chips.reader import Block
from ...chips.search import batches_of, likely_chips, whole_block
from ...chips.state import COMPONENTS
from ...chips.views import open_intake, view_kind
from ...chips.views.antennas import TwoAntennas, with_null_raised
from ...chips.views.demodulated import Demodulated
from ...protocols.own import AMPLE, CRYSTALS, Reading, read_switch
from ...protocols.rates import SHORTEST_CHIP, SwitchRates
from .band import loudest
from .copies import Copies
from .identify import Found
from .keying import Keying as Waveform
from .shifts import HIGHEST, SAME_SWITCH, SEARCHED, Likely, likely_switches
from .signals import Emission

_DRIFTING_S = 0.1
_LEAST_FOLDED = 0.2  # cycles a sample
_STRONGER = 1.5  # a copy at another shift must be so much stronger, to be taken for the true one
_SAME_CHIPS = 0.6  # the share of two waveforms' product that keeps its sign for a while
_RANGE = 8  # of the chips' lengths that one block of cells serves
_MOST_READ = 3  # chip rates, in each block
_FASTEST = 64  # samples in a chip
_DECODED = 0.7  # the SNR of a step, from which one copy of a packet gets through
_CLEAR = 2.0  # and from which two levels show
_CLOCK_ERROR = 5e-3  # that is left once a line has been found
_SEARCHED_SYMBOLS = 1 << 16


class Sighting(NamedTuple):
    """A switch that the receiver would find."""

    shift_hz: float
    chip_rate: float
    waveform: Waveform  # with a shift, the chips alone
    is_clear: bool  # whether it has two levels beyond doubt. A carrier's own frames can give a few such chips.
    copied: tuple[Emission, ...] = ()  # the stations that it reflects


def _is_worth_trying(reading: Reading) -> bool:
    """Chips that can be decoded may still be too faint to show two levels."""
    return reading.odds * reading.state.trust > AMPLE / 4 or (reading.odds > 0 and _DECODED < reading.signs.snr < 1)


def sighting_in(block: Block | None, longest: float) -> Sighting | None:
    """Return the switch whose chips read best, of those up to a length."""
    likely = likely_chips(block, longest)[:_MOST_READ] if block else []
    readings = [
        (reading, each.view)
        for each in likely
        for _, state in each.states(COMPONENTS)
        if (reading := read_switch(state, _CLOCK_ERROR)) and _is_worth_trying(reading)
    ]
    if not readings:
        return None
    reading, view = max(readings, key=lambda each: each[0].signs.snr)
    state = reading.state
    edges = reading.edges
    rate = view.stream.rate
    level = view.reflection(measure(*reading.rows(slice(None))), 0, edges[0], edges[-1]).level
    times = state.first + state.step * np.arange(len(state.weights))
    gains = reading.signs.gains[np.rint(np.interp(times, edges, np.arange(len(edges)))).astype(int)]
    is_heard = state.weights > 0.5 * np.average(state.weights, weights=state.weights)
    chips = np.einsum("nk,nk->n", state.values, gains)[is_heard] / state.weights[is_heard]
    waveform = Waveform(times[is_heard] / rate, np.clip(chips, -2, 2), level)
    shift = sum(view.keying.shifts) + sum(state.offsets)
    chip_rate = 2 * (len(edges) - 1) * rate / np.ptp(edges)
    is_clear = reading.signs.snr > _CLEAR and reading.odds * state.trust > AMPLE
    return Sighting(shift * rate, chip_rate, waveform, is_clear)


def _block(samples: np.ndarray, rate: float, keying: Keying) -> Block | None:
    antennas = len(np.atleast_2d(samples))
    kind = view_kind(keying, AnySignal(), rate, antennas)
    intake = open_intake(kind, [keying], AnySignal(), rate, antennas)
    return whole_block(kind(keying, intake), batches_of(intake, samples))


def as_one_antenna(samples: np.ndarray, rate: float) -> np.ndarray:
    """Return the samples in which to search for shifts."""
    if samples.ndim == 1:
        return samples
    keying = Keying("psk", _RANGE * _FASTEST)
    return with_null_raised(
        samples[:, :SEARCHED], TwoAntennas(keying, open_intake(TwoAntennas, [keying], AnySignal(), rate, 2))
    )


def without_a_shift(samples: np.ndarray, rate: float, found: Found | None) -> Iterator[Sighting]:
    """Search a carrier's slots; or else a station, or the null of two antennas."""
    shortest = SHORTEST_CHIP * rate / found.tuner.carrier.symbol_rate if found else _FASTEST
    for chip in shortest * _RANGE ** np.arange(3):
        keying = Keying("psk", chip, balanced=_RANGE)
        if found:
            count = np.searchsorted(np.cumsum([len(each.starts) for each in found.batches]), _SEARCHED_SYMBOLS)
            block = whole_block(Demodulated(keying, found.tuner), found.batches[: count + 1])
        else:
            block = _block(samples[..., :SEARCHED], rate, keying)
        if sighting := sighting_in(block, 0.9 * _RANGE * chip):
            yield sighting


def with_a_shift(
    samples: np.ndarray, rate: float, likely: Likely, stations: Sequence[Emission], is_enough: Callable[[], bool]
) -> Iterator[Sighting]:
    """Yield those of the likely shifts that hold a switch. A cheap clock's line is sharp only in a short stretch."""
    first = np.atleast_2d(samples)[0]
    yield from _at_shifts(samples, rate, likely.lines, stations)
    if not is_enough() and samples.ndim == 1 and min(len(first), SEARCHED) > 2 * (count := round(_DRIFTING_S * rate)):
        yield from _at_shifts(
            samples, rate, likely_switches(first[loudest(first, count)], rate, stations).lines, stations
        )


def _at_shifts(
    samples: np.ndarray, rate: float, tried: list[SwitchRates], stations: Sequence[Emission]
) -> Iterator[Sighting]:
    """Yield the strongest reflection first, and leave out its harmonics and its beats with other stations."""
    part = loudest(np.atleast_2d(samples)[0], SEARCHED)
    excerpt = samples[..., part]
    tried = tried + _fundamentals(tried)
    read = filter(None, (_at_shift(excerpt, rate, each) for each in tried))
    distinct: list[Sighting] = []
    for found in sorted(read, key=lambda each: -each.waveform.reflection):
        if not any(_have_one_switch(found.waveform, other.waveform) for other in distinct):
            distinct.append(found)
            own = _among_stations(found, excerpt, rate, stations)
            yield own._replace(waveform=own.waveform._replace(times=own.waveform.times + part.start / rate))


def _at_shift(samples: np.ndarray, rate: float, rough: SwitchRates) -> Sighting | None:
    if rough.shift * LONGEST_CYCLE < 1:
        return None
    chip = max(rough.chip / 2, _FASTEST / 2, 4 / rough.shift)
    keying = Keying("psk", chip, (rough.shift,), max(CRYSTALS * rough.shift, 0.5 / chip))
    return sighting_in(_block(samples, rate, keying), _RANGE * rough.chip)


def _among_stations(found: Sighting, samples: np.ndarray, rate: float, stations: Sequence[Emission]) -> Sighting:
    """Return the switch at its own shift, of which the one found may be a relative, with the stations it reflects."""
    if not stations:
        return found
    copies = Copies(np.atleast_2d(samples)[0], rate, found.waveform)
    powers = np.array([each.power for each in stations])

    def levels_at(shift_hz: float) -> np.ndarray:
        return np.array([copies.level(each, shift_hz) for each in stations])

    levels = levels_at(found.shift_hz)
    for shift_hz in copies.likeliest_shifts(stations[int(np.argmax(levels * powers))]):
        if 0 < shift_hz < HIGHEST * rate and (others := levels_at(shift_hz)) @ powers > _STRONGER * (levels @ powers):
            found = _at_shift(samples, rate, SwitchRates(rate / found.chip_rate, shift_hz / rate)) or found
            levels = others
    return found._replace(copied=tuple(itertools.compress(stations, levels)))


def _fundamentals(lines: list[SwitchRates]) -> list[SwitchRates]:
    """Return the shifts whose harmonic may be the clearest line, or is any line and lies near another.

    A harmonic beyond half the sample rate shows below it. It is exact, where a strong switch has lines beside its own.
    """
    found = []
    for line in lines:
        harmonics = [line.shift, 1 - line.shift] if line.shift > _LEAST_FOLDED else [line.shift]
        for shift in (harmonic / order for harmonic in harmonics for order in (3, 5)):
            is_near = any(abs(shift / other.shift - 1) < SAME_SWITCH for other in lines)
            if shift * line.chip > 4 and (is_near or line is lines[0]):
                found.append(line._replace(shift=shift))
    return found


def _have_one_switch(one: Waveform, other: Waveform) -> bool:
    products = one.state * np.interp(one.times, other.times, other.state)
    return bool(np.abs(uniform_filter1d(products, 128)).mean() > _SAME_CHIPS * np.abs(products).mean())
