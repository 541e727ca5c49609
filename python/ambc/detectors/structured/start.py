"""Where EM starts: blind, or from a prior."""

import math
from typing import Any

import numpy as np

from ...kernels.lanes import WIDTH, conj, fill, load, load_split, power, store, store_split, total, where_positive
from ...kernels.maths import clear, copy, energy_of, norm, prefetch
from . import constants as c
from .posterior import softmax
from .roots import Roots
from .state import Batch


class Starts(Roots):
    """Adds the steps that lead to a first posterior."""

    def restart(self, batch: Batch) -> None:
        """Load a slot's symbols afresh, with no reflection and no error of the radio's."""
        symbols = batch.symbols[batch.bounds[self.number] :]
        for m in range(self.rows):
            prefetch(symbols[m], 16384)
            self.weight[m] = 1
            for kind in range(3):
                self.removed[kind, m] = self.predicted[kind, m] = 0
            for a in range(symbols.shape[1]):
                for k in range(0, symbols.shape[2], WIDTH):
                    store_split(self.y, (m, a, k), load(symbols, (m, a, k)) * self.scale)
        self.is_oriented = False
        self.relative = False
        copy(self.direct, self.measured_direct)
        clear(self.response, 0.0)
        clear(self.prior_information, 0.0)
        clear(self.response_variance, 0.0)
        for device in self.devices:
            device.remainder = device.snr = device.parameters = 0
        for kind in range(3):
            self.error_variance[kind] = c.ERROR_SHARES[kind] * self.phase_error

    def _pilot_scatter(self) -> float:
        """Return the mean power by which the carrier's pilots miss the direct channel."""
        scatter = fill(0.0)
        count = fill(1e-9)
        for m in range(self.rows):
            for a in range(self.y.shape[1]):
                for k in range(0, self.y.shape[2], WIDTH):
                    direct = load(self.measured_direct, (a, k))
                    pilot = where_positive(power(direct), load(self.pilots, (self.pilot_row(m), k)), 0.0)
                    scatter += where_positive(pilot, power(load_split(self.y, (m, a, k)) - direct * pilot), 0.0)
                    count += pilot * pilot
        return total(scatter) / total(count)

    def fit_without_devices(self, tracked: bool) -> None:
        """Fit the direct path alone. If ``tracked``, also take out all that looks like an error of the radio's."""
        scatter = self._pilot_scatter() if self.has_pilots else 0.0
        least = self.noise_floor + self.direct_error
        clear(self.noise, max(scatter, least) if self.has_pilots else c.FIRST_NOISE * self.half**2)
        if tracked:
            self.expect()
        self.prepare_states(True)
        for m in range(self.rows):
            clear(self.probability[m], 0.0)
            self.probability[m, 0] = 1
        self.gather()
        if tracked:
            self.update_direct()
        if self.is_qam:
            clear(self.response_variance, max(scatter - self.mean_noise, 0.0))
        self.prepare_states(True)

    def take_out_direct(self) -> None:
        """Store the residual (y - H x) conj(x) / N0, less its mean over the slot."""
        residual = self.residual
        mean = self.spectrum
        for a in range(self.y.shape[1]):
            clear(mean, 0.0)
            for m in range(self.rows):
                row = self.pilot_row(m)
                for k in range(0, len(mean), WIDTH):
                    _, _, x, energy, reliability = self.carrier_posterior(m, row, 0, k)
                    left = load_split(self.y, (m, a, k)) * conj(x) - load_split(self.channel, (0, a, k)) * energy
                    left *= reliability * load(self.precision, (a, k)) * self.weight[m]
                    store_split(residual, (m, a, k), left)
                    store_split(mean, k, load_split(mean, k) + left * (1 / self.rows))
            for m in range(self.rows):
                for k in range(0, len(mean), WIDTH):
                    store_split(residual, (m, a, k), load_split(residual, (m, a, k)) - load_split(mean, k))

    def keep_strong_taps(self, a: int) -> None:
        """Keep the strong taps of ``spectrum``, and note each tap's share of the power."""
        shares = self.tap_power[0, a]
        size = len(shares)
        self.set_shape(a)
        for k in range(0, len(self.shape), WIDTH):
            store(self.spectrum, k, load(self.spectrum, k) * conj(load(self.shape, k)))
        self.analyse(self.taps)
        for t in range(size):
            self.taps[t] *= self.likely[t]
        whole = energy_of(self.taps) + 1e-30
        for t in range(size):
            shares[t] = norm(self.taps[t]) / whole
        for t in range(size):
            near = shares[t] + 0.5 * (shares[max(t - 1, 0)] + shares[min(t + 1, size - 1)])
            self.taps[t] *= near / (near + 3 / size)
        for k in range(0, len(self.shape), WIDTH):
            store(self.spectrum, k, self.synthesise(self.taps, k) * load(self.shape, k))

    def _match_rows(self, a: int, short: bool) -> None:
        """Take the response that the guessed coefficients give on one antenna, and add each row's match with it."""
        spectrum = self.spectrum
        for k in range(0, len(spectrum), WIDTH):
            response = fill(0j)
            for m in range(self.rows):
                response += load_split(self.residual, (m, a, k)) * self.guess[m].conjugate()
            store(spectrum, k, response)
        if short:
            self.keep_strong_taps(a)
        for k in range(0, len(spectrum), WIDTH):
            store_split(spectrum, k, conj(load(spectrum, k)))
        for m in range(self.rows):
            along = fill(0j)
            for k in range(0, len(spectrum), WIDTH):
                along += load_split(self.residual, (m, a, k)) * load_split(spectrum, k)
            self.match[m] += complex(total(along.real), np.float32(0) if self.is_real else total(along.imag))

    def _soften(self) -> float:
        """Turn each BD symbol's match into a soft coefficient. Return their mean squared move."""
        energy = 1e-60
        for n in range(self.bd_symbols):
            match = np.complex64(0)
            for m in self.rows_of(n):
                match += self.match[m]
            self.match[n] = match
            energy += norm(match)
        gain = np.float32(c.GUESS_GAIN * math.sqrt(self.bd_symbols / energy))
        largest = np.float32(self.largest)
        moved = 0.0
        for n in range(self.bd_symbols):
            soft = self.match[n] * gain
            if norm(soft) > largest * largest:
                soft *= largest / np.sqrt(norm(soft))
            for m in self.rows_of(n):
                moved += norm(soft - self.guess[m])
                self.guess[m] = soft
        return moved / self.rows

    def find_coefficients(self, short: bool, rounds: int) -> None:
        """Improve the guessed coefficients by power iteration on the residual. Turn them to agree with the pilots."""
        for done in range(rounds):
            clear(self.match, 0.0)
            for a in range(self.y.shape[1]):
                self._match_rows(a, short)
            if self._soften() < 0.01 and done > 0:
                break
        turn = 1e-30 + 0j
        for n, state in enumerate(self.pilot_states[0]):
            turn += self.centred[state] * self.guess[n * self.spread].conjugate()
        turn *= 1 / math.sqrt(norm(turn))
        for m in range(self.rows):
            self.guess[m] *= turn

    def first_guess(self, d: int, seed: int) -> None:
        """Guess a device's pilot symbols and nothing else; or, given a seed, one row against the rest."""
        pilots = self.pilot_states[d]
        clear(self.guess, 0.0)
        if seed or len(pilots) == 0:
            self.guess[seed * 37 % self.rows] = 1
        else:
            for m in range(len(pilots) * self.spread):
                self.guess[m] = self.centred[pilots[m // self.spread]]

    def adopt_guess(self, d: int, rows: int) -> None:
        """Believe one device's guessed coefficients in the first ``rows``, and give its taps a broad prior."""
        sharpness = c.GUESS_SHARPNESS / self.centred_distance
        for m in range(self.rows):
            for k, state in enumerate(self.centred):
                self.by_state[k] = -sharpness * norm(self.guess[m] - state)
            softmax(self.by_state, self.by_state)
            for j, state in enumerate(self.device_states[:, d]):
                earlier = self.probability[m, j] if d else 1.0
                self.probability[m, j] = earlier * self.by_state[state] if m < rows else 0.0
        level = (self.mean_noise + self.response_variance[0, 0]) / len(self.devices)
        for shares in self.tap_power[d]:
            for t in range(len(shares)):
                shares[t] = level * (shares[t] + 0.1 / len(shares))

    def begin(self, start: Any, rounds: int) -> None:
        """Set a first posterior, in the way that a ``Start`` describes."""
        clear(self.tap_power, 1 / self.tap_power.shape[2])
        self.relative = start.relative > 0
        if start.kind == c.FLAT:
            level = 0.5 * self.mean_noise
            phase = start.seed * math.pi / 4
            clear(self.response, math.sqrt(level) * complex(math.cos(phase), math.sin(phase)))
            clear(self.tap_power, level / self.tap_power.shape[2])
            self.expect()
            return
        for d in range(len(self.devices)):
            self.first_guess(d, start.seed)
            if start.kind == c.PILOTS:
                self.adopt_guess(d, self.pilot_signs.shape[1] * self.spread)
                continue
            if start.kind == c.ROOTS:
                self.take_out_mean_power()
            else:
                self.take_out_direct()
            self.find_coefficients(start.kind == c.SHORT, rounds)
            self.adopt_guess(d, self.rows)

    def take_prior(self, batch: Batch) -> bool:
        """Begin with V as it is known from elsewhere, and the front end's noise. Return whether anything is known."""
        self.restart(batch)
        self.mean_noise = 2 * self.noise_floor
        if self.noise_floor <= 1 / c.BEST_SNR:  # it has measured none
            self.fit_without_devices(False)
            clear(self.response_variance, 0.0)
        clear(self.noise, self.mean_noise)
        self.noise_scatter = 1.0
        self.find_likely_delays(False)
        own = self.rows * self.subcarriers / self.mean_noise
        self.is_oriented = True
        for d in range(len(self.devices)):
            whole = fill(0.0)
            for a in range(len(self.direct)):
                for k in range(0, self.direct.shape[1], WIDTH):
                    error = load(batch.response_error, (self.number, d, a, k)) * self.scale**2
                    information = 1 / (error + 1 / c.BEST_SNR / self.rows)
                    information = where_positive(power(load(self.direct, (a, k))), information, 0.0)
                    guess = load(batch.response, (self.number, d, a, k)) * self.scale
                    store(self.prior_information, (d, a, k), information)
                    store(self.prior, (d, a, k), where_positive(information, guess, 0j))
                    whole += information
            level = energy_of(self.prior[d]) / self.subcarriers + 1e-12
            clear(self.tap_power[d], level / len(self.basis))
            self.devices[d].remainder = c.PRIOR_REMAINDER * level
            self.is_oriented &= own < c.WEAK_PRIOR * (own + total(whole))
        copy(self.response, self.prior)
        return energy_of(self.prior) > 0

    def known_share(self) -> float:
        """Return the share of the subcarriers on which the prior's error is small beside its mean power."""
        known = 0
        for d in range(len(self.devices)):
            level = energy_of(self.prior[d]) / self.subcarriers
            for information in self.prior_information[d].flat:
                known += information * level > c.PRECISE_PRIOR
        return known / (self.subcarriers * len(self.devices))

    def fill_gaps(self) -> None:
        """Take V from the taps that fit the prior. On PSK a gap is where V rivals H, and may be a quarter turn off."""
        for _, d, a in np.ndindex(c.ESCAPE_STEPS, *self.response.shape[:2]):
            clear(self.information, 0.0)
            clear(self.weighted_estimate, 0.0)
            self.fit_response(d, a, False)
