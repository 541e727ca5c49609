"""What a run of per-bit statistics says of the BD behind it."""

import math

import numpy as np

from . import inline, step


@inline
def log_cosh(x: float) -> float:
    x = abs(x)
    return x - math.log(2) + (0.0 if x > 8 else math.log1p(math.exp(-2 * x)))


@inline
def log_add(a: float, b: float) -> float:
    """Return log(exp(a) + exp(b))."""
    gap = abs(a - b)
    return max(a, b) + (0.0 if gap > 12 else math.log1p(math.exp(-gap)))


@inline
def pilot_agreement(llr: np.ndarray, pilots: np.ndarray) -> float:
    """Return the LLR that the bits' common sign is right, as the pilot bits tell it."""
    agreement = 0.0
    for m in range(min(len(pilots), len(llr))):
        agreement += llr[m] * pilots[m]
    return agreement


@step
def two_level_odds(values: np.ndarray, pilots: np.ndarray) -> float:
    """Return the log-odds that values are two levels led by the pilots. detectors/presence.py has its plain form."""
    count = len(values)
    level = energy = 0.0
    for m in range(count):
        level += (values[m] * pilots[m] if m < len(pilots) else abs(values[m])) / count
        energy += float(values[m]) ** 2 / count
    if level <= 0:
        return 0.0
    variance = (energy - level * level) * count / max(count - 1, 1) + 1e-4 * energy
    evidence = 0.5 * count * (math.log(energy / variance) + 1 - (energy + level * level) / variance)
    for m in range(count):
        half_llr = level * values[m] / variance
        evidence += half_llr * pilots[m] if m < len(pilots) else log_cosh(half_llr)
    return evidence
