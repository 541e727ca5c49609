"""Where a BD's chips lie in its soft state. Times count the state's values, and a chip's time is its middle."""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from ..core.maths import power
from ..kernels import kernel
from ..switches.subcarrier import moving_mean, turned

_LEAST_EVIDENCE = 11.0  # minus the log of the probability that noise is so like a preamble, at one time and rate
_SLIP = 0.6  # chips over the whole preamble, from one rate that is tried to the next
_END_OFFSETS = np.linspace(-0.7, 0.7, 11)  # chips, that are tried at the end of what has been read
_START_OFFSETS = np.array([0, -0.12, 0.12])
_PHASE_CHIPS = 32  # over which a blind clock's phase is averaged, twice


class Sighting(NamedTuple):
    """Something like a preamble."""

    likeness: float  # the share of the power that the preamble explains
    first: float  # the time of its first chip
    chip: float  # the length of one


def sample(values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return values at any times, on straight lines between them."""
    whole = np.floor(times).astype(np.int64)
    before = values.take(whole, mode="clip")
    return before + (values.take(whole + 1, mode="clip") - before) * (times - whole).astype(np.float32)


def find_preambles(values: np.ndarray, chips: np.ndarray, chip: float, error: float) -> list[Sighting]:
    """Correlate with a preamble's chips at each rate within ``error`` of the nominal one. They come in order."""
    count = math.ceil(error * len(chips) / _SLIP - 0.25)
    lengths = chip / (1 + np.arange(-count, count + 1) * (error / (count + 0.25)))
    if len(values) <= lengths.max() * len(chips):
        return []
    is_real = not np.iscomplexobj(values)
    size = 256 * scipy.fft.next_fast_len(math.ceil((len(values) + lengths.max() * len(chips)) / 256), real=True)
    forward, back = (scipy.fft.rfft, scipy.fft.irfft) if is_real else (scipy.fft.fft, scipy.fft.ifft)
    spectrum = forward(values, size)
    templates = _templates(chips.tobytes(), tuple(lengths), size, is_real)
    matches = back(templates * spectrum, size, overwrite_x=True)[:, : len(values)]
    matches = matches * matches if is_real else power(matches)
    span = round(lengths.max() * len(chips))
    energy = _variance(values, span)[span // 2 :] * len(chips)
    count = len(values) - round(lengths.min() * len(chips))
    likeness = matches.max(axis=0)[:count] / (energy[:count] + 1e-6 * energy.max() + 1e-30)
    freedom = (len(chips) - 1) / (2 if is_real else 1)
    least = min(1 - math.exp(-_LEAST_EVIDENCE / freedom), 0.7)
    peaks = _peaks(likeness, least, round(chip))
    best = lengths[matches[:, peaks].argmax(axis=0)]
    taken = sample(values, peaks[:, None] + best[:, None] * np.arange(len(chips)))
    exact = matches[:, peaks].max(axis=0) / (len(chips) * taken.var(axis=1) + 1e-30)
    return list(map(Sighting, np.minimum(exact, 1).tolist(), peaks.tolist(), best.tolist()))


def _peaks(values: np.ndarray, least: float, reach: int) -> np.ndarray:
    high = np.flatnonzero(values > least)
    return high[values[high] == values.take(np.add.outer(high, np.arange(-reach, reach + 1)), mode="clip").max(axis=1)]


def _variance(values: np.ndarray, span: int) -> np.ndarray:
    return np.abs(uniform_filter1d(power(values), span) - power(uniform_filter1d(values, span)))


@functools.lru_cache(maxsize=8)
def _templates(chip_bytes: bytes, lengths: tuple[float, ...], size: int, is_real: bool) -> np.ndarray:
    """Return the conjugate spectra of a preamble without its mean, at unit norm, for each length of a chip."""
    chips = np.frombuffer(chip_bytes, np.float32)
    chips = (chips - chips.mean()) / np.linalg.norm(chips - chips.mean())
    trains = np.zeros((len(lengths), size), np.float32)
    for train, length in zip(trains, lengths, strict=True):
        train[np.rint(np.arange(len(chips)) * length).astype(int)] = chips
    return (scipy.fft.rfft if is_real else scipy.fft.fft)(trains).conj()


@kernel
def refine(
    values: np.ndarray, times: np.ndarray, first: int, last: int, expected: np.ndarray, unit: int, lead: int
) -> None:
    """Move the chips ``first:last`` onto the straight line that fits best, and the later ones along with it.

    Args:
        expected: each chip that is known, and 0 for the others.
        unit, lead: the others come in runs of ``unit`` that alternate, whatever their bits, from chip ``lead`` on.
    """
    chip = times[1] - times[0]
    best = (-np.inf, 0.0, 0.0)
    for start in _START_OFFSETS:
        for end in _END_OFFSETS:
            offset = start * chip
            slope = (end - start) * chip / (last - first)
            score = 0.0
            run = 0.0
            place = (first + unit - lead) % unit
            for k in range(first, last):
                time = min(max(times[k] + offset + slope * (k - first + 0.5), 0.0), len(values) - 1.001)
                whole = int(time)
                value = values[whole] + (values[whole + 1] - values[whole]) * (time - whole)
                score += value * expected[k]
                run = value * (expected[k] == 0) - run
                place += 1
                if place == unit:
                    score += abs(run)
                    run = 0.0
                    place = 0
            if score > best[0]:
                best = (score, offset, slope)
    for k in range(first, len(times)):
        times[k] += best[1] + best[2] * (k - first + 0.5)


def edge_energy(values: np.ndarray, chip: float) -> np.ndarray:
    """Return what peaks where a chip changes, given values that are averaged over a chip."""
    lag = max(round(chip / 4), 1)
    return np.pad(power(values[2 * lag :] - values[: -2 * lag]), lag)


def chip_line(energy: np.ndarray, lowest: float, highest: float, prefers_double: bool = False) -> tuple[float, float]:
    """Return the frequency of the strongest line in the edges' energy, and its height over the band's median.

    FM0 makes a line at half its chip rate too, so one at the double may be preferred.
    """
    size = scipy.fft.next_fast_len(4 * len(energy), real=True)
    spectrum = power(scipy.fft.rfft(energy - energy.mean(), size))
    first = max(math.floor(lowest * size), 1)
    band = spectrum[first : math.ceil(highest * size) + 1]
    if not len(band):
        return lowest, 0.0
    around = spectrum[first // 2 : math.ceil(1.5 * highest * size) + 1]
    peak = first + int(band.argmax())
    double = spectrum[2 * peak - 2 : min(2 * peak + 3, first + len(band))]
    if prefers_double and double.max(initial=0) > 0.15 * band.max():
        peak = 2 * peak - 2 + int(double.argmax())
    return peak / size, float(band.max() / (np.median(around[::4]) + 1e-30))


def blind_times(values: np.ndarray, chip: float, error: float) -> np.ndarray:
    """Return the times of all chips, from the line that their edges make at the chip rate."""
    energy = edge_energy(values, chip)
    frequency = chip_line(energy, (1 - error) / chip, (1 + error) / chip)[0]
    cycles = frequency * np.arange(len(values))
    line = turned(energy.astype(np.complex64), cycles)
    for _ in range(2):
        line = moving_mean(line, _PHASE_CHIPS * chip)
    cycles = np.maximum.accumulate(cycles + np.unwrap(np.angle(line)) / (2 * np.pi))
    return np.interp(np.arange(math.ceil(cycles[0]), math.floor(cycles[-1])) + 0.5, cycles, np.arange(len(values)))
