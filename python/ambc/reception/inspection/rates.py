"""The rates in a switch's waveform: the peaks of its spectrum and its spread."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from ...core.maths import power, running_median

_WIDTH = 0.015  # of a frequency, on each side: what lies that near belongs to one peak
_FEWEST_CYCLES = 6  # in the whole waveform
_MAINS_HZ = (50, 60)
_MAINS_HARMONICS = 12
# Between these, only a line with harmonics counts.
_SLOWEST_HZ = 8.0
_FASTEST_FADING_HZ = 30.0
_LEAST_CLOCK_LINE = 10.0  # over the mean around it
_MOST_PEAKS = 8


class Spectrum(NamedTuple):
    """A waveform's energy at evenly spaced frequencies, from 0 Hz."""

    step_hz: float
    energy: np.ndarray

    def around(self, frequencies: np.ndarray, width: float = _WIDTH) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean energy near each frequency, and the number of bins in that mean."""
        bins = np.asarray(frequencies) / self.step_hz
        running = np.append(0, np.cumsum(self.energy, dtype=float))
        low, high = (
            np.clip(np.rint(bins + side * np.maximum(width * bins, 1.5) + 0.5), 0, len(self.energy)).astype(int)
            for side in (-1, 1)
        )
        return (running[high] - running[low]) / np.maximum(high - low, 1), high - low

    def in_steps(self) -> np.ndarray:
        """Return frequencies across it, in even steps of their logarithm."""
        count = max(math.ceil(math.log(max(len(self.energy), 8) / _FEWEST_CYCLES) / (_WIDTH / 2)), 1)
        return self.step_hz * np.geomspace(_FEWEST_CYCLES, max(len(self.energy) - 1, _FEWEST_CYCLES), count)


def evenly(times: np.ndarray, values: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Return a step in seconds, the values at such steps with 0 in the gaps, and where there is no gap."""
    step = max(float(np.median(np.diff(times))), np.ptp(times) / (1 << 22))
    grid = times[0] + step * np.arange(round(np.ptp(times) / step) + 1)
    nearest = np.rint(np.interp(grid, times, np.arange(len(times)))).astype(np.int64)
    is_heard = np.abs(times[nearest] - grid) < 0.6 * step
    return step, np.where(is_heard, values[nearest], 0), is_heard


def spectrum_of(times: np.ndarray, state: np.ndarray) -> Spectrum:
    """Return a waveform's spectrum. A complex one gives its upper sideband."""
    step, values, _ = evenly(times, state - state.mean())
    size = scipy.fft.next_fast_len(len(values))
    taper = np.minimum(np.hanning(len(values)) * 8, 1).astype(np.float32)
    return Spectrum(1 / (size * step), power(scipy.fft.fft(values * taper, size))[: size // 2 + 1])


def keyed_lines(spectrum: Spectrum) -> list[float]:
    """Return the lines that a switch could have made, strongest first, without their harmonics."""
    frequencies = spectrum.in_steps()
    heights, counts = spectrum.around(frequencies)
    reach = round(math.log(2) / _WIDTH)  # half an octave: a line must stand above the spectrum on both its sides
    sides = running_median(heights, 2 * reach, 0), running_median(heights, 0, 2 * reach)
    floors = np.maximum(*sides) + 1e-9 * heights.max() + 1e-30
    is_line = (heights > floors * (2.5 + 25 / counts)) & (frequencies > _SLOWEST_HZ)
    strengths = np.where(is_line, (heights - floors) * counts, 0)
    lines: dict[float, float] = {}
    least = 0.003 * strengths.max()
    while (strength := strengths[peak := int(strengths.argmax())]) > least and len(lines) < 8 * _MOST_PEAKS:
        width = max(3 * _WIDTH * frequencies[peak], 4 * spectrum.step_hz)
        bins = np.arange(*np.rint((frequencies[peak] + width * np.array([-0.5, 0.5])) / spectrum.step_hz).astype(int))
        lines[float(np.average(bins, weights=spectrum.energy.take(bins, mode="clip") ** 2.0)) * spectrum.step_hz] = (
            strength
        )
        strengths[np.abs(frequencies - frequencies[peak]) < width] = 0

    def harmonics(line: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the energy at 2, 3 and 5 times a line, and the floor's there, over the line's own."""
        there = line * np.array([2, 3, 5])
        height, count = spectrum.around(there)
        floor = np.interp(there, frequencies, np.mean(sides, axis=0))
        is_within = there < 0.8 * frequencies[-1]
        return (height - floor) * count / lines[line], np.where(is_within, floor * count**0.5 / lines[line], np.inf)

    own = [line for line in lines if not any(_is_harmonic(line, other, lines) for other in lines)]
    return [line for line in own if _is_switched(line, *harmonics(line))][:_MOST_PEAKS]


def _is_harmonic(line: float, other: float, lines: dict[float, float]) -> bool:
    """A square wave's harmonic n has 1 / n^2 of its energy. A line that is far stronger is a rate of its own."""
    order = round(line / other)
    return (
        order > 1 and abs(line / other / order - 1) < _WIDTH / 2 and lines[line] < 2 * lines[other] / max(order, 3) ** 2
    )


def _is_switched(line: float, harmonics: np.ndarray, floors: np.ndarray) -> bool:
    """Tell a switch's line from a sine by its harmonics, where they can be seen. Near hum it must be square."""
    second, third, fifth = harmonics
    if any(
        0 < round(line / mains) <= _MAINS_HARMONICS and abs(math.remainder(line, mains)) < 0.006 * line
        for mains in _MAINS_HZ
    ):
        return bool(
            third > 1 / 16
            and floors[1] < 1 / 40
            and (fifth > 1 / 60 or floors[2] > 1 / 100)
            and abs(second - 0.25) > 0.15
        )
    if line < _FASTEST_FADING_HZ:
        return bool(max(1 / 25, 4 * floors[1]) < third < 1 / 5)
    return bool(floors[1] > 1 / 60 or max(second, third) > 1 / 40)


def lines_beside_a_tone(times: np.ndarray, features: np.ndarray) -> tuple[list[float], np.ndarray]:
    """Return the keyed lines in a tone's amplitude or phase, and which of those two shows them.

    A switch makes both sidebands alike, whereas a second tone or a moving echo makes only one.
    """
    both = features.view(np.complex64)[:, 0]
    upper = spectrum_of(times, both)
    lower = spectrum_of(times, both.conj())
    found = {}
    for direction in np.eye(2):
        spectrum = spectrum_of(times, features @ direction.astype(np.float32))
        for line in keyed_lines(spectrum):
            sidebands = [each.around(np.array(line))[0] for each in (upper, lower)]
            height, count = spectrum.around(np.array(line))
            if min(sidebands) > 0.25 * max(sidebands):
                found[line] = (float(height * count), direction)
    lines = sorted(found, key=lambda line: -found[line][0])
    lines = [line for i, line in enumerate(lines) if all(abs(line / other - 1) > 3 * _WIDTH for other in lines[:i])]
    return lines[:_MOST_PEAKS], found[lines[0]][1] if lines else np.zeros(2)


def broad_peak(spectrum: Spectrum) -> float:
    """Return the frequency around which most of a waveform's energy lies, above the noise."""
    frequencies = spectrum.in_steps()
    heights = spectrum.around(frequencies, 0.25)[0]
    return float(frequencies[np.argmax((heights - heights[-1]) * frequencies**0.25)])


def keying_rates(spectrum: Spectrum) -> list[float]:
    """Return the peaks in a switch's spectrum, strongest first. Random data makes one broad peak and no lines."""
    lines = keyed_lines(spectrum)
    whole = float(np.sum(spectrum.energy - np.median(spectrum.energy), dtype=float))
    shares = np.multiply(*spectrum.around(np.array(lines))) / whole
    broad = broad_peak(spectrum)
    if shares.sum() > 0.25 or any(
        share > 0.1 and abs(line / broad - 1) < 0.25 for line, share in zip(lines, shares, strict=True)
    ):
        return lines
    return [broad, *np.compress(shares > 0.03, lines).tolist()]


def likeliest_spread(ranks: np.ndarray, state: np.ndarray) -> int:
    """Return the symbols for which a slotted BD holds each bit: its state changes only at their multiples."""
    changes = np.diff(state)[ranks[1:] > 0] ** 2
    ranks = ranks[1:][ranks[1:] > 0]
    sums = np.bincount(ranks, changes)
    counts = np.bincount(ranks)
    excess = sums - counts * changes.mean()
    scores = {n: excess[::n].sum() / math.sqrt(counts[::n].sum()) for n in range(2, min(len(counts) // 4, 256) + 1)}
    best = max(scores, key=scores.__getitem__, default=1)
    return best if changes[ranks % best == 0].mean() > 2 * changes.mean() * (1 - 0.5 / best) else 1


def rounded(value: float, tolerance: float) -> float:
    """Return the number with the fewest digits that lies within a relative tolerance."""
    return next(
        each for digits in range(1, 18) if abs((each := float(f"{value:.{digits}g}")) - value) <= tolerance * abs(value)
    )
