"""The detectors, by name. Each declares itself in its own file or folder, as a ``DetectorKind``."""

from collections.abc import Callable
from typing import Any

from ..core.errors import BadInput, look_up
from ..core.registry import registry
from ..core.schemes import SCHEMES, Scheme, find_scheme
from ..core.user_code import is_users
from .base import Detector, DetectorKind, Settings
from .erasures import Erasures
from .users import users_detector

# A scheme's default detector is the first here that reads it.
DETECTORS: dict[str, DetectorKind] = registry(
    __name__,
    "structured.STRUCTURED_EM",
    "em.EM",
    "exhaustive.EXHAUSTIVE",
    "switch.TRACKING",
    "energy.ENERGY",
    "energy.ENERGY_DIFFERENTIAL",
    "energy.CYCLIC_PREFIX",
    "bounds.KNOWN_CHANNEL",
    "bounds.KNOWN_CARRIER",
)


def pair_up(
    scheme: str | Scheme | None, detector: str | Callable[..., Any] | None, states: int = 2
) -> tuple[Scheme, DetectorKind]:
    """Return a scheme and a detector that reads it, choosing whichever was left open."""
    if not detector:
        chosen = find_scheme("camf" if scheme is None else scheme, states)
        return chosen, next(each for each in DETECTORS.values() if each.reads(chosen))
    if callable(detector) or is_users(detector):
        kind = users_detector(detector)
    else:
        kind = look_up("detector", detector, DETECTORS)
    chosen = find_scheme(next(filter(kind.reads, SCHEMES.values())) if scheme is None else scheme, states)
    if not kind.reads(chosen):
        which = f" with {chosen.states} states" if chosen.states > 2 else ""
        able = _names(lambda each: each.reads(chosen))
        raise BadInput(f"detector {kind.name!r} cannot read the {chosen.name} scheme{which}; choose one of {able}")
    return chosen, kind


def make_detector(kind: DetectorKind, settings: Settings, reference: bool = False) -> Detector:
    """Return a detector that takes each slot by itself, and allows for erasures. ``reference`` is its NumPy form."""
    if not kind.make or not settings.scheme.slotted:
        name = settings.scheme.name
        raise BadInput(f"the {name} scheme has no slots; use `ambc rx`, ambc.receive or the receiver block")
    if settings.devices > 1 and not kind.separates_devices:
        raise BadInput(f"only {_names(lambda each: each.separates_devices)} separates several devices, not {kind.name}")
    maker = kind.make_reference if reference else kind.make
    if not maker:
        able = _names(lambda each: each.make_reference)
        raise BadInput(f"{kind.name} has no separate reference form; these do: {able}")
    return Erasures(maker, settings)


def _names(test: Callable[[DetectorKind], object]) -> str:
    return ", ".join(name for name, each in DETECTORS.items() if test(each))
