"""Where EM begins: blind, or from a prior."""

import numpy as np
from scipy.ndimage import convolve1d
from scipy.special import softmax

from ....core.maths import power
from ...decisions import by_bd_symbol
from .. import constants as c
from .steps import Steps


class Starts(Steps):
    """Adds the steps that lead to a first posterior."""

    def find_likely_delays(self, narrow: bool) -> None:
        """Mark the delays within the direct channel's own spread; or unless ``narrow``, all of them."""
        profile = power(self.measured_direct @ self.basis.conj().T)
        is_path = np.any(profile > c.WEAKEST_PATH * profile.sum(axis=-1, keepdims=True), axis=-2)
        first = self.delays[is_path.argmax(axis=-1)][..., None]
        last = self.delays[::-1][is_path[..., ::-1].argmax(axis=-1)][..., None]
        if not narrow:
            self.likely = np.ones_like(is_path)
        elif self.settings.matched:
            self.likely = np.abs(self.delays) <= last - first
        else:
            self.likely = (first <= self.delays) & (self.delays <= last)

    def pilot_scatter(self) -> np.ndarray:
        """Return the mean power by which the carrier's pilots miss the direct channel."""
        pilots = np.where(self.used[..., None, :, :], self.pilots[:, None], 0)
        errors = power(self.y - self.direct[..., None, :, :] * pilots)
        return np.sum(errors, axis=(-3, -2, -1), where=pilots > 0) / (np.sum(pilots**2, axis=(-3, -2, -1)) + 1e-9)

    def fit_without_devices(self, tracked: bool) -> None:
        """Fit the direct path alone. If ``tracked``, also take out all that looks like a symbol's own error."""
        if self.is_pilot.any():
            scatter = self.pilot_scatter()
            noise = np.maximum(scatter, self.noise_floor + self.direct_error)
        else:
            scatter = self.filled(0.0)
            noise = self.filled(c.FIRST_NOISE * self.points.half_spacing**2)
        self.noise = noise[..., None, None] + np.zeros(self.used.shape)
        if tracked:
            self.expect()
        self.prepare_states()
        self.probability = np.zeros_like(self.probability)
        self.probability[..., 0] = 1
        self.gather()
        if tracked:
            self.update_direct()
        if self.is_qam:  # what the pilots show beyond the noise is the reflection
            self.response_variance += np.maximum(scatter - self.mean_noise, 0)[..., None, None]
        self.prepare_states()

    def looks_strong(self) -> np.ndarray:
        """Say whether the direct path alone left a misfit that is large, and uneven over the subcarriers."""
        is_large = self.mean_noise > c.STRONG_REFLECTION * self.points.half_spacing**2
        return is_large & (self.noise_scatter > c.WHITE_SCATTER)

    def take_out_direct(self) -> np.ndarray:
        """Return the residual (y - H x) conj(x) / N0, less its mean over the slot. It is near rank one."""
        _, _, mean, energy = self.carrier_posterior()
        residual = self.y * mean[..., :1, :].conj() - self.channel[..., :1, :, :] * energy[..., :1, :]
        residual *= self.reliability * self.precision[..., None, :, :] * self.weight[..., None, None].astype(np.float32)
        return residual - residual.mean(axis=-3, keepdims=True)

    def take_out_mean_power(self) -> np.ndarray:
        """Return |y|^2 over its mean, less 1. That is near rank one too, and needs no decision on x."""
        excess = power(self.y) / (power(self.y).mean(axis=-3, keepdims=True) + 1e-20) - 1
        return np.where(self.used[..., None, :, :], excess, 0).astype(np.complex64)

    def keep_strong_taps(self, a: int, spectrum: np.ndarray) -> np.ndarray:
        """Return a spectrum's strong taps, and note each tap's share of the power."""
        taps = np.where(self.likely, (spectrum * self.shape(a).conj()) @ self.basis.conj().T, 0)
        shares = power(taps) / (power(taps).sum(axis=-1, keepdims=True) + 1e-30)
        self.tap_power[..., 0, a, :] = shares
        near = convolve1d(shares, [0.5, 1, 0.5], mode="nearest")
        return (taps * near / (near + 3 / len(self.basis))) @ self.basis * self.shape(a)

    def first_guess(self, seed: int) -> np.ndarray:
        """Return (d, m) coefficients: the pilot symbols alone; or, given a seed, one row against the rest."""
        known = self.scheme.centred.alphabet[self.settings.pilot_states].repeat(self.settings.spread, axis=1)
        guess = np.zeros((self.settings.devices, self.rows), np.complex64)
        if seed or not known.size:
            guess[:, seed * 37 % self.rows] = 1
        else:
            guess[:, : known.shape[1]] = known
        return guess

    def find_coefficients(self, residual: np.ndarray, guess: np.ndarray, short: bool, rounds: int) -> np.ndarray:
        """Improve the guessed coefficients by power iteration on the residual. Turn them to agree with the pilots."""
        centred = self.scheme.centred.alphabet
        rows = residual.reshape(*residual.shape[:-2], -1)
        is_moving = self.filled(True)
        for done in range(rounds):
            spectra = (guess.conj()[..., None, :] @ rows).reshape(self.used.shape)
            earlier_shares = self.tap_power.copy()
            for a in range(spectra.shape[-2] if short else 0):
                spectra[..., a, :] = self.keep_strong_taps(a, spectra[..., a, :])
            self.tap_power = np.where(is_moving[..., None, None, None], self.tap_power, earlier_shares)
            match = rows @ spectra.conj().reshape(*rows.shape[:-2], -1, 1)
            match = by_bd_symbol(match[..., 0].astype(complex), self.settings.spread, axis=-1)
            match = match if centred.imag.any() else match.real
            soft = c.GUESS_GAIN * match / np.sqrt(np.mean(power(match), axis=-1, keepdims=True) + 1e-60)
            soft /= np.maximum(np.abs(soft) / np.abs(centred).max(), 1)
            moved = np.mean(power(soft[..., self.bd_symbol_of_row] - guess), axis=-1)
            guess = np.where(is_moving[..., None], soft[..., self.bd_symbol_of_row], guess).astype(np.complex64)
            is_moving &= (moved >= 0.01) | (done == 0)
            if not is_moving.any():
                break
        known = centred[self.settings.pilot_states[0]]
        turn = guess[..., np.arange(len(known)) * self.settings.spread].conj() @ known
        return guess * np.exp(1j * np.angle(turn))[..., None]

    def adopt_guess(self, guess: np.ndarray, rows: int) -> None:
        """Believe (..., d, m) guessed coefficients in the first ``rows``, and give the taps a broad prior."""
        distances = power(guess[..., None] - self.scheme.centred.alphabet[self.states.T][:, None])
        sharpness = c.GUESS_SHARPNESS * self.scheme.alphabet.var() / self.scheme.nearest_distance**2
        self.probability[...] = softmax(-sharpness * distances.sum(axis=-3), axis=-1)
        self.probability[..., rows:, :] = 0
        level = (self.mean_noise + self.response_variance[..., 0, 0]) / self.settings.devices
        self.tap_power = level[..., None, None, None] * (self.tap_power + 0.1 / len(self.basis))

    def begin(self, start: c.Start, rounds: int) -> None:
        """Set a first posterior, in the way that a start describes."""
        self.relative = self.filled(bool(start.relative))
        if start.kind == c.FLAT:
            level = 0.5 * self.mean_noise[..., None, None, None]
            self.response += np.sqrt(level) * np.exp(0.25j * np.pi * start.seed)
            self.tap_power *= level
            self.expect()
        elif start.kind == c.PILOTS:
            self.adopt_guess(self.first_guess(0), len(self.settings.pilot_bits) * self.settings.spread)
        else:
            residual = self.take_out_mean_power() if start.kind == c.ROOTS else self.take_out_direct()
            guess = self.find_coefficients(residual, self.first_guess(start.seed)[0], start.kind == c.SHORT, rounds)
            self.adopt_guess(guess[..., None, :], self.rows)

    def take_prior(self, guess: np.ndarray, error: np.ndarray) -> None:
        """Begin with (..., d, a, l) V as it is known from elsewhere, and with the noise that the front end measured."""
        scale = self.scale[..., None, None, None]
        used = self.used[..., None, :, :]
        self.mean_noise = 2 * self.noise_floor
        self.on(self.noise_floor <= 1 / c.BEST_SNR, self.fit_without_devices, False)  # it has measured none
        self.response_variance = np.zeros(self.used.shape)
        self.noise = self.mean_noise[..., None, None] + np.zeros(self.used.shape)
        self.noise_scatter = self.filled(1.0)
        self.find_likely_delays(False)
        self.prior = np.where(used & np.isfinite(error), guess * scale, 0)
        self.prior_information = used / (error * scale**2 + 1 / c.BEST_SNR / self.rows)
        own = self.rows * self.subcarriers / self.mean_noise
        self.response = self.prior.copy()
        self.tap_power[...] = self.prior_level()[..., None, None] / len(self.basis)
        self.remainder = c.PRIOR_REMAINDER * self.prior_level()
        self.is_oriented = own < c.WEAK_PRIOR * (own + self.prior_information.sum(axis=(-2, -1)).min(axis=-1))

    def prior_level(self) -> np.ndarray:
        """Return (..., d): the prior's mean power."""
        return power(self.prior).sum(axis=(-2, -1)) / self.subcarriers[..., None] + 1e-12

    def known_share(self) -> np.ndarray:
        """Return the share of the subcarriers on which the prior's error is small beside its mean power."""
        is_precise = self.prior_level()[..., None, None] * self.prior_information > c.PRECISE_PRIOR
        return is_precise.sum(axis=(-2, -1)).mean(axis=-1) / self.subcarriers

    def fill_gaps(self) -> None:
        """Take V from the taps that fit the prior. On PSK a gap is where V rivals H, and may be a quarter turn off."""
        for _, d, a in np.ndindex(c.ESCAPE_STEPS, *self.response.shape[-3:-1]):
            information = self.prior_information[..., d, a, :]
            self.response[..., d, a, :], _ = self.smooth(d, a, information, self.prior[..., d, a, :] * information)

    def undo_quarter_turns(self, channels: np.ndarray) -> np.ndarray:
        """Turn H + V and H - V, which the data give only up to a turn each, so that they add up to 2 H."""
        turns = [1, -1, 1j, -1j][: 2 * self.points.bits]
        tried = np.array([channels * np.array([first, second])[:, None, None] for first in turns for second in turns])
        misfit = power(tried.sum(axis=-3) - 2 * self.direct)
        cost = misfit + 0.01 * power(tried - self.direct[..., None, :, :]).sum(axis=-3)
        variance = self.noise * np.sum(1 / (self.energy + 1e-9), axis=-2, keepdims=True)
        cost[0] = 0.5 * misfit[0] - 4 * variance  # no turn, unless one is clearly better
        return np.take_along_axis(tried, cost.argmin(axis=0)[None, ..., None, :, :], 0)[0]

    def take_roots(self) -> None:
        """Find V with no decision on x, since the mean of its fourth power (for BPSK, of its square) is known."""
        self.prepare_states(gated=False)
        self.gather()
        self.squared_error *= c.ROOTS_NOISE
        order = 2 if self.points.bits == 1 else 4
        usual = np.where(self.is_pilot, self.pilots[:, None] ** order, np.mean(self.points.points**order).real)
        shares = self.probability / (self.probability.sum(axis=-2, keepdims=True) + 1e-9)
        moments = np.einsum("...mj,...mal->...jal", shares, self.y.astype(complex) ** order / usual)
        channels = self.undo_quarter_turns(moments ** (1 / order))
        self.gradient = (channels - self.channel) * (self.energy[..., None, :] + 1e-9)
        for a in range(self.direct.shape[-2]):
            self.fit_response(0, a, *self.measure_response(0, a), matched=False)
