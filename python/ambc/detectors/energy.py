"""The paper's two older detectors (its section III), which compare energies and need no channel."""

from collections.abc import Callable

import numpy as np

from ..compiled.keying import looks_keyed
from ..errors import BadInput
from ..slot import Slots
from .base import Findings, Given, Settings


def detect_energy(settings: Settings, slots: Slots, given: Given) -> Findings:
    """On-off keying: compare each symbol's energy with a threshold learnt from the pilot bits."""
    return _by_slot(settings, slots, symbol_energy(slots), _against_pilots)


def detect_energy_changes(settings: Settings, slots: Slots, given: Given) -> Findings:
    """Differential on-off keying: bit 1 is a change of energy from the symbol before."""

    def changes(energy: np.ndarray, pilots: np.ndarray) -> np.ndarray:
        steps = np.abs(np.diff(energy, prepend=energy[0]))
        llr = _against_pilots(steps[1:], pilots[1:])
        return np.concatenate([[np.mean(np.abs(llr)) * pilots[0]], llr])

    return _by_slot(settings, slots, symbol_energy(slots), changes)


def detect_by_prefix(settings: Settings, slots: Slots, given: Given) -> Findings:
    """Repeating structure: the prefix cancels against the symbol's end, unless the BD flipped in between.

    The first P - 1 samples of the prefix hold the previous symbol's echo, and the receiver is not
    told P. It leaves out the early samples, as many as make the two kinds of symbol most distinct.
    """
    if slots.prefix_error is None:
        raise BadInput(
            "cyclic-prefix works in the time domain; use it in `ambc rx`, `ambc ber` or the blocks"
        )
    power = np.abs(slots.prefix_error) ** 2
    energy = np.zeros(len(power))
    for i in range(len(slots)):
        rows = power[slots.rows(i)]
        if rows.size:
            quiet = np.median(rows, axis=0)
            clean = quiet <= 2.5 * quiet.min()
            energy[slots.rows(i)] = np.sqrt(rows[:, clean].mean(axis=1))
    return _by_slot(settings, slots, energy, _quiet_or_loud)


def symbol_energy(slots: Slots) -> np.ndarray:
    """Return each symbol's energy, (N,)."""
    return np.sum(np.abs(slots.symbols) ** 2, axis=(1, 2), dtype=np.float64)


def _by_slot(
    settings: Settings,
    slots: Slots,
    statistic: np.ndarray,
    read: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> Findings:
    pilots, spread = settings.pilot_signs[0], settings.spread
    if len(set(pilots[1:])) < 2:
        raise BadInput("an energy detector learns its threshold from the pilot bits; they must hold 0 and 1")
    found = Findings.blank(slots)
    for i in range(len(slots)):
        values = statistic[slots.rows(i)]
        bits = len(values) // spread
        if bits > len(pilots) and np.ptp(values) > 0:
            llr = read(values[: bits * spread].reshape(bits, spread).mean(axis=1), pilots).astype(np.float32)
            found.llr[0, slots.rows(i)][: bits * spread] = np.repeat(llr, spread) / spread
            found.present[i] = looks_keyed(llr, pilots)
    return found


def _against_pilots(values: np.ndarray, pilots: np.ndarray) -> np.ndarray:
    return _between(values, *(values[: len(pilots)][pilots == sign].mean() for sign in (1, -1)))


def _quiet_or_loud(values: np.ndarray, pilots: np.ndarray) -> np.ndarray:
    """Bit 0 is always the quiet one, so the whole slot can teach the threshold."""
    threshold = values.mean()
    for _ in range(5):
        quiet, loud = values[values <= threshold].mean(), values[values > threshold].mean()
        threshold = np.sqrt(quiet * loud) + 0.05 * (loud - quiet)  # the loud symbols scatter more
    return _between(values, quiet, 2 * threshold - quiet)


def _between(values: np.ndarray, zero: float, one: float) -> np.ndarray:
    """Return LLRs for values that scatter alike around the levels of bit 0 and bit 1."""
    scatter = np.mean(np.minimum(np.abs(values - zero), np.abs(values - one)) ** 2)
    return (zero - one) * (values - (zero + one) / 2) / (scatter + 1e-6 * (zero - one) ** 2 + 1e-300)
