"""Samples to *cells*: a few channels around a BD's keying, at a few values a chip."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from ..carriers.intake import Feed
from ..core.maths import power
from ..core.slot import Slots
from ..switches.rates import SwitchRates
from ..switches.shifted.reference import BANDS
from ..switches.shifted.spectra import Spectra
from ..switches.shifted.sums import SidebandSums, frame_size
from ..switches.unshifted.snapshots import ChannelFollower
from .description import Protocol

_CELLS_IN_A_CHIP = 5  # at least, if there are so many samples
_FASTEST_FOUND = 3e6  # cells a second, where the rate is to be found: Gen2 has up to 1.28 million chips
_LEAST_PIECE = 1 << 15  # samples


class Cells(NamedTuple):
    """Row n lies at the sample ``(first + n) * step``."""

    values: np.ndarray  # (n, channels)
    first: int
    step: float


def _cell_rate(protocol: Protocol) -> float:
    if not protocol.chip_rate:
        return _FASTEST_FOUND
    return max(_CELLS_IN_A_CHIP * protocol.chip_rate, 2.5 * (protocol.search_hz + protocol.chip_rate))


class Channeliser(Feed):
    """Cuts channels out of a tone, a sideband or an envelope, by FFTs of overlapping pieces.

    A tone gives itself, and then the two sidebands of each shift. A sideband gives each shift, and then its envelope.
    """

    def __init__(self, protocol: Protocol, *arguments: Any, **options: Any) -> None:
        self._protocol = protocol
        super().__init__(*arguments, **options)

    def _start_at(self, sample: int) -> None:
        super()._start_at(sample)
        self._step = 2 ** max(math.floor(math.log2(self.rate / _cell_rate(self._protocol))), 0)
        self._size = max(min(_LEAST_PIECE, 2 ** math.ceil(math.log2(self.rate / 16))), 256 * self._step)
        self._margin = self._size // 16
        self._due = -(-sample // self._step) * self._step  # the next cell's sample
        self._began = sample
        self._tone = 0
        frequencies = scipy.fft.fftfreq(self._size // self._step)
        self._bins = np.rint(frequencies * len(frequencies)).astype(int)
        taper = np.cos(np.pi / 2 * np.clip((np.abs(frequencies) - 0.4) / 0.1, 0, 1)) ** 2
        self._taper = (taper if self._step > 1 else np.ones(len(taper))).astype(np.float32) / self._step

    def _advance(self, has_ended: bool) -> list[Cells]:
        parts = []
        first = self._due
        hop = self._size - 2 * self._margin
        while self._due < self._buffer.end - (0 if has_ended else hop + self._margin):
            count = min(hop, self._buffer.end - self._due) // self._step
            parts.append(self._cut(self._due - self._margin)[self._margin // self._step :][:count])
            self._due += hop
        self._next = min(max(self._due - self._margin, self._began), self._buffer.end)
        return [Cells(np.concatenate(parts), first // self._step, self._step)] if parts else []

    def _cut(self, start: int) -> np.ndarray:
        protocol = self._protocol
        held = self._buffer[max(start, self._began) : min(start + self._size, self._buffer.end)][0]
        piece = np.zeros(self._size, np.complex64)
        piece[max(self._began - start, 0) :][: len(held)] = held
        if protocol.carrier == "envelope" and piece.imag.any():
            piece = np.abs(piece).astype(np.complex64)
        spectrum = scipy.fft.fft(piece)
        shifts = [round(each / self.rate * self._size) for each in protocol.shift_hz]
        if protocol.carrier != "sideband":
            self._find_tone(spectrum)
            shifts = [self._tone, *(self._tone + side * each for each in shifts if each for side in (1, -1))]
        turns = np.exp(-2j * np.pi * (np.array(shifts) * start % self._size) / self._size).astype(np.complex64)
        bands = spectrum.take(np.add.outer(shifts, self._bins), mode="wrap") * self._taper * turns[:, None]
        channels = scipy.fft.ifft(bands, overwrite_x=True).T
        if protocol.carrier == "sideband" and protocol.keying == "ook":
            centred = np.roll(power(piece), self._step // 2).reshape(-1, self._step)
            return np.column_stack([channels, np.sqrt(centred.mean(axis=1))])
        return channels

    def _find_tone(self, spectrum: np.ndarray) -> None:
        """Take the strongest line, or with an offset the strongest near it. Move only for a far stronger one."""
        energy = power(spectrum)
        if self.offset_hz:
            energy[self._size // 200 : -self._size // 200] = 0
        if self._protocol.carrier != "envelope" and energy.max() > 2 * energy[self._tone]:
            self._tone = int(energy.argmax())


class SidebandCells:
    """Correlates any carrier with its shifted copies, as for our own switch: a channel for each band and shift."""

    def __init__(self, protocol: Protocol, rate: float, antennas: int) -> None:
        # The frames come twice in their own length, and must be quick enough for the shift's error.
        longest = min(rate / protocol.chip_rate, rate / (protocol.search_hz + protocol.chip_rate))
        self.size = frame_size(SwitchRates(longest, min(protocol.shift_hz) / rate))
        self._sums = [SidebandSums(each / rate, self.size, antennas, rate) for each in protocol.shift_hz]
        self._step = self.size // 2 * max(int(rate / _cell_rate(protocol) / (self.size // 2)), 1)
        self._width = antennas * BANDS

    def __call__(self, frames: Spectra) -> Cells:
        cells = np.floor((frames.starts + self.size / 2) / self._step + 0.5).astype(np.int64)
        sums = np.zeros((len(self._sums), cells[-1] - cells[0] + 1, self._width), np.complex64)
        for correlator, own in zip(self._sums, sums, strict=True):
            correlator.add(frames, cells - cells[0], own, np.zeros(len(own), np.float32))
        return Cells(np.hstack(list(sums)), int(cells[0]), self._step)


class SnapshotCells:
    """The channel of a carrier that is demodulated, and last the link's number. Both are 0 where it is off."""

    def __init__(self, protocol: Protocol, rate: float, symbol_rate: float) -> None:
        self._step = rate / _cell_rate(protocol)
        self._symbol = rate / symbol_rate
        self._follow = ChannelFollower(max(2 * symbol_rate / protocol.chip_rate, 4))

    def __call__(self, slots: Slots) -> Cells:
        seen = self._follow(slots.only_heard())
        times, links, features = (each[seen.links >= 0] for each in seen)
        reach = max(self._symbol, self._step)
        first = math.ceil((times[0] - reach / 2) / self._step)
        count = max(math.floor((times[-1] + reach / 2) / self._step) + 1 - first, 1)
        centres = (first + np.arange(count)) * self._step
        begins, ends = (np.searchsorted(times, centres + side * reach * 0.55) for side in (-1, 1))
        running = np.vstack([0 * features[:1], np.cumsum(features, axis=0, dtype=float)])
        means = (running[ends] - running[begins]) / np.maximum(ends - begins, 1)[:, None]
        owners = np.where(ends > begins, links.take(begins, mode="clip") % 4093 + 1, 0)
        return Cells(np.column_stack([means, owners]).astype(np.complex64), first, self._step)
