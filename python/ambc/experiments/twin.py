"""The paper's EM for CAMF and QPSK in vectorised NumPy: the peer that ``ambc bench`` times the kernels against."""

import numpy as np
from scipy.special import expit


def numpy_em(
    symbols: np.ndarray, channel: np.ndarray, start: np.ndarray, noise_power: float, iterations: int = 5
) -> np.ndarray:
    """Return the LLRs, (S, M), of symbols (S, M, L), given H and a first V, both (S, L)."""
    direct, response = channel[:, None], start[:, None]
    for iteration in range(iterations + 1):
        states = (direct + response, direct - response)
        decided = [_nearest_point(symbols * state.conj()) for state in states]
        plus, minus = (
            np.sum(np.abs(symbols - state * x) ** 2, axis=-1) for state, x in zip(states, decided, strict=True)
        )
        llr = (minus - plus) / noise_power
        if iteration < iterations:
            chance = expit(llr)[..., None]
            pull = chance * (symbols * decided[0].conj() - direct) - (1 - chance) * (
                symbols * decided[1].conj() - direct
            )
            free = pull.mean(axis=1, keepdims=True)
            response = np.abs(free) * np.exp(1j * np.angle(free.sum(axis=-1, keepdims=True)))
    return llr


def _nearest_point(values: np.ndarray) -> np.ndarray:
    return (np.sign(values.real) + 1j * np.sign(values.imag)) * 0.5**0.5
