"""The ``link_monitor`` block."""

import time
from collections import deque
from typing import NamedTuple

import numpy as np

from ..core.errors import within
from ..reception.records import Record
from ..simulation.scoreboard import NEARBY, RunningScore
from .hier_block import HierBlock
from .messages import accept
from .stream_block import NUMBER


class Bd(NamedTuple):
    device: int
    pattern: int

    def __str__(self) -> str:
        return f"device {self.device}" + (f", pattern {self.pattern}" if self.pattern else "")


class Scores:
    """A simulation's truth beside what was heard, for each BD whose ``truth`` port is connected.

    Attributes:
        bers: by device number and pilot pattern, of those that have had a slot scored.
    """

    def __init__(self, window: int) -> None:
        self.bers: dict[Bd, float] = {}
        self._window = window
        self._first = RunningScore(window)  # the emulator tells only the first BD's path
        self._scores: dict[Bd, RunningScore] = {}
        self._began: dict[Bd, int] = {}

    def note_truth(self, record: Record, vector: np.ndarray) -> None:
        if record["type"] == "path":
            return self._first.note_truth(record, vector)
        if (bd := Bd(record["device"], record["pattern"])) not in self._scores:
            self._scores[bd] = RunningScore(self._window) if self._scores else self._first
            self._began[bd] = record["start"]
        self._scores[bd].note_truth(record, vector)

    def note_slot(self, record: Record, llr: np.ndarray) -> np.ndarray | None:
        """Return the true backscatter channel's taps, zeros if they are not known; or None for another BD's slot."""
        taps = None if self._scores else np.zeros(1)
        for bd, score in self._scores.items():
            if bd.pattern == record.get("pattern", 0):
                taps = score.note_heard(record["start"] - record.get("unlocked_at", 0), llr)
                if record["start"] + NEARBY >= self._began[bd]:
                    self.bers[bd] = score.ber
        return taps if len(self._scores) < 2 or taps is None else np.zeros(1)


class link_monitor(HierBlock):
    """Sets a simulation's truth beside what the receiver heard, for display.

    Connect the ``truth`` ports of a ``bd_modulator`` and a ``channel_emulator``, and a receiver's
    ``slots``. Outputs: the true and the estimated backscatter channel's magnitude, as vectors from
    the lowest subcarrier to the highest; the LLRs; and the BER over the last ``window`` slots.
    """

    def __init__(self, subcarriers: int = 32, *, window: int = 200) -> None:
        within("subcarriers", subcarriers, 2, 32768, whole=True)
        within("window", window, 1, 10**6, whole=True)
        self._score = Scores(int(window))
        self._subcarriers = int(subcarriers)
        self._latest: deque[list[np.ndarray]] = deque(maxlen=1)
        spectrum = np.dtype((np.float32, (self._subcarriers,)))
        super().__init__("link_monitor", [], [spectrum, spectrum, NUMBER, NUMBER])
        block = self._fill()
        accept(block, "truth", self._score.note_truth, within=self)
        accept(block, "slots", self._note, within=self)

    @property
    def ber(self) -> float:
        """Over the window, and the mean of several BDs. A slot that was missed is half wrong."""
        return float(np.mean([*self._score.bers.values()] or [0]))

    def _note(self, record: Record, llr: np.ndarray) -> None:
        if (taps := self._score.note_slot(record, llr)) is None:
            return
        truth = np.fft.fft(taps, self._subcarriers)
        estimate = np.abs(np.resize(record.get("response", 0), self._subcarriers))
        # Each goes out twice, because the stock vector sink draws the second vector of those it is handed.
        spectra = [np.tile(np.fft.fftshift(each), (2, 1)) for each in (np.abs(truth), estimate)]
        self._latest.append([*spectra, llr, np.array([self.ber])])

    def _push(self, *inputs: np.ndarray) -> list[np.ndarray]:
        time.sleep(0.02)  # messages are handled between calls, so it must not wait for one
        return self._latest.pop() if self._latest else []
