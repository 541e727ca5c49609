"""From a detector's findings to the bits and figures that users see."""

from dataclasses import dataclass

import numpy as np

from ..core.slot import Slots, bounds_of
from ..detectors.base import Findings, Settings
from ..detectors.decisions import payload_llr
from ..kernels import kernel
from ..kernels.maths import count_used, energy_of, widened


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
        shift_hz: at which they were read, if they are a shifted switch's.
        counts_all: whether every slot's bits count, as those of a detector that runs alone do.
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
    shift_hz: float = 0.0
    counts_all: bool = False

    @property
    def is_counted(self) -> np.ndarray:
        """(S, D) the slots whose bits count towards an error rate. Any other is half wrong."""
        return self.present | self.counts_all

    @property
    def has_bits(self) -> np.ndarray:
        """(S, D) the slots whose LLRs go to the packet decoder."""
        return self.is_counted if self.unproved is None else self.is_counted | self.unproved


def read_out(slots: Slots, found: Findings, settings: Settings, lengths: np.ndarray | None = None) -> Readout:
    """Measure a batch. If some slots were not shown to the detector, ``lengths`` has the rows of all."""
    lengths = np.diff(slots.bounds) if lengths is None else lengths
    row_llr = np.zeros((settings.devices, lengths.sum(), found.llr.shape[2]), np.float32)
    row_llr[:, (np.diff(slots.bounds) > 0).repeat(lengths)] = found.llr
    llr, bounds = payload_llr(bounds_of(lengths), row_llr, settings)
    match = np.empty(found.present.shape, complex)
    reflected = np.empty(found.present.shape)
    _correlate(widened(found.response, np.complex64), widened(slots.channel, np.complex64), match, reflected)
    snr = direct_snr(slots, found.noise_power)
    return Readout(slots.facts, llr, bounds, found.present, reflected, np.angle(match), snr, found.response[:, :, 0])


def direct_snr(slots: Slots, noise_power: np.ndarray) -> np.ndarray:
    """Return each slot's Es/N0 on a subcarrier."""
    _mean_powers(widened(slots.channel, np.complex64), level := np.empty(len(slots)))
    return level / np.maximum(noise_power, 1e-9 * level)


@kernel
def _mean_powers(channel: np.ndarray, level: np.ndarray) -> None:
    for i in range(len(channel)):
        level[i] = energy_of(channel[i]) / max(count_used(channel[i]), 1) + 1e-30


@kernel
def _correlate(response: np.ndarray, direct: np.ndarray, match: np.ndarray, reflected: np.ndarray) -> None:
    """Find each reflection's product with the direct path, and its power over that path's."""
    for i, d in np.ndindex(match.shape):
        whole = np.complex64(0)
        for a in range(direct.shape[1]):
            for k in range(direct.shape[2]):
                whole += response[i, d, a, k] * direct[i, a, k].conjugate()
        match[i, d] = whole
        reflected[i, d] = (energy_of(response[i, d]) + 1e-30) / (energy_of(direct[i]) + 1e-30)
