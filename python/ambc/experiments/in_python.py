"""``ambc.draw_slots`` and ``ambc.sweep``: the paper's model and ``ambc ber``, for a notebook."""

import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from ..core.errors import within
from ..core.schemes import Scheme
from ..simulation.model import Model
from .point import combinations
from .results import Row, rows_of
from .sweep import Plan, Sweep


class DrawnSlots(NamedTuple):
    """S slots of the paper's model. A receiver knows the first two; the rest is the truth."""

    symbols: np.ndarray  # (S, M, L) y
    channel: np.ndarray  # (S, L) H
    bits: np.ndarray  # (S, bits) after the pilot symbols
    response: np.ndarray  # (S, L) V
    carrier_symbols: np.ndarray  # (S, M, L) x
    noise_power: float


def draw_slots(
    slots: int,
    scheme: str | Scheme = "camf",
    *,
    snr_db: float = 6.0,
    alpha2: float = 0.2,
    subcarriers: int = 32,
    taps: int = 4,
    symbols: int = 100,
    constellation: str = "qpsk",
    seed: int = 0,
    states: int = 2,
) -> DrawnSlots:
    """Draw slots from the paper's model, each with new Rayleigh channels. The arguments are ``paper_source``'s.

    Returns:
        ``symbols`` and ``channel``, for ``ambc.detect``; and the true ``bits``, ``response``,
        ``carrier_symbols`` and ``noise_power``.
    """
    within("slots", slots, 1, 2**31, whole=True)
    within("the seed", seed, 0, 2**64, whole=True)
    model = Model(scheme, snr_db, alpha2, subcarriers, taps, symbols, constellation=constellation, states=states)
    drawn = model.draw(int(slots), np.random.default_rng(int(seed)))
    truth = drawn.bits[:, 0], drawn.response[:, 0, 0], drawn.carrier, model.noise_power
    return DrawnSlots(drawn.symbols[:, :, 0], drawn.channel[:, 0], *truth)


def sweep(*, errors: int = 200, slots: int = 20_000, seed: int = 0, **parameters: Any) -> list[Row]:
    """Run ``ambc ber``, and return its rows as dictionaries, which ``pandas.DataFrame`` takes.

    Args:
        errors: wrong bits at which a point stops.
        slots: or else it stops at this many slots.
        parameters: those of ``ambc ber``, such as ``snr_db=range(-4, 5, 2)``. Each is a value or several.
    """
    for name, value in (("errors", errors), ("slots", slots)):
        within(name, value, 1, 2**62, whole=True)
    within("the seed", seed, 0, 2**64, whole=True)
    given = {
        name: np.ravel(str(each) if isinstance(each, os.PathLike) else each).tolist()
        for name, each in parameters.items()
    }
    run = Sweep(combinations(given), Plan(int(errors), int(slots), int(seed)))
    workers = len(os.sched_getaffinity(0))
    with ThreadPoolExecutor(workers) as pool:  # processes would run the caller's script again
        run.run(pool, workers, lambda *_: None)
    return rows_of(run)
