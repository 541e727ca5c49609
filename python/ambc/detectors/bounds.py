"""Detectors that are given the simulator's truth, to show what any other could reach at best."""

import functools

import numpy as np
from scipy.special import logsumexp

from ..core.constellations import Constellation
from ..core.errors import BadInput
from ..core.maths import power
from ..core.slot import Slots
from .base import DetectorKind, Findings, Given, Settings, is_coherent, stateless
from .decisions import bd_symbol_of_rows, by_bd_symbol


def detect_known_channel(settings: Settings, slots: Slots, given: Given) -> Findings:
    """Exact maximum likelihood, given the backscatter channel but not the carrier's data: the limit."""
    found = _with_true_response(settings, slots, given, "known-channel")
    if not np.all(found.noise_power > 0):
        raise BadInput("known-channel needs the true noise power; pass noise_power")
    for i in range(len(slots)):
        points = Constellation(slots.facts["point_bits"][i]).points
        symbols = slots.symbols[slots.rows(i)]
        channels = _channels(settings, slots, found, i)
        matched = np.sum(symbols[:, None] * channels.conj(), axis=2) / found.noise_power[i]
        gain = power(channels).sum(axis=1) / found.noise_power[i]
        # A square constellation's sum is the product of its two axes'.
        each = _sum_over_levels(matched.real, gain, points.real) + _sum_over_levels(matched.imag, gain, points.imag)
        found.llr[0, slots.rows(i)] = _exact_llr(settings, each.sum(axis=-1))
    return found


def detect_known_carrier(settings: Settings, slots: Slots, given: Given) -> Findings:
    """Exact maximum likelihood, given the carrier's symbols too, as the transmitter itself would be."""
    found = _with_true_response(settings, slots, given, "known-carrier")
    if given.carrier is None:
        raise BadInput("known-carrier needs the carrier's true symbols; pass carrier_symbols")
    for i in range(len(slots)):
        rows = slots.rows(i)
        expected = _channels(settings, slots, found, i) * given.carrier[rows, None, None]
        errors = power(slots.symbols[rows, None] - expected).sum(axis=(2, 3))
        if found.noise_power[i] == 0:
            found.noise_power[i] = errors.min(axis=1).sum() / slots.symbols[rows].size + 1e-30
        found.llr[0, rows] = _exact_llr(settings, -errors / found.noise_power[i])
    return found


def _with_true_response(settings: Settings, slots: Slots, given: Given, name: str) -> Findings:
    if given.response is None:
        raise BadInput(f"{name} needs the true backscatter channel; pass it as initial_response")
    found = Findings.blank(slots, settings)
    found.response[:] = given.response
    found.present[:] = True
    if given.noise_power:
        found.noise_power[:] = given.noise_power
    return found


def _channels(settings: Settings, slots: Slots, found: Findings, i: int) -> np.ndarray:
    """Return (K, A, L): a slot's channel in each state."""
    return slots.channel[i] + settings.scheme.alphabet.astype(complex)[:, None, None] * found.response[i, 0]


def _exact_llr(settings: Settings, likelihood: np.ndarray) -> np.ndarray:
    """Return each row's share of its bits' LLRs, (M, B), from the states' log-likelihoods, (M, K)."""
    whole = by_bd_symbol(likelihood, settings.spread, axis=0)[:, :, None]
    zero, one = (logsumexp(np.where(settings.scheme.labels == bit, whole, -np.inf), axis=1) for bit in (0, 1))
    owners = bd_symbol_of_rows(len(likelihood), settings.spread)
    return np.clip((zero - one) / np.bincount(owners)[:, None], -1e30, 1e30)[owners]


def _sum_over_levels(matched: np.ndarray, gain: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return the log-likelihood on one axis of the constellation."""
    return functools.reduce(np.logaddexp, (x * (2 * matched - gain * x) for x in np.unique(levels).tolist()))


KNOWN_CHANNEL = DetectorKind("known-channel", is_coherent, stateless(detect_known_channel), needs_truth=True)
KNOWN_CARRIER = DetectorKind("known-carrier", is_coherent, stateless(detect_known_carrier), needs_truth=True)
