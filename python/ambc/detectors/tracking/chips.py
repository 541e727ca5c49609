"""Read FM0 bits from features that were sampled at uneven times, with gaps."""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

CELLS = 8  # in a bit, on the even grid that the samples are sorted onto
CONTEXT = 40  # bits needed on each side of those to be read
_CLOCK_BITS = 48  # over which the clock's phase is averaged
_DIRECTION_BITS = 10  # on each side, over which the reflection is taken to keep its shape


class Bits(NamedTuple):
    starts: np.ndarray  # in bits of the nominal clock
    llr: np.ndarray
    levels: np.ndarray  # at each bit's start: the switch's state as +-1, plus noise; 0 in a gap
    reflection: float  # the power of half the difference between the states, over the direct path's

    @property
    def clarity(self) -> float:
        """The typical size of the LLRs that are no erasures."""
        return float(np.median(np.abs(self.llr[self.llr != 0]))) if self.llr.any() else 0.0


def read_bits(times: np.ndarray, links: np.ndarray, features: np.ndarray, span: int) -> Bits:
    """Read the bits in ``0 <= times < span``."""
    sums, counts = _without_fading(times, links, features, span)
    scale = _noise_scale(sums, counts)
    running = np.cumsum(np.vstack([np.zeros_like(sums[:1]), sums * scale]), axis=0)
    tally = np.append(0, np.cumsum(counts))
    edges = _find_edges(running, tally, span)
    # FM0 changes state at every bit's start, so the step across it is the reflection, with a sign.
    steps, weights = _across(running, edges, -1), _across(tally[:, None], edges, 1)[:, 0]
    directions = _local_directions(steps)
    here, following = np.sum(steps * directions, axis=1)[:-1], np.sum(steps[1:] * directions[:-1], axis=1)
    # The reflection fades too, so its level is taken from the bits nearby.
    level = _nearby(np.abs(here)) / (_nearby(weights[:-1]) + 1e-9)
    typical = np.sum(np.abs(here)) / (weights.sum() + 1e-9)
    noise = np.sum((np.abs(here) - level * weights[:-1]) ** 2) / (weights.sum() + 1e-9) + 1e-3 * typical**2 + 1e-30
    llr = np.sign(here * following) * np.minimum(np.abs(here), np.abs(following)) * 2 * level / noise
    stretch = np.mean(np.sum((directions / np.maximum(scale, 1e-9)) ** 2, axis=1))
    return Bits(edges[:-1] / CELLS, llr.astype(np.float32), here / (level * weights[:-1] + 1e-30), typical**2 * stretch)


def _nearby(values: np.ndarray) -> np.ndarray:
    return np.maximum(uniform_filter1d(values.astype(float), 2 * _DIRECTION_BITS + 1), 0)


def _without_fading(
    times: np.ndarray, links: np.ndarray, features: np.ndarray, span: int
) -> tuple[np.ndarray, np.ndarray]:
    """Sum the features in each cell, less each link's local mean: the line code has none, and fading is all that."""
    cells = span * CELLS
    sums, counts = np.zeros((cells, features.shape[1]), np.float32), np.zeros(cells, np.float32)
    features = features.copy()
    for kind in np.unique(links):  # a radio's faults bend a preamble and the data differently
        features[links == kind] -= features[links == kind].mean(axis=0)
    for link in np.unique(np.abs(links)):
        rows = np.flatnonzero(np.abs(links) == link)
        where = np.minimum((times[rows] * CELLS).astype(np.int64), cells - 1)
        sorter = scipy.sparse.csr_matrix((np.ones(len(rows), np.float32), (where, rows)), (cells, len(times)))
        own, count = sorter @ features, np.bincount(where, minlength=cells).astype(np.float32)
        share = (count / (_blur(count) + 1e-6))[:, None]
        for _ in range(2 if np.mean(count > 0) > 0.5 else 1):  # a second pass takes out the fading's curvature
            own -= _blur(own) * share
        sums, counts = sums + own, counts + count
    return sums, counts


def _blur(values: np.ndarray) -> np.ndarray:
    return uniform_filter1d(uniform_filter1d(values, 4 * CELLS + 1, axis=0), 4 * CELLS + 1, axis=0)


def _noise_scale(sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return weights that tame the features which are noisier than most, as phase noise is."""
    means = sums[counts > 0] / counts[counts > 0, None]
    jitter = np.median(np.abs(np.diff(means[:512], axis=0)), axis=0) if len(means) > 8 else np.ones(sums.shape[1])
    usual = np.median(jitter[jitter > 0]) if jitter.any() else 1.0
    return np.minimum(1, 1.5 * usual / (jitter + 1e-30)).astype(np.float32)


def _across(running: np.ndarray, edges: np.ndarray, sign: int) -> np.ndarray:
    """Return the sum over the chip after each edge, plus ``sign`` times that over the chip before."""

    def at(cells: np.ndarray) -> np.ndarray:
        cells = np.clip(cells, 0, len(running) - 1.001)
        whole, part = cells.astype(np.int64), (cells % 1).astype(np.float32)[:, None]
        return running[whole] * (1 - part) + running[whole + 1] * part

    middle = at(edges)
    return at(edges + CELLS / 2) - middle + sign * (middle - at(edges - CELLS / 2))


def _find_edges(running: np.ndarray, tally: np.ndarray, span: int) -> np.ndarray:
    """Recover the BD's clock: return the cells at which bits begin, where steps are strongest."""
    everywhere = np.arange(span * CELLS, dtype=float)
    weights = _across(tally[:, None], everywhere, 1)[:, 0]
    energy = np.sum(_across(running, everywhere, -1) ** 2, axis=1) / (weights + 1e-3)
    seen = uniform_filter1d(weights.reshape(span, CELLS), _CLOCK_BITS, axis=0)
    # Noise adds the same energy for each edge that is seen at all; the BD's grows with the samples at it.
    typical = np.quantile(energy[weights > 0], 0.05) if weights.any() else 0.0
    surplus = (energy - typical * (weights > 0)).reshape(span, CELLS)
    strength = uniform_filter1d(surplus, _CLOCK_BITS, axis=0) / (seen + 1e-6)
    line = gaussian_filter1d(strength, 4, axis=0) @ np.exp(2j * np.pi * np.arange(CELLS) / CELLS)
    return (np.arange(span) + np.unwrap(np.angle(line)) / (2 * np.pi)) * CELLS


def _local_directions(steps: np.ndarray) -> np.ndarray:
    """Return, for each bit, the reflection's shape as the steps around it show it (but not its own two)."""
    distance = np.subtract.outer(np.arange(len(steps)), np.arange(len(steps)))
    near = (np.abs(distance + 0.5) <= _DIRECTION_BITS) & (distance != 0) & (distance != -1)
    directions = np.roll(steps, 1, axis=0) + 0.7 * np.roll(steps, -2, axis=0) + 1e-3 * np.abs(steps).mean()
    for _ in range(3):
        directions = (directions @ steps.T * near) @ steps
        directions /= np.linalg.norm(directions, axis=1, keepdims=True) + 1e-30
    return directions
