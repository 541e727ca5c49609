"""Read FM0 bits from features that were sampled at uneven times, with gaps.

FM0 changes state at every bit's start. So the *step* there, the chip after less the chip before, is
the reflection times +1 or -1. Times are in bits of the nominal clock, and start at 0.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.sparse
from scipy.ndimage import uniform_filter1d

from ..shifted.bits import bit_llr

CLEAR_LLR = 8.0  # a median LLR that leaves nothing to gain

_PHASES = 8  # of a bit, that are tried as its start
_MOST_CLOCK_ERROR = 5e-3
# These count bits that were heard, so that a gap does not weaken an estimate.
_FADING_BITS = 4  # over which the direct path is averaged, twice
_FASTER = 0.75  # of the power that is left: a shorter average that leaves more only takes from the BD
_CLOCK_BITS = 128  # over which the clock's phase is averaged
_SHAPE_BITS = (10, 3)  # on each side, over which a fading reflection is taken to keep its shape; each is tried
_LEVEL_BITS = 21
_NOISE_BITS = 256
# Principal components that are kept; four fading taps fill eight.
_CLOCK_COMPONENTS = 6
_COMPONENTS = 16


class Bits(NamedTuple):
    """Each array has an entry for each bit."""

    starts: np.ndarray
    llr: np.ndarray  # 0 in a gap
    levels: np.ndarray  # at its start: the switch's state as +-1, plus noise; 0 where too little was heard
    reflection: np.ndarray  # the power of half the difference between the states, over the direct path's

    @property
    def median_llr(self) -> float:
        return float(np.median(np.abs(self.llr[self.llr != 0]))) if self.llr.any() else 0.0


def read_bits(times: np.ndarray, features: np.ndarray, span: int, clock_error: float = 0) -> Bits:
    """Read the bits in ``0 <= times < span``, from (rows, n) features that have had their fading taken out."""
    scale = noise_scale(features)
    edges = find_edges(
        times, features @ (scale[:, None] * _strongest_changes(times, features, scale)), span, clock_error
    )
    places = np.interp(times, edges, np.arange(len(edges))) + 0.5
    summer = summing_matrix(places.astype(np.int64), len(edges), np.where(places % 1 < 0.5, -1, 1))
    weights = np.bincount(places.astype(np.int64), minlength=len(edges))
    steps = (summer @ features)[heard := np.flatnonzero(weights)] * scale
    basis = principal_components(steps)[1][:, :_COMPONENTS]
    steps = steps @ basis
    stretch = np.sum((basis[:, 0] / scale) ** 2)
    best = _soft_bits(steps[:, 0], weights, heard, edges, stretch)
    for reach in _SHAPE_BITS if best.median_llr <= 3 * CLEAR_LLR and steps.shape[1] > 1 else ():
        fading = _soft_bits(_along_local_shapes(steps, reach), weights, heard, edges, stretch)
        if fading.median_llr <= best.median_llr:
            break
        best = fading
    return best


def keyed_power(times: np.ndarray, features: np.ndarray, bits: Bits) -> float:
    """Return the reflection's power in features that the bits were not read from. Rows of 0 are left out."""
    times, features = (each[: 16 * _NOISE_BITS] for each in (times, features))
    places = np.interp(times, bits.starts, np.arange(len(bits.starts))) + 0.5
    states = np.where(features.any(axis=1), np.sign(bits.levels[places.astype(np.int64)] * (places % 1 - 0.5)), 0)
    return float(np.sum((states @ features / max(np.count_nonzero(states), 1)) ** 2))


def summing_matrix(groups: np.ndarray, count: int, factors: np.ndarray | float = 1.0) -> scipy.sparse.csc_matrix:
    """Return the matrix that adds each row, times a factor, to one of ``count`` groups."""
    values = np.broadcast_to(factors, groups.shape).astype(np.float32)
    return scipy.sparse.csc_matrix((values, groups, np.arange(len(groups) + 1)), (count, len(groups)))


def fading_rows(links: np.ndarray, features: np.ndarray, rows_a_bit: float) -> float:
    """Return the rows in each step of the local mean: a bit's, or fewer if the room moves too fast for that."""
    some = features[:, :: features.shape[1] // 6 + 1]
    rows = rows_a_bit
    left = np.sum(without_fading(links, some, rows, False) ** 2)
    while (
        rows > rows_a_bit / 4 and (less := np.sum(without_fading(links, some, rows / 2, False) ** 2)) < _FASTER * left
    ):
        rows /= 2
        left = less
    return rows


def without_fading(links: np.ndarray, features: np.ndarray, rows_a_bit: float, is_sparse: bool) -> np.ndarray:
    """Take out each link's local mean: the line code has none, and the direct path and its fading are all that."""
    result = np.empty_like(features)
    kinds = np.unique(links[np.diff(links, prepend=links[0] - 1) != 0])
    for link in kinds[::-1]:
        rows = np.flatnonzero(links == link)
        own = features.take(rows, axis=0)
        if link < 0 and len(data := np.flatnonzero(links == -link)):  # preambles fade as the symbols after them do
            nearest = data.take(np.searchsorted(data, rows), mode="clip")
            own -= features[nearest] - result[nearest]
        size = 16 if link < 0 else max(rows_a_bit * 4, 8) if is_sparse else rows_a_bit
        places = np.arange(len(own)) / size
        groups = places.astype(np.int64)
        sums = summing_matrix(groups, groups[-1] + 1) @ own
        counts = np.bincount(groups).astype(np.float32)[:, None]
        means = _blur(sums) / _blur(counts)
        if not is_sparse:  # a second pass follows the fading's curvature
            means += _blur(sums - means * counts) / _blur(counts)
        between = np.clip(places - 0.5, 0, len(means) - 1)
        first = between.astype(np.int64)
        share = (between % 1).astype(np.float32)
        pairs = np.column_stack([first, np.minimum(first + 1, len(means) - 1)]).ravel()
        spread = (np.column_stack([1 - share, share]).ravel(), pairs, np.arange(0, len(pairs) + 1, 2))
        result[rows] = own - scipy.sparse.csr_matrix(spread, (len(own), len(means))) @ means
    return result


def _blur(values: np.ndarray) -> np.ndarray:
    padded = np.pad(values, ((_FADING_BITS, _FADING_BITS), (0, 0)))
    reach = range(_FADING_BITS + 1)
    once = reduce(np.add, (padded[lead : lead + len(values) + _FADING_BITS] for lead in reach))
    return reduce(np.add, (once[lead : lead + len(values)] for lead in reach))


def noise_scale(features: np.ndarray) -> np.ndarray:
    """Return weights that tame the features which are noisier than most, as phase noise is."""
    if len(features) < 8:
        return np.ones(features.shape[1], np.float32)
    rows = np.arange(0, len(features) - 1, len(features) // 256 + 1)
    jitter = np.median(np.abs(features[rows + 1] - features[rows]), axis=0)
    usual = np.median(jitter[jitter > 0]) if jitter.any() else 1.0
    return np.minimum(1, 1.5 * usual / (jitter + 1e-30)).astype(np.float32)


def principal_components(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the energy along each principal axis of the rows, and the axes as columns; the strongest first."""
    energies, axes = np.linalg.eigh((rows.T @ rows).astype(float))
    return energies[::-1], axes[:, ::-1].astype(np.float32)


def _strongest_changes(times: np.ndarray, features: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Return the axes along which the features change most from chip to chip, each weighed by its SNR."""
    chips = (2 * times).astype(np.int64)
    energies, axes = principal_components(np.diff(summing_matrix(chips, chips.max() + 1) @ features, axis=0) * scale)
    surplus = np.maximum(energies[:_CLOCK_COMPONENTS] - (np.median(energies) if len(energies) > 2 else 0), 0)
    return axes[:, :_CLOCK_COMPONENTS] * np.sqrt(surplus / (surplus[0] + 1e-30)).astype(np.float32)


def find_edges(times: np.ndarray, features: np.ndarray, span: int, clock_error: float) -> np.ndarray:
    """Recover the BD's clock: return the times at which bits begin, where steps are strongest."""
    cells = (times * _PHASES).astype(np.int64) + _PHASES // 2
    half = _PHASES // 2
    sums = summing_matrix(cells, (span + 1) * _PHASES) @ np.column_stack([features, np.ones(len(times), np.float32)])
    sums = np.ascontiguousarray(sums.T)
    chips = reduce(np.add, (sums[:, lead : lead + span * _PHASES + half] for lead in range(half)))
    steps = chips[:-1, half:] - chips[:-1, :-half]
    weights = chips[-1, half:] + chips[-1, :-half]
    energy = np.einsum("kn,kn->n", steps, steps) / (weights + 1e-3)
    # Every edge that is heard gains energy, from the noise and from the BD. Only the excess tells of the timing.
    model = np.column_stack([weights > 0, weights])
    excess = energy - model @ np.linalg.lstsq(model.T @ model, energy @ model, rcond=None)[0]
    line = excess.reshape(span, _PHASES) @ np.exp(2j * np.pi * np.arange(_PHASES) / _PHASES)
    errors = scipy.fft.fftfreq(size := scipy.fft.next_fast_len(8 * span))
    likely = np.maximum(1 - (errors / max(_MOST_CLOCK_ERROR, 1.5 * clock_error)) ** 2, 0)
    slip = errors[np.argmax(np.abs(scipy.fft.fft(line, size)) * likely)]
    bits = np.arange(span)
    line *= np.exp(-2j * np.pi * slip * bits)
    heard = np.flatnonzero(weights.reshape(span, _PHASES).any(axis=1))
    mean = line.sum()
    # It is measured from the mean phase, and not unwrapped, so that noise cannot add or drop a bit.
    local = np.angle((uniform_filter1d(line[heard], _CLOCK_BITS) + 0.3 * mean / len(heard)) * mean.conjugate())
    places = np.arange(-2 - (spare := round(abs(slip) * span)), span + 2 + spare)
    phase = np.angle(mean) + np.interp(places / (1 - slip), heard, uniform_filter1d(local, 9))
    return (places + phase / (2 * np.pi)) / (1 - slip)


def _along_local_shapes(steps: np.ndarray, reach: int) -> np.ndarray:
    """Return each step's size along the reflection's shape, as the steps around it show that shape."""
    core = 2 * reach
    padded = np.pad(steps, ((reach, -len(steps) % core + reach), (0, 0)))
    tiles = padded[np.add.outer(np.arange(0, len(steps), core), np.arange(core + 2 * reach))]
    distance = np.abs(np.subtract.outer(np.arange(core) + reach, np.arange(core + 2 * reach)))
    near = ((distance > 0) & (distance <= reach)).astype(np.float32)
    shapes = tiles[:, reach - 1 : -reach - 1] + 0.7 * tiles[:, reach + 2 : -reach + 2] + 1e-3 * np.abs(steps).mean()
    for _ in range(3):  # the power method, for each step's neighbours
        shapes = (shapes @ tiles.swapaxes(1, 2) * near) @ tiles
        shapes /= np.linalg.norm(shapes, axis=2, keepdims=True) + 1e-30
    shapes = shapes.reshape(-1, steps.shape[1])[: len(steps)]
    flips = np.cumprod(np.where(np.sum(shapes[1:] * shapes[:-1], axis=1) < 0, -1, 1))
    return np.sum(steps * shapes, axis=1) * np.append(1, flips)


def _soft_bits(values: np.ndarray, weights: np.ndarray, heard: np.ndarray, edges: np.ndarray, stretch: float) -> Bits:
    """Turn the steps that were heard, each the sum of ``weights`` rows, into LLRs."""
    size = np.abs(values).astype(float)
    own = weights[heard].astype(float)
    level = np.abs(uniform_filter1d(size, _LEVEL_BITS)) / uniform_filter1d(own, _LEVEL_BITS) + 1e-30
    misfit = np.abs(uniform_filter1d((size - level * own) ** 2, _NOISE_BITS)) / uniform_filter1d(own, _NOISE_BITS)
    signs, levels, reflection = np.zeros((3, len(edges)))
    signs[heard] = 2 * level * values / (misfit + 1e-3 * level**2 + 1e-60)
    levels[heard] = np.where(own >= 0.6 * np.quantile(own, 0.9), values / (level * own), 0)
    reflection[heard] = level**2 * stretch
    llr = np.where((weights[1:] > 0) & (weights[:-1] > 0), bit_llr(signs), 0)
    return Bits(edges[:-1], llr, levels[:-1], reflection[:-1])
