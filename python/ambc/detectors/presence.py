"""Whether one slot by itself shows a BD. The kernels compile these same functions; kernels/keying.py has the first."""

import math
from typing import Any

import numpy as np

from ..kernels import inline

PLAIN_ODDS = 9.0  # for a detector that has no other test; noise passes it in about one slot of 8,000
TWO_LEVEL_ODDS = 6.0  # beside a test of strength. Alone, it would let one slot of noise in 400 pass.


def two_level_odds(values: np.ndarray, pilots: np.ndarray) -> Any:
    """Return the log-odds that (..., n) values are two levels led by the pilots' signs, rather than Gaussian.

    Radios disturb whole symbols (phase noise, gain ripple) far above the thermal noise, so energy
    alone does not prove a BD. Two clusters do.
    """
    values = values.astype(float)
    count = max(values.shape[-1], 1)
    known = np.sum(values[..., : pilots.shape[-1]] * pilots[..., : values.shape[-1]], axis=-1)
    free = np.abs(values[..., pilots.shape[-1] :])
    level = (known + free.sum(axis=-1)) / count
    energy = np.sum(values**2, axis=-1) / count + 1e-300
    variance = np.abs(energy - level**2) * count / max(count - 1, 1) + 1e-4 * energy
    odds = 0.5 * count * (np.log(energy / variance) + 1 - (energy + level**2) / variance)
    half_llr = (level / variance)[..., None] * free
    either_sign = np.logaddexp(half_llr, -half_llr) - np.log(2)
    return np.where(level > 0, odds + level * known / variance + either_sign.sum(axis=-1), 0.0)[()]


def looks_keyed(values: np.ndarray, pilots: np.ndarray) -> Any:
    """Say whether a BD is there, for detectors that have no finer test of their own."""
    return two_level_odds(values, pilots) > PLAIN_ODDS


@inline
def noise_only_snr(parameters: Any, symbols: int) -> Any:
    """Return the most SNR that a fit is likely to draw out of noise alone, in a slot of so many BD symbols.

    This is the largest singular value of a Gaussian matrix, squared, with one side made of signs
    (hence pi), and one more standard deviation for safety.
    """
    return (parameters**0.5 + (symbols / math.pi) ** 0.5 + 1) ** 2


@inline
def is_present(strength: Any, odds: Any) -> Any:
    """Say whether a BD is there, from its fit's SNR over ``noise_only_snr`` and the log-odds of two levels."""
    return (strength > 1) & (odds > TWO_LEVEL_ODDS)
