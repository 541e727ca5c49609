"""A user's own detector: a function that the user's own arguments name, as FILE.py:FUNCTION or MODULE:FUNCTION."""

import functools
import importlib.util
import inspect
import sys
import tokenize
import traceback
import types
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..core.constellations import Constellation
from ..core.errors import BadInput
from ..core.schemes import SLOTTED_SCHEMES
from ..core.slot import Slots
from .base import DetectorKind, Findings, Given, Settings, stateless
from .em import reference as em
from .presence import looks_keyed

_HARD_LLR = 4.0  # what a plain bit counts as: wrong about one time in 50
_sent_code: dict[str, str] = {}


def is_users(detector: object) -> bool:
    """Say whether a detector's name is that of a user's own function."""
    return isinstance(detector, str) and ":" in detector


def users_detector(detector: str) -> DetectorKind:
    """Load the function, as its file now stands."""
    function = _load(detector, read_code(detector))
    return DetectorKind(
        detector, SLOTTED_SCHEMES, stateless(partial(_detect, function)), separates_devices=True, own_verdict="final"
    )


def read_code(detector: str) -> str:
    """Return the text of the function's file."""
    if detector in _sent_code:
        return _sent_code[detector]
    place = detector.rpartition(":")[0]
    try:
        if not place.endswith(".py") and not Path(f"{place}.py").exists():
            spec = importlib.util.find_spec(place)
            place = spec.origin if spec and spec.origin else place
        with tokenize.open(Path(place if place.endswith(".py") else f"{place}.py").expanduser()) as file:
            return file.read()
    except (OSError, ImportError, SyntaxError, ValueError) as error:
        raise BadInput(f"{detector}: cannot read it: {error}") from None


def use_code(code: dict[str, str]) -> None:
    """Take files' text, by detector, in place of the files. A sweep sends it, so that a cluster needs no copy."""
    _sent_code.clear()
    _sent_code.update(code)


@functools.lru_cache(maxsize=16)
def _load(detector: str, code: str) -> Callable[..., Any]:
    place, _, name = detector.rpartition(":")
    module = types.ModuleType(f"ambc_user_{len(sys.modules)}")
    module.__file__, sys.modules[module.__name__] = place, module
    if (folder := str(Path(place).expanduser().resolve().parent)) not in sys.path:
        sys.path.append(folder)  # it may import its neighbours
    try:
        exec(compile(code, place, "exec"), module.__dict__)
    except (Exception, SystemExit) as error:
        raise BadInput(f"{_where(error, place)}: loading it raised {_named(error)}") from None
    if not callable(function := getattr(module, name, None)):
        raise BadInput(f"{place}: has no function named {name!r}")
    return _UsersFunction(function, place, name)


def _where(error: BaseException, place: str) -> str:
    """Return the user's file, and its last line on the way to an error."""
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == place]
    lines += [error.lineno] if isinstance(error, SyntaxError) and error.filename == place else []
    return f"{place}, line {lines[-1]}" if lines else place


def _named(error: BaseException) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())}"


class _UsersFunction:
    """Calls the function with the keywords that it names, and turns whatever goes wrong into one line."""

    def __init__(self, function: Callable[..., Any], place: str, name: str) -> None:
        self._function, self._place, self._name = function, place, name
        self._parameters = inspect.signature(function).parameters
        line = getattr(getattr(function, "__code__", None), "co_firstlineno", None)
        self._definition = f"{place}, line {line}" if line else place

    def __call__(self, slots: Slots, settings: Settings) -> tuple[np.ndarray, Any]:
        """Return the LLRs, (S, bits), of slots that are all of one shape, and what the function itself returned."""
        channel = slots.channel[:, 0] if slots.channel.shape[1] == 1 else slots.channel
        symbols = slots.symbols.reshape(len(slots), -1, *channel.shape[1:])
        try:
            result = self._function(symbols.copy(), channel.copy(), **self._keywords(slots, settings))
            values = np.asarray(getattr(result, "llr", result))
        except (Exception, SystemExit) as error:
            where = _where(error, self._place)
            raise BadInput(
                f"{self._definition if where == self._place else where}: {self._name} raised {_named(error)}"
            ) from None
        shape = (len(slots), symbols.shape[1] // settings.spread - len(settings.pilot_bits))
        if values.shape != shape or values.dtype.kind not in "biuf":
            raise BadInput(
                f"{self._definition}: {self._name} must return {shape} bits or LLRs, "
                f"not {'None' if result is None else f'{values.dtype.name} of {values.shape}'}"
            )
        is_soft = values.dtype.kind == "f"
        return np.clip(np.nan_to_num(values), -1e30, 1e30) if is_soft else np.where(
            values > 0, -1, 1
        ) * _HARD_LLR, result

    def _keywords(self, slots: Slots, settings: Settings) -> dict[str, Any]:
        layout, noise = slots.layout, slots.facts["noise_power"]
        offered = {
            "scheme": settings.scheme,
            "constellation": Constellation(int(slots.facts["point_bits"][0])).name,
            "pilot_bits": settings.pilot_bits,
            "spread": settings.spread,
            "pilots": np.resize(layout.pilots, (int(slots.bounds[1]), len(layout.frequencies))),
            "empty_subcarriers": ~slots.channel[0].any(axis=0),
            "frequencies": layout.frequencies.copy(),
            "delays": layout.delays,
            "channel_error": float(slots.facts["channel_error"].mean()),
        }
        if noise.all():
            offered["noise_power"] = noise.copy()
        elif (wanted := self._parameters.get("noise_power")) and wanted.default is wanted.empty:
            # The paper's model has no front end to measure it, and its true value is not a receiver's to see.
            offered["noise_power"] = em.detect_em(Settings("cuif"), slots, Given()).noise_power
        return {name: value for name, value in offered.items() if name in self._parameters}


def _detect(function: Callable[..., Any], settings: Settings, slots: Slots, given: Given) -> Findings:
    """Call it as ``ambc.detect`` is called. It returns LLRs (floats), bits (integers), or a ``Detection``."""
    found, pilots = Findings.blank(slots, settings.devices), len(settings.pilot_bits)
    for members in slots.groups_of_one_shape(least_symbols=(pilots + 1) * settings.spread):
        llr, result = function(slots.select(members), settings)
        first_symbols = (pilots + np.arange(llr.shape[1])) * settings.spread
        found.llr[0, slots.bounds[members, None] + first_symbols] = llr
        if np.shape(getattr(result, "backscatter", False)) == members.shape:
            found.present[members, 0] = result.backscatter
        else:
            found.present[members, 0] = [looks_keyed(each, each[:0]) for each in llr.astype(np.float32)]
        if np.size(getattr(result, "response", ())) == found.response[members, 0].size:
            found.response[members, 0] = np.nan_to_num(result.response).reshape(-1, *found.response.shape[2:])
    return found
