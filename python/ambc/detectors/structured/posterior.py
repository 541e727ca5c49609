"""From each row's likelihoods to the probabilities of the states, and to the bits' LLRs."""

import math

import numpy as np

from ...kernels import inline, step
from ...kernels.keying import log_add, pilot_agreement
from ...kernels.maths import clear, highest
from .constants import CLEAR_LLR
from .expect import Expect

_NEGLIGIBLE_GAP = 8.0  # a state whose log-likelihood lies this far below the best has no probability to speak of


@inline
def _relative_probability(gap: float) -> float:
    return math.exp(-np.float32(gap)) if gap < _NEGLIGIBLE_GAP else 0.0


@step
def softmax(likelihoods: np.ndarray, probabilities: np.ndarray) -> None:
    best = highest(likelihoods)
    whole = 0.0
    for j in range(len(likelihoods)):
        probabilities[j] = _relative_probability(best - likelihoods[j])
        whole += probabilities[j]
    for j in range(len(likelihoods)):
        probabilities[j] /= whole


class Posterior(Expect):
    """Adds the probability of each state."""

    @inline
    def rows_of(self, n: int) -> range:
        """Return the rows of one BD symbol. The last takes those left over."""
        return range(n * self.spread, self.rows if n + 1 == self.bd_symbols else (n + 1) * self.spread)

    def sum_rows(self) -> None:
        for j in range(self.likelihood.shape[1]):
            for n in range(self.bd_symbols):
                likelihood = 0.0
                for m in self.rows_of(n):
                    likelihood += self.likelihood[m, j] * self.weight[m]
                self.bd_likelihood[n, j] = likelihood

    def update_posterior(self) -> None:
        """Turn likelihoods into each bit's LLR and each state's probability."""
        self.sum_rows()
        if self.is_one_flip:
            self._update_flips()
            return
        for d in range(len(self.devices)):
            self._choose_rotation(d)
            self._update_llrs(d)
            self.update_margins(d)
        for n in range(self.bd_symbols):
            for m in self.rows_of(n):
                softmax(self.bd_likelihood[n], self.probability[m])
        if len(self.devices) == 1:
            self._pin_pilots()

    def _update_flips(self) -> None:
        """Do all the steps below at once, for two opposite states."""
        pilots = self.pilot_signs[0]
        llr = self.llr[0, : self.bd_symbols * self.label_signs.shape[1]]
        for n in range(self.bd_symbols):
            llr[n] = self.bd_likelihood[n, 0] - self.bd_likelihood[n, 1]
        agreement = pilot_agreement(llr, pilots) + CLEAR_LLR * self.is_oriented
        self.devices[0].rotation = 1 if agreement < 0 else 0
        for n in range(self.bd_symbols):
            odds = agreement * pilots[n] if n < len(pilots) else llr[n]
            wrong = _relative_probability(abs(odds))
            wrong /= 1 + wrong
            for m in self.rows_of(n):
                self.probability[m, 0] = wrong if odds < 0 else 1 - wrong
                self.probability[m, 1] = 1 - self.probability[m, 0]
            llr[n] = self.margin[0, n] = -llr[n] if agreement < 0 else llr[n]

    def _own_likelihoods(self, d: int, n: int, own: np.ndarray) -> None:
        """Find the log-likelihood of each of one device's states, with the others' at their best."""
        clear(own, -1e30)
        for j, state in enumerate(self.device_states[:, d]):
            own[state] = max(own[state], self.bd_likelihood[n, j])

    def _choose_rotation(self, d: int) -> None:
        """Find the rotation of the alphabet under which a device's pilot symbols are likeliest."""
        scores = self.by_rotation
        own = self.by_state
        clear(scores, 0.0)
        for n, state in enumerate(self.pilot_states[d]):
            self._own_likelihoods(d, n, own)
            for r in range(len(scores)):
                scores[r] += own[self.rotation_states[r, state]]
        scores[0] += CLEAR_LLR if self.is_oriented else 0.0  # a prior may be stale
        best = 0
        for r in range(1, len(scores)):
            if scores[r] > scores[best]:
                best = r
        self.devices[d].rotation = best

    def _update_llrs(self, d: int) -> None:
        """For each bit, set the best state that carries a 0 against the best that carries a 1."""
        signs = self.label_signs
        rotated = self.rotation_states[self.devices[d].rotation]
        states, bits = signs.shape
        own = self.by_state
        for n in range(self.bd_symbols):
            self._own_likelihoods(d, n, own)
            for b in range(bits):
                zero = one = -1e30
                for k in range(states):
                    if signs[k, b] > 0:
                        zero = max(zero, own[rotated[k]])
                    else:
                        one = max(one, own[rotated[k]])
                self.llr[d, n * bits + b] = zero - one

    def update_margins(self, d: int) -> None:
        """Find by how much each BD symbol's state leads the runner-up, from its bits' LLRs."""
        signs = self.label_signs
        pilots = self.pilot_states[d]
        llr = self.llr[d]
        bits = signs.shape[1]
        for n in range(self.bd_symbols):
            least = np.float32(np.inf)
            for b in range(bits):
                own = llr[n * bits + b]
                least = min(least, own * signs[pilots[n], b] if n < len(pilots) else abs(own))
            first_sign = signs[pilots[n], 0] if n < len(pilots) else llr[n * bits]
            self.margin[d, n] = -least if first_sign < 0 else least

    def _pin_pilots(self) -> None:
        """The pilot symbols are known, but for one rotation that they share."""
        softmax(self.by_rotation, self.by_rotation)
        for n, state in enumerate(self.pilot_states[0]):
            for m in self.rows_of(n):
                clear(self.probability[m], 0.0)
                for r, probability in enumerate(self.by_rotation):
                    self.probability[m, self.rotation_states[r, state]] += probability

    def slot_likelihood(self) -> float:
        """Return the log-likelihood of the whole slot."""
        self.sum_rows()
        likelihood = 0.0
        for n in range(self.bd_symbols):
            either = -1e30
            for own in self.bd_likelihood[n]:
                either = log_add(either, own)
            likelihood += either
        for precision in self.precision.flat:
            likelihood += self.rows * math.log(precision) if precision > 0 else 0.0
        return likelihood
