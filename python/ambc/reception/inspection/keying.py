"""Find something in a trace that switches between two levels, whatever its code and its rate.

The trace is looked at on every time scale. On each, its few strongest principal components are cut into
windows and fitted with two levels. Noise fits badly. Hum and fading fit better, but they glide from one
level to the other where a switch jumps. A transmitter's own changes come only between its frames.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_opening, uniform_filter1d

from ...chips.views.demodulated import without_fading
from ...core.slot import ranks_within
from .traces import Trace

# That are tried.
_LINKS = 3
_COMPONENTS = 5
_DIRECTIONS = 3  # until one gives levels that are _SHARP
_SHARP = 0.2
# A cell is the mean of some rows.
_WINDOW = 384
_FEWEST_CELLS = 40
_FADING_CELLS = 65  # over which the direct path is averaged
# In a window; and their mean length, in cells.
_FEWEST_RUNS = 6
_LONGEST_RUN = 14
_LEAST_SNR = 4.0  # of the two levels over the misfit. Gaussian noise has 1.8, and more by chance in a short window.
_LEAST_JUMP = 0.68  # the level at the ends of a run, over that in its middle: 0.41 for a sine, 0.75 to 1 for a switch
_UNTESTED_TRUST = 0.05  # in changes that cannot be told from a transmitter's own, so that any other fit goes first
_MOST_BIAS = 0.65  # of the signs' mean; a carrier's own pauses and beacons are rare events


class Keying(NamedTuple):
    """A switch's waveform, with an entry for each row of the trace."""

    times: np.ndarray
    state: np.ndarray  # about +1 or -1, plus noise
    reflection: float  # the power of half the difference between the states, over the direct path's


class _Fit(NamedTuple):
    """Two levels on one time scale."""

    score: float  # the share of the rows that fit, times the logarithm of their SNR
    rows_in_a_run: float
    direction: np.ndarray


def find_keying(trace: Trace) -> Keying | None:
    """Return None if nothing is keyed."""
    links, counts = np.unique(trace.links, return_counts=True)
    fits = [
        fit._replace(score=fit.score * counts[i])
        for i in np.argsort(-counts)[:_LINKS]
        for fit in _fits(Trace(*(each[trace.links == links[i]] for each in trace)))
    ]
    if not fits:
        return None
    fits.sort(key=lambda fit: -fit.score)
    alike = [fit for fit in fits if fit.score > 0.1 * fits[0].score]
    run = max(fit.rows_in_a_run for fit in alike)
    span = int(min(fit.rows_in_a_run for fit in alike) / 6) | 1
    best = waveform(trace, alike[0].direction, run, span)
    for fit in alike[1:_DIRECTIONS]:
        if _blur_of(best) > _SHARP:
            best = min(best, waveform(trace, fit.direction, run, span), key=_blur_of)
    if _blur_of(best) > _SHARP:
        best = min(best, waveform(trace, _quiet_direction(trace, best, run), run, span), key=_blur_of)
    return best


def _quiet_direction(trace: Trace, keying: Keying, rows_in_a_run: float) -> np.ndarray:
    """Return the direction of a keying among the quiet features. A noisy one may have led the search astray."""
    features = without_fading(trace.links, trace.features, max(4 * rows_in_a_run, 8), follows_curves=False)
    variances = features.var(axis=0)
    return np.where(variances <= 4 * np.median(variances), np.sign(keying.state) @ features / len(features), 0)


def _blur_of(keying: Keying) -> float:
    """Return the scatter about the two levels, over their size."""
    sizes = np.abs(keying.state)
    return float(sizes.std() / (sizes.mean() + 1e-30))


def waveform(trace: Trace, direction: np.ndarray, rows_in_a_run: float, span: int) -> Keying:
    """Read the keying from about this direction among the features, averaged over ``span`` rows."""
    features = without_fading(trace.links, trace.features, max(4 * rows_in_a_run, 8), follows_curves=False)
    features = uniform_filter1d(features, span, axis=0) if span > 1 else features
    state = features @ direction.astype(np.float32)
    state -= uniform_filter1d(state, 80 * span + 1)  # at first, more of the fading than a slow switch can spare
    for _ in range(2):  # Fisher's discriminant, for the states as they are now decided
        signs = np.sign(uniform_filter1d(state, span))
        mean = signs @ features / len(signs)
        scatter = (features.T @ features).astype(float) / len(signs) - np.outer(mean, mean)
        noise = np.abs(np.diag(scatter))
        ridge = noise * (0.1 + 3 * len(mean) / len(signs)) + 0.1 * np.sort(noise)[(len(noise) - 1) // 2] + 1e-30
        weights = np.linalg.solve(scatter + np.diag(ridge), mean)
        state = features @ (weights / (weights @ mean + 1e-30)).astype(np.float32)
    is_noisy = noise > 100 * np.sort(noise)[(len(noise) - 1) // 2]
    is_drowned = is_noisy & (mean**2 < 4 * noise * rows_in_a_run / len(signs))
    return Keying(trace.times, np.clip(state, -2, 2), float(mean**2 @ ~is_drowned))


def _fits(trace: Trace) -> Iterator[_Fit]:
    """Yield one transmitter's fits that pass, with each cell twice as long as on the scale before."""
    scale = _noise_scale(trace.features)
    cells = np.ascontiguousarray(((trace.features - trace.features.mean(axis=0)) * scale).T)
    size = 1
    while cells.shape[1] >= _FEWEST_CELLS:
        changes = cells - uniform_filter1d(cells, _FADING_CELLS)
        changes[:, [0, -1]] = 0
        smooth = changes[:, :-2:2] + changes[:, 1:-1:2] + changes[:, 2::2]
        for axis in np.linalg.eigh((smooth @ smooth.T).astype(float))[1].T[: -_COMPONENTS - 1 : -1].astype(np.float32):
            for span in (1, 3) if size == 1 else (3,):
                if fit := _fit_two_levels(axis @ changes, span, trace.ranks, size):
                    yield _Fit(fit[0], fit[1] * size, axis * scale)
        cells = (cells[:, : cells.shape[1] - 1 : 2] + cells[:, 1::2]) / 2
        size = 2 * size


def _noise_scale(features: np.ndarray) -> np.ndarray:
    """Return weights that tame the features which are noisier than most, as phase noise is."""
    if len(features) < _FEWEST_CELLS:
        return np.ones(features.shape[1], np.float32)
    rows = np.arange(0, len(features) - 1, len(features) // 256 + 1)
    jitter = np.median(np.abs(features[rows + 1] - features[rows]), axis=0)
    usual = np.median(jitter[jitter > 0]) if jitter.any() else 1.0
    return np.minimum(1, 1.5 * usual / (jitter + 1e-30)).astype(np.float32)


def _fit_two_levels(values: np.ndarray, span: int, ranks: np.ndarray, size: int) -> tuple[float, float] | None:
    """Return the score and the mean run in cells, if enough windows fit. States are decided over ``span`` cells."""
    length = min(len(values), _WINDOW)
    windows = values[: len(values) // length * length].reshape(-1, length)
    smooth = uniform_filter1d(windows, span)
    signs = np.where(smooth < 0, np.float32(-1), np.float32(1))
    level = np.mean(windows * signs, axis=1, keepdims=True)
    snr = level[:, 0] ** 2 / (np.var(uniform_filter1d(windows - level * signs, span), axis=1) + 1e-30)
    opens = np.diff(signs, prepend=0) != 0
    runs = opens.sum(axis=1)
    fits = (
        (snr > _LEAST_SNR + 1400 / len(values) + 250 / runs**2)
        & (runs >= _FEWEST_RUNS)
        & (np.abs(signs.mean(axis=1)) < _MOST_BIAS)
    )
    # Slower changes are judged on a coarser scale, and faster ones on a finer.
    fits &= (
        (runs * _LONGEST_RUN >= length)
        & (runs * span < 0.9 * length)
        & (smooth.var(axis=1) > 0.5 * windows.var(axis=1))
    )
    if not (fits := binary_opening(fits, np.ones(min(3, (len(windows) + 1) // 2)))).any():  # chance does not last
        return None
    firsts = np.flatnonzero(opens[fits])
    if not _jumps((windows * signs / (level + 1e-30))[fits].ravel(), firsts):
        return None
    rows = (np.flatnonzero(fits)[firsts // length] * length + firsts % length) * size
    if not (trust := _trust_in_changes(ranks, rows, size)):
        return None
    return trust * float(np.log(np.minimum(snr[fits], 100)).sum() / len(windows)), length / float(runs[fits].mean())


def _jumps(sizes: np.ndarray, firsts: np.ndarray) -> bool:
    """Say whether the longer runs, which begin at ``firsts``, are as strong at their ends as in their middle."""
    bounds = np.append(firsts, len(sizes))
    lengths = np.diff(bounds).repeat(np.diff(bounds))
    is_long = lengths >= 4
    is_end = np.abs((ranks_within(bounds) + 0.5) / lengths - 0.5) > 0.26
    if np.count_nonzero(np.diff(bounds) >= 4) < _FEWEST_RUNS - 1 or is_long.mean() < 0.15:
        return False
    return bool(_LEAST_JUMP < sizes[is_long & is_end].mean() / (sizes[is_long & ~is_end].mean() + 1e-30) < 1.15)


def _trust_in_changes(ranks: np.ndarray, changes: np.ndarray, reach: int) -> float:
    """Return 0 if the changes of state, at these rows, shun the inside of frames. A switch knows nothing of frames."""
    is_inside = uniform_filter1d((ranks == 0).astype(np.float32), 2 * reach + 1) < 0.1 / reach
    if is_inside[changes].mean() < 0.3 * is_inside.mean():
        return 0.0
    return 1.0 if is_inside.mean() > 0.05 else _UNTESTED_TRUST
