"""What an FM station sends besides its sound. Its RDS flips a subcarrier's sign, just as a shifted switch does."""

import math
from collections.abc import Sequence

from .signals import Emission

_PILOT_HZ = 19e3  # ITU-R BS.450. The stereo subcarrier is twice that, and RDS (IEC 62106) three times.
_MULTIPLEX_HZ = 99e3  # within which all of a station's subcarriers lie, 47 CFR 73.322
_NARROWEST_HZ = 1.5 * _PILOT_HZ  # of a signal that may hold them
_NEAR_HZ = 1500.0  # of a subcarrier. RDS's own lines lie 1187.5 Hz from it.
_RDS_CHIP_RATE = _PILOT_HZ / 8  # two chips to each of its 1187.5 bits a second
_RDS_TOLERANCE = 2e-3


def is_in_multiplex(shift_hz: float, stations: Sequence[Emission]) -> bool:
    """Say whether keying at this shift may be a station's own."""
    return shift_hz < _MULTIPLEX_HZ and any(each.width_hz > _NARROWEST_HZ for each in stations)


def is_subcarrier(shift_hz: float, stations: Sequence[Emission]) -> bool:
    """Say whether it lies on a multiple of their stereo pilot, too."""
    return is_in_multiplex(shift_hz, stations) and abs(math.remainder(shift_hz, _PILOT_HZ)) < _NEAR_HZ


def has_rds_clock(chip_rate: float) -> bool:
    """Say whether chips are a station's RDS. Its beat with a quiet station shows them at any shift."""
    return math.isclose(chip_rate, _RDS_CHIP_RATE, rel_tol=_RDS_TOLERANCE)
