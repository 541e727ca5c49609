"""A user's own detector: a function or a class that the user's own arguments name, as FILE.py:NAME."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..core import user_code
from ..core.constellations import Constellation
from ..core.errors import BadInput
from ..core.maths import power
from ..core.schemes import SCHEMES
from ..core.slot import Slots
from .base import DetectorKind, Findings, Given, Settings, stateless
from .decisions import HARD_LLR, margins
from .em.reference import detect_em
from .presence import looks_keyed
from .structured import STRUCTURED_EM
from .structured.reference import StructuredEm


def users_detector(named: str | Callable[..., Any]) -> DetectorKind:
    """Declare a function like ``ambc.detect``, a class whose objects are such, or a subclass of ``StructuredEm``."""
    thing = named if callable(named) else user_code.load(named)
    if not callable(thing):
        raise BadInput(f"{named}: is no function and no class")
    place = getattr(getattr(thing, "__code__", None), "co_filename", getattr(thing, "__module__", ""))
    name = named if isinstance(named, str) else f"{place}:{getattr(thing, '__name__', type(thing).__name__)}"
    if isinstance(thing, type) and issubclass(thing, StructuredEm):
        make = stateless(functools.partial(_detect_by_subclass, _Guard(name, thing), thing))
        return replace(STRUCTURED_EM, name=name, make=make, make_reference=make)
    function = _UsersFunction(name, thing)
    return DetectorKind(
        name,
        lambda scheme: scheme.slotted,
        stateless(function.detect),
        separates_devices=True,
        takes_prior=function.asks_for("initial_response"),
    )


class _Guard:
    """Turns whatever goes wrong in a user's code into one line, with their file and its line."""

    def __init__(self, name: str, code: Callable[..., Any]) -> None:
        self._place, _, self._name = name.rpartition(":")
        self._place = self._place or name
        self._line = getattr(getattr(code, "__code__", None), "co_firstlineno", None)

    def run(self, function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        try:
            return function(*arguments, **keywords)
        except (Exception, SystemExit) as error:
            raise user_code.failure(error, self._place, self._name, self._line) from None

    def refuse(self, fault: str) -> BadInput:
        return BadInput(f"{user_code.located(self._place, self._line)}: {self._name} {fault}")

    def refuse_nan(self, values: np.ndarray, what: str) -> None:
        if count := np.count_nonzero(np.isnan(values)):
            raise self.refuse(f"returned NaN in {count} of {values.size} values of its {what}")


def _detect_by_subclass(
    guard: _Guard, subclass: type[StructuredEm], settings: Settings, slots: Slots, given: Given
) -> Findings:
    found = guard.run(subclass.detect_slots, settings, slots, given)
    guard.refuse_nan(found.llr, "LLRs")
    guard.refuse_nan(found.response, "response")
    return found


class _UsersFunction:
    """Calls a function with the keywords that it asks for. Of a class it makes one object, and calls that."""

    def __init__(self, name: str, thing: Callable[..., Any]) -> None:
        self._thing = thing
        self._method = None
        if isinstance(thing, type):
            offered = dir(thing)
            self._method = next((each for each in ("__call__", "detect") if each in offered), None)
        code = getattr(thing, self._method) if self._method else thing
        self._guard = _Guard(name, code)
        self._parameters = self._guard.run(inspect.signature, code).parameters

    @functools.cached_property
    def _function(self) -> Callable[..., Any]:
        return getattr(self._guard.run(self._thing), self._method) if self._method else self._thing

    def asks_for(self, keyword: str) -> bool:
        return keyword in self._parameters or any(each.kind is each.VAR_KEYWORD for each in self._parameters.values())

    def detect(self, settings: Settings, slots: Slots, given: Given) -> Findings:
        found = Findings.blank(slots, settings)
        for group in slots.groups_of_one_shape(settings.fewest_rows):
            # Each slot has a prior of its own, or none.
            for members in [group] if given.response is None else group[:, None]:
                part = self._detect_group(settings, slots.select(members), given.select(members))
                found.put(members, slots.rows_of(members), part)
        return found

    def _detect_group(self, settings: Settings, slots: Slots, given: Given) -> Findings:
        """Call it as ``ambc.detect`` is called. It returns LLRs (floats), bits (integers), or a ``Detection``."""
        channel = slots.channel[:, 0] if slots.channel.shape[1] == 1 else slots.channel
        symbols = slots.symbols.reshape(len(slots), -1, *channel.shape[1:])
        keywords = self._keywords(settings, slots, self._prior(given, channel.shape))
        result = self._guard.run(self._function, symbols.copy(), channel.copy(), **keywords)

        pilots = len(settings.pilot_bits)
        llr = self._llr_of(result, settings, len(slots), symbols.shape[1] // settings.spread - pilots)
        devices = llr.shape[1]
        found = Findings.blank(slots, settings)
        first_rows = slots.bounds[:-1, None] + (pilots + np.arange(llr.shape[2])) * settings.spread
        found.llr[:devices, first_rows] = llr.swapaxes(0, 1)
        no_pilots = np.zeros(0)
        found.present[:, :devices] = looks_keyed(margins(llr, no_pilots, settings.scheme), no_pilots)
        self._take(result, "backscatter", found.present[:, :devices])
        self._take(result, "response", found.response[:, :devices])
        self._take(result, "noise_power", found.noise_power)
        return found

    def _llr_of(self, result: Any, settings: Settings, slots: int, symbols: int) -> np.ndarray:
        """Return (S, devices, symbols, B). A result without an axis of devices is the first device's."""
        values = self._guard.run(np.asarray, getattr(result, "llr", result))
        each = settings.scheme.bits_per_symbol
        shapes = [(slots, symbols * each), (slots, settings.devices, symbols * each)]
        if values.shape not in shapes or values.dtype.kind not in "biuf":
            returned = "None" if result is None else f"{values.dtype.name} of {values.shape}"
            raise self._guard.refuse(f"must return {shapes[0]} bits or LLRs, not {returned}")
        if values.dtype.kind != "f" or np.array_equal(np.unique(values), (0, 1)):
            values = np.where(values > 0, -HARD_LLR, HARD_LLR)
        self._guard.refuse_nan(values, "LLRs")
        return np.clip(values.astype(float), -1e15, 1e15).reshape(slots, -1, symbols, each)

    def _take(self, result: Any, name: str, into: np.ndarray) -> None:
        """Copy a field of a ``Detection``, if the result has it."""
        values = getattr(result, name, None)
        if values is not None and np.size(values) == into.size:
            values = self._guard.run(np.asarray, values, into.dtype)
            self._guard.refuse_nan(values, name)
            into[...] = np.nan_to_num(values, posinf=0, neginf=0).reshape(into.shape)

    def _prior(self, given: Given, shape: tuple[int, ...]) -> dict[str, np.ndarray | None]:
        """Return a lone device's prior as keywords. Code that cannot weigh a prior gets only a good start."""
        nothing = dict.fromkeys(("initial_response", "response_error"))
        if given.response is None or given.response_error is None or given.response.shape[1] > 1:
            return nothing
        response = given.response.reshape(shape).copy()
        error = given.response_error.reshape(shape).copy()
        worst = np.inf if self.asks_for("response_error") else power(response).mean()
        return {"initial_response": response, "response_error": error} if np.median(error) < worst else nothing

    def _keywords(self, settings: Settings, slots: Slots, prior: dict[str, Any]) -> dict[str, Any]:
        """Return those that it asks for. ``ambc.detect`` takes every one."""
        offered = {
            "scheme": settings.scheme.name,
            "states": settings.scheme.states,
            "constellation": Constellation(int(slots.facts["point_bits"][0])).name,
            "pilot_bits": settings.pilot_bits,
            "spread": settings.spread,
            "devices": settings.devices,
            "antennas": slots.channel.shape[1],
            "pilots": slots.layout.pilots_of(slots.bounds[1]),
            "empty_subcarriers": ~slots.channel[0].any(axis=0),
            "frequencies": slots.layout.frequencies.copy(),
            "delays": slots.layout.delays,
            "channel_error": float(slots.facts["channel_error"].mean()),
            **prior,
        }
        wanted = self._parameters.get("noise_power")
        if slots.facts["noise_power"].all():
            offered["noise_power"] = slots.facts["noise_power"].copy()
        elif wanted and wanted.default is wanted.empty:
            # The paper's model has no front end to measure it, and its true value is not a receiver's to see.
            offered["noise_power"] = detect_em(Settings(SCHEMES["cuif"]), slots, Given()).noise_power
        return {name: value for name, value in offered.items() if self.asks_for(name)}
