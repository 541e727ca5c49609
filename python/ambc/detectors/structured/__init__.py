"""``structured-em``: the paper's EM, remade to need no true phase, noise power or channel.

docs/method.md derives it. reference/ is the specification, in plain NumPy. The compiled form has
the same steps under the same names, and kernels.py is its entry.
"""

from ..base import DetectorKind, is_coherent, stateless
from .kernels import CompiledEm
from .reference import StructuredEm

STRUCTURED_EM = DetectorKind(
    "structured-em",
    is_coherent,
    make=CompiledEm,
    make_reference=stateless(StructuredEm.detect_slots),
    separates_devices=True,
    takes_prior=True,
)
