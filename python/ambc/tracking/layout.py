"""What the stages work on: the cells, and a record for each slot."""

import functools
from collections.abc import Iterable

import numpy as np

from ..kernels.lanes import Lanes, filler, loader
from ..kernels.sharing import vectors
from .constants import CELLS

load_cells = loader(CELLS)
fill_cells = filler(CELLS)

# What one slot and its Track say of one device. Each estimate of U comes with its information, an inverse variance.
VERDICT = np.dtype(
    [
        ("prior", np.complex64, CELLS),  # from the other slots
        ("prior_information", np.float32, CELLS),
        ("own", np.complex64, CELLS),  # from this slot alone
        ("own_information", np.float32, CELLS),
        ("energy", np.float32, CELLS),  # of H
        ("error", np.float32, CELLS),  # the variance of the prior's V on a subcarrier, once the wait is over
        ("drift", np.float32),  # the variance by which U has strayed from the prior, over that of ``own``
        ("noise", np.float32),  # the variance of V on a subcarrier, from this slot alone
        ("kept", np.float32),  # the share of the prior that the Track kept beside ``own``
        ("is_present", np.bool_),
        ("is_waiting", np.bool_),  # for later slots
        ("forgotten", np.float64),  # the Track's, after this slot
        ("memory", np.int64),  # the Track's, from which the prior came
        ("transmitter", np.int64),
        ("time", np.int64),  # the slot's first sample
    ],
    align=True,
)


def mask_of(degrees: Iterable[int], real: bool = True) -> Lanes:
    """Return 1 on the real features that are the parts of these shapes; unless ``real``, on the imaginary ones only."""
    mask = vectors(2 * CELLS)
    mask.reshape(2, CELLS)[int(not real) :, ::-1][:, list(degrees)] = 1
    return mask


@functools.lru_cache(maxsize=16)
def cells_of(antennas: int, subcarriers: int) -> np.ndarray:
    """Return (A, L): the cell to which each subcarrier belongs."""
    cells_each = CELLS // antennas
    width = -(-subcarriers // cells_each)
    return cells_each * np.arange(antennas)[:, None] + np.arange(subcarriers) // width


def on_subcarriers(values: np.ndarray, like: np.ndarray) -> np.ndarray:
    """Return (..., CELLS) values as (..., A, L), for the antennas and subcarriers of another array."""
    return values[..., None, :] if like.shape[-2:] == (1, CELLS) else values.take(cells_of(*like.shape[-2:]), axis=-1)
