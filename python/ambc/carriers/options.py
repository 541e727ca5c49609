"""A carrier's fields as options of the commands."""

import dataclasses
from typing import Any, NamedTuple

from .base import Signal


class Option(NamedTuple):
    """A field that users can set."""

    kind: str  # how it is typed: "hertz", "count" (from 1), "whole" (from 0), "name" or "flag"
    help: str
    source_only: bool  # a receiver finds it from the signal
    field: str = ""


def option(default: Any, kind: str, help: str, source_only: bool = True, flag: str = "") -> Any:
    """Declare a field of a carrier that users can set. Its ``flag`` has the field's own name unless one is given."""
    return dataclasses.field(default=default, metadata={"option": Option(kind, help, source_only), "flag": flag})


def options_of(kind: type[Signal]) -> dict[str, Option]:
    """Return the options, by the names of their flags."""
    fields = [each for each in dataclasses.fields(kind) if each.metadata]  # type: ignore[arg-type]
    return {each.metadata["flag"] or each.name: each.metadata["option"]._replace(field=each.name) for each in fields}


def from_options(kind: type[Signal], given: dict[str, Any], rate: float | None = None) -> Signal:
    """Return the carrier that some options describe. One with a ``sample_rate`` takes the stream's, unless told."""
    options = options_of(kind)
    fields = {"sample_rate": rate} if hasattr(kind, "sample_rate") and rate else {}
    return kind(**fields | {options[name].field: value for name, value in given.items()})


def as_options(signal: Signal, rate: float) -> dict[str, Any]:
    """Return the options that a receiver at this rate needs, to read this carrier."""
    usual = from_options(type(signal), {}, rate).sampled_at(rate)
    needed = {}
    for name, each in options_of(type(signal)).items():
        if not each.source_only and getattr(signal, each.field) != getattr(usual, each.field):
            needed[name] = getattr(signal, each.field)
    return needed
