"""The arrays that the compiled steps work in. reference.py has the same, under the same names.

Shapes: M symbols, A antennas, L subcarriers padded to whole lanes, D devices, J = 2^D states of the
devices, T taps. Everything is scaled so that the direct channel has unit mean power. Arrays marked
"split" are kept as ``store_split`` writes them.
"""

from typing import NamedTuple

import numpy as np

from ...core.slot import Layout
from ...kernels.maths import widened, zeros
from ..base import Settings
from .constants import ITERATIONS

FIT_FACTS = np.dtype(
    [
        ("noise", np.float64),  # mean over the subcarriers
        ("noise_scatter", np.float64),  # variance of the subcarriers' noise powers; white noise gives 1
        ("change", np.float64),  # of V in the last M-step, squared, over its own variance
    ],
    align=True,
)
DEVICE_FACTS = np.dtype(
    [
        ("snr", np.float64),  # bit energy over noise, summed over the slot
        ("parameters", np.float64),  # the effective number of complex parameters in V
        ("remainder", np.float64),  # variance of what the taps leave unexplained
        ("sign_llr", np.float64),  # that V and all the bits have the right sign
        ("relative", np.bool_),  # whether V / H is the short response, rather than V
        ("present", np.bool_),
    ],
    align=True,
)
COASTING = np.dtype(
    [
        ("left", np.int64),  # slots that memory alone may still read
        ("mean_llr", np.float64),  # in the last that it tried
    ]
)


class Slot(NamedTuple):
    """What is known of one slot before any fit."""

    number: int  # in its batch
    rows: int  # M
    bits: int
    scale: float  # by which its symbols are multiplied
    grid: tuple[float, float, float]  # its constellation
    direct_error: float  # 0 means the paper's world: H is exact, and the radio makes no errors
    noise_floor: float
    subcarriers: float  # in use, over all antennas


class Fit(NamedTuple):
    """One explanation of a slot."""

    direct: np.ndarray  # (A, L) H
    response: np.ndarray  # (D, A, L) V
    noise: np.ndarray  # (A, L)
    response_variance: np.ndarray  # (A, L) posterior variance of V
    tap_power: np.ndarray  # (D, A, T) prior variance of each tap
    facts: np.ndarray  # (1,) of FIT_FACTS
    devices: np.ndarray  # (D,) of DEVICE_FACTS


class States(NamedTuple):
    """The channel in each state of the devices, ready for the E-step."""

    signs: np.ndarray  # (J, D)
    channel: np.ndarray  # (J, A, L) split: C = H + s . V
    matched_filter: np.ndarray  # (J, A, L) split: conj(C) / noise
    gain: np.ndarray  # (J, L) |C|^2 / noise, summed over the antennas
    precision: np.ndarray  # (A, L) 1 / noise; 0 on empty subcarriers
    reliability: np.ndarray  # (L,) near 0 where noise hides the data's constellation


class Posterior(NamedTuple):
    """What the E-step knows of each symbol."""

    likelihood: np.ndarray  # (M, J) its logarithm
    probability: np.ndarray  # (M, J)
    weight: np.ndarray  # (M,) below 1 where a burst of noise hit the symbol
    llr: np.ndarray  # (D, M) of each bit; only the first M / spread are used


class Tracking(NamedTuple):
    """The radio's errors of gain, phase and timing in each symbol."""

    score: np.ndarray  # (M, J, 3) slope of the log-likelihood
    curvature: np.ndarray  # (M, J, 3)
    removed: np.ndarray  # (3, M) so far
    predicted: np.ndarray  # (3, M) from the other symbols
    variance: np.ndarray  # (3,) about that prediction
    corrections: np.ndarray  # (3, M) scratch
    measured: np.ndarray  # (M,) scratch
    sums: np.ndarray  # (2, M, lanes) scratch


class Sums(NamedTuple):
    """Sufficient statistics for the M-step."""

    gradient: np.ndarray  # (J, A, L) split: sum of (y - C x) conj(x)
    energy: np.ndarray  # (J, L) sum of |x|^2
    squared_error: np.ndarray  # (A, L) sum of |y - C x|^2
    information: np.ndarray  # (D, A, L) inverse variance of each subcarrier's own estimate of V
    weighted_estimate: np.ndarray  # (D, A, L) that estimate, times its information


class Taps(NamedTuple):
    """The short response's basis, and scratch for solving in it."""

    basis: np.ndarray  # (T, L) each tap's spectrum
    likely: np.ndarray  # (T,) 1 at the delays within the direct channel's own spread
    shape: np.ndarray  # (L,) V = shape * the taps' spectrum
    mean: np.ndarray  # (T,) posterior
    covariance: np.ndarray  # (T, T) posterior, over the prior's standard deviations
    deviation: np.ndarray  # (T,) those
    matched: np.ndarray  # (T,) scratch
    lags: np.ndarray  # (2 T,) scratch
    spectrum: np.ndarray  # (L,) scratch
    response: np.ndarray  # (L,) the V that was last fitted


class Memory(NamedTuple):
    """What earlier slots taught, for each of a few links (E) that are told apart by their channels."""

    magnitude: np.ndarray  # (E, A, L) |H|
    information: np.ndarray  # (E, D, A, L) on V / H
    weighted_estimate: np.ndarray  # (E, D, A, L)
    ratio: np.ndarray  # (E, D, A, L) the last V / H
    tap_power: np.ndarray  # (E, D, A, T)
    devices: np.ndarray  # (E, D) of DEVICE_FACTS
    cfo: np.ndarray  # (E,)
    noise: np.ndarray  # (E,)
    error_variance: np.ndarray  # (E, 3) of the radio
    age: np.ndarray  # (E,) in slots; infinite if the entry is free
    coasting: np.ndarray  # (E,) of COASTING
    misses: np.ndarray  # (1,) slots in a row that were searched in vain; below 0 after a run with a BD


class Work(NamedTuple):
    """The settings, and all the scratch for slots of one layout."""

    matched: bool  # whether the BD uses CAMF
    iterations: int
    spread: int
    pilot_signs: np.ndarray  # (D, pilot bits)
    has_pilots: bool  # the carrier
    pilots: np.ndarray  # (R, L) the carrier's
    band: np.ndarray  # (L,) each subcarrier's frequency, from -1 to 1
    frequency: np.ndarray  # (L,) the same, about this slot's centre of power
    first_delay: int
    y: np.ndarray  # (M, A, L) split: the symbols, less the radio's errors as far as they are known
    measured_direct: np.ndarray  # (A, L) the front end's H
    residual: np.ndarray  # (M, A, L) split, for the blind start
    guess: np.ndarray  # (2, M) for the blind start
    fit: Fit
    states: States
    posterior: Posterior
    tracking: Tracking
    sums: Sums
    taps: Taps


class Batch(NamedTuple):
    """S slots of N symbols in all, and room for the findings."""

    symbols: np.ndarray  # (N, A, L)
    channel: np.ndarray  # (S, A, L)
    bounds: np.ndarray  # (S + 1,)
    facts: np.ndarray  # (S,) of SLOT_FACTS
    starts: np.ndarray  # records of a ``Start``
    is_stream: bool  # whether one slot may teach the next
    has_guess: bool  # whether ``response`` holds the caller's own start
    llr: np.ndarray  # (D, N)
    present: np.ndarray  # (S, D)
    response: np.ndarray  # (S, D, A, L)
    noise_power: np.ndarray  # (S,)


def state_signs(devices: int) -> np.ndarray:
    """Return (J, D): each device's sign in each state."""
    return 1 - 2 * (np.arange(2**devices)[:, None] >> np.arange(devices) & 1)


def tap_basis(layout: Layout) -> np.ndarray:
    """Return (T, L): the spectrum of a tap at each of the layout's delays."""
    return np.exp(-2j * np.pi * np.outer(layout.delays, layout.frequencies))


def new_work(settings: Settings, layout: Layout, rows: int, antennas: int) -> Work:
    """Allocate for slots of up to ``rows`` symbols."""
    devices, states, taps = settings.devices, 2**settings.devices, len(layout.delays)

    def real(*shape: int) -> np.ndarray:
        return zeros(*shape, len(layout.frequencies))

    def spectra(*shape: int) -> np.ndarray:
        return zeros(*shape, len(layout.frequencies), dtype=np.complex64)

    def values(*shape: int) -> np.ndarray:
        return zeros(*shape, dtype=np.complex64)

    return Work(
        matched=settings.matched,
        iterations=ITERATIONS if settings.iterations is None else int(settings.iterations),
        spread=int(settings.spread),
        pilot_signs=np.ascontiguousarray(settings.pilot_signs, np.float32),
        has_pilots=bool(layout.pilots.any()),
        pilots=widened(layout.pilots, np.float32),
        band=widened(layout.frequencies / max(np.abs(layout.frequencies).max(), 1e-9), np.float32),
        frequency=real(),
        first_delay=layout.delays.start,
        y=spectra(rows, antennas),
        measured_direct=spectra(antennas),
        residual=spectra(rows, antennas),
        guess=zeros(2, rows),
        fit=Fit(
            spectra(antennas),
            spectra(devices, antennas),
            real(antennas),
            real(antennas),
            zeros(devices, antennas, taps),
            np.zeros(1, FIT_FACTS),
            np.zeros(devices, DEVICE_FACTS),
        ),
        states=States(
            state_signs(devices).astype(np.float32),
            spectra(states, antennas),
            spectra(states, antennas),
            real(states),
            real(antennas),
            real(),
        ),
        posterior=Posterior(
            np.zeros((rows, states)), np.zeros((rows, states), np.float32), zeros(rows), zeros(devices, rows)
        ),
        tracking=Tracking(
            np.zeros((rows, states, 3), np.float32),
            np.zeros((rows, states, 3), np.float32),
            zeros(3, rows),
            zeros(3, rows),
            np.zeros(3),
            zeros(3, rows),
            zeros(rows),
            zeros(2, rows, 1),
        ),
        sums=Sums(
            spectra(states, antennas), real(states), real(antennas), real(devices, antennas), spectra(devices, antennas)
        ),
        taps=Taps(
            widened(tap_basis(layout), np.complex64),
            zeros(taps),
            spectra(),
            values(taps),
            values(taps, taps),
            zeros(taps),
            values(taps),
            values(2 * taps),
            spectra(),
            spectra(),
        ),
    )


def new_memory(layout: Layout, links: int, antennas: int, devices: int) -> Memory:
    """Allocate an empty memory."""
    shape = (links, devices, antennas, len(layout.frequencies))
    return Memory(
        magnitude=zeros(links, *shape[2:]),
        information=zeros(*shape),
        weighted_estimate=zeros(*shape, dtype=np.complex64),
        ratio=zeros(*shape, dtype=np.complex64),
        tap_power=zeros(*shape[:3], len(layout.delays)),
        devices=np.zeros((links, devices), DEVICE_FACTS),
        cfo=np.zeros(links),
        noise=np.zeros(links),
        error_variance=np.zeros((links, 3)),
        age=np.full(links, np.inf),
        coasting=np.zeros(links, COASTING),
        misses=np.zeros(1, np.int64),
    )
