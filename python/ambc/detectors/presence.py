"""The tests for a BD's presence. The kernels compile these same functions; kernels/keying.py has the first."""

import math
from typing import Any

import numpy as np

from .base import Outlook

PLAIN_ODDS = 9.0  # for a detector that has no other test; noise passes it in about one slot of 8,000
TWO_LEVEL_ODDS = 6.0  # beside a test of strength. Alone, it would let one slot of noise in 400 pass.
EXPECTED_ODDS = 0.5
RUN = 4  # slots in a row with a BD, after which the next is expected to have one
_PATIENCE = 8  # slots without a BD that are still searched in full
PLAIN_KEYING = 1.6  # a slot's ``keying`` that noise does not reach
_SHORT_SEARCHES = 32  # on an empty channel, one slot in so many is searched whatever its survey said
_FULL_SEARCHES = 256  # and one in so many in full; or one in 16, if there are no surveys
_LARGE_SLOT = 50_000  # values; so large a slot tells enough by itself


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


def noise_only_snr(parameters: Any, symbols: int) -> Any:
    """Return the most SNR that a fit is likely to draw out of noise alone, in a slot of so many BD symbols.

    This is the largest singular value of a Gaussian matrix, squared, with one side made of signs
    (hence pi), and one more standard deviation for safety.
    """
    return (parameters**0.5 + (symbols / math.pi) ** 0.5 + 1) ** 2


def is_present(strength: Any, odds: Any, expected: bool) -> Any:
    """Say whether a BD is there, from its fit's SNR over ``noise_only_snr`` and the log-odds of two levels.

    A slot of a few symbols cannot show two levels beyond doubt, so a strong BD that is ``expected`` needs less.
    """
    return ((strength > 1) & (odds > TWO_LEVEL_ODDS)) | (expected & (strength > 2) & (odds > EXPECTED_ODDS))


def count_miss(misses: int, heard: bool) -> int:
    """Count one more slot. The count is of those in a row without a BD, or below 0 of those with one.

    One miss does not end a long run of slots with a BD, but two do.
    """
    if heard:
        return max(min(misses, 0) - 1, -2 * RUN)
    return min(misses + RUN, max(misses, 0) + 1)


def outlook_after(misses: int, values: int, keying: float) -> Outlook:
    """Return the outlook for a slot of so many values, after such a count. ``keying`` is 0 if it was not surveyed."""
    expected = misses <= -RUN
    is_recent = misses < (_PATIENCE if values < _LARGE_SLOT else 1)
    if keying == 0:
        return Outlook(expected, is_recent or misses % 16 == 0, not expected, True)
    thorough = misses < 0 or keying > (1 if is_recent else PLAIN_KEYING) or misses % _FULL_SEARCHES == 0
    return Outlook(expected, thorough, not expected, is_recent or keying > 1 or misses % _SHORT_SEARCHES == 0)
