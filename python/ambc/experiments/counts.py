"""What has been counted at one point of a sweep."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..core.intervals import ErrorSums
from .point import Point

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

    def factor(self, room_moves: bool) -> float:
        """Return the factor from the BER within which both ends of the interval lie."""
        low, high = self.interval(room_moves) if self.errors else (0, 1)
        return max(high / self.ber, self.ber / low) if low else math.inf

    def columns(self, point: Point) -> dict[str, Any]:
        """Return what was measured, as a row of results has it."""
        low, high = self.interval(point.room_moves) if self.bits else (None, None)
        sent = int(self.packets_sent)
        payload_bits = self.bits / sent if point.protocol and sent else 8 * point.message_bytes
        return {
            "reflection_db": round(point.reflection_db, 6),
            "ber": self.ber if self.bits else None,
            "ber_low": low,
            "ber_high": high,
            "errors": self.errors,
            "bits": int(self.bits),
            "slots": int(self.slots),
            "draws": int(self.sums.draws),
            "packets_sent": sent,
            "packet_loss": 1 - self.packets_received / sent if sent else None,
            "goodput_bps": payload_bits * self.packets_received / self.seconds if sent else None,
        }
