"""The random numbers of noise and of Rayleigh fading."""

import numpy as np


def gaussian(shape: tuple[int, ...], power: float | np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return circular complex Gaussian values of the given mean power."""
    values = rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]
    return values * np.sqrt(np.asarray(power, np.float32) / np.float32(2))
