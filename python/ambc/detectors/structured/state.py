"""The arrays that the compiled steps work in.

Shapes: M symbols, A antennas, L subcarriers padded to whole lanes, D devices of K states and B bits,
J = K^D joint states, T taps. Everything is scaled so that the direct channel has unit mean power. Arrays marked
"split" are kept as ``store_split`` writes them.
"""

from typing import NamedTuple

import numpy as np

from ...core.slot import Layout, signs_of
from ...kernels.maths import widened, zeros
from ...kernels.sharing import Struct
from ..base import Settings
from .constants import ITERATIONS, Plan, joint_states, tap_basis

DEVICE_FACTS = np.dtype(
    [
        ("snr", np.float64),  # bit energy over noise, summed over the slot
        ("parameters", np.float64),  # the effective number of complex parameters in V that this slot has set
        ("remainder", np.float64),  # variance of what the taps leave unexplained
        ("sign_llr", np.float64),  # that the rotation is right
        ("rotation", np.int64),  # of the alphabet, that the pilot symbols ask for
        ("present", np.bool_),
    ],
    align=True,
)


class Batch(NamedTuple):
    """S slots of N symbols in all, and room for the findings."""

    symbols: np.ndarray  # (N, A, L)
    channel: np.ndarray  # (S, A, L)
    bounds: np.ndarray  # (S + 1,)
    facts: np.ndarray  # (S,) of SLOT_FACTS
    plan: Plan  # with its starts as records
    has_guess: bool  # whether ``response`` holds the caller's own start
    response_error: np.ndarray  # (S, D, A, L) its variance; or for no slots, if it is only a start
    llr: np.ndarray  # (D, N, B)
    present: np.ndarray  # (S, D)
    response: np.ndarray  # (S, D, A, L)
    noise_power: np.ndarray  # (S,)


class State(Struct):
    """The settings, and room for slots of one layout and of up to ``rows`` symbols."""

    def __init__(self, settings: Settings, layout: Layout, rows: int, antennas: int) -> None:
        scheme = settings.scheme
        devices = settings.devices
        states = scheme.states**devices
        taps = len(layout.delays)
        width = len(layout.frequencies)

        def complexes(*shape: int) -> np.ndarray:
            return zeros(*shape, dtype=np.complex64)

        self.matched = settings.matched  # whether the BD uses CAMF
        self.iterations = ITERATIONS if settings.iterations is None else settings.iterations
        self.spread = settings.spread
        self.pilot_signs = np.ascontiguousarray(settings.pilot_signs, np.float32)  # (D, pilot bits)
        self.pilot_states = settings.pilot_states
        self.is_one_flip = scheme.is_antipodal and devices == 1  # for which the posterior has a shorter form
        self.device_states = joint_states(settings)  # (J, D)
        self.coefficients = scheme.alphabet[self.device_states]  # (J, D) s
        self.label_signs = signs_of(scheme.labels)  # (K, B) +1 where a state carries a 0
        self.rotation_factors = scheme.rotations.factors  # (R,)
        self.rotation_states = scheme.rotations.states  # (R, K)
        self.squared_distance = scheme.nearest_distance**2  # between neighbours
        self.centred = scheme.centred.alphabet  # (K,) as a blind start sees them
        self.is_real = scheme.centred.axes == 1
        self.centred_distance = self.squared_distance / float(scheme.alphabet.var())
        self.largest = float(np.abs(self.centred).max())
        self.has_pilots = bool(layout.pilots.any())  # the carrier
        self.pilots = widened(layout.pilots, np.float32)
        self.band = widened(layout.frequencies / max(np.abs(layout.frequencies).max(), 1e-9), np.float32)
        self.first_delay = layout.delays.start

        # What is known of one slot before any fit.
        self.number = self.rows = self.bd_symbols = 0
        self.scale = 0.0  # by which its symbols are multiplied
        self.half = self.edge = self.axes = 0.0  # its constellation's grid
        self.is_qam = False
        self.direct_error = self.phase_error = self.noise_floor = 0.0  # variances
        self.subcarriers = 0.0  # in use, over all antennas
        self.frequency = zeros(width)  # the band, about this slot's centre of power
        self.measured_direct = complexes(antennas, width)  # the front end's H

        # One explanation of it.
        self.y = complexes(rows, antennas, width)  # split: the symbols, less the radio's errors as far as known
        self.direct = complexes(antennas, width)  # H
        self.response = complexes(devices, antennas, width)  # V
        self.response_variance = zeros(antennas, width)
        self.prior = complexes(devices, antennas, width)  # V as it is known from elsewhere
        self.prior_information = zeros(devices, antennas, width)
        self.is_oriented = False  # whether V is known, and not only up to a rotation of the alphabet
        self.noise = zeros(antennas, width)
        self.mean_noise = self.noise_scatter = 0.0  # over the subcarriers; white noise has a scatter of 1
        self.change = 0.0  # of V in the last M-step, squared, over its own variance
        self.relative = False  # whether V / H is the short response, rather than V
        self.devices = np.zeros(devices, DEVICE_FACTS)
        self.best_score = self.best_weight = 0.0  # the best fit's rank, and the logarithm of all the fits' weights
        self.best_heard = 0  # the devices that it found

        # The E-step.
        self.channel = complexes(states, antennas, width)  # split: C = H + s . V
        self.matched_filter = complexes(states, antennas, width)  # split: conj(C) / noise
        self.gain = zeros(states, width)  # |C|^2 / noise, summed over the antennas
        self.precision = zeros(antennas, width)  # 1 / noise; 0 on empty subcarriers
        self.reliability = zeros(width)  # near 0 where noise hides the data's constellation
        self.likelihood = np.zeros((rows, states))  # its logarithm
        self.bd_likelihood = np.zeros((rows, states))  # the same for each BD symbol
        self.probability = np.zeros((rows, states), np.float32)
        self.weight = zeros(rows)  # below 1 where a burst of noise hit the symbol
        self.llr = zeros(devices, rows * scheme.bits_per_symbol)
        self.margin = zeros(devices, rows)  # of each BD symbol, as detectors/decisions.py has it
        self.by_state = np.zeros(scheme.states)
        self.by_rotation = np.zeros(len(scheme.rotations.factors))

        # The radio's errors of gain, phase and timing in each symbol.
        self.score = np.zeros((rows, states, 3), np.float32)  # slope of the log-likelihood
        self.curvature = np.zeros((rows, states, 3), np.float32)
        self.removed = zeros(3, rows)  # so far
        self.predicted = zeros(3, rows)  # from the other symbols
        self.error_variance = np.zeros(3)  # about that prediction
        self.corrections = zeros(3, rows)
        self.measured = zeros(rows)
        self.running_sums = zeros(2, rows, 1)

        # The M-step.
        self.gradient = complexes(states, antennas, width)  # split: sum of (y - C x) conj(x)
        self.energy = zeros(states, width)  # sum of |x|^2
        self.squared_error = zeros(antennas, width)  # sum of |y - C x|^2
        self.information = zeros(width)  # inverse variance of each subcarrier's own estimate of V
        self.weighted_estimate = complexes(width)  # that estimate, times its information

        # The short response.
        self.basis = widened(tap_basis(layout), np.complex64)  # (T, L) each tap's spectrum
        self.tap_power = zeros(devices, antennas, taps)  # prior variance
        self.likely = zeros(taps)  # 1 at the delays within the direct channel's own spread
        self.shape = complexes(width)  # V = shape * the taps' spectrum
        self.taps = complexes(taps)  # their posterior mean
        self.covariance = complexes(taps, taps)  # posterior, over the prior's standard deviations
        self.deviation = zeros(taps)  # those
        self.tap_matches = complexes(taps)
        self.lags = complexes(2 * taps)
        self.spectrum = complexes(width)
        self.smoothed = complexes(width)  # the V that was last fitted

        # The blind start.
        self.residual = complexes(rows, antennas, width)  # split
        self.guess = complexes(rows)  # the coefficient in each row
        self.match = complexes(rows)  # how each row matches the V that those give
