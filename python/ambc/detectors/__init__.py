"""The detectors, by name. Each takes ``Slots`` and returns ``Findings``."""

from collections.abc import Callable
from functools import partial

from ..core.errors import BadInput, look_up
from ..core.schemes import SCHEMES
from .base import Detector, Settings
from .bounds import detect_known_carrier, detect_known_channel
from .em import detect_em
from .energy import detect_by_prefix, detect_energy, detect_energy_changes
from .exhaustive import detect_exhaustively
from .structured import StructuredEm

DETECTORS: dict[str, Callable[[Settings], Detector]] = {
    "structured-em": StructuredEm,
    "em": partial(partial, detect_em),
    "exhaustive": partial(partial, detect_exhaustively),
    "energy": partial(partial, detect_energy),
    "energy-differential": partial(partial, detect_energy_changes),
    "cyclic-prefix": partial(partial, detect_by_prefix),
    "known-channel": partial(partial, detect_known_channel),
    "known-carrier": partial(partial, detect_known_carrier),
}
REFERENCES = ("known-channel", "known-carrier")


def pair_up(scheme: str | None, detector: str | None) -> tuple[str, str]:
    """Return a scheme and a detector that reads it, choosing whichever was left open."""
    if scheme is None:
        readers = {name: key for key, each in reversed(SCHEMES.items()) for name in each.detectors}
        scheme = look_up("detector", detector or "structured-em", readers)
    choices = look_up("scheme", scheme, SCHEMES).detectors
    if detector is not None and detector not in choices:
        raise BadInput(f"detector {detector!r} cannot read the {scheme} scheme; choose one of {', '.join(choices)}")
    return scheme, detector or choices[0]


def make_detector(name: str, settings: Settings) -> Detector:
    """Return a detector, ready for batches of slots."""
    if settings.devices > 1 and name != "structured-em":
        raise BadInput(f"only structured-em separates several devices, not {name}")
    return look_up("detector", name, DETECTORS)(settings)
