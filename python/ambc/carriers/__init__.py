"""What may be in the air, a folder each. All but ``any`` have a front end, and each makes the same ``Slots``."""

from ..core.errors import look_up
from ..core.registry import registry
from .base import Carrier, Signal

__all__ = ["CARRIERS", "Carrier", "Signal", "as_carrier"]

CARRIERS: dict[str, type[Signal]] = registry(
    __name__, "generic.Generic", "wifi.Wifi", "dvbt.Dvbt", "lte.Lte", "any_signal.AnySignal"
)


def as_carrier(carrier: Signal | str) -> Signal:
    """Return a carrier, or the one of that name with its defaults."""
    return carrier if isinstance(carrier, Signal) else look_up("carrier", carrier, CARRIERS)()
