"""The ``live_view`` block."""

import json
from collections import deque
from typing import Any

import numpy as np

from ..blocks.lifetime import PythonBlock
from ..blocks.messages import Inbox, bytes_of
from ..reception.records import Record
from ..reception.watching import ViewState
from ..simulation.scoreboard import RunningScore

_SCORED_SLOTS = 200


class live_view(PythonBlock):
    """A Qt widget that shows a link: connect a receiver's ``view`` port, and place ``widget()`` in a window.

    In a simulation, also connect the receiver's ``slots`` and the ``truth`` ports of the ``bd_modulator``
    and the ``channel_emulator``. It then adds the true channel, and the BER over the last 200 slots.
    """

    def __init__(self) -> None:
        super().__init__("live_view", None, None)
        self._score = RunningScore(_SCORED_SLOTS)
        self._true_taps = np.zeros(0)
        self._waiting: deque[ViewState] = deque(maxlen=1)
        self._widget: Any = None
        self._has_truth = False
        self._ber = 0.0
        handlers = {"view": self._note_state, "slots": self._note_slot, "truth": self._note_truth}
        self._inboxes = [Inbox(self, port, handle) for port, handle in handlers.items()]

    def widget(self) -> Any:
        """Return the widget. Call it from the GUI's thread."""
        from .dashboard import Dashboard, Truth

        def latest() -> tuple[ViewState, Truth | None] | None:
            truth = Truth(self._true_taps, self._ber) if len(self._true_taps) else None
            return (self._waiting.pop(), truth) if self._waiting else None

        self._widget = self._widget or Dashboard(latest)
        return self._widget

    def _note_state(self, record: Record, vector: np.ndarray) -> None:
        channels = record["channels"].reshape(3, -1)
        history = record["history"].reshape(3, -1)
        self._ber = self._score.ber
        self._waiting.append(
            ViewState(json.loads(bytes_of(vector)), record["spectrum"], channels, history, record["llr"])
        )

    def _note_truth(self, record: Record, vector: np.ndarray) -> None:
        self._has_truth = True
        self._score.note_truth(record, vector)

    def _note_slot(self, record: Record, llr: np.ndarray) -> None:
        if self._has_truth and not record["pattern"]:
            self._true_taps = self._score.note_heard(record["start"] - record.get("unlocked_at", 0), llr)
