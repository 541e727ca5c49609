"""An emulated BD on a carrier that already exists: a recording's, or one about to be transmitted."""

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..carriers import Signal
from ..core.errors import within
from ..core.schemes import LONGEST_FILTER, Scheme, find_scheme
from ..link.sender import Sender
from .channels.channel import Channel
from .channels.multipath import Multipath
from .channels.profile import profile_of
from .channels.room import Links
from .device import Device, Sent
from .flaws import strongest_run
from .protocol_device import ProtocolDevice
from .radio import StreamSum, reflection_gain

_DEEPEST_SWELL = 2.5  # a Rayleigh path passes this many times its rms for a five-hundredth of the time
_NOTHING = np.zeros(0, np.complex64)
_UNIT = np.ones(1, np.complex64)


def gain_on(excerpt: np.ndarray, taps: np.ndarray) -> float:
    """Return a filter's rms gain on the carrier in ``excerpt``."""
    excerpt = np.nan_to_num(excerpt, posinf=0, neginf=0).astype(complex)
    excerpt -= excerpt.mean()
    if not excerpt.any():
        return float(np.linalg.norm(taps))
    return float(np.linalg.norm(np.convolve(excerpt, taps)) / np.linalg.norm(excerpt))


def survey(chunks: Iterable[np.ndarray]) -> tuple[np.ndarray, float]:
    """Return a recording's loudest stretch, and the greatest magnitude in all of it."""
    loudest = np.zeros(1, np.complex64)
    energy = 0.0
    peak = 0.0
    for chunk in chunks:
        size = np.nan_to_num(np.abs(chunk), posinf=0)
        peak = max(peak, float(size.max()))
        if (own := float(size.sum(dtype=float))) > energy:
            loudest = chunk
            energy = own
    return loudest, peak


class Path:
    """One link, or none at all.

    Attributes:
        held: its taps if they stand still, and otherwise a single 1, since its mean power is 1.
    """

    def __init__(self, channel: Channel | None, rate: float, rng: np.random.Generator) -> None:
        self.multipath = channel and Multipath(channel, rng, rate)
        self.moves = bool(self.multipath and self.multipath.moves)
        self.held = self.multipath.taps if self.multipath and not self.moves else _UNIT
        self.swell = _DEEPEST_SWELL if self.moves else 1.0

    @property
    def lead(self) -> int:
        return self.multipath.lead if self.multipath else 0

    def taps_at(self, sample: int) -> np.ndarray:
        return self.multipath.taps_at(sample) if self.multipath else _UNIT

    def push(self, samples: np.ndarray, is_last: bool = False) -> np.ndarray:
        if not self.multipath:
            return samples
        passed = self.multipath.push(samples)
        return np.append(passed, self.multipath.flush()) if is_last else passed


class DirectPath(Path):
    """The direct link, with the ``gain`` that leaves the carrier's power as it was."""

    def __init__(self, channel: Channel | None, rate: float, excerpt: np.ndarray, seed: int) -> None:
        super().__init__(channel, rate, np.random.default_rng([seed, 1]))
        self.gain = 1 / gain_on(excerpt, self.held) if channel else 1.0


class EmulatedDevice:
    """Gives the carrier and its reflection, in step. ``excerpt`` is a stretch of it by which to set the level.

    The BD knows its own channel G at the start of each slot. The level includes the gain of its filter.

    Args:
        taps: P, of the BD's filter.
        links: by default G has P equal Rayleigh taps, and the other two links pass the signal as it is.
        options: those of a ``Device``. With a ``protocol`` and its ``payloads``, those of a ``ProtocolDevice``.

    Attributes:
        gain: the reflection's rms over the carrier's.
        swell: by how much fading may raise the rms of their sum.
        greatest_gain: no sample of their sum exceeds the carrier's peak by more than this factor, short of a rare fade.
    """

    def __init__(
        self,
        carrier: Signal,
        sender: Sender | None,
        scheme: str | Scheme,
        reflection_db: float,
        excerpt: np.ndarray,
        seed: int,
        taps: int = 4,
        links: Links | None = None,
        **options: Any,
    ) -> None:
        within("the BD's taps", taps, 1, LONGEST_FILTER // 2, whole=True)
        links = links or Links.of_taps(taps, direct=False)
        rate = options.get("rate") or carrier.rate
        self._scheme = find_scheme(scheme)
        self._taps = int(taps)
        self.gain = abs(reflection_gain(reflection_db))
        self.direct = DirectPath(links.direct, rate, excerpt, seed)
        self.outgoing = Path(links.outgoing, rate, np.random.default_rng([seed, 2]))
        self._choose_incoming(links.incoming, rate, excerpt, np.random.default_rng(seed))
        self.device: Device | ProtocolDevice
        if sender:
            self.device = Device(carrier, sender, scheme, taps=taps, path=self.path_at, **options)
        else:
            options["rate"] = rate
            self.device = ProtocolDevice(excerpt=excerpt, path=self.path_at, **options)
        self.swell = max(self.direct.swell, self.incoming.swell, self.outgoing.swell)
        strongest_state = max(1.11, *np.abs(self._scheme.alphabet))  # 1.11 is a switch's
        whole = functools.reduce(np.convolve, (self.incoming.held, self.path_at(0), self.outgoing.held))
        direct = self.direct.gain * float(np.abs(self.direct.held).sum())
        self.greatest_gain = self.swell * (direct + strongest_state * self.gain * float(np.abs(whole).sum()))
        self._heard = StreamSum([1, 1])
        self._paths = StreamSum([self.direct.gain, self.gain])

    def _choose_incoming(self, channel: Channel, rate: float, excerpt: np.ndarray, rng: np.random.Generator) -> None:
        """Draw G, and scale the BD's filter. A short G that stands still joins the filter, to save a convolution."""
        profile = profile_of(channel, rate)
        joins = not (channel.doppler_hz or profile.lead or profile.keeps_level) and len(profile.delays) <= self._taps
        self.incoming = Path(None if joins else channel, rate, rng)
        if joins:
            taps = profile.taps_of(profile.draw((), rng, len(profile.delays)))
            path = np.convolve(taps, self._scheme.filter_taps(taps))
        elif self.incoming.moves:
            path = _UNIT  # only the factor by which ``path_at`` scales each slot's filter
        else:
            path = self._scheme.filter_taps(self.incoming.held[strongest_run(self.incoming.held, self._taps)])
        gain = gain_on(excerpt, functools.reduce(np.convolve, (self.incoming.held, path, self.outgoing.held)))
        self._path = (path / gain * np.exp(2j * np.pi * rng.random())).astype(np.complex64)

    def path_at(self, sample: int) -> np.ndarray:
        """Return the taps that the BD reflects through, in the slot that starts there."""
        if not (self.incoming.multipath and self.incoming.moves) or self._scheme.filter == "none":
            return self._path
        incoming = self.incoming.multipath.taps_at(sample)
        taps = self._scheme.filter_taps(incoming[strongest_run(incoming, self._taps)])
        return taps * self._path[0] * (np.linalg.norm(incoming) / np.linalg.norm(np.convolve(incoming, taps)))

    def channels_at(self, sent: Sent) -> dict[str, tuple[np.ndarray, int]]:
        """Return the taps of the direct and the backscatter channel at a slot's start, each with its first delay."""
        links = (self.incoming.taps_at(sent.start), sent.taps, self.outgoing.taps_at(sent.start))
        return {
            "direct": (self.direct.gain * self.direct.taps_at(sent.start), -self.direct.lead),
            "backscatter": (self.gain * functools.reduce(np.convolve, links), -self.incoming.lead - self.outgoing.lead),
        }

    def push(self, samples: np.ndarray) -> list[np.ndarray]:
        return self._paths.push(self.direct.push(samples), self.outgoing.push(self._reflect(samples)))

    def flush(self) -> list[np.ndarray]:
        last = self._reflect(_NOTHING, is_last=True) if self.incoming.multipath else _NOTHING
        reflection = self.outgoing.push(np.append(last, self.device.flush()), is_last=True)
        return self._paths.push(self.direct.push(_NOTHING, is_last=True), reflection)

    def _reflect(self, samples: np.ndarray, is_last: bool = False) -> np.ndarray:
        if not self.incoming.multipath:
            return self.device.push(samples)
        return self.device.push(*self._heard.push(samples, self.incoming.push(samples, is_last)))
