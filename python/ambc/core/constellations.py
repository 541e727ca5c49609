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


# Row b is the grid of the constellation with b bits a point.
GRIDS = np.array([Constellation(max(bits, 1)).grid for bits in range(7)], np.float32)
