"""The bits of each burst of keying, where a BD has no frame."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ..chips.cells import moving_mean, sample
from ..chips.clock import find_clock
from ..chips.state import State
from ..core.maths import decibels, power, running_median
from .description import Protocol
from .frames import Chips, Heard
from .line_codes import agreement, soft_bits

_FEWEST_EDGES = 8  # in a burst
_LONGEST_RUN = 48  # chips without a change that end a burst of on-off keying with no line code
_EDGE_DEVIATIONS = 3.3
_BUSY_DEVIATIONS = 1.5  # of the steps' rms over a few chips, with a line code
_FEW_CHIPS = 8
_NEARBY = 129  # chips, among which a burst must not be far weaker than the strongest
_LEAST_SHARE = 0.42  # of that one's level
_LEAST_SNR = 4.0  # of the soft bits' two levels over their scatter. Noise that is cut into two has 1.8.
_LEAKS = np.arange(0, 0.5, 0.05)  # of a chip into each neighbour, that are tried
_FEW_BITS = 160  # over a burst's bits: so much more SNR is asked of a short one
_TENTH_OF_A_NORMAL = 0.126  # standard deviations, within which a tenth of its values lie


def read_bursts(protocol: Protocol, state: State) -> list[Heard]:
    """Return the bits of each burst."""
    # Behind a narrow filter the edges show better in the differences from chip to chip.
    values = state.values[:, :1]
    error = max(1e-6 * protocol.clock_ppm, 1e-3)
    sharp = values - (np.roll(values, round(state.chip)) + np.roll(values, -round(state.chip))) / 2
    clocks = (find_clock(each, state.weights, state.chip, error) for each in (values, sharp))
    times = max(clocks, key=lambda clock: clock.evidence).middles
    chips = sample(state.values[:, 0], times)
    if len(chips) <= _FEWEST_EDGES:
        return []
    # Where a narrow filter has smeared two frequencies, their difference fades in a run of changes. Their sum does not.
    if len(state.lanes) > 1:
        sizes = np.sqrt(power(sample(moving_mean(np.stack(state.lanes, 1), state.chip), times)).sum(axis=2)).sum(axis=1)
    else:
        sizes = np.abs(np.diff(chips, prepend=chips[0]) if protocol.keying == "ook" else chips)
    bursts = (_burst(protocol, chips, times, *span, state.is_absolute) for span in _spans(protocol, sizes))
    return [each for each in bursts if each]


def _spans(protocol: Protocol, sizes: np.ndarray) -> Iterator[tuple[int, int]]:
    """Yield the first chip of each burst, and the one after its last.

    A silent BD lies midway between two phases or frequencies. With on-off keying it is off, so only edges show a burst.
    """
    is_on_off = protocol.keying == "ook"
    if is_on_off and protocol.code == "none":
        strong = maximum_filter1d(
            np.minimum(sizes, maximum_filter1d(np.roll(sizes, 6), 7)), _NEARBY
        )  # not a lone spike
        is_edge = sizes > np.maximum(_EDGE_DEVIATIONS * _noise(sizes), _LEAST_SHARE * strong)
        is_busy = maximum_filter1d(is_edge, _LONGEST_RUN)
    else:
        rms = np.sqrt(np.abs(uniform_filter1d(sizes**2, _FEW_CHIPS)))
        is_busy = rms > _LEAST_SHARE * maximum_filter1d(rms, _NEARBY)
        is_busy &= rms > _BUSY_DEVIATIONS * _noise(sizes) * is_on_off
    for first, last in runs(is_busy):
        strong = _large(sizes[first:last])
        if len(strong) >= _FEWEST_EDGES:
            # One that touches the block's end may go on beyond it.
            end = last if last == len(sizes) and is_on_off else first + int(strong[-1]) + (not is_on_off)
            yield first + int(strong[0]) if first or not is_on_off else 0, end


def _large(sizes: np.ndarray) -> np.ndarray:
    """Return the places of the sizes that are over about half of the large ones' mean."""
    return np.flatnonzero(sizes > 0.55 * np.sum(sizes**3) / (np.sum(sizes**2) + 1e-30))


def runs(flags: np.ndarray) -> list[list[int]]:
    """Return where each run of True begins and ends."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist()


def _noise(steps: np.ndarray) -> float:
    """Return the deviation of a step where the state stays, as it does between bursts and in some of each."""
    return float(0.75 * np.quantile(steps, 0.1) / _TENTH_OF_A_NORMAL)


def _burst(
    protocol: Protocol, chips: np.ndarray, times: np.ndarray, first: int, last: int, is_absolute: bool
) -> Heard | None:
    chips = _sharpened(chips, first, last)
    edges = first + _large(np.abs(np.diff(chips[first:last])))
    if len(edges) < _FEWEST_EDGES - 2:
        return None
    middles = running_median((chips[edges] + chips[edges + 1]) / 2, 7, 7)
    signs = chips - np.interp(np.arange(len(chips)), edges, middles)
    idle = np.append(signs[max(first - 4, 0) : max(first - 1, 0)], signs[last + 1 : last + 4])
    if protocol.keying == "ook" and not is_absolute and len(idle) and idle.mean() > 0:
        signs = -signs
    first, last = _whole_bits(protocol, signs, first, last)
    if last <= first:
        return None
    soft = soft_bits(protocol, signs[first:last])
    heard = np.abs(
        soft[max(edges[0] - first, 0) // protocol.chips_in_a_bit : (edges[-1] - first) // protocol.chips_in_a_bit + 1]
    )
    snr = float(heard.mean() ** 2 / (heard.var() + 1e-30)) if len(heard) > 2 else 0.0
    if snr < _LEAST_SNR + _FEW_BITS / (len(heard) + 1):
        return None
    chip = float(times[last - 1] - times[first]) / max(last - 1 - first, 1)
    own = signs[first:last]
    heard_chips = Chips.at(times[first:last], chip, own / np.abs(own).mean(), np.sign(own))
    bits = (soft < 0).astype(np.uint8)
    snr_db = float(decibels(np.array(snr / 2)))
    return Heard(times[first] - chip / 2, times[last - 1] + chip / 2, bits, None, chip, snr_db, protocol, heard_chips)


def _sharpened(chips: np.ndarray, first: int, last: int) -> np.ndarray:
    """Undo a narrow filter: take from each chip the share of its neighbours that leaves the two clearest levels."""
    padded = np.pad(chips, 1, "edge")
    trials = chips - _LEAKS[:, None] * (padded[2:] + padded[:-2])
    sizes = np.abs(trials[:, first:last] - trials[:, first:last].mean(axis=1, keepdims=True))
    return trials[np.argmin(sizes.std(axis=1) / (sizes.mean(axis=1) + 1e-30))]


def _whole_bits(protocol: Protocol, signs: np.ndarray, first: int, last: int) -> tuple[int, int]:
    """Move a burst's ends onto those of bits. A chip that is off, at either end, has no edge to show it."""
    per_bit = protocol.chips_in_a_bit
    choices = []
    for begin in range(first - 1, first - 1 + per_bit) if per_bit > 1 else [first]:
        begin += per_bit if begin < 0 else 0
        end = begin + (min(last + (per_bit > 1), len(signs)) - begin) // per_bit * per_bit
        if end > begin:
            choices.append((round(agreement(protocol, signs[begin:end]), 2), -abs(begin - first), begin, end))
    return max(choices, default=(0, 0, 0, 0))[2:]
