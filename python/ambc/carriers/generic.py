"""The paper's carrier: data on every subcarrier, of any size.

A slot is a short training field, a few known symbols, and then the data with one more known symbol
after every eight. The BD is silent on the known ones. They stand in for the pilot subcarriers that
the paper's carrier does not have, and let a receiver hold its phase at an SNR below 0 dB.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..constellations import Constellation
from ..errors import within
from ..slot import SLOT_FACTS, Layout, Slots
from .base import HIGHEST_RATE, INVERTED, LOWEST_RATE, Carrier, FrontEnd
from .ofdm import demodulate, modulate, prefix_errors, realign
from .preamble import FOUND, PERIOD, Preamble, PreambleSearch
from .tracking import CLOCK_SPREAD, follow_pilots

_RUN = 8  # data symbols between known ones


@dataclass(frozen=True)
class Generic(Carrier):
    """OFDM of any size. The defaults are the paper's.

    Attributes:
        fft_size: L.
        prefix: samples of cyclic prefix.
        symbols: M, the data symbols in a slot.
        sample_rate: in Hz. None means 20e6 in a source, and the stream's own in a receiver.
    """

    name = "generic"

    fft_size: int = 32
    prefix: int = 8
    symbols: int = 100
    constellation: str = "qpsk"
    sample_rate: float | None = None

    def __post_init__(self) -> None:
        within("the FFT size", self.fft_size, 8, 32768, whole=True)
        within("the prefix", self.prefix, 1, self.fft_size, whole=True)
        within("the symbols in a slot", self.symbols, 5, min(8192, 2**22 // self.fft_size), whole=True)
        within("the sample rate", self.rate, LOWEST_RATE, HIGHEST_RATE)
        Constellation.named(self.constellation)

    @property
    def rate(self) -> float:
        return 20e6 if self.sample_rate is None else self.sample_rate

    @property
    def symbol_rate(self) -> float:
        return self.rate / (self.fft_size + self.prefix)

    @property
    def shortest_prefix(self) -> int:
        return self.prefix

    @property
    def slot_samples(self) -> int:
        return _plan(self).samples

    @property
    def slot_symbols(self) -> int:
        return self.symbols

    def _sampled_at(self, rate: float) -> Carrier:
        return replace(self, sample_rate=self.sample_rate or rate)

    def _front_end(self, rate: float, antennas: int, prefixes: bool) -> FrontEnd:
        return _GenericFrontEnd(self, rate, antennas, prefixes)

    def _transmit(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        plan, points = _plan(self), Constellation.named(self.constellation)
        spectra = np.empty((plan.rows, self.fft_size), np.complex64)
        spectra[plan.known_rows] = plan.known
        while True:
            spectra[plan.data_rows] = points.draw((self.symbols, self.fft_size), rng)
            yield np.concatenate([plan.short, modulate(spectra, self.prefix).ravel()])


class _Plan:
    """Where everything lies in a slot."""

    def __init__(self, carrier: Generic) -> None:
        self.stride = carrier.fft_size + carrier.prefix
        self.periods = max(32, self.stride // 8)
        chirp = np.exp(1j * np.pi * np.arange(PERIOD) ** 2 / PERIOD)
        self.short = np.tile((chirp - chirp.mean()) / chirp.std(), self.periods).astype(np.complex64)
        opening = max(2, -(-256 // carrier.fft_size))
        data = np.arange(carrier.symbols)
        self.data_rows = opening + data + data // _RUN
        self.rows = int(self.data_rows[-1]) + 2
        self.known_rows = np.setdiff1d(np.arange(self.rows), self.data_rows)
        # RandomState's stream is frozen across NumPy versions, as an air format must be.
        picks = np.random.RandomState(1).randint(4, size=(len(self.known_rows), carrier.fft_size))
        self.known = Constellation(2).points[picks]
        self.template = modulate(self.known[:opening], carrier.prefix).ravel()
        self.samples = len(self.short) + self.rows * self.stride
        taps = 16 if carrier.fft_size < 128 else 32
        self.layout = Layout.plain(carrier.fft_size, range(-taps * 3 // 8, taps * 5 // 8))


_plan = functools.lru_cache(maxsize=8)(_Plan)


class _GenericFrontEnd(FrontEnd):
    def __init__(self, carrier: Generic, rate: float, antennas: int, prefixes: bool) -> None:
        self._generic, self._prefixes = carrier, prefixes
        self._plan = plan = _plan(carrier)
        # Subcarrier 0 carries data, so only a long mean tells a DC offset from it.
        dc_blocks = max(2048, 16 * carrier.fft_size)
        self._search = PreambleSearch(Preamble(plan.periods, 0.16, plan.template, carrier.prefix, 0, dc_blocks))
        self._waiting = np.zeros(0, FOUND)
        super().__init__(carrier, rate, carrier.rate, antennas, 2 * self._search.lookahead)

    @property
    def _settled(self) -> int:
        return int(self._waiting["start"].min(initial=self._search.settled))

    def _advance(self) -> list[Slots]:
        plan, batches = self._plan, []
        self._waiting = np.concatenate([self._waiting, self._search.advance(self._tape)])
        ready = self._waiting["start"] + plan.samples + plan.stride <= self._tape.end
        for frame in self._waiting[ready]:
            if frame["start"] + plan.samples <= self._last + plan.stride // 2 and (slots := self._read(frame)):
                batches.append(slots)
        self._waiting = self._waiting[~ready]
        if self._last < np.inf and len(self._waiting):
            self.counts["cut short"] += len(self._waiting)
        self._tape.release(self._settled - self._margin)
        return batches

    def _read(self, frame: np.void) -> Slots | None:
        plan, size, prefix = self._plan, self._generic.fft_size, self._generic.prefix
        tuning, owners = np.array([frame["tuning"]]), np.zeros(plan.rows, np.int64)
        rows, frequencies = np.arange(plan.rows), plan.layout.frequencies
        backoff = min(prefix, frame["early"] + prefix // 4)
        begins = frame["start"] + len(plan.short) + rows * plan.stride
        spectra = demodulate(self._tape, begins + prefix - backoff, size, tuning, owners)
        known = spectra[plan.known_rows] * plan.known.conj()[:, None]
        flat, across = known.reshape(len(known), -1), np.tile(frequencies, known.shape[1])
        phases, drift = follow_pilots(flat, across, plan.known_rows, spread=CLOCK_SPREAD * plan.stride)
        slips = np.trunc(np.clip(drift * rows, -plan.stride / 2, plan.stride / 2)).astype(np.int64)
        if slips.any():
            spectra = demodulate(self._tape, begins + slips + prefix - backoff, size, tuning, owners)
        slope, offset = np.polyfit(plan.known_rows, phases, 1)
        bends = phases - slope * plan.known_rows - offset
        # Follow the bends in the phase only as far as they stand out of the noise.
        mean = np.mean(flat * np.exp(-1j * phases)[:, None], axis=0)
        jitter = max(np.mean(np.abs(flat) ** 2) / np.mean(np.abs(mean) ** 2) - 1, 0) / (2 * flat.shape[1])
        heed = max(0.0, 1 - 2 * jitter / (np.var(bends) + 1e-30))
        phase = slope * rows + offset + heed * np.interp(rows, plan.known_rows, bends)
        spectra = realign(spectra, frequencies, phase, backoff + drift * rows - slips)
        known = spectra[plan.known_rows] * plan.known.conj()[:, None]
        channel = known.mean(axis=0)
        noise, level = np.mean(np.var(known, axis=0, ddof=1)), np.mean(np.abs(channel) ** 2)
        if level < 2 * noise / len(known):
            self.counts["unreadable"] += 1
            return None
        if tuning["inverted"][0]:
            self.notices[INVERTED] = None
        facts = np.zeros(1, SLOT_FACTS)
        facts["start"], facts["end"] = frame["start"], frame["start"] + plan.samples
        facts["cfo"] = tuning["cfo"] * (-1 if tuning["inverted"][0] else 1) + slope / (2 * np.pi * plan.stride)
        facts["symbol_samples"], facts["point_bits"] = plan.stride + drift, Constellation.named(self._generic.constellation).bits
        facts["noise_power"], facts["channel_error"] = noise, noise / len(known) + 1e-9 * level
        data = plan.data_rows
        starts = (begins - frame["early"] + drift * rows)[data]
        errors = None
        if self._prefixes:
            tuning["cfo"] = facts["cfo"] * (-1 if tuning["inverted"][0] else 1)
            errors = prefix_errors(self._tape, np.rint(starts).astype(np.int64), size, prefix, tuning, owners)
        return Slots(plan.layout, spectra[data], starts, np.array([0, len(data)]), channel[None], facts, errors)
