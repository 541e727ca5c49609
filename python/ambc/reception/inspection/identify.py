"""Which of the carriers that we read is in some samples. Each front end is simply tried."""

import contextlib
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...carriers import CARRIERS, Carrier
from ...carriers.front_end import spectrum_sense
from ...carriers.tuner import Tuner
from ...chips.search import batches_of
from ...core.constellations import Constellation
from ...core.errors import BadInput
from ...core.maths import decibels, power
from ...core.schemes import SCHEMES
from ...core.slot import Slots
from ...detectors.base import Settings
from ...tracking.readout import direct_snr
from ...tracking.stages import Stages
from .band import loudest
from .keying import Keying

_MOST_AVERAGED = 60  # slots, for the picture of the backscatter channel
# Seconds of signal in which a carrier is looked for: a few of its slots.
_USUAL_SEARCH_S = 0.12
_SEARCH_S = {"dvbt": 0.3, "lte": 0.07}
_BATCHES_FOR_DOPPLER = 8
_CONVINCING = 0.4  # of the energy, within a carrier's slots, after which no other carrier is tried


class Found(NamedTuple):
    """A carrier, and its slots."""

    tuner: Tuner
    batches: list[Slots]

    @property
    def facts(self) -> np.ndarray:
        return np.concatenate([slots.facts for slots in self.batches])

    @property
    def snrs_db(self) -> np.ndarray:
        """Each slot's Es/N0 on a subcarrier."""
        return decibels(np.concatenate([direct_snr(slots, slots.facts["noise_power"]) for slots in self.batches]))

    @property
    def snr_db(self) -> float:
        return float(np.median(self.snrs_db))

    @property
    def offset_hz(self) -> float:
        return float(np.median(self.facts["cfo"])) * self.tuner.rate * spectrum_sense(self.tuner.stream)

    @property
    def doppler_hz(self) -> float:
        """How fast the channel moves, as the first slots show it; 0 if they show no movement."""
        stages = Stages(Settings(SCHEMES["cuif"]), self.tuner.rate)
        followed = [stages.push(slots)[-1][0] for slots in self.batches[:_BATCHES_FOR_DOPPLER]]
        latest = followed[-1].facts["doppler"][-1]
        return float(f"{latest * self.tuner.rate:.2g}")

    @property
    def time_share(self) -> float:
        """For which it is on the air."""
        if self.tuner.carrier.continuous:
            return float(np.concatenate([slots.heard_rows() for slots in self.batches]).mean())
        return min(float(np.sum(self.facts["end"] - self.facts["start"])) / self.tuner.samples, 1.0)

    def channels(self, keying: Keying | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return frequencies in Hz, and the power there of the direct channel and of a keyed reflection."""
        slots = max(self.batches, key=len)
        longest = int(np.diff(slots.bounds).argmax())
        direct = slots.channel[longest, 0]
        frequencies = slots.layout.frequencies
        used = np.flatnonzero(direct)[np.argsort(frequencies[direct != 0])]
        hertz = frequencies[used] * self.tuner.slot_rate + self.offset_hz
        if keying is None:
            return hertz, power(direct[used]), 0 * hertz
        alike = [(each, i) for each in self.batches if each.layout == slots.layout for i in range(len(each))]
        alike = [(each, i) for each, i in alike if _is_alike(each.channel[i, 0], direct)][:_MOST_AVERAGED]
        sums, weights = np.sum([self._keyed_part(*each, keying, used) for each in alike], axis=0)
        ratios = uniform_filter1d(sums, span := len(used) // 100 | 1) / (uniform_filter1d(weights, span) + 1e-30)
        return hertz, power(direct[used]), power(ratios * direct[used])

    def _keyed_part(self, slots: Slots, i: int, keying: Keying, used: np.ndarray) -> np.ndarray:
        """Return the sums of a least-squares fit of V / H to one slot's symbols, given the switch's states."""
        rows, errors, energies = relative_errors(slots, i, used)
        times = (slots.starts[rows] + slots.facts["symbol_samples"][i] / 2) / self.tuner.rate
        signs = np.sign(np.interp(times, keying.times, keying.state))
        signs -= signs.mean()
        return np.array([signs @ errors, signs**2 @ energies])


def relative_errors(slots: Slots, i: int, used: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the rows of a slot that were heard, (y / H - x) conj(x) in each, and |x|^2."""
    rows = np.arange(slots.bounds[i], slots.bounds[i + 1])[slots.heard_rows()[slots.rows(i)]]
    ratios = slots.symbols[rows, 0][:, used] / (slots.channel[i, 0, used] + 1e-30)
    pilots = slots.layout.pilots[(rows - slots.bounds[i]) % len(slots.layout.pilots)][:, used]
    points = np.where(pilots, pilots, Constellation(int(slots.facts["point_bits"][i])).decide(ratios))
    return rows, (ratios - points) * points.conj(), power(points)


def _is_alike(channel: np.ndarray, other: np.ndarray) -> bool:
    return bool(np.abs(channel) @ np.abs(other) >= 0.97 * np.linalg.norm(channel) * np.linalg.norm(other))


def find_slots(carrier: Carrier, samples: np.ndarray, rate: float, offset_hz: float | None) -> Found:
    tuner = Tuner(carrier, rate, prefixes=not carrier.continuous, offset_hz=offset_hz)
    tuner.stream.preambles = True
    return Found(tuner, [slots for slots in batches_of(tuner, samples) if len(slots)])


def identify(samples: np.ndarray, rate: float, offset_hz: float | None) -> Found | None:
    """Return the carrier whose slots hold most of the energy, or None."""
    shares: dict[Carrier, float] = {}
    kinds = [each for each in CARRIERS.values() if issubclass(each, Carrier)]
    for kind in sorted(kinds, key=lambda each: each.continuous):
        excerpt = samples[loudest(samples, max(round(_SEARCH_S.get(kind.name, _USUAL_SEARCH_S) * rate), 1 << 17))]
        for carrier in kind.guesses(excerpt, rate):
            with contextlib.suppress(BadInput):  # the rate cannot carry it
                if max(shares.values(), default=0) < _CONVINCING:
                    shares[carrier] = _energy_share(find_slots(carrier, excerpt, rate, offset_hz), excerpt)
    if not any(shares.values()):
        return None
    found = find_slots(max(shares, key=shares.__getitem__), samples, rate, offset_hz)
    return found if found.batches else None


def _energy_share(found: Found, samples: np.ndarray) -> float:
    """Return the share of the energy that lies in slots. Noise can pass for one frame, but only a faint one."""
    if not found.batches or (not found.tuner.carrier.continuous and found.snr_db < 8 - 3 * min(len(found.facts), 4)):
        return 0.0
    running = np.cumsum(power(samples), dtype=float)
    ends, starts = (running.take(found.facts[name], mode="clip") for name in ("end", "start"))
    return float(np.sum(ends - starts) / running[-1])
