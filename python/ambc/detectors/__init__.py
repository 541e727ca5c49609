"""The detectors, by name. Each declares itself in its own file or folder, as a ``DetectorKind``."""

from ..core.errors import BadInput, look_up, one_of
from ..core.schemes import SCHEMES
from . import bounds, em, energy, exhaustive, structured, tracking
from .base import Detector, DetectorKind, Settings
from .confirmation import Confirmed
from .erasures import Erasing
from .users import is_users, users_detector

# A scheme's default detector is the first here that reads it.
DETECTORS = {
    kind.name: kind
    for kind in (
        structured.STRUCTURED_EM,
        em.EM,
        exhaustive.EXHAUSTIVE,
        tracking.TRACKING,
        energy.ENERGY,
        energy.ENERGY_DIFFERENTIAL,
        energy.CYCLIC_PREFIX,
        bounds.KNOWN_CHANNEL,
        bounds.KNOWN_CARRIER,
    )
}


def pair_up(scheme: str | None, detector: str | None) -> tuple[str, DetectorKind]:
    """Return a scheme and a detector that reads it, choosing whichever was left open."""
    if scheme is not None:
        one_of("scheme", scheme, SCHEMES)
    readers = [name for name, kind in DETECTORS.items() if scheme is None or scheme in kind.schemes]
    detector = detector or readers[0]
    kind = users_detector(detector) if is_users(detector) else look_up("detector", detector, DETECTORS)
    if scheme not in (None, *kind.schemes):
        raise BadInput(f"detector {detector!r} cannot read the {scheme} scheme; choose one of {', '.join(readers)}")
    return scheme or kind.schemes[0], kind


def make_detector(kind: DetectorKind, settings: Settings, reference: bool = False) -> Detector:
    """Return a detector, ready for batches of slots. ``reference`` asks for its plain NumPy form."""
    if not kind.make or not SCHEMES[settings.scheme].slotted:
        raise BadInput(f"the {settings.scheme} scheme has no slots; use `ambc rx`, ambc.receive or the receiver block")
    if settings.devices > 1 and not kind.separates_devices:
        able = ", ".join(name for name, each in DETECTORS.items() if each.separates_devices)
        raise BadInput(f"only {able} separates several devices, not {kind.name}")
    if reference and not kind.make_reference:
        able = ", ".join(name for name, each in DETECTORS.items() if each.make_reference)
        raise BadInput(f"{kind.name} has no separate reference form; these do: {able}")
    make = kind.make_reference if reference and kind.make_reference else kind.make
    if not settings.remember or kind.own_verdict == "final" or kind.needs_truth:
        return Erasing(make, settings)
    return Erasing(lambda each: Confirmed(make(each), each, is_strict=kind.own_verdict == "rough"), settings)
