"""The chip rates and shifts that a switch may have on a carrier."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..carriers import Carrier, Signal
from ..chips.cells import LONGEST_CHIP, LONGEST_CYCLE
from ..core.errors import BadInput, within
from ..core.schemes import Scheme

Hertz = float | Sequence[float] | None  # one value, or one for each of several switches

MOST_SWITCH_PPM = 50_000
_MOST_SHIFTS = 8
_LEAST_SPACING = 4  # of two switches' shifts, in chip rates
SHORTEST_CHIP = 4  # OFDM symbols for which an unshifted switch must hold its state
_USUAL_CHIP_RATE = 2000.0  # of a shifted switch, in Hz; the Pico's program has the same
# A chip holds two frames of the short-time spectra, and a frame must resolve the shift as three bins or more.
_CYCLES_IN_A_CHIP = 8
_SAMPLES_IN_A_CHIP = 64
_MOST_CYCLES_IN_A_CHIP = 20_000  # beyond this, a crystal's drift is faster than the bits can follow


class SwitchRates(NamedTuple):
    """A switch's timing, in a stream's own samples."""

    chip: float  # samples in a chip
    shift: float  # cycles a sample; 0 if there is none


def switch_rates(
    carrier: Signal, rate: float, scheme: Scheme, chip_rate: float | None = None, shift: float | None = None
) -> SwitchRates:
    """Check a BD's scheme and rates, in Hz, against a carrier that is sampled at ``rate``."""
    usual_shift = float(f"{rate / 8:.2g}")
    if scheme.slotted and shift:
        raise BadInput(f"the {scheme.name} scheme takes no --shift; pass --scheme switch")
    if scheme.slotted and not isinstance(carrier, Carrier):
        raise BadInput(
            f"--carrier {carrier.name} finds no slots, which the {scheme.name} scheme needs; "
            f"pass --scheme switch --shift {usual_shift:.10g}"
        )
    if not shift:
        if isinstance(carrier, Carrier):
            return SwitchRates(rate / _unshifted_chip_rate(carrier, chip_rate), 0.0)
        fastest = rate / _SAMPLES_IN_A_CHIP
        chip_rate = chip_rate or min(_USUAL_CHIP_RATE, fastest)
        within("with no --shift, --chip-rate", chip_rate, rate / LONGEST_CHIP, fastest)
        return SwitchRates(rate / chip_rate, 0.0)
    if not rate / LONGEST_CYCLE <= shift < rate / 2:
        raise BadInput(
            f"a sample rate of {rate:.10g} Hz holds a --shift from {rate / LONGEST_CYCLE:.10g} to under "
            f"{rate / 2:.10g} Hz, not {shift:.10g}; try --shift {usual_shift:.10g}"
        )
    slowest = shift / _MOST_CYCLES_IN_A_CHIP
    fastest = min(shift / _CYCLES_IN_A_CHIP, rate / _SAMPLES_IN_A_CHIP)
    usual = min(max(_USUAL_CHIP_RATE, slowest), fastest)
    if chip_rate is not None and not slowest <= chip_rate <= fastest:
        raise BadInput(
            f"with this shift and sample rate, --chip-rate must be from {slowest:.10g} to {fastest:.10g} Hz, "
            f"not {chip_rate:.10g}; try --chip-rate {usual:.10g}"
        )
    return SwitchRates(rate / (chip_rate or usual), shift / rate)


def rates_of_switches(
    carrier: Signal, rate: float, scheme: Scheme, chip_rate: Hertz, shift: Hertz
) -> list[SwitchRates]:
    """The same for BDs that each have a shift, from the lowest up. They have one chip rate, or one each."""
    shifts = listed(shift) or [0.0]
    chip_rates: list[float | None] = [*listed(chip_rate)] or [None]
    if len(chip_rates) not in (1, len(shifts)):
        raise BadInput("give one --chip-rate, or one for each --shift")
    pairs = dict.fromkeys(zip(itertools.cycle(chip_rates), shifts))
    within("the number of shifts", len(pairs), 1, _MOST_SHIFTS)
    switches = sorted((switch_rates(carrier, rate, scheme, *each) for each in pairs), key=lambda each: each.shift)
    for lower, upper in itertools.pairwise(switches):
        if upper.shift - lower.shift < (least := _LEAST_SPACING / min(lower.chip, upper.chip)):
            raise BadInput(f"at this chip rate, each --shift must be {least * rate:.6g} Hz or more from the next")
    return switches


def listed(values: Hertz) -> list[float]:
    """Return none, one or several values as a list."""
    return [] if values is None else np.ravel(values).tolist()


def _unshifted_chip_rate(carrier: Carrier, chip_rate: float | None) -> float:
    fastest = carrier.symbol_rate / SHORTEST_CHIP
    if chip_rate is not None and not fastest / 1000 <= chip_rate <= fastest * 1.001:
        raise BadInput(
            f"the chip rate must be from {fastest / 1000:.6g} to {fastest:.6g} Hz, a quarter of this "
            f"carrier's symbol rate, not {chip_rate:g}; change --chip-rate, or give the switch a --shift"
        )
    return chip_rate or fastest
