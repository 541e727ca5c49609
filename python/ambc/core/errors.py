"""The errors that the commands turn into one line and an exit status."""

import math
from collections.abc import Collection, Mapping
from typing import TypeVar

T = TypeVar("T")


class BadInput(ValueError):
    """A file, an option or an argument cannot be used. The message names the cause and the mend."""


class RadioError(RuntimeError):
    """A radio is missing, has refused a setting or has stopped."""


def one_of(what: str, name: object, choices: Collection[object]) -> None:
    """Refuse a name that is not among the choices."""
    if not isinstance(name, str | int) or name not in choices:
        raise BadInput(f"unknown {what} {name!r}; choose one of {', '.join(map(str, choices))}")


def look_up(what: str, name: str, table: Mapping[str, T]) -> T:
    """Return a table's entry, or refuse the name."""
    one_of(what, name, table)
    return table[name]


def within(what: str, value: float, low: float, high: float, whole: bool = False) -> None:
    """Refuse a number outside ``low..high``, NaN, and a fraction where a whole number is needed."""
    try:
        fits = low <= value <= high and not (whole and (not math.isfinite(value) or value != int(value)))
    except TypeError:
        fits = False
    if not fits:
        kind = "a whole number " if whole else ""
        raise BadInput(f"{what} must be {kind}from {low:.10g} to {high:.10g}, not {value!r}")
