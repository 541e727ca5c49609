"""The live view's Qt widget. Run as a program, it shows the states that are pickled to its standard input."""

import os
import pickle
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from PyQt5 import QtCore, QtWidgets

os.environ.setdefault("PYQTGRAPH_QT_LIB", "PyQt5")
import pyqtgraph

from ..core.maths import decibels, power
from ..reception.records import Record
from ..reception.watching import ViewState
from . import BACKSCATTER, DIRECT, SOFT_BITS

_MOST_OF_A_CORE = 0.04  # that drawing may take; it holds Python's lock, which a receiver needs too
_COLUMNS = {"device": "Device", "packets": "Packets", "duplicates": "Repeats", "reflection_db": "Level, dB"}


class Truth(NamedTuple):
    """What only a simulation knows."""

    taps: np.ndarray  # of the backscatter channel
    ber: float


class Dashboard(QtWidgets.QWidget):
    """Draws whatever ``latest`` returns, as often as it can afford to. ``latest`` returns None if nothing is new."""

    def __init__(self, latest: Callable[[], tuple[ViewState, Truth | None] | None]) -> None:
        super().__init__()
        self._latest = latest
        self._began = time.thread_time()
        self._curves = dict[str, Any]()
        self.words = _label("waiting for samples")
        self.figures = _label("")
        self.words.setWordWrap(True)
        self._load = QtWidgets.QProgressBar()
        self._load.setFormat("load: the receiver is busy %v% of the time")
        self._load.setValue(0)
        self._plots = self._make_plots()
        grid = QtWidgets.QGridLayout(self)
        grid.setContentsMargins(4, 4, 4, 4)
        grid.addWidget(self.words, 0, 0, 1, 3)
        for column, name in enumerate(("spectrum", "channels", "bits")):
            grid.addWidget(self._plots[name], 1, column)
            grid.setColumnStretch(column, 1)
        grid.addWidget(self._plots["history"], 2, 0, 1, 2)
        grid.addLayout(self._make_packet_pane(), 2, 2)
        grid.addWidget(self.figures, 3, 0, 1, 2)
        grid.addWidget(self._load, 3, 2)
        for row in (1, 2):
            grid.setRowStretch(row, 1)
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self._refresh)
        self._timer.start(100)

    def _make_plots(self) -> dict[str, Any]:
        plots = {
            "spectrum": _plot("Spectrum", "MHz from the centre", "dB of full scale"),
            "channels": _plot("Channels", "MHz from the carrier's centre", "dB, from the direct path"),
            "bits": _plot("Soft bits (above 0 means bit 0)", "the latest bits", "log-likelihood ratio"),
            "history": _plot("Reflection level and SNR", "seconds of signal", "dB"),
        }
        dots = {"pen": None, "symbol": "o", "symbolSize": 4, "symbolPen": None}
        self._curves = {
            "spectrum": plots["spectrum"].plot(pen=DIRECT),
            "direct": plots["channels"].plot(pen=DIRECT, name="direct"),
            "backscatter": plots["channels"].plot(pen=BACKSCATTER, name="backscatter", connect="finite"),
            "bits": plots["bits"].plot(symbolBrush=SOFT_BITS, **dots),
            "snr": plots["history"].plot(pen=DIRECT, name="SNR"),
            "level": plots["history"].plot(symbolBrush=BACKSCATTER, name="reflection", **dots),
        }
        return plots

    def _make_packet_pane(self) -> Any:
        self.devices = QtWidgets.QTableWidget(0, len(_COLUMNS))
        self.text = QtWidgets.QPlainTextEdit()
        self.text.setReadOnly(True)
        self.devices.setHorizontalHeaderLabels(_COLUMNS.values())
        self.devices.horizontalHeader().setSectionResizeMode(QtWidgets.QHeaderView.Stretch)
        self.devices.verticalHeader().hide()
        self.devices.setEditTriggers(QtWidgets.QAbstractItemView.NoEditTriggers)
        self.text.setPlaceholderText("Packets appear here")
        self.text.setMinimumHeight(40)
        self._show_devices([])
        pane = QtWidgets.QVBoxLayout()
        pane.addWidget(self.devices)
        pane.addWidget(self.text)
        self.text.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Ignored)
        self.devices.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Fixed)
        return pane

    def _refresh(self) -> None:
        if new := self._latest():
            self._began = time.thread_time()
            self.draw(*new)
            self.repaint()
            self._timer.setInterval(
                round(1000 * min(max((time.thread_time() - self._began) / _MOST_OF_A_CORE, 0.1), 1))
            )

    def draw(self, state: ViewState, truth: Truth | None = None) -> None:
        status = state.status
        curves = self._curves
        megahertz = (np.arange(len(state.spectrum)) / max(len(state.spectrum), 1) - 0.5) * status["rate"] / 1e6
        hertz, direct, backscatter = state.channels
        seconds, levels, snrs = state.history
        self._show("spectrum", megahertz, spectrum=state.spectrum)
        self._show("history", seconds, snr=snrs, level=levels)
        self._show("bits", np.arange(len(state.llr)), bits=state.llr)
        channels = {"direct": direct, "backscatter": backscatter}
        if truth:
            if "true" not in curves:
                curves["true"] = self._plots["channels"].plot(
                    pen=pyqtgraph.mkPen("k", style=QtCore.Qt.PenStyle.DashLine), name="true"
                )
            turns = np.outer(hertz / status["rate"], np.arange(len(truth.taps)))
            channels["true"] = np.where(
                truth.taps.any(), decibels(power(np.exp(-2j * np.pi * turns) @ truth.taps)), np.nan
            )
        if len(hertz):
            self._show("channels", hertz / 1e6, **channels)
        else:  # nothing is demodulated, so there is only the carrier's own shape, and one level
            shape = state.spectrum - decibels(np.mean(10 ** (state.spectrum / 10))) if len(megahertz) else megahertz
            self._show("channels", megahertz, direct=shape, backscatter=shape + np.append(np.nan, levels)[-1])
        self._show_words(status, truth)

    def _show(self, plot: str, x: np.ndarray, **curves: np.ndarray) -> None:
        """Set a plot's curves, and a range in round steps, so that its axes stay still."""
        for name, values in curves.items():
            self._curves[name].setData(x[np.isfinite(values)], values[np.isfinite(values)])
        if (values := np.concatenate([each[np.isfinite(each)] for each in curves.values()])).size:
            size = 2 ** np.ceil(np.log2(np.abs(values).max() + 1e-9))
            depth = 140 if plot == "history" else 60  # dB; a channel's deep nulls are cut off
            low = 10 * np.floor(max(np.quantile(values, 0.01), values.max() - depth) / 10 - 0.2)
            high = 5 * np.ceil((values.max() + 0.18 * (values.max() - low)) / 5)  # with room for the legend
            y = (-size, size) if plot == "bits" else (low, high)
            self._plots[plot].setRange(xRange=(x.min(), x.max() + 1e-6), yRange=y, padding=0.01)

    def _show_words(self, status: Record, truth: Truth | None) -> None:
        colour = "#ffe2b8" if status["diagnosis"] else "#c9efd9"
        if self.words.text() != status["words"]:
            self.words.setStyleSheet(f"background: {colour}; color: black; font-size: 16px; padding: 5px")
            self.words.setText(status["words"])
        figures = [f"{status['carrier']['name']}: {status['slots']:,} slots, {status['backscatter_slots']:,} with a BD"]
        figures.append(
            f"drops: {status['overflows']:,} overflows, {status['dropped_samples']:,} samples, "
            f"{status['skipped'].get('damaged', 0):,} damaged slots"
        )
        self.figures.setText("   |   ".join(figures + ([f"BER {truth.ber:.1e}"] if truth else [])))
        self._load.setValue(round(100 * status["load"]))
        self._show_devices(status["devices"])
        if self.text.toPlainText() != (lines := "\n".join(status["lines"][::-1])):
            self.text.setPlainText(lines)

    def _show_devices(self, devices: list[Record]) -> None:
        self.devices.setRowCount(len(devices))
        for row, device in enumerate(devices):
            for column, key in enumerate(_COLUMNS):
                self.devices.setItem(row, column, QtWidgets.QTableWidgetItem(f"{device[key]:,}"))
        row_height = self.devices.verticalHeader().defaultSectionSize()
        self.devices.setFixedHeight(
            row_height * min(len(devices), 4) + self.devices.horizontalHeader().sizeHint().height() + 4
        )


def _label(text: str) -> Any:
    label = QtWidgets.QLabel(text)
    label.setTextFormat(QtCore.Qt.TextFormat.PlainText)
    label.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Preferred)
    return label


def _plot(title: str, x: str, y: str) -> Any:
    plot = pyqtgraph.PlotWidget(background="w")
    plot.setTitle(title, color="k")
    for side, words in (("bottom", x), ("left", y)):
        axis = plot.getAxis(side)
        axis.setTextPen("k")
        axis.enableAutoSIPrefix(False)
        axis.setLabel(words, color="k")
    plot.addLegend(offset=(-5, 1), labelTextColor="k", colCount=3)
    plot.setMouseEnabled(False, False)
    plot.setMenuEnabled(False)
    plot.hideButtons()
    plot.setMinimumSize(200, 150)
    plot.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Ignored)
    return plot


def main() -> None:
    """Show a window until it is closed, or until the command that feeds it has ended."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the command decides
    application = QtWidgets.QApplication(sys.argv[:1])
    waiting = deque[ViewState](maxlen=1)

    def read() -> None:
        try:
            while True:
                waiting.append(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    window = Dashboard(lambda: (waiting.pop(), None) if waiting else None)
    window.setWindowTitle(sys.argv[1])
    window.resize(application.primaryScreen().availableSize().boundedTo(QtCore.QSize(1366, 768)))
    window.show()
    print("open", flush=True)
    os.nice(19)  # the receiver comes first
    threading.Thread(target=read, daemon=True).start()
    os._exit(application.exec_())


if __name__ == "__main__":
    main()
