"""``em``: the paper's EM detector (its section IV), step for step. reference.py is its plain form."""

from ..base import COHERENT, DetectorKind, stateless
from . import kernels, reference

EM = DetectorKind("em", COHERENT, stateless(kernels.detect_em), stateless(reference.detect_em))
