"""The ``live_view`` block."""

from collections import deque
from typing import Any

import numpy as np

from ..blocks.lifetime import PythonBlock
from ..blocks.link_monitor import Scores
from ..blocks.messages import accept, view_of
from ..reception.records import Record

_SCORED_SLOTS = 200


class live_view(PythonBlock):
    """A Qt widget that shows a link: connect a receiver's ``view`` port, and place ``widget()`` in a window.

    In a simulation, also connect the receiver's ``slots`` and the ``truth`` ports of the ``bd_modulator``
    and the ``channel_emulator``. It then adds a lone BD's true channel, and each BD's BER over the last 200 slots.
    """

    def __init__(self) -> None:
        super().__init__("live_view", None, None)
        self._scores = Scores(_SCORED_SLOTS)
        self._true_taps = np.zeros(1)
        self._waiting: deque[tuple[Any, ...]] = deque(maxlen=1)
        self._widget: Any = None
        accept(self, "view", self._note_state)
        accept(self, "slots", self._note_slot)
        accept(self, "truth", self._scores.note_truth)

    def widget(self) -> Any:
        """Return the widget. Call it from the GUI's thread."""
        from .dashboard import Dashboard

        self._widget = self._widget or Dashboard(self._waiting)
        return self._widget

    def _note_state(self, record: Record, vector: np.ndarray) -> None:
        state = view_of(record, vector)
        if state.status["stages"] is None:  # a switch tells no truth, and what was scored before it is out of date
            self._waiting.append((state,))
        else:
            self._waiting.append((state, self._true_taps, self._scores.bers.copy()))

    def _note_slot(self, record: Record, llr: np.ndarray) -> None:
        if (taps := self._scores.note_slot(record, llr)) is not None:
            self._true_taps = taps
