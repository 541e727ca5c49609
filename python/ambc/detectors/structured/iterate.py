"""The EM loop."""

from ...kernels.maths import clear, energy_of
from . import constants as c
from .verdict import Verdict


class Iterate(Verdict):
    """Adds the loop."""

    def expect(self) -> None:
        """Take one E-step, and take each symbol's own errors out of it, if it has any."""
        self.prepare_states(True)
        if self.phase_error == 0:
            self.weigh_states()
            self.update_posterior()
            return
        self.weigh_states_and_errors()
        self.integrate_errors(1.0)
        self.weigh_bursts()
        self.update_posterior()
        self.integrate_errors(-1.0)
        self.predict_errors()
        self.integrate_errors(1.0)
        self.update_posterior()
        self.remove_errors()

    def gather(self) -> None:
        """Begin an M-step: sum the statistics and estimate the noise."""
        self.update_noise(self.accumulate())
        self.change = 0
        clear(self.response_variance, 0.0)

    def fit_response(self, d: int, a: int, matched: bool) -> None:
        """Fit one device's V on one antenna to what each subcarrier and the prior say."""
        device = self.devices[d]
        own_share = self.add_prior(d, a)
        parameters = self.smooth(d, a)
        if self.is_qam:
            self.add_response_variance(a)
        if matched:
            parameters = self.align_phases(parameters)
        if a == 0:
            device.snr = device.parameters = 0
        device.snr += self.adopt_response(d, a)
        device.parameters += parameters * own_share

    def maximise(self, matched: bool) -> None:
        """Take one M-step."""
        self.gather()
        for d in range(len(self.devices)):
            for a in range(len(self.direct)):
                self.measure_response(d, a)
                self.fit_response(d, a, matched)
        self.update_direct()

    def has_converged(self) -> bool:
        is_clear = len(self.devices) == 1 and self.are_bits_clear(0, c.CLEAR_LLR)
        share = c.CONVERGED_SHARE_IF_CLEAR if is_clear else c.CONVERGED_SHARE
        return self.change < c.CONVERGED + share * self.devices[0].snr

    def iterate(self, hold_bits: bool) -> None:
        """Run EM from the present posterior until V converges. Only a prior can have it settled after one step."""
        for iteration in range(self.iterations):
            is_under_way = iteration > 0 or self.is_oriented
            self.maximise(self.matched and is_under_way)
            if hold_bits and iteration == 0:
                self.prepare_states(True)
                continue
            self.expect()
            if is_under_way and self.has_converged():
                break

    def is_stuck(self, least_llr: float) -> bool:
        """Say whether the bits are clear, and yet a strong reflection fits some subcarriers badly."""
        if len(self.devices) > 1 or self.is_plain(0):
            return False
        for margin in self.margin[0, : self.bd_symbols]:
            if abs(margin) < least_llr:
                return False
        return energy_of(self.response) > c.STRONG_REFLECTION * self.half**2 * self.subcarriers

    def escape(self) -> None:
        """Leave a local optimum in which some subcarriers' V is wrong, and their noise so high as to hide that."""
        for done in range(c.ESCAPE_STEPS + 1):
            inverse = 0.0
            for a in range(len(self.direct)):
                for k in range(self.direct.shape[1]):
                    if self.precision[a, k] > 0:
                        inverse += self.rows / (self.squared_error[a, k] + 1e-20)
                for t in range(len(self.likely)):
                    self.tap_power[0, a, t] *= 1 if self.likely[t] or done == c.ESCAPE_STEPS else c.ESCAPE_SHARE
            clear(self.noise, max(self.subcarriers / inverse, self.noise_floor))
            if done < c.ESCAPE_STEPS:
                self.devices[0].remainder = 0
                self.prepare_states(False)
                self.maximise(False)
        self.expect()
        self.iterate(False)

    def free_stuck(self, least_llr: float) -> None:
        """Escape while the fit is stuck, unless the caller has cut the iterations short."""
        for _ in range(c.MOST_ESCAPES if self.is_qam else 1):
            if self.iterations >= c.ITERATIONS and self.is_stuck(least_llr):
                self.escape()
