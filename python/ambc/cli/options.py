"""The options that commands share, and the objects that they describe."""

import argparse
import dataclasses
import math
import os
import sys
from argparse import Namespace
from collections import defaultdict
from pathlib import Path
from typing import Any

from ..carriers import CARRIERS, Signal
from ..carriers.base import HIGHEST_RATE, LOWEST_RATE
from ..carriers.options import Option, from_options, options_of
from ..core.errors import BadInput, within
from ..core.schemes import PSK_STATES, SCHEMES, Scheme, find_scheme
from ..core.scopes import Scope, check_scopes, flag_of
from ..core.user_code import is_users
from ..link import prbs
from ..link.air import LONGEST_PAYLOAD
from ..link.sender import QUEUE_LIMIT, Sender
from ..protocols.description import PLAIN_CARRIERS, Protocol
from ..protocols.files import load_protocol
from ..protocols.rates import listed
from ..radios.addresses import Tuning
from ..reception.protocol_reception import signal_of, with_options
from ..reception.receiver import usual_scheme
from ..recordings.reading import FORMATS
from ..recordings.truth import settings_of
from ..simulation.channels.room import DISTANCES, GAINS, Links, Room
from ..simulation.device import FrameSender, device_scopes
from .parsing import Parser, count, hertz, number, whole

_USUAL_REFLECTION_DB = -20.0
_TYPES = {"hertz": hertz, "count": count, "whole": whole, "name": str.lower}
_READERS: dict[type, Any] = {str: str, int: count, float: number}
_OF_A_CHANNEL = ("profile", "taps", "decay_db", "delay_spread_ns", "rician_k", "doppler_hz")
_METAVARS = {"hertz": "HZ", "name": "NAME"}


def _carrier_options() -> dict[str, list[tuple[type[Signal], Option]]]:
    """Return each carrier option's name, with the carriers that have it."""
    found = defaultdict(list)
    for kind in CARRIERS.values():
        for name, option in options_of(kind).items():
            found[name].append((kind, option))
    return found


def add_carrier(parser: Parser, making: bool = False, protocols: bool = True) -> Any:
    group = parser.add_argument_group("carrier")
    add = group.add_argument
    add("--carrier", choices=CARRIERS, type=str.lower, help="default: generic, the paper's")
    if protocols:
        told = "someone else's BD, in place of --carrier and --scheme: gen2, pico-backscatter, aiot-d2r or FILE.yml"
        add("--protocol", metavar="NAME", help=told)
    add("--rate", type=hertz, metavar="HZ", help="sample rate: 20e6, 20M or 20000000")
    for name, owners in _carrier_options().items():
        if not (owners := [(kind, option) for kind, option in owners if making or not option.source_only]):
            continue
        flag = flag_of(name)
        typed = owners[0][1].kind
        told = "; ".join(f"{kind.name}: {option.help}{_default(kind, name)}" for kind, option in owners)
        if typed == "flag":
            add(flag, action="store_true", default=None, help=told)
        else:
            add(flag, type=_TYPES[typed], metavar=_METAVARS.get(typed, "N"), help=told)
    return group


def _default(kind: type[Signal], name: str) -> str:
    value = getattr(kind, name, None)
    return "" if not value else f" ({value / 1e6:g}M)" if isinstance(value, float) else f" ({value})"


def add_offset(group: Any, default: str = "found from the signal") -> None:
    group.add_argument("--offset", type=hertz, metavar="HZ", help=f"the carrier's centre above the band's ({default})")


def _given(options: Namespace) -> dict[str, Any]:
    return {name: value for name in _carrier_options() if (value := getattr(options, name, None)) is not None}


def protocol_of(options: Namespace) -> Protocol | None:
    if getattr(options, "protocol", None) is None:
        return None
    protocol = with_options(load_protocol(options.protocol), vars(options))
    if options.carrier not in (None, protocol.carrier):
        raise BadInput(f"{protocol.name} is sent on the carrier {protocol.carrier}; leave --carrier out")
    return protocol


def carrier_of(options: Namespace) -> Signal:
    protocol = protocol_of(options)
    kind = type(signal_of(protocol)) if protocol else CARRIERS[options.carrier or "generic"]
    given = _given(options)
    if protocol and protocol.carrier in PLAIN_CARRIERS:
        given = {"signal": "tone"} | given
    for name, owners in _carrier_options().items():
        case = f"--carrier {' or '.join(each.name for each, _ in owners)}"
        check_scopes(given, [Scope([name], case, name in options_of(kind))])
    if options.rate is not None:
        within("--rate", options.rate, LOWEST_RATE, HIGHEST_RATE)
    return from_options(kind, given, options.rate)


class _NamesOrFiles(list[str]):
    """Choices that also admit any FILE.py:NAME."""

    def __contains__(self, name: object) -> bool:
        return is_users(name) or super().__contains__(name)


def _name(text: str) -> str:
    return text if is_users(text) else text.lower()


def add_scheme(parser: Parser, receiving: bool, several: bool = False) -> Any:
    group = parser.add_argument_group("backscatter")
    add = group.add_argument
    add(
        "--scheme",
        choices=_NamesOrFiles(SCHEMES),
        type=_name,
        help="default: camf, or switch if there is a --shift; FILE.py:NAME is your own",
    )
    add("--states", choices=PSK_STATES, type=count, default=2, help="4 and 8 make CAMF or CUIF send PSK (2)")
    if receiving:
        add(
            "--detector",
            metavar="NAME",
            type=_name,
            help="default: structured-em, or the scheme's own; em is the paper's; FILE.py:NAME is your own",
        )
    add("--spread", type=count, default=1, metavar="N", help="symbols for which each bit is held (1)")
    rates: dict[str, Any] = {"type": hertz, "metavar": "HZ", "action": "append" if several else "store"}
    again = "; repeat it for each BD" if several else ""
    add("--chip-rate", **rates, help=f"a switch's (a quarter of the symbol rate; with a shift, 2k){again}")
    add("--shift", **rates, help=f"of a switch that is also toggled by a square wave (none){again}")
    return group


def add_emulated_device(parser: Parser) -> None:
    add_scheme(parser, receiving=False)
    group = parser.add_argument_group("emulated BD")
    add_prbs(add_message(group), "or send this test sequence")
    add = group.add_argument
    add("--reflection-db", type=number, metavar="DB", help="its path's power over the direct path's (-20)")
    add("--device", type=whole, default=1, metavar="N", help="its number, 0 to 255 (1)")
    add("--repeats", type=count, default=1, metavar="N", help="copies of each packet in a row (1)")
    add("--pattern", type=whole, default=0, metavar="N", help="its pilot pattern, 0 to 3, where BDs share slots (0)")
    add("--switch-ppm", type=number, default=0.0, metavar="PPM", help="the error of a switch's own clock (0)")
    add("--seed", type=whole, default=0, metavar="N", help="of all that is random (0)")
    group = parser.add_argument_group("emulated receiver")
    told = "add noise: the carrier's power over the noise in the whole sample rate (no noise)"
    group.add_argument("--cnr-db", "--snr-db", type=number, default=math.inf, metavar="DB", help=told)
    told = "make a channel of the file for each, with a direct path and a path from the BD of its own (1)"
    group.add_argument("--antennas", type=count, default=1, metavar="N", help=told)
    add = parser.add_argument_group("room", "The three links' channels; docs/channels.md has more.").add_argument
    for each in dataclasses.fields(Room):
        if each.name != "frequency":  # which a command has already, for its radio or its recording
            kind = hertz if each.name.endswith("_hz") else _READERS[type(each.default)]
            told = each.metadata["help"] + (f" ({each.default})" if each.default else "")
            add(flag_of(each.name), type=kind, default=each.default, metavar="X", help=told)


def device_options(options: Namespace, sender: Sender | FrameSender | None, rate: float) -> dict[str, Any]:
    """Return the keywords of an ``EmulatedDevice``."""
    room = Room.among(options)
    level = _USUAL_REFLECTION_DB if options.reflection_db is None else options.reflection_db
    if geometry := room.geometry():
        if options.reflection_db is not None:
            raise BadInput("give --reflection-db or the three distances, not both")
        level = round(geometry.reflection_db, 2)
    links = room.links(has_direct_path=options.antennas == 1)
    scheme = scheme_of(options)
    check_scopes(options.given, _scopes(options, sender, links, rate))
    names = ("seed", "taps", "states", "spread", "pattern", "chip_rate", "shift")
    chosen = {"reflection_db": level, "links": links, "clock_ppm": options.switch_ppm, "scheme": scheme}
    return {name: getattr(options, name) for name in names} | chosen


def _scopes(options: Namespace, sender: Sender | FrameSender | None, links: Links, rate: float) -> list[Scope]:
    scheme = find_scheme(scheme_of(options))
    level = ("reflection_db", *DISTANCES, *GAINS)
    if not sender:
        keying = ("scheme", "states", "spread", "chip_rate", "shift", "device", "repeats", "pattern", "switch_ppm")
        unused = (*keying, *level, "incoming", "outgoing", *(() if links.direct else _OF_A_CHANNEL))
        return [Scope(unused, "a BD that has a --message or a --prbs to send", False, tolerated=True)]
    has_carrier = isinstance(sender, Sender) or sender.protocol.as_heard_at(rate).carrier != "sideband"
    return [
        *device_scopes(scheme, "switch_ppm"),
        Scope(("device", "repeats"), "packets, not for a --prbs", not options.prbs, tolerated=True),
        links.taps_scope(scheme),
        Scope((*level, "direct"), "a band that holds the carrier too, not one sideband", has_carrier, tolerated=True),
    ]


def truth_settings(options: Namespace, sender: Sender | FrameSender | None, device: dict[str, Any]) -> dict[str, Any]:
    """Return what a recording's metadata says of its emulated BD."""
    protocol = {"protocol": sender.protocol} if isinstance(sender, FrameSender) else {}
    cnr_db = options.cnr_db if math.isfinite(options.cnr_db) else None
    return settings_of(device | protocol, bool(sender), snr_db=cnr_db, prbs=options.prbs)


def scheme_of(options: Namespace) -> str | Scheme:
    if protocol_of(options):
        return "switch"
    scheme = usual_scheme(carrier_of(options), options.scheme, getattr(options, "detector", None), options.shift)
    if any(listed(options.chip_rate)) and not any(listed(options.shift)):  # which has a refusal of its own
        check_scopes(["chip_rate"], device_scopes(find_scheme(scheme)))
    return scheme


def add_prbs(group: Any, help: str) -> None:
    group.add_argument("--prbs", type=count, choices=prbs.TAPS, help=help)


def add_message(group: Any) -> Any:
    alternatives = group.add_mutually_exclusive_group()
    add = alternatives.add_argument
    add("--message", metavar="TEXT", help="what the BD says")
    add("--hex", metavar="DIGITS", help="the same, as bytes")
    add("--message-file", metavar="FILE", help="the same, from a file; - is standard input")
    return alternatives


def message_of(options: Namespace) -> bytes | None:
    if options.hex is not None:
        try:
            message = bytes.fromhex(options.hex.lower().replace("0x", "").replace(":", " "))
        except ValueError:
            raise BadInput(f"--hex takes pairs of hexadecimal digits, not {options.hex[:40]!r}") from None
    elif options.message_file is not None:
        message = _read_message(options.message_file)
    elif options.message is not None:
        message = os.fsencode(options.message)
    else:
        return None
    within("a message's length in bytes", len(message), 1, QUEUE_LIMIT * LONGEST_PAYLOAD)
    return message


def _read_message(name: str) -> bytes:
    limit = QUEUE_LIMIT * LONGEST_PAYLOAD + 1
    try:
        if name == "-":
            return sys.stdin.buffer.read(limit)
        with open(name, "rb") as file:
            return file.read(limit)
    except OSError as error:
        raise BadInput(f"{name}: {error.strerror}") from None


def message_files(options: Namespace) -> list[Path]:
    return [Path(each) for each in (options.message_file, options.protocol) if each]


def sender_of(options: Namespace) -> Sender | FrameSender | None:
    """Return None if the BD has been given nothing to send."""
    protocol = protocol_of(options)
    if (message := message_of(options)) is None and not options.prbs:
        return None
    sender = FrameSender(protocol, True) if protocol else Sender(options.device, options.repeats, True, options.prbs)
    sender.send(message or b"")
    return sender


def add_recording(parser: Parser) -> Any:
    group = parser.add_argument_group("input")
    group.add_argument("--format", choices=FORMATS, type=str.lower, help="default: from the metadata or the extension")
    group.add_argument("--skip-bytes", type=whole, default=0, metavar="N", help="a header to pass over")
    add_channel(group)
    return group


def add_channel(group: Any) -> None:
    def channels(text: str) -> tuple[int, ...]:
        chosen = tuple(map(whole, text.split(",")))
        if len(set(chosen)) != len(chosen) or max(chosen) > 7:
            raise argparse.ArgumentTypeError(f"must be different numbers from 0 to 7, not {text}")
        return chosen

    group.add_argument(
        "--channel", type=channels, metavar="N[,N]", help="of a radio (0) or a recording (all); two are two antennas"
    )


def add_radio(parser: Parser) -> Any:
    def gain(text: str) -> tuple[str, float]:
        stage, _, decibels = text.rpartition("=")
        return stage, number(decibels)

    group = parser.add_argument_group("radio")
    add = group.add_argument
    add("--frequency", "--freq", type=hertz, metavar="HZ", help="the centre frequency; there is no default")
    add(
        "--gain",
        type=gain,
        action="append",
        default=[],
        metavar="[STAGE=]DB",
        help="overall, or of one stage; may be repeated (about half the range to receive, a third to send)",
    )
    add("--antenna", metavar="NAME", help="the radio's port")
    return group


def tuning_of(address: str, options: Namespace, rate: float, channels: tuple[int, ...]) -> Tuning:
    return Tuning(
        address, rate, options.frequency, tuple(options.gain), options.antenna, channels, options.rate is not None
    )


def add_force(parser: Any) -> None:
    parser.add_argument("--force", action="store_true", help="overwrite outputs that exist")
