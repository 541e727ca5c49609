"""``em``: the paper's EM detector (its section IV), step for step. reference.py is its plain form."""

from ..base import DetectorKind, is_antipodal, stateless
from . import kernels, reference

EM = DetectorKind("em", is_antipodal, stateless(kernels.detect_em), stateless(reference.detect_em))
