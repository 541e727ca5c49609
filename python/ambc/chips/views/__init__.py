"""The views. Each takes the carrier away in its own way, and needs something else of it.

tone.py        a tone, one sideband alone, or an envelope
demodulated/   a carrier that we demodulate: its channel, symbol by symbol
sidebands/     any carrier, and a shift: the correlation of each frequency with the one a shift above it
station.py     a constant envelope: its level, less what its own frequency explains
antennas.py    two antennas of one radio: what is left where the direct path is nulled
"""

from collections.abc import Sequence
from typing import Any

from ...carriers import Carrier, Signal
from ...carriers.any_signal import AnySignal
from ...carriers.intake import Intake
from ...carriers.tuner import Tuner
from ...core.errors import BadInput
from ..cells import LONGEST_CHIP, LONGEST_CYCLE, Keying
from .base import View, has_sidebands

_FEWEST_SYMBOLS = 2  # of a demodulated carrier, in a chip and in a cycle of the shift


def view_kind(
    keying: Keying, carrier: Signal, rate: float, antennas: int, recorded: str | None = None, by_energy: bool = False
) -> type[View]:
    """Return the view that reads a BD on a carrier, or say why none does.

    Args:
        recorded: "tone", "sideband" or "envelope", if the samples hold no more than that.
        by_energy: whether to look only at the energy of a demodulated carrier's symbols.
    """
    from . import antennas as two, demodulated, sidebands, station, tone  # noqa: I001  SciPy's filters are slow to import

    if by_energy and (keying.shifts or not isinstance(carrier, Carrier)):
        raise BadInput("detector 'energy' needs a carrier that we demodulate, and no --shift; leave --detector out")
    if keying.chip > LONGEST_CHIP and (recorded or (not isinstance(carrier, Carrier) and antennas > 1)):
        raise BadInput(f"the BD is too slow for this rate; record at {rate / keying.chip * LONGEST_CHIP:g} Hz or less")
    if recorded:
        return {"tone": tone.Tone, "sideband": tone.Sideband, "envelope": tone.Envelope}[recorded]
    if has_sidebands(keying):
        return sidebands.Sidebands if antennas == 1 else two.TwoAntennas
    if isinstance(carrier, Carrier):
        fastest = carrier.symbol_rate / _FEWEST_SYMBOLS
        if rate / keying.chip > fastest:
            raise BadInput(f"with no shift, {carrier.name} carries at most {fastest:.6g} chips a second")
        if max(keying.shifts, default=0) * rate >= fastest:
            raise BadInput(
                f"on {carrier.name} at this rate, a shift must be under {fastest:.6g} Hz, or "
                f"{rate / LONGEST_CYCLE:.6g} Hz or more"
            )
        return demodulated.Energies if by_energy else demodulated.Demodulated
    return station.Station if antennas == 1 else two.TwoAntennas


def open_intake(
    kind: type[View], keyings: Sequence[Keying], carrier: Signal, rate: float, *rest: Any, **options: Any
) -> Intake:
    """Return what feeds views of one kind, one for each keying. The other arguments are those of an ``Intake``."""
    if kind.feed is None:
        return Tuner(carrier, rate, *rest, **options)
    return kind.feed(keyings, carrier if isinstance(carrier, AnySignal) else AnySignal(), rate, *rest, **options)
