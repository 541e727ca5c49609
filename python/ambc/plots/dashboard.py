"""The live view's Qt widget. Run as a program, it shows the states that are pickled to its standard input."""

import os
import pickle
import signal
import sys
import threading
import time
from collections import deque
from typing import Any

import numpy as np
from PyQt5 import QtCore, QtWidgets

os.environ.setdefault("PYQTGRAPH_QT_LIB", "PyQt5")
import pyqtgraph

from ..core.maths import decibels, power
from ..reception.records import Record
from ..reception.watching import ViewState
from . import BACKSCATTER, COLOURS, DIRECT, SOFT_BITS

_MOST_OF_A_CORE = 0.04  # that drawing may take; it holds Python's lock, which a receiver needs too
_COLUMNS = {"device": "Device", "packets": "Packets", "duplicates": "Repeats", "reflection_db": "Mean level, dB"}
_DOTS = {"pen": None, "symbol": "o", "symbolSize": 4, "symbolPen": None}
_BD_COLOURS = (BACKSCATTER, *COLOURS[2:])

Curves = dict[str, tuple[np.ndarray, np.ndarray, Any]]  # by name: x, y and the style


class Dashboard(QtWidgets.QWidget):
    """Draws what is ``waiting``, as often as it can afford to. Each item there holds the arguments of ``draw``."""

    def __init__(self, waiting: deque[Any]) -> None:
        super().__init__()
        self._waiting = waiting
        self.words = _label("waiting for samples")
        self.figures = _label("")
        self._load = QtWidgets.QProgressBar()
        self._load.setFormat("load: the receiver is busy %v% of the time")
        self._load.setValue(0)
        self._plots = {
            "spectrum": _Plot("Spectrum", "MHz from the centre", "dB of full scale"),
            "channels": _Plot("Channels", "MHz from the carrier's centre", "dB, from the direct path"),
            "bits": _Plot("Soft bits (above 0 means bit 0)", "the latest bits", "log-likelihood ratio"),
            "eye": _Plot("Eye of the chips", "chips", "soft chip"),
            "history": _Plot("Reflection level and SNR", "seconds of signal", "dB"),
        }
        self._grid = grid = QtWidgets.QGridLayout(self)
        grid.setContentsMargins(4, 4, 4, 4)
        grid.addWidget(self.words, 0, 0, 1, 3)
        for column, name in enumerate(("spectrum", "channels", "bits")):
            grid.addWidget(self._plots[name], 1, column)
            grid.setColumnStretch(column, 1)
        grid.addWidget(self._plots["eye"], 1, 2)
        self._plots["eye"].hide()
        grid.addWidget(self._plots["history"], 2, 0, 1, 2)
        grid.addLayout(self._make_packet_pane(), 2, 2)
        grid.addWidget(self.figures, 3, 0, 1, 2)
        grid.addWidget(self._load, 3, 2)
        for row in (1, 2):
            grid.setRowStretch(row, 1)
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self._refresh)
        self._timer.start(100)

    def showEvent(self, _: Any) -> None:
        """Size a window that nobody has sized. Companion's scrolls, and so takes no notice of what a widget needs."""
        if not self.window().testAttribute(QtCore.Qt.WidgetAttribute.WA_Resized):
            screen = QtWidgets.QApplication.primaryScreen().availableSize()
            self.window().resize(screen.boundedTo(QtCore.QSize(1366, 768)))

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
        if self._waiting:
            began = time.thread_time()
            self.draw(*self._waiting.pop())
            self.repaint()
            self._timer.setInterval(round(1000 * np.clip((time.thread_time() - began) / _MOST_OF_A_CORE, 0.1, 1)))

    def draw(self, state: ViewState, true_taps: np.ndarray | None = None, bers: dict[Any, float] | None = None) -> None:
        """Show a state, and what only a simulation knows: the backscatter channel, and each BD's BER."""
        status = state.status
        megahertz = (np.arange(len(state.spectrum)) / max(len(state.spectrum), 1) - 0.5) * status["rate"] / 1e6
        self._plots["spectrum"].show_levels({"": (megahertz, state.spectrum, {"pen": DIRECT})})
        self._show_channels(state, true_taps)
        self._show_decisions(state)
        seconds, levels, snrs, numbers = state.history
        curves: Curves = {"SNR": (seconds[numbers == 0], snrs[numbers == 0], {"pen": DIRECT})}
        for number, name in enumerate(status["bds"]):
            style = _DOTS | {"symbolBrush": _BD_COLOURS[number % len(_BD_COLOURS)]}
            curves[name] = (seconds[numbers == number], levels[numbers == number], style)
        self._plots["history"].show_levels(curves, depth_db=140)
        self._show_words(status, bers or {})

    def _show_channels(self, state: ViewState, true_taps: np.ndarray | None) -> None:
        hertz, direct, backscatter = state.channels
        curves = {"direct": (hertz / 1e6, direct, {"pen": DIRECT})}
        curves["backscatter"] = (hertz / 1e6, backscatter, {"pen": BACKSCATTER})
        if true_taps is not None and true_taps.any():
            turns = np.outer(hertz / state.status["rate"], np.arange(len(true_taps)))
            dashed = {"pen": pyqtgraph.mkPen("k", style=QtCore.Qt.PenStyle.DashLine)}
            curves["true"] = (hertz / 1e6, decibels(power(np.exp(-2j * np.pi * turns) @ true_taps)), dashed)
        self._plots["channels"].show_levels(curves)
        self._plots["channels"].setVisible(len(hertz) > 0)  # none is measured of a carrier that is not demodulated
        self._grid.setColumnStretch(1, int(len(hertz) > 0))

    def _show_decisions(self, state: ViewState) -> None:
        """Between two chips a matched filter's output is a straight line, so joining the chips draws its eye."""
        is_free_running = state.status["stages"] is None
        self._plots["bits"].setVisible(not is_free_running)
        self._plots["eye"].setVisible(is_free_running)
        if is_free_running:
            shift = state.status["chips_shift_hz"]
            self._plots["eye"].setTitle("Eye of the chips" + (f" at {shift / 1e3:.4g} kHz" if shift else ""), color="k")
            traces = state.chips[: len(state.chips) // 4 * 4].reshape(-1, 4)
            traces = traces[traces.all(axis=1)]  # a chip of 0 had no carrier under it
            joined = {"pen": pyqtgraph.mkPen(f"{SOFT_BITS}60"), "connect": np.tile([1, 1, 1, 0], len(traces))}
            self._plots["eye"].show_soft(np.tile(np.arange(4), len(traces)), traces.ravel(), joined)
        else:
            self._plots["bits"].show_soft(np.arange(len(state.llr)), state.llr, _DOTS | {"symbolBrush": SOFT_BITS})

    def _show_words(self, status: Record, bers: dict[Any, float]) -> None:
        colour = "#ffe2b8" if status["diagnosis"] else "#c9efd9"
        if self.words.text() != status["words"]:
            self.words.setStyleSheet(f"background: {colour}; color: black; font-size: 16px; padding: 5px")
            self.words.setText(status["words"])
        heard = f"{status['slots']:,} slots, {status['backscatter_slots']:,} with a BD"
        heard = heard if status["stages"] else f"{status['packets']:,} packets"
        heard = f"{status['frames']:,} frames, {status['bad_frames']:,} with a bad CRC" if "frames" in status else heard
        drops = f"drops: {status['overflows']:,} overflows, {status['dropped_samples']:,} samples"
        drops += f", {status['skipped'].get('damaged', 0):,} damaged slots" if status["stages"] else ""
        rates = [f"{bd}: BER {ber:.2g}" for bd, ber in sorted(bers.items())]
        lines = ([f"{status['carrier']['name']}: {heard}", drops], rates)
        self.figures.setText("\n".join("   |   ".join(line) for line in lines if line))
        self._load.setValue(round(100 * status["load"]))
        self._show_devices(status["devices"])
        self.devices.setVisible("frames" not in status)  # a protocol's frames name no device
        if self.text.toPlainText() != (text := "\n".join(status["lines"][::-1])):
            self.text.setPlainText(text)

    def _show_devices(self, devices: list[Record]) -> None:
        self.devices.setRowCount(len(devices))
        for row, device in enumerate(devices):
            for column, key in enumerate(_COLUMNS):
                self.devices.setItem(row, column, QtWidgets.QTableWidgetItem(_cell(device[key])))
        row_height = self.devices.verticalHeader().defaultSectionSize()
        self.devices.setFixedHeight(
            row_height * min(len(devices), 4) + self.devices.horizontalHeader().sizeHint().height() + 4
        )


def _cell(value: float | None) -> str:
    return "unknown" if value is None else f"{value:,}"


def _label(text: str) -> Any:
    label = QtWidgets.QLabel(text)
    label.setTextFormat(QtCore.Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    label.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Preferred)
    return label


class _Plot(pyqtgraph.PlotWidget):
    """A plot whose ranges move in round steps, so that its axes stay still."""

    def __init__(self, title: str, x: str, y: str) -> None:
        super().__init__(background="w")
        self.lines = dict[str, Any]()
        self.setTitle(title, color="k")
        for side, words in (("bottom", x), ("left", y)):
            axis = self.getAxis(side)
            axis.setTextPen("k")
            axis.enableAutoSIPrefix(False)
            axis.setLabel(words, color="k")
        self.addLegend(offset=(-5, 1), labelTextColor="k", colCount=5)
        self.setMouseEnabled(False, False)
        self.setMenuEnabled(False)
        self.hideButtons()
        self.setMinimumSize(200, 150)
        self.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Ignored)

    def show_levels(self, curves: Curves, depth_db: float = 60) -> None:
        """Show curves in dB. A channel's nulls are cut off at this depth."""
        x, y = self._show(curves)
        if len(y):
            low = 10 * np.floor(max(np.quantile(y, 0.01), y.max() - depth_db) / 10 - 0.2)
            high = 5 * np.ceil((y.max() + 0.18 * (y.max() - low)) / 5)  # with room for the legend
            self.setRange(xRange=(x.min(), x.max() + 1e-6), yRange=(low, max(high, low + 10)), padding=0.01)

    def show_soft(self, x: np.ndarray, values: np.ndarray, style: Record) -> None:
        self._show({"": (x, np.nan_to_num(values), style)})
        if len(x):
            size = 2 ** np.ceil(np.log2(np.abs(values).max() + 1e-9))
            self.setRange(xRange=(0, x.max() + 1e-6), yRange=(-size, size), padding=0.01)

    def _show(self, curves: Curves) -> np.ndarray:
        """Return all the points that are shown, as (2, n)."""
        curves = {name: each for name, each in curves.items() if np.isfinite(each[1]).any()}  # or it has a legend alone
        for name in self.lines.keys() - curves.keys():
            self.removeItem(self.lines.pop(name))
        for name, (x, y, style) in curves.items():
            if name not in self.lines:
                self.lines[name] = self.plot(name=name or None)
            self.lines[name].setData(x[np.isfinite(y)], y[np.isfinite(y)], **style)
        return np.hstack([np.zeros((2, 0)), *(np.array([x, y])[:, np.isfinite(y)] for x, y, _ in curves.values())])


def main() -> None:
    """Show a window until it is closed, or until the command that feeds it has ended."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the command decides
    application = QtWidgets.QApplication(sys.argv[:1])
    waiting = deque[tuple[ViewState]](maxlen=1)

    def read() -> None:
        try:
            while True:
                waiting.append((pickle.load(sys.stdin.buffer),))
        finally:
            os._exit(0)

    window = Dashboard(waiting)
    window.setWindowTitle(sys.argv[1])
    window.show()
    print("open", flush=True)
    os.nice(19)  # the receiver comes first
    threading.Thread(target=read, daemon=True).start()
    os._exit(application.exec_())


if __name__ == "__main__":
    main()
