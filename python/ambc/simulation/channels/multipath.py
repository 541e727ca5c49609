"""A stream through a link's paths, as they move. Nothing here depends on how the stream is cut."""

from collections import deque

import numpy as np

from ...core.errors import within
from ...core.maths import phasors
from ...kernels.buffer import SampleBuffer
from ...kernels.mixing import convolve, convolve_moving
from ..noise import gaussian
from .channel import Channel, Link
from .profile import Profile, profile_of

MOST_DOPPLER = 1e-4  # cycles a sample
_RAYS = 16
_KNOT_STEP = 512  # samples, over which a moving channel follows a straight line
_KNOTS_A_NOTE = 4
NO_CHANNEL = Channel([1], rician_k=np.inf, doppler_hz=0)  # it passes a stream as it is


class Multipath:
    """Filters a stream by a channel. Output n belongs to input n; with paths between samples, the output lags.

    A scattered path that moves is a sum of rays from random directions, which gives Jakes' spectrum.

    Args:
        rate: the stream's, in Hz.
        coherence: the paths are drawn anew after this many samples. 0 holds them.
        doppler_hz: above 0 they move smoothly instead. The channel's own ``doppler_hz`` overrules it.

    Attributes:
        taps: the latest. The first ``lead`` of them come before delay 0.
        changes: the latest taps from delay 0 on, each with the sample from which they hold.
    """

    def __init__(
        self, link: Link, rng: np.random.Generator, rate: float = 20e6, coherence: int = 0, doppler_hz: float = 0.0
    ) -> None:
        self._channel = Channel.of(link)
        self._profile = profile_of(self._channel, rate)
        self._rng = rng
        self._rate = rate
        self._coherence = coherence
        self.lead = self._profile.lead
        self.changes: deque[tuple[int, np.ndarray]] = deque(maxlen=4096)
        self.set_doppler_hz(doppler_hz)
        self._hold(self._profile.draw_to_hold(rng), 0)
        self._heard = SampleBuffer(1, len(self.taps) - 1 - self.lead)
        self._made = 0
        self._doppler = self._wanted
        self._anchor = (0, 0.0)  # a sample, and the cycles of the greatest Doppler shift up to it
        self._cosines = _directions(self._gains, rng) if self._doppler else np.zeros(0)
        self._rays = gaussian((_RAYS, len(self._gains)), self._profile.powers / _RAYS, rng)
        if self._doppler and self._profile.given is not None:
            self._rays = _adding_up_to(self._gains - self._profile.steady, self._rays)

    @property
    def moves(self) -> bool:
        return self._wanted > 0

    def set_doppler_hz(self, doppler_hz: float) -> None:
        """Change the speed, within ``_KNOT_STEP`` samples. The channel goes on from where it is."""
        own = self._channel.doppler_hz
        for each in (doppler_hz, own or 0):
            within("the Doppler shift in Hz", each, 0, MOST_DOPPLER * self._rate)
        self._wanted = (doppler_hz if own is None else own) / self._rate

    def taps_at(self, sample: int) -> np.ndarray:
        """Return the taps at any sample since the last change of speed."""
        return self._profile.taps_of(self._gains_at(np.array([sample])))[0] if self._doppler else self.taps

    def push(self, samples: np.ndarray, is_last: bool = False) -> np.ndarray:
        if self._channel is NO_CHANNEL:
            return samples
        self._heard.append(samples)
        if is_last:
            self._heard.extend(self.lead)[:] = 0
        first = self._made
        last = max(self._heard.end - self.lead, first)
        result = np.zeros(last - first, np.complex64)
        while self._made < last:
            end = int(min(self._next_change(), last))
            heard = self._heard[self._made + self.lead - len(self.taps) + 1 : end + self.lead][0]
            self._filter(heard, result[self._made - first : end - first])
            self._made = end
        self._heard.release(last + self.lead - len(self.taps) + 1)
        return result

    def _next_change(self) -> float:
        """Make the changes that are due now. Return the sample at which the next one is."""
        at = self._made
        wanted = self._wanted  # another thread may set it
        if wanted != self._doppler and at % _KNOT_STEP == 0:
            self._change_speed(wanted)
        next_knot = at - at % _KNOT_STEP + _KNOT_STEP if wanted != self._doppler else np.inf
        if self._doppler or not self._coherence:
            return next_knot
        if at % self._coherence == 0:
            self._hold(self._profile.draw((), self._rng), at)
        return min(next_knot, at - at % self._coherence + self._coherence)

    def _filter(self, heard: np.ndarray, out: np.ndarray) -> None:
        if not self._doppler:
            convolve(heard, self.taps, out)
            return
        knots = np.arange(self._made // _KNOT_STEP, (self._made + len(out)) // _KNOT_STEP + 2) * _KNOT_STEP
        taps = self._profile.taps_of(self._gains_at(knots))
        convolve_moving(heard, taps, _KNOT_STEP, self._made % _KNOT_STEP, out)
        is_noted = (knots % (_KNOT_STEP * _KNOTS_A_NOTE) == 0) & (self._made <= knots) & (knots < self._made + len(out))
        self.changes.extend(zip(knots[is_noted].tolist(), taps[is_noted, self.lead :], strict=True))

    def _hold(self, gains: np.ndarray, at: int) -> None:
        self._gains = gains
        self.taps = self._profile.taps_of(gains)
        self.changes.append((at, self.taps[self.lead :]))

    def _cycles_at(self, samples: np.ndarray | int) -> np.ndarray:
        sample, cycles = self._anchor
        return cycles + self._doppler * (np.asarray(samples) - sample)

    def _gains_at(self, samples: np.ndarray) -> np.ndarray:
        """Return (n, P)."""
        return _sum_of(self._rays, self._cosines, self._profile, self._cycles_at(samples))

    def _change_speed(self, doppler: float) -> None:
        at = self._made
        if self._doppler:
            self._hold(self._gains_at(np.array([at]))[0], at)
            self._anchor = (at, float(self._cycles_at(at)))
        else:
            self._anchor = (at, 0.0)
            self._cosines = _directions(self._gains, self._rng)
            self._rays = _adding_up_to(self._gains - self._profile.steady, self._rays)
        self._doppler = doppler


def moved(profile: Profile, gains: np.ndarray, cycles: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return (..., n, P): what (..., P) gains become after n numbers of cycles of the greatest Doppler shift."""
    cosines = _directions(gains, rng)
    rays = gaussian(cosines.shape, profile.powers / _RAYS, rng)
    return _sum_of(_adding_up_to(gains - profile.steady, rays), cosines, profile, cycles)


def _directions(gains: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return (..., rays, P) cosines of the angles from which the rays come."""
    return np.cos(2 * np.pi * rng.random((*gains.shape[:-1], _RAYS, gains.shape[-1])))


def _adding_up_to(gains: np.ndarray, rays: np.ndarray) -> np.ndarray:
    """Return the rays, changed so that they add up to these gains. Gaussian rays with a known sum are just so."""
    return rays + (gains - rays.sum(axis=-2))[..., None, :] / np.float32(_RAYS)


def _sum_of(rays: np.ndarray, cosines: np.ndarray, profile: Profile, cycles: np.ndarray) -> np.ndarray:
    scattered = np.einsum("...nrp,...rp->...np", phasors(cycles[:, None, None] * cosines[..., None, :, :]), rays)
    return scattered + profile.steady * phasors(cycles[:, None] * profile.steady_shift)
