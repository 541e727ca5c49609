"""``tracking``: the name under which commands know the usual receiver of a switch. It lies in chips/."""

from .base import DetectorKind

TRACKING = DetectorKind("tracking", reads=lambda scheme: not scheme.slotted)
