"""Find and follow a BD's shift, whose clock may be percents off and may drift.

Times count cells, and frequencies are in cycles a cell.
"""

import math

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d

from ..core.maths import phasors, power
from .cells import moving_mean

SHORTEST_WINDOW = 64  # chips in each short-time spectrum
_GROUP = 4  # spectra that are added up, for a first frequency
_PHASE_SPAN = 0.6  # of a window, over which the phase is averaged, twice


def turned(values: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    """Take a phase, in cycles, out of each row."""
    turns = phasors(-cycles)
    return values * (turns if values.ndim == 1 else turns[:, None])


def coarse_frequency(cells: np.ndarray, chip: float, reach: float, width: float) -> float:
    """Return the centre, within ``reach`` of 0, of the band of ``width`` chip rates that stands out most."""
    size = 2 ** math.ceil(math.log2(SHORTEST_WINDOW * chip / 3))
    groups = np.pad(cells, ((0, -len(cells) % (_GROUP * size)), (0, 0))).reshape(-1, _GROUP, size, cells.shape[1])
    energy = power(scipy.fft.fft(groups, axis=2, overwrite_x=True)).sum(axis=(1, 3))
    bins = width / chip * size
    energy = uniform_filter1d(energy, max(round(bins), 1), axis=1, mode="wrap")
    energy = uniform_filter1d(energy, max(round(bins / 2), 1), axis=1, mode="wrap")
    frequencies = scipy.fft.fftfreq(size)
    allowed = np.abs(frequencies) <= reach
    return float(frequencies[allowed][_clearest_excess(energy[:, allowed]).argmax()])


def _clearest_excess(energy: np.ndarray) -> np.ndarray:
    """Return how far each column stands out of its rows, over whichever stretch of them shows that best."""
    excess = energy - np.median(energy, axis=1, keepdims=True)
    best = excess.max(axis=0)
    while len(excess) > 1:
        pairs = (excess[:-1] + excess[1:]) / math.sqrt(2)  # so that noise keeps its size
        best = np.maximum(best, pairs.max(axis=0))
        excess = pairs[::2]
    return best


def follow_phase(values: np.ndarray, chip: float, reach: float, order: int, window: float) -> np.ndarray:
    """Return the phase, in cycles, of (n,) values that turn at up to ``reach``.

    A state that is on or off leaves a line (``order`` 1). One that flips its sign leaves one when it is squared (2).

    Args:
        window: the chips for which the frequency stands still.
    """
    step = max(int(chip / 2), 1)
    line = moving_mean(values, 0.8 * chip)[::step] ** order
    size = 2 ** round(math.log2(window * chip / step))
    whole = np.pad(line, (0, max(size - len(line), -len(line) % (size // 2))))
    frames = sliding_window_view(whole, size)[:: size // 2] * np.hanning(size).astype(np.float32)
    frequencies = scipy.fft.fftfreq(2 * size)
    allowed = np.flatnonzero(np.abs(frequencies) <= order * step * min(reach, 0.8 / chip) + 0.5 / size)
    energy = power(scipy.fft.fft(frames, 2 * size)[:, allowed])
    energy = uniform_filter1d(energy, 2 * order + 1, axis=0, mode="constant") + 0.1 * energy
    peaks = frequencies[allowed[energy.argmax(axis=1)]]
    cycles = np.cumsum(peaks.take(np.rint(np.arange(len(line)) / (size // 2)).astype(int) - 1, mode="clip"))
    span = _PHASE_SPAN * window * chip / step
    cycles += np.unwrap(np.angle(moving_mean(moving_mean(turned(line, cycles), span), span))) / (2 * np.pi)
    return np.interp(np.arange(len(values)) / step, np.arange(len(cycles)), cycles) / order
