"""Decisions on the carrier's own symbols, a run of subcarriers at a time.

For y = C x + n, each function takes ``matched`` = conj(C) y and ``gain`` = |C|^2, summed over the
antennas and, for soft decisions, divided by the noise power. ``grid`` is ``Constellation.grid``.
"""

import math
from typing import Any

from . import inline
from .lanes import Lanes, fill, join, maximum, minimum, nearest, where_positive, with_sign

_LOG2 = math.log(2)


@inline
def _boundary(matched: Lanes, gain: Lanes, grid: Any) -> Lanes:
    """Return the nearest decision boundary on one axis, in half spacings."""
    half, edge, _ = grid
    if edge == 0:
        return fill(0.0)
    return maximum(minimum(2 * nearest(matched / (gain * (2 * half) + 1e-30)), edge), -edge)


@inline
def _hard_axis(matched: Lanes, gain: Lanes, grid: Any) -> Lanes:
    half = grid[0]
    boundary = _boundary(matched, gain, grid) * half
    return boundary + with_sign(half, matched - gain * boundary)


@inline
def hard_point(matched: Lanes, gain: Lanes, pilot: Lanes, grid: Any) -> Lanes:
    """Return the nearest point, or the pilot where there is one."""
    imag = _hard_axis(matched.imag, gain, grid) if grid[2] == 2 else fill(0.0)
    return where_positive(pilot, pilot, join(_hard_axis(matched.real, gain, grid), imag))


@inline
def _soft_axis(matched: Lanes, gain: Lanes, grid: Any) -> tuple[Lanes, Lanes, Lanes]:
    """Weigh the two levels beside the nearest boundary: all there are in BPSK and QPSK.

    With q = 1 - |t| / (4 log 2), log(2 cosh t) is |t| + q^4 log 2 and tanh|t| is 1 - q^3, to 0.03.
    """
    half, edge, _ = grid
    squared = half * half
    boundary = _boundary(matched, gain, grid) * half
    offset = matched if edge == 0 else matched - gain * boundary
    t = abs(offset) * (2 * half)
    q = maximum(1 - t * (0.25 / _LOG2), 0.0)
    cube = q * q * q
    lean = with_sign(half - cube * half, offset)
    likelihood = t + cube * (q * _LOG2) - gain * squared
    if edge == 0:
        return likelihood, lean, fill(squared)
    return (
        likelihood + boundary * (matched + offset),
        boundary + lean,
        boundary * (boundary + 2 * lean) + squared,
    )


@inline
def soft_point(matched: Lanes, gain: Lanes, grid: Any) -> tuple[Lanes, Lanes, Lanes]:
    """Return the log-likelihood of y (plus |y|^2 / N0), and the posterior mean and energy of x."""
    likelihood, real, energy = _soft_axis(matched.real, gain, grid)
    if grid[2] == 1:
        return likelihood, join(real, 0.0), energy
    more, imag, extra = _soft_axis(matched.imag, gain, grid)
    return likelihood + more, join(real, imag), energy + extra
