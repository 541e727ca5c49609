"""The three links together, from the options that ``tx``, ``inject`` and ``ber`` share."""

import math
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

from ...core.errors import BadInput
from ...core.schemes import Scheme
from ...core.scopes import Scope, check_scopes, flag_of
from ...core.settings import about
from .channel import PROFILES, Channel
from .geometry import Geometry
from .profile import USUAL

_NONE = "none"
FLAT = Channel([1], rician_k=math.inf)  # it never fades
DISTANCES = ("direct_m", "incoming_m", "outgoing_m")
GAINS = ("bd_gain_dbi", "tx_gain_db", "rx_gain_db")
_SETTINGS = ("decay_db", "delay_spread_ns", "rician_k", "doppler_hz")


class Links(NamedTuple):
    """H, G and the link on from the BD. None passes the signal as it is."""

    direct: Channel | None
    incoming: Channel
    outgoing: Channel | None = None

    @classmethod
    def of_taps(cls, taps: int, direct: bool = True) -> "Links":
        """Return the paper's: equal Rayleigh taps, and nothing but a phase from the BD to the receiver."""
        return cls(Channel(taps=taps) if direct else None, Channel(taps=taps))

    @property
    def doppler_hz(self) -> list[float]:
        """Of each link that has a channel."""
        return [each.doppler_hz or 0.0 for each in self if each]

    def taps_scope(self, scheme: Scheme) -> Scope:
        has_taps = scheme.filter != "none" or any(each and each.takes("taps") for each in self)
        return Scope(["taps"], "a BD with a filter, or an equal or exponential profile", has_taps, tolerated=True)


@dataclass(frozen=True)
class Room:
    """Each field is an option. An empty one, or 0, is not given."""

    profile: str = about("", f"of all three links: {', '.join(PROFILES)}, or a file of impulse responses")
    direct: str = about("", f"the direct link's own, as PROFILE[:SETTING=VALUE...] or {_NONE}")
    incoming: str = about("", "the same, from the transmitter to the BD")
    outgoing: str = about("", "the same, from the BD to the receiver")
    taps: int = about(USUAL["taps"], "P, of an equal or exponential profile and of the BD's filter")
    decay_db: float = about(0.0, "by how much each tap is weaker than the one before")
    delay_spread_ns: float = about(0.0, "of a TDL profile; 0 takes 30")
    rician_k: float = about(0.0, "the steady power over the fading power, as a plain ratio")
    doppler_hz: float = about(0.0, "above 0, the channels move smoothly")
    frequency: float = about(0.0, "the carrier's, in Hz, if distances set the level")
    direct_m: float = about(0.0, "from the transmitter to the receiver; the three distances set the level")
    incoming_m: float = about(0.0, "from the transmitter to the BD")
    outgoing_m: float = about(0.0, "from the BD to the receiver")
    bd_gain_dbi: float = about(0.0, "of the BD's antenna")
    tx_gain_db: float = about(0.0, "the transmitter's gain towards the BD, over that towards the receiver")
    rx_gain_db: float = about(0.0, "the receiver's gain towards the BD, over that towards the transmitter")

    @classmethod
    def among(cls, names: Any) -> "Room":
        """Pick these options out of an object's attributes."""
        return cls(**{each.name: value for each in fields(cls) if (value := getattr(names, each.name)) is not None})

    def links(self, has_direct_path: bool = False) -> Links:
        """Return the links.

        Args:
            has_direct_path: whether the signal has one already, as a recording does. It then gets another
                only if a profile is named for it, or if the room moves.
        """
        usual = self.profile or ("exponential" if self.decay_db else "equal")
        is_left = has_direct_path and not self.profile and not self.doppler_hz
        names = (self.direct or (_NONE if is_left else usual), self.incoming or usual, self.outgoing or self.profile)
        channels = [None if name.lower() in ("", _NONE) else Channel.of(name) for name in names]
        given = {name: value for name in _SETTINGS if (value := getattr(self, name))}
        case = "a link whose --profile takes it, and that has none of its own"
        scopes = [Scope([name], case, any(each and each.lacks(name) for each in channels)) for name in given]
        check_scopes(given, scopes)
        direct, incoming, outgoing = (each and each.with_defaults(taps=self.taps, **given) for each in channels)
        return Links(direct, incoming or FLAT, outgoing)

    def geometry(self) -> Geometry | None:
        """Return the geometry, if any of it is given."""
        if not any(getattr(self, name) for name in (*DISTANCES, *GAINS)):
            return None
        needed = ("frequency", *DISTANCES)
        if missing := [flag_of(name) for name in needed if not getattr(self, name)]:
            raise BadInput(f"a level from distances also needs {' and '.join(missing)}")
        return Geometry(**{name: getattr(self, name) for name in (*needed, *GAINS)})
