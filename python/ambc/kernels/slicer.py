"""Decisions on the carrier's own symbols, a run of subcarriers at a time.

For y = C x + n, each function takes ``matched`` = conj(C) y and ``gain`` = |C|^2, summed over the
antennas and, for soft decisions, divided by the noise power. ``grid`` is ``Constellation.grid``.
"""

from typing import Any

from . import inline
from .lanes import Lanes, fill, join, maximum, minimum, nearest, where_positive, with_sign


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
def _two_levels(offset: Lanes, half: float) -> tuple[Lanes, Lanes]:
    """Return log(2 cosh t) and half tanh t, for t = 2 half offset.

    The polynomials in q are a fit to 1 - tanh|t| and its integral, good to 0.003. Their slope at t = 0
    is exact: in heavy noise, an error there adds up over all the subcarriers.
    """
    t = abs(offset) * (2 * half)
    q = maximum(1 - t * (1 / 3.4), 0.0)
    cube = q * q * q
    shortfall = cube * (2.3534 + q * (-8.9502 + q * (13.4402 - q * 5.8434)))
    extra = cube * q * (2.00039 + q * (-6.08614 + q * (7.61611 - q * 2.83822)))
    return t + extra, with_sign(half - shortfall * half, offset)


@inline
def _qam_axis(matched: Lanes, gain: Lanes, grid: Any) -> tuple[Lanes, Lanes, Lanes]:
    """Weigh the two levels beside the nearest boundary."""
    half = grid[0]
    boundary = _boundary(matched, gain, grid) * half
    offset = matched - gain * boundary
    likelihood, soft_level = _two_levels(offset, half)
    return likelihood + boundary * (matched + offset), boundary + soft_level, boundary * (boundary + 2 * soft_level)


@inline
def soft_point(matched: Lanes, gain: Lanes, grid: Any) -> tuple[Lanes, Lanes, Lanes]:
    """Return the log-likelihood of y (plus |y|^2 / N0), and the posterior mean and energy of x."""
    half, edge, axes = grid
    if edge > 0:
        likelihood, real, energy = _qam_axis(matched.real, gain, grid)
        more, imag, extra = _qam_axis(matched.imag, gain, grid)
        least = 2 * half * half
        return likelihood + more - gain * least, join(real, imag), energy + extra + least
    likelihood, real = _two_levels(matched.real, half)
    if axes == 1:
        return likelihood - gain, join(real, 0.0), fill(1.0)
    more, imag = _two_levels(matched.imag, half)
    return likelihood + more - gain, join(real, imag), fill(1.0)
