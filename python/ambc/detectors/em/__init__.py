"""``em``: the paper's EM detector (its section IV), step for step."""

from ..base import COHERENT, DetectorKind, stateless
from . import kernels

EM = DetectorKind("em", COHERENT, stateless(kernels.detect_em))
