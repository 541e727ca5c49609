"""The ways a BD can put its bits on the carrier."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Scheme:
    """A BD's waveform.

    Attributes:
        detectors: those that can read it, the default first.
        levels: the reflection in the two halves of a symbol, for bit 0 and for bit 1.
        matched: whether the BD filters what it reflects.
        differential: whether bit 1 means a change of level.
    """

    detectors: tuple[str, ...]
    levels: tuple[tuple[float, float], tuple[float, float]] = ((1, 1), (-1, -1))
    matched: bool = False
    differential: bool = False


_COHERENT = ("structured-em", "em", "exhaustive", "known-channel", "known-carrier")
_ON_OFF = ((0, 0), (1, 1))

SCHEMES = {
    "camf": Scheme(_COHERENT, matched=True),
    "cuif": Scheme(_COHERENT),
    "ook": Scheme(("energy",), _ON_OFF),
    "ook-differential": Scheme(("energy-differential",), _ON_OFF, differential=True),
    "prefix": Scheme(("cyclic-prefix",), ((1, 1), (1, -1))),
    "switch": Scheme(("tracking", "energy")),
}


def matched_filter(channel: np.ndarray) -> np.ndarray:
    """Return the CAMF filter for a spectrum G: conj(G), scaled to unit mean power per subcarrier."""
    return channel.conj() / np.sqrt(np.mean(np.abs(channel) ** 2, axis=-1, keepdims=True))


def matched_taps(taps: np.ndarray) -> np.ndarray:
    """Return the causal CAMF filter for P taps: ``matched_filter`` delayed by P - 1 samples."""
    return taps[::-1].conj() / np.linalg.norm(taps)


def symbol_levels(scheme: str, bits: np.ndarray) -> np.ndarray:
    """Return the reflection for a slot's bits, (..., M), in each half of each symbol, (..., M, 2)."""
    chosen = SCHEMES[scheme]
    states = np.bitwise_xor.accumulate(bits, axis=-1) if chosen.differential else bits
    return np.array(chosen.levels, np.float32)[states]
