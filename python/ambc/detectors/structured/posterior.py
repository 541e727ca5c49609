"""From each row's likelihoods to the probabilities of the states, and to the bits' LLRs."""

import math

import numpy as np

from ...kernels import inline, step
from ...kernels.keying import log_add, pilot_agreement
from ...kernels.maths import clear
from .state import Slot, Work

_NEGLIGIBLE_GAP = 8.0  # a state whose log-likelihood lies this far below the best has no probability to speak of


@inline
def rows_of(slot: Slot, work: Work, n: int) -> range:
    """Return the rows of one BD symbol. The last takes those left over."""
    return range(n * work.spread, slot.rows if n + 1 == slot.bd_symbols else (n + 1) * work.spread)


@inline
def _relative_probability(gap: float) -> float:
    if gap == 0:
        return 1.0
    return math.exp(-np.float32(gap)) if gap < _NEGLIGIBLE_GAP else 0.0


@step
def update_posterior(slot: Slot, work: Work) -> None:
    """Turn likelihoods into each bit's LLR and each state's probability."""
    posterior = work.posterior
    for j in range(posterior.likelihood.shape[1]):
        for n in range(slot.bd_symbols):
            likelihood = 0.0
            for m in rows_of(slot, work, n):
                likelihood += posterior.likelihood[m, j] * posterior.weight[m]
            posterior.bd_likelihood[n, j] = likelihood
    if work.alphabet.is_one_flip:
        _update_flips(slot, work)
        return
    for d in range(len(work.fit.devices)):
        _choose_rotation(work, d)
        _update_llrs(slot, work, d)
        update_margins(slot, work, d)
    _update_probabilities(slot, work)
    if len(work.fit.devices) == 1:
        _pin_pilots(slot, work)


@step
def _update_flips(slot: Slot, work: Work) -> None:
    """Do all the steps below at once, for two opposite states."""
    posterior = work.posterior
    pilots = work.pilot_signs[0]
    llr = work.posterior.llr[0, : slot.bits]
    for n in range(slot.bd_symbols):
        llr[n] = posterior.bd_likelihood[n, 0] - posterior.bd_likelihood[n, 1]
    agreement = 1e9 if work.fit.facts[0].is_oriented else pilot_agreement(llr, pilots)
    work.fit.devices[0].rotation = 1 if agreement < 0 else 0
    for n in range(slot.bd_symbols):
        odds = agreement * pilots[n] if n < len(pilots) else llr[n]
        wrong = _relative_probability(abs(odds))
        wrong /= 1 + wrong
        for m in rows_of(slot, work, n):
            posterior.probability[m, 0] = wrong if odds < 0 else 1 - wrong
            posterior.probability[m, 1] = 1 - posterior.probability[m, 0]
        llr[n] = posterior.margin[0, n] = -llr[n] if agreement < 0 else llr[n]


@step
def _own_likelihoods(work: Work, d: int, n: int, own: np.ndarray) -> None:
    """Find the log-likelihood of each of one device's states, with the others' at their best."""
    clear(own, -1e30)
    for j, state in enumerate(work.alphabet.device_states[:, d]):
        own[state] = max(own[state], work.posterior.bd_likelihood[n, j])


@step
def _choose_rotation(work: Work, d: int) -> None:
    """Find the rotation of the alphabet under which a device's pilot symbols are likeliest."""
    scores = work.posterior.by_rotation
    own = work.posterior.by_state
    clear(scores, 0.0)
    for n, state in enumerate(work.alphabet.pilot_states[d]):
        _own_likelihoods(work, d, n, own)
        for r in range(len(scores)):
            scores[r] += own[work.alphabet.rotation_states[r, state]]
    best = 0
    for r in range(1, len(scores)):
        if work.fit.facts[0].is_oriented:
            scores[r] = -1e30
        if scores[r] > scores[best]:
            best = r
    work.fit.devices[d].rotation = best


@step
def _update_llrs(slot: Slot, work: Work, d: int) -> None:
    """For each bit, set the best state that carries a 0 against the best that carries a 1."""
    signs = work.alphabet.label_signs
    rotated = work.alphabet.rotation_states[work.fit.devices[d].rotation]
    states, bits = signs.shape
    own = work.posterior.by_state
    for n in range(slot.bd_symbols):
        _own_likelihoods(work, d, n, own)
        for b in range(bits):
            zero = one = -1e30
            for k in range(states):
                if signs[k, b] > 0:
                    zero = max(zero, own[rotated[k]])
                else:
                    one = max(one, own[rotated[k]])
            work.posterior.llr[d, n * bits + b] = zero - one


@step
def update_margins(slot: Slot, work: Work, d: int) -> None:
    """Find by how much each BD symbol's state leads the runner-up, from its bits' LLRs."""
    signs = work.alphabet.label_signs
    pilots = work.alphabet.pilot_states[d]
    llr = work.posterior.llr[d]
    bits = signs.shape[1]
    for n in range(slot.bd_symbols):
        least = np.float32(np.inf)
        for b in range(bits):
            least = min(least, llr[n * bits + b] * signs[pilots[n], b] if n < len(pilots) else abs(llr[n * bits + b]))
        first_sign = signs[pilots[n], 0] if n < len(pilots) else llr[n * bits]
        work.posterior.margin[d, n] = -least if first_sign < 0 else least


@step
def _update_probabilities(slot: Slot, work: Work) -> None:
    probability = work.posterior.probability
    for n in range(slot.bd_symbols):
        likelihood = work.posterior.bd_likelihood[n]
        best = -1e300
        for each in likelihood:
            best = max(best, each)
        first = n * work.spread
        whole = 0.0
        for j in range(len(likelihood)):
            probability[first, j] = _relative_probability(best - likelihood[j])
            whole += probability[first, j]
        for j in range(len(likelihood)):
            share = probability[first, j] / whole
            for m in rows_of(slot, work, n):
                probability[m, j] = share


@step
def _pin_pilots(slot: Slot, work: Work) -> None:
    """The pilot symbols are known, but for one rotation that they share."""
    scores = work.posterior.by_rotation
    best = scores[work.fit.devices[0].rotation]
    whole = 0.0
    for r in range(len(scores)):
        scores[r] = _relative_probability(best - scores[r])
        whole += scores[r]
    for n, state in enumerate(work.alphabet.pilot_states[0]):
        for m in rows_of(slot, work, n):
            clear(work.posterior.probability[m], 0.0)
            for r in range(len(scores)):
                work.posterior.probability[m, work.alphabet.rotation_states[r, state]] += scores[r] / whole


@step
def slot_likelihood(slot: Slot, work: Work) -> float:
    """Return the log-likelihood of the whole slot."""
    likelihood = 0.0
    for n in range(slot.bd_symbols):
        either = -1e30
        for j in range(len(work.states.coefficients)):
            own = 0.0
            for m in rows_of(slot, work, n):
                own += work.posterior.likelihood[m, j] * work.posterior.weight[m]
            either = log_add(either, own)
        likelihood += either
    for precision in work.states.precision.flat:
        likelihood += slot.rows * math.log(precision) if precision > 0 else 0.0
    return likelihood
