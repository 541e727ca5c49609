"""One point of a sweep: what is simulated, and what was counted."""

import dataclasses
import itertools
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..carriers import CARRIERS, Signal
from ..carriers.any_signal.transmit import SIGNALS
from ..carriers.options import from_options, options_of
from ..core.errors import BadInput, look_up, one_of, within
from ..core.schemes import find_scheme
from ..core.user_code import is_users
from ..detectors import DETECTORS, pair_up
from ..link.air import LONGEST_PAYLOAD
from ..simulation.channels.room import Links, Room
from ..simulation.model import Model

KNOWN_PHASE = "em-known-phase"  # the paper's own runs: EM given the noise power and a start near the truth
MOST_POINTS = 10_000
PATHS = ("model", "flowgraph", "recording")
LINKS = ("bd", "carrier", "carrier-alone")

_IN_TIME = ("carrier", "cfo_hz", "clock_ppm", "doppler_hz", "linewidth_hz", "fading")
_SIZES = {"subcarriers": "fft_size", "symbols": "symbols", "prefix": "prefix"}  # and a carrier's options for them
# Further names by which a sweep knows a carrier, with their options.
_VARIANTS: dict[str, tuple[str, dict[str, Any]]] = {
    "dvbt-8k": ("dvbt", {"mode": "8k"}),
    "lte-tdd": ("lte", {"tdd": 2}),
    **{signal: ("any", {"signal": signal}) for signal in SIGNALS},
}
_WIFI_MBPS = {"bpsk": 6, "qpsk": 12, "16qam": 24, "64qam": 48}
_NOT_FOR = {
    "model": (*_IN_TIME, "recording", "chip_rate", "shift", "rate"),
    "flowgraph": ("iterations", "missed", "link", "recording", "rate"),
    "recording": (
        "cfo_hz",
        "clock_ppm",
        "linewidth_hz",
        "fading",
        *_SIZES,
        "snr_db",
        "constellation",
        "iterations",
        "link",
        "devices",
        "antennas",
    ),
}


def _about(default: Any, help: str) -> Any:
    return field(default=default, metadata={"help": help})


def _as_in_room(name: str) -> Any:
    own = next(each for each in dataclasses.fields(Room) if each.name == name)
    return _about(own.default, own.metadata["help"])


@dataclass(frozen=True)
class Point:
    """Each field is an option of ``ambc ber``, and a column of its results."""

    path: str = _about(
        "model", "model (the paper's, in the frequency domain), flowgraph (the time domain) or recording"
    )
    scheme: str = _about(Model.scheme, "the BD's, or your FILE.py:NAME")
    detector: str = _about("", f"default: the scheme's own; also {KNOWN_PHASE}, or your FILE.py:NAME")
    snr_db: float = _about(Model.snr_db, "the paper's SNR, 1/N0; Es/N0 is 3.01 dB higher")
    alpha2: float = _about(Model.alpha2, "the reflection's power over the direct path's")
    subcarriers: int = _about(Model.subcarriers, "L")
    taps: int = _as_in_room("taps")
    symbols: int = _about(Model.symbols, "M")
    prefix: int = _about(Model.prefix, "samples of cyclic prefix")
    constellation: str = _about(Model.constellation, "the carrier's")
    decay_db: float = _as_in_room("decay_db")
    iterations: int = _about(-1, "the most EM iterations; -1 leaves it to the detector")
    spread: int = _about(Model.spread, "symbols for which each bit is held")
    devices: int = _about(Model.devices, "BDs that reflect at once; the first is counted")
    antennas: int = _about(Model.antennas, "at the receiver")
    link: str = _about("bd", "whose bits are counted: bd, carrier, or carrier-alone (decided as if there were no BD)")
    message_bytes: int = _about(16, "in each packet")
    repeats: int = _about(1, "copies of each packet")
    missed: float = _about(0.0, "the share of slots that the receiver misses")
    carrier: str = _about("generic", ", ".join([*CARRIERS, *_VARIANTS]))
    fading: str = _about("slot", "new channels for each slot, or held")
    doppler_hz: float = _as_in_room("doppler_hz")
    cfo_hz: float = _about(0.0, "the receiver's frequency offset")
    clock_ppm: float = _about(0.0, "the error of its sample clock")
    linewidth_hz: float = _about(0.0, "its phase noise, as the width of a tone")
    recording: str = _about("", "a file, at the carrier's own rate unless it states another, to add an emulated BD to")
    chip_rate: float = _about(0.0, "a switch's, in Hz; 0 takes the usual one")
    shift: float = _about(0.0, "a switch's, in Hz; 0 is none")
    rate: float = _about(0.0, "the sample rate, in Hz, of a recording that states none; 0 takes the carrier's own")
    states: int = _about(Model.states, "of a CAMF or CUIF BD: 2, or 4 or 8 for PSK")
    profile: str = _as_in_room("profile")
    direct: str = _as_in_room("direct")
    incoming: str = _as_in_room("incoming")
    outgoing: str = _as_in_room("outgoing")
    delay_spread_ns: float = _as_in_room("delay_spread_ns")
    rician_k: float = _as_in_room("rician_k")
    frequency: float = _as_in_room("frequency")
    direct_m: float = _as_in_room("direct_m")
    incoming_m: float = _as_in_room("incoming_m")
    outgoing_m: float = _as_in_room("outgoing_m")
    bd_gain_dbi: float = _as_in_room("bd_gain_dbi")
    tx_gain_db: float = _as_in_room("tx_gain_db")
    rx_gain_db: float = _as_in_room("rx_gain_db")

    def __post_init__(self) -> None:
        one_of("path", self.path, PATHS)
        one_of("link", self.link, LINKS)
        one_of("carrier", self.carrier, [*CARRIERS, *_VARIANTS])
        within("message_bytes", self.message_bytes, 1, LONGEST_PAYLOAD)
        within("missed", self.missed, 0, 1)
        self._take_level_from_geometry()
        within("alpha2", self.alpha2, 0, 100)
        options = options_of(CARRIERS[_VARIANTS.get(self.carrier, (self.carrier,))[0]])
        for name in (*_NOT_FOR[self.path], *(name for name, option in _SIZES.items() if option not in options)):
            if getattr(self, name) != getattr(Point, name):
                raise BadInput(
                    f"--{name.replace('_', '-')} does not apply to {self.carrier} on the {self.path} path; see --path"
                )
        if self.path == "recording" and not self.recording:
            raise BadInput("--path recording needs --recording")
        needs_truth = self.detector == KNOWN_PHASE or (
            self.detector in DETECTORS and DETECTORS[self.detector].needs_truth
        )
        if self.path != "model" and needs_truth:
            raise BadInput(f"{self.detector} runs on the model path alone")
        object.__setattr__(self, "states", find_scheme(self.scheme, self.states).states)
        if not is_users(self.detector):
            name = pair_up(self.scheme, "em" if self.detector == KNOWN_PHASE else self.detector, self.states)[1].name
            object.__setattr__(self, "detector", self.detector or name)
        self.model() if self.path == "model" else self.ambient()
        self.links()

    def _take_level_from_geometry(self) -> None:
        if not (geometry := Room.among(self).geometry()):
            if self.frequency:
                raise BadInput("--frequency is for a level from --direct-m, --incoming-m and --outgoing-m")
            return
        alpha2 = 10 ** (min(geometry.reflection_db, 100) / 10)
        if self.alpha2 != Point.alpha2 and not math.isclose(self.alpha2, alpha2):
            raise BadInput("give a reflection level or the three distances, not both")
        object.__setattr__(self, "alpha2", alpha2)

    def links(self) -> Links:
        return Room.among(self).links(has_direct_path=self.path == "recording")

    @property
    def reflection_db(self) -> float:
        return 10 * math.log10(max(self.alpha2, 1e-20))

    @property
    def keying(self) -> dict[str, Any]:
        """What a BD and its receiver must agree on."""
        rates = {"chip_rate": self.chip_rate or None, "shift": self.shift or None}
        return {"scheme": self.scheme, "states": self.states, "spread": self.spread, **rates}

    def model(self) -> Model:
        names = [each.name for each in dataclasses.fields(Model) if each.name != "links"]
        return Model(**{name: getattr(self, name) for name in names}, links=self.links())

    def ambient(self) -> Signal:
        name, given = _VARIANTS.get(self.carrier, (self.carrier, {}))
        offered = {option: getattr(self, size) for size, option in _SIZES.items()}
        offered |= {
            "constellation": self.constellation,
            "mbps": look_up("constellation", self.constellation, _WIFI_MBPS),
        }
        options = options_of(CARRIERS[name])
        return from_options(CARRIERS[name], given | {key: each for key, each in offered.items() if key in options})


def combinations(given: dict[str, list[Any]]) -> list[Point]:
    """Return a point for each combination of the values given for its fields, or for ``reflection_db``."""
    kinds = {each.name: type(each.default) for each in dataclasses.fields(Point)}
    given = dict(given)
    for name, values in given.items():
        one_of("parameter", name, [*kinds, "reflection_db"])
        for value in values if kinds.get(name) is not str else ():
            within(name, value, -1e300, 1e300, whole=kinds.get(name) is int)
    if "reflection_db" in given:
        if "alpha2" in given:
            raise BadInput("give --alpha2 or --reflection-db, not both")
        given["alpha2"] = [10 ** (min(each, 100) / 10) for each in given.pop("reflection_db")]
    if "recording" in given:
        given.setdefault("path", ["recording"])
    if any(given.get("shift", ())):
        given = {
            "path": ["flowgraph"],
            "scheme": ["switch"],
            "fading": ["slot" if "recording" in given else "held"],
        } | given
    within("the number of points", math.prod(map(len, given.values())), 1, MOST_POINTS)
    axes: dict[str, list[Any]] = {name: [*map(kind, given[name])] for name, kind in kinds.items() if name in given}
    return [Point(**dict(zip(axes, values, strict=True))) for values in itertools.product(*axes.values())]


class Counts(NamedTuple):
    """Sums over slots. A bit that was not heard is half an error."""

    slots: float = 0
    bits: float = 0
    errors: float = 0
    bad_slots: float = 0
    bits_squared: float = 0
    errors_squared: float = 0
    errors_by_bits: float = 0
    packets_sent: float = 0
    packets_received: float = 0
    seconds: float = 0

    @classmethod
    def of(cls, errors: np.ndarray, bits: np.ndarray, sent: int, received: int, seconds: float) -> "Counts":
        """Sum up each slot's errors and bits."""
        sums = (np.sum(each, dtype=float) for each in (bits, errors, errors > 0, bits**2.0, errors**2.0, errors * bits))
        return cls(len(bits), *map(float, sums), sent, received, seconds)  # type: ignore[call-arg]

    def plus(self, other: "Counts") -> "Counts":
        return Counts(*(a + b for a, b in zip(self, other, strict=True)))

    @property
    def ber(self) -> float:
        return self.errors / self.bits if self.bits else math.nan

    def interval(self) -> tuple[float, float]:
        """Return the BER's 95% interval, allowing for errors that cluster in slots.

        It is Clopper and Pearson's, for the number of independent bits that would scatter as much as
        the slots do (Korn and Graubard, Survey Methodology 24, 1998). With no error at all nothing shows
        how errors cluster, so the bound is for slots that fail whole.
        """
        if self.slots < 2 or not self.bits:
            return 0.0, 1.0
        if not self.errors:
            return 0.0, (1 - 0.025 ** (1 / self.slots)) / 2
        ber = self.ber
        scatter = self.errors_squared - 2 * ber * self.errors_by_bits + ber**2 * self.bits_squared
        variance = scatter * self.slots / (self.slots - 1) / self.bits**2
        size = min(ber * (1 - ber) / variance, self.bits) if variance > 0 else self.bits
        low = special.betaincinv(size * ber, size * (1 - ber) + 1, 0.025)
        return float(low), float(special.betaincinv(size * ber + 1, size * (1 - ber), 0.975)) if ber < 1 else 1.0
