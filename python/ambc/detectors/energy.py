"""The paper's two older detectors (its section III), which compare energies and need no channel."""

from collections.abc import Callable

import numpy as np

from ..core.errors import BadInput
from ..core.schemes import DifferentialOnOff, FreeRunning, OnOff
from ..core.slot import Slots
from .base import DetectorKind, Findings, Given, Settings, stateless
from .presence import looks_keyed


def detect_energy(settings: Settings, slots: Slots, given: Given) -> Findings:
    """On-off keying: compare each symbol's energy with a threshold learnt from the pilot bits."""
    return _by_slot(settings, slots, _against_pilots)


def detect_energy_changes(settings: Settings, slots: Slots, given: Given) -> Findings:
    """Differential on-off keying: bit 1 is a change of energy from the symbol before."""

    def changes(energy: np.ndarray, pilots: np.ndarray) -> np.ndarray:
        steps = np.abs(np.diff(energy, prepend=energy[0]))
        llr = _against_pilots(steps[1:], pilots[1:])
        return np.concatenate([[np.mean(np.abs(llr)) * pilots[0]], llr])

    return _by_slot(settings, slots, changes)


def detect_by_prefix(settings: Settings, slots: Slots, given: Given) -> Findings:
    """Repeating structure: the prefix cancels against the symbol's end, unless the BD flipped in between.

    The first P - 1 samples of the prefix hold the previous symbol's echo, and the receiver is not
    told P. It leaves out the samples that are loud even in the quiet symbols.
    """
    if slots.prefix_error is None:
        raise BadInput("cyclic-prefix works in the time domain; use it in `ambc rx`, `ambc ber` or the blocks")
    found = Findings.blank(slots, settings)
    pilots = settings.pilot_signs[0]
    for i, rows in _readable_slots(settings, slots):
        power = _by_bit(np.abs(slots.prefix_error[rows]) ** 2 + 1e-30, settings.spread)
        floor = np.quantile(power, 0.25, axis=0)
        energy = power[:, floor <= 3 * floor.min()]
        llr, contrast = _quiet_or_loud(energy.mean(axis=1), samples := energy.shape[1] * settings.spread)
        _store(found, rows, llr, settings.spread)
        # Noise alone can be split into a quiet and a loud half, but not this far apart.
        found.present[i] = contrast > 1 + 12 / samples + 3 / samples**0.5 and llr[: len(pilots)] @ pilots > 0
    return found


def _by_slot(settings: Settings, slots: Slots, read: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Findings:
    """``read`` turns a slot's energies and its pilots' signs into LLRs."""
    energies = np.sum(np.abs(slots.symbols) ** 2, axis=(1, 2), dtype=np.float64)
    pilots = settings.pilot_signs[0]
    spread = settings.spread
    if len(set(pilots[1:])) < 2:
        raise BadInput("an energy detector learns its threshold from the pilot bits; they must hold 0 and 1")
    found = Findings.blank(slots, settings)
    for i, rows in _readable_slots(settings, slots):
        if np.ptp(energies[rows]) > 0:
            llr = read(_by_bit(energies[rows], spread), pilots).astype(np.float32)
            _store(found, rows, llr, spread)
            found.present[i] = looks_keyed(llr, pilots)
    return found


def _readable_slots(settings: Settings, slots: Slots) -> list[tuple[int, slice]]:
    return [(i, slots.rows(i)) for i in np.flatnonzero(np.diff(slots.bounds) >= settings.fewest_rows).tolist()]


def _by_bit(values: np.ndarray, spread: int) -> np.ndarray:
    return values[: len(values) // spread * spread].reshape(-1, spread, *values.shape[1:]).mean(axis=1)


def _store(found: Findings, rows: slice, llr: np.ndarray, spread: int) -> None:
    found.llr[0, rows, 0][: len(llr) * spread] = np.repeat(llr, spread) / spread


def _against_pilots(values: np.ndarray, pilots: np.ndarray) -> np.ndarray:
    """Return LLRs for values that scatter alike around the levels that the pilots show for bit 0 and bit 1."""
    zero, one = (values[: len(pilots)][pilots == sign].mean() for sign in (1, -1))
    scatter = np.mean(np.minimum(np.abs(values - zero), np.abs(values - one)) ** 2)
    return (zero - one) * (values - (zero + one) / 2) / (scatter + 1e-6 * (zero - one) ** 2 + 1e-300)


def _quiet_or_loud(energy: np.ndarray, samples: int) -> tuple[np.ndarray, float]:
    """Bit 0 is always the quiet one, so the whole slot can teach both levels. Return the LLRs and their ratio."""
    llr = np.log(energy).mean() - np.log(energy)
    quiet = loud = 1.0
    for _ in range(5):
        if llr.min() < 0 < llr.max():
            quiet, loud = energy[llr >= 0].mean(), energy[llr < 0].mean()
            llr = samples * (np.log(loud / quiet) - energy * (1 / quiet - 1 / loud))  # of two gamma laws
    return llr, loud / quiet


ENERGY = DetectorKind("energy", lambda scheme: type(scheme) in (OnOff, FreeRunning), stateless(detect_energy))
ENERGY_DIFFERENTIAL = DetectorKind(
    "energy-differential", lambda scheme: type(scheme) is DifferentialOnOff, stateless(detect_energy_changes)
)
CYCLIC_PREFIX = DetectorKind("cyclic-prefix", lambda scheme: scheme.needs_prefixes, stateless(detect_by_prefix))
