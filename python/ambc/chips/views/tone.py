"""The views of a BD beside a plain tone, in an envelope, and of one sideband that was recorded without its carrier."""

import abc
import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import scipy.fft

from ...carriers.intake import Feed
from ...core.maths import phasors, power
from ..cells import Baseband, Cells, Channel, Keying, Reflection, joined, moving_mean
from ..shift import turned
from .base import SIDEBAND, View

FASTEST_FOUND = 3e6  # cells a second, where the rate is to be found: Gen2 has up to 1.28 million chips
_LEAST_PIECE = 1 << 15  # samples
_CLICK = 9.0  # a sample's power, over that which all but a hundredth stay under
_LINE = 30.0  # a tone's bin over the median bin, at least
_TONE_BINS = 4  # on each side, within which a tone is one with the radio's DC
_WORST_IMAGE = 0.2  # of a radio's, in amplitude
_CARRIER_CHIPS = 8  # for each in which a BD is balanced: over these, a tone is averaged
_LONGEST_STEP = 32  # cells that share one estimate of a tone's phase
_SMALL_TURN = 0.002  # radians, by which it may turn in those
_FOUND_CARRIER = 512  # cells over which it is averaged, where the chips' length is not known


class Pieces(Feed):
    """Cuts narrow bands out of a stream, by FFTs of overlapping pieces."""

    @abc.abstractmethod
    def _sizes(self) -> tuple[int, int]:
        """Return the samples for each one of a band, and those in a piece. Both are powers of two."""

    @abc.abstractmethod
    def _cut(self, piece: np.ndarray, start: int, own: slice) -> Cells:
        """Take (A, size) samples from ``start`` on. Of the bands' samples, ``own`` belong to no other piece."""

    def _start_at(self, sample: int) -> None:
        super()._start_at(sample)
        self._step, self._size = self._sizes()
        self._margin = self._size // 16
        self._due = -(-sample // self._step) * self._step
        self._began = sample
        frequencies = scipy.fft.fftfreq(self._size // self._step)
        self._bins = np.rint(frequencies * len(frequencies)).astype(int)
        taper = np.cos(np.pi / 2 * np.clip((np.abs(frequencies) - 0.4) / 0.1, 0, 1)) ** 2
        self._taper = (taper if self._step > 1 else np.ones(len(taper))).astype(np.float32) / self._step

    def _advance(self, has_ended: bool) -> list[Cells]:
        parts = []
        hop = self._size - 2 * self._margin
        while self._due < self._buffer.end - (8 * self._step if has_ended else hop + self._margin):
            start = self._due - self._margin
            held = self._buffer[max(start, self._began) : min(start + self._size, self._buffer.end)]
            piece = np.zeros((len(held), self._size), np.complex64)
            piece[:, max(self._began - start, 0) :][:, : held.shape[1]] = held
            first = self._margin // self._step
            parts.append(
                self._cut(piece, start, slice(first, first + min(hop, self._buffer.end - self._due) // self._step))
            )
            self._due += hop
        self._next = min(max(self._due - self._margin, self._began), self._buffer.end)
        return [joined(parts, parts[0].first, parts[-1].end)] if parts else []

    def _band(self, spectrum: np.ndarray, centres: Any) -> np.ndarray:
        """Return the bins around each centre, ready for an inverse FFT."""
        return spectrum.take(np.add.outer(centres, self._bins), axis=-1, mode="wrap") * self._taper


class _Channeliser(Pieces):
    """Delivers a channel at each shift, for each antenna in turn."""

    def __init__(self, keyings: Sequence[Keying], *arguments: Any, **options: Any) -> None:
        self._keying = keyings[0]
        super().__init__(*arguments, **options)

    def _sizes(self) -> tuple[int, int]:
        cell = self._keying.cell if self._keying.chip else self.rate / FASTEST_FOUND
        step = 2 ** max(math.floor(math.log2(cell)), 0)
        return step, max(min(_LEAST_PIECE, 2 ** math.ceil(math.log2(self.rate / 16))), _LEAST_PIECE // 8, 256 * step)

    def _channels(self, spectrum: np.ndarray, centres: list[int], start: int, own: slice, cycles: float = 0.0) -> Cells:
        turns = np.exp(-2j * np.pi * (np.array(centres) * start % self._size / self._size + cycles)).astype(
            np.complex64
        )
        bands = scipy.fft.ifft(self._band(spectrum, centres) * turns[:, None], overwrite_x=True)
        values = bands.reshape(-1, bands.shape[-1]).T[own]
        return Cells(values, np.ones(len(values), np.float32), start // self._step + own.start, self._step)

    @property
    def _shifts(self) -> list[int]:
        return [round(each * self._size) for each in self._keying.shifts]

    def _cut(self, piece: np.ndarray, start: int, own: slice) -> Cells:
        """For on-off keying, the last channel is the envelope: a sideband of a noise-like carrier has no phase."""
        cells = self._channels(scipy.fft.fft(piece), self._shifts, start, own)
        if self._keying.kind != "ook":
            return cells
        centred = np.roll(power(piece).mean(axis=0), self._step // 2).reshape(-1, self._step)
        return cells._replace(values=np.column_stack([cells.values, np.sqrt(centred.mean(axis=1))[own]]))


class _EnvelopeChanneliser(_Channeliser):
    """Delivers the carrier, and then the two sidebands of each shift."""

    _tone = 0  # its bin
    _cycles = 0.0  # that keep the channels' phase from jumping when the tone moves to another bin

    def _cut(self, piece: np.ndarray, start: int, own: slice) -> Cells:
        spectrum = self._spectrum(piece, start)
        centres = [self._tone, *(self._tone + side * each for each in self._shifts for side in (1, -1))]
        return self._channels(spectrum, centres, start, own, self._cycles)

    def _spectrum(self, piece: np.ndarray, start: int) -> np.ndarray:
        return scipy.fft.fft(np.abs(piece).astype(np.complex64) if piece.imag.any() else piece)


class _ToneChanneliser(_EnvelopeChanneliser):
    """The same around a tone, without the radio's clicks, its DC and the tone's image."""

    def _spectrum(self, piece: np.ndarray, start: int) -> np.ndarray:
        energy = power(piece)
        some = energy[:, ::7].ravel()
        limit = _CLICK * np.partition(some, len(some) * 99 // 100)[len(some) * 99 // 100]
        if limit and energy.max() > limit:
            piece = np.where(energy > limit, 0, piece)
        spectrum = scipy.fft.fft(piece)
        self._find_tone(power(spectrum).sum(axis=0), start + self._margin)
        if min(self._tone, self._size - self._tone) <= _TONE_BINS:
            return spectrum
        for antenna in spectrum:
            dc, tone, image = (_line(antenna, each) for each in (0, self._tone, -self._tone))
            share = image / (tone.conjugate() + 1e-30)
            antenna[0] -= dc
            if abs(share) < _WORST_IMAGE:
                antenna -= np.complex64(share) * np.roll(antenna[::-1], 1).conj()
        return spectrum

    def _find_tone(self, energy: np.ndarray, now: int) -> None:
        """Take the strongest line, or with an offset the strongest near it. Move only for a far stronger one."""
        if self.offset_hz:
            energy[self._size // 200 : -self._size // 200] = 0
        present = energy.take(self._tone + np.arange(-1, 2), mode="wrap").max()
        peak = int(energy.argmax())
        if energy[peak] > 2 * present and energy[peak] > _LINE * np.median(energy[::16]):
            self._cycles += (self._tone - peak) * now % self._size / self._size
            self._tone = peak


def _line(spectrum: np.ndarray, centre: int) -> complex:
    """Return a bin under Hann's window, as far as it stands out of those around it: a reader's commands fill them."""
    near = np.convolve(
        spectrum.take(centre + np.arange(-4 * _TONE_BINS, 4 * _TONE_BINS + 1), mode="wrap"), [-0.5, 1, -0.5], "valid"
    )
    line = near[len(near) // 2]
    return line * max(1 - 10 * np.median(power(near)) / (power(line) + 1e-30), 0)


class Sideband(View):
    """With no direct path in the samples, it measures no level."""

    feed = _Channeliser

    @property
    def ways(self) -> int:  # type: ignore[override]
        return 2 if self.keying.kind == "ook" else 1

    def baseband(self, cells: Cells, way: int) -> Baseband:
        if way:
            return Baseband([cells.values[:, -1:].real.copy()], is_absolute=True)
        count = len(self.keying.shifts)
        return Baseband([cells.values[:, i : count * self.stream.antennas : count] for i in range(count)])

    def reflection(self, channel: Channel, shift: int, begin: float, end: float) -> Reflection:
        unknown = Reflection.of_level(np.nan, self.stream.antennas)
        if not np.iscomplexobj(channel.shape):
            return unknown
        return unknown._replace(differences_rad=np.angle(channel.shape * channel.shape[0].conjugate()))


class Tone(View):
    """Its lanes are in units of the tone: for each antenna two sidebands, or with no shift the amplitude and phase."""

    feed: ClassVar[type[Pieces]] = _ToneChanneliser

    def baseband(self, cells: Cells, way: int) -> Baseband:
        keying = self.keying
        chip = keying.chip / cells.step
        channels = cells.values.reshape(len(cells.values), self.stream.antennas, -1)
        if keying.shifts:
            sidebands = channels[..., 1:] * self._unturning(channels[..., 0], min(4 * chip, _FOUND_CARRIER))[..., None]
            sidebands[..., 1::2] = sidebands[..., 1::2].conj()
            return Baseband([each.reshape(len(each), -1) for each in np.split(sidebands, len(keying.shifts), axis=2)])
        length = chip * _CARRIER_CHIPS * keying.balanced or _FOUND_CARRIER
        values = self._plain(channels[..., 0] * self._unturning(channels[..., 0], length))
        if chip and not keying.keeps_level:
            values -= moving_mean(moving_mean(values, length), length)
        elif chip:
            values -= values.mean(axis=0)
        return Baseband([values], is_absolute=values.shape[1] == 1)

    def _plain(self, values: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(values).view(np.float32)

    def _unturning(self, tones: np.ndarray, length: float) -> np.ndarray:
        """Return what makes (n, A) tones 1. They may still turn slowly, and a reader's commands may flip their sign."""
        order = 1 if self.keying.chip else 2
        lines = tones**order
        turn = float(np.angle(np.vdot(lines[:-_LONGEST_STEP], lines[_LONGEST_STEP:]))) / _LONGEST_STEP
        step = int(np.clip(min(length / 16, _SMALL_TURN / (abs(turn) + 1e-9)), 1, _LONGEST_STEP))
        means = np.add.reduceat(lines, np.arange(0, len(lines), step)) / np.float32(step)
        cycles = turn * step / (2 * np.pi) * np.arange(len(means))
        means = moving_mean(moving_mean(turned(means, cycles), length / step), length / step)
        angles = np.angle(means) if order == 1 else np.unwrap(np.angle(means), axis=0)
        sizes = np.quantile(np.abs(means[:: len(means) // 256 + 1]), 0.75, axis=0) ** (1 / order) + 1e-30
        turns = phasors(-(angles / (2 * np.pi) + cycles[:, None]) / order) / sizes.astype(np.float32)
        return turns.repeat(step, axis=0)[: len(tones)]

    def reflection(self, channel: Channel, shift: int, begin: float, end: float) -> Reflection:
        levels = np.maximum(channel.energy.reshape(-1, 2).sum(axis=1), 0)
        if levels.max() > 1:  # so there is no tone: a radio has taken it for its own DC
            return Reflection.of_level(np.nan, len(levels))
        first, second = channel.shape.reshape(-1, 2).T
        if self.keying.shifts:
            return Reflection.of_sidebands(levels / (2 * SIDEBAND), first, second)
        return Reflection.of_sidebands(levels, first + 1j * second, first - 1j * second)


class Envelope(Tone):
    """It shows only the part of a reflection that is in phase with the carrier."""

    feed = _EnvelopeChanneliser

    def _plain(self, values: np.ndarray) -> np.ndarray:
        return values.real.copy()

    def _unturning(self, tones: np.ndarray, length: float) -> np.ndarray:
        return 1 / (np.abs(tones[:: len(tones) // 256 + 1]).mean(axis=0, keepdims=True) + np.float32(1e-30))

    def reflection(self, channel: Channel, shift: int, begin: float, end: float) -> Reflection:
        energies = np.maximum(channel.energy.reshape(self.stream.antennas, -1).mean(axis=1), 0)
        levels = energies / (SIDEBAND if self.keying.shifts else 1)
        return Reflection.of_level(float(levels.mean()), len(levels))._replace(levels=levels)
