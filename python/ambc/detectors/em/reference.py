"""The paper's EM detector in plain NumPy, on many slots at once. This is the specification.

The paper is given a noise power and a starting point. Where the caller has neither, the noise power
is the hard decisions' residual, and the start is a flat response whose phase the pilot bits show.
Shapes: S slots, M symbols, L subcarriers. Channels are (S, 1, L).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ...core.constellations import Constellation
from ...core.slot import Slots
from ..base import Findings, Given, Settings
from ..presence import looks_keyed

PAPER_ITERATIONS = 5


class Observed(NamedTuple):
    """Slots of one shape."""

    y: np.ndarray  # (S, M, L)
    direct: np.ndarray  # H
    points: Constellation
    pilots: np.ndarray  # (M, L) the carrier's, and 0 on data

    def in_use(self, response: np.ndarray) -> np.ndarray:
        """Return a response with 0 on the empty subcarriers."""
        return np.where(self.direct != 0, response, 0)


class Decisions(NamedTuple):
    """What an E-step found."""

    carrier: list[np.ndarray]  # the nearest symbols x, if the BD sent +1 and if it sent -1
    margin: np.ndarray  # (S, M) each symbol's LLR, times the noise power
    residual: np.ndarray  # (S,) mean squared error on a subcarrier


def expect(seen: Observed, response: np.ndarray) -> Decisions:
    """The E-step: decide on the carrier's symbols in each state of the BD, and compare the two fits."""
    used = seen.direct != 0
    carriers = []
    errors = []
    for channel in (seen.direct + response, seen.direct - response):
        x = seen.points.decide(seen.y * (channel.conj() / (np.abs(channel) ** 2 + 1e-30)))
        x = np.where(seen.pilots, seen.pilots, x) if seen.pilots.any() else x
        carriers.append(x)
        errors.append(np.sum(np.abs(seen.y - channel * x) ** 2, axis=-1, where=used))
    return Decisions(carriers, errors[1] - errors[0], np.minimum(*errors).mean(axis=1) / used.sum(axis=(1, 2)))


def maximise(seen: Observed, decided: Decisions, probability: np.ndarray) -> np.ndarray:
    """The M-step: the V that maximises each subcarrier's quadratic Q_l. ``probability`` is that of +1."""
    rows = probability.shape[1]
    plus = probability[..., None]
    minus = 1 - probability[..., None]
    y = seen.y[:, :rows]
    if_plus, if_minus = (each[:, :rows] for each in decided.carrier)
    energies = [np.sum(p * np.abs(x) ** 2, axis=1, keepdims=True) for p, x in ((plus, if_plus), (minus, if_minus))]
    matched = np.sum(y * (plus * if_plus - minus * if_minus).conj(), axis=1, keepdims=True)
    return seen.in_use((matched - seen.direct * (energies[0] - energies[1])) / (energies[0] + energies[1]))


def project(response: np.ndarray) -> np.ndarray:
    """CAMF's constraint: give every subcarrier the mean phase."""
    return np.abs(response) * np.exp(1j * np.angle(response.sum(axis=-1, keepdims=True)))


def start(seen: Observed, pilot_signs: np.ndarray) -> np.ndarray:
    """Return a flat V, as strong as what the direct path leaves unexplained."""
    decided = expect(seen, 0 * seen.direct)
    probability = np.tile(pilot_signs > 0, (len(seen.y), 1)).astype(np.float32)
    phase = np.angle(maximise(seen, decided, probability).sum(axis=-1, keepdims=True)) if len(pilot_signs) else 0
    return seen.in_use(np.sqrt(decided.residual)[:, None, None] * np.exp(1j * phase))


def iterate(settings: Settings, seen: Observed, response: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the LLRs, V and the noise power. A ``noise`` of 0 is estimated."""
    iterations = PAPER_ITERATIONS if settings.iterations is None else settings.iterations
    moving = np.ones((len(noise), 1, 1), bool)
    least = 1e-6 * np.mean(np.abs(seen.direct) ** 2, axis=(1, 2))
    for iteration in range(iterations + 1):
        decided = expect(seen, response)
        noise_power = np.where(noise > 0, noise, np.maximum(decided.residual, least)).astype(np.float32)
        llr = decided.margin / noise_power[:, None]
        if iteration == iterations or not moving.any():
            break
        new = maximise(seen, decided, expit(llr))
        new = np.where(moving, project(new) if settings.matched else new, response)
        moving &= np.sum(np.abs(new - response) ** 2, axis=-1, keepdims=True) >= settings.tolerance
        response = new
    return llr, response, noise_power


def detect_em(settings: Settings, slots: Slots, given: Given) -> Findings:
    """Run the paper's algorithm on each slot, from its first antenna."""
    found = Findings.blank(slots, settings)
    pilot_signs = np.repeat(settings.pilot_signs[0], settings.spread)
    for members in slots.groups_of_one_shape(least_symbols=len(pilot_signs) + 1):
        group = slots.select(members)
        y = group.symbols[:, 0].reshape(len(group), -1, group.symbols.shape[-1])
        points = group.facts["point_bits"][0]
        seen = Observed(y, group.channel[:, :1], Constellation(int(points)), group.layout.pilots_of(y.shape[1]))
        first = start(seen, pilot_signs) if given.response is None else seen.in_use(given.response[members, 0, :1])
        llr, response, found.noise_power[members] = iterate(
            settings, seen, first.astype(np.complex64), group.facts["noise_power"]
        )
        if given.response is None or not settings.matched:  # the paper's CAMF start is near the true phase
            flips = np.where(llr[:, : len(pilot_signs)] @ pilot_signs < 0, -1, 1)[:, None]
            llr = llr * flips
            response = response * flips[..., None]
        found.llr[0, slots.rows_of(members), 0] = llr.ravel()
        found.response[members, 0, :1] = response
        found.present[members, 0] = looks_keyed(llr, pilot_signs)
    return found
