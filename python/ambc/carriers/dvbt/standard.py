"""DVB-T's numbers. Clauses are those of ETSI EN 300 744."""

import functools

import numpy as np

from ...core.slot import Layout

# 4.4.
FRAME_SYMBOLS = 68
SUPERFRAME = 4
FFT_SIZES = {"2k": 2048, "8k": 8192}
GUARDS = {"1/32": 32, "1/16": 16, "1/8": 8, "1/4": 4}  # the symbol's body over its prefix
RATE_PER_BANDWIDTH = 8 / 7  # the elementary period is 7/64 us in 8 MHz: 4.4, annex E
OCCUPIED = 1705 / 2048  # the share of the sample rate that its carriers fill: 4.4
PILOT_BOOST = 4 / 3  # 4.5.3, 4.5.4

# 4.5.4 and 4.6, for 2k. In 8k both repeat every 1704 carriers.
_CONTINUAL = """0 48 54 87 141 156 192 201 255 279 282 333 432 450 483 525 531 618 636 714 759 765 780 804 873
888 918 939 942 969 984 1050 1101 1107 1110 1137 1140 1146 1206 1269 1323 1377 1491 1683 1704"""
_SIGNALLING = "34 50 209 346 413 569 595 688 790 901 1073 1219 1262 1286 1469 1594 1687"

# The TPS, one bit a symbol: 4.6.2. Odd frames invert the synchronisation word.
SYNC_WORD = np.array([int(bit) for bit in "0011010111101110"], np.uint8)
SYNC_BITS = slice(1, 17)
CONSTELLATION_BITS = slice(25, 27)
HIERARCHY_BITS = slice(27, 30)
POINT_BITS = {(0, 0): 2, (0, 1): 4, (1, 0): 6}


class Mode:
    """The carriers of one FFT size, numbered from the lowest."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.count = 1704 * size // 2048 + 1
        self.bins = np.arange(self.count) - self.count // 2
        self.continual, self.signalling = (
            np.unique(np.add.outer(np.arange(0, self.count - 1, 1704), np.array(table.split(), int)))
            for table in (_CONTINUAL, _SIGNALLING)
        )
        register = [1] * 11  # x^11 + x^2 + 1: 4.5.2
        while len(register) < self.count:
            register.append(register[-11] ^ register[-9])
        pilots = np.zeros((4, self.count), np.float32)
        for row in range(4):  # the scattered pilots: 4.5.3
            pilots[row, 3 * row :: 12] = PILOT_BOOST
        pilots[:, self.continual] = PILOT_BOOST
        self.reference = 1 - 2 * np.array(register)
        self.signs = np.where(pilots > 0, self.reference, 1).astype(np.float32)
        self.layout = Layout(self.bins / size, pilots, range(-8, 24))


mode = functools.cache(Mode)
