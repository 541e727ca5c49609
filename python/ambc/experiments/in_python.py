"""``ambc.draw_slots`` and ``ambc.sweep``: the paper's model and ``ambc ber``, for a notebook."""

import dataclasses
import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from ..core.errors import BadInput, within
from ..core.schemes import Scheme
from ..simulation.channels.channel import Channel, Link
from ..simulation.channels.room import Links
from ..simulation.model import PAPERS_SNR_DB, Model
from .point import combinations
from .sweep import Plan, Sweep


class DrawnSlots(NamedTuple):
    """S slots of the paper's model. A receiver knows the first two; the rest is the truth.

    With several antennas, ``symbols``, ``channel`` and ``response`` have an axis for them before the last.
    """

    symbols: np.ndarray  # (S, M, L) y
    channel: np.ndarray  # (S, L) H, at the first symbol
    bits: np.ndarray  # (S, bits) after the pilot symbols
    response: np.ndarray  # (S, L) V, at the first symbol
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
    cnr_db: float | None = None,
    profile: Link | None = None,
    doppler_hz: float = 0.0,
    sample_rate: float = 20e6,
    antennas: int = 1,
) -> DrawnSlots:
    """Draw slots from the paper's model, each with new channels. The first arguments are ``paper_source``'s.

    Args:
        cnr_db: the carrier's power over the noise's, in place of the paper's ``snr_db``, which is 3.01 dB lower.
        profile: of all three links, such as "tdl-a" or a ``Channel``. By default they are the paper's.
        doppler_hz: above 0 the channels move from symbol to symbol, and the receiver knows only where H began.
        sample_rate: in Hz. A symbol lasts ``subcarriers`` + 8 samples.

    Returns:
        ``symbols`` and ``channel``, for ``ambc.detect``; and the true ``bits``, ``response``,
        ``carrier_symbols`` and ``noise_power``.
    """
    within("slots", slots, 1, 2**31, whole=True)
    within("the seed", seed, 0, 2**64, whole=True)
    within("the sample rate", sample_rate, 1, 1e12)
    within("taps", taps, 1, subcarriers, whole=True)
    if cnr_db is not None and snr_db != Model.snr_db:
        raise BadInput("give cnr_db or snr_db, not both")
    snr_db = snr_db if cnr_db is None else cnr_db + PAPERS_SNR_DB
    channel = Channel.of("equal" if profile is None else profile).with_defaults(taps=taps, doppler_hz=doppler_hz)
    links = Links(channel, channel, None if profile is None else channel)
    model = Model(scheme, snr_db, alpha2, subcarriers, taps, symbols, constellation=constellation, states=states)
    model = dataclasses.replace(model, links=links, antennas=antennas, sample_rate=sample_rate)
    drawn = model.draw(int(slots), np.random.default_rng(int(seed)))
    antenna = 0 if antennas == 1 else slice(None)
    truth = drawn.bits[:, 0], drawn.response[:, 0, antenna], drawn.carrier, model.noise_power
    return DrawnSlots(drawn.symbols[:, :, antenna], drawn.channel[:, antenna], *truth)


def sweep(*, errors: int = 200, slots: int = 20_000, seed: int = 0, **parameters: Any) -> list[dict[str, Any]]:
    """Run ``ambc ber``, and return its rows as dictionaries, which ``pandas.DataFrame`` takes.

    Args:
        errors: wrong bits at which a point stops. Left at 200, it goes on until its BER is known to a factor of 2.
        slots: or else it stops at this many slots.
        parameters: those of ``ambc ber``, such as ``cnr_db=range(0, 9, 2)``, each a value or several;
            and its ``draws`` and ``within``.
    """
    own_errors = None if errors == Plan.errors else errors
    plan = Plan.of(own_errors, slots, seed, parameters.pop("draws", 0), parameters.pop("within", None))
    given = {
        name: np.ravel(str(each) if isinstance(each, os.PathLike) else each).tolist()
        for name, each in parameters.items()
    }
    run = Sweep(combinations(given), plan)
    workers = len(os.sched_getaffinity(0))
    with ThreadPoolExecutor(workers) as pool:  # processes would run the caller's script again
        run.run(pool, workers, lambda *_: None)
    return run.rows()
