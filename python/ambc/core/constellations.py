"""The carrier's constellations, all of unit mean energy."""

from dataclasses import dataclass

import numpy as np

from .errors import look_up

BITS_PER_POINT = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6}


@dataclass(frozen=True)
class Constellation:
    """BPSK or a square QAM: odd multiples of ``half_spacing`` on each axis."""

    bits: int

    @classmethod
    def named(cls, name: str) -> "Constellation":
        return cls(look_up("constellation", name, BITS_PER_POINT))

    @property
    def name(self) -> str:
        return next(name for name, bits in BITS_PER_POINT.items() if bits == self.bits)

    @property
    def levels(self) -> int:
        """Points along one axis."""
        return max(2, 2 ** (self.bits // 2))

    @property
    def half_spacing(self) -> float:
        return 1.0 if self.bits == 1 else (1.5 / (self.levels**2 - 1)) ** 0.5

    @property
    def points(self) -> np.ndarray:
        axis = np.arange(1 - self.levels, self.levels, 2) * self.half_spacing
        return (axis if self.bits == 1 else np.add.outer(axis, 1j * axis).ravel()).astype(np.complex64)

    @property
    def grid(self) -> tuple[float, float, float]:
        """For kernels: the half spacing, the outermost decision boundary in half spacings, and the axes."""
        return self.half_spacing, self.levels - 2.0, 1.0 if self.bits == 1 else 2.0

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Return random points."""
        return self.points.take(rng.integers(0, 2**self.bits, shape, dtype=np.uint8))

    def labels(self, points: np.ndarray) -> np.ndarray:
        """Return each point's bits, Gray-coded along each axis, as one byte."""
        ranks = [
            np.rint((axis / self.half_spacing + self.levels - 1) / 2).astype(np.uint8)
            for axis in (points.real, points.imag)
        ]
        return (ranks[0] ^ ranks[0] >> 1) << 4 | ranks[1] ^ ranks[1] >> 1

    def decide(self, values: np.ndarray) -> np.ndarray:
        """Return the nearest point to each value."""

        def along(axis: np.ndarray) -> np.ndarray:
            if self.levels == 2:
                return np.copysign(axis.dtype.type(self.half_spacing), axis)
            odd = 2 * np.floor(axis / (2 * self.half_spacing)) + 1
            return np.clip(odd, 1 - self.levels, self.levels - 1) * self.half_spacing

        return (along(values.real) + (0 if self.bits == 1 else 1j * along(values.imag))).astype(np.complex64)

    def posterior(self, matched: np.ndarray, gain: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For y = C x + n, return the log-likelihood of y (plus |y|^2 / N0), and the mean and energy of x.

        Args:
            matched: conj(C) y / N0.
            gain: |C|^2 / N0.
        """
        if self.bits == 1:
            return self._axis_posterior(matched.real, gain)
        # The sum over a square constellation splits by axis, so take I and Q in turn.
        parts = np.ascontiguousarray(matched, np.complex64).view(np.float32)
        likelihood, mean, energy = self._axis_posterior(parts, gain.repeat(2, axis=-1))
        return (
            likelihood[..., ::2] + likelihood[..., 1::2],
            mean.view(np.complex64),
            energy[..., ::2] + energy[..., 1::2],
        )

    def _axis_posterior(self, matched: np.ndarray, gain: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Sum exp(x (2 matched - gain x)) over one axis's levels x. Return its log, and the mean of x and of x^2."""
        half = np.float32(self.half_spacing)
        if self.levels == 2:  # the sum is a hyperbolic cosine
            size = np.abs(matched) * (2 * half)
            both = 1 + np.exp(-2 * np.minimum(size, 20))  # over the nearer level's term
            mean = np.copysign(2 * half / both - half, matched)
            return size + np.log(both) - gain * half**2, mean, np.full_like(gain, half**2)
        levels = np.unique(self.points.real)
        exponents = np.multiply.outer(2 * levels, matched) - np.multiply.outer(levels**2, gain)
        peak = exponents.max(axis=0)
        weights = np.exp(np.maximum(exponents - peak, -50))
        whole, first, second = np.tensordot(levels ** np.arange(3, dtype=np.float32)[:, None], weights, 1)
        return peak + np.log(whole), first / whole, second / whole


# Row b is the grid of the constellation with b bits a point.
GRIDS = np.array([Constellation(max(bits, 1)).grid for bits in range(7)], np.float32)
