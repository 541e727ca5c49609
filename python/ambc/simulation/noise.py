"""The random numbers of noise and of Rayleigh fading."""

import numpy as np

from ..core.errors import within
from ..core.maths import power

_BLOCK = 32  # samples


def gaussian(shape: tuple[int, ...], mean_power: float | np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return circular complex Gaussian values of the given mean power."""
    values = rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]
    return values * np.sqrt(np.asarray(mean_power, np.float32) / np.float32(2))


class Noise:
    """White noise, ``snr_db`` below the power that the carrier in ``excerpt`` has while it is on. None is no noise."""

    def __init__(self, excerpt: np.ndarray, snr_db: float | None, seed: int) -> None:
        self._rng = np.random.default_rng([seed, 3])
        self.power = 0.0
        if snr_db is not None:
            within("--snr-db", snr_db, -100, 300)
            self.power = _power_while_on(np.nan_to_num(excerpt, posinf=0, neginf=0)) * 10 ** (-snr_db / 10)

    def add_to(self, samples: np.ndarray) -> np.ndarray:
        """Add it in place."""
        if self.power:
            samples += gaussian(samples.shape, self.power, self._rng)
        return samples


def _power_while_on(samples: np.ndarray) -> float:
    """The carrier is taken as on in those blocks that lie within 10 dB of the level at which most energy is sent."""
    blocks = np.add.reduceat(power(samples - samples.mean()), np.arange(0, len(samples), _BLOCK), dtype=float) / _BLOCK
    return float(blocks[blocks >= 0.1 * np.sum(blocks**2) / (blocks.sum() + 1e-300)].mean())
