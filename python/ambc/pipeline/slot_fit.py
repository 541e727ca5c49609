"""A plain least-squares fit of one slot, given a detector's bits, by which to judge that detector's report.

A tone, a hop or a neighbour's edge lies on a few subcarriers, and knows nothing of the carrier's
symbols. A reflection is the carrier itself, over the whole band. So the bits are read again without
the subcarriers where anything else is loud, and each by a channel that the other symbols taught.
"""

from typing import NamedTuple

import numpy as np

from ..core.constellations import Constellation
from ..core.maths import power
from ..core.slot import Slots
from ..detectors.base import Findings, Settings
from ..detectors.decisions import bd_symbol_of_rows, by_bd_symbol, decide_states, label_llr, margins
from ..detectors.presence import noise_only_snr, two_level_odds

_CELLS = 32  # parts of the band, within each of which a reflection is taken as flat


class Evidence(NamedTuple):
    """What the quiet subcarriers say of one device in one slot."""

    odds: float  # of two levels
    strength: float  # the reflection's SNR, over what a fit draws out of noise alone
    imbalance: float  # by how many standard deviations half of the states are noisier than the other half
    llr: np.ndarray  # (BD symbols, B)
    response: np.ndarray  # (A, L)


class SlotFit:
    """One slot's symbols, (M, A, L), on the subcarriers that are in use.

    Attributes:
        states: (D, BD symbols) that each device held, by the detector's word and the pilots.
    """

    def __init__(self, settings: Settings, slots: Slots, found: Findings, i: int) -> None:
        self._settings = settings
        self._used = slots.channel[i].any(axis=0)
        self._y = slots.symbols[slots.rows(i)][..., self._used]
        self.direct = slots.channel[i][:, self._used]
        self.responses = found.response[i][..., self._used]
        self._pilots = slots.layout.pilots_of(len(self._y))[:, None, self._used]
        self._points = Constellation(int(slots.facts["point_bits"][i]))
        self._cell = max(self._y.shape[-1] // _CELLS, 1)
        self._least_noise = 1e-9 * power(self.direct).mean() + 1e-37
        states = decide_states(by_bd_symbol(found.llr[:, slots.rows(i)], settings.spread, axis=1), settings.scheme)
        states[:, : len(settings.pilot_bits)] = settings.pilot_states
        self.states = settings.scheme.held_states(states)

    def weigh(self, d: int) -> Evidence:
        """Weigh the report of device d."""
        scheme = self._settings.scheme
        states = self.states[:, bd_symbol_of_rows(len(self._y), self._settings.spread)]
        coefficients = scheme.alphabet[states][..., None, None]
        others = np.delete(coefficients * self.responses[:, None], d, axis=0).sum(axis=0)
        direct, response, noise = self._fit_without_each(coefficients[d], self.direct + others, self.responses[d])
        errors = np.stack([power(self._decide(direct + each * response)[1]) for each in scheme.alphabet], axis=1)

        usual_noise = _usual(noise)
        is_loud = noise > usual_noise * (1.5 + 4 / len(self._y) ** 0.5)  # four deviations, and a radio's own tilt
        is_quiet = ~(is_loud | np.roll(is_loud, 1, axis=1) | np.roll(is_loud, -1, axis=1))
        weights = np.where(is_quiet, 1 / np.maximum(noise, usual_noise), 0) + np.zeros_like(self._pilots)
        if self._cell > 1 and not self._pilots.all():
            # A steady tone leaks into steady pilots in step, whereas the data scrambles it.
            weights = np.where(self._pilots > 0, 0, weights)
        likelihood = -by_bd_symbol(np.einsum("mkal,mal->mk", errors, weights), self._settings.spread, axis=0)
        llr = label_llr(likelihood, scheme)
        pilot_bits = scheme.labels[self.states[d, : len(self._settings.pilot_bits)], 0]
        odds = two_level_odds(margins(llr, pilot_bits, scheme), 1.0 - 2 * pilot_bits)

        leads = likelihood[np.arange(len(likelihood)), self.states[d]] - likelihood.mean(axis=1)
        cells = is_quiet.sum() / self._cell
        strength = (leads.sum() / 2 + cells) / noise_only_snr(cells, len(llr))
        misfit = np.log(errors.min(axis=1).sum(axis=(1, 2), dtype=float) + 1e-60)
        imbalance = abs(_correlation(misfit, scheme.labels[states[d], 0])) * len(misfit) ** 0.5
        whole = np.zeros((len(self.direct), len(self._used)), np.complex64)
        whole[:, self._used] = response.mean(axis=0)
        return Evidence(odds, strength, imbalance, llr, whole)

    def common_phase(self) -> np.ndarray:
        """Return the angle by which each whole symbol is turned from the direct path. Loud subcarriers count less."""
        x, error = self._decide(self.direct)
        noise = power(error).mean(axis=0) + self._least_noise
        weight = np.minimum(_usual(noise) / noise, 1) ** 2
        return np.angle(np.sum(self._y * (self.direct * x).conj() * weight, axis=(1, 2)))

    def turn_back(self, angles: np.ndarray) -> None:
        self._y = self._y * np.exp(-1j * angles)[:, None, None]

    def _decide(self, channel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the carrier's nearest symbols under a channel, and the errors that they leave."""
        matched = np.sum(self._y * channel.conj(), axis=-2, keepdims=True)
        gain = power(channel).sum(axis=-2, keepdims=True)
        x = np.where(self._pilots, self._pilots, self._points.decide(matched / (gain + 1e-30)))
        return x, self._y - channel * x

    def _pooled(self, values: np.ndarray) -> np.ndarray:
        """Return, for each subcarrier, the sum over its cell."""
        sums = np.add.reduceat(values, np.arange(0, values.shape[-1], self._cell), axis=-1)
        return sums.repeat(self._cell, axis=-1)[..., : values.shape[-1]]

    def _fit_without_each(
        self, coefficients: np.ndarray, direct: np.ndarray, response: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Fit H and V by least squares. Return them as they are without each symbol in turn, and the noise."""
        mean = coefficients.mean()
        centred = coefficients - mean
        response = self._pooled(response) / self._pooled(np.ones(response.shape, np.float32))
        for _ in range(2):
            x, error = self._decide(direct + coefficients * response)
            energy = power(x)
            gradient = error * x.conj()
            common = gradient.sum(axis=0) / energy.sum(axis=0)
            gradient -= common * energy
            noise = np.mean(power(gradient) / energy, axis=0) + self._least_noise
            weight = _usual(noise) / np.maximum(noise, _usual(noise))
            information = self._pooled(np.sum(power(centred) * energy, axis=0) * weight) + 1e-30
            step = self._pooled(np.sum(centred.conj() * gradient, axis=0) * weight) / information
            direct = direct + common - mean * step
            response = response + step
        gradient -= centred * step * energy
        noise = np.mean(power(gradient) / energy, axis=0) + self._least_noise
        leverage = self._pooled(power(centred) * energy * weight) / information + 1 / len(x)
        gradient /= 1 - np.minimum(leverage, 0.9)
        own = self._pooled(centred.conj() * gradient * weight) / information
        return direct - gradient / energy.sum(axis=0) + mean * own, response - own, noise


def _usual(noise: np.ndarray) -> np.ndarray:
    """Return each antenna's median over the subcarriers."""
    return np.median(noise, axis=-1, keepdims=True)


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    first = first - first.mean()
    second = second - second.mean()
    return float(first @ second / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-30))
