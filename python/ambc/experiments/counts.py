"""What has been counted at one point of a sweep."""

from typing import NamedTuple

import numpy as np

from ..core.intervals import ErrorSums

# The BER of that draw. With less, intervals on 40 draws covered too seldom where one draw in 30 is a deep fade.
_UNSEEN = 0.1
_UNSEEN_FADE = 0.25


class Counts(NamedTuple):
    """The bits are summed over independent draws of the channels."""

    sums: ErrorSums = ErrorSums()
    slots: float = 0
    packets_sent: float = 0
    packets_received: float = 0
    seconds: float = 0  # for which those packets were on the air

    @classmethod
    def of(
        cls, errors: np.ndarray, bits: np.ndarray, sent: int, received: int, seconds: float, is_one_draw: bool = False
    ) -> "Counts":
        """Sum up each slot's errors and bits. Each slot is a draw of its own, or all are one."""
        draws = (errors.sum(keepdims=True), bits.sum(keepdims=True)) if is_one_draw else (errors, bits)
        return cls(ErrorSums.of(*draws), len(bits), sent, received, seconds)

    def plus(self, other: "Counts") -> "Counts":
        return Counts(self.sums.plus(other.sums), *(a + b for a, b in zip(self[1:], other[1:], strict=True)))

    @property
    def bits(self) -> float:
        return self.sums.bits

    @property
    def errors(self) -> float:
        return self.sums.errors

    @property
    def ber(self) -> float:
        return self.sums.ber

    def interval(self, room_moves: bool) -> tuple[float, float]:
        """Return the BER's 95% interval. Its top allows for one bad draw more, since a rare fade is easily missed."""
        low, high = self.sums.interval()
        bits = np.array([self.bits / self.sums.draws])
        unseen = ErrorSums.of(bits * (_UNSEEN_FADE if room_moves else _UNSEEN), bits)
        return low, max(high, self.sums.plus(unseen).interval()[1])
