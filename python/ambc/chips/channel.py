"""Soft decisions on a channel that may fade, and that channel's measurement.

A *symbol* here is any sum of chips that the line code leaves only a sign to carry. Its row of components is
``weight * sign * channel``, plus white noise whose variance is in proportion to the weight.
"""

from typing import NamedTuple

import numpy as np

from ..core.maths import power
from .cells import Channel

_SPANS = (2048, 128, 32, 10)  # symbols over which the channel may be taken as still; the best is chosen
_CLEAR_SNR = 20.0  # beyond which no other span need be tried
_ROUNDS = 4
_SUREST_LLR = 30.0
_FAINT = 0.2  # of a usual weight. A symbol with less is decided, but has no say in the estimates.
_LEAK = 0.1  # of a usual symbol, that is booked to its neighbour
PIECE = 64  # symbols over which a measurement takes the channel as still


class Signs(NamedTuple):
    """What is known of each symbol's sign."""

    llr: np.ndarray
    odds: np.ndarray  # the log-odds, from each, that they are two levels and not Gaussian noise of the same power
    sizes: np.ndarray  # each one along the channel, over its weight
    gains: np.ndarray  # (symbols, components) the mix that gives a clean symbol the size 1
    snr: float  # Es/N0, of a mean symbol


def read_signs(symbols: np.ndarray, weights: np.ndarray) -> Signs:
    """Decide (n, components) symbols, by EM on a channel that stands still for as long as fits them best."""
    heard = np.flatnonzero(weights > _FAINT * (weights @ weights) / weights.sum())
    nearest = np.searchsorted(heard, np.arange(len(weights))).clip(max=len(heard) - 1)
    trials: list[Signs] = []
    for span in _SPANS:
        channel = _channel(symbols[heard], weights[heard], min(span, len(heard)))[nearest]
        trials.append(_weigh(symbols, weights, channel, heard))
        # Over a span as long as a fade the channel's mean is nothing, so one worse trial does not end the search.
        if trials[-1].snr > _CLEAR_SNR or (len(trials) > 2 and trials[-1].odds.sum() < trials[-2].odds.sum()):
            break
    return max(trials, key=lambda each: each.odds.sum())


def _channel(symbols: np.ndarray, weights: np.ndarray, span: int) -> np.ndarray:
    """Estimate the channel at each symbol from its neighbours alone, so that its own noise cannot pass for signal."""
    along = np.einsum("nk,nk->n", symbols, _axes(symbols, span))
    soft = np.tanh(2 * along / (np.sqrt(_nearby(along**2, span) / span) + 1e-30)).astype(np.float32)
    evidence = symbols * soft[:, None]
    counted = weights * np.abs(soft)
    return (_nearby(evidence, span) - evidence) / (_nearby(counted, span) - counted + _FAINT * weights.mean())[:, None]


def _axes(symbols: np.ndarray, span: int) -> np.ndarray:
    """Return, for each symbol, the axis along which those around it are strongest. Its sign runs on without a jump."""
    tile = max(span // 2, 1)
    tiles = np.pad(symbols, ((0, -len(symbols) % tile), (0, 0))).reshape(-1, tile, symbols.shape[1])
    own = tiles.swapaxes(1, 2) @ tiles
    matrices = own.copy()
    matrices[1:] += own[:-1]
    matrices[:-1] += own[1:]
    for _ in range(_ROUNDS):  # the power method, by squaring
        matrices /= np.einsum("tkk->t", matrices)[:, None, None] + np.float32(1e-30)
        matrices = matrices @ matrices
    axes = matrices[np.arange(len(tiles)), np.einsum("tkk->tk", matrices).argmax(axis=1)]
    flips = np.cumprod(np.where(np.sum(axes[1:] * axes[:-1], axis=1) < 0, -1, 1))
    axes *= (np.append(1, flips) / (np.linalg.norm(axes, axis=1) + 1e-30))[:, None].astype(np.float32)
    return axes.repeat(tile, axis=0)[: len(symbols)]


def _nearby(values: np.ndarray, span: int) -> np.ndarray:
    """Return the sum over about ``span`` rows around each."""
    running = np.cumsum(values, axis=0, dtype=float)
    sums = running.take(np.arange(len(values)) + span // 2, axis=0, mode="clip")
    sums[span // 2 + 1 :] -= running[: -(span // 2) - 1]
    return sums


def _weigh(symbols: np.ndarray, weights: np.ndarray, channel: np.ndarray, heard: np.ndarray) -> Signs:
    """Fit the channel's scale and the noise to the symbols' sizes along it."""
    size = np.sqrt(np.einsum("nk,nk->n", channel, channel)) + 1e-30
    along = np.einsum("nk,nk->n", symbols, channel) / size
    roots = np.sqrt(weights[heard], dtype=float)
    values = along[heard] / roots  # these have one variance
    shape = size[heard] * roots
    soft = np.sign(values)
    for _ in range(_ROUNDS):
        scale = (soft * values) @ shape / (shape @ shape)
        noise = max(values @ values - scale**2 * (shape @ shape), 1e-4 * (values @ values)) / len(values) + 1e-60
        soft = np.tanh(scale * shape * values / noise)
    snrs = (scale * shape) ** 2 / noise
    half_llr = np.abs(scale * shape * values / noise)
    odds = np.zeros(len(weights))
    odds[heard] = np.logaddexp(half_llr, -half_llr) - np.log(2)
    odds[heard] += (np.log1p(snrs) - snrs - values**2 / noise * snrs / (1 + snrs)) / 2
    # Where a carrier comes and goes, what little of it a symbol has may belong to the next one.
    leak = (_LEAK * weights[heard].mean() * scale * size) ** 2
    llr = np.clip(2 * scale * size * along * weights / (noise * weights + leak + 1e-60), -_SUREST_LLR, _SUREST_LLR)
    gains = channel / (scale * size**2 + 1e-30)[:, None]
    return Signs(llr, odds, np.abs(along) / (weights + 1e-9), gains, float(snrs.mean()) / 2)


def measure(rows: np.ndarray, weights: np.ndarray) -> Channel:
    """Measure a channel from rows of ``weight * channel`` plus noise. Comparing alternate ones leaves that out."""
    firsts = np.linspace(0, len(rows) // 2, len(rows) // (2 * PIECE) + 1, endpoint=False).astype(int)
    pairs = len(rows) // 2 * 2
    totals = np.add.reduceat(weights[:pairs].reshape(-1, 2), firsts).astype(float) + 1e-30
    sums = np.add.reduceat(rows[:pairs].reshape(len(rows) // 2, 2, -1), firsts)
    shares = totals.prod(axis=1) / totals.prod(axis=1).sum()
    even, odd = (sums / totals[..., None]).swapaxes(0, 1)
    means = (even + odd) / 2
    strongest = means[power(means).sum(axis=1).argmax()]
    turns = means @ strongest.conj()
    shape = (shares * turns.conj() / (np.abs(turns) + 1e-60)) @ means
    scatter = power(rows - np.outer(weights, shape).astype(rows.dtype)).sum(axis=0) / totals.sum() ** 2
    return Channel(shares @ (even * odd.conj()).real, scatter * len(firsts) ** 0.5, shape)
