"""The BD as it is really built: what it gets wrong of its channel, its filter and its timing."""

from dataclasses import dataclass

import numpy as np

from ..core.errors import within
from ..core.maths import power
from ..core.schemes import Scheme
from ..core.settings import about
from ..protocols.description import MOST_CLOCK_PPM
from .noise import gaussian

EXACT_DB = 100.0


@dataclass(frozen=True)
class Flaws:
    """Each field is an option of ``ambc ber``. The defaults are a perfect BD's."""

    estimate_snr_db: float = about(EXACT_DB, "of the BD's estimate of its channel; 100 is exact")
    estimate_age_ms: float = about(0.0, "of that estimate, in a room that moves at --doppler-hz")
    filter_bits: int = about(0, "in each part of its filter's coefficients; 0 is exact")
    timing_error: float = about(0.0, "samples by which it switches late")
    bd_clock_ppm: float = about(0.0, "the error of its clock; for a switch, 0 takes 500, or 50 with a shift")

    def __post_init__(self) -> None:
        within("estimate_snr_db", self.estimate_snr_db, -100, EXACT_DB)
        within("estimate_age_ms", self.estimate_age_ms, 0, 1000)
        within("filter_bits", self.filter_bits, 0, 24, whole=True)
        within("timing_error", self.timing_error, -1000, 1000)
        within("bd_clock_ppm", self.bd_clock_ppm, -MOST_CLOCK_PPM, MOST_CLOCK_PPM)

    @property
    def spoil_the_filter(self) -> bool:
        return bool(self.estimate_snr_db < EXACT_DB or self.estimate_age_ms or self.filter_bits)

    @property
    def spoil_the_timing(self) -> bool:
        return bool(self.timing_error or self.bd_clock_ppm)

    def filter_taps(self, scheme: Scheme, incoming: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return the filter that the BD makes for these taps of its channel."""
        if self.estimate_snr_db < EXACT_DB:
            error = power(incoming).mean() * 10 ** (-self.estimate_snr_db / 10)
            incoming = incoming + gaussian(incoming.shape, error, rng)
        taps = scheme.filter_taps(incoming)
        return quantised(taps, self.filter_bits) if self.filter_bits else taps

    def true_time(self, own_time: np.ndarray) -> np.ndarray:
        """Return when the BD really does what it means to do at these samples of a slot."""
        return own_time / (1 + 1e-6 * self.bd_clock_ppm) + self.timing_error

    def own_time(self, true_time: np.ndarray) -> np.ndarray:
        return (true_time - self.timing_error) * (1 + 1e-6 * self.bd_clock_ppm)


def quantised(taps: np.ndarray, bits: int) -> np.ndarray:
    """Round I and Q to 2^bits even levels, of which the outermost cell holds the largest. Keep unit norm.

    >>> (quantised(np.array([3 + 0.1j, -1 - 2j]), 1) * 2).round().tolist()
    [(1+1j), (-1-1j)]
    """
    parts = np.array([taps.real, taps.imag])
    half = 2 ** (bits - 1)
    levels = np.minimum(np.floor(parts / np.abs(parts).max() * half), half - 1) + 0.5
    return (levels[0] + 1j * levels[1]) / np.linalg.norm(levels)


def strongest_run(taps: np.ndarray, count: int) -> slice:
    """Return the ``count`` taps in a row that hold the most power: all that a BD's short filter can match."""
    first = int(np.convolve(power(taps), np.ones(count), "valid").argmax()) if len(taps) > count else 0
    return slice(first, first + count)
