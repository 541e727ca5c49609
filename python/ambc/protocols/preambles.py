"""Where a frame's chips lie, as its preamble tells. Times count the state's values, and a chip's time is its middle."""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from ..chips.cells import sample
from ..core.maths import power
from ..kernels import kernel

_LEAST_EVIDENCE = 11.0  # minus the log of the probability that noise is so like a preamble, at one time and rate
_SLIP = 0.6  # chips over the whole preamble, from one rate that is tried to the next
_MOST_AT_ONCE = 1 << 20  # values that are correlated, over all rates
_END_OFFSETS = np.linspace(-0.7, 0.7, 11)  # chips, that are tried at the end of what has been read
_START_OFFSETS = np.array([0, -0.12, 0.12])


class Sighting(NamedTuple):
    """Something like a preamble."""

    likeness: float  # the share of the power that the preamble explains
    first: float  # the time of its first chip
    chip: float  # the length of one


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
    matches = np.zeros(len(values), np.float32)
    winners = np.zeros(len(values), np.float32)
    for some in np.array_split(lengths, min(len(lengths), len(lengths) * size // _MOST_AT_ONCE + 1)):
        templates = _templates(chips.tobytes(), tuple(some), size, is_real)
        for length, match in zip(some, back(templates * spectrum, size, overwrite_x=True), strict=True):
            match = match[: len(values)] ** 2 if is_real else power(match[: len(values)])
            np.copyto(winners, length, where=match > matches)
            np.maximum(matches, match, out=matches)
    span = round(lengths.max() * len(chips))
    energy = _variance(values, span)[span // 2 :] * len(chips)
    count = len(values) - round(lengths.min() * len(chips))
    likeness = matches[:count] / (energy[:count] + 1e-6 * energy.max() + 1e-30)
    freedom = (len(chips) - 1) / (2 if is_real else 1)
    least = min(1 - math.exp(-_LEAST_EVIDENCE / freedom), 0.7)
    peaks = _peaks(likeness, least, round(chip))
    best = winners[peaks].astype(float)
    taken = sample(values, peaks[:, None] + best[:, None] * np.arange(min(len(chips), 256)))
    exact = matches[peaks] / (len(chips) * taken.var(axis=1) + 1e-30)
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
    values: np.ndarray,
    times: np.ndarray,
    first: int,
    last: int,
    expected: np.ndarray,
    unit: int,
    lead: int,
    error: float,
) -> None:
    """Move the chips ``first:last`` onto the straight line that fits best, and the later ones along with it.

    Args:
        expected: each chip that is known, and 0 for the others.
        unit, lead: the others come in runs of ``unit`` that alternate, whatever their bits, from chip ``lead`` on.
        error: the share by which their rate may be off.
    """
    chip = times[1] - times[0]
    freedom = min(error * (last - first) / _END_OFFSETS[-1], 1.0)
    best = (-np.inf, 0.0, 0.0)
    for start in _START_OFFSETS:
        for end in _END_OFFSETS:
            offset = start * chip
            slope = (end - start) * freedom * chip / (last - first)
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
