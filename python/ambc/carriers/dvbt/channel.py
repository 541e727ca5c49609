"""The channel on every carrier, from the scattered pilots on every third.

Those pilots tell delays only modulo a third of the symbol, so a late echo looks like an early one. The signalling
carriers lie between them and tell which it is: only an interpolation around the true delays predicts them.
"""

import functools

import numpy as np

from ...core.maths import phasors, power
from ...kernels.resampling import interpolate, interpolation_reach
from . import standard as dvbt

_CENTRES = np.linspace(-1 / 4, 1 / 4, 25)  # of the delays, in symbol bodies: those that are tried
_REACH = interpolation_reach(1.0)


def average_pilots(symbols: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the channel on every third carrier, and the noise power."""
    channel = np.empty((symbols.shape[1], symbols.shape[2] // 3 + 1), np.complex64)
    noise = 0.0
    for row in range(4):
        pilots = symbols[row::4, :, 3 * row :: 12].copy()
        mean = pilots.sum(axis=0) * (1 / len(pilots))
        channel[:, row::4] = mean / dvbt.PILOT_BOOST
        pilots -= mean
        # The reflection and slow fading are smooth over the carriers, so neighbours' differences leave the noise.
        steps = pilots[..., 1:] - pilots[..., :-1]
        noise += np.vdot(steps, steps).real / (2 * 4 * steps.size)
    return channel, float(noise)


@functools.cache
def _predictor(mode: dvbt.Mode) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the signalling carriers that have pilots all round, those pilots, and their weights for each centre."""
    near = mode.signalling[:, None] // 3 + np.arange(-_REACH + 1, _REACH)
    inner = (near[:, 0] >= 0) & (near[:, -1] <= mode.count // 3)
    distances = mode.signalling[inner, None] - 3 * near[inner]
    impulse = np.arange(-3 * _REACH, 3 * _REACH) == 0
    response = interpolate(impulse[None], 2 * _REACH, 1 / 3, 6 * _REACH)[0]
    weights = response[distances + 3 * _REACH, None] * phasors(-distances[..., None] * _CENTRES)
    return inner, near[inner], weights


def centre_of_paths(scattered: np.ndarray, signalling: np.ndarray, noise: float, mode: dvbt.Mode) -> float:
    """Return the middle of the delays, in samples, around which the pilots predict the signalling carriers' channel."""
    inner, near, weights = _predictor(mode)
    misfit = power(scattered[:, near][:, :, None] @ weights - signalling[:, inner, None, None]).mean(axis=(0, 1, 2))
    good = _CENTRES[misfit <= 2 * misfit.min() + noise / dvbt.FRAME_SYMBOLS]
    return mode.size * (good[len(good) // 2] + good[(len(good) - 1) // 2]) / 2


def fill_between(scattered: np.ndarray, mode: dvbt.Mode, centre: float) -> np.ndarray:
    """Interpolate a channel whose paths lie around a delay of ``centre`` samples onto all carriers."""
    tilt = phasors(mode.layout.frequencies * centre)
    level = scattered * tilt[::3]
    below = 2 * level[:, :1] - level[:, _REACH:0:-1]
    above = 2 * level[:, -1:] - level[:, -2 : -2 - _REACH : -1]
    return interpolate(np.concatenate([below, level, above], axis=1), _REACH, 1 / 3, mode.count) * tilt.conj()
