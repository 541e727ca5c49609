"""``structured-em`` in plain NumPy. This is the specification; docs/method.md has its equations.

To change a step, subclass ``StructuredEm`` and override that method, as examples/own_step.py does.
Indices: m symbols, a antennas, l subcarriers, d devices, j states of the devices, t taps.
"""

import numpy as np
from scipy.special import logsumexp, softmax

from ...core.constellations import Constellation
from ...core.maths import power
from ...core.slot import Slots
from ..base import Findings, Given, Settings
from ..presence import two_level_odds
from . import constants as c
from .reference_tracking import PhaseTracker
from .state import state_signs, tap_basis


class StructuredEm:
    """The fit of one slot: y[m, a, l] = (H[a, l] + s[m] . V[:, a, l]) x[m, l] + noise."""

    y: np.ndarray  # (M, A, L) the symbols, less the radio's errors as far as they are known
    direct: np.ndarray  # (A, L) H
    response: np.ndarray  # (D, A, L) V
    response_variance: np.ndarray  # (A, L) of the estimate of V
    noise: np.ndarray  # (A, L) N0
    tap_power: np.ndarray  # (D, A, taps) the prior variance of each tap of V
    remainder: np.ndarray  # (D,) the variance of the part of V that the taps do not explain
    tracker: PhaseTracker

    def __init__(self, settings: Settings, slots: Slots, index: int) -> None:
        facts, channel, layout = slots.facts[index], slots.channel[index], slots.layout
        self.settings, self.used = settings, channel != 0
        self.scale = 1 / np.sqrt(np.mean(power(channel[self.used]), dtype=float))  # to a direct path of unit power
        self.symbols, self.measured_direct = slots.symbols[slots.rows(index)] * self.scale, channel * self.scale
        self.iterations = c.ITERATIONS if settings.iterations is None else settings.iterations
        self.rows, self.bits = len(self.symbols), len(self.symbols) // settings.spread
        self.bit_of_row = np.minimum(np.arange(self.rows) // settings.spread, self.bits - 1)
        self.points = Constellation(int(facts["point_bits"]))
        self.is_qam, self.pilots = self.points.levels > 2, np.resize(layout.pilots, (self.rows, channel.shape[1]))
        self.signs, self.basis, self.delays = state_signs(settings.devices), tap_basis(layout), np.array(layout.delays)
        error = facts["channel_error"] * self.scale**2  # 0 means the paper's world: H is exact, and so is the radio
        self.direct_error = max(error, 1 / c.BEST_SNR) if error else 0.0
        self.noise_floor = max(facts["noise_power"] * self.scale**2 * (0.5 if error else 1), 1 / c.BEST_SNR)
        band = layout.frequencies / max(np.abs(layout.frequencies).max(), 1e-9)
        self.frequency = band - np.sum(power(self.measured_direct) * band) / self.used.sum()

    # The E-step.

    def prepare_states(self, gated: bool = True) -> None:
        """Work out each state's channel. If ``gated``, also leave out the subcarriers where QAM is a blur."""
        self.precision = self.used / (self.noise + self.response_variance)
        self.channel = self.direct + np.einsum("jd,dal->jal", self.signs, self.response)
        self.gain = np.sum(power(self.channel) * self.precision, axis=1)
        self.decision_snr = self.gain.mean(axis=0) * self.points.half_spacing**2
        on_data = c.qam_reliability(self.decision_snr) if gated and self.is_qam else 1.0
        self.reliability = np.where(self.pilots > 0, 1.0, on_data)[:, None]

    def carrier_posterior(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return, as (m, j, l): conj(C) y / N0, the log-likelihood less |y|^2 / N0, and the mean and energy of x."""
        matched = np.einsum("mal,jal->mjl", self.y, self.channel.conj() * self.precision)
        likelihood, mean, energy = np.zeros(()), np.zeros((), complex), np.zeros(())
        for unit, part in ((1, np.real), (1j, np.imag)):  # the sum over a square constellation splits by axis
            levels = np.unique(part(self.points.points))[:, None, None, None]
            exponents = levels * (2 * part(matched) - self.gain * levels)
            weights = np.exp(exponents - (peak := exponents.max(axis=0)))
            whole = weights.sum(axis=0)
            likelihood = likelihood + peak + np.log(whole)
            mean, energy = (
                mean + unit * (weights * levels).sum(0) / whole,
                energy + (weights * levels**2).sum(0) / whole,
            )
        pilot = self.pilots[:, None]
        likelihood = np.where(pilot, pilot * (2 * matched.real - self.gain * pilot), likelihood)
        return matched, likelihood, np.where(pilot, pilot, mean), np.where(pilot, pilot**2, energy)

    def weigh_states(self) -> None:
        """Find each symbol's log-likelihood in each state, with its slope and curvature in the radio's errors."""
        matched, likelihood, mean, energy = self.carrier_posterior()
        received = np.sum(power(self.y) * self.precision, axis=1, keepdims=True)
        self.likelihood = np.sum((likelihood - received) * self.reliability, axis=-1)
        if self.direct_error:
            self.tracker.measure(matched * mean.conj() * self.reliability, self.gain * energy * self.reliability)

    def weigh_bursts(self, likelihood: np.ndarray) -> None:
        """Give less weight to the symbols that no state explains: a collision, a clipped peak, lost samples."""
        squared_error = np.maximum(-likelihood.max(axis=1), 0.5 * self.used.sum())
        self.weight = np.minimum(1, c.BURST / (np.mean(1 / squared_error) * squared_error))

    def by_bit(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, np.arange(self.bits) * self.settings.spread)

    def update_posterior(self, likelihood: np.ndarray) -> None:
        """Turn likelihoods into each bit's LLR and each state's probability."""
        self.bit_likelihood = both = self.by_bit(likelihood * self.weight[:, None])
        plus, minus = (
            [np.logaddexp.reduce(both[:, each == sign], axis=1) for each in self.signs.T] for sign in (1, -1)
        )
        self.llr, both = np.subtract(plus, minus), both.copy()
        if self.settings.devices == 1:  # the pilot bits are known, but for one sign that they share
            pilots = self.settings.pilot_signs[0]
            both[: len(pilots)] = np.outer(pilots * self.pilot_agreement()[0], [0.5, -0.5])
        self.probability = softmax(both, axis=1)[self.bit_of_row]

    def pilot_agreement(self) -> np.ndarray:
        return np.sum(self.llr[:, : len(self.settings.pilot_bits)] * self.settings.pilot_signs, axis=1)

    def expect(self) -> None:
        """Take one E-step. On a real signal, also take the radio's errors out of each symbol."""
        self.prepare_states()
        self.weigh_states()
        if not self.direct_error:
            return self.update_posterior(self.likelihood)
        self.weigh_bursts(first := self.likelihood + self.tracker.integrate_errors())
        self.update_posterior(first)
        self.tracker.predict_errors(self.probability)
        self.update_posterior(self.likelihood + self.tracker.integrate_errors())
        self.y, spared = self.tracker.remove_errors(self.y, self.probability, self.signs, self.settings.spread)
        self.change += spared

    # The M-step.

    def accumulate(self) -> None:
        """Sum the sufficient statistics over the slot."""
        _, _, mean, energy = self.carrier_posterior()
        weight, variance = self.probability * self.weight[:, None], (energy - power(mean))[:, :, None]
        share, error = weight[..., None] * self.reliability, self.y[:, None] - self.channel * mean[:, :, None]
        self.energy = np.sum(energy * share, axis=0)
        self.gradient = np.einsum("mjal,mjl->jal", error * mean[:, :, None].conj() - self.channel * variance, share)
        self.counted = weight.sum() + 1e-9
        self.squared_error = np.einsum("mjal,mj->al", power(error) + power(self.channel) * variance, weight)

    def update_noise(self) -> None:
        """Estimate the noise: white, except as far as subcarriers differ by more than sampling explains."""
        own, count = self.squared_error * self.used / self.counted, self.used.sum(axis=1, keepdims=True) + 1e-9
        mean = own.sum(axis=1, keepdims=True) / count + 1e-20
        scatter = (np.sum(own**2, axis=1, keepdims=True) / count / mean**2 - 1) * self.counted
        if not self.is_qam:  # in heavy noise EM creeps towards N0, but the power beyond |C|^2 shows it at once
            surplus = np.sum((self.gradient * self.channel.conj()).real * self.used, axis=(0, 2))[:, None]
            mean = np.maximum(mean + 2 * surplus / (count * self.counted) * mean / (mean + 0.15), 0.5 * mean)
        colour = np.maximum(0, 1 - (1 + 3 * np.sqrt(2 / count)) / np.maximum(scatter, 1e-9))
        self.noise = np.maximum(mean + (np.maximum(own, 0.25 * mean) - mean) * colour, self.noise_floor)
        self.mean_noise, self.noise_scatter = mean.mean(), scatter.max()

    def gather(self) -> None:
        self.accumulate()
        self.update_noise()
        self.change, self.response_variance = 0.0, np.zeros_like(self.noise)

    def measure_response(self, d: int, a: int) -> tuple[np.ndarray, np.ndarray]:
        """Return each subcarrier's information on V, and its own estimate times that, allowing for the error in H."""
        energy, gradient, signs = (
            self.energy * self.precision[a],
            self.gradient[:, a] * self.precision[a],
            self.signs[:, d],
        )
        even, odd = energy.sum(axis=0), signs @ energy
        # In heavy noise even an exact H is not relied on: an error in N0 would pass for a BD that never flips.
        prior = 1 / self.direct_error if self.direct_error else self.precision[a] * self.decision_snr**2 + 1e-20
        common = gradient.sum(axis=0) + (self.measured_direct[a] - self.direct[a]) * prior
        information = even - odd**2 / (even + prior)
        if not self.is_qam and not self.pilots.any():  # this lengthens EM's step to Newton's
            information = information * c.psk_information(self.decision_snr)
        return information, self.response[d, a] * information + signs @ gradient - common * odd / (even + prior)

    def shape(self, a: int) -> np.ndarray:
        return self.direct[a] if self.relative else 1.0 * self.used[a]

    def smooth(self, d: int, a: int, information: np.ndarray, estimate: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the posterior mean of V = a few taps + a remainder, and its effective number of parameters."""
        spectra, deviation = self.basis * self.shape(a), np.sqrt(self.tap_power[d, a])
        remainder = self.remainder[d] + 2e-4 * self.tap_power[d, a].sum()
        scaled, damping = spectra * deviation[:, None], 1 / (1 + information * remainder)
        covariance = np.linalg.inv(np.eye(len(spectra)) + (scaled.conj() * information * damping) @ scaled.T)
        self.taps = deviation * (covariance @ (scaled.conj() @ (estimate * damping)))
        if self.is_qam:
            self.response_variance[a] += np.sum(scaled * (covariance @ scaled.conj()), axis=0).real
        parameters = self.update_tap_prior(d, a, np.diag(covariance).real)
        left, squares = estimate - self.taps @ spectra * information, information @ information + 1e-20
        self.remainder[d] = max(np.sum(power(left) - information) - 3 * np.sqrt(squares), 0) / squares
        parameters += information @ damping * remainder * (1 - parameters / len(left))
        return self.taps @ spectra + left * remainder * damping, parameters

    def update_tap_prior(self, d: int, a: int, unknown: np.ndarray) -> float:
        """Learn each tap's variance, given the share of it that the data left. Return the effective number of taps."""
        kept, likely = c.KEPT_VARIANCE * self.tap_power[d, a] * unknown, self.likely
        new = np.where(likely, power(self.taps) + kept, c.UNLIKELY_SHARE * power(self.taps))
        whole, pooling = new.sum(), 0 if likely.all() else c.POOLING
        new += c.NEIGHBOURS_SHARE * np.convolve(new, [1, 0, 1], "same") * likely + c.LEAST_SHARE * whole + 1e-12
        self.tap_power[d, a] = new + pooling * likely * (whole / max(likely.sum(), 1) - new)
        return float(np.sum(1 - unknown))

    def align_phases(
        self, a: int, response: np.ndarray, information: np.ndarray, parameters: float
    ) -> tuple[np.ndarray, float]:
        """Apply CAMF's common phase, about the strongest tap's delay, as far as this link bears it out."""
        line = np.exp(1j * np.angle(self.shape(a))) * self.used[a] * self.basis[power(self.taps).argmax()]
        axis, energy = np.sum((response * line.conj()) ** 2 * information), power(response) @ information
        shrink = min(1, 0.6 * parameters / max(0.5 * (energy - abs(axis)), 1e-30))  # the share that is only error
        line = line * np.exp(0.5j * np.angle(axis))
        return response - 1j * shrink * line * (response * line.conj()).imag, parameters * (1 - 0.45 * shrink)

    def update_direct(self) -> None:
        """Estimate H from the preamble and the whole slot: a weak reflection is smaller than the preamble's error."""
        gradient = (self.measured_direct - self.direct) / self.direct_error + self.gradient.sum(axis=0) * self.precision
        self.direct = self.direct + gradient / (1 / self.direct_error + self.energy.sum(axis=0) * self.precision)

    def maximise(self, matched: bool) -> None:
        """Take one M-step."""
        self.gather()
        self.snr, self.parameters = np.zeros((2, self.settings.devices))
        for d, a in np.ndindex(self.response.shape[:2]):
            information, estimate = self.measure_response(d, a)
            response, parameters = self.smooth(d, a, information, estimate)
            if matched:
                response, parameters = self.align_phases(a, response, information, parameters)
            move, self.response[d, a] = response - self.response[d, a], response
            self.gradient[:, a] -= move * self.energy * self.signs[:, d, None]
            self.change += power(move) @ information
            self.snr[d] += power(response) @ information
            self.parameters[d] += parameters
        if self.direct_error:
            self.update_direct()

    def iterate(self, hold_bits: bool) -> None:
        """Run EM from the present posterior until V converges."""
        for iteration in range(self.iterations):
            self.maximise(self.settings.matched and iteration > 0)
            if hold_bits and iteration == 0:
                self.prepare_states()
                continue
            self.expect()
            is_clear = self.settings.devices == 1 and self.are_bits_clear(c.CLEAR_LLR, np.sign(self.pilot_agreement()))
            if iteration and self.change < c.CONVERGED + c.CONVERGED_SHARE * (8 if is_clear else 1) * self.snr[0]:
                break

    def is_plain(self) -> bool:
        """Say whether a few taps and white noise explain the slot."""
        return not self.remainder.any() and self.noise_scatter < c.WHITE_SCATTER

    def is_stuck(self, least_llr: float) -> bool:
        """Say whether the bits are clear, and yet a strong reflection fits some subcarriers badly."""
        is_strong = power(self.response).sum() > c.STRONG_REFLECTION * self.points.half_spacing**2 * self.used.sum()
        return self.settings.devices == 1 and is_strong and not self.is_plain() and abs(self.llr).min() >= least_llr

    def escape(self) -> None:
        """Leave a local optimum in which some subcarriers' V is wrong, and their noise so high as to hide that."""
        for step in range(c.ESCAPE_STEPS + 1):
            quiet = self.used.sum() / np.sum(self.used * self.counted / (self.squared_error + 1e-20))  # harmonic mean
            self.noise[:] = max(quiet, self.noise_floor)
            if step < c.ESCAPE_STEPS:
                self.remainder[:], self.tap_power = 0, self.tap_power * np.where(self.likely, 1, c.ESCAPE_SHARE)
                self.prepare_states(gated=False)
                self.maximise(matched=False)
        self.expect()
        self.iterate(hold_bits=False)

    # The starts.

    def restart(self) -> None:
        """Take the symbols afresh, with no reflection and no error of the radio's."""
        devices, shape = self.settings.devices, self.measured_direct.shape
        self.y, self.direct, self.tracker = self.symbols, self.measured_direct, PhaseTracker(self.rows, self.frequency)
        self.response, self.response_variance = np.zeros((devices, *shape), complex), np.zeros(shape)
        self.remainder, self.snr, self.parameters = np.zeros((3, devices))
        self.weight, self.change, self.relative = np.ones(self.rows), 0.0, False
        self.tap_power = np.full((devices, shape[0], len(self.basis)), 1 / len(self.basis))
        self.llr, self.bit_likelihood = np.zeros((devices, self.bits)), np.zeros((self.bits, 2**devices))

    def find_likely_delays(self, narrow: bool) -> None:
        """Mark the delays within the direct channel's own spread; or unless ``narrow``, all of them."""
        profile = power(self.measured_direct @ self.basis.conj().T)
        paths = self.delays[np.any(profile > c.WEAKEST_PATH * profile.sum(axis=1, keepdims=True), axis=0)]
        if not narrow or not len(paths):
            self.likely = np.ones(len(self.delays), bool)
        elif self.settings.matched:
            self.likely = np.abs(self.delays) <= np.ptp(paths)
        else:
            self.likely = (paths[0] <= self.delays) & (self.delays <= paths[-1])

    def fit_without_devices(self, tracked: bool) -> None:
        """Fit the direct path alone. If ``tracked``, also take out all that looks like an error of the radio's."""
        pilots = self.pilots[:, None] * self.used
        scatter = np.sum(power(self.y - self.direct * pilots) * (pilots > 0)) / (np.sum(pilots**2) + 1e-9)
        first = (
            max(scatter, self.noise_floor + self.direct_error) if pilots.any() else 0.3 * self.points.half_spacing**2
        )
        self.noise = np.full(self.direct.shape, first)
        if tracked:
            self.expect()
        self.prepare_states()
        self.probability = np.tile(np.eye(len(self.signs))[0], (self.rows, 1))
        self.gather()
        if tracked:
            self.update_direct()
        self.response_variance += max(scatter - self.mean_noise, 0) * self.is_qam
        self.prepare_states()

    def take_out_direct(self) -> np.ndarray:
        """Return the residual (y - H x) conj(x) / N0, less its mean over the slot. It is near rank one."""
        _, _, mean, energy = self.carrier_posterior()
        residual = self.y * mean[:, :1].conj() - self.direct * energy[:, :1]
        residual *= self.reliability * self.precision * self.weight[:, None, None]
        return residual - residual.mean(axis=0)

    def take_out_mean_power(self) -> np.ndarray:
        """Return |y|^2 over its mean, less 1. That is near rank one too, and needs no decision on x."""
        return (power(self.y) / (power(self.y).mean(axis=0) + 1e-20) - 1) * self.used

    def keep_strong_taps(self, a: int, spectrum: np.ndarray) -> np.ndarray:
        """Return a spectrum's strong taps, and note each tap's share of the power."""
        spectra = self.basis * self.shape(a)
        taps = spectra.conj() @ spectrum * self.likely
        shares = self.tap_power[0, a] = power(taps) / (power(taps).sum() + 1e-30)
        near = np.convolve(np.pad(shares, 1, "edge"), [0.5, 1, 0.5], "valid")
        return taps * near / (near + 3 / len(taps)) @ spectra

    def find_signs(self, residual: np.ndarray, signs: np.ndarray, short: bool) -> np.ndarray:
        """Improve soft signs by power iteration on the residual."""
        for round_ in range(5 if self.direct_error else 10):
            spectra = np.einsum("m,mal->al", signs, residual)
            spectra = np.array([self.keep_strong_taps(*each) for each in enumerate(spectra)]) if short else spectra
            match = self.by_bit(np.einsum("mal,al->m", residual, spectra.conj()).real)
            before, signs = signs, np.clip(1.3 * match / np.sqrt(np.mean(match**2) + 1e-60), -1, 1)[self.bit_of_row]
            if round_ and np.mean((signs - before) ** 2) < 0.01:
                break
        return signs

    def begin(self, start: c.Start) -> None:
        """Set a first posterior, in the way that a start describes."""
        self.relative, known = bool(start.relative), np.repeat(self.settings.pilot_signs, self.settings.spread, axis=1)
        if start.kind == c.FLAT:
            self.response += np.sqrt(0.5 * self.mean_noise) * np.exp(0.25j * np.pi * start.seed)
            self.tap_power *= 0.5 * self.mean_noise
            return self.expect()
        signs = np.pad(known, ((0, 0), (0, self.rows - known.shape[1])))
        if start.seed or not known.size:
            signs = 1.0 * (np.arange(self.rows) == start.seed * 37 % self.rows)[None]
        if start.kind != c.PILOTS:
            residual = self.take_out_mean_power() if start.kind == c.ROOTS else self.take_out_direct()
            signs = self.find_signs(residual, signs[0], start.kind == c.SHORT)[None]
        self.probability = np.prod(0.5 * (1 + signs.T[:, None] * self.signs), axis=-1)
        self.probability[known.shape[1] :] *= start.kind != c.PILOTS
        level = (self.mean_noise + self.response_variance[0, 0]) / self.settings.devices
        self.tap_power = level * (self.tap_power + 0.1 / len(self.basis))

    def undo_quarter_turns(self) -> None:
        """Turn H + V and H - V, which the data give only up to a turn each, so that they add up to 2 H."""
        energy, turns = self.energy[:, None] + 1e-9, np.array([1, -1, 1j, -1j][: 2 * self.points.bits])
        found, twice = self.channel + self.gradient / energy, self.channel.sum(axis=0)
        tried = np.array([(first, second) for first in turns for second in turns])[..., None, None] * found
        cost = power(tried.sum(axis=1) - twice) + 0.01 * power(tried - self.channel).sum(axis=1)
        variance = self.noise * np.sum(1 / energy, axis=0) + 4 * self.direct_error
        cost[0] = 0.5 * power(found.sum(axis=0) - twice) - 4 * variance  # no turn, unless one is clearly better
        self.gradient = (np.take_along_axis(tried, cost.argmin(axis=0)[None, None], 0)[0] - self.channel) * energy

    def take_roots(self) -> None:
        """Find V with no decision on x, since the mean of its fourth power (for BPSK, of its square) is known."""
        self.prepare_states(gated=False)
        self.gather()
        order, energy = 2 if self.points.bits == 1 else 4, self.energy[:, None] + 1e-9
        usual = np.where(self.pilots, self.pilots**order, np.mean(self.points.points**order))[:, None]
        moments = np.einsum("mj,mal->jal", self.probability / (self.probability.sum(0) + 1e-9), self.y**order / usual)
        self.gradient = (moments ** (1 / order) - self.channel) * energy
        self.squared_error *= c.ROOTS_NOISE
        self.undo_quarter_turns()
        for a in range(len(self.direct)):
            self.response[0, a] = self.smooth(0, a, *self.measure_response(0, a))[0]

    # The verdict.

    def are_bits_clear(self, least: float, sign: float | np.ndarray = 1.0) -> bool:
        pilots = self.settings.pilot_signs
        return bool(np.all(abs(self.llr) >= least) and np.all(sign * self.llr[:, : pilots.shape[1]] * pilots >= least))

    def leave_out_own_share(self) -> None:
        """Correct the LLRs for each bit having helped to estimate the V that it is tested against."""
        size, bias = np.abs(self.llr), 4 * self.parameters[:, None] / self.bits
        self.llr = np.copysign(np.maximum(size - bias * np.minimum(1, size / (2 + 0.25 * size)), 0.2 * size), self.llr)

    def settle_sign(self) -> None:
        """Give each device's V and bits the sign that its pilot bits ask for."""
        flips = np.where((agreement := self.pilot_agreement()) < 0, -1, 1)
        self.sign_llr = np.abs(agreement) if self.settings.pilot_bits else np.full(len(flips), 1e9)
        self.llr, self.response = self.llr * flips[:, None], self.response * flips[:, None, None]

    def judge(self) -> bool:
        """Settle each device's sign and presence. Return whether further starts would be a waste."""
        self.leave_out_own_share()
        self.settle_sign()
        odds = np.array([*map(two_level_odds, self.llr, self.settings.pilot_signs)])
        self.present = (self.snr > c.noise_only_snr(self.parameters, self.bits)) & (odds > c.TWO_LEVEL_ODDS)
        is_plain = self.is_plain()
        if self.direct_error:
            return self.present.all() and (is_plain or not self.relative) and self.are_bits_clear(c.CLEAR_LLR)
        return self.present.all() and self.sign_llr.min() > 6 and (is_plain or self.are_bits_clear(0.4 * c.CLEAR_LLR))

    def rank(self) -> float:
        """Return the present fit's log-likelihood, less what its parameters and any wrong pilot bits cost."""
        if self.is_qam:  # fits must be compared on the same subcarriers, whichever each relied on
            self.response_variance[:] = 0
            self.prepare_states(gated=False)
            self.weigh_states()
            self.bit_likelihood = self.by_bit(self.likelihood * self.weight[:, None])
        score = logsumexp(self.bit_likelihood, axis=1).sum() + self.rows * np.log(self.precision[self.used]).sum()
        wrong = np.maximum(-self.llr[:, : len(self.settings.pilot_bits)] * self.settings.pilot_signs, 0).sum(axis=1)
        never_flips = np.abs(np.sign(self.llr).mean(axis=1)) > 0.9  # with wrong pilots, that is only a change of gain
        score -= np.sum(2 * self.parameters + wrong + 1e9 * (never_flips & (wrong > 0)))
        return score - (self.tracker.tracking_cost() if self.direct_error else 0)

    def looks_strong(self) -> bool:
        """Say whether the direct path alone leaves a misfit that is large, and uneven over the subcarriers."""
        self.restart()
        self.fit_without_devices(tracked=False)
        is_large = self.mean_noise > c.STRONG_REFLECTION * self.points.half_spacing**2
        return is_large and self.noise_scatter > c.WHITE_SCATTER

    def starts(self) -> list[c.Start]:
        """Return the starts in their order. For a strong reflection, the one from roots is quicker."""
        starts = c.starts_for(self.direct_error > 0, self.settings.devices)
        if len(starts) > 1 and starts[1].kind == c.ROOTS and self.looks_strong():
            starts[0], starts[1] = starts[1], starts[0]
        return starts

    def fit_from(self, start: c.Start, guess: np.ndarray | None) -> None:
        self.find_likely_delays(bool(start.narrow))
        self.restart()
        self.fit_without_devices(bool(start.tracked))
        if guess is None:
            self.begin(start)
        else:
            self.response[0], self.tap_power[:] = guess * self.scale, 0.1
            self.expect()
        if start.kind == c.ROOTS:
            self.take_roots()
            self.escape()  # the turns are wrong on some subcarriers
        else:
            self.iterate(hold_bits=start.kind != c.FLAT)
        for _ in range((c.MOST_ESCAPES if self.is_qam else 1) * (guess is None and self.iterations >= c.ITERATIONS)):
            if self.is_stuck(0 if start.kind == c.ROOTS else 0.4 * c.CLEAR_LLR):
                self.escape()

    def search(self, guess: np.ndarray | None = None) -> Findings:
        """Try the starts in turn, until one leaves no doubt. The likeliest gives V, and all of them give the bits."""
        best, heard, scores, llrs = -np.inf, 0, list[float](), list[np.ndarray]()
        for start in self.starts() if guess is None else [c.Start(c.FLAT)]:
            self.fit_from(start, guess)
            settled, score = self.judge(), self.rank()
            is_best = score > best or (self.direct_error > 0 and self.present.sum() > heard)
            if is_best and self.direct_error:
                scores, llrs = [], []
            if is_best or not self.direct_error:
                scores += [c.TEMPERING * score - np.logaddexp(0, -sign * self.sign_llr[:, None]) for sign in (1, -1)]
                llrs += [self.llr, -self.llr]
            if is_best:
                best, heard = score, self.present.sum()
                fit = self.present, self.response / self.scale, self.mean_noise / self.scale**2
                if settled:
                    break
        plus, minus = (logsumexp(np.array(scores) - np.logaddexp(0, sign * np.array(llrs)), axis=0) for sign in (-1, 1))
        return Findings(((plus - minus) / np.bincount(self.bit_of_row))[:, self.bit_of_row], *fit)

    @classmethod
    def detect_slots(cls, settings: Settings, slots: Slots, given: Given) -> Findings:
        """Fit each slot by itself."""
        found = Findings.blank(slots, settings.devices)
        for i in range(len(slots)):
            rows = slots.rows(i)
            if (rows.stop - rows.start) // settings.spread > len(settings.pilot_bits) and slots.channel[i].any():
                own = cls(settings, slots, i).search(None if given.response is None else given.response[i])
                found.llr[:, rows], found.present[i] = own.llr, own.present
                found.response[i], found.noise_power[i] = own.response, own.noise_power
        return found
