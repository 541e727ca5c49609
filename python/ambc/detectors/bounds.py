"""Detectors that are given the simulator's truth, to show what any other could reach at best."""

import math

import numpy as np

from ..core.constellations import Constellation
from ..core.errors import BadInput
from ..core.slot import Slots
from ..kernels import kernel
from .base import COHERENT, DetectorKind, Findings, Given, Settings, stateless


def detect_known_channel(settings: Settings, slots: Slots, given: Given) -> Findings:
    """Exact maximum likelihood, given the backscatter channel but not the carrier's data: the limit."""
    found = _with_true_response(slots, given, "known-channel")
    if not np.all(found.noise_power > 0):
        raise BadInput("known-channel needs the true noise power; pass noise_power")
    for i in range(len(slots)):
        points = Constellation(slots.facts["point_bits"][i]).points
        axes = np.unique(points.real).astype(np.float64), np.unique(points.imag).astype(np.float64)
        direct, response, rows = slots.channel[i], found.response[i, 0], slots.rows(i)
        likelihoods = np.zeros((2, rows.stop - rows.start))
        for sign, likelihood in zip((1, -1), likelihoods, strict=True):
            channel = (direct + sign * response).astype(np.complex128) / math.sqrt(found.noise_power[i])
            matched = np.sum(slots.symbols[rows] * channel.conj(), axis=1) / math.sqrt(found.noise_power[i])
            _sum_over_points(matched, np.sum(np.abs(channel) ** 2, axis=0), *axes, likelihood)
        found.llr[0, rows] = likelihoods[0] - likelihoods[1]
    return found


def detect_known_carrier(settings: Settings, slots: Slots, given: Given) -> Findings:
    """Exact maximum likelihood, given the carrier's symbols too, as the transmitter itself would be."""
    found = _with_true_response(slots, given, "known-carrier")
    if given.carrier is None:
        raise BadInput("known-carrier needs the carrier's true symbols; pass carrier_symbols")
    for i in range(len(slots)):
        carrier = given.carrier[slots.rows(i), None]
        reflection = found.response[i, 0] * carrier
        left = slots.symbols[slots.rows(i)] - slots.channel[i] * carrier
        match = np.sum((left * reflection.conj()).real, axis=(1, 2))
        if found.noise_power[i] == 0:
            found.noise_power[i] = np.mean(np.abs(left - np.sign(match)[:, None, None] * reflection) ** 2) + 1e-30
        found.llr[0, slots.rows(i)] = 4 * match / found.noise_power[i]
    return found


def _with_true_response(slots: Slots, given: Given, name: str) -> Findings:
    if given.response is None:
        raise BadInput(f"{name} needs the true backscatter channel; pass it as initial_response")
    found = Findings.blank(slots)
    found.response[:, 0], found.present[:] = given.response, True
    if given.noise_power:
        found.noise_power[:] = given.noise_power
    return found


@kernel
def _sum_over_points(
    matched: np.ndarray, gain: np.ndarray, in_phase: np.ndarray, quadrature: np.ndarray, likelihood: np.ndarray
) -> None:
    """Add each symbol's log-likelihood. A square constellation's sum is the product of its two axes'."""
    for m in range(matched.shape[0]):
        for k in range(matched.shape[1]):
            for value, levels in ((matched[m, k].real, in_phase), (matched[m, k].imag, quadrature)):
                peak, scaled = -np.inf, 0.0
                for x in levels:
                    peak = max(peak, x * (2 * value - gain[k] * x))
                for x in levels:
                    gap = x * (2 * value - gain[k] * x) - peak
                    scaled += 1.0 if gap == 0 else math.exp(gap)
                likelihood[m] += peak + math.log(scaled)


KNOWN_CHANNEL = DetectorKind("known-channel", COHERENT, stateless(detect_known_channel), needs_truth=True)
KNOWN_CARRIER = DetectorKind("known-carrier", COHERENT, stateless(detect_known_carrier), needs_truth=True)
