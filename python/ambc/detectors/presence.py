"""Whether a fit has a BD behind it: its bits must have two levels. kernels/keying.py has the test compiled."""

import numpy as np

PLAIN_ODDS = 9.0  # for a detector that has no other test; noise passes it in about one slot of 8,000


def two_level_odds(values: np.ndarray, pilots: np.ndarray) -> float:
    """Return the log-odds that values are two levels led by the pilots, rather than Gaussian.

    Radios disturb whole symbols (phase noise, gain ripple) far above the thermal noise, so energy
    alone does not prove a BD. Two clusters do.
    """
    values, count = values.astype(float), len(values)
    known, free = values[: len(pilots)] * pilots[:count], np.abs(values[len(pilots) :])
    level, energy = (known.sum() + free.sum()) / max(count, 1), values @ values / max(count, 1)
    if level <= 0:
        return 0.0
    variance = (energy - level**2) * count / max(count - 1, 1) + 1e-4 * energy
    odds = 0.5 * count * (np.log(energy / variance) + 1 - (energy + level**2) / variance)
    either_sign = np.logaddexp(level * free / variance, -level * free / variance) - np.log(2)
    return float(odds + level * known.sum() / variance + either_sign.sum())


def looks_keyed(values: np.ndarray, pilots: np.ndarray) -> bool:
    """Say whether a BD is there, for detectors that have no finer test of their own."""
    return two_level_odds(values, pilots) > PLAIN_ODDS
