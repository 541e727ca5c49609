"""What a run of per-bit statistics says of the BD behind it."""

import math

import numpy as np

from . import inline, kernel


@inline
def log_cosh(x: float) -> float:
    x = abs(x)
    return x - math.log(2) + (0.0 if x > 8 else math.log1p(math.exp(-2 * x)))


@inline
def pilot_agreement(llr: np.ndarray, pilots: np.ndarray) -> float:
    """Return the LLR that the bits' common sign is right, as the pilot bits tell it."""
    agreement = 0.0
    for m in range(min(len(pilots), len(llr))):
        agreement += llr[m] * pilots[m]
    return agreement


@kernel
def keying_evidence(values: np.ndarray, pilots: np.ndarray) -> float:
    """Return the log-odds that values are two levels led by the pilots, rather than Gaussian.

    Radios disturb whole symbols (phase noise, gain ripple) far above the thermal noise, so energy
    alone does not prove a BD. Two clusters do.
    """
    count = len(values)
    level = energy = 0.0
    for m in range(count):
        level += (values[m] * pilots[m] if m < len(pilots) else abs(values[m])) / count
        energy += float(values[m]) ** 2 / count
    if level <= 0:
        return 0.0
    spread = (energy - level * level) * count / max(count - 1, 1) + 1e-4 * energy
    evidence = 0.5 * count * (math.log(energy / spread) + 1 - (energy + level * level) / spread)
    for m in range(count):
        lean = level * values[m] / spread
        evidence += lean * pilots[m] if m < len(pilots) else log_cosh(lean)
    return evidence


@kernel
def looks_keyed(values: np.ndarray, pilots: np.ndarray) -> bool:
    """Say whether a BD is there, for detectors that have no finer test of their own."""
    return keying_evidence(values, pilots) > 9
