"""The E-step, the M-step and their loop."""

import numpy as np
from scipy.ndimage import convolve1d
from scipy.special import softmax

from ....core.constellations import Constellation
from ....core.maths import power
from ....core.slot import Slots
from ...base import Settings
from ...decisions import bd_symbol_of_rows, by_bd_symbol, label_llr, margins
from .. import constants as c
from .batch import PerSlot
from .phase_tracking import PhaseTracker


class Steps(PerSlot):
    """The fit of one slot, or of several that have one shape."""

    shared = ("pilots", "is_pilot", "states", "coefficients", "basis", "delays", "bd_symbol_of_row")

    y: np.ndarray  # (..., m, a, l) the symbols, less their own errors as far as those are known
    direct: np.ndarray  # (..., a, l) H
    response: np.ndarray  # (..., d, a, l) V
    response_variance: np.ndarray  # (..., a, l) of the estimate of V
    noise: np.ndarray  # (..., a, l) N0
    prior: np.ndarray  # (..., d, a, l) V as it is known from elsewhere, with its ``prior_information``
    tap_power: np.ndarray  # (..., d, a, t) the prior variance of each tap of V
    remainder: np.ndarray  # (..., d) the variance of the part of V that the taps do not explain
    likely: np.ndarray  # (..., t) the delays at which V is expected
    snr: np.ndarray  # (..., d) of the fit
    parameters: np.ndarray  # (..., d) the effective number of complex parameters in V that this slot has set
    change: np.ndarray  # (...) of V in the last M-step, squared, over its own variance

    def __init__(self, settings: Settings, slots: Slots, index: int | np.ndarray) -> None:
        self.settings = settings
        self.scheme = settings.scheme
        self.iterations = c.ITERATIONS if settings.iterations is None else settings.iterations
        self.states = c.joint_states(settings)  # (j, d)
        self.coefficients = self.scheme.alphabet[self.states]  # (j, d) s
        self.basis = c.tap_basis(slots.layout)  # (t, l)
        self.delays = np.array(slots.layout.delays)

        facts = slots.facts[index]
        self.rows = int(np.diff(slots.bounds)[index].max())
        self.bd_symbols = self.rows // settings.spread
        self.bd_symbol_of_row = bd_symbol_of_rows(self.rows, settings.spread)
        self.points = Constellation(int(facts["point_bits"].max()))
        self.is_qam = self.points.levels > 2
        self.pilots = slots.layout.pilots_of(self.rows)
        self.is_pilot = self.pilots[:, None] > 0

        channel = slots.channel[index]
        self.used = channel != 0
        self.subcarriers = self.used.sum(axis=(-2, -1))
        self.scale = np.sqrt(self.subcarriers / power(channel.astype(complex)).sum(axis=(-2, -1)))  # to unit power
        rows = slots.bounds[index][..., None] + np.arange(self.rows)
        self.symbols = (slots.symbols[rows] * self.scale[..., None, None, None]).astype(np.complex64)
        self.measured_direct = channel.astype(complex) * self.scale[..., None, None]
        self.direct_error = np.maximum(facts["channel_error"] * self.scale**2, 1 / c.BEST_SNR)
        self.noise_floor = np.maximum(0.5 * facts["noise_power"] * self.scale**2, 1 / c.BEST_SNR)
        self.phase_error = facts["phase_error"]
        self.has_phase_errors = bool(self.phase_error.any())
        band = slots.layout.frequencies / max(np.abs(slots.layout.frequencies).max(), 1e-9)
        centre = np.sum(power(self.measured_direct) * band, axis=(-2, -1)) / self.subcarriers
        self.frequency = (band - centre[..., None]).astype(np.float32)
        self.restart()

    def filled(self, value: object, *shape: int) -> np.ndarray:
        """Return an array with one of this shape for each slot."""
        return np.full((*np.shape(self.scale), *shape), value)

    def restart(self) -> None:
        """Take the symbols afresh, with no reflection and no error of their own."""
        devices = self.settings.devices
        antennas, width = self.used.shape[-2:]
        self.y = self.symbols
        self.direct = self.measured_direct
        self.tracker = PhaseTracker(self.rows, self.frequency, self.phase_error, len(self.states))
        self.relative = self.filled(False)  # whether V / H is the short response, rather than V
        self.is_oriented = self.filled(False)  # whether V is known, and not only up to a rotation of the alphabet
        self.response = self.filled(0j, devices, antennas, width)
        self.response_variance = self.filled(0.0, antennas, width)
        self.prior = self.filled(0j, devices, antennas, width)
        self.prior_information = self.filled(0.0, devices, antennas, width)
        self.tap_power = self.filled(1 / len(self.basis), devices, antennas, len(self.basis))
        self.remainder = self.filled(0.0, devices)
        self.snr = self.filled(0.0, devices)
        self.parameters = self.filled(0.0, devices)
        self.change = self.filled(0.0)
        self.weight = self.filled(1.0, self.rows)
        self.update_posterior(self.filled(0.0, self.rows, len(self.states)))

    # The E-step.

    def prepare_states(self, gated: bool = True) -> None:
        """Work out each state's channel. If ``gated``, also leave out the subcarriers where QAM is a blur."""
        self.precision = (self.used / (self.noise + self.response_variance)).astype(np.float32)
        reflected = np.einsum("jd,...dal->...jal", self.coefficients, self.response)
        self.channel = (self.direct[..., None, :, :] + reflected).astype(np.complex64)
        self.gain = np.sum(power(self.channel) * self.precision[..., None, :, :], axis=-2)  # (..., j, l)
        self.decision_snr = self.gain.mean(axis=-2, dtype=float) * self.points.half_spacing**2
        self.reliability = self.filled(np.float32(1), 1, 1, 1)  # (..., m, 1, l), or less where it is all alike
        if self.is_qam and self.is_pilot.any():
            on_data = c.qam_reliability(self.decision_snr).astype(np.float32)
            self.reliability = np.where(self.is_pilot | (not gated), np.float32(1), on_data[..., None, None, :])

    def carrier_posterior(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return (..., m, j, l) conj(C) y / N0, the log-likelihood less |y|^2 / N0, and the mean and energy of x."""
        filters = self.channel.conj() * self.precision[..., None, :, :]
        matched = np.multiply(self.y[..., :, None, 0, :], filters[..., None, :, 0, :], dtype=np.complex64, order="C")
        for a in range(1, self.y.shape[-2]):
            matched += self.y[..., :, None, a, :] * filters[..., None, :, a, :]
        gain = self.gain[..., None, :, :]
        likelihood, mean, energy = self.points.posterior(matched, gain)
        if self.is_pilot.any():
            pilot = self.pilots[:, None]
            likelihood = np.where(self.is_pilot, pilot * (2 * matched.real - gain * pilot), likelihood)
            mean = np.where(self.is_pilot, pilot, mean)
            energy = np.where(self.is_pilot, pilot**2, energy)
        return matched, likelihood, mean, np.broadcast_to(energy, matched.shape)

    def weigh_states(self) -> None:
        """Find each symbol's log-likelihood in each state, with its slope and curvature in its own errors."""
        matched, likelihood, mean, energy = self.carrier_posterior()
        received = np.einsum("...mal,...al->...ml", power(self.y), self.precision)
        self.likelihood = np.einsum("...l,...l->...", likelihood - received[..., None, :], self.reliability)
        if self.has_phase_errors:
            expected = self.gain[..., None, :, :] * energy * self.reliability
            self.tracker.measure(matched * mean.conj() * self.reliability, expected)

    def weigh_bursts(self, likelihood: np.ndarray) -> None:
        """Give less weight to the symbols that no state explains: a collision, a clipped peak, lost samples."""
        squared_error = np.maximum(-likelihood.max(axis=-1), 0.5 * self.subcarriers[..., None])
        usual = 1 / np.mean(1 / squared_error, axis=-1, keepdims=True)  # bursts hardly move a harmonic mean
        self.weight = np.minimum(1, c.BURST * usual / squared_error)

    def by_bd_symbol(self, likelihood: np.ndarray) -> np.ndarray:
        """Weigh (..., m, j) log-likelihoods, and add up those of each BD symbol."""
        return by_bd_symbol(likelihood * self.weight[..., None], self.settings.spread, axis=-2)

    def update_posterior(self, likelihood: np.ndarray) -> None:
        """Turn likelihoods into each bit's LLR and each state's probability."""
        self.bd_likelihood = joint = self.by_bd_symbol(likelihood)
        is_own = self.states.T[:, None, None] == np.arange(self.scheme.states)[:, None]  # (d, 1, k, j)
        own = np.where(is_own, joint[..., None, :, None, :], -np.inf).max(axis=-1)  # (..., d, BD symbols, k)

        # The pilot symbols are known, but for one rotation of the alphabet that they share.
        rotated = self.scheme.rotations.states
        as_pilots = rotated[:, self.settings.pilot_states, None] == np.arange(self.scheme.states)  # (r, d, pilots, k)
        pilots = as_pilots.shape[2]
        scores = np.einsum("rdpk,...dpk->...dr", as_pilots, own[..., :pilots, :])
        scores[..., 1:] -= np.where(self.is_oriented, c.CLEAR_LLR, 0)[..., None, None]  # a prior may be stale
        self.rotation = scores.argmax(axis=-1)
        llr = label_llr(np.take_along_axis(own, rotated[self.rotation][..., None, :], axis=-1), self.scheme)
        self.llr = llr.reshape(*llr.shape[:-2], -1)  # (..., d, bits)

        probability = softmax(joint, axis=-1)
        if self.settings.devices == 1:
            chances = softmax(scores[..., 0, :], axis=-1)
            probability[..., :pilots, :] = np.einsum("...r,rpk->...pk", chances, as_pilots[:, 0])
        self.probability = probability[..., self.bd_symbol_of_row, :]

    def expect(self) -> None:
        """Take one E-step, and take each symbol's own errors out of it, if it has any."""
        self.prepare_states()
        self.weigh_states()
        if not self.has_phase_errors:
            self.update_posterior(self.likelihood)
            return
        first = self.likelihood + self.tracker.integrate_errors()
        self.weigh_bursts(first)
        self.update_posterior(first)
        self.tracker.predict_errors(self.probability)
        self.likelihood = self.likelihood + self.tracker.integrate_errors()
        self.update_posterior(self.likelihood)
        self.y, spared = self.tracker.remove_errors(
            self.y, self.probability, self.coefficients, self.scheme, self.settings.spread
        )
        self.change = self.change + spared

    # The M-step.

    def accumulate(self) -> None:
        """Sum the sufficient statistics over the slot."""
        _, _, mean, energy = self.carrier_posterior()
        weight = (self.probability * self.weight[..., None]).astype(np.float32)
        products = self.y[..., :, None, :, :] * mean.conj()[..., None, :]  # (..., m, j, a, l)

        def sums(shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            matched = np.sum(products * shares[..., None, :], axis=-4)
            return matched, np.einsum("...mjl,...mjl->...jl", energy, shares)

        matched, self.energy = sums(weight[..., None])
        explained = 2 * (matched * self.channel.conj()).real - power(self.channel) * self.energy[..., None, :]
        received = np.einsum("...mal,...m->...al", power(self.y), weight.sum(axis=-1))
        self.squared_error = np.abs(received - explained.sum(axis=-3)).astype(float)
        self.counted = weight.sum(axis=(-2, -1), dtype=float) + 1e-9
        if self.is_qam:  # blurred subcarriers count in full for the noise, but not for the channels
            matched, self.energy = sums(weight[..., None] * self.reliability)
        self.energy = self.energy.astype(float)
        self.gradient = matched - self.channel * self.energy[..., None, :]  # (..., j, a, l)

    def update_noise(self) -> None:
        """Estimate the noise: white, except as far as subcarriers differ by more than sampling explains."""
        counted = self.counted[..., None, None]
        own = np.where(self.used, self.squared_error / counted, 0)
        count = self.used.sum(axis=-1, keepdims=True) + 1e-9
        mean = own.sum(axis=-1, keepdims=True) / count + 1e-20
        scatter = (np.sum(own**2, axis=-1, keepdims=True) / count / mean**2 - 1) * counted
        if not self.is_qam:  # in heavy noise EM creeps towards N0, but the power beyond |C|^2 shows it at once
            surplus = np.sum(
                (self.gradient * self.channel.conj()).real.sum(axis=-3), -1, keepdims=True, where=self.used
            )
            mean = np.maximum(mean + 2 * surplus / (count * counted) * mean / (mean + c.HEAVY_NOISE), 0.5 * mean)
        colour = np.maximum(0, 1 - (1 + 3 * np.sqrt(2 / count)) / np.maximum(scatter, 1e-9))
        noise = mean + (np.maximum(own, 0.25 * mean) - mean) * colour
        self.noise = np.maximum(noise, self.noise_floor[..., None, None])
        self.mean_noise = mean.mean(axis=(-2, -1))
        self.noise_scatter = scatter.max(axis=(-2, -1))

    def gather(self) -> None:
        """Begin an M-step: sum the statistics and estimate the noise."""
        self.accumulate()
        self.update_noise()
        self.response_variance = np.zeros_like(self.noise)
        self.change = np.zeros_like(self.change)
        self.snr = np.zeros_like(self.snr)
        self.parameters = np.zeros_like(self.parameters)

    def measure_response(self, d: int, a: int) -> tuple[np.ndarray, np.ndarray]:
        """Return each subcarrier's information on V, and its own estimate times that, allowing for the error in H."""
        precision = self.precision[..., a, :]
        energy = self.energy * precision[..., None, :]
        gradient = self.gradient[..., a, :] * precision[..., None, :]
        coefficients = self.coefficients[:, d]
        # In heavy noise even an exact H is not relied on: an error in N0 would pass for a BD that never flips.
        prior = 1 / (self.direct_error[..., None] + 1 / (precision * self.decision_snr**2 + 1e-20))
        on_direct = energy.sum(axis=-2) + prior
        coupling = coefficients @ energy
        common = gradient.sum(axis=-2) + (self.measured_direct - self.direct)[..., a, :] * prior
        information = power(coefficients) @ energy - power(coupling) / on_direct
        signed = coefficients.conj() @ gradient - common * coupling.conj() / on_direct
        if not self.is_qam and not self.is_pilot.any():  # this lengthens EM's step to Newton's
            information = information * c.psk_information(self.decision_snr)
        return information, self.response[..., d, a, :] * information + signed

    def shape(self, a: int) -> np.ndarray:
        """Return what multiplies the taps' spectrum to give V."""
        return np.where(self.relative[..., None], self.direct[..., a, :], self.used[..., a, :])

    def smooth(self, d: int, a: int, information: np.ndarray, estimate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the posterior mean of V = a few taps + a remainder, and its effective number of parameters."""
        tap_power = self.tap_power[..., d, a, :]
        remainder = (self.remainder[..., d] + c.LEAST_REMAINDER * tap_power.sum(axis=-1))[..., None]
        damping = 1 / (1 + information * remainder)
        spectra = self.basis * self.shape(a)[..., None, :] * np.sqrt(tap_power)[..., None]  # (..., t, l)
        gram = (spectra.conj() * (information * damping)[..., None, :]) @ spectra.swapaxes(-2, -1)
        covariance = np.linalg.inv(np.eye(len(self.basis)) + gram)  # over the prior's standard deviations
        weights = (covariance @ (spectra.conj() @ (estimate * damping)[..., None]))[..., 0]
        self.taps = weights * np.sqrt(tap_power)
        short = np.einsum("...t,...tl->...l", weights, spectra)
        if self.is_qam:
            self.response_variance[..., a, :] += np.sum(spectra * (covariance @ spectra.conj()), axis=-2).real
        parameters = self.update_tap_prior(d, a, np.einsum("...tt->...t", covariance).real)

        left = estimate - short * information
        squares = np.sum(information**2, axis=-1) + 1e-20
        excess = np.sum(power(left) - information, axis=-1) - 3 * np.sqrt(squares)
        self.remainder[..., d] = np.maximum(excess, 0) / squares
        parameters = parameters + np.sum(information * damping * remainder, axis=-1) * (1 - parameters / left.shape[-1])
        return short + left * remainder * damping, parameters

    def update_tap_prior(self, d: int, a: int, unknown: np.ndarray) -> np.ndarray:
        """Learn each tap's variance, given the share of it that the data left. Return the effective number of taps."""
        unknown = np.clip(unknown, 0, 1)
        kept = c.KEPT_VARIANCE * self.tap_power[..., d, a, :] * unknown
        new = np.where(self.likely, power(self.taps) + kept, c.UNLIKELY_SHARE * power(self.taps))
        whole = new.sum(axis=-1, keepdims=True)
        beside = convolve1d(new, [1, 0, 1], mode="constant")
        new += np.where(self.likely, c.NEIGHBOURS_SHARE * beside, 0) + c.LEAST_SHARE * whole + 1e-12
        is_pooled = self.likely & ~self.likely.all(axis=-1, keepdims=True)
        mean = whole / np.maximum(self.likely.sum(axis=-1, keepdims=True), 1)
        self.tap_power[..., d, a, :] = np.where(is_pooled, new + c.POOLING * (mean - new), new)
        return np.sum(1 - unknown, axis=-1)

    def align_phases(
        self, a: int, response: np.ndarray, information: np.ndarray, parameters: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Apply CAMF's common phase, about the strongest tap's delay, as far as this link bears it out."""
        line = self.shape(a) / (np.abs(self.shape(a)) + 1e-10) * self.basis[power(self.taps).argmax(axis=-1)]
        axis = np.sum((response * line.conj()) ** 2 * information, axis=-1)
        across_energy = 0.5 * (np.sum(power(response) * information, axis=-1) - np.abs(axis))
        shrink = np.minimum(1, c.ACROSS_ERROR * parameters / np.maximum(across_energy, 1e-30))  # the share of error
        line = line * np.exp(0.5j * np.angle(axis))[..., None]
        across = 1j * line * (response * line.conj()).imag
        return response - shrink[..., None] * across, parameters * (1 - 0.45 * shrink)

    def fit_response(self, d: int, a: int, information: np.ndarray, estimate: np.ndarray, matched: bool) -> None:
        """Fit one device's V on one antenna to each subcarrier and the prior, and bring the sums up to date."""
        own = information
        information = own + self.prior_information[..., d, a, :]
        estimate = estimate + (self.prior * self.prior_information)[..., d, a, :]
        response, parameters = self.smooth(d, a, information, estimate)
        if matched:
            response, parameters = self.align_phases(a, response, information, parameters)
        move = response - self.response[..., d, a, :]
        self.response[..., d, a, :] = response
        self.gradient[..., a, :] -= move[..., None, :] * self.energy * self.coefficients[:, d, None]
        self.change = self.change + np.sum(power(move) * own, axis=-1)
        self.snr[..., d] += np.sum(power(response) * own, axis=-1)
        self.parameters[..., d] += parameters * own.sum(axis=-1) / (information.sum(axis=-1) + 1e-20)

    def update_direct(self) -> None:
        """Estimate H from the preamble and the whole slot: a weak reflection is smaller than the preamble's error."""
        prior = 1 / self.direct_error[..., None, None]
        gradient = (self.measured_direct - self.direct) * prior + self.gradient.sum(axis=-3) * self.precision
        self.direct = self.direct + gradient / (prior + self.energy.sum(axis=-2, keepdims=True) * self.precision)

    def maximise(self, matched: bool) -> None:
        """Take one M-step."""
        self.gather()
        for d, a in np.ndindex(self.response.shape[-3:-1]):
            self.fit_response(d, a, *self.measure_response(d, a), matched)
        self.update_direct()

    # The loop.

    def margins(self) -> np.ndarray:
        """Return (..., d, BD symbols): by how much each one's state leads the runner-up."""
        llr = self.llr.reshape(*self.llr.shape[:-1], self.bd_symbols, -1)
        return margins(llr, self.settings.pilot_patterns, self.scheme)

    def are_bits_clear(self, least: float | np.ndarray) -> np.ndarray:
        """Say, of each device, whether every LLR is at least so large, with the pilot symbols right."""
        margin = self.margins()
        pilots = self.settings.pilot_signs
        weakest_pilot = np.min(margin[..., : pilots.shape[1]] * pilots, axis=-1, initial=np.inf)
        return np.minimum(np.abs(margin).min(axis=-1), weakest_pilot) >= least

    def has_converged(self) -> np.ndarray:
        is_clear = self.are_bits_clear(c.CLEAR_LLR)[..., 0] & (self.settings.devices == 1)
        share = np.where(is_clear, c.CONVERGED_SHARE_IF_CLEAR, c.CONVERGED_SHARE)
        return self.change < c.CONVERGED + share * self.snr[..., 0]

    def iterate(self, hold_bits: bool) -> None:
        """Run EM from the present posterior until V converges. Only a prior can have it settled after one step."""
        is_running = self.filled(True)
        for iteration in range(self.iterations):
            is_under_way = self.is_oriented | (iteration > 0)
            self.on(is_running & is_under_way, self.maximise, self.settings.matched)
            self.on(is_running & ~is_under_way, self.maximise, False)
            self.on(is_running, self.prepare_states if hold_bits and iteration == 0 else self.expect)
            is_running &= ~(self.has_converged() & is_under_way)
            if not is_running.any():
                break

    def is_plain(self) -> np.ndarray:
        """Say, of each device, whether a few taps and white noise explain the slot."""
        return (self.remainder == 0) & (self.noise_scatter[..., None] < c.WHITE_SCATTER)

    def is_stuck(self, least_llr: float) -> np.ndarray:
        """Say whether the bits are clear, and yet a strong reflection fits some subcarriers badly."""
        energy = power(self.response).sum(axis=(-3, -2, -1))
        is_strong = energy > c.STRONG_REFLECTION * self.points.half_spacing**2 * self.subcarriers
        is_clear = np.abs(self.llr).min(axis=(-2, -1)) >= least_llr
        return is_strong & is_clear & ~self.is_plain()[..., 0] & (self.settings.devices == 1)

    def escape(self) -> None:
        """Leave a local optimum in which some subcarriers' V is wrong, and their noise so high as to hide that."""
        for step in range(c.ESCAPE_STEPS + 1):
            inverse = np.sum(1 / (self.squared_error + 1e-20), axis=(-2, -1), where=self.used) * self.counted
            quiet = np.maximum(self.subcarriers / inverse, self.noise_floor)  # the noise of the subcarriers that fit
            self.noise[...] = quiet[..., None, None]
            if step < c.ESCAPE_STEPS:
                self.remainder[...] = 0
                self.tap_power *= np.where(self.likely, 1, c.ESCAPE_SHARE)[..., None, None, :]
                self.prepare_states(gated=False)
                self.maximise(matched=False)
        self.expect()
        self.iterate(hold_bits=False)
