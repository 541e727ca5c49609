"""Wi-Fi samples to slots: one slot for each frame's DATA symbols."""

import numpy as np
import scipy.fft

from ...core.slot import Slots
from ..band_search import locate_preambles
from ..base import Carrier
from ..distortion import Undistorter
from ..front_end import INVERTED, FrontEnd
from ..intake import Stream
from ..preamble import PULL_IN, Preamble, PreambleSearch
from . import standard as wifi
from .data import pilot_signs, read_data
from .headers import FRAME, HE, HT, KINDS, LEGACY, VHT, read_headers

_LONG = (scipy.fft.ifft(wifi.LONG_TRAINING, norm="ortho") * (64 / 52) ** 0.5).astype(np.complex64)
_PREAMBLE = Preamble(
    periods=wifi.SHORT_TRAINING_PERIODS,
    likeness=0.42,
    template=np.concatenate([_LONG[32:], _LONG, _LONG]),
    echo=10,
    repeat=wifi.FFT_SIZE,
    dc_blocks=256,
)


class WifiFrontEnd(FrontEnd):
    """Reads 802.11a/g frames and 802.11n mixed-format frames of one stream, and counts the others.

    Those open with the same training and SIGNAL, and 802.11ac and 802.11ax with one more symbol of plain BPSK. On
    request these symbols are their slot. The pilots have one sign throughout them, as in the first symbols of DATA.
    """

    def __init__(self, carrier: Carrier, stream: Stream) -> None:
        super().__init__(carrier, stream, carrier.rate, margin=2048)
        self.pull_in_hz = PULL_IN * carrier.rate
        self.survey_samples = round(self.survey_samples * self._step)
        self._search = PreambleSearch(_PREAMBLE, stream.antennas, FRAME)
        self._undistorter = Undistorter(stream)
        self._inverted_lead = 0  # over the upright frames. An interferer can make a lone one seem inverted.
        self._modern_start = -(2**40)  # of the last frame that was 802.11n or later
        self._frames = np.zeros(0, FRAME)  # whose DATA has yet to arrive
        self._channels = np.zeros((0, stream.antennas, wifi.FFT_SIZE), np.complex64)  # theirs

    def locate(self, samples: np.ndarray) -> list[float]:
        centres = locate_preambles(samples, _PREAMBLE, self._step, self.carrier.occupied_hz / self.stream.rate)
        return [each * self.stream.rate for each in centres]

    @property
    def _settled(self) -> int:
        return int(self._frames["start"][0]) if len(self._frames) else self._search.settled

    def _advance(self) -> list[Slots]:
        if len(found := self._search.advance(self._buffer, wifi.HT_DATA_AT)):
            self._read_headers(found)
        frames, channels = self._take_whole_frames()
        batches = [self._read_data(frames, channels)] if len(frames) else []
        self._buffer.release(self._settled - self._margin)
        return batches

    def _read_headers(self, frames: np.ndarray) -> None:
        channels = read_headers(self._buffer, frames)
        kinds = frames["kind"]
        # The later standards' own training fields look much like the start of another frame.
        modern = np.concatenate([[self._modern_start], np.where(kinds >= HT, frames["start"], self._modern_start)])
        modern = np.maximum.accumulate(modern)
        own = frames["start"] > modern[:-1] + wifi.HT_DATA_AT
        self._modern_start = modern[-1]
        usable = own & ((kinds == LEGACY) | (kinds == HT))
        if self.stream.preambles:
            is_later = own & (kinds > HT)
            frames["symbols"][is_later] = np.where((kinds == VHT) | (kinds == HE), 2, 1)[is_later]
            frames["data"][is_later] = frames["start"][is_later] + wifi.SIGNAL_AT
            frames["point_bits"][is_later] = 1
            frames["prefix"][is_later] = wifi.PREFIX
            usable |= is_later
        self.stream.counts.update(KINDS[kind] for kind in kinds[own & ~usable])
        self._inverted_lead += 2 * np.count_nonzero(frames["tuning"]["inverted"][usable]) - np.count_nonzero(usable)
        if self._inverted_lead > 0:
            self.stream.notices[INVERTED] = None
        # As plain bytes, or NumPy would spend longer comparing the records' types.
        self._frames = np.concatenate([self._frames.view(np.uint8), frames.compress(usable).view(np.uint8)]).view(FRAME)
        self._channels = np.concatenate([self._channels, channels.compress(usable, axis=0)])

    def _take_whole_frames(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the frames that have ended, and their channels. The next frame or the stream's end cuts one short."""
        frames: np.ndarray = self._frames
        strides = wifi.FFT_SIZE + frames["prefix"]
        limits = np.append(frames["start"][1:], self._last)[: len(frames)] + wifi.PREFIX
        room = np.floor((limits - frames["data"]) / strides)
        ends = frames["data"] + frames["symbols"] * strides
        is_last_open = self._last == np.inf and (ends[-1:] > self._search.settled).any()
        whole = len(frames) - int(is_last_open)
        frames, self._frames = frames[:whole], frames[whole:]
        channels, self._channels = self._channels[:whole], self._channels[whole:]
        room = room[:whole]
        if short := np.count_nonzero(room < frames["symbols"]):
            self.stream.counts["cut short"] += short
            frames["symbols"] = np.minimum(frames["symbols"], room)
            return frames[room > 0], channels[room > 0]
        return frames, channels

    def _read_data(self, frames: np.ndarray, channels: np.ndarray) -> Slots:
        slots = read_data(self._buffer, frames, channels, self.stream.prefixes)
        self._count_damaged(frames["broken"], channels, frames["noise"])
        self._undistorter(slots, lambda i: pilot_signs(frames[i]))
        return slots
