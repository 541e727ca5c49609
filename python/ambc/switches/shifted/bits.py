"""From the steps at the bits' edges to soft bits, by EM on a channel that may fade."""

from typing import NamedTuple

import numpy as np

_SPANS = (2048, 256, 64, 16)  # bits over which the channel may be taken as still; the best is chosen
_CLEAR_SNR = 20.0  # beyond which no other span need be tried


class Signs(NamedTuple):
    """What is known of each step's sign."""

    llr: np.ndarray
    surplus: np.ndarray  # its power in phase with the channel, less that in quadrature, which is noise alone
    snr: float  # of a mean step


def read_signs(steps: np.ndarray, activity: np.ndarray, direction: np.ndarray, coherence: int) -> Signs:
    """Estimate the signs of (bits, bands) steps. Their noise is white, with a variance of ``activity``."""
    combined = steps @ direction.conj()
    phase = np.unwrap(np.angle(_nearby(combined**2, coherence))) / 2
    signs = _weigh(combined * np.exp(-1j * phase), np.ones(len(steps)), activity)
    trials = {}
    for span in _SPANS:
        trials[span] = _with_channel_over(span, steps, activity, signs)
        if trials[span].snr > _CLEAR_SNR:
            break
    span = max(trials, key=lambda each: trials[each].snr)
    return _with_channel_over(span, steps, activity, trials[span])


def bit_llr(signs: np.ndarray) -> np.ndarray:
    """Return the LLR of the bit between each two steps. A 0 has one more change of state, so its steps agree."""
    first, second = signs[:-1], signs[1:]
    return (np.logaddexp(first + second, 0) - np.logaddexp(first, second)).astype(np.float32)


def _with_channel_over(span: int, steps: np.ndarray, activity: np.ndarray, signs: Signs) -> Signs:
    """Estimate the channel at each step from its neighbours alone (the M-step), then its sign (the E-step)."""
    expected = np.tanh(signs.llr / 2).astype(np.float32)
    evidence = steps * expected[:, None]
    weight = activity * expected**2
    channel = _nearby(evidence, span) - evidence
    size = np.sqrt(np.einsum("nk,nk->n", channel.view(np.float32), channel.view(np.float32))) + 1e-20
    combined = np.einsum("nk,nk->n", steps, channel.conj()) / size
    others = _nearby(weight, span) - weight
    return _weigh(combined, size / (others + 0.2 * activity.mean() + 1e-20), activity)


def _weigh(combined: np.ndarray, gain: np.ndarray, activity: np.ndarray) -> Signs:
    """Give LLRs to values whose mean is real, and in proportion to ``gain`` times ``activity``."""
    in_phase = combined.real.astype(float)
    quadrature = combined.imag.astype(float)
    surplus = in_phase**2 - quadrature**2
    noise = np.sum(quadrature**2) / (activity.sum() + 1e-20)
    scale = np.sqrt(max(surplus.sum(), 0) / (np.sum((gain * activity).astype(float) ** 2) + 1e-60))
    snr = surplus.sum() / (2 * np.sum(quadrature**2) + 1e-60)
    return Signs(np.clip(2 * scale * gain * in_phase / (noise + 1e-60), -30, 30), surplus, snr)


def _nearby(values: np.ndarray, span: int) -> np.ndarray:
    """Return the sum over about ``span`` rows around each."""
    running = np.cumsum(values, axis=0)
    rows = np.arange(len(values))
    sums = running.take(rows + span // 2, axis=0, mode="clip")
    sums[span // 2 + 1 :] -= running[: -(span // 2) - 1]
    return sums
