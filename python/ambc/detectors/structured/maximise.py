"""The M-step: both channels and the noise, from the posterior."""

import math

from ...kernels.lanes import (
    WIDTH,
    conj,
    fill,
    load,
    load_split,
    maximum,
    power,
    store,
    store_split,
    total,
    where_positive,
)
from ...kernels.maths import clear, norm
from .constants import HEAVY_NOISE, psk_information
from .phase_tracking import PhaseTracking

_NEGLIGIBLE = 0.01  # a state less likely than this is not worth a pass over the symbol


class Maximise(PhaseTracking):
    """Adds the steps that estimate the channels and the noise."""

    def accumulate(self) -> float:
        """Sum the statistics over the slot. Return the number of symbols that went into them."""
        _, antennas, width = self.y.shape
        counted = 1e-9
        clear(self.gradient, 0.0)
        clear(self.energy, 0.0)
        clear(self.squared_error, 0.0)
        for m in range(self.rows):
            row = self.pilot_row(m)
            for j in range(len(self.coefficients)):
                if self.probability[m, j] < _NEGLIGIBLE:
                    continue
                weight = self.probability[m, j] * self.weight[m]
                counted += weight
                for k in range(0, width, WIDTH):
                    _, _, mean, energy, reliability = self.carrier_posterior(m, row, j, k)
                    share = reliability * weight
                    variance = energy - power(mean)
                    store(self.energy, (j, k), load(self.energy, (j, k)) + energy * share)
                    for a in range(antennas):
                        channel = load_split(self.channel, (j, a, k))
                        error = load_split(self.y, (m, a, k)) - channel * mean
                        gradient = (error * conj(mean) - channel * variance) * share
                        store_split(self.gradient, (j, a, k), load_split(self.gradient, (j, a, k)) + gradient)
                        squared = (power(error) + power(channel) * variance) * weight
                        store(self.squared_error, (a, k), load(self.squared_error, (a, k)) + squared)
        return counted

    def update_noise(self, symbols: float) -> None:
        """Estimate the noise: white, except as far as subcarriers differ by more than sampling explains."""
        antennas, width = self.noise.shape
        self.mean_noise = self.noise_scatter = 0
        for a in range(antennas):
            count = fill(1e-9)
            first = fill(0.0)
            second = fill(0.0)
            surplus = fill(0.0)
            for k in range(0, width, WIDTH):
                used = where_positive(load(self.precision, (a, k)), 1.0, 0.0)
                own = load(self.squared_error, (a, k)) * used / symbols
                count += used
                first += own
                second += own * own
                for j in range(len(self.coefficients)):
                    along = load_split(self.gradient, (j, a, k)) * conj(load_split(self.channel, (j, a, k)))
                    surplus += along.real * used
            mean = total(first) / total(count) + 1e-20
            scatter = (total(second) / total(count) / (mean * mean) - 1) * symbols
            if not self.is_qam:
                hurry = 2 * total(surplus) / (total(count) * symbols) / (mean + HEAVY_NOISE)
                mean *= max(1 + hurry, 0.5)
            colour = max(0.0, 1 - (1 + 3 * math.sqrt(2 / total(count))) / max(scatter, 1e-9))
            for k in range(0, width, WIDTH):
                own = maximum(load(self.squared_error, (a, k)) / symbols, 0.25 * mean)
                store(self.noise, (a, k), maximum(mean + (own - mean) * colour, self.noise_floor))
            self.mean_noise += mean / antennas
            self.noise_scatter = max(self.noise_scatter, scatter)

    def measure_response(self, d: int, a: int) -> None:
        """Find what each subcarrier alone says of one device's V, allowing for the error in H."""
        for k in range(0, self.direct.shape[1], WIDTH):
            precision = load(self.precision, (a, k))
            on_direct = fill(0.0)
            on_response = fill(0.0)
            coupling = fill(0j)
            common = fill(0j)
            signed = fill(0j)
            decision_snr = fill(0.0)
            for j in range(len(self.coefficients)):
                coefficient = self.coefficients[j, d]
                energy = load(self.energy, (j, k)) * precision
                gradient = load_split(self.gradient, (j, a, k)) * precision
                on_direct += energy
                on_response += energy * norm(coefficient)
                coupling += energy * coefficient
                common += gradient
                signed += gradient * coefficient.conjugate()
                decision_snr += load(self.gain, (j, k)) * (self.half**2 / len(self.coefficients))
            prior = 1 / (self.direct_error + 1 / (precision * decision_snr * decision_snr + 1e-20))
            common += (load(self.measured_direct, (a, k)) - load(self.direct, (a, k))) * prior
            information = on_response - power(coupling) / (on_direct + prior)
            signed -= common * conj(coupling) / (on_direct + prior)
            if not self.is_qam and not self.has_pilots:
                information *= psk_information(decision_snr)
            store(self.information, k, information)
            store(self.weighted_estimate, k, load(self.response, (d, a, k)) * information + signed)

    def add_prior(self, d: int, a: int) -> float:
        """Add the prior to what the subcarriers say. Return their share of the information."""
        own = fill(0.0)
        whole = fill(1e-20)
        for k in range(0, self.direct.shape[1], WIDTH):
            more = load(self.prior_information, (d, a, k))
            own += load(self.information, k)
            store(self.information, k, load(self.information, k) + more)
            store(self.weighted_estimate, k, load(self.weighted_estimate, k) + load(self.prior, (d, a, k)) * more)
            whole += load(self.information, k)
        return total(own) / total(whole)

    def adopt_response(self, d: int, a: int) -> float:
        """Take the V that was last fitted, and bring the sums up to date. Return its SNR in this slot."""
        new = self.smoothed
        change = fill(0.0)
        snr = fill(0.0)
        for k in range(0, len(new), WIDTH):
            move = load(new, k) - load(self.response, (d, a, k))
            own = load(self.information, k) - load(self.prior_information, (d, a, k))
            store(self.response, (d, a, k), load(new, k))
            change += power(move) * own
            snr += power(load(new, k)) * own
            for j in range(len(self.coefficients)):
                explained = move * self.coefficients[j, d] * load(self.energy, (j, k))
                store_split(self.gradient, (j, a, k), load_split(self.gradient, (j, a, k)) - explained)
        self.change += total(change)
        return total(snr)

    def update_direct(self) -> None:
        """Estimate H from the preamble and the whole slot."""
        prior = 1 / self.direct_error
        for a in range(len(self.direct)):
            for k in range(0, self.direct.shape[1], WIDTH):
                direct = load(self.direct, (a, k))
                precision = load(self.precision, (a, k))
                gradient = (load(self.measured_direct, (a, k)) - direct) * prior
                information = fill(prior)
                for j in range(len(self.energy)):
                    gradient += load_split(self.gradient, (j, a, k)) * precision
                    information += load(self.energy, (j, k)) * precision
                store(self.direct, (a, k), direct + gradient / information)
