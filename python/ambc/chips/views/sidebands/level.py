"""The reflection's level, from the sideband sums. docs/method.md has the equation."""

import functools
import math

import numpy as np
import scipy.fft

from ....core.maths import weighted_median
from ...cells import Channel
from ..base import CHANGES, SIDEBAND

_STRONGEST = 0.15  # the level from which the estimate starts
_ROUNDS = 6
_GREATEST_FALL = 15.0  # of the estimate in one round, so that noisy bands drop out before they can upset it
PASSBAND = 0.43  # of the sample rate, on each side. A radio's filter weakens a copy that falls beyond it.
_BEYOND = 0.003  # the weight of a band whose copies do
_MOST_CANCELLED = 4.0  # of a copy's power, in the sums. More power than that is some other signal's.
_SKIRT = 0.01  # of the carrier's strongest bin
_OUTLIER = 3.0
_APART = 10.0  # one sideband's share of a band's sum, over the other's
_OVER_NOISE = 15.0


def level_and_sidebands(
    channel: Channel, weights: np.ndarray, usual: np.ndarray, shift: float, chip: float
) -> tuple[float, complex, complex]:
    """Return one antenna's level, from each band's own estimate as far as it can be trusted; and its two sidebands.

    A sideband is 0 if no band shows it apart from the other.

    Args:
        weights: (1, size) those of the pairs of bins in the sums.
        usual: (1, size) the mean power in each bin.
    """
    size = usual.shape[-1]
    lag = round(shift * size)
    frequencies = scipy.fft.fftfreq(size)
    is_passed = (frequencies >= -PASSBAND) & (frequencies + shift <= PASSBAND)

    def by_band(values: np.ndarray) -> np.ndarray:
        return (values * weights).reshape(len(channel.energy), -1).sum(axis=1, dtype=float) + 1e-30

    signal, copies = _signal_and_copies(usual, shift, chip)
    level = _STRONGEST
    for _ in range(_ROUNDS):
        own = copies * min(level, _STRONGEST)
        lower = np.where(signal > 2.5 * own, signal - own, 0)  # the carrier alone
        upper = np.roll(lower, -lag, axis=-1)
        # What each band's sum would be for a copy as strong as the carrier: one moved up, and one moved down.
        up = by_band(lower)
        down = by_band(upper)
        expected = SIDEBAND * (up**2 + down**2)
        # The carrier's power that a band speaks for. Strong bins with little weight in its sum do not count.
        powers = (lower + upper).reshape(len(up), -1)
        strength = np.minimum(powers.sum(axis=1), powers.shape[1] * by_band(lower**2 + upper**2) / (up + down))
        passed = (by_band((lower + upper) * is_passed) / (up + down)) ** 8 + _BEYOND
        clear = (level * expected / (level * expected + 3 * channel.variance + 1e-60)) ** 2
        trust = strength * passed * clear + 1e-200
        last = level
        level = max(float(channel.energy / expected @ trust / trust.sum()), level / _GREATEST_FALL)
        if math.isclose(level, last, rel_tol=0.1):
            break
    from_power = _level_in_the_spectrum(lower, signal, _noise(usual), shift)
    level = from_power if level < from_power < _MOST_CANCELLED * level else level
    sides = [np.where(own > _APART * other, trust, 0) for own, other in ((up, down), (down, up))]
    raised, lowered = (
        each @ (channel.shape / (up + down)) if each.sum() > _SKIRT * trust.sum() else 0j for each in sides
    )
    return level, raised, lowered


def _level_in_the_spectrum(carrier: np.ndarray, signal: np.ndarray, noise: float, shift: float) -> float:
    """Return the level at which copies would hold all the power where they fall; 0 if that is near the noise.

    A strong copy's bins are weighed by its own power, so where its channel has a dip the sums read too low.
    """
    frequencies = scipy.fft.fftfreq(signal.shape[-1])
    lag = round(shift * len(frequencies))
    above = np.where(frequencies + shift < PASSBAND, np.roll(signal, -lag, axis=-1), np.inf)
    below = np.where(frequencies - shift > -PASSBAND, np.roll(signal, lag, axis=-1), np.inf)
    copies = np.minimum(above, below)  # the other side may fall on a station
    is_own = (carrier > _SKIRT * carrier.max()) & np.isfinite(copies)
    if not is_own.any():
        return 0.0
    ratios = copies[is_own] / carrier[is_own]
    is_usual = ratios <= _OUTLIER * weighted_median(ratios, carrier[is_own])  # elsewhere both sides are hidden
    ratio = float(np.average(ratios, weights=np.where(is_usual, carrier[is_own], 0)))
    return ratio / SIDEBAND if ratio * carrier[is_own].mean() > _OVER_NOISE * noise else 0.0


def _noise(usual: np.ndarray) -> float:
    """Return the power in an empty bin. A flat spectrum hides its noise, and keeps it."""
    return float(min(np.quantile(usual, 0.1), 0.1 * usual.mean()))


def _signal_and_copies(usual: np.ndarray, shift: float, chip: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a spectrum without its noise, and the copies that a switch at 0 dB makes of it."""
    signal = _without_dc(np.maximum(usual - _noise(usual), 0).astype(float))
    size = usual.shape[-1]
    return signal, SIDEBAND * scipy.fft.irfft(
        scipy.fft.rfft(signal) * _spreading(size, round(shift * size), chip), size
    )


@functools.lru_cache(maxsize=16)
def _spreading(size: int, lag: int, chip: float) -> np.ndarray:
    """Return the transform of where a switch puts each bin's power: at the shift's odd harmonics, and around them."""
    distances = np.maximum(np.abs(scipy.fft.fftfreq(size, 1 / size)), 0.5)
    keying = CHANGES * size / chip / (np.pi * distances) ** 2  # the chips' spectrum, far from its middle
    keying[0] = 1
    return scipy.fft.rfft(sum(np.roll(keying, order * lag) / order**2 for order in (-5, -3, -1, 1, 3, 5)))


def _without_dc(signal: np.ndarray) -> np.ndarray:
    """A radio's DC spike is not in the air, so nothing reflects it. One that outweighs all else is a tone."""
    spike = np.maximum(signal[:, 0] - signal[:, [1, -1]].mean(axis=1), 0) / 0.75
    if 1.5 * spike.sum() < signal.sum() / 2:
        signal[:, [-1, 0, 1]] -= np.outer(spike, [0.25, 1, 0.25])  # under Hann's window
    return np.maximum(signal, 0)
