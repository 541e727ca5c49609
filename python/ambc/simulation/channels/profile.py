"""A link's paths at a sample rate, and their random draws."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from ...core.errors import BadInput, within
from ...core.maths import power
from ..noise import gaussian
from . import tdl
from .channel import LONGEST_CHANNEL, SAMPLE_SPACED, Channel
from .responses import Responses, read_responses

USUAL = {"taps": 4, "decay_db": 3.0, "delay_spread_ns": 30.0}
# A path between two samples is a sinc under a Kaiser window: flat to 0.3 dB over 82% of the band.
_SINC_REACH = 8  # samples on either side
_KAISER_BETA = 4.0


@dataclass(frozen=True, eq=False)
class Profile:
    """P paths, each the sum of a steady part and a scattered one that fades.

    Attributes:
        delays: (P,) in samples.
        powers: (P,) of the scattered parts.
        steady: (P,) complex.
        steady_shift: the steady part's Doppler shift, over the greatest.
        given: (R, P) a user's own gains, which stand in for the random ones.
        keeps_level: whether a draw that is held keeps its own power, as a user's taps do.
    """

    delays: np.ndarray
    powers: np.ndarray
    steady: np.ndarray
    steady_shift: float = 0.0
    given: np.ndarray | None = None
    keeps_level: bool = False

    @property
    def delay_spread(self) -> float:
        """The root mean square, in samples."""
        weights = self.powers + power(self.steady)
        mean = np.average(self.delays, weights=weights)
        return math.sqrt(np.average((self.delays - mean) ** 2, weights=weights))

    @property
    def lead(self) -> int:
        """The taps before delay 0."""
        return _lead_of(self.delays)

    @functools.cached_property
    def shapes(self) -> np.ndarray:
        """(P, T) each path as taps."""
        return _shapes_of(self.delays)

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator, scale: float = 1.0) -> np.ndarray:
        """Return (*shape, P) independent gains, with ``scale`` times their power. A lone given response fades too."""
        if self.given is not None and len(self.given) > 1:
            return self.given[rng.integers(len(self.given), size=shape)] * np.float32(math.sqrt(scale))
        scattered = gaussian((*shape, len(self.delays)), self.powers * scale, rng)
        return scattered + self.steady * np.float32(math.sqrt(scale))

    def draw_to_hold(self, rng: np.random.Generator) -> np.ndarray:
        """Return (P,) gains whose taps have exactly unit power, so that levels are as set; or a user's as they are."""
        gains = self.draw((), rng, 1 if self.keeps_level else len(self.delays))
        if not self.keeps_level:
            return gains / np.linalg.norm(self.taps_of(gains))
        return self.given[0] if self.given is not None and len(self.given) == 1 else gains

    def taps_of(self, gains: np.ndarray) -> np.ndarray:
        """Return the (..., T) taps of (..., P) gains."""
        is_in_order = np.array_equal(self.delays, np.arange(len(self.delays)))
        return (gains if is_in_order else gains @ self.shapes).astype(np.complex64)

    def spectra_of(self, gains: np.ndarray, subcarriers: int) -> np.ndarray:
        """Return the (..., L) channel on each subcarrier, in FFT order."""
        turns = np.exp(-2j * np.pi * np.outer(self.delays, np.fft.fftfreq(subcarriers, 1)))
        return (gains @ turns).astype(np.complex64)


def profile_of(channel: Channel, rate: float) -> Profile:
    """Return a channel's paths, at a sample rate in Hz."""
    channel = channel.with_defaults(**USUAL)
    if channel.name in SAMPLE_SPACED:
        delays = np.arange(float(channel.taps or 1))
        profile = _scattered(delays, 10 ** (-(channel.decay_db or 0) / 10 * delays), channel.rician_k or 0)
    elif channel.name in tdl.PATHS:
        profile = _tapped_delay_line(channel, rate)
    elif channel.is_file:
        profile = _from_responses(read_responses(channel.name), channel, rate)
    else:
        profile = _from_taps(_checked_taps(channel), channel)
    _check_span(profile.delays, channel)
    return profile


def _scattered(delays: np.ndarray, powers: np.ndarray, rician_k: float) -> Profile:
    """Return Rayleigh paths, and a line of sight along the earliest, of unit power in all."""
    steady = np.zeros(len(delays), np.complex64)
    steady[delays.argmin()] = math.sqrt(1 - 1 / (1 + rician_k))
    return Profile(delays, powers / powers.sum() / (1 + rician_k), steady)


def _tapped_delay_line(channel: Channel, rate: float) -> Profile:
    """Scale the delays by clause 7.7.3. Another Rician factor keeps the delay spread, by clause 7.7.6."""
    delays, levels_db = np.array(tdl.PATHS[channel.name]).T
    powers = 10 ** (levels_db / 10)
    own_k = 10 ** (tdl.LINE_OF_SIGHT_DB.get(channel.name, -math.inf) / 10) / powers.sum()
    profile = _scattered(delays, powers, own_k if channel.rician_k is None else channel.rician_k)
    scale = (channel.delay_spread_ns or 0) * 1e-9 * rate
    if channel.rician_k is not None:
        scale /= profile.delay_spread or 1
    return replace(profile, delays=delays * scale, steady_shift=tdl.LINE_OF_SIGHT_SHIFT)


def _from_responses(responses: Responses, channel: Channel, rate: float) -> Profile:
    """Return a file's paths, with unit mean power and the earliest at delay 0."""
    gains = responses.gains / np.abs(responses.gains).max()
    if responses.delays_s is None:
        delays = np.zeros(gains.shape) + np.arange(gains.shape[1]) * (rate / (responses.rate or rate))
    else:
        delays = responses.delays_s * rate
    earliest = np.where(gains != 0, delays, np.inf).min(axis=None if responses.delays_s is None else 1, keepdims=True)
    delays = np.where(gains != 0, delays - earliest, 0).round(6)
    _check_span(delays, channel)
    if not responses.has_phases:
        return _scattered(delays.ravel(), power(gains).ravel(), channel.rician_k or 0)
    lead = _lead_of(delays)
    taps = np.zeros((len(gains), math.ceil(delays.max()) + 2 * lead + 1), complex)
    for row, own_gains, own_delays in zip(taps, gains, delays, strict=True):
        own = own_gains @ _shapes_of(own_delays)
        row[lead - _lead_of(own_delays) :][: len(own)] = own
    taps /= math.sqrt(power(taps).sum() / len(taps)) or 1
    return replace(_from_taps(taps.astype(np.complex64), channel), delays=np.arange(taps.shape[1]) - float(lead))


def _from_taps(taps: np.ndarray, channel: Channel) -> Profile:
    """Return (R, T) given taps. When they fade, each keeps its mean power."""
    delays = np.arange(float(taps.shape[1]))
    powers = power(taps).mean(axis=0)
    if channel.rician_k is None:
        return Profile(delays, powers, np.zeros(len(delays), np.complex64), given=taps, keeps_level=True)
    if len(taps) > 1:
        raise BadInput(
            f"rician_k does not apply to the channel {channel.name}: its {len(taps)} responses are its fading"
        )
    fading_share = 1 / (1 + channel.rician_k)
    return Profile(delays, powers * fading_share, taps[0] * np.float32(math.sqrt(1 - fading_share)), keeps_level=True)


def _checked_taps(channel: Channel) -> np.ndarray:
    try:
        taps = np.array(channel.profile, np.complex64, ndmin=2)
    except (TypeError, ValueError):
        raise BadInput(f"a channel's taps must be a list of numbers, not {channel.profile!r:.60}") from None
    taps = taps.reshape(1, -1) if taps.ndim > 2 or taps.shape[1] == 1 else taps
    within("a channel's number of taps", taps.shape[1], 1, LONGEST_CHANNEL)
    if not np.isfinite(taps).all():
        raise BadInput("a channel's taps must be finite")
    return taps


def _check_span(delays: np.ndarray, channel: Channel) -> None:
    if not delays.max() < LONGEST_CHANNEL:
        raise BadInput(
            f"the channel {channel.name} lasts {delays.max():.3g} samples, and {LONGEST_CHANNEL} is the most; "
            "check the unit of its delays"
        )


def _lead_of(delays: np.ndarray) -> int:
    return _SINC_REACH if np.any(delays % 1) else int(max(-delays.min(), 0))


def _shapes_of(delays: np.ndarray) -> np.ndarray:
    reach = _SINC_REACH if np.any(delays % 1) else 0
    offsets = np.arange(-_lead_of(delays), math.ceil(delays.max()) + reach + 1) - delays[:, None]
    if not reach:
        return (offsets == 0).astype(np.float32)
    inside = np.maximum(1 - (offsets / reach) ** 2, 0)
    window = np.where(inside > 0, np.i0(_KAISER_BETA * np.sqrt(inside)) / np.i0(_KAISER_BETA), 0)
    return (np.sinc(offsets) * window).astype(np.float32)
