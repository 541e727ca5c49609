"""What a transmitter sends: a carrier and an emulated BD's reflection, at the radio's rate and never clipping."""

import math

import numpy as np

from .emulation import EmulatedDevice
from .streams import Resampler

# I and Q then have an rms of 0.12, and OFDM's nearly Gaussian peaks do not reach 8 times that.
_RMS = 0.17


class Transmission:
    """Takes a carrier of unit power. Gives one row for the composite rig, or two: the carrier and the reflection."""

    def __init__(self, emulated: EmulatedDevice | None, apart: bool, own_rate: float, rate: float) -> None:
        self._emulated, self.channels = emulated, 1 + apart
        self._gain = np.float32(_RMS / (1 + (emulated.gain if emulated else 0)))
        self._resampler = None if math.isclose(own_rate, rate, rel_tol=1e-7) else Resampler(own_rate / rate, self.channels)

    def push(self, carrier: np.ndarray) -> np.ndarray:
        paths = self._emulated.push(carrier) if self._emulated else [carrier, np.zeros_like(carrier)]
        rows = np.stack(paths) if self.channels > 1 else np.add(*paths)[None]
        rows *= self._gain
        return self._resampler.push(rows) if self._resampler else rows
