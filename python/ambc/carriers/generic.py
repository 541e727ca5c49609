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
from .tracking import CLOCK_SPREAD, follow_pilots, mean_power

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
        count = max(1, 2**17 // plan.samples)
        spectra = np.empty((count, plan.rows, self.fft_size), np.complex64)
        spectra[:, plan.known_rows] = plan.known
        while True:
            spectra[:, plan.data_rows] = points.draw((count, self.symbols, self.fft_size), rng)
            yield np.hstack(
                [np.tile(plan.short, (count, 1)), modulate(spectra, self.prefix).reshape(count, -1)]
            ).ravel()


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
        self._waiting: np.ndarray = np.zeros(0, FOUND)
        super().__init__(carrier, rate, carrier.rate, antennas, 2 * self._search.lookahead)

    @property
    def _settled(self) -> int:
        return int(self._waiting["start"].min(initial=self._search.settled))

    def _advance(self) -> list[Slots]:
        plan = self._plan
        self._waiting = np.concatenate([self._waiting, self._search.advance(self._tape)])
        ends = self._waiting["start"] + plan.samples
        ready = ends + plan.stride <= self._tape.end
        frames = self._waiting[ready & (ends <= self._last + plan.stride // 2)]
        if short := (len(self._waiting) - len(frames)) * (self._last < np.inf):
            self.counts["cut short"] += short
        self._waiting = self._waiting[~ready]
        batches = [self._read(frames)] if len(frames) else []
        self._tape.release(self._settled - self._margin)
        return [slots for slots in batches if len(slots)]

    def _read(self, frames: np.ndarray) -> Slots:
        plan, size, prefix = self._plan, self._generic.fft_size, self._generic.prefix
        begins = frames["start"][:, None] + len(plan.short) + np.arange(plan.rows) * plan.stride
        spectra, drift, rotation = self._steady_spectra(frames, begins)
        known = spectra[:, plan.known_rows] * plan.known.conj()[:, None]
        channel, count = known.mean(axis=1), len(plan.known_rows)
        noise, level = mean_power(known - channel[:, None], 3) * count / (count - 1), mean_power(channel, 2)
        tunings, sense = frames["tuning"].copy(), np.where(frames["tuning"]["inverted"], -1, 1)
        tunings["cfo"] += sense * rotation / (2 * np.pi * plan.stride)
        facts = np.zeros(len(frames), SLOT_FACTS)
        facts["start"], facts["end"] = frames["start"], frames["start"] + plan.samples
        facts["cfo"], facts["symbol_samples"] = sense * tunings["cfo"], plan.stride + drift
        facts["point_bits"] = Constellation.named(self._generic.constellation).bits
        facts["noise_power"], facts["channel_error"] = noise, noise / count + 1e-9 * level
        kept = np.flatnonzero(level >= 2 * noise / count)
        self.counts.update(["unreadable"] * (len(frames) - len(kept)))
        if tunings["inverted"][kept].any():
            self.notices[INVERTED] = None
        data = np.ix_(kept, plan.data_rows)
        starts = (begins - frames["early"][:, None] + np.outer(drift, np.arange(plan.rows)))[data].ravel()
        # A slot that lost samples ends on another channel, and seems so noisy that only its opening tells its strength.
        opening = known[:, :2].mean(axis=1)
        broken = mean_power(known[:, -1] - opening, 2) > 0.6 * mean_power(opening, 2)
        self._count_damaged(broken, opening, mean_power(known[:, 1] - known[:, 0], 2) / 2)
        errors, owners = None, kept.repeat(len(plan.data_rows))
        if self._prefixes:
            errors = prefix_errors(self._tape, np.rint(starts).astype(np.int64), size, prefix, tunings, owners)
        symbols = spectra[data].reshape(-1, *channel.shape[1:])
        bounds = np.arange(len(kept) + 1) * len(plan.data_rows)
        return Slots(plan.layout, symbols, starts, bounds, channel[kept], facts[kept], errors)

    def _steady_spectra(self, frames: np.ndarray, begins: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return (S, rows, A, L) spectra, and what was taken out of them: samples and radians a symbol."""
        plan, size, prefix = self._plan, self._generic.fft_size, self._generic.prefix
        rows, frequencies = np.arange(plan.rows), plan.layout.frequencies
        backoff = np.minimum(prefix, frames["early"] + prefix // 4)[:, None]

        def spectra_at(starts: np.ndarray) -> np.ndarray:
            owners = np.arange(len(frames)).repeat(starts.shape[1])
            return demodulate(self._tape, (starts + prefix - backoff).ravel(), size, frames["tuning"], owners)

        known = spectra_at(begins[:, plan.known_rows]).reshape(len(frames), len(plan.known), -1, size)
        known = (known * plan.known.conj()[:, None]).reshape(*known.shape[:2], -1)
        across = np.tile(frequencies, self._antennas)
        phases, drift = follow_pilots(known, across, plan.known_rows, spread=CLOCK_SPREAD * plan.stride)
        slope, offset = np.polyfit(plan.known_rows, phases.T, 1)[..., None]
        bends = phases - slope * plan.known_rows - offset
        # Follow the bends in the phase only as far as they stand out of the noise.
        mean = np.mean(known * np.exp(-1j * phases).astype(np.complex64)[..., None], axis=1)
        jitter = np.maximum(mean_power(known, 2) / (mean_power(mean, 1) + 1e-30) - 1, 0) / (2 * len(across))
        heed = np.maximum(0, 1 - 2 * jitter / (np.var(bends, axis=1) + 1e-30))[:, None]
        phase = slope * rows + offset + heed * np.array([np.interp(rows, plan.known_rows, each) for each in bends])
        delays = np.outer(drift, rows)
        slips = np.trunc(np.clip(delays, -plan.stride / 2, plan.stride / 2)).astype(np.int64)
        spectra = realign(spectra_at(begins + slips), frequencies, phase.ravel(), (backoff + delays - slips).ravel())
        return spectra.reshape(len(frames), plan.rows, -1, size), drift, slope[:, 0]
