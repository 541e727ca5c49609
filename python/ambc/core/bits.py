"""Bits as text."""

import numpy as np


def digits_of(bits: np.ndarray) -> str:
    """Return them as 0s and 1s."""
    return (bits.astype(np.uint8) + ord("0")).tobytes().decode()
