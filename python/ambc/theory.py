"""The paper's error rates (its section V), for QPSK and a receiver that knows both channels.

``snr_db`` is the paper's SNR, 1/N0 for points of energy 2. Es/N0 is 3.01 dB higher.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .core.errors import one_of
from .core.schemes import matched_filter

__all__ = ["chiani_ber", "conditional_ber", "known_symbol_ber", "unknown_symbol_ber"]


def conditional_ber(incoming: ArrayLike, snr_db: ArrayLike, alpha2: float = 0.2, scheme: str = "camf") -> np.ndarray:
    """Return the BER given the BD's channel G, (..., L), and the carrier's symbols: Q(sqrt(2 Ex |V|^2 / N0))."""
    one_of("scheme", scheme, ("camf", "cuif"))
    channel = np.asarray(incoming, complex)
    response = channel * matched_filter(channel) if scheme == "camf" else channel
    return special.erfc(np.sqrt(alpha2 * _es_n0(snr_db) * np.sum(np.abs(response) ** 2, axis=-1))) / 2


def known_symbol_ber(snr_db: ArrayLike, alpha2: float = 0.2, subcarriers: ArrayLike = 32, taps: int = 4) -> np.ndarray:
    """Return CUIF's conditional BER averaged over equal Rayleigh taps: the closed form of P-branch diversity.

    >>> float(known_symbol_ber(-100).round(3))
    0.5
    """
    gain = _gain_per_tap(snr_db, alpha2, subcarriers, taps)
    mu = np.sqrt(gain / (1 + gain))
    return special.betainc(taps, taps, 0.5 / ((1 + gain) * (1 + mu)))  # the paper's sum, at (1 - mu) / 2


def chiani_ber(snr_db: ArrayLike, alpha2: float = 0.2, subcarriers: ArrayLike = 32, taps: int = 4) -> np.ndarray:
    """Return the same with Chiani's approximation, Q(x) = exp(-x^2 / 2) / 12 + exp(-2 x^2 / 3) / 4."""
    gain = _gain_per_tap(snr_db, alpha2, subcarriers, taps)
    return (1 + gain) ** -taps / 12 + (1 + 4 * gain / 3) ** -taps / 4


def unknown_symbol_ber(snr_db: ArrayLike, alpha2: float = 0.2, subcarriers: int = 32, taps: int = 4) -> np.ndarray:
    """Return the paper's mixture, in which a subcarrier whose symbol is decided wrongly is simply lost.

    It lies below the maximum-likelihood limit, so no detector reaches it.
    """
    snr = np.asarray(snr_db, float)[..., None]
    direct = 1 / (2 / _es_n0(snr) + 2 * alpha2)  # the reflection counts as noise
    right = ((1 + np.sqrt(direct / (1 + direct))) / 2) ** 2
    kept = np.arange(subcarriers + 1)
    ways = -np.log1p(subcarriers) - special.betaln(kept + 1, subcarriers - kept + 1)
    probability = np.exp(ways + special.xlogy(kept, right) + special.xlog1py(subcarriers - kept, -right))
    return np.sum(probability * known_symbol_ber(snr, alpha2, kept, taps), axis=-1)


def _es_n0(snr_db: ArrayLike) -> np.ndarray:
    return 2 * 10 ** (np.asarray(snr_db, float) / 10)


def _gain_per_tap(snr_db: ArrayLike, alpha2: float, subcarriers: ArrayLike, taps: int) -> np.ndarray:
    return np.asarray(subcarriers) * alpha2 * _es_n0(snr_db) / taps
