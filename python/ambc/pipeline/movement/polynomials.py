"""The shapes in time with which a channel's movement is fitted."""

import numpy as np

from ...kernels import step
from ...kernels.lanes import WIDTH, fill, load, ramp, store, total, where_positive


def polynomials(times: np.ndarray, order: int) -> np.ndarray:
    """Return (M, order + 1): polynomials of rising degree that are orthonormal over these times."""
    basis, triangle = np.linalg.qr(np.polynomial.legendre.legvander(2 * (times - times.mean()) / np.ptp(times), order))
    return basis * np.sign(np.diag(triangle))


@step
def write_polynomials(times: np.ndarray, count: int, order: int, basis: np.ndarray) -> None:
    """Write the same for the first ``count`` times, as (order + 1, M), by their three-term recurrence."""
    middle = (times[0] + times[count - 1]) / 2
    scale = 2 / (times[count - 1] - times[0] + 1e-9)
    for m in range(0, count, WIDTH):
        store(basis, (0, m), where_positive(count - m - ramp(), count**-0.5, 0.0))
    size = 0.0
    for k in range(order):
        centre = fill(0.0)
        for m in range(0, count, WIDTH):
            centre += (load(times, m) - middle) * scale * load(basis, (k, m)) * load(basis, (k, m))
        energy = fill(0.0)
        for m in range(0, count, WIDTH):
            higher = ((load(times, m) - middle) * scale - total(centre)) * load(basis, (k, m))
            higher -= load(basis, (max(k - 1, 0), m)) * size
            store(basis, (k + 1, m), higher)
            energy += higher * higher
        size = total(energy) ** 0.5 + 1e-15
        for m in range(0, count, WIDTH):
            store(basis, (k + 1, m), load(basis, (k + 1, m)) * (1 / size))
