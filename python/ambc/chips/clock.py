"""Where a BD's chips lie, with no preamble to tell: their edges make a line at the chip rate. Times count rows."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..core.maths import phasors, power
from .cells import moving_mean

LEAST_EVIDENCE = 11.0  # that noise reaches in one search of some thousands
_LINE_SNR = 30.0  # that the line has in each stretch over which its phase is averaged
_SHORTEST_SPAN = 32  # chips in such a stretch
_PULL = 0.2  # of the whole line on its local phase, so that a fade cannot add or drop a chip
_AROUND = 0.2  # of the chip rate, on each side, where the spectrum shows the line's noise


class Clock(NamedTuple):
    middles: np.ndarray  # of all chips
    evidence: float  # the line's power over that of the noise around it


def edge_energy(values: np.ndarray, weights: np.ndarray, chip: float) -> np.ndarray:
    """Return what peaks where a chip changes, given (n, components) values that are averaged over a chip.

    Each component counts by how far its changes exceed the noise.
    """
    lag = max(round(chip / 2 - 0.1), 1)
    energies = np.square(values[2 * lag :] - values[: -2 * lag])
    totals = energies.sum(axis=0, dtype=float)
    surplus = np.maximum(totals - (np.median(totals) if len(totals) > 2 else 0), 0)
    both = weights[2 * lag :] + weights[: -2 * lag]
    energy = energies @ (surplus / (surplus.max() * totals.max() + 1e-60) * len(both)).astype(np.float32)
    energy = energy / (both / (both.max() + 1e-30) + 1e-3)
    # Wherever the carrier is on there is energy, from the noise and from the BD. Only the excess tells of the timing.
    model = np.array([both / (both + 1e-3 * both.max() + 1e-30), both], float)
    return np.pad(energy - np.linalg.lstsq(model @ model.T, model @ energy, rcond=1e-6)[0] @ model, lag)


def strongest_line(energy: np.ndarray, lowest: float, highest: float) -> tuple[float, float]:
    """Return the frequency of the strongest line between two, and its power over that of the noise around it."""
    size = scipy.fft.next_fast_len(3 * len(energy), real=True)
    spectrum = power(scipy.fft.rfft(energy.astype(np.float32), size))
    first = min(math.floor(lowest * size), len(spectrum) - 1)
    peak = first + int(spectrum[first : math.ceil(highest * size) + 1].argmax())
    around = spectrum[int(peak * (1 - _AROUND)) : int(peak * (1 + _AROUND)) + 2 : 3]
    return peak / size, float(spectrum[peak] * math.log(2) / (np.median(around) + 1e-30))


def find_clock(values: np.ndarray, weights: np.ndarray, chip: float, error: float) -> Clock:
    """Search for chips whose rate is within the share ``error`` of the nominal one, and follow their phase."""
    energy = edge_energy(values, weights, chip)
    frequency, evidence = strongest_line(energy, (1 - error) / chip, (1 + error) / chip)
    places = np.arange(len(energy))
    firsts = places[:: math.ceil(4 * chip)]
    line = np.add.reduceat(energy * phasors(-frequency * places), firsts)
    span = max(_LINE_SNR / (evidence + 1e-9) * len(line), _SHORTEST_SPAN / 4)
    local = np.convolve(line, np.hanning(2 * round(min(span, len(line))) + 1))
    local = local[(len(local) - len(line)) // 2 :][: len(line)] + _PULL * min(span, len(line)) * line.mean()
    phase = np.interp(places, firsts + 2 * chip, moving_mean(np.unwrap(np.angle(local)), 3)) / (2 * np.pi)
    cycles = np.maximum.accumulate(frequency * places + phase)
    middles = np.interp(np.arange(math.ceil(cycles[0] - 0.5), math.floor(cycles[-1] + 0.5)) + 0.5, cycles, places)
    return Clock(middles, evidence)
