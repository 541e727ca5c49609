"""The rules that refuse a setting serve the commands too, and name their flags. A block names its own field instead."""

import contextlib
import re
from collections.abc import Iterator

from ..core.errors import BadInput

_FLAG = re.compile(r"(?<![^\s(])--([a-z][a-z-]*)")
_FIELDS = {"rate": "sample_rate", "interleaved": "channels"}  # any other has its flag's name
_PHRASES = {
    "pass --scheme switch": "pass --scheme to switch",
    "switch --shift ": "switch and --shift to ",
    "pass --": "set --",
    "use --hex": "send it as bytes, in a PDU",
}


def in_fields(text: str) -> str:
    """Reword a message for the user of a block.

    >>> in_fields("a.bin: does not state its sample rate; pass --rate")
    'a.bin: does not state its sample rate; set `sample_rate`'
    """
    for phrase, reworded in _PHRASES.items():
        text = text.replace(phrase, reworded)
    return _FLAG.sub(lambda flag: f"`{_FIELDS.get(flag[1], flag[1].replace('-', '_'))}`", text)


@contextlib.contextmanager
def _naming_fields() -> Iterator[None]:
    try:
        yield
    except BadInput as error:
        if _FLAG.search(str(error)):
            raise BadInput(in_fields(str(error))) from error
        raise


class NamesFields:
    """A block whose constructor and setters reword their refusals. The original is the new error's cause."""

    def __init_subclass__(cls) -> None:
        for name, member in list(vars(cls).items()):
            if name == "__init__" or name.startswith("set_"):
                setattr(cls, name, _naming_fields()(member))
