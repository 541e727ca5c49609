"""Tables of plug-ins, each of which is one line."""

import importlib
from typing import Any


def registry(package: str, *entries: str) -> dict[str, Any]:
    """Import each "module.Thing" of a package. Return the things by their ``name``, in order."""
    things = {}
    for entry in entries:
        module, _, attribute = entry.rpartition(".")
        thing = getattr(importlib.import_module(f"{package}.{module}"), attribute)
        things[thing.name] = thing
    return things
