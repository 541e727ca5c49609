"""Bursts of keying: their bits, where a BD has no frame, and their rate, where that is not known."""

from collections.abc import Iterator

import numpy as np
import scipy.fft
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ..core.maths import decibels, power, running_median
from ..switches.subcarrier import moving_mean
from . import clock
from .description import Protocol
from .frames import FrameFinder, Heard, find_frames
from .keying import State
from .line_codes import agreement, soft_bits

_FEWEST_EDGES = 8  # in a burst
_LONGEST_RUN = 48  # chips without a change that end a burst of on-off keying with no line code
_EDGE_DEVIATIONS = 3.3
_BUSY_DEVIATIONS = 1.5  # of the steps' rms over a few chips, with a line code
_FEW_CHIPS = 8
_NEARBY = 129  # chips, among which a burst must not be far weaker than the strongest
_LEAST_SHARE = 0.42  # of that one's level
_LEAST_SNR = 4.0  # of the soft bits' two levels over their scatter. Noise that is cut into two has 1.8.
_FEW_BITS = 160  # over a burst's bits: so much more SNR is asked of a short one
_TENTH_OF_A_NORMAL = 0.126  # standard deviations, within which a tenth of its values lie
_PIECE = 256  # cells that are judged together, where the rate is not known
_LEAST_LINE = 20.0  # at the chip rate, over the spectrum around it
_LONGEST_OPENING = 24  # bits, of a pilot tone and a preamble
_FEWEST_CYCLES = 14  # in a frame
_BUSY = 1.6  # times the variance of the quietest pieces


def read_bursts(protocol: Protocol, state: State, chip: float) -> list[Heard]:
    """Return the bits of each burst."""
    values = along_its_axis(state.values, chip)
    if len(values) < 16 * chip:
        return []
    times = clock.blind_times(values, chip, max(1e-6 * protocol.clock_ppm, 1e-3))
    chips = clock.sample(values, times)
    if len(chips) <= _FEWEST_EDGES:
        return []
    bursts = (_burst(protocol, chips, times, *span, state.is_absolute) for span in _spans(protocol, chips))
    return [each for each in bursts if each]


def _spans(protocol: Protocol, chips: np.ndarray) -> Iterator[tuple[int, int]]:
    """Yield the first chip of each burst, and the one after its last.

    A silent BD lies midway between two phases or frequencies. With on-off keying it is off, so only edges show a burst.
    """
    is_on_off = protocol.keying == "ook"
    sizes = np.abs(np.diff(chips, prepend=chips[0]) if is_on_off else chips)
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
    for first, last in _runs(is_busy):
        strong = _large(sizes[first:last])
        if len(strong) >= _FEWEST_EDGES:
            # One that touches the block's end may go on beyond it.
            end = last if last == len(chips) and is_on_off else first + int(strong[-1]) + (not is_on_off)
            yield first + int(strong[0]) if first or not is_on_off else 0, end


def _large(sizes: np.ndarray) -> np.ndarray:
    """Return the places of the sizes that are over about half of the large ones' mean."""
    return np.flatnonzero(sizes > 0.55 * np.sum(sizes**3) / (np.sum(sizes**2) + 1e-30))


def _runs(flags: np.ndarray) -> list[list[int]]:
    """Return where each run of True begins and ends."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist()


def along_its_axis(values: np.ndarray, chip: float) -> np.ndarray:
    """Return the part of complex values along which they change most. It rises where a carrier grows."""
    if not np.iscomplexobj(values):
        return values
    lag = max(round(chip), 1)
    return (values * np.exp(-0.5j * np.angle(np.sum((values[lag:] - values[:-lag]) ** 2)))).real.astype(np.float32)


def _noise(steps: np.ndarray) -> float:
    """Return the deviation of a step where the state stays, as it does between bursts and in some of each."""
    return float(0.75 * np.quantile(steps, 0.1) / _TENTH_OF_A_NORMAL)


def _burst(
    protocol: Protocol, chips: np.ndarray, times: np.ndarray, first: int, last: int, is_absolute: bool
) -> Heard | None:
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
    starts = np.append(times[first : last : protocol.chips_in_a_bit], times[last - 1] + chip) - chip / 2
    bits = (soft < 0).astype(np.uint8)
    snr_db = float(decibels(np.array(snr / 2)))
    return Heard(starts[0], starts[-1], bits, None, chip, snr_db, protocol, (starts - starts[0]) / np.ptp(starts))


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


class AnyRateFinder:
    """Finds the frames beside a reader's carrier, whose commands are deep dips. Each burst has a rate of its own."""

    def __init__(self, finders: list[FrameFinder]) -> None:
        self._finders = list(finders)  # the one that read the last frame comes first
        self._last: Heard | None = None

    def __call__(self, values: np.ndarray, earliest: float, latest: float) -> list[Heard]:
        """Read the bursts that reach in between two times."""
        stretches = [(first, last) for first, last in _busy_stretches(values) if last > earliest and first < latest]
        return [each for first, last in stretches if last - first > _PIECE for each in self._read(values, first, last)]

    def _read(self, values: np.ndarray, first: int, last: int) -> list[Heard]:
        """A reply that is as long as the last one is likely to have its rate too, which saves the search."""
        if self._last and 0.9 < (last - first) / (self._last.end - self._last.start) < 1.4:
            found = self._read_at(values, first, last, self._last.chip, self._finders[:1])
            if any(each.crc for each in found):
                return found
        chip = _chip_length(values[first:last])
        return self._read_at(values, first, last, chip, list(self._finders)) if chip else []

    def _read_at(
        self, values: np.ndarray, first: int, last: int, chip: float, finders: list[FrameFinder]
    ) -> list[Heard]:
        finders = [each for each in finders if each.shortest_chips * chip < last - first + 2 * _PIECE]
        begin = max(first - 2 * _PIECE, 0)
        step = max(int(chip / 3), 1)
        burst = moving_mean(values[begin : last + 2 * _PIECE], chip)[::step] - values[first:last].real.mean()
        frames = []
        for finder in finders:
            opening = (4 * _PIECE + chip * _LONGEST_OPENING * finder.protocol.chips_in_a_bit) / step
            frames += [each.moved(step, begin) for each in find_frames([finder], burst, chip / step, 0, round(opening))]
            if good := [each for each in frames if each.crc]:
                self._last = good[0]
                self._finders.sort(key=lambda each: each is not finder)
                break
        return frames


def _busy_stretches(values: np.ndarray) -> Iterator[tuple[int, int]]:
    pieces = values[: len(values) // _PIECE * _PIECE].reshape(-1, _PIECE)
    means = pieces.mean(axis=1)
    variances = power(pieces - means[:, None]).mean(axis=1)
    is_carrier = (variances < 0.1 * power(means)) & (np.abs(means) > 0)
    if is_carrier.any():
        is_busy = is_carrier & (variances > _BUSY * np.quantile(variances[is_carrier], 0.005))
        yield from ((first * _PIECE, last * _PIECE) for first, last in _runs(is_busy))


def _chip_length(values: np.ndarray) -> float:
    """Return 0 if no line shows it. FM0 and Miller's code have most of their power at 0.25 to 0.55 of the chip rate."""
    centred = values - values[len(values) // 4 : -len(values) // 4].mean()
    energy = power(centred)
    centred[energy > 4 * np.partition(energy, kth := len(energy) * 7 // 10)[kth]] = 0  # a command's edge must not count
    spectrum = power(scipy.fft.fft(centred - centred.mean()))
    spectrum = (spectrum + np.roll(spectrum[::-1], 1))[: len(values) // 2]
    spectrum[:_FEWEST_CYCLES] = 0  # which the burst's mean level fills
    spectrum = uniform_filter1d(spectrum, len(values) // 400 + 9)
    peak = max(int(spectrum.argmax()), 1) / len(values)
    step = max(int(0.06 / peak), 1)
    edges = clock.edge_energy(moving_mean(centred, 0.25 / peak)[::step], 0.25 / peak / step)
    frequency, height = clock.chip_line(edges, 1.5 * peak * step, min(4.4 * peak * step, 0.5), prefers_double=True)
    if 1.5 * peak > 0.5 or height < _LEAST_LINE:
        return 0.5 / peak if peak > 0.1 else 0.0
    return step / frequency
