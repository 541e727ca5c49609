"""Where everything lies in a slot of the generic carrier.

A slot is a short training field, a few known symbols, and then the data with one more known symbol
after every eight. The BD is silent on the known ones. They stand in for the pilot subcarriers that
the paper's carrier does not have, and let a receiver hold its phase at an SNR below 0 dB.
"""

import functools

import numpy as np

from ...core.constellations import Constellation
from ...core.slot import Layout
from ..ofdm import modulate
from ..preamble import PERIOD

_RUN = 8  # data symbols between known ones


class SlotFormat:
    """A slot of one size. A row is one OFDM symbol, known or data."""

    def __init__(self, fft_size: int, prefix: int, symbols: int) -> None:
        self.fft_size = fft_size
        self.prefix = prefix
        self.symbols = symbols
        self.stride = fft_size + prefix
        self.periods = max(32, self.stride // 8)
        chirp = np.exp(1j * np.pi * np.arange(PERIOD) ** 2 / PERIOD)
        self.short = np.tile((chirp - chirp.mean()) / chirp.std(), self.periods).astype(np.complex64)
        opening = max(2, -(-256 // fft_size))
        data = np.arange(symbols)
        self.data_rows = opening + data + data // _RUN
        self.rows = int(self.data_rows[-1]) + 2
        self.known_rows = np.setdiff1d(np.arange(self.rows), self.data_rows)
        # RandomState's stream is frozen across NumPy versions, as an air format must be.
        picks = np.random.RandomState(1).randint(4, size=(len(self.known_rows), fft_size))
        self.known = Constellation(2).points[picks]
        self.template = modulate(self.known[:opening], prefix).ravel()
        self.samples = len(self.short) + self.rows * self.stride
        taps = 16 if fft_size < 128 else 32
        self.layout = Layout.plain(fft_size, range(-taps * 3 // 8, taps * 5 // 8))


slot_format = functools.lru_cache(maxsize=8)(SlotFormat)
