"""A detector of your own. Try: ambc ber --detector examples/own_detector.py:detect,em --alpha2 0.02 --cnr-db 10:20:5"""

import numpy as np


def detect(symbols: np.ndarray, channel: np.ndarray, pilot_bits: tuple[int, ...]) -> np.ndarray:
    """Return LLRs, (S, M - pilots), from QPSK symbols (S, M, L) and the direct channel (S, L)."""
    matched = symbols * channel[:, None].conj()
    carrier = (np.sign(matched.real) + 1j * np.sign(matched.imag)) / np.sqrt(2)
    reflected = symbols * carrier.conj() - channel[:, None]
    signs, pilots = 1 - 2 * np.array(pilot_bits), len(pilot_bits)
    response = np.mean(reflected[:, :pilots] * signs[:, None], axis=1, keepdims=True)
    return np.sum(reflected[:, pilots:] * response.conj(), axis=-1).real
