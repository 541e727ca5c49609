"""The shifts at which there may be a switch, when nothing is known of it.

A switch's sidebands are copies of the carrier. So the samples, times the conjugate of the carrier, hold the chips at
the shift. That product is cut into channels of several widths. Squaring a channel takes the chips away and leaves
a line, which a carrier's own frames do not make.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import binary_dilation, label, uniform_filter1d

from ...core.maths import power, running_median
from ...protocols.rates import SwitchRates
from . import broadcast
from .band import loudest
from .signals import Emission

_FEWEST = 1 << 14  # samples
SEARCHED = 1 << 21  # samples
_PARTS = 6  # of the carrier's band, within each of which a reflection is taken as flat
_BINS = 256  # in which the carrier's spectrum is whitened
_LOUDEST_BINS = 4.0  # over the median; a run of bins that is louder is turned down
_FLOOR_BINS = 64
LEAST_LINE = 23.0  # two bins' energy over one's usual; noise reaches it about once in a search
_OVER_A_COMB = 1.5  # a line's lead over its neighbours. OFDM's symbol edges make lines too, but a whole comb of them.
_HUMP_CELLS = 4096
_HUMP_DEVIATIONS = 10.0  # median ones
HIGHEST = 0.499  # cycles a sample. At one half, any product has one phase, as chips do.
SAME_SWITCH = 0.02  # of a shift, within which two lines are taken for one switch's
_MOST_TRIED = 4


class Likely(NamedTuple):
    """Shifts at which there may be a BD, the strongest first."""

    lines: list[SwitchRates]  # where something flips between opposite signs without a pause; these may be faint
    humps: list[SwitchRates]  # where any keying adds power


def likely_switches(samples: np.ndarray, rate: float, stations: Sequence[Emission] = ()) -> Likely:
    """Search a carrier, or else each of several stations by itself."""
    excerpt = samples[loudest(samples, SEARCHED)]
    if len(excerpt) < _FEWEST:
        return Likely([], [])
    count = scipy.fft.next_fast_len(math.ceil(len(excerpt) / _FEWEST), real=True) * _FEWEST
    bands = [(each.low_hz / rate, each.high_hz / rate) for each in stations] if len(stations) > 1 else []
    spectra = _product_spectra(np.pad(excerpt, (0, count - len(excerpt))), bands)
    found = _candidates(spectra, 1.0 if stations else _OVER_A_COMB)
    lines = [each for each in found if not broadcast.is_subcarrier(each.shift * rate, stations)]
    humps = [each for each in _humps(spectra) if not broadcast.is_in_multiplex(each.shift * rate, stations)]
    return Likely(lines[:_MOST_TRIED], humps[:2])


def _humps(spectra: np.ndarray) -> list[SwitchRates]:
    """A median over a few bins leaves out the lines that a carrier's own frames make."""
    energy = (
        power(spectra)
        .sum(axis=0)
        .reshape(-1, math.gcd(spectra.shape[1], 2 ** round(math.log2(max(spectra.shape[1] / _HUMP_CELLS, 16)))))
    )
    cells = uniform_filter1d(np.median(energy, axis=1), 3)
    excess = cells / (running_median(cells, 100, 100) + 1e-30) - 1
    is_high = excess > max(_HUMP_DEVIATIONS * np.median(np.abs(excess)), 0.05)
    is_high[: len(cells) // 200] = False
    labels, count = label(binary_dilation(is_high, iterations=6))
    humps = []
    for places in (np.flatnonzero((labels == each) & is_high) for each in range(1, count + 1)):
        centre = np.average(places + 0.5, weights=excess[places]) / (2 * len(cells))
        humps.append((excess[places].sum(), SwitchRates(2 * len(cells) / (int(np.ptp(places)) + 2), float(centre))))
    return [each for _, each in sorted(humps, reverse=True)]


def _product_spectra(samples: np.ndarray, stations: Sequence[tuple[float, float]]) -> np.ndarray:
    """Return (parts, shifts from 0 to half the rate): the spectra of the products with each part of the carrier.

    Each has unit noise, and its strong lines are cut down to that.
    """
    spectrum = scipy.fft.fft(samples / np.float32(np.sqrt(power(samples).mean()) + 1e-30))
    width = len(samples) // _BINS
    usual = power(spectrum).reshape(_BINS, -1).mean(axis=1)
    usual = np.maximum(usual, np.quantile(usual, 0.05)) + 1e-6 * usual.mean() + 1e-30
    whitened = scipy.fft.ifft(spectrum / usual.repeat(width))
    edges = np.searchsorted(np.cumsum(usual), usual.sum() * np.arange(1, _PARTS) / _PARTS)
    parts = np.array(stations) if stations else np.array([*itertools.pairwise(np.unique([0, *edges, _BINS]) / _BINS)])
    rows = np.empty((len(parts), 2, len(samples) // 2), np.complex64)
    for row, (low, high) in zip(rows, np.rint(parts * len(samples)).astype(int), strict=True):
        part = np.zeros_like(spectrum)
        part[np.arange(low, high)] = spectrum[np.arange(low, high)]
        part = scipy.fft.ifft(part, overwrite_x=True)
        products = scipy.fft.fft(whitened * part.conj(), overwrite_x=True).reshape(_BINS, -1)
        energy = power(products)
        floors = running_median(np.median(energy[:, :: width // 256 + 1], axis=1), 2, 2, "wrap")[:, None] + 1e-30
        products = (products / np.sqrt(floors + np.abs(uniform_filter1d(energy, 9)) / _LOUDEST_BINS)).ravel()
        row[:] = [products[: len(samples) // 2], np.roll(products[::-1], 1)[: len(samples) // 2].conj()]
    return rows.reshape(-1, len(samples) // 2)


def line_heights(squares: np.ndarray) -> np.ndarray:
    """Return the spectra of some rows, over their local floor. A bursty carrier makes that floor uneven."""
    energy = power(scipy.fft.fft(squares, _FLOOR_BINS * math.ceil(squares.shape[-1] / _FLOOR_BINS)))
    energy = (energy + np.roll(energy, 1, axis=-1)).reshape(*squares.shape[:-1], -1, _FLOOR_BINS)
    floors = (energy.sum(axis=-1) - 2 * energy.max(axis=-1)) / (_FLOOR_BINS - 2) + 1e-4 * energy.max(axis=-1)
    floors = np.maximum(floors, np.maximum(np.roll(floors, 1, axis=-1), np.roll(floors, -1, axis=-1)) / 2)
    return (2 * energy / (floors[..., None] + 1e-30)).reshape(*squares.shape[:-1], -1)


def _best_lines(spectra: np.ndarray, width: int, first: int) -> np.ndarray:
    """Cut channels of ``width`` bins from bin ``first`` on. Return the height and the bin of each one's best line."""
    count = (spectra.shape[1] - first) // width
    channels = spectra[:, first : first + count * width].reshape(-1, count, width).swapaxes(0, 1)
    weights = np.linalg.eigh(channels @ channels.conj().swapaxes(1, 2))[1][:, None, :, -1].conj()
    heights = line_heights(scipy.fft.ifft((weights @ channels)[:, 0], 2 * width) ** 2)[:, width // 2 : -width // 2]
    return np.array(
        [heights.max(axis=1), first + width * (np.arange(count) + 0.25) + (heights.argmax(axis=1) - 0.5) / 2]
    )


def _candidates(spectra: np.ndarray, least_lead: float) -> list[SwitchRates]:
    """Return the shift and a rough chip length for the clearest lines, which lead those near them by a factor."""
    count = 2 * spectra.shape[1]  # of the samples
    lines = []
    for width in (128 * 4 ** np.arange(np.log2(count / 128 / 32) // 2 + 1).astype(int)).tolist():
        heights, shifts = np.hstack([_best_lines(spectra, width, first) for first in (0, width // 2)])
        is_likely = (heights > LEAST_LINE) & (shifts > max(2 * width, count / 1000))
        is_likely &= shifts < HIGHEST * count
        for i in np.flatnonzero(is_likely)[np.argsort(-heights[is_likely])][:64]:
            distance = np.abs(shifts - shifts[i])
            rival = heights[(distance > 1.5 * width) & (distance < 0.15 * shifts[i] + 4 * width)].max(initial=0)
            if heights[i] > least_lead * rival:
                lines.append((heights[i] - rival, shifts[i], width))
    kept: dict[float, int] = {}
    for _, shift, width in sorted(lines, reverse=True):
        if all(abs(shift - other) > 2 * max(width, its) + SAME_SWITCH * shift for other, its in kept.items()):
            kept[shift] = width
    own = [
        each for each in kept if not any(abs(each - order * other) < 2 * order for other in kept for order in (3, 5, 7))
    ]
    return [SwitchRates(max(2 * count / kept[each], 32), each / count) for each in own]
