"""An emulated BD on a carrier that already exists: a recording's, or one about to be transmitted."""

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..carriers import Signal
from ..core.maths import power
from ..core.schemes import Scheme, find_scheme
from ..link.sender import Sender
from .channels.multipath import NO_CHANNEL, Multipath
from .channels.profile import profile_of
from .channels.room import Links
from .device import Device, FrameSender, Sent
from .flaws import strongest_run
from .radio import StreamSum, reflection_gain
from .scene import Scene

_DEEPEST_SWELL = 2.5  # a Rayleigh path passes this many times its rms for a five-hundredth of the time
_PARTS = ("incoming", "direct", "outgoing", "noise", "ear", "phase", "oscillator")


def stream_of(seed: int, part: str, number: int) -> np.random.Generator:
    """Return the random numbers of one part of a scene, which no other part's draws disturb."""
    return np.random.default_rng([seed, _PARTS.index(part), number])


def gain_on(excerpt: np.ndarray, taps: np.ndarray) -> float:
    """Return a filter's rms gain on the carrier in ``excerpt``."""
    excerpt = np.nan_to_num(excerpt, posinf=0, neginf=0).astype(complex)
    excerpt -= excerpt.mean()
    if not excerpt.any():
        return float(np.linalg.norm(taps))
    return float(np.linalg.norm(np.convolve(excerpt, taps)) / np.linalg.norm(excerpt))


def survey(chunks: Iterable[np.ndarray]) -> tuple[np.ndarray, float]:
    """Return the loudest stretch of a recording's first antenna, and the greatest magnitude in all of it."""
    loudest = np.zeros(1, np.complex64)
    energy = 0.0
    peak = 0.0
    for chunk in chunks:
        size = np.nan_to_num(np.abs(chunk), posinf=0)
        peak = max(peak, float(size.max()))
        if (own := float(size.sum(dtype=float))) > energy:
            loudest = np.atleast_2d(chunk)[0]
            energy = own
    return loudest, peak


class EmulatedDevice:
    """A scene with one BD, whose levels are measured on ``excerpt``, a stretch of the carrier.

    The BD knows its own channel G at the start of each slot. The level includes the gain of its filter.

    Args:
        sender: None leaves the BD out.
        taps: P, of the BD's filter.
        links: by default G has P equal Rayleigh taps, and the other two links pass the signal as it is.
        radio: the receiver's, as keywords of a ``Scene``. By default it has one antenna and no flaws.
        noise: the random numbers of its noise, in place of those from ``seed``.
        options: those of a ``Device``.

    Attributes:
        gain: the reflection's rms over the carrier's.
        swell: by how much fading may raise the rms of their sum.
    """

    def __init__(
        self,
        carrier: Signal,
        sender: Sender | FrameSender | None,
        scheme: str | Scheme,
        reflection_db: float,
        excerpt: np.ndarray,
        seed: int,
        taps: int = 4,
        links: Links | None = None,
        radio: dict[str, Any] | None = None,
        noise: np.random.Generator | None = None,
        **options: Any,
    ) -> None:
        links = links or Links.of_taps(taps, direct=False)
        rate = options.get("rate") or carrier.rate
        self._scheme = find_scheme(scheme)
        self._taps = taps
        self.device = Device(carrier, sender, scheme, taps=taps, path=self.path_at, **options) if sender else None
        self.gain = abs(reflection_gain(reflection_db)) if sender else 0.0
        # A short G that stands still joins the BD's filter, to save a convolution.
        profile = profile_of(links.incoming, rate)
        joins = not (links.incoming.doppler_hz or profile.lead or profile.keeps_level) and len(profile.delays) <= taps
        rng = stream_of(seed, "incoming", 0)
        own = {"noise": noise, "incoming": None if joins else rng}
        self.scene = Scene(
            carrier,
            direct_taps=links.direct or NO_CHANNEL,
            incoming_taps=NO_CHANNEL if joins else links.incoming,
            outgoing_taps=links.outgoing,
            rate=rate,
            streams=lambda part, number: own.get(part) or stream_of(seed, part, number),
            **radio or {},
        )
        self._incoming = self.scene.incoming[0]
        self._outgoing = self.scene.outgoing[0][0]
        if joins:
            channel = profile.taps_of(profile.draw((), rng, len(profile.delays)))
            path = np.convolve(channel, self._scheme.filter_taps(channel))
        else:  # where G moves, this is only the factor by which ``path_at`` scales each slot's filter
            path = _held(self._incoming) if self._incoming.moves else self._filter_for(self._incoming.taps)
        phase = np.exp(2j * np.pi * rng.random())
        self._path = (path / gain_on(excerpt, self._whole(path)) * phase).astype(np.complex64)
        self._direct_gains = [1 / gain_on(excerpt, _held(each)) for each in self.scene.direct]
        heard_paths = (self.scene.direct[0], self._incoming, self._outgoing) if sender else self.scene.direct
        self.swell = _DEEPEST_SWELL if any(each.moves for each in heard_paths) else 1.0
        self._recorded = sender.protocol.as_heard_at(rate).carrier if isinstance(sender, FrameSender) else None
        self._excerpt = excerpt
        self._heard = StreamSum([1, 1])
        self.set_scale(1.0)

    @property
    def greatest_gain(self) -> float:
        """No sample of the sum exceeds the carrier's peak by more than this factor, short of a rare fade."""
        direct = np.max(np.multiply(self._direct_gains, [np.abs(_held(each)).sum() for each in self.scene.direct]))
        strongest_state = max(1.11, *np.abs(self._scheme.alphabet))  # 1.11 is a switch's
        return self.swell * (direct + strongest_state * self.gain * np.abs(self._whole(self.path_at(0))).sum())

    def _whole(self, taps: np.ndarray) -> np.ndarray:
        return functools.reduce(np.convolve, (_held(self._incoming), taps, _held(self._outgoing)))

    def set_scale(self, scale: float) -> None:
        """Multiply all that comes out. A lone sideband comes without the carrier, and at its level."""
        if self._recorded == "sideband":
            self.scene.set_gains([0.0] * len(self._direct_gains), [scale * np.sqrt(power(self._excerpt).mean())])
        else:
            self.scene.set_gains([scale * each for each in self._direct_gains], [scale * self.gain])

    def _filter_for(self, incoming: np.ndarray) -> np.ndarray:
        return self._scheme.filter_taps(incoming[strongest_run(incoming, int(self._taps))])

    def path_at(self, sample: int) -> np.ndarray:
        """Return the taps that the BD reflects through, in the slot that starts there."""
        if not self._incoming.moves or self._scheme.filter == "none":
            return self._path
        incoming = self._incoming.taps_at(sample)
        taps = self._filter_for(incoming)
        return taps * self._path[0] * (np.linalg.norm(incoming) / np.linalg.norm(np.convolve(incoming, taps)))

    def channels_at(self, sent: Sent) -> dict[str, tuple[np.ndarray, int]]:
        """Return the first antenna's direct and backscatter taps at a slot's start, each with its first delay."""
        direct = self.scene.direct[0]
        links = (self._incoming.taps_at(sent.start), sent.taps, self._outgoing.taps_at(sent.start))
        lead = self._incoming.lead + self._outgoing.lead
        return {
            "direct": (self._direct_gains[0] * direct.taps_at(sent.start), -direct.lead),
            "backscatter": (self.gain * functools.reduce(np.convolve, links), -lead),
        }

    def at_antennas(self, samples: np.ndarray, is_last: bool = False) -> list[list[np.ndarray]]:
        """Return each antenna's direct path, and any reflection. The BD hears the first row of ``samples``."""
        if not self.device:
            return self.scene.at_antennas(samples, is_last=is_last)
        clean = np.atleast_2d(samples)[0]
        faded = self.scene.at_devices(clean, is_last)[0]
        if self._incoming.lead:
            clean, faded = self._heard.push(clean, faded)
        antennas = self.scene.at_antennas(samples, self.device.push(clean, faded, is_last), is_last=is_last)
        if self._recorded == "envelope":
            return [[np.abs(direct + reflected).astype(np.complex64), 0 * direct] for direct, reflected in antennas]
        return antennas

    def run(self, samples: np.ndarray, is_last: bool = False) -> list[np.ndarray]:
        """Return what each antenna's radio gives."""
        return self.scene.through_radio(self.at_antennas(samples, is_last), is_last)


def _held(path: Multipath) -> np.ndarray:
    """Return a path's taps if they stand still, and otherwise a single 1, since its mean power is 1."""
    return np.ones(1, np.complex64) if path.moves else path.taps
