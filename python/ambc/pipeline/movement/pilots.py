"""A first course of the direct channel, on a carrier whose pilots are dense enough to show it by themselves."""

import numpy as np

from ...core.slot import Layout, Slots
from . import constants as c
from .polynomials import polynomials


def has_dense_pilots(layout: Layout) -> bool:
    """Where there is no data, there are no decisions that would need a first course."""
    return bool(layout.pilots.any(axis=0).mean() >= c.DENSE_PILOTS and not layout.pilots.all())


def course_from_pilots(slots: Slots, i: int) -> np.ndarray | None:
    """Return (M, A, L): a polynomial through each subcarrier's pilots, and straight lines between those. Or None."""
    layout = slots.layout
    direct = slots.channel[i]
    y = slots.symbols[slots.rows(i)]
    has_pilots = layout.pilots.any(axis=0) & direct.all(axis=0)
    order = min(c.PILOTS_ORDER, len(y) // len(layout.pilots) // 3)
    if not (has_dense_pilots(layout) and order and has_pilots.any()) or not slots.heard_rows()[slots.rows(i)].all():
        return None
    basis = polynomials(slots.starts[slots.rows(i)], order).astype(np.float32)
    terms = np.zeros((order + 1, *direct.shape), np.complex64)
    period = len(layout.pilots)
    for first, amplitudes in enumerate(layout.pilots):
        columns = np.flatnonzero(amplitudes)
        changes = y[first::period][..., columns] / amplitudes[columns] - direct[:, columns]
        terms[..., columns] = np.tensordot(np.linalg.pinv(basis[first::period]), changes, 1)
    known = np.flatnonzero(has_pilots)[np.argsort(layout.frequencies[has_pilots])]
    for spectrum in terms.reshape(-1, direct.shape[1]):
        spectrum[:] = np.interp(layout.frequencies, layout.frequencies[known], spectrum[known])
    terms[0] += direct / basis[0, 0]
    terms[:, direct == 0] = 0
    return (basis @ terms.reshape(order + 1, -1).view(np.float32)).view(np.complex64).reshape(y.shape)
