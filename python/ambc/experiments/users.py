"""A user's own detector: a function named as FILE.py:FUNCTION or MODULE:FUNCTION."""

import functools
import importlib.util
import inspect
import sys
import tokenize
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import BadInput
from ..core.slot import PILOT_BITS, Slots
from ..detectors.base import Findings
from .point import Point


def read_code(detector: str) -> str:
    """Return the function's source file. It travels with each job, so that a cluster needs no copy."""
    place = detector.rpartition(":")[0]
    try:
        if not place.endswith(".py") and not Path(f"{place}.py").exists():
            spec = importlib.util.find_spec(place)
            place = spec.origin if spec and spec.origin else place
        with tokenize.open(place if place.endswith(".py") else f"{place}.py") as file:
            code = file.read()
    except (OSError, ImportError, SyntaxError, ValueError) as error:
        raise BadInput(f"{detector}: cannot read it: {error}") from None
    _function(detector, code)
    return code


@functools.cache
def _function(detector: str, code: str) -> Callable[..., Any]:
    place, _, name = detector.rpartition(":")
    module = types.ModuleType(f"ambc_user_{len(sys.modules)}")
    module.__file__, sys.modules[module.__name__] = place, module
    sys.path.append(str(Path(place).resolve().parent))  # it may import its neighbours
    try:
        exec(compile(code, place, "exec"), module.__dict__)
    except Exception as error:
        raise BadInput(f"{detector}: loading it raised {error!r}") from None
    if not callable(function := getattr(module, name, None)):
        raise BadInput(f"{place}: has no function named {name!r}")
    return function


def detect_by_user(point: Point, code: str, slots: Slots) -> Findings:
    """Call it as ``ambc.detect`` is called. It returns LLRs (floats), bits (integers), or a ``Detection``."""
    function, found = _function(point.detector, code), Findings.blank(slots, point.devices)
    offered = {
        "scheme": point.scheme,
        "constellation": point.constellation,
        "pilot_bits": PILOT_BITS,
        "spread": point.spread,
    }
    keywords = {name: value for name, value in offered.items() if name in inspect.signature(function).parameters}
    channel = slots.channel[:, 0] if point.antennas == 1 else slots.channel
    try:
        result = function(slots.symbols.reshape(len(slots), -1, *channel.shape[1:]).copy(), channel.copy(), **keywords)
    except Exception as error:
        raise BadInput(f"{point.detector} raised {error!r}") from None
    values, shape = np.asarray(getattr(result, "llr", result)), (len(slots), point.model().bits_per_slot)
    if values.shape != shape or values.dtype.kind not in "biuf":
        raise BadInput(f"{point.detector} must return {shape} bits or LLRs, not {values.dtype.name} of {values.shape}")
    first_symbols = (len(PILOT_BITS) + np.arange(shape[1])) * point.spread
    llr = np.nan_to_num(values) if values.dtype.kind == "f" else np.where(values > 0, -4, 4)
    found.llr[0].reshape(len(slots), -1)[:, first_symbols] = llr
    return found
