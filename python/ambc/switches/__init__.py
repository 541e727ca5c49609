"""The receivers of a bare switch, which knows nothing of slots: with a shift on any signal, or without on a carrier."""

from ..carriers import Carrier
from ..carriers.intake import Intake
from ..core.errors import BadInput
from ..pipeline.readout import Reader
from .rates import SwitchRates


def switch_reader(detector: str, rates: SwitchRates, intake: Intake) -> Reader:
    """Return the reader of a switch. The detector is "tracking", or "energy", which looks only at symbols' energies."""
    if isinstance(intake.carrier, Carrier):
        from .unshifted.listener import SwitchListener  # SciPy's filters are slow to import

        symbol = intake.rate / intake.carrier.symbol_rate
        return SwitchListener(rates.chip, symbol, intake.rate, by_energy=detector == "energy")
    if detector == "energy":
        raise BadInput(f"detector {detector!r} cannot read a switch with a --shift; leave --detector out")
    from .shifted.listener import ShiftedListener

    return ShiftedListener(rates, intake.stream)
