"""Where each option applies. One that is given anywhere else is refused, or gets a notice."""

from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

from .errors import BadInput
from .notices import notify_once


class Scope(NamedTuple):
    """Some options, and the case in which they mean something.

    Attributes:
        names: the options, as in Python: "chip_rate" for ``--chip-rate``.
        case: in words, to follow "it is for".
        holds: whether this run is such a case.
        tolerated: a release ignored them in silence. Programs may still pass them, so they only get a notice.
    """

    names: Collection[str]
    case: str
    holds: object
    tolerated: bool = False


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def check_scopes(given: Collection[str], scopes: Iterable[Scope], named: Callable[[str], str] = flag_of) -> None:
    """Refuse the first given option that does not apply. If all such are tolerated, name each in a notice.

    A block passes ``named=str``, so that the message names its argument and no flag.

    >>> check_scopes({"gain"}, [Scope(["gain", "antenna"], "a radio", holds=False)])
    Traceback (most recent call last):
    gnuradio.ambc.core.errors.BadInput: --gain does not apply here: it is for a radio; leave it out
    """
    for scope in sorted(scopes, key=lambda each: each.tolerated):
        for name in scope.names:
            if scope.holds or name not in given:
                continue
            text = f"{named(name)} does not apply here: it is for {scope.case}"
            if not scope.tolerated:
                raise BadInput(f"{text}; leave it out")
            notify_once(f"{text}; going on without it")
