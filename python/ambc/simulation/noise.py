"""The random numbers of noise and of Rayleigh fading."""

import numpy as np

from ..core.maths import power

_BLOCK = 32  # samples


def gaussian(shape: tuple[int, ...], mean_power: float | np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return circular complex Gaussian values of the given mean power."""
    values = rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]
    return values * np.sqrt(np.asarray(mean_power, np.float32) / np.float32(2))


def power_while_on(samples: np.ndarray) -> float:
    """Return a carrier's power in the blocks that lie within 10 dB of the level at which most energy is sent."""
    samples = np.nan_to_num(samples, posinf=0, neginf=0).astype(complex)
    blocks = np.add.reduceat(power(samples - samples.mean()), np.arange(0, len(samples), _BLOCK), dtype=float) / _BLOCK
    return float(blocks[blocks >= 0.1 * np.sum(blocks**2) / (blocks.sum() + 1e-300)].mean())
