"""Any CRC, and the tail-biting convolutional code of LTE and of Ambient IoT (TS 38.291, 8.2)."""

import numpy as np

from ..core.bits import digits_of
from .description import Crc

_GENERATORS = (0o133, 0o171, 0o165)
_MEMORY = 6
_STATES = 1 << _MEMORY
_LAP = 6 * _MEMORY  # bits that are decoded twice, on each side, so that the unknown first state is forgotten
# Row w holds the code bits for the window w, whose highest bit is the newest.
_OUTPUTS = np.array(
    [[(window & each).bit_count() % 2 for each in _GENERATORS] for window in range(2 * _STATES)], np.uint8
)


def number_of(bits: np.ndarray) -> int:
    """Return the number that some bits spell, high bit first."""
    return int(digits_of(bits), 2)


def bits_of_number(number: int, count: int) -> np.ndarray:
    return np.array([number >> place & 1 for place in reversed(range(count))], np.uint8)


def bytes_reversed(values: np.ndarray) -> np.ndarray:
    """Reverse the order within each whole byte of bits."""
    whole = len(values) // 8 * 8
    return np.append(values[:whole].reshape(-1, 8)[:, ::-1], values[whole:][::-1])


def checksum(crc: Crc, bits: np.ndarray) -> np.ndarray:
    """Return a CRC's bits."""
    mask = (1 << crc.bits) - 1
    register = crc.initial
    for bit in (bytes_reversed(bits) if crc.reflected else bits).tolist():
        feedback = register >> (crc.bits - 1) ^ bit
        register = (register << 1 ^ (crc.polynomial if feedback else 0)) & mask
    value = bits_of_number(register, crc.bits)[:: -1 if crc.reflected else 1] ^ bits_of_number(crc.final_xor, crc.bits)
    is_little = crc.byte_order == "little" if crc.byte_order else crc.reflected
    return value.reshape(-1, 8)[::-1].ravel() if is_little else value


def encode_tail_biting(bits: np.ndarray) -> np.ndarray:
    """Return three code bits for each. The register starts as the last six bits leave it."""
    windows = sum(np.roll(bits, age).astype(np.int64) << (_MEMORY - age) for age in range(_MEMORY + 1))
    return _OUTPUTS[windows].ravel()


def decode_tail_biting(llr: np.ndarray) -> np.ndarray:
    """Return the likeliest bits, by Viterbi's search around the circle."""
    count = len(llr) // len(_GENERATORS)
    triples = llr.reshape(count, -1).take(np.arange(-_LAP, count + _LAP), axis=0, mode="wrap")
    gains = (triples @ (1 - 2.0 * _OUTPUTS).T).reshape(-1, 2, _STATES)
    scores = np.zeros(_STATES)
    choices = np.zeros((len(gains), _STATES), bool)
    for gain, choice in zip(gains, choices, strict=True):
        paths = (scores + gain).ravel()  # the window w leads from the state w mod 64 to w // 2
        choice[:] = paths[1::2] > paths[::2]
        scores = np.maximum(paths[1::2], paths[::2])
    state = int(scores.argmax())
    bits = []
    for choice in choices[::-1]:
        bits.append(state >> (_MEMORY - 1))
        state = (2 * state + int(choice[state])) % _STATES
    return np.array(bits[::-1][_LAP:-_LAP], np.uint8)
