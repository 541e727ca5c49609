"""Protocol files. Only YAML's structure is used: each value is read from its own text, by what its key expects."""

import dataclasses
import difflib
import json
import os
import re
import types
import typing
from pathlib import Path
from typing import Any

import yaml

from ..core.errors import BadInput
from ..core.quantities import quantity
from .description import PN9, BadValue, Protocol, Whitening

SHIPPED = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.yml"), key=lambda each: each.stem)}
_LARGEST_FILE = 1 << 16  # bytes
_DEEPEST = 8
_NOTHING = ("", "~", "null", "none")
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def load_protocol(name: str | os.PathLike) -> Protocol:
    """Return a protocol that ships, by its name, or else the one in a file."""
    path = SHIPPED.get(str(name).lower()) or Path(name).expanduser()
    if not path.is_file():
        raise BadInput(f"{name}: is no protocol file, and none of {', '.join(SHIPPED)}")
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise BadInput(f"{path}: {error.strerror}") from None
    if len(data) > _LARGEST_FILE:
        raise BadInput(f"{path}: a protocol file has at most {_LARGEST_FILE:,} bytes")
    text = data.decode(json.detect_encoding(data), "replace").lstrip("\ufeff").replace("\u00a0", " ")
    try:
        return _built(Protocol, _outline(text), {"name": path.stem[:64]})
    except BadInput as error:
        raise BadInput(f"{path}: {error}") from None


def _outline(text: str) -> Any:
    try:
        depth = 0
        for event in yaml.parse(text.expandtabs(2), yaml.SafeLoader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > _DEEPEST or isinstance(event, yaml.AliasEvent) or getattr(event, "tag", None):
                raise _refusal(event, "a protocol is plain keys and values, with no tags, aliases or deep nesting")
        node = yaml.compose(text.expandtabs(2), yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        mark = error.context_mark or error.problem_mark
        raise BadInput(f"line {mark.line + 1 if mark else 1}: is not YAML: {error.problem}") from None
    except yaml.YAMLError:
        raise BadInput("is not text") from None
    except BadInput:
        raise
    except (ValueError, OverflowError):
        raise BadInput("has an escape, such as \\U, that names no character") from None
    if node is None:
        raise BadInput("is empty")
    return node


def _refusal(node: Any, text: str) -> BadInput:
    return BadInput(f"line {node.start_mark.line + 1}: {text}")


def _built(kind: type, node: Any, given: dict[str, Any]) -> Any:
    """Make a dataclass from a mapping."""
    fields = {each.name: each for each in dataclasses.fields(kind)}
    if not isinstance(node, yaml.MappingNode):
        raise _refusal(node, f"expected lines of key: value, with keys such as {', '.join(list(fields)[:3])}")
    places = {}
    for key_node, value in node.value:
        key = str(key_node.value)[:40].lower().replace("-", "_")
        if key not in fields:
            nearest = difflib.get_close_matches(key, fields, 1)
            hint = f"did you mean {nearest[0]}?" if nearest else f"the keys here are {', '.join(fields)}"
            raise _refusal(key_node, f"unknown key {key!r}; {hint}")
        if key in places:
            raise _refusal(key_node, f"{key} is given twice")
        places[key] = key_node
        given[key] = _value(fields[key].type, value, key, "bits" in fields[key].metadata)
    for name, each in fields.items():
        if name not in given and each.default is dataclasses.MISSING:
            raise _refusal(node, f"the key {name} is missing")
    try:
        return kind(**given)
    except BadValue as error:
        raise _refusal(places.get(error.key, node), str(error)) from None


def _value(kind: Any, node: Any, key: str, is_bits: bool) -> Any:
    word = node.value.strip().lower() if isinstance(node, yaml.ScalarNode) else None
    if isinstance(kind, types.UnionType):
        is_nothing = word == "auto" if key == "bit_rate" else word in _NOTHING
        return None if is_nothing else _value(typing.get_args(kind)[0], node, key, is_bits)
    if kind is Whitening and word == "pn9":
        return PN9
    if dataclasses.is_dataclass(kind):
        return _built(typing.cast(type, kind), node, {})
    if typing.get_origin(kind) is tuple:
        items = node.value if isinstance(node, yaml.SequenceNode) else [node]
        return tuple(_value(typing.get_args(kind)[0], each, key, is_bits) for each in items)
    if word is None:
        raise _refusal(node, f"{key} takes one value")
    try:
        return (
            node.value.encode(errors="replace").decode()
            if key == "name"
            else _bits(word)
            if is_bits
            else _scalar(kind, word)
        )
    except (ValueError, KeyError, OverflowError):
        wanted = {int: "a whole number", float: "a number, such as 50000, 5e4 or 50k", bool: "true or false"}
        told = wanted.get(kind, "0s and 1s, or hexadecimal digits after 0x")
        raise _refusal(node, f"{key} must be {told}, not {node.value[:40]!r}") from None


def _scalar(kind: type, word: str) -> Any:
    if kind is str:
        return word or "none"
    if kind is bool:
        return _TRUTH[word]
    if kind is float:
        return quantity(re.sub(r"(bps|b/s|bit/s|baud|bd|ppm)$", "", word))
    if word.startswith(("0x", "0b")):
        return int(word[:80], 0)
    if not (number := quantity(word)).is_integer():
        raise ValueError
    return int(word) if word.isdecimal() else int(number)


def _bits(word: str) -> str:
    word = re.sub(r"[\s_]", "", word)
    if word.startswith("0x"):
        return "".join(f"{int(digit, 16):04b}" for digit in word.replace("0x", ""))
    if not re.fullmatch("[01v]*", word := word.removeprefix("0b")):
        raise ValueError
    return word


def protocol_text(protocol: Protocol, heading: str) -> str:
    """Return the file of a protocol that has no frame."""
    shifts = ", ".join(f"{each:.10g}" for each in protocol.shift_hz)
    values = {
        "version": protocol.version,
        "name": json.dumps(protocol.name),
        "carrier": protocol.carrier,
        "keying": protocol.keying,
        "shift_hz": f"[{shifts}]" if protocol.keying == "fsk" else shifts,
        "bit_rate": f"{protocol.bit_rate:.10g}",
        "line_code": protocol.code,
        "clock_ppm": f"{protocol.clock_ppm:.10g}",
    }
    return f"# {heading}\n" + "".join(f"{key}: {value}\n" for key, value in values.items())
