"""The ``packet_text`` block."""

from collections import deque
from typing import Any

import numpy as np

from ..core.text import printable
from ..reception.records import Record
from .lifetime import PythonBlock
from .messages import accept, bytes_of


class packet_text(PythonBlock):
    """Shows packets as lines of plain text, with control characters escaped.

    They go to standard output, or once ``widget`` has been called to that Qt widget.

    Args:
        duplicates: whether to show the repeats of a packet too.
    """

    dropped = 0  # messages that were malformed

    def __init__(self, *, duplicates: bool = False) -> None:
        super().__init__("packet_text", None, None)
        self._duplicates = duplicates
        self._lines: deque[str] = deque(maxlen=200)
        self._widget: Any = None
        accept(self, "packets", self._show)

    def widget(self) -> Any:
        """Return a read-only text box. Call it from the GUI's thread."""
        from PyQt5 import QtCore, QtWidgets

        if self._widget is None:
            self._widget = QtWidgets.QPlainTextEdit()
            self._widget.setReadOnly(True)
            self._widget.setMaximumBlockCount(200)
            self._widget.setPlaceholderText("Received text")
            timer = QtCore.QTimer(self._widget)
            timer.timeout.connect(self._refresh)
            timer.start(100)
        return self._widget

    def _show(self, record: Record, vector: np.ndarray) -> None:
        sender = record.get("protocol") or f"device {record.get('device', '?')}"
        line = f"{printable(str(sender))}: {printable(bytes_of(vector))}"
        if record.get("duplicate") is True and not self._duplicates:
            return
        if self._widget is None:
            print(line, flush=True)
        else:
            self._lines.append(line)

    def _refresh(self) -> None:
        while self._lines:
            self._widget.appendPlainText(self._lines.popleft())
