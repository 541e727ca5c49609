"""Find a shifted switch whose shift and chip rate are not known.

Its sidebands are copies of the carrier. So the samples, times the conjugate of the carrier, have a hump at
the shift, as wide as the chips' spectrum. A carrier's own frames make humps too, so each is then read as chips.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import median_filter, uniform_filter1d

from ...carriers import AnySignal
from ...carriers.band_search import circular_mean
from ...carriers.switch_rates import SwitchRates
from ...carriers.tuner import Tuner
from ...core.maths import power
from ...detectors.shifted import clock
from ...detectors.shifted.reference import BANDS
from ...detectors.shifted.sums import SidebandSums, frame_size
from .band import loudest
from .traces import Trace

_SEARCHED = 1 << 21  # samples
_PARTS = 6  # of the carrier's band, within each of which a reflection is taken as flat
_POOLED = 8  # bins of the products' spectrum that are taken as one
_LEAST_HUMP, _MOST_HUMPS = 7.0, 5  # in standard deviations
_LEAST_LINE = 22.0  # of the squared chips, over their floor; noise reaches about 12
_CELLS_IN_A_BIT = 16


class Sidebands(NamedTuple):
    """What lies at one shift."""

    shift_hz: float
    trace: Trace  # its one feature is the chips, of about unit size
    reflection: float  # if they are chips


def find_sidebands(samples: np.ndarray, rate: float) -> Iterator[Sidebands]:
    """Yield the shifts at which something flips between opposite signs, the strongest first."""
    excerpt = samples[loudest(samples, _SEARCHED)]
    for rates in _humps(excerpt[: 2 ** int(np.log2(len(excerpt)))]) if len(excerpt) >= 1 << 14 else ():
        if (found := _read(excerpt, rate, rates)) and len(excerpt) < len(samples):
            found = _read(samples, rate, rates._replace(shift=found.shift_hz / rate))
        if found:
            yield found


def _product_spectrum(samples: np.ndarray) -> np.ndarray:
    """Return how strongly the carrier shows at each shift from 0 to half the rate, as the logarithm of a power."""
    spectrum = scipy.fft.fft(samples / np.float32(samples.std() + 1e-30))
    usual = power(spectrum).reshape(256, -1).mean(axis=1)
    usual = np.maximum(usual, np.quantile(usual, 0.15)) + 1e-6 * usual.mean() + 1e-30
    whitened = scipy.fft.ifft(spectrum / usual.repeat(len(spectrum) // 256))
    edges = np.searchsorted(np.cumsum(usual), usual.sum() * np.arange(1, _PARTS) / _PARTS)
    half, whole = len(spectrum) // _POOLED // 2, np.float32(1e-9)
    for low, high in itertools.pairwise(np.unique([0, *edges, 256]) * (len(spectrum) // 256)):
        part = scipy.fft.ifft(np.pad(spectrum[low:high], (low, len(spectrum) - high)), overwrite_x=True)
        energy = power(scipy.fft.fft(whitened * part.conj(), overwrite_x=True)).reshape(-1, _POOLED).mean(axis=1)
        floors = median_filter(np.median(energy.reshape(256, -1), axis=1), 5, mode="wrap") + 1e-30
        energy /= np.interp(np.arange(2 * half), (np.arange(256) + 0.5) * half / 128, floors).astype(np.float32)
        whole = whole + energy[:half] + energy[: half - 1 : -1]
    return np.log(whole)


def _humps(samples: np.ndarray) -> list[SwitchRates]:
    """Return a rough shift and chip length for each hump that stands above the spectrum on both its sides."""
    heights = _product_spectrum(samples)
    scatter, bins = np.median(np.abs(np.diff(heights))) + 1e-9, np.arange(len(heights))
    scores, widths = np.zeros((2, len(heights)))
    for width in 2 ** np.arange(2, np.log2(len(heights) / 6)).astype(int):
        middle, side = (
            circular_mean(heights.astype(float), -width // 2, width // 2),
            uniform_filter1d(heights, 2 * width),
        )
        score = (middle - np.maximum(np.roll(side, 2 * width), np.roll(side, -2 * width))) * width**0.5 / scatter
        is_best = (score > scores) & (bins > max(5 * width, len(heights) / 400)) & (bins < len(heights) - 3 * width)
        scores[is_best], widths[is_best] = score[is_best], width
    humps = []
    while len(humps) < _MOST_HUMPS and scores[peak := int(scores.argmax())] > _LEAST_HUMP:
        humps.append(SwitchRates(max(2 * len(heights) / widths[peak], 32), (peak + 0.5) / (2 * len(heights))))
        scores[np.abs(bins - peak) < 4 * widths[peak] + 0.02 * peak] = 0
    return humps


def _read(samples: np.ndarray, rate: float, rates: SwitchRates) -> Sidebands | None:
    """Correlate at about one shift. Squaring the result takes the chips away, and leaves a line at twice the error."""
    tuner, size = Tuner(AnySignal(), rate), frame_size(rates._replace(chip=2 * rates.chip))
    tuner.stream.frame_size, correlator = size, SidebandSums(rates.shift, size, 1, rate)
    cell = size // 2 * max(round(2 * rates.chip / _CELLS_IN_A_BIT / (size // 2)), 1)
    sums, activity = np.zeros((len(samples) // cell + 1, BANDS), np.complex64), np.zeros(len(samples) // cell + 1, "f")
    if len(sums) < 16 * _CELLS_IN_A_BIT:
        return None
    for piece in [*np.array_split(samples, len(samples) // (1 << 19) + 1), None]:
        for slots in tuner.flush() if piece is None else tuner.push(piece):
            cells = ((slots.starts + size / 4) // cell).astype(np.int64)
            correlator.add(slots, cells - cells[0], sums[cells[0] :], activity[cells[0] : cells[-1] + 1])
    chip = max(round(rates.chip / cell), 2)
    whitening, direction = clock.whitening_and_direction(kept := clock.without_lines(sums, activity), 2 * chip)
    weights = whitening @ direction.conj()
    squares = uniform_filter1d(kept @ (weights / np.linalg.norm(kept @ weights)), max(chip // 2, 1)) ** 2
    energy = power(scipy.fft.fft(squares, padded := scipy.fft.next_fast_len(2 * len(squares))))
    errors = scipy.fft.fftfreq(padded) / 2
    near = np.abs(errors) < 0.6 / chip
    if (energy * near).max() < _LEAST_LINE * power(squares).sum():
        return None
    error = errors[np.argmax(energy * near)]
    turned, coherence = clock.turning(error, len(sums)), 128 * chip
    phase = np.unwrap(np.angle(uniform_filter1d(squares * turned**2, coherence))) / 2
    turned *= np.exp(-1j * phase).astype(np.complex64)
    chips = (sums @ weights * turned).real
    is_on, soft = (
        activity > 0.3 * np.average(activity, weights=activity),
        np.sign(uniform_filter1d(chips, chip // 2 + 1)),
    )
    if abs(chips.sum()) > 0.4 * (soft @ chips):  # it comes and goes with one sign, as a carrier's own pilots do
        return None
    trace = Trace.where(
        is_on, (chips / (activity + 1e-9) * activity.sum() / (soft @ chips))[:, None], cell / rate, size / 4 / rate
    )
    return Sidebands(
        (rates.shift + error / cell) * rate, trace, correlator.reflection(soft * turned @ sums / activity.sum())
    )
