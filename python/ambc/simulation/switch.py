"""A free-running RF switch: two reflection states, a clock of its own, and no knowledge of the carrier."""

import numpy as np

from ..core.errors import within
from ..link.fm0 import line_code
from ..link.sender import Sender

# A real switch's two loads are neither equally lossy nor exactly opposite. Unit mean power.
STATES = (np.array([1, 0.8 * np.exp(2.8j)]) / np.sqrt(0.82)).astype(np.complex64)


class Switch:
    """The switch's reflection coefficient, sample by sample."""

    def __init__(self, sender: Sender, chip: float, clock_ppm: float) -> None:
        within("the switch's clock error in ppm", clock_ppm, -10_000, 10_000)
        self._sender, self._chip = sender, chip / (1 + clock_ppm * 1e-6)
        self._chips = np.zeros(1, np.uint8)  # from chip ``_first`` on
        self._first = self._samples = 0

    def states(self, count: int) -> np.ndarray:
        """Return the next ``count`` coefficients."""
        begin, self._samples = self._samples, self._samples + count
        last = int(self._samples / self._chip) + 1
        bits = self._sender.take(max(0, (last - self._first - len(self._chips)) // 2 + 1))
        chips = np.append(self._chips, line_code(bits, self._chips[-1]))
        edges = np.clip(np.ceil((self._first + np.arange(len(chips) + 1)) * self._chip), begin, self._samples)
        spent = max(last - 2 - self._first, 0)
        self._chips, self._first = chips[spent:], self._first + spent
        return STATES[chips].repeat(np.diff(edges).astype(np.int64))
