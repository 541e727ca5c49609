"""One point of a sweep: what is simulated."""

import dataclasses
import itertools
import math
from dataclasses import dataclass
from typing import Any

from ..carriers import CARRIERS, Carrier, Signal
from ..carriers.any_signal.transmit import SIGNALS
from ..carriers.options import from_options, options_of
from ..core.errors import BadInput, look_up, one_of, within
from ..core.schemes import find_scheme
from ..core.scopes import Scope, check_scopes
from ..core.settings import about
from ..core.user_code import is_users
from ..detectors import DETECTORS, pair_up
from ..link.air import LONGEST_PAYLOAD
from ..protocols.description import MOST_CLOCK_PPM, PLAIN_CARRIERS, Protocol
from ..protocols.files import load_protocol
from ..protocols.rates import switch_rates
from ..recordings.reading import open_recording
from ..simulation.channels.profile import USUAL
from ..simulation.channels.room import Links, Room
from ..simulation.flaws import Flaws
from ..simulation.model import PAPERS_SNR_DB, Model
from ..tracking.pipeline import STAGES

KNOWN_PHASE = "em-known-phase"  # the paper's own runs: EM given the noise power and a start near the truth
MOST_POINTS = 10_000
PATHS = ("model", "flowgraph", "recording")
LINKS = ("bd", "carrier", "carrier-alone")

_SIZES = {"subcarriers": "fft_size", "symbols": "symbols", "prefix": "prefix"}  # and a carrier's options for them
# Further names by which a sweep knows a carrier, with their options.
_VARIANTS: dict[str, tuple[str, dict[str, Any]]] = {
    "dvbt-8k": ("dvbt", {"mode": "8k"}),
    "lte-1.4m": ("lte", {"bandwidth": 1.4e6}),
    "lte-tdd": ("lte", {"tdd": 2}),
    **{signal: ("any", {"signal": signal}) for signal in SIGNALS},
}
_MBPS = {"bpsk": 6, "qpsk": 12, "16qam": 24, "64qam": 48}  # of Wi-Fi

# The order of the first columns, as released. A sweep's points and a journal's heading depend on it too.
_RELEASED_ORDER = (
    "path", "scheme", "detector", "snr_db", "alpha2", "subcarriers", "taps", "symbols", "prefix", "constellation",
    "decay_db", "iterations", "spread", "devices", "antennas", "link", "message_bytes", "repeats", "missed", "carrier",
    "fading", "doppler_hz", "cfo_hz", "clock_ppm", "linewidth_hz", "recording", "chip_rate", "shift", "rate", "states",
)  # fmt: skip


@dataclass(frozen=True)
class Point(Flaws, Room):
    """Each field, as each of a ``Room`` and of ``Flaws``, is an option of ``ambc ber`` and a column of its results."""

    path: str = about("model", "model (the paper's, in the frequency domain), flowgraph (the time domain) or recording")
    scheme: str = about(Model.scheme, "the BD's, or your FILE.py:NAME")
    detector: str = about("", f"default: the scheme's own; also {KNOWN_PHASE}, or your FILE.py:NAME")
    snr_db: float = about(Model.snr_db, "the paper's SNR, 1/N0, which is 3.01 dB below --cnr-db")
    alpha2: float = about(Model.alpha2, "the reflection's power over the direct path's")
    subcarriers: int = about(Model.subcarriers, "L, in a symbol")
    symbols: int = about(Model.symbols, "M, in a slot")
    prefix: int = about(Model.prefix, "samples of cyclic prefix")
    constellation: str = about(Model.constellation, "the carrier's")
    iterations: int = about(-1, "the most EM iterations; -1 leaves it to the detector")
    spread: int = about(Model.spread, "symbols for which each bit is held")
    devices: int = about(Model.devices, "BDs that reflect at once; the first is counted")
    antennas: int = about(Model.antennas, "at the receiver")
    link: str = about("bd", "whose bits are counted: bd, carrier, or carrier-alone (decided as if there were no BD)")
    message_bytes: int = about(16, "in each packet")
    repeats: int = about(1, "copies of each packet")
    missed: float = about(0.0, "the share of slots that the receiver misses")
    carrier: str = about("generic", ", ".join([*CARRIERS, *_VARIANTS]))
    fading: str = about("slot", "new channels for each slot, or held")
    cfo_hz: float = about(0.0, "the receiver's frequency offset")
    clock_ppm: float = about(0.0, "the error of its sample clock")
    linewidth_hz: float = about(0.0, "its phase noise, as the width of a tone")
    recording: str = about("", "a file, at the carrier's own rate unless it states another, to add an emulated BD to")
    chip_rate: float = about(0.0, "a switch's, in Hz; 0 takes the usual one")
    shift: float = about(0.0, "a switch's, in Hz; 0 is none")
    rate: float = about(0.0, "the sample rate, in Hz, of a recording that states none; 0 takes the carrier's own")
    states: int = about(Model.states, "of a CAMF or CUIF BD: 2, or 4 or 8 for PSK")
    protocol: str = about("", "someone else's BD: a name or FILE.yml. Each of its frames counts as a slot")
    stages: str = about("all", "none runs the detector alone and counts all its bits, as the model path always does")
    cnr_db: float = about(math.inf, "the carrier's power over the noise in the whole sample rate")

    def __post_init__(self) -> None:
        one_of("path", self.path, PATHS)
        one_of("stages", self.stages, STAGES)
        one_of("link", self.link, LINKS)
        one_of("carrier", self.carrier, [*CARRIERS, *_VARIANTS])
        within("message_bytes", self.message_bytes, 1, LONGEST_PAYLOAD)
        within("missed", self.missed, 0, 1)
        self._take_level_from_geometry()
        self._take_carrier_from_protocol()
        within("alpha2", self.alpha2, 0, 100)
        if self.cnr_db != Point.cnr_db and self.snr_db != Point.snr_db:
            raise BadInput("give --cnr-db or --snr-db, not both")
        check_scopes(self.chosen, self.scopes())
        if self.path == "recording" and not self.recording:
            raise BadInput("--path recording needs --recording")
        kind = DETECTORS.get(self.detector)
        if self.path != "model" and (self.detector == KNOWN_PHASE or (kind and kind.needs_truth)):
            raise BadInput(f"{self.detector} runs on the model path alone")
        object.__setattr__(self, "states", find_scheme(self.scheme, self.states).states)
        if not is_users(self.detector):
            name = pair_up(self.scheme, "em" if self.detector == KNOWN_PHASE else self.detector, self.states)[1].name
            object.__setattr__(self, "detector", self.detector or name)
        self.model() if self.path == "model" else self.ambient()
        Flaws.__post_init__(self)
        if self.protocol:
            self.described().as_heard_at(self.sample_rate)

    @property
    def chosen(self) -> dict[str, Any]:
        """The settings that are not at their defaults."""
        return {name: value for name, field in SETTINGS.items() if (value := getattr(self, name)) != field.default}

    def described(self) -> Protocol:
        protocol = load_protocol(self.protocol)
        clock_ppm = max(protocol.clock_ppm, min(abs(self.bd_clock_ppm), MOST_CLOCK_PPM))
        return dataclasses.replace(protocol, clock_ppm=clock_ppm)

    def _take_carrier_from_protocol(self) -> None:
        if not self.protocol:
            return
        protocol = self.described()
        if not protocol.frame:
            raise BadInput(f"{self.protocol}: has no frame, so its bits cannot be lined up with those that were sent")
        if self.path == "model" or self.scheme != "switch":
            raise BadInput("a --protocol stands in place of --scheme, on the flowgraph or the recording path")
        own = "tone" if protocol.carrier in PLAIN_CARRIERS else protocol.carrier
        if self.carrier == Point.carrier:
            object.__setattr__(self, "carrier", own)
        if own not in (self.carrier, self._kind.name):
            raise BadInput(f"{protocol.name} is sent on the carrier {protocol.carrier}; leave --carrier out")

    def scopes(self) -> list[Scope]:
        """Return the settings that mean something only on some paths, carriers and schemes."""
        is_model = self.path == "model"
        is_made = self.path != "recording"
        is_ours = not self.protocol
        options = options_of(self._kind)
        of_the_filter = ("estimate_snr_db", "estimate_age_ms", "filter_bits")
        return [
            Scope(("carrier", "cfo_hz", "clock_ppm", "linewidth_hz", "fading"), "a --path with samples", not is_model),
            Scope(("iterations", "link"), "--path model", is_model),
            Scope(("recording", "rate"), "--path recording", not is_made),
            Scope(("missed",), "our own format, on --path model or recording", is_ours and self.path != "flowgraph"),
            Scope(("snr_db",), "a simulated carrier; --cnr-db adds noise to a recording", is_made),
            Scope(("constellation", "fading", "devices", *_SIZES, *of_the_filter), "a simulated carrier", is_made),
            *(Scope([name], "a carrier that has this choice", option in options) for name, option in _SIZES.items()),
            Scope(("chip_rate", "shift"), "our own switch, on a --path with samples", is_ours and not is_model),
            Scope(("spread", "devices", "repeats"), "our own format, not for a --protocol", is_ours),
            Scope((*of_the_filter, "timing_error", "stages"), "a BD that keeps to slots", self.is_slotted),
            Scope(("estimate_age_ms",), "a room that moves, at --doppler-hz", self.links().incoming.doppler_hz),
            Scope(("frequency",), "a level from --direct-m, --incoming-m and --outgoing-m", self.direct_m),
        ]

    def tolerated_scopes(self) -> list[Scope]:
        """Return the same for settings that a release ignored."""
        protocol = self.described() if self.protocol else None
        has_length = not (protocol and protocol.frame and protocol.frame.payload_bits)
        has_carrier = not protocol or protocol.as_heard_at(self.sample_rate).carrier != "sideband"
        takes_rate = not self.recording or self.rate in (0, self.sample_rate)
        fades = not (protocol or any(self.links().doppler_hz))
        return [
            Scope(("constellation",), "an OFDM carrier", isinstance(self.ambient(), Carrier), True),
            self.links().taps_scope(find_scheme(self.scheme)),
            Scope(("fading",), "our own format, in a room that stands still", fades, True),
            Scope(("missed",), "a BD that keeps to slots", self.is_slotted, True),
            Scope(("message_bytes",), "packets or frames whose length may vary", has_length, True),
            Scope(("alpha2", "reflection_db"), "a band that holds the carrier too", has_carrier, True),
            Scope(("rate",), "a recording that states none", takes_rate, True),
        ]

    @property
    def is_slotted(self) -> bool:
        return find_scheme(self.scheme).slotted

    @property
    def is_stream_of_slots(self) -> bool:
        """Whether it runs the receiver of slots, which alone has stages."""
        return self.path != "model" and self.is_slotted

    @property
    def has_lasting_channels(self) -> bool:
        """Whether a channel outlasts a slot, so that successive slots are not independent."""
        is_held = self.fading == "held" or bool(self.recording or self.protocol)
        return self.path != "model" and (is_held or any(self.links().doppler_hz))

    @property
    def room_moves(self) -> bool:
        """Whether a draw may meet a deep fade after its start."""
        return self.has_lasting_channels and any(self.links().doppler_hz)

    @property
    def sample_rate(self) -> float:
        if not self.recording:
            return self.ambient().rate
        source = open_recording(self.recording)
        return source.rate or self.rate or source.named_rate or self.ambient().rate

    @property
    def switch_ppm(self) -> float:
        if self.protocol:
            return self.bd_clock_ppm
        return 0.0 if self.is_slotted else self.bd_clock_ppm or (50.0 if self.shift else 500.0)

    def as_it_ran(self) -> dict[str, Any]:
        """Return the settings with the values that were used in place of defaults, and None where one did not apply."""
        settings = {name: getattr(self, name) for name in SETTINGS}
        links = self.links()
        if self.path == "model":  # whose defaults are all true of it
            settings["stages"] = "none"
        else:
            settings |= {name: None for scope in self.scopes() for name in scope.names if not scope.holds}
            settings |= {"link": "bd", "devices": self.devices, "missed": self.missed, "recording": self.recording}
            settings["rate"] = self.sample_rate
            fading = "held" if self.recording or self.protocol else self.fading
            settings["fading"] = None if any(links.doppler_hz) else fading
        unused = (name for scope in self.tolerated_scopes() for name in scope.names if not scope.holds)
        settings |= dict.fromkeys({"constellation", "taps"}.intersection(unused))
        settings["cnr_db" if self.cnr_db == Point.cnr_db else "snr_db"] = None
        if self.protocol:
            settings |= {"scheme": None, "detector": None}
        elif not self.is_slotted:
            rate = self.sample_rate
            chip = switch_rates(self.ambient().sampled_at(rate), rate, find_scheme(self.scheme), **self._rates).chip
            settings |= {"chip_rate": round(rate / chip, 6), "bd_clock_ppm": self.switch_ppm}
        if not self.delay_spread_ns and any(each and each.lacks("delay_spread_ns") for each in links):
            settings["delay_spread_ns"] = USUAL["delay_spread_ns"]
        return settings

    def _take_level_from_geometry(self) -> None:
        if not (geometry := self.geometry()):
            return
        alpha2 = 10 ** (min(geometry.reflection_db, 100) / 10)
        if self.alpha2 != Point.alpha2 and not math.isclose(self.alpha2, alpha2):
            raise BadInput("give a reflection level or the three distances, not both")
        object.__setattr__(self, "alpha2", alpha2)

    def links(self, has_direct_path: bool = False) -> Links:
        return super().links(has_direct_path or (self.path == "recording" and self.antennas == 1))

    @property
    def reflection_db(self) -> float:
        return 10 * math.log10(max(self.alpha2, 1e-20))

    @property
    def keying(self) -> dict[str, Any]:
        """What a BD and its receiver must agree on."""
        return {"scheme": self.scheme, "states": self.states, "spread": self.spread, **self._rates}

    @property
    def device(self) -> dict[str, Any]:
        """The keywords of a ``Device``."""
        return {**self.keying, "taps": self.taps, "clock_ppm": self.switch_ppm, "flaws": self}

    @property
    def radio(self) -> dict[str, Any]:
        """The receiver's keywords of a ``Scene``. A recording gets no more noise, unless ``cnr_db`` is given."""
        is_papers = self.cnr_db == Point.cnr_db and not self.recording
        named = {name: getattr(self, name) for name in ("cfo_hz", "clock_ppm", "linewidth_hz", "antennas")}
        return {**named, "snr_db": self.snr_db - PAPERS_SNR_DB if is_papers else self.cnr_db}

    @property
    def _rates(self) -> dict[str, float | None]:
        return {"chip_rate": self.chip_rate or None, "shift": self.shift or None}

    def model(self) -> Model:
        shared = {name: value for name, value in vars(self).items() if hasattr(Model, name)}
        shared["snr_db"] = self.snr_db if self.cnr_db == Point.cnr_db else self.cnr_db + PAPERS_SNR_DB
        return Model(**shared, links=self.links(), flaws=self)

    @property
    def _kind(self) -> type[Signal]:
        return CARRIERS[_VARIANTS[self.carrier][0] if self.carrier in _VARIANTS else self.carrier]

    def ambient(self) -> Signal:
        offered = {option: getattr(self, size) for size, option in _SIZES.items()}
        offered |= {"constellation": self.constellation, "mbps": look_up("constellation", self.constellation, _MBPS)}
        offered |= _VARIANTS[self.carrier][1] if self.carrier in _VARIANTS else {}
        return from_options(self._kind, {key: each for key, each in offered.items() if key in options_of(self._kind)})


_FIELDS = {each.name: each for each in dataclasses.fields(Point)}
SETTINGS = {name: _FIELDS[name] for name in _RELEASED_ORDER} | _FIELDS


def combinations(given: dict[str, list[Any]]) -> list[Point]:
    """Return a point for each combination of the values given for its fields, or for ``reflection_db``."""
    kinds = {name: type(each.default) for name, each in SETTINGS.items()}
    typed = list(given)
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
    if any(given.get("shift", ())) or any(given.get("protocol", ())) or {*given.get("carrier", ())} & {"any", *SIGNALS}:
        fading = "slot" if "recording" in given else "held"
        given = {"path": ["flowgraph"], "scheme": ["switch"], "fading": [fading]} | given
    within("the number of points", math.prod(map(len, given.values())), 1, MOST_POINTS)
    axes: dict[str, list[Any]] = {name: [*map(kind, given[name])] for name, kind in kinds.items() if name in given}
    points = [Point(**dict(zip(axes, values, strict=True))) for values in itertools.product(*axes.values())]
    for scopes in zip(*(each.tolerated_scopes() for each in points), strict=True):
        check_scopes(typed, [max(scopes, key=lambda each: bool(each.holds))])  # it may apply to some points only
    return points
