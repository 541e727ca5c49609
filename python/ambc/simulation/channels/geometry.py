"""The reflection's level, from where things stand."""

import math
from dataclasses import KW_ONLY, dataclass

from ...core.errors import within

_LIGHT = 299_792_458.0  # m/s


@dataclass(frozen=True)
class Geometry:
    """A transmitter, a BD and a receiver in free space. Friis' equation gives each link's gain.

    Attributes:
        frequency: the carrier's, in Hz.
        direct_m: from the transmitter to the receiver.
        incoming_m: from the transmitter to the BD.
        outgoing_m: from the BD to the receiver.
        bd_gain_dbi: of the BD's antenna, less half of any loss in its switch. It counts twice.
        tx_gain_db: the transmitter's gain towards the BD, over its gain towards the receiver.
        rx_gain_db: the receiver's gain towards the BD, over its gain towards the transmitter.

    >>> round(Geometry(2.437e9, 5, 5, 1, bd_gain_dbi=2.15).reflection_db, 1)
    -35.9
    """

    frequency: float
    direct_m: float
    incoming_m: float
    outgoing_m: float
    _: KW_ONLY
    bd_gain_dbi: float = 0.0
    tx_gain_db: float = 0.0
    rx_gain_db: float = 0.0

    def __post_init__(self) -> None:
        within("a geometry's frequency, in Hz,", self.frequency, 1e5, 1e12)
        near_field = _LIGHT / self.frequency / (2 * math.pi)  # within which Friis' equation does not hold
        for name in ("direct_m", "incoming_m", "outgoing_m"):
            within(f"{name}, at this frequency,", getattr(self, name), float(f"{near_field:.2g}"), 1e9)
        for name in ("bd_gain_dbi", "tx_gain_db", "rx_gain_db"):
            within(name, getattr(self, name), -100, 100)

    @property
    def reflection_db(self) -> float:
        """The BD path's power over the direct path's."""
        by_bd = self._gain_db(self.incoming_m) + 2 * self.bd_gain_dbi + self._gain_db(self.outgoing_m)
        return by_bd + self.tx_gain_db + self.rx_gain_db - self._gain_db(self.direct_m)

    def _gain_db(self, distance_m: float) -> float:
        return 20 * math.log10(_LIGHT / self.frequency / (4 * math.pi * distance_m))
