"""Samples of the generic carrier to slots."""

from typing import NamedTuple

import numpy as np

from ...core.slot import SLOT_FACTS, Slots
from ..band_search import locate_preambles
from ..base import Carrier
from ..front_end import INVERTED, FrontEnd
from ..intake import Stream
from ..ofdm import demodulate, prefix_errors, realign
from ..pilot_fit import PilotFit, follow_pilots
from ..preamble import FOUND, PULL_IN, Preamble, PreambleSearch
from ..tracking import CLOCK_SPREAD, mean_power
from .standard import SlotFormat


class _Steadied(NamedTuple):
    """Slots' spectra, (S, rows, A, L), and what was taken out of them."""

    data: np.ndarray
    known: np.ndarray  # over what was sent
    drift: np.ndarray  # samples a symbol
    rotation: np.ndarray  # radians a symbol


class GenericFrontEnd(FrontEnd):
    """Finds each slot by its training field, and follows its phase on the known symbols."""

    def __init__(self, carrier: Carrier, plan: SlotFormat, point_bits: int, stream: Stream) -> None:
        self._plan = plan
        self._point_bits = point_bits
        # Subcarrier 0 carries data, so only a long mean tells a DC offset from it.
        dc_blocks = max(2048, 16 * plan.fft_size)
        self._preamble = Preamble(plan.periods, 0.16, plan.template, plan.prefix, 0, dc_blocks)
        self._search = PreambleSearch(self._preamble, stream.antennas)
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
        if self._last < np.inf and len(frames) < len(self._waiting):
            self.stream.counts["cut short"] += len(self._waiting) - len(frames)
        self._waiting = self._waiting[~ready]
        batches = [self._read(frames)] if len(frames) else []
        self._buffer.release(self._settled - self._margin)
        return [slots for slots in batches if len(slots)]

    def _read(self, frames: np.ndarray) -> Slots:
        plan = self._plan
        size = self._plan.fft_size
        prefix = self._plan.prefix
        begins = frames["start"][:, None] + len(plan.short) + np.arange(plan.rows) * plan.stride
        spectra, known, drift, rotation = self._steady_spectra(frames, begins)
        channel = known.mean(axis=1)
        count = len(plan.known_rows)
        noise = mean_power(known - channel[:, None], 3) * count / (count - 1)
        level = mean_power(channel, 2)
        tunings = frames["tuning"].copy()
        sense = np.where(frames["tuning"]["inverted"], -1, 1)
        tunings["cfo"] += sense * rotation / (2 * np.pi * plan.stride)
        facts = np.zeros(len(frames), SLOT_FACTS)
        facts["start"] = frames["start"]
        facts["end"] = frames["start"] + plan.samples
        facts["cfo"] = sense * tunings["cfo"]
        facts["symbol_samples"] = plan.stride + drift
        facts["point_bits"] = self._point_bits
        facts["noise_power"] = noise
        facts["channel_error"] = noise / count
        kept = np.flatnonzero(level >= 2 * noise / count)
        self.stream.counts.update(["unreadable"] * (len(frames) - len(kept)))
        if tunings["inverted"][kept].any():
            self.stream.notices[INVERTED] = None
        starts = (begins[:, plan.data_rows] - frames["early"][:, None] + drift[:, None] * plan.data_rows)[kept].ravel()
        # A slot that lost samples ends on another channel, and seems so noisy that only its opening tells its strength.
        opening = known[:, :2].mean(axis=1)
        broken = mean_power(known[:, -1] - opening, 2) > 0.6 * mean_power(opening, 2)
        self._count_damaged(broken, opening, mean_power(known[:, 1] - known[:, 0], 2) / 2)
        errors = None
        owners = kept.repeat(len(plan.data_rows))
        if self.stream.prefixes:
            errors = prefix_errors(self._buffer, np.rint(starts).astype(np.int64), size, prefix, tunings, owners)
        symbols = (spectra if len(kept) == len(frames) else spectra[kept]).reshape(-1, *channel.shape[1:])
        bounds = np.arange(len(kept) + 1) * len(plan.data_rows)
        return Slots(plan.layout, symbols, starts, bounds, channel[kept], facts[kept], errors)

    def _steady_spectra(self, frames: np.ndarray, begins: np.ndarray) -> _Steadied:
        plan = self._plan
        size = self._plan.fft_size
        prefix = self._plan.prefix
        backoff = np.minimum(prefix, frames["early"] + prefix // 4)[:, None]
        frequencies = plan.layout.frequencies

        def spectra_at(starts: np.ndarray) -> np.ndarray:
            owners = np.arange(len(frames)).repeat(starts.shape[1])
            spectra = demodulate(self._buffer, (starts + prefix - backoff).ravel(), size, frames["tuning"], owners)
            return spectra.reshape(*starts.shape, -1, size)

        def steadied(spectra: np.ndarray, rows: np.ndarray) -> np.ndarray:
            phases = phase[:, rows].ravel()
            delays = (backoff + drift[:, None] * rows - slips[:, rows]).ravel()
            return realign(spectra.reshape(-1, *spectra.shape[2:]), frequencies, phases, delays).reshape(spectra.shape)

        known = spectra_at(begins[:, plan.known_rows])
        across = np.tile(frequencies, self.stream.antennas)
        known *= plan.known.conj()[:, None]
        fit = follow_pilots(known.reshape(*known.shape[:2], -1), across, plan.known_rows, CLOCK_SPREAD * plan.stride)
        phase, rotation = _smooth_course(fit, plan)
        drift = fit.drift
        slips = np.clip(drift[:, None] * np.arange(plan.rows), -plan.stride / 2, plan.stride / 2).astype(np.int64)
        if slips.any():  # a long slot drifts out of its windows
            known = spectra_at((begins + slips)[:, plan.known_rows]) * plan.known.conj()[:, None]
        data = steadied(spectra_at((begins + slips)[:, plan.data_rows]), plan.data_rows)
        return _Steadied(data, steadied(known, plan.known_rows), drift, rotation)


def _smooth_course(fit: PilotFit, plan: SlotFormat) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's phase and its slope: a line, plus the bends as far as they stand out of the noise."""
    times = plan.known_rows - plan.known_rows.mean()
    rows = np.arange(plan.rows) - plan.known_rows.mean()
    slope = (fit.phase @ times / (times @ times))[:, None]
    offset = fit.phase.mean(axis=1, keepdims=True)
    bends = fit.phase - slope * times - offset
    bends *= np.maximum(0, 1 - 2 * fit.jitter / (np.mean(bends**2, axis=1) + 1e-30))[:, None]
    before, share = np.divmod(np.interp(rows, times, np.arange(len(times))), 1)
    earlier, later = (bends.take(before.astype(int) + ahead, axis=1, mode="clip") for ahead in (0, 1))
    return slope * rows + offset + earlier + (later - earlier) * share, slope[:, 0]
