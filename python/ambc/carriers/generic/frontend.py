"""Samples of the generic carrier to slots."""

import numpy as np

from ...core.slot import SLOT_FACTS, Slots
from ..band_search import locate_preambles
from ..base import Carrier
from ..front_end import INVERTED, FrontEnd, Stream
from ..ofdm import demodulate, prefix_errors, realign
from ..preamble import FOUND, PULL_IN, Preamble, PreambleSearch
from ..tracking import CLOCK_SPREAD, follow_pilots, mean_power
from .standard import SlotFormat


class GenericFrontEnd(FrontEnd):
    """Finds each slot by its training field, and follows its phase on the known symbols."""

    def __init__(self, carrier: Carrier, plan: SlotFormat, point_bits: int, stream: Stream) -> None:
        self._plan, self._point_bits = plan, point_bits
        # Subcarrier 0 carries data, so only a long mean tells a DC offset from it.
        dc_blocks = max(2048, 16 * plan.fft_size)
        self._preamble = Preamble(plan.periods, 0.16, plan.template, plan.prefix, 0, dc_blocks)
        self._search = PreambleSearch(self._preamble)
        self._waiting: np.ndarray = np.zeros(0, FOUND)
        super().__init__(carrier, stream, carrier.rate, 2 * self._search.lookahead)
        self.pull_in_hz = PULL_IN * carrier.rate
        self.survey_samples = round(max(1 << 17, 8 * self._search.lookahead) * self._step)

    def locate(self, samples: np.ndarray) -> list[float]:
        centres = locate_preambles(samples, self._preamble, self._step, 1 / self._step)
        return [each * self.stream.rate for each in centres]

    @property
    def _settled(self) -> int:
        return int(self._waiting["start"].min(initial=self._search.settled))

    def _advance(self) -> list[Slots]:
        plan = self._plan
        self._waiting = np.concatenate([self._waiting, self._search.advance(self._buffer)])
        ends = self._waiting["start"] + plan.samples
        ready = ends + plan.stride <= self._buffer.end
        frames = self._waiting[ready & (ends <= self._last + plan.stride // 2)]
        if short := (len(self._waiting) - len(frames)) * (self._last < np.inf):
            self.stream.counts["cut short"] += short
        self._waiting = self._waiting[~ready]
        batches = [self._read(frames)] if len(frames) else []
        self._buffer.release(self._settled - self._margin)
        return [slots for slots in batches if len(slots)]

    def _read(self, frames: np.ndarray) -> Slots:
        plan, size, prefix = self._plan, self._plan.fft_size, self._plan.prefix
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
        facts["point_bits"] = self._point_bits
        facts["noise_power"], facts["channel_error"] = noise, noise / count + 1e-9 * level
        kept = np.flatnonzero(level >= 2 * noise / count)
        self.stream.counts.update(["unreadable"] * (len(frames) - len(kept)))
        if tunings["inverted"][kept].any():
            self.stream.notices[INVERTED] = None
        data = np.ix_(kept, plan.data_rows)
        starts = (begins - frames["early"][:, None] + np.outer(drift, np.arange(plan.rows)))[data].ravel()
        # A slot that lost samples ends on another channel, and seems so noisy that only its opening tells its strength.
        opening = known[:, :2].mean(axis=1)
        broken = mean_power(known[:, -1] - opening, 2) > 0.6 * mean_power(opening, 2)
        self._count_damaged(broken, opening, mean_power(known[:, 1] - known[:, 0], 2) / 2)
        errors, owners = None, kept.repeat(len(plan.data_rows))
        if self.stream.prefixes:
            errors = prefix_errors(self._buffer, np.rint(starts).astype(np.int64), size, prefix, tunings, owners)
        symbols = spectra[data].reshape(-1, *channel.shape[1:])
        bounds = np.arange(len(kept) + 1) * len(plan.data_rows)
        return Slots(plan.layout, symbols, starts, bounds, channel[kept], facts[kept], errors)

    def _steady_spectra(self, frames: np.ndarray, begins: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return (S, rows, A, L) spectra, and what was taken out of them: samples and radians a symbol."""
        plan, size, prefix = self._plan, self._plan.fft_size, self._plan.prefix
        rows, frequencies = np.arange(plan.rows), plan.layout.frequencies
        backoff = np.minimum(prefix, frames["early"] + prefix // 4)[:, None]

        def spectra_at(starts: np.ndarray) -> np.ndarray:
            owners = np.arange(len(frames)).repeat(starts.shape[1])
            return demodulate(self._buffer, (starts + prefix - backoff).ravel(), size, frames["tuning"], owners)

        known = spectra_at(begins[:, plan.known_rows]).reshape(len(frames), len(plan.known), -1, size)
        known = (known * plan.known.conj()[:, None]).reshape(*known.shape[:2], -1)
        across = np.tile(frequencies, self.stream.antennas)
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
