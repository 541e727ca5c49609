"""Wi-Fi's numbers. Clauses are those of IEEE 802.11-2016: 17 for 802.11a/g, 19 for 802.11n."""

from typing import NamedTuple

import numpy as np

# 17.3.2.4, 19.3.6.
FFT_SIZE = 64
PREFIX = 16
SHORT_PREFIX = 8
SYMBOL = FFT_SIZE + PREFIX
SHORT_TRAINING_PERIODS = 10  # 17.3.3
# Samples from the frame's start.
LONG_TRAINING_AT = 192
SIGNAL_AT = 320
LEGACY_DATA_AT = 400
# 19.3.2, with one stream.
HT_LONG_TRAINING_AT = 640
HT_DATA_AT = 720
SERVICE_BITS = 16  # 17.3.5.2


class Mode(NamedTuple):
    """A constellation and a code rate."""

    point_bits: int
    code: tuple[int, int]

    def data_bits(self, subcarriers: int) -> int:
        """Return the data bits in one symbol."""
        return subcarriers * self.point_bits * self.code[0] // self.code[1]


# Mb/s: the RATE field R1 to R4 (17.3.4.2) and the mode (17.3.2.3).
LEGACY_RATES = {
    6: ("1101", Mode(1, (1, 2))),
    9: ("1111", Mode(1, (3, 4))),
    12: ("0101", Mode(2, (1, 2))),
    18: ("0111", Mode(2, (3, 4))),
    24: ("1001", Mode(4, (1, 2))),
    36: ("1011", Mode(4, (3, 4))),
    48: ("0001", Mode(6, (2, 3))),
    54: ("0011", Mode(6, (3, 4))),
}
HT_MODES = [*(LEGACY_RATES[rate][1] for rate in (6, 12, 18, 24, 36, 48, 54)), Mode(6, (5, 6))]  # 19.5, MCS 0 to 7

# Which of the coded bits A0 B0 A1 B1 ... are sent: 17.3.5.6, 19.3.11.6.
PUNCTURING = {(1, 2): "11", (2, 3): "1110", (3, 4): "111001", (5, 6): "1110011001"}


def _spectrum(signs: str) -> np.ndarray:
    """Return subcarriers written from the lowest to the highest as a spectrum in FFT order."""
    spectrum = np.zeros(FFT_SIZE, np.float32)
    spectrum[np.arange(len(signs)) - len(signs) // 2] = ["-0+".index(sign) - 1 for sign in signs]
    return spectrum


_LONG = "++--++-+-++++++--++-+-++++0+--++-+-+-----++--+-+-++++"
LONG_TRAINING = _spectrum(_LONG)  # 17.3.3
HT_LONG_TRAINING = _spectrum("++" + _LONG + "--")  # 19.3.9.4.6
SHORT_TRAINING = _spectrum("000".join("+-+--+0--++++")) * (13 / 6) ** 0.5 * (1 + 1j)  # 17.3.3

PILOT_CARRIERS = np.array([-21, -7, 7, 21]) % FFT_SIZE  # 17.3.5.9
PILOT_SIGNS = np.array([1, 1, 1, -1], np.float32)
DATA_CARRIERS = np.array([k % FFT_SIZE for k in range(-26, 27) if abs(k) not in (0, 7, 21)])
HT_DATA_CARRIERS = np.array([k % FFT_SIZE for k in range(-28, 29) if abs(k) not in (0, 7, 21)])


def _scrambler() -> np.ndarray:
    """Return one period of x^7 + x^4 + 1 from the all-ones state (17.3.5.5)."""
    bits = [1] * 7
    for _ in range(127):
        bits.append(bits[-7] ^ bits[-4])
    return np.array(bits[7:], np.uint8)


SCRAMBLER = _scrambler()
POLARITY = 1 - 2 * SCRAMBLER.astype(np.float32)  # of the pilots, from the SIGNAL symbol on: 17.3.5.10


def interleaving(subcarriers: int, point_bits: int) -> np.ndarray:
    """Return the place in a symbol of each coded bit (17.3.5.7, 19.3.11.8.3)."""
    bits = subcarriers * point_bits
    columns = 16 if subcarriers == 48 else 13
    group = max(point_bits // 2, 1)
    k = np.arange(bits)
    i = bits // columns * (k % columns) + k // columns
    return group * (i // group) + (i + bits - columns * i // bits) % group
