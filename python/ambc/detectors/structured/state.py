"""The arrays that the steps of the structured EM work in.

The model, for symbol m and subcarrier l, with s the D devices' signs and x the carrier's symbol:

    y[m, l] = wander[m, l] (H[l] + s[m] . V[l]) x[m, l] + noise

Shapes: M symbols, A antennas, L subcarriers padded to whole lanes, J = 2^D states of the devices,
T taps. Everything is scaled so that the direct channel has unit mean power. The busiest arrays (y,
residual, channel, matcher and pull) are kept split: see ``store_split``.
"""

from typing import NamedTuple

import numpy as np

from ...core.slot import Layout
from ...kernels.lanes import padded
from ...kernels.maths import widened, zeros

# The three ways in which a radio moves a whole symbol.
GAIN, PHASE, SLOPE = range(3)

FIT_FACTS = np.dtype(
    [
        ("noise", np.float64),  # mean over the subcarriers
        ("uneven", np.float64),  # scatter of the subcarriers' noise powers; 1 is chance
        ("change", np.float64),  # of V in the last M-step, in units of its own uncertainty
    ],
    align=True,
)
DEVICE_FACTS = np.dtype(
    [
        ("strength", np.float64),  # bit energy over noise, summed over the slot
        ("freedom", np.float64),  # complex parameters of V that this slot had to teach
        ("rough", np.float64),  # variance of what the taps leave unexplained
        ("relative", np.bool_),  # whether V / H is the short response, rather than V
    ],
    align=True,
)


class Observed(NamedTuple):
    """One slot."""

    y: np.ndarray  # (M, A, L), with the wander found so far taken out
    direct: np.ndarray  # (A, L) the front end's H
    pilots: np.ndarray  # (R, L) the carrier's pilots
    frequency: np.ndarray  # (L,) about the direct channel's centre of power
    grid: tuple[float, float, float]
    direct_error: float  # 0 means the paper's world: H is exact and nothing wanders
    noise_floor: float
    has_pilots: bool
    subcarriers: float  # in use, over all antennas


class Fit(NamedTuple):
    """One explanation of a slot."""

    direct: np.ndarray  # (A, L) H
    response: np.ndarray  # (D, A, L) V
    noise: np.ndarray  # (A, L)
    doubt: np.ndarray  # (A, L) posterior variance of V
    tap_power: np.ndarray  # (D, A, T) prior variance of each tap
    facts: np.ndarray  # (1,) of FIT_FACTS
    devices: np.ndarray  # (D,) of DEVICE_FACTS


class States(NamedTuple):
    """The channel in each state of the devices, ready for the E-step."""

    signs: np.ndarray  # (J, D)
    channel: np.ndarray  # (J, A, L) C = H + s . V
    matcher: np.ndarray  # (J, A, L) conj(C) / noise
    gain: np.ndarray  # (J, L) |C|^2 / noise, summed over the antennas
    weight: np.ndarray  # (A, L) 1 / noise; 0 on empty subcarriers
    trust: np.ndarray  # (L,) near 0 where noise hides the data's constellation


class Beliefs(NamedTuple):
    """What the E-step knows of each symbol."""

    likelihood: np.ndarray  # (M, J)
    chance: np.ndarray  # (M, J) posterior
    sanity: np.ndarray  # (M,) below 1 where a burst of noise hit the symbol
    llr: np.ndarray  # (D, M) of each bit; only the first M / spread are used
    pilots: np.ndarray  # (D, pilot bits) the devices' pilot signs
    spread: int


class Wander(NamedTuple):
    """Gain, phase and timing of each symbol."""

    score: np.ndarray  # (M, J, 3) slope of the log-likelihood
    curvature: np.ndarray  # (M, J, 3)
    removed: np.ndarray  # (3, M) so far
    expected: np.ndarray  # (3, M) from the other symbols
    moves: np.ndarray  # (3, M) scratch
    variance: np.ndarray  # (3,) about that expectation
    measured: np.ndarray  # (M,) scratch
    sums: np.ndarray  # (2, M, lanes) scratch


class Sums(NamedTuple):
    """Sufficient statistics for the M-step."""

    pull: np.ndarray  # (J, A, L) sum of (y - C x) conj(x)
    energy: np.ndarray  # (J, L) sum of |x|^2
    misfit: np.ndarray  # (A, L) sum of |y - C x|^2
    information: np.ndarray  # (D, A, L) inverse variance of each subcarrier's own estimate of V
    evidence: np.ndarray  # (D, A, L) that estimate, times its information


class Taps(NamedTuple):
    """The short response's basis, and scratch for solving in it."""

    basis: np.ndarray  # (T, L) each tap's spectrum
    values: np.ndarray  # (3, T)
    matrix: np.ndarray  # (T, T)
    lags: np.ndarray  # (2 T,)
    scale: np.ndarray  # (T,)
    spectra: np.ndarray  # (4, L)


class Memory(NamedTuple):
    """What earlier slots taught, for each of a few links (E) that are told apart by their channels."""

    magnitude: np.ndarray  # (E, A, L) |H|
    information: np.ndarray  # (E, D, A, L) on V / H
    evidence: np.ndarray  # (E, D, A, L)
    ratio: np.ndarray  # (E, D, A, L) the last V / H
    tap_power: np.ndarray  # (E, D, A, T)
    devices: np.ndarray  # (E, D) of DEVICE_FACTS
    cfo: np.ndarray  # (E,)
    noise: np.ndarray  # (E,)
    variance: np.ndarray  # (E, 3) of the wander
    age: np.ndarray  # (E,) in slots; infinite if the entry is free
    quiet: np.ndarray  # (1,) slots in a row that were searched in vain; below 0 after a run with a BD


class Work(NamedTuple):
    """All the scratch for slots of one shape."""

    y: np.ndarray
    residual: np.ndarray  # (M, A, L) for the blind start
    guess: np.ndarray  # (2, M) for the blind start
    present: np.ndarray  # (D,) the verdict on the present fit
    direct: np.ndarray
    pilots: np.ndarray
    frequency: np.ndarray  # (2, L) from -1 to 1; and the same about this slot's centre of power
    fit: Fit
    states: States
    beliefs: Beliefs
    wander: Wander
    sums: Sums
    taps: Taps


def new_work(layout: Layout, rows: int, antennas: int, pilot_signs: np.ndarray, spread: int) -> Work:
    """Allocate for slots of up to ``rows`` symbols."""
    devices, width, taps = len(pilot_signs), len(layout.frequencies), len(layout.delays)
    states = 2**devices
    signs = 1 - 2 * (np.arange(states)[:, None] >> np.arange(devices) & 1)

    def real(*shape: int) -> np.ndarray:
        return zeros(*shape, width)

    def spectra(*shape: int) -> np.ndarray:
        return zeros(*shape, width, dtype=np.complex64)

    return Work(
        spectra(rows, antennas),
        spectra(rows, antennas),
        zeros(2, rows),
        np.zeros(devices, np.bool_),
        spectra(antennas),
        widened(layout.pilots, np.float32),
        widened(np.tile(layout.frequencies / max(np.abs(layout.frequencies).max(), 1e-9), (2, 1)), np.float32),
        Fit(
            spectra(antennas),
            spectra(devices, antennas),
            real(antennas),
            real(antennas),
            zeros(devices, antennas, taps),
            np.zeros(1, FIT_FACTS),
            np.zeros(devices, DEVICE_FACTS),
        ),
        States(
            signs.astype(np.float32),
            spectra(states, antennas),
            spectra(states, antennas),
            real(states),
            real(antennas),
            real(),
        ),
        Beliefs(
            np.zeros((rows, states)),
            np.zeros((rows, states), np.float32),
            np.ones(rows, np.float32),
            np.zeros((devices, rows), np.float32),
            np.ascontiguousarray(pilot_signs, np.float32),
            int(spread),
        ),
        Wander(
            np.zeros((rows, states, 3), np.float32),
            np.zeros((rows, states, 3), np.float32),
            zeros(3, rows),
            zeros(3, rows),
            zeros(3, rows),
            np.zeros(3),
            zeros(rows),
            zeros(2, rows, 1),
        ),
        Sums(
            spectra(states, antennas), real(states), real(antennas), real(devices, antennas), spectra(devices, antennas)
        ),
        Taps(
            widened(np.exp(-2j * np.pi * np.outer(layout.delays, layout.frequencies)), np.complex64),
            zeros(3, taps, dtype=np.complex64),
            zeros(taps, taps, dtype=np.complex64),
            zeros(2 * taps, dtype=np.complex64),
            zeros(taps),
            spectra(4),
        ),
    )


def new_memory(layout: Layout, links: int, antennas: int, devices: int) -> Memory:
    """Allocate an empty memory."""
    shape = (links, devices, antennas, padded(len(layout.frequencies)))
    return Memory(
        zeros(links, *shape[2:]),
        zeros(*shape),
        zeros(*shape, dtype=np.complex64),
        zeros(*shape, dtype=np.complex64),
        zeros(*shape[:3], len(layout.delays)),
        np.zeros((links, devices), DEVICE_FACTS),
        np.zeros(links),
        np.zeros(links),
        np.zeros((links, 3)),
        np.full(links, np.inf),
        np.zeros(1, np.int64),
    )
