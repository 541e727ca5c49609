"""``structured-em``: the paper's EM, remade to need no true phase, noise power or channel.

docs/method.md derives it. reference.py is the specification, in plain NumPy. The compiled form has
the same steps under the same names, and kernels.py is its entry.
"""

from ..base import COHERENT, DetectorKind, stateless
from . import kernels, reference

STRUCTURED_EM = DetectorKind(
    "structured-em",
    COHERENT,
    kernels.StructuredEm,
    stateless(reference.StructuredEm.detect_slots),
    separates_devices=True,
    gathers_evidence=True,
    own_verdict="sound",
)
