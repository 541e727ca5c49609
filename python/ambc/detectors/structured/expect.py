"""The E-step: how well each state of the devices explains each symbol, over all the carrier may have sent."""

from typing import Any

from ...kernels import inline
from ...kernels.lanes import (
    WIDTH,
    Lanes,
    conj,
    fill,
    load,
    load_split,
    power,
    store,
    store_split,
    total,
    where_positive,
)
from ...kernels.maths import highest
from ...kernels.slicer import soft_point
from .constants import BURST, GAIN, PHASE, TIMING, qam_reliability
from .state import State


class Expect(State):
    """Adds the likelihood of each state."""

    def prepare_states(self, gated: bool) -> None:
        """Work out each state's channel. If ``gated``, also leave out the subcarriers where QAM is a blur."""
        antennas, width = self.direct.shape
        count, devices = self.coefficients.shape
        for k in range(0, width, WIDTH):
            for a in range(antennas):
                inverse = 1 / (load(self.noise, (a, k)) + load(self.response_variance, (a, k)))
                store(self.precision, (a, k), where_positive(power(load(self.measured_direct, (a, k))), inverse, 0.0))
            decision_snr = fill(0.0)
            for j in range(count):
                gain = fill(0.0)
                for a in range(antennas):
                    channel = load(self.direct, (a, k))
                    precision = load(self.precision, (a, k))
                    for d in range(devices):
                        channel += load(self.response, (d, a, k)) * self.coefficients[j, d]
                    store_split(self.channel, (j, a, k), channel)
                    store_split(self.matched_filter, (j, a, k), conj(channel) * precision)
                    gain += power(channel) * precision
                store(self.gain, (j, k), gain)
                decision_snr += gain * (self.half**2 / count)
            is_gated = gated and self.is_qam and self.has_pilots
            store(self.reliability, k, qam_reliability(decision_snr) if is_gated else fill(1.0))

    @inline
    def carrier_posterior(self, m: int, row: int, j: int, k: int) -> Any:
        """Return conj(C) y / N0, the log-likelihood, the mean and energy of x, and their reliability."""
        matched = load_split(self.y, (m, 0, k)) * load_split(self.matched_filter, (j, 0, k))
        for a in range(1, self.y.shape[1]):
            matched += load_split(self.y, (m, a, k)) * load_split(self.matched_filter, (j, a, k))
        gain = load(self.gain, (j, k))
        reliability = load(self.reliability, k)
        likelihood, mean, energy = soft_point(matched, gain, (self.half, self.edge, self.axes))
        if self.has_pilots:
            pilot = load(self.pilots, (row, k))
            likelihood = where_positive(pilot, pilot * (2 * matched.real - gain * pilot), likelihood)
            mean = where_positive(pilot, pilot, mean)
            energy = where_positive(pilot, pilot * pilot, energy)
            reliability = where_positive(pilot, 1.0, reliability)
        return matched, likelihood, mean, energy, reliability

    @inline
    def pilot_row(self, m: int) -> int:
        return m % len(self.pilots) if len(self.pilots) > 1 else 0

    @inline
    def _received_energy(self, m: int, k: int) -> Lanes:
        energy = power(load_split(self.y, (m, 0, k))) * load(self.precision, (0, k))
        for a in range(1, self.y.shape[1]):
            energy += power(load_split(self.y, (m, a, k))) * load(self.precision, (a, k))
        return energy

    def weigh_states(self) -> None:
        """Find each symbol's log-likelihood in each state."""
        for m in range(self.rows):
            row = self.pilot_row(m)
            for j in range(len(self.coefficients)):
                likelihood = fill(0.0)
                for k in range(0, self.y.shape[2], WIDTH):
                    _, part, _, _, reliability = self.carrier_posterior(m, row, j, k)
                    likelihood += (part - self._received_energy(m, k)) * reliability
                self.likelihood[m, j] = total(likelihood)

    def weigh_states_and_errors(self) -> None:
        """Find the same, with its slope and curvature in the symbol's gain, phase and timing."""
        for m in range(self.rows):
            row = self.pilot_row(m)
            for j in range(len(self.coefficients)):
                likelihood = fill(0.0)
                level = fill(0j)
                slope = fill(0.0)
                mass = fill(1e-8)
                first_moment = fill(0.0)
                second_moment = fill(1e-8)
                for k in range(0, self.y.shape[2], WIDTH):
                    matched, part, mean, energy, reliability = self.carrier_posterior(m, row, j, k)
                    likelihood += (part - self._received_energy(m, k)) * reliability
                    frequency = load(self.frequency, k)
                    expected = load(self.gain, (j, k)) * energy * reliability
                    excess = matched * conj(mean) * reliability - expected
                    level += excess
                    slope += excess.imag * frequency
                    mass += expected
                    first_moment += expected * frequency
                    second_moment += expected * frequency * frequency
                self.likelihood[m, j] = total(likelihood)
                centre = total(first_moment) / total(mass)  # about this frequency, timing and phase are independent
                self.score[m, j, GAIN] = total(2 * level.real)
                self.score[m, j, PHASE] = total(2 * level.imag)
                self.score[m, j, TIMING] = total(2 * (slope - level.imag * centre))
                self.curvature[m, j, GAIN] = self.curvature[m, j, PHASE] = total(2 * mass)
                lever = total(second_moment - first_moment * centre)
                self.curvature[m, j, TIMING] = 2 * max(lever, total(1e-4 * mass))

    def weigh_bursts(self) -> None:
        """Give less weight to the symbols that no state explains: a collision, a clipped peak, lost samples."""
        usual = 0.0
        for m in range(self.rows):
            self.weight[m] = max(-highest(self.likelihood[m]), 0.5 * self.subcarriers)
            usual += 1 / (self.weight[m] * self.rows)  # the bursts themselves hardly move a harmonic mean
        for m in range(self.rows):
            self.weight[m] = min(1.0, BURST / (usual * self.weight[m]))
