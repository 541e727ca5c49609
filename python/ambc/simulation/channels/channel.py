"""One link's channel, as a user describes it."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any

import numpy as np

from ...core.errors import BadInput, one_of, within
from . import tdl

LONGEST_CHANNEL = 4096  # taps
SAMPLE_SPACED = ("equal", "exponential")
PROFILES = (*SAMPLE_SPACED, *tdl.PATHS)
FILES = (".npy", ".npz", ".mat", ".csv", ".tsv", ".txt")

# The least and the most of each setting.
_RANGES = {
    "taps": (1, LONGEST_CHANNEL),
    "decay_db": (0, 100),
    "delay_spread_ns": (0, 1e6),
    "rician_k": (0, math.inf),
    "doppler_hz": (0, 1e6),
}


@dataclass(frozen=True, eq=False)
class Channel:
    """A delay profile, a Rician factor and a Doppler frequency. A setting that cannot apply is refused.

    Attributes:
        profile: "equal" or "exponential" taps, a sample apart; "tdl-a" to "tdl-e" of 3GPP TR 38.901; a file of
            impulse responses; or a list of taps, or several such lists.
        taps: how many equal or exponential taps there are (4).
        decay_db: by how much each exponential tap is weaker than the one before (3).
        delay_spread_ns: the root-mean-square delay spread of a TDL profile (30).
        rician_k: the power that never fades over the power that does, as a plain ratio. By default it is 0,
            which is Rayleigh fading, or that of TDL-D or TDL-E.
        doppler_hz: the greatest Doppler shift. By default it is that of the whole room.

    >>> Channel.of("tdl-c:delay_spread_ns=100:doppler_hz=5").delay_spread_ns
    100.0
    """

    profile: str | os.PathLike | Sequence[complex] | np.ndarray = "equal"
    _: KW_ONLY
    taps: int | None = None
    decay_db: float | None = None
    delay_spread_ns: float | None = None
    rician_k: float | None = None
    doppler_hz: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.profile, os.PathLike):
            object.__setattr__(self, "profile", os.fspath(self.profile))
        if isinstance(self.profile, str) and not self.is_file:
            object.__setattr__(self, "profile", self.profile.lower())
            one_of(f"channel profile (a file's name ends in {', '.join(FILES)})", self.profile, PROFILES)
        for name, (low, high) in _RANGES.items():
            if getattr(self, name) is None:
                continue
            within(f"a channel's {name}", getattr(self, name), low, high, whole=name == "taps")
            if not self.takes(name):
                raise BadInput(f"{name} does not apply to the channel {self.name}; see docs/channels.md")

    @classmethod
    def of(cls, given: "Link") -> "Channel":
        """Take a number of equal taps, a list of taps, or text such as "tdl-a:rician_k=4"."""
        if isinstance(given, Channel):
            return given
        if isinstance(given, int | np.integer):
            return cls(taps=int(given))
        if not isinstance(given, str):
            return cls(given)
        profile, *parts = re.split(r":(?=[\w-]+=)", given.strip())
        settings: dict[str, Any] = {}
        for part in parts:
            name, _, value = part.partition("=")
            name = name.lower().replace("-", "_")
            one_of("channel setting", name, _RANGES)
            try:
                settings[name] = float(value)
            except ValueError:
                raise BadInput(f"the channel {given!r}: {value!r} is not a number") from None
        return cls(profile, **settings)

    @property
    def is_file(self) -> bool:
        return isinstance(self.profile, str) and self.profile.lower().endswith(FILES)

    @property
    def name(self) -> str:
        return self.profile if isinstance(self.profile, str) else "of given taps"

    def takes(self, setting: str) -> bool:
        """Say whether a setting means anything for this profile."""
        profiles = {"taps": SAMPLE_SPACED, "decay_db": ("exponential",), "delay_spread_ns": tuple(tdl.PATHS)}
        return self.name in profiles[setting] if setting in profiles else True

    def lacks(self, setting: str) -> bool:
        """Say whether a setting could apply, and has not been given."""
        return self.takes(setting) and getattr(self, setting) is None

    def with_defaults(self, **settings: Any) -> "Channel":
        """Return it with those of these settings that it lacks."""
        return replace(self, **{name: value for name, value in settings.items() if self.lacks(name)})

    def __str__(self) -> str:
        settings = [(each.name, getattr(self, each.name)) for each in fields(self)[1:]]
        return ":".join([self.name, *(f"{name}={value:g}" for name, value in settings if value is not None)])


Link = Channel | int | str | os.PathLike | Sequence[complex] | np.ndarray
