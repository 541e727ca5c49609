"""What a live view shows of a receiver, gathered at little cost to it."""

import threading
import time
from collections import Counter, defaultdict, deque
from dataclasses import dataclass

import numpy as np
import scipy.fft

from ..carriers.band_search import spectrogram
from ..carriers.levels import LevelMeter
from ..carriers.tuner import Tuner
from ..core.maths import decibels, power
from ..core.text import printable
from ..core.timeline import Timeline
from ..tracking.readout import Readout
from .base import ReceivePath, Results
from .records import Record, frame_record
from .tally import ADVICE, Tally, advice, is_clipping

_PERIOD_S = 0.2  # between updates
# From this load on, updates are rarer, and the plots skip most batches.
_BUSY = 0.6
_BUSY_PERIOD_S = 0.6
# Samples that are looked at for each update, and the spectrum's size.
_EXCERPT = 1 << 13
_BINS = 256
_RECENT = 10  # updates on which the diagnosis rests; a packet counts for five times as long
_HISTORY_S = 30.0
_POINTS = 300
_SOFT_BITS = 300
_CHIPS = 400
_LINES = 12
_NO_LEVEL = 1e-12  # a detector of energy estimates no channel, and so no level


@dataclass(frozen=True)
class ViewState:
    """All that a view shows. Each is whole by itself, so a view may skip any.

    Attributes:
        status: the record of ``ambc rx``, with ``rate``, the diagnosis in ``words``, the latest packets' ``lines``,
            the names of the ``bds``, and ``load``, the share of the time for which the receiver is busy.
        spectrum: in dB of full scale, from the lowest frequency up.
        channels: (3, n) frequency in Hz, and both channels in dB over the direct one's mean; NaN where unknown.
        history: (4, n) seconds, the reflection in dB (NaN with no BD), the SNR in dB, and which of the ``bds``.
        llr: the latest soft bits.
        chips: the latest soft chips of a free-running BD. Of several it is the one at the status's ``chips_shift_hz``.
    """

    status: Record
    spectrum: np.ndarray
    channels: np.ndarray
    history: np.ndarray
    llr: np.ndarray
    chips: np.ndarray


class Watcher:
    """Follows a reception. ``add`` may be called from a thread of its own."""

    def __init__(self, reception: ReceivePath, full_scale: float | None = None) -> None:
        self._reception = reception
        self._full_scale = full_scale
        self._tally = Tally(reception)
        self._lock = threading.Lock()
        self._excerpts: deque[np.ndarray] = deque(maxlen=3)
        self._counts = deque([self._tally.counts.copy()], maxlen=5 * _RECENT)
        self._lines: deque[tuple[str, bytes]] = deque(maxlen=_LINES)
        self._histories: dict[str, list[np.ndarray]] = defaultdict(list)
        self._llr = np.zeros(0, np.float32)
        self._chips: dict[float, np.ndarray] = {}  # by shift
        self._frequencies = self._direct = self._response = np.zeros(0)
        self._needs_excerpt = True
        self._last = (time.monotonic(), 0, 0.0)  # the time, the samples, the busy seconds
        self._load = self._counted_s = 0.0
        self._batches = 0

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self._last[0] > (_BUSY_PERIOD_S if self._load > _BUSY else _PERIOD_S)

    def hear(self, samples: np.ndarray) -> None:
        """Keep the loudest part of these samples, if the next update has none yet."""
        if self._needs_excerpt and len(samples) >= 2 * _BINS:
            first = min(64 * int(np.abs(samples[::64]).argmax()), max(len(samples) - _EXCERPT, 0))
            self._excerpts.append(np.nan_to_num(samples[first : first + _EXCERPT], posinf=0, neginf=0))
            self._needs_excerpt = False

    def add(self, heard: Results) -> None:
        with self._lock:
            self._tally.add(heard)
            self._lines.extend((f"device {each.device}", each.payload) for each in heard.packets[-_LINES:])
            for frame in heard.frames:
                if frame.crc is not False:
                    self._note_frame(frame_record(frame, Timeline(self._reception.intake.rate)))
            for each in heard.chips:
                self._chips[each.shift_hz] = np.append(self._chips.get(each.shift_hz, []), each.values)[-_CHIPS:]
            self._batches += 1
            if self._load > _BUSY and self._batches % 8:
                return
            if heard.batches and isinstance(tuner := self._reception.intake, Tuner):
                self._frequencies = heard.batches[-1].layout.frequencies * tuner.slot_rate
                self._direct = heard.batches[-1].channel[-1, 0]
            for readout in heard.readouts:
                self._note(readout)

    def _note_frame(self, record: Record) -> None:
        self._lines.append((printable(record["protocol"]), record["payload"].encode()))
        point = [record["time_s"], record.get("reflection_db"), record["snr_db"]]
        self._histories["reflection"].append(np.array(point, float)[:, None])

    def _note(self, readout: Readout) -> None:
        present = readout.present[:, 0]
        some = slice(None, None, len(readout.facts) // 32 + 1)
        is_measured = readout.present & (readout.reflection > _NO_LEVEL)
        levels = np.where(is_measured[some], decibels(readout.reflection[some]), np.nan)
        seconds = readout.facts["end"][some] / self._reception.intake.rate
        for pattern, own in enumerate(levels.T):
            name = f"pattern {pattern}" if levels.shape[1] > 1 else "reflection"
            name = f"{readout.shift_hz / 1e3:.7g} kHz" if readout.shift_hz else name
            self._histories[name].append(np.array([seconds, own, decibels(readout.snr[some])]))
        llr = readout.llr[0][readout.has_bits[:, 0].repeat(np.diff(readout.bounds))][-_SOFT_BITS:]
        self._llr = np.append(self._llr, llr[llr != 0])[-_SOFT_BITS:]
        if present.any():
            self._response = readout.response[np.flatnonzero(present)[-1], 0]

    def view_state(self, mishaps: Counter[str]) -> ViewState:
        with self._lock:
            status = self._status(mishaps)
            if status["diagnosis"] not in (None, "no packet"):
                self._response = np.zeros(0)
                self._llr = self._llr[:0]
                self._chips.clear()
            history = [np.zeros((4, 0))]
            for number, parts in enumerate(self._histories.values()):
                parts[:] = [_thinned(np.hstack(parts))]
                history.append(np.pad(parts[0], ((0, 1), (0, 0)), constant_values=number))
            status["bds"] = [*self._histories]
            status["chips_shift_hz"] = shift = min(self._chips, default=0.0)
            chips = self._chips.get(shift, np.zeros(0))
            self._needs_excerpt = True
            return ViewState(status, self._spectrum(), self._channels(), np.hstack(history), self._llr, chips)

    def _status(self, mishaps: Counter[str]) -> Record:
        tuner = self._reception.intake
        busy = self._reception.busy_seconds
        then, samples, earlier = self._last
        if tuner.samples > samples:
            load = min((busy - earlier) / (time.monotonic() - then), 1)
            self._load += (load - self._load) * (0.3 if samples else 1)
            self._note_counts()
        self._last = (time.monotonic(), tuner.samples, busy)
        meter = LevelMeter(self._full_scale)
        for excerpt in [*self._excerpts]:
            meter.add(excerpt[None])
        recent = self._tally.counts - self._counts[max(len(self._counts) - _RECENT, 0)]
        longer = self._tally.counts - self._counts[0]
        recent["frames"] = longer["frames"]
        if not self._tally.counts["slots"]:  # a switch's first stretch is read long after its carrier was found
            recent["slots"] = int(self._direct.any())
        if recent["backscatter_slots"]:
            recent["packets"] = longer["packets"]
        status = self._tally.record("status", mishaps)
        test = status.get("test")
        status["diagnosis"] = self._tally.diagnose(recent, meter, bool(test and recent["backscatter_slots"]))
        words = advice(status) if status["diagnosis"] else f"BER {test['ber']:.2g}" if test else "receiving packets"
        if not status["diagnosis"] and is_clipping(self._tally.counts, meter, tuner.carrier):
            words += f", but {ADVICE['clipping']}"
        lines = [f"{sender}: {printable(payload)}" for sender, payload in self._lines]
        return status | {"load": self._load, "rate": tuner.rate, "lines": lines, "words": words}

    def _note_counts(self) -> None:
        """A free-running BD is read in long stretches. In a slowed simulation, the wait for one is no sign of loss."""
        seconds = self._reception.intake.samples / self._reception.intake.rate
        is_waiting = not self._reception.stages and self._tally.counts == self._counts[-1]
        if not is_waiting or seconds - self._counted_s > _PERIOD_S:
            self._counts.append(self._tally.counts.copy())
            self._counted_s = seconds

    def _spectrum(self) -> np.ndarray:
        powers = [power(spectrogram(each, _BINS, _BINS // 2)).mean(axis=0) for each in [*self._excerpts]]
        return decibels(scipy.fft.fftshift(np.mean(powers, axis=0)) / (_BINS / 2) ** 2) if powers else np.zeros(0)

    def _channels(self) -> np.ndarray:
        used = np.flatnonzero(self._direct)
        if not len(used):
            return np.zeros((3, 0))
        used = used[np.argsort(self._frequencies[used])][:: len(used) // _POINTS + 1]
        has_response = self._response.shape == self._direct.shape
        level = power(self._direct[used]).mean()
        response = decibels(power(self._response[used]) / level) if has_response else np.full(len(used), np.nan)
        return np.array([self._frequencies[used], decibels(power(self._direct[used]) / level), response])


def _thinned(history: np.ndarray) -> np.ndarray:
    """Keep the recent points, and of those only as many as a plot can show."""
    if not history.size:
        return history
    history = history[:, history[0] > history[0, -1] - _HISTORY_S]
    step = 2 ** np.ceil(np.log2(np.ptp(history[0]) / _POINTS + 1e-9))
    return history[:, np.diff(history[0] // step, prepend=-1) != 0]
