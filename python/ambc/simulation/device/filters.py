"""What a BD hears, and the taps through which it reflects that."""

import functools
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...carriers.timetable import SlotTimes, Timetable
from ...carriers.tuner import Tuner
from ...core.errors import BadInput, within
from ...core.schemes import LONGEST_FILTER, Scheme
from ...core.slot import Layout, Slots
from ...kernels.buffer import SampleBuffer
from ...kernels.mixing import convolve
from ..flaws import Flaws

_LONGEST_PATH = 2 * LONGEST_FILTER  # a channel and a filter together


class Sent(NamedTuple):
    """What a BD did in one slot or frame."""

    start: int
    bits: np.ndarray  # after the pilot bits
    taps: np.ndarray  # of its filter
    end: int = 0


Tell = Callable[[Sent], None]


@dataclass
class Filter:
    """The scheme's filter for the channel that the BD estimates in each slot, unless it is given its ``path``."""

    scheme: Scheme
    taps: int
    path: Callable[[int], np.ndarray] | None
    finder: Timetable | Tuner | None
    flaws: Flaws
    rng: np.random.Generator

    def __post_init__(self) -> None:
        within("the BD's taps", self.taps, 1, LONGEST_FILTER // 2, whole=True)
        self.taps = int(self.taps)
        self.heard = SampleBuffer(1, _LONGEST_PATH)
        self._estimates: deque[tuple[int, np.ndarray]] = deque()

    def check_fits(self, prefix: int) -> None:
        """Refuse a reflection that outlasts the cyclic prefix."""
        reach = self.taps + len(self.scheme.filter_taps(np.ones(self.taps, np.complex64))) - 1
        if reach - 1 > prefix:
            raise BadInput(
                f"a prefix of {prefix} samples is shorter than the {self.scheme.name} reflection's "
                f"{reach} taps; use a prefix of at least {reach - 1} or fewer taps"
            )

    def taps_at(self, sample: int) -> np.ndarray:
        """Return the taps of a BD that estimates nothing."""
        return self.path(sample) if self.path else np.ones(1, np.complex64)

    def taps_for(self, slots: Slots | SlotTimes, index: int) -> np.ndarray:
        start = int(slots.facts["start"][index])
        if self.path or self.scheme.filter == "none":
            return self.taps_at(start)
        assert isinstance(slots, Slots) and self.finder, "a BD with a timetable is given its whole path"
        self._estimates.append((start, estimate_taps(slots.layout, slots.channel[index, 0], self.taps)))
        # It uses the newest estimate that is as old as its flaws ask, or else the oldest.
        latest = start - self.flaws.estimate_age_ms * 1e-3 * self.finder.rate
        while len(self._estimates) > 1 and self._estimates[1][0] <= latest:
            self._estimates.popleft()
        taps = self.flaws.filter_taps(self.scheme, self._estimates[0][1], self.rng)
        return taps * np.exp(2j * np.pi * self.finder.offset_hz / self.finder.rate * np.arange(len(taps)))

    def apply(self, taps: np.ndarray, first: int, out: np.ndarray) -> None:
        """Add the filtered samples from ``first`` on to ``out``."""
        convolve(self.heard[first - len(taps) + 1 : first + len(out)][0], taps.astype(np.complex64), out)

    def release(self, before: int) -> None:
        self.heard.release(before - _LONGEST_PATH)


def estimate_taps(layout: Layout, channel: np.ndarray, count: int) -> np.ndarray:
    """Return the run of taps, around the strongest path, that best explains a channel.

    The carrier's own phase means nothing to a BD, so the strongest tap is taken as real.
    """
    solvers, spectra = _tap_fits(layout, count, (channel != 0).tobytes())
    fits = solvers @ channel
    best = fits[np.einsum("wt,wtk,k->w", fits, spectra, channel.conj()).real.argmax()]
    return best * np.exp(-1j * np.angle(best[np.abs(best).argmax()]))


@functools.lru_cache(maxsize=8)
def _tap_fits(layout: Layout, count: int, used: bytes) -> tuple[np.ndarray, np.ndarray]:
    """For each placing of the taps: the least-squares solver and the taps' spectra, both (taps, L)."""
    delays = np.arange(count) - np.arange(count)[:, None]
    spectra = np.exp(-2j * np.pi * delays[..., None] * layout.frequencies) * np.frombuffer(used, bool)
    return np.linalg.pinv(spectra.swapaxes(1, 2), 1e-2).astype(np.complex64), spectra.astype(np.complex64)
