"""From a detector's findings to the bits and figures that users see."""

from dataclasses import dataclass

import numpy as np

from ..core.constellations import Constellation
from ..core.slot import Slots, bounds_of, ranks_within
from .base import Detector, Findings, Given, Settings


@dataclass(frozen=True)
class Readout:
    """A batch of S slots as D devices sent it.

    Attributes:
        facts: (S,) the slots' own.
        llr: (D, B) the bits after the pilot bits; slot i has ``bounds[i]:bounds[i + 1]``.
        present: (S, D).
        reflection: (S, D) the reflection's power over the direct path's.
        phase_rad: (S, D) the reflection's mean phase, from the direct path's.
        snr: (S,) the direct path's Es/N0 on a subcarrier.
        response: (S, D, L) on the first antenna.
        unproved: (S, D) the slots whose LLRs are worth decoding, although they do not prove that a BD is there.
    """

    facts: np.ndarray
    llr: np.ndarray
    bounds: np.ndarray
    present: np.ndarray
    reflection: np.ndarray
    phase_rad: np.ndarray
    snr: np.ndarray
    response: np.ndarray
    unproved: np.ndarray | None = None

    @property
    def has_bits(self) -> np.ndarray:
        """(S, D) the slots whose LLRs go to the packet decoder."""
        return self.present if self.unproved is None else self.present | self.unproved


class SlotReader:
    """The ``Reader`` of a BD that keeps to the carrier's slots: each batch is read as it comes."""

    def __init__(self, detector: Detector, settings: Settings) -> None:
        self._detect, self._settings = detector, settings

    def push(self, slots: Slots) -> list[Readout]:
        return [read_out(slots, self._detect(slots, Given()), self._settings)]

    def read_before(self, sample: float) -> list[Readout]:
        return []


def payload_llr(bounds: np.ndarray, symbol_llr: np.ndarray, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """Sum each bit's symbols and drop the pilot bits. Return the LLRs, (D, B), and their bounds."""
    pilots, spread = len(settings.pilot_bits), settings.spread
    counts = np.maximum(np.diff(bounds) // spread - pilots, 0)
    bit_bounds = bounds_of(counts)
    first_rows = np.repeat(bounds[:-1], counts) + (ranks_within(bit_bounds) + pilots) * spread
    return sum(symbol_llr[:, first_rows + offset] for offset in range(spread)), bit_bounds  # type: ignore[return-value]


def read_out(slots: Slots, found: Findings, settings: Settings) -> Readout:
    """Measure a batch."""
    llr, bounds = payload_llr(slots.bounds, found.llr, settings)
    direct = slots.channel.reshape(len(slots), -1)
    response = found.response.reshape(len(slots), settings.devices, -1)
    reflection = _energy(response) / _energy(direct)[:, None]
    phase = np.angle(np.einsum("sdk,sk->sd", response, direct.conj()))
    snr = direct_snr(slots, found.noise_power)
    return Readout(slots.facts, llr, bounds, found.present, reflection, phase, snr, found.response[:, :, 0])


def direct_snr(slots: Slots, noise_power: np.ndarray) -> np.ndarray:
    """Return each slot's Es/N0 on a subcarrier."""
    direct = slots.channel.reshape(len(slots), -1)
    energy = _energy(direct)
    return energy / np.maximum(np.count_nonzero(direct, axis=1) * noise_power, 1e-9 * energy)


def _energy(spectra: np.ndarray) -> np.ndarray:
    return np.einsum("...k,...k->...", spectra, spectra.conj()).real + 1e-30


def decide_carrier(slots: Slots, found: Findings) -> np.ndarray:
    """Return (S, M, L) decisions on the carrier's own symbols, in slots of one length and constellation."""
    count, antennas, width = slots.channel.shape
    symbols = slots.symbols.reshape(count, -1, antennas, width)
    signs = np.where(found.llr < 0, -1, 1).astype(np.float32).reshape(len(found.llr), count, -1)
    channel = slots.channel[:, None] + np.einsum("dsm,sdal->smal", signs, found.response)
    equalised = np.sum(symbols * channel.conj(), axis=2) / (np.sum(np.abs(channel) ** 2, axis=2) + 1e-30)
    return Constellation(int(slots.facts["point_bits"][0])).decide(equalised)
