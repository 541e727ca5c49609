"""Bits to chips, and soft chips to soft bits. A chip is +1 for on, and a positive soft bit means 0."""

import numpy as np

from ..link import fm0
from .description import Protocol

_VIOLATION = 2
_JUDGED_BITS = 8


def chips_of(protocol: Protocol, bits: np.ndarray) -> np.ndarray:
    """Return the chips, as +1 and -1."""
    return -_upright_chips(protocol, bits) if protocol.polarity == "inverted" else _upright_chips(protocol, bits)


def _upright_chips(protocol: Protocol, bits: np.ndarray) -> np.ndarray:
    if protocol.code == "none":
        return 2 * bits.astype(np.float32) - 1
    if protocol.code == "manchester":
        return np.outer(1 - 2 * bits.astype(np.float32), _square(protocol.chips_in_a_bit)).ravel()
    if protocol.code == "fm0":
        is_violation = bits == _VIOLATION  # which is like a 1, but for the change at its start
        turns = np.cumsum(is_violation).repeat(2) % 2
        return 2 * (fm0.line_code(np.minimum(bits, 1), 0) ^ turns).astype(np.float32) - 1
    # Miller's code turns over between two 0s, and in the middle of a 1. A violation is the plain subcarrier.
    changes = np.column_stack([np.append(False, (bits[1:] == 0) & (bits[:-1] == 0)), bits == 1]).ravel()
    return np.outer(1 - 2 * (np.cumsum(changes) % 2), _square(protocol.chips_in_a_bit // 2)).ravel().astype(np.float32)


def soft_bits(protocol: Protocol, chips: np.ndarray) -> np.ndarray:
    """Return a soft bit for each bit's worth of real chips."""
    chips = -chips if protocol.polarity == "inverted" else chips
    by_bit = chips.reshape(-1, protocol.chips_in_a_bit)
    if protocol.code == "none":
        return -chips
    if protocol.code == "manchester":
        return by_bit @ _square(protocol.chips_in_a_bit)
    if protocol.code == "fm0":
        steps = np.append(chips[::2], 0)
        steps[1:] -= chips[1::2]
        first, second = steps[:-1], steps[1:]
    else:
        halves = by_bit.reshape(len(by_bit), 2, -1) @ _square(protocol.chips_in_a_bit // 2)
        first, second = halves[..., 0], halves[..., 1]
    return (np.abs(first + second) - np.abs(first - second)) / 2


def alternating_runs(protocol: Protocol) -> tuple[int, int]:
    """Return the length of the runs in which chips alternate whatever the bits, and the chip at which one begins."""
    if protocol.code == "fm0":
        return 2, 1
    return protocol.chips_in_a_bit // (2 if protocol.code.startswith("miller") else 1), 0


def agreement(protocol: Protocol, chips: np.ndarray) -> float:
    """Return how well whole bits' worth of chips obey the line code, from 0 to 1. Their sign may turn over at times."""
    products = chips * chips_of(protocol, (soft_bits(protocol, chips) < 0).astype(np.uint8))
    sums = np.add.reduceat(products, np.arange(0, len(chips), _JUDGED_BITS * protocol.chips_in_a_bit))
    return float(np.abs(sums).sum() / (np.abs(chips).sum() + 1e-30))


def _square(count: int) -> np.ndarray:
    return 1 - 2 * (np.arange(count, dtype=np.float32) % 2)
