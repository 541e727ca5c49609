"""Numbers as people type them."""

import math
import re
from decimal import Decimal

_PREFIXES = {"": 0, "k": 3, "m": 6, "g": 9}


def quantity(text: str) -> float:
    """Read 20e6, 20M, 20 MHz, 20MS/s or 20000000. Raise ValueError for anything else."""
    plain = text.strip().lower().replace("\u2212", "-")
    match = re.fullmatch(r"([-+]?[\d_]*\.?\d*(?:e[-+]?\d{1,3})?) ?([kmg]?)(?:hz|s/s|sps)?", plain)
    try:
        value = float(Decimal(match[1]).scaleb(_PREFIXES[match[2]])) if match else math.nan
    except ArithmeticError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{text!r} is not a number")
    return value
