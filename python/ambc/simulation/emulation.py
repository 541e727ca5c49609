"""An emulated BD on a carrier that already exists: a recording's, or one about to be transmitted."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..carriers import Signal
from ..core.errors import within
from ..core.schemes import Scheme, find_scheme
from ..link.sender import Sender
from .channel import StreamSum, reflection_gain
from .device import Device
from .model import gaussian


def reflection_path(scheme: Scheme, taps: int, excerpt: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a Rayleigh channel G and the BD's filter as one, with unit gain on the carrier in ``excerpt``."""
    incoming = gaussian((taps,), 1.0, rng)
    path = np.convolve(incoming, scheme.filter_taps(incoming))
    excerpt = np.nan_to_num(excerpt, posinf=0, neginf=0).astype(complex)
    excerpt -= excerpt.mean()
    gain = (
        np.linalg.norm(np.convolve(excerpt, path)) / np.linalg.norm(excerpt) if excerpt.any() else np.linalg.norm(path)
    )
    return (path / gain * np.exp(2j * np.pi * rng.random())).astype(np.complex64)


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


class EmulatedDevice:
    """Gives the carrier and its reflection, in step. ``excerpt`` is a stretch of it by which to set the level.

    Attributes:
        gain: the reflection's rms over the carrier's.
        greatest_gain: no sample of their sum exceeds the carrier's peak by more than this factor.
    """

    def __init__(
        self,
        carrier: Signal,
        sender: Sender,
        scheme: str | Scheme,
        reflection_db: float,
        excerpt: np.ndarray,
        seed: int,
        taps: int = 4,
        **options: Any,
    ) -> None:
        within("the BD's taps", taps, 1, 32, whole=True)
        self.path = reflection_path(find_scheme(scheme), taps, excerpt, np.random.default_rng(seed))
        self.device = Device(carrier, sender, scheme, taps=taps, path=self.path, **options)
        self.gain = abs(reflection_gain(reflection_db))
        strongest_state = max(1.11, *np.abs(find_scheme(scheme).alphabet))  # 1.11 is a switch's
        self.greatest_gain = 1 + strongest_state * self.gain * float(np.abs(self.path).sum())
        self._paths = StreamSum([1, self.gain])

    def push(self, samples: np.ndarray) -> list[np.ndarray]:
        return self._paths.push(samples, self.device.push(samples))

    def flush(self) -> list[np.ndarray]:
        return self._paths.push(np.zeros(0, np.complex64), self.device.flush())
