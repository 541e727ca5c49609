"""Error rates with honest intervals, where errors come in clusters."""

import math
from typing import NamedTuple

import numpy as np

_TAIL = 0.025  # on each side of a 95% interval


class ErrorSums(NamedTuple):
    """Sums over independent draws, each of many bits. A bit that was not heard is half an error."""

    draws: float = 0
    bits: float = 0
    errors: float = 0
    bad_draws: float = 0  # that had any error
    bits_squared: float = 0
    errors_squared: float = 0
    errors_by_bits: float = 0

    @classmethod
    def of(cls, errors: np.ndarray, bits: np.ndarray) -> "ErrorSums":
        """Sum up each draw's errors and bits."""
        terms = (bits, errors, errors > 0, bits**2.0, errors**2.0, errors * bits)
        return cls(len(bits), *(float(np.sum(each, dtype=float)) for each in terms))

    def plus(self, other: "ErrorSums") -> "ErrorSums":
        return ErrorSums(*(a + b for a, b in zip(self, other, strict=True)))

    @property
    def ber(self) -> float:
        return self.errors / self.bits if self.bits else math.nan

    def interval(self) -> tuple[float, float]:
        """Return the BER's 95% interval.

        It is Clopper and Pearson's, for the number of independent bits that would scatter as much as the draws
        do, and fewer if there are few draws (Korn and Graubard, Survey Methodology 24, 1998). With no error at
        all nothing shows how errors cluster, so the bound is for draws that fail whole.
        """
        from scipy import special  # slow to import

        if self.draws < 2 or not self.bits:
            return 0.0, 1.0
        if not self.errors:
            return 0.0, (1 - _TAIL ** (1 / self.draws)) / 2
        ber = self.ber
        scatter = self.errors_squared - 2 * ber * self.errors_by_bits + ber**2 * self.bits_squared
        variance = scatter * self.draws / (self.draws - 1) / self.bits**2
        size = min(ber * (1 - ber) / variance, self.bits) if variance > 0 else self.bits
        size *= (special.ndtri(_TAIL) / special.stdtrit(self.draws - 1, _TAIL)) ** 2
        low = special.betaincinv(size * ber, size * (1 - ber) + 1, _TAIL)
        high = special.betaincinv(size * ber + 1, size * (1 - ber), 1 - _TAIL) if ber < 1 else 1.0
        return float(low), float(high)
