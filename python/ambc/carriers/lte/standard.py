"""The LTE downlink's numbers, for the normal prefix. Clauses are those of 3GPP TS 36.211."""

import functools

import numpy as np

SPACING_HZ = 15e3  # 6.12
BASE_SIZE = 128  # the smallest FFT that holds the synchronisation signals and whole prefixes
BASE_RATE = BASE_SIZE * SPACING_HZ
# 4.1, 6.2.3.
SLOTS = 20
SLOT_SYMBOLS = 7
BASE_PREFIXES = np.array([10, 9, 9, 9, 9, 9, 9])  # 6.12
BASE_SLOT = SLOT_SYMBOLS * BASE_SIZE + int(BASE_PREFIXES.sum())
BASE_BODIES = np.cumsum(BASE_PREFIXES) + BASE_SIZE * np.arange(SLOT_SYMBOLS)  # where each symbol's body begins
REFERENCE_SYMBOLS = (0, 4)  # of antenna ports 0 and 1: 6.10.1.2
SYNC_BINS = np.r_[-31:0, 1:32]  # 6.11.1.2

# TDD's subframes in each uplink-downlink configuration: downlink, special or uplink (table 4.2-2).
TDD_CONFIGURATIONS = ("DSUUUDSUUU", "DSUUDDSUUD", "DSUDDDSUDD", "DSUUUDDDDD", "DSUUDDDDDD", "DSUDDDDDDD", "DSUUUDSUUD")
# The subframes that may be MBSFN subframes, with reference signals in their first symbol alone (TS 36.331, 6.3.7).
MBSFN_SUBFRAMES = {"FDD": (1, 2, 3, 6, 7, 8), "TDD": (3, 4, 7, 8, 9)}

# Hz: resource blocks (TS 36.101, 5.6), and the customary FFT size.
BANDWIDTHS = {1.4e6: (6, 128), 3e6: (15, 256), 5e6: (25, 512), 10e6: (50, 1024), 15e6: (75, 1536), 20e6: (100, 2048)}
_MOST_BLOCKS = 110


def bins_of(carriers: np.ndarray, blocks: int) -> np.ndarray:
    """Return the FFT bins of carriers numbered from the lowest. The centre one is skipped (6.12)."""
    return carriers - 6 * blocks + (carriers >= 6 * blocks)


def primary_sync(sector: int) -> np.ndarray:
    """Return the 62 values of the primary synchronisation signal (6.11.1.1)."""
    n = np.r_[0:31, 32:63]
    return np.exp(-1j * np.pi * (25, 29, 34)[sector] * n * (n + 1) / 63)


def _m_sequence(taps: tuple[int, ...]) -> np.ndarray:
    bits = [0, 0, 0, 0, 1]
    while len(bits) < 31:
        bits.append(sum(bits[tap - 5] for tap in taps) % 2)
    return 1 - 2 * np.array(bits)


@functools.cache
def secondary_syncs(sector: int) -> np.ndarray:
    """Return (168, 2, 62): the secondary signal of each cell group, in subframes 0 and 5 (6.11.2.1)."""
    group = np.arange(168)[:, None]
    n = np.arange(31)
    q = (group + group // 30 * (group // 30 + 1) // 2) // 30
    m = group + q * (q + 1) // 2
    shifts = m % 31, (m % 31 + m // 31 + 1) % 31
    s = _m_sequence((0, 2))
    c = _m_sequence((0, 3))
    z = _m_sequence((0, 1, 2, 4))
    signals = np.empty((168, 2, 62), np.float32)
    for half, (even, odd) in enumerate((shifts, shifts[::-1])):
        signals[:, half, 0::2] = s[(n + even) % 31] * c[(n + sector) % 31]
        signals[:, half, 1::2] = s[(n + odd) % 31] * c[(n + sector + 3) % 31] * z[(n + even % 8) % 31]
    return signals


@functools.lru_cache(maxsize=8)
def reference_signals(cell: int, blocks: int) -> np.ndarray:
    """Return (20, 2, 2 blocks): the cell reference signal in each slot's two symbols (6.10.1.1, 7.2)."""
    slot = np.arange(SLOTS)[:, None]
    symbol = np.array(REFERENCE_SYMBOLS)
    second = 2**10 * (7 * (slot + 1) + symbol + 1) * (2 * cell + 1) + 2 * cell + 1
    first = 1
    bits = []
    for n in range(1600 + 4 * _MOST_BLOCKS):
        if n >= 1600:
            bits.append((first ^ second) & 1)
        first = first >> 1 | ((first ^ first >> 3) & 1) << 30
        second = second >> 1 | ((second ^ second >> 1 ^ second >> 2 ^ second >> 3) & 1) << 30
    signs = 1 - 2 * np.stack(bits, axis=-1)
    values = (signs[..., 0::2] + 1j * signs[..., 1::2]) / 2**0.5
    return values[..., _MOST_BLOCKS - blocks : _MOST_BLOCKS + blocks].astype(np.complex64)


def reference_carriers(cell: int, blocks: int, port: int, which: int) -> np.ndarray:
    """Return the carriers of a port's reference signal, in the first or second of ``REFERENCE_SYMBOLS``."""
    return 6 * np.arange(2 * blocks) + (3 * (port ^ which) + cell) % 6
