"""``tracking``: the receiver of a free-running switch, which knows nothing of slots or symbol edges."""

from ...carriers.front_end import Stream
from ...carriers.switch_rates import SwitchRates
from ..base import DetectorKind, Reader


def tracking_reader(chip_samples: float, symbol_samples: float, rate: float) -> Reader:
    """Return the reader that follows the channel from symbol to symbol."""
    from .listener import SwitchListener  # SciPy's filters are slow to import

    return SwitchListener(chip_samples, symbol_samples, rate, by_energy=False)


def energy_reader(chip_samples: float, symbol_samples: float, rate: float) -> Reader:
    """Return the reader that looks only at each symbol's energy."""
    from .listener import SwitchListener

    return SwitchListener(chip_samples, symbol_samples, rate, by_energy=True)


def shifted_reader(rates: SwitchRates, stream: Stream) -> Reader:
    """Return the reader that follows a shifted switch's sidebands."""
    from ..shifted.listener import ShiftedListener

    return ShiftedListener(rates, stream)


TRACKING = DetectorKind("tracking", ("switch",), make_reader=tracking_reader, make_shifted_reader=shifted_reader)
