"""The ``link_monitor`` block."""

import time
from collections import deque

import numpy as np

from ..core.errors import within
from ..reception.records import Record
from ..simulation.scoreboard import RunningScore
from .hier_block import HierBlock
from .messages import accept


class link_monitor(HierBlock):
    """Sets a simulation's truth beside what the receiver heard, for display.

    Connect the ``truth`` ports of a ``bd_modulator`` and a ``channel_emulator``, and a receiver's
    ``slots``. Outputs: the true and the estimated backscatter channel's magnitude, as vectors from
    the lowest subcarrier to the highest; the LLRs; and the BER over the last ``window`` slots.
    """

    def __init__(self, subcarriers: int = 32, *, window: int = 200) -> None:
        within("subcarriers", subcarriers, 2, 32768, whole=True)
        within("window", window, 1, 10**6, whole=True)
        self._score = RunningScore(int(window))
        self._subcarriers = int(subcarriers)
        self._latest: deque[list[np.ndarray]] = deque(maxlen=1)
        spectrum = np.dtype((np.float32, (self._subcarriers,)))
        number = np.dtype(np.float32)
        super().__init__("link_monitor", [], [spectrum, spectrum, number, number])
        block = self._fill()
        accept(self, block, "truth", self._score.note_truth)
        accept(self, block, "slots", self._note_slot)

    @property
    def ber(self) -> float:
        """Over the window. A slot that was missed is half wrong."""
        return self._score.ber

    def _note_slot(self, record: Record, llr: np.ndarray) -> None:
        truth = np.fft.fft(
            self._score.note_heard(record["start"] - record.get("unlocked_at", 0), llr), self._subcarriers
        )
        estimate = np.abs(np.resize(record["response"], self._subcarriers))
        # Each goes out twice, because the stock vector sink draws the second vector of those it is handed.
        spectra = [np.tile(np.fft.fftshift(each), (2, 1)) for each in (np.abs(truth), estimate)]
        self._latest.append([*spectra, llr, np.array([self._score.ber])])

    def _push(self, *inputs: np.ndarray) -> list[np.ndarray]:
        time.sleep(0.02)  # messages are handled between calls, so it must not wait for one
        return self._latest.pop() if self._latest else []
