"""The ambient carriers, a folder each. Each has a front end that makes the same ``Slots``."""

from ..core.errors import look_up
from .any_signal import AnySignal
from .base import Carrier
from .dvbt import Dvbt
from .generic import Generic
from .lte import Lte
from .wifi import Wifi

__all__ = ["CARRIERS", "AnySignal", "Carrier", "Dvbt", "Generic", "Lte", "Wifi", "as_carrier"]

CARRIERS: dict[str, type[Carrier]] = {kind.name: kind for kind in (Generic, Wifi, Dvbt, Lte, AnySignal)}


def as_carrier(carrier: Carrier | str) -> Carrier:
    """Return a carrier, or the one of that name with its defaults."""
    return carrier if isinstance(carrier, Carrier) else look_up("carrier", carrier, CARRIERS)()
