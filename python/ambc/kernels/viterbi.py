"""The rate-1/2 code of constraint length 7 that both Wi-Fi and our own packets use.

Generators 133 and 171 (octal), IEEE 802.11-2016 17.3.5.6. A state is the last six bits, newest lowest.
"""

import numpy as np

from . import kernel
from .lanes import WIDTH, join, load, maximum, store

TAIL_BITS = 6
_DELAYS = ((0, 2, 3, 5, 6), (0, 1, 2, 3, 6))

# The two coded signs when a 0 enters each of states 0 to 31. Flipping the entering bit or the
# oldest one flips both, which makes the butterfly.
_SIGNS = np.array(
    [[(-1) ** sum(2 * state >> delay & 1 for delay in delays) for state in range(32)] for delays in _DELAYS], np.float32
)


def encode(bits: np.ndarray) -> np.ndarray:
    """Encode along the last axis, from the zero state. The caller adds the tail."""
    count = bits.shape[-1]
    history = np.concatenate([np.zeros((*bits.shape[:-1], TAIL_BITS), np.uint8), bits.astype(np.uint8)], axis=-1)
    coded = np.zeros((*bits.shape, 2), np.uint8)
    for branch, delays in enumerate(_DELAYS):
        for delay in delays:
            coded[..., branch] ^= history[..., TAIL_BITS - delay : TAIL_BITS - delay + count]
    return coded.reshape(*bits.shape[:-1], -1)


def trellis(bits: int) -> np.ndarray:
    """Return scratch for decoding up to this many bits."""
    return np.empty((bits + 2, 64), np.float32)


@kernel
def decode(llr: np.ndarray, scratch: np.ndarray, bits: np.ndarray) -> float:
    """Find the likeliest ``bits`` that end in the zero state. Return their agreement with the LLRs, up to 1."""
    count = len(bits)
    pairs = scratch.view(np.complex64)
    scratch[0, :] = -1e30
    scratch[0, 0] = 0
    whole = 1e-30
    for n in range(count):
        first, second = llr[2 * n], llr[2 * n + 1]
        whole += abs(first) + abs(second)
        for state in range(0, 32, WIDTH):
            branch = load(_SIGNS, (0, state)) * first + load(_SIGNS, (1, state)) * second
            low, high = load(scratch, (n, state)), load(scratch, (n, state + 32))
            store(
                pairs, (n + 1, state), join(maximum(low + branch, high - branch), maximum(low - branch, high + branch))
            )
    trace_back(llr, scratch, bits, -1, llr[:0])
    return scratch[count, 0] / whole


@kernel
def trace_back(llr: np.ndarray, scratch: np.ndarray, bits: np.ndarray, branch_at: int, margins: np.ndarray) -> None:
    """Read a path off the trellis that ``decode`` filled: the best, or the best that leaves it at bit ``branch_at``.

    ``margins``, unless it is empty, gets what a branch at each bit would cost.
    """
    state = 0
    for n in range(len(bits) - 1, -1, -1):
        bits[n] = state & 1
        state = state >> 1
        branch = (_SIGNS[0, state] * llr[2 * n] + _SIGNS[1, state] * llr[2 * n + 1]) * (1 - 2 * np.int64(bits[n]))
        lead = scratch[n, state + 32] - scratch[n, state] - 2 * branch
        if len(margins):
            margins[n] = abs(lead)
        if (lead > 0) != (n == branch_at):
            state += 32
