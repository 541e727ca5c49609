"""The ways a BD can put its bits on the carrier."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Scheme:
    """A BD's waveform.

    Attributes:
        levels: the reflection in the two halves of a symbol, for bit 0 and for bit 1.
        matched: whether the BD filters what it reflects.
        differential: whether bit 1 means a change of level.
        slotted: whether the BD keeps in step with the carrier's slots. If not, it runs free on its own clock.
        needs_prefixes: whether its bits show only in the cyclic prefixes, which a receiver otherwise discards.
    """

    levels: tuple[tuple[float, float], tuple[float, float]] = ((1, 1), (-1, -1))
    matched: bool = False
    differential: bool = False
    slotted: bool = True
    needs_prefixes: bool = False


_ON_OFF = ((0, 0), (1, 1))

SCHEMES = {
    "camf": Scheme(matched=True),
    "cuif": Scheme(),
    "ook": Scheme(_ON_OFF),
    "ook-differential": Scheme(_ON_OFF, differential=True),
    "prefix": Scheme(((1, 1), (1, -1)), needs_prefixes=True),
    "switch": Scheme(slotted=False),
}
SLOTTED_SCHEMES = tuple(name for name, each in SCHEMES.items() if each.slotted)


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
