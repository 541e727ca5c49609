"""``ambc bench``."""

import json
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..carriers import CARRIERS, Carrier, Signal
from ..carriers.any_signal import AnySignal
from ..carriers.generic import Generic
from ..carriers.wifi import Wifi
from ..core.errors import one_of
from ..core.scopes import Scope, check_scopes
from ..experiments import bench_signals as signals
from ..experiments import bench_timing as timing
from ..protocols.files import SHIPPED, load_protocol
from ..reception.protocol_reception import ProtocolReception
from ..reception.records import VERSION
from ..simulation.model import Model
from .parsing import Parser, positive

_Figure = tuple[str, float, str]  # its name, its value and its unit
# What is timed of a carrier, by label. Any other is timed with its defaults.
_TIMED: dict[str, dict[str, dict[str, Any]]] = {
    "wifi": {
        "Wi-Fi, 12 Mb/s": {},
        "Wi-Fi, 54 Mb/s": {"mbps": 54},
        "Wi-Fi, 100-byte frames": {"frame_bytes": 100},
        "802.11n, MCS 3": {"mcs": 3},
    },
    "dvbt": {"DVB-T 2k": {}, "DVB-T 8k": {"mode": "8k"}},
    "lte": {"LTE, 20 MHz": {"bandwidth": 20e6}},
}


def configure(parser: Parser) -> None:
    add = parser.add_argument
    add("--only", type=lambda text: text.split(","), metavar="PART[,PART]", help=f"of {', '.join(_PARTS)}")
    add("--quick", action="store_true", help="shorter runs, with more scatter")
    add("--soak", type=positive, default=3.0, metavar="S", help="seconds for which memory is watched (3)")
    add("--json", action="store_true", help="print one JSON object a line")


def run(options: Namespace) -> None:
    parts = options.only or _PARTS
    for part in parts:
        one_of("part", part, _PARTS)
    check_scopes(options.given, [Scope(["soak"], "the part named process", "process" in parts, tolerated=True)])
    for part in parts:
        if not options.json:
            print(part)
        for name, value, unit in _PARTS[part](1 if options.quick else 4, options):
            record = {"type": "bench", "part": part, "name": name, "value": round(value, 3), "unit": unit}
            line = f"  {name:<48}{value:8.{2 if value < 10 else 1}f} {unit}"
            print(json.dumps(record | {"version": VERSION}) if options.json else line, flush=True)


def _detectors(rounds: int, _: Namespace) -> Iterator[_Figure]:
    names = ("numpy twin", "em", "structured-em")
    rates = dict(zip(names, timing.detector_rates(Model(), rounds, names), strict=True))
    for name, rate in rates.items():
        yield name, rate / 1e6, "MS/s"
    for name in names[1:]:
        yield f"{name} over the twin", rates[name] / rates["numpy twin"], "times"
    for size, model in (("M", Model(symbols=10 * Model.symbols)), ("L", Model(subcarriers=10 * Model.subcarriers))):
        (rate,) = timing.detector_rates(model, rounds)
        yield f"structured-em's time at 10 times {size}", 10 * rates["structured-em"] / rate, "times"


def _receiver(rounds: int, _: Namespace) -> Iterator[_Figure]:
    busy = signals.on_air(Wifi())
    stock = timing.stock_rate(0.5 * rounds)
    own, shares = timing.receiver_rate(Wifi(), busy, 3 * rounds)
    block = timing.block_rate(Wifi(), busy, 3 * rounds)
    yardstick = timing.yardstick_rate(busy, rounds)
    beside = timing.receiver_rate(Wifi(), signals.off_centre(busy, 1.25), 3 * rounds, rate=25e6)[0]
    yield "stock digital.ofdm_rx", stock / 1e6, "MS/s"
    yield "the yardstick: one core's FFTs alone", yardstick / 1e6, "MS/s"
    for name, rate in (("rx", own), ("receiver block", block)):
        yield f"{name}, Wi-Fi full of frames", rate / 1e6, "MS/s"
        yield f"{name} over stock", rate / stock, "times"
        yield f"{name} over the yardstick", rate / yardstick, "times"
    yield "rx off centre at 25 MS/s, over on centre", beside / 1.25 / own, "times"
    for stage, share in shares.items():
        yield f"rx's work in the {stage}", 100 * share, "%"


def _traffic(rounds: int, _: Namespace) -> Iterator[_Figure]:
    recorded = signals.recorded_traffic()
    kind = "simulated" if recorded is None else "recorded"
    cases = signals.cases(signals.simulated_traffic() if recorded is None else recorded, rounds << 22)
    for name, (samples, scheme) in cases.items():
        if scheme == "camf":
            name = f"block, {name}"
            rate = max(timing.block_rate(Wifi(), samples, 2) for _ in range(rounds))
        else:
            options = {"scheme": scheme, "hindsight": True}
            rate = max(timing.receiver_rate(Wifi(), samples, 1, **options)[0] for _ in range(rounds))
        yield f"{kind} Wi-Fi, {name}", rate / Wifi().rate, "times real time"
        yield f"{name}, over the yardstick", rate / timing.yardstick_rate(samples[: 1 << 22], rounds), "times"


def _carriers(rounds: int, _: Namespace) -> Iterator[_Figure]:
    cases: dict[str, tuple[Signal, bool]] = {
        label: (kind(**settings), True)
        for name, kind in CARRIERS.items()
        if issubclass(kind, Carrier)
        for label, settings in _TIMED.get(name, {name: {}}).items()
    }
    cases["Wi-Fi, no BD"] = Wifi(), False
    for name, (carrier, with_bd) in cases.items():
        rate = timing.receiver_rate(carrier, signals.on_air(carrier, with_bd, 2 * rounds), 1)[0]
        yield f"rx, {name}", rate / carrier.rate, "times real time"
    switches: dict[str, tuple[Signal, dict[str, Any]]] = {
        "a switch on Wi-Fi": (Wifi(), {}),
        "a shifted switch at 2.4 MS/s": (AnySignal("tv"), {"shift": 300e3}),
        "a shifted switch at 20 MS/s": (AnySignal("tv", 20e6), {"shift": 1.5e6, "chip_rate": 62.5e3}),
    }
    for name, (carrier, keying) in switches.items():
        samples = signals.on_air(carrier, True, 2 * rounds, scheme="switch", **keying)
        rate = timing.receiver_rate(carrier, samples, 1, scheme="switch", **keying)[0]
        yield f"rx, {name}", rate / carrier.rate, "times real time"


def _protocols(rounds: int, _: Namespace) -> Iterator[_Figure]:
    tone = AnySignal("tone")
    for name in SHIPPED:
        if (protocol := load_protocol(name)).carrier == "tone":
            samples = signals.frames_on(tone, protocol, 2)
            rates = (timing.listening_rate(ProtocolReception(protocol, tone.rate), samples) for _ in range(rounds + 1))
            yield f"rx, {name} at 2.4 MS/s", max(rates) / tone.rate, "times real time"


def _transmitter(rounds: int, _: Namespace) -> Iterator[_Figure]:
    for carrier in (Wifi(), Generic()):
        rate = timing.transmitter_rate(carrier, 300 * rounds)
        yield f"tx, {carrier.name} with an emulated BD", rate / 1e6, "MS/s"


def _latency(rounds: int, _: Namespace) -> Iterator[_Figure]:
    delays = 1e3 * timing.latencies(Wifi(), signals.on_air(Wifi(), loops=3 * rounds))
    yield "last sample to packet, median", float(np.median(delays)), "ms"
    yield "last sample to packet, 99th percentile", float(np.percentile(delays, 99)), "ms"


def _process(_: int, options: Namespace) -> Iterator[_Figure]:
    samples = signals.on_air(Wifi(), loops=1)
    yield "rx start-up", timing.start_up_seconds(samples), "s"
    early, late = timing.peak_megabytes(samples, options.soak)
    yield "rx peak memory after a third of the soak", early, "MB"
    yield "rx peak memory at its end", late, "MB"


_PARTS = {
    "detectors": _detectors,
    "receiver": _receiver,
    "traffic": _traffic,
    "carriers": _carriers,
    "protocols": _protocols,
    "transmitter": _transmitter,
    "latency": _latency,
    "process": _process,
}
