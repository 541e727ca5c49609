"""The arrays that the compiled steps work in. The reference has the same, under the same names.

Shapes: M symbols, A antennas, L subcarriers padded to whole lanes, D devices of K states and B bits,
J = K^D joint states, T taps. Everything is scaled so that the direct channel has unit mean power. Arrays marked
"split" are kept as ``store_split`` writes them.
"""

from typing import NamedTuple

import numpy as np

from ...core.slot import Layout, signs_of
from ...kernels.maths import widened, zeros
from ..base import Settings
from .constants import ITERATIONS, Plan, centred_alphabet, joint_states, tap_basis

FIT_FACTS = np.dtype(
    [
        ("noise", np.float64),  # mean over the subcarriers
        ("noise_scatter", np.float64),  # variance of the subcarriers' noise powers; white noise gives 1
        ("change", np.float64),  # of V in the last M-step, squared, over its own variance
        ("is_oriented", np.bool_),  # whether V is known, and not only up to a rotation of the alphabet
    ],
    align=True,
)
DEVICE_FACTS = np.dtype(
    [
        ("snr", np.float64),  # bit energy over noise, summed over the slot
        ("parameters", np.float64),  # the effective number of complex parameters in V
        ("remainder", np.float64),  # variance of what the taps leave unexplained
        ("sign_llr", np.float64),  # that the rotation is right
        ("rotation", np.int64),  # of the alphabet, that the pilot symbols ask for
        ("relative", np.bool_),  # whether V / H is the short response, rather than V
        ("present", np.bool_),
    ],
    align=True,
)
TRANSMITTER_FACTS = np.dtype(
    [
        ("number", np.int64),  # -1 if nothing is remembered
        ("noise", np.float64),
        ("predictions_left", np.int64),  # slots that what is remembered may still read by itself
        ("mean_margin", np.float64),  # in the last slot that it tried to
    ]
)


class Slot(NamedTuple):
    """What is known of one slot before any fit."""

    number: int  # in its batch
    rows: int  # M
    bd_symbols: int  # M / spread
    bits: int  # in those
    scale: float  # by which its symbols are multiplied
    grid: tuple[float, float, float]  # its constellation
    direct_error: float  # the variance of the measured H
    phase_error: float  # the variance of each symbol's phase; at 0, nothing need be tracked
    noise_floor: float
    subcarriers: float  # in use, over all antennas


class Alphabet(NamedTuple):
    """The scheme's states."""

    is_one_flip: bool  # a lone BD that flips its sign, for which the posterior has a shorter form
    device_states: np.ndarray  # (J, D)
    pilot_states: np.ndarray  # (D, pilot bits)
    label_signs: np.ndarray  # (K, B) +1 where a state carries a 0
    rotation_factors: np.ndarray  # (R,)
    rotation_states: np.ndarray  # (R, K)
    squared_distance: float  # between neighbours
    centred: np.ndarray  # (K,) as a blind start sees them
    is_real: bool  # whether those are
    centred_distance: float  # squared, between those neighbours
    largest: float  # of those, in magnitude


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

    coefficients: np.ndarray  # (J, D) s
    channel: np.ndarray  # (J, A, L) split: C = H + s . V
    matched_filter: np.ndarray  # (J, A, L) split: conj(C) / noise
    gain: np.ndarray  # (J, L) |C|^2 / noise, summed over the antennas
    precision: np.ndarray  # (A, L) 1 / noise; 0 on empty subcarriers
    reliability: np.ndarray  # (L,) near 0 where noise hides the data's constellation


class Posterior(NamedTuple):
    """What the E-step knows of each symbol."""

    likelihood: np.ndarray  # (M, J) its logarithm
    bd_likelihood: np.ndarray  # (M, J) the same for each BD symbol
    probability: np.ndarray  # (M, J)
    weight: np.ndarray  # (M,) below 1 where a burst of noise hit the symbol
    llr: np.ndarray  # (D, M B) of each bit
    margin: np.ndarray  # (D, M) of each BD symbol, as detectors/decisions.py has it
    by_state: np.ndarray  # (K,) scratch
    by_rotation: np.ndarray  # (R,) scratch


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
    """What earlier slots taught, for each of E transmitters."""

    transmitters: np.ndarray  # (E,) of TRANSMITTER_FACTS
    ratio: np.ndarray  # (E, D, A, L) the last V / H
    information: np.ndarray  # (E, D, A, L) on V / H
    weighted_estimate: np.ndarray  # (E, D, A, L)
    tap_power: np.ndarray  # (E, D, A, T)
    devices: np.ndarray  # (E, D) of DEVICE_FACTS
    error_variance: np.ndarray  # (E, 3) of the radio
    misses: np.ndarray  # (1,) as presence.count_miss keeps it


class Work(NamedTuple):
    """The settings, and all the scratch for slots of one layout."""

    matched: bool  # whether the BD uses CAMF
    iterations: int
    spread: int
    pilot_signs: np.ndarray  # (D, pilot bits)
    alphabet: Alphabet
    has_pilots: bool  # the carrier
    pilots: np.ndarray  # (R, L) the carrier's
    band: np.ndarray  # (L,) each subcarrier's frequency, from -1 to 1
    frequency: np.ndarray  # (L,) the same, about this slot's centre of power
    first_delay: int
    y: np.ndarray  # (M, A, L) split: the symbols, less the radio's errors as far as they are known
    measured_direct: np.ndarray  # (A, L) the front end's H
    residual: np.ndarray  # (M, A, L) split, for the blind start
    guess: np.ndarray  # (M,) the blind start's coefficient in each row
    match: np.ndarray  # (M,) how each row matches the V that those give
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
    plan: Plan  # with its starts as records
    is_stream: bool  # whether the pipeline's expectation and memory are fused in
    has_guess: bool  # whether ``response`` holds the caller's own start
    llr: np.ndarray  # (D, N, B)
    present: np.ndarray  # (S, D)
    response: np.ndarray  # (S, D, A, L)
    noise_power: np.ndarray  # (S,)


def _alphabet_of(settings: Settings) -> Alphabet:
    scheme = settings.scheme
    centred = centred_alphabet(scheme)
    return Alphabet(
        is_one_flip=scheme.is_antipodal and settings.devices == 1,
        device_states=joint_states(settings),
        pilot_states=settings.pilot_states,
        label_signs=signs_of(scheme.labels),
        rotation_factors=scheme.rotations.factors,
        rotation_states=scheme.rotations.states,
        squared_distance=scheme.nearest_distance**2,
        centred=centred,
        is_real=not centred.imag.any(),
        centred_distance=scheme.nearest_distance**2 / float(scheme.alphabet.var()),
        largest=float(np.abs(centred).max()),
    )


def new_work(settings: Settings, layout: Layout, rows: int, antennas: int) -> Work:
    """Allocate for slots of up to ``rows`` symbols."""
    devices = settings.devices
    states = settings.scheme.states**settings.devices
    taps = len(layout.delays)

    def real(*shape: int) -> np.ndarray:
        return zeros(*shape, len(layout.frequencies))

    def spectra(*shape: int) -> np.ndarray:
        return zeros(*shape, len(layout.frequencies), dtype=np.complex64)

    def values(*shape: int) -> np.ndarray:
        return zeros(*shape, dtype=np.complex64)

    return Work(
        matched=settings.matched,
        iterations=ITERATIONS if settings.iterations is None else settings.iterations,
        spread=settings.spread,
        pilot_signs=np.ascontiguousarray(settings.pilot_signs, np.float32),
        alphabet=_alphabet_of(settings),
        has_pilots=bool(layout.pilots.any()),
        pilots=widened(layout.pilots, np.float32),
        band=widened(layout.frequencies / max(np.abs(layout.frequencies).max(), 1e-9), np.float32),
        frequency=real(),
        first_delay=layout.delays.start,
        y=spectra(rows, antennas),
        measured_direct=spectra(antennas),
        residual=spectra(rows, antennas),
        guess=values(rows),
        match=values(rows),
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
            settings.scheme.alphabet[joint_states(settings)],
            spectra(states, antennas),
            spectra(states, antennas),
            real(states),
            real(antennas),
            real(),
        ),
        posterior=Posterior(
            np.zeros((rows, states)),
            np.zeros((rows, states)),
            np.zeros((rows, states), np.float32),
            zeros(rows),
            zeros(devices, rows * settings.scheme.bits_per_symbol),
            zeros(devices, rows),
            np.zeros(settings.scheme.states),
            np.zeros(len(settings.scheme.rotations.factors)),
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


def new_memory(layout: Layout, entries: int, antennas: int, devices: int) -> Memory:
    """Allocate an empty memory."""
    shape = (entries, devices, antennas, len(layout.frequencies))
    transmitters = np.zeros(entries, TRANSMITTER_FACTS)
    transmitters["number"] = -1
    return Memory(
        transmitters=transmitters,
        ratio=zeros(*shape, dtype=np.complex64),
        information=zeros(*shape),
        weighted_estimate=zeros(*shape, dtype=np.complex64),
        tap_power=zeros(*shape[:3], len(layout.delays)),
        devices=np.zeros((entries, devices), DEVICE_FACTS),
        error_variance=np.zeros((entries, 3)),
        misses=np.zeros(1, np.int64),
    )
