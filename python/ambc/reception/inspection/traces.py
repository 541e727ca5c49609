"""The channel over time, as a few real features. A reflection of relative amplitude r moves them by about r."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import binary_erosion, uniform_filter1d

from ...carriers.any_signal import AnySignal
from ...chips.cells import Keying
from ...chips.search import batches_of, whole_block
from ...chips.views.base import summed
from ...chips.views.demodulated.snapshots import COMMON, ChannelFollower
from ...chips.views.station import Station, StationCutter
from ...core.maths import power
from ...core.slot import PILOT_BITS, Slots, ranks_within
from ...kernels.mixing import shift
from .band import block_powers
from .signals import Emission, cut_out, is_on

_MOST_TONE_ROWS = 1 << 21
_MOST_ROWS = 1 << 17
_ROW_SNR = 20.0  # that a tone needs in each row, so that its phase can be unwrapped
_SLOWEST_HZ = 2.0
_FRAME = 64
_NARROW_FRAME = 8  # of a signal that was cut out of the band
_CHUNK = 1 << 20  # samples that are copied at a time
_BANDS = 8
_SETTLING_ROWS = 32  # from which half of such a mean is believed. In a few frames it may be a slow switch.
_FOLLOWED_SYMBOLS = 12  # see remove_slow_part; LTE's slots are too short for more


class Trace(NamedTuple):
    """Each array has a row for each moment at which the carrier was on."""

    times: np.ndarray  # in seconds, at the middle of what the row averages
    features: np.ndarray  # (rows, n) float32
    links: np.ndarray  # which transmitter
    ranks: np.ndarray  # the row's place in its slot or burst

    @classmethod
    def where(cls, is_kept: np.ndarray, features: np.ndarray, row_s: float, first_s: float = 0.0) -> "Trace":
        """Return the trace of one transmitter, from evenly spaced rows."""
        rows = np.flatnonzero(is_kept)
        ranks = ranks_within(np.append(np.flatnonzero(np.diff(rows, prepend=-2) > 1), len(rows)))
        return cls(first_s + (rows + 0.5) * row_s, features[rows].astype(np.float32), 0 * rows, ranks)


def trace_of_slots(batches: list[Slots], rate: float, continuous: bool) -> Trace:
    """Follow a carrier that we demodulate, with a row for each symbol."""
    follow = ChannelFollower(_FOLLOWED_SYMBOLS)
    parts = []
    for slots in batches:
        ranks = ranks_within(slots.bounds)
        heard = slots.heard_rows()
        slots = slots.only_heard()
        seen = follow(slots)
        times, links, features = (each[seen.links >= 0] for each in seen)
        if continuous:  # its gain can be compared from slot to slot, which shows a flat reflection however slow
            pilots = slots.symbols[..., slots.layout.pilots.all(axis=0)]
            features[:, -COMMON] = 0.5 * np.log(power(pilots).sum(axis=(1, 2)) + 1e-30)
        parts.append(Trace(times / rate, features, links, ranks[heard]))
    width = np.bincount([part.features.shape[1] for part in parts]).argmax()
    trace = Trace(*map(np.concatenate, zip(*(each for each in parts if each.features.shape[1] == width), strict=True)))
    return trace if continuous else _without_settling(trace)


def _without_settling(trace: Trace) -> Trace:
    """Take out the way in which a transmitter's gain and phase settle in each of its frames.

    That is their mean over the frames, in groups of rows within which our own pilot bits cancel.
    """
    common = trace.features[:, -COMMON:]
    places = 2 * (trace.ranks // len(PILOT_BITS)) + common.any(axis=1)  # a short frame's are all 0
    groups = np.unique(trace.links * (places.max() + 1) + places, return_inverse=True)[1]
    counts = np.bincount(groups) + _SETTLING_ROWS
    common -= (summed(common, groups) / counts[:, None])[groups]
    return trace


def trace_of_tone(samples: np.ndarray, rate: float, tone_hz: float, snr: float) -> Trace:
    """Follow a tone's amplitude and phase."""
    size = min(math.ceil(max(len(samples) / _MOST_TONE_ROWS, _ROW_SNR / max(snr, 1e-3))), len(samples) // 16)
    mixed = samples[: len(samples) // size * size] - np.complex64(samples.mean() if tone_hz else 0)
    shift(mixed, 0, -tone_hz / rate)
    tone = mixed.reshape(-1, size).mean(axis=1)
    gain = np.abs(tone)
    phase = np.unwrap(np.angle(tone).astype(float))
    phase -= np.linspace(phase[0], phase[-1], len(phase))
    phase -= uniform_filter1d(phase, round(rate / size / _SLOWEST_HZ) | 1, mode="nearest")
    is_there = is_on(uniform_filter1d(gain, len(gain) // 64 + 1) ** 2)
    return Trace.where(is_there, np.column_stack([gain / (gain[is_there].mean() + 1e-30), phase]), size / rate)


def trace_of_unknown(samples: np.ndarray, rate: float, signal: Emission, is_alone: bool) -> Trace:
    """Follow the level of a signal that we cannot demodulate: a station's as the receiver does, others' by band."""
    centre = (signal.low_hz + signal.high_hz) / 2
    if signal.kind == "station":
        return _trace_of_station(samples, rate, signal.centre_hz)
    frame = _FRAME if is_alone else _NARROW_FRAME
    own, own_rate = (samples - np.complex64(samples.mean()), rate) if is_alone else cut_out(samples, rate, signal)
    occupied = (np.array([signal.low_hz, signal.high_hz]) - (0 if is_alone else centre)) / own_rate
    size = frame * max(math.ceil(len(own) / _MOST_ROWS / frame), 1)
    rows = own[: len(own) // size * size].reshape(-1, size)
    is_there = (
        binary_erosion(is_on(block_powers(rows.ravel(), size)), border_value=1) if len(rows) else np.zeros(0, bool)
    )
    if not is_there.any():
        return Trace.where(is_there, np.zeros((len(rows), 1)), size / own_rate)
    powers = np.concatenate(
        [_band_powers(each, frame, occupied) for each in np.array_split(rows, rows.size // _CHUNK + 1)]
    )
    # Power has half of a reflection's energy, the part in phase, and shows it twice over.
    changes = powers / (powers[is_there].mean(axis=0) + 1e-30) / math.sqrt(2 * powers.shape[1])
    return Trace.where(is_there, changes, size / own_rate)


def _trace_of_station(samples: np.ndarray, rate: float, centre_hz: float) -> Trace:
    keying = Keying("psk", 5 * _FRAME * math.ceil(len(samples) / _MOST_ROWS / _FRAME), balanced=8)
    intake = StationCutter([keying], AnySignal(), rate, offset_hz=centre_hz)
    block = whole_block(Station(keying, intake), batches_of(intake, samples))
    assert block
    values, weights, first, step = block.cells
    levels = values / np.maximum(weights, 1)[:, None]
    is_there = binary_erosion(is_on(np.exp(2 * levels[:, 0]) * (weights > 0)), border_value=1)
    return Trace.where(is_there, levels, step / rate, (first - 0.5) * step / rate)


def _band_powers(rows: np.ndarray, frame: int, occupied: np.ndarray) -> np.ndarray:
    low, high = occupied
    frequencies = scipy.fft.fftfreq(frame)
    reach = 1 / frame
    parts = np.floor((frequencies - low + reach / 2) / (high - low + reach) * _BANDS)
    members = parts[:, None] == np.arange(_BANDS)
    spectra = scipy.fft.fft(rows.reshape(len(rows), -1, frame), overwrite_x=True).view(np.float32)
    return np.einsum("rfk,rfk->rk", spectra, spectra) @ members[:, members.any(axis=0)].repeat(2, 0).astype(np.float32)
