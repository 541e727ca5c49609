"""FM0, the line code of a free-running switch."""

import numpy as np


def line_code(bits: np.ndarray, level: int) -> np.ndarray:
    """Return FM0 chips, two a bit, after a chip of ``level``: a change at every bit's start, and within a 0.

    It has no DC, and reads the same whichever state is called which.
    """
    changes = np.column_stack([np.ones_like(bits), 1 - bits]).ravel()
    return np.bitwise_xor.accumulate(changes) ^ level
