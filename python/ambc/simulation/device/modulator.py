"""The square waves that shift a BD's reflection in frequency."""

import math
from collections.abc import Sequence

import numpy as np

from ...kernels.resampling import Resampler
from ..radio import ReceivingRadio, StreamSum

_TABLE_BITS = 14  # a cycle of the square wave is tabulated at 2^14 points


class Modulator:
    """Adds up the parts of a reflection, each on its shift, in cycles a sample. A square wave makes the sum lag.

    Args:
        is_one_sideband: whether the radio hears only the upper sideband, so that a shift is a plain tone.
    """

    def __init__(self, shifts: Sequence[float], is_one_sideband: bool) -> None:
        self._mixers = [
            SquareWave(each) if each and not is_one_sideband else ReceivingRadio(math.inf, each, 0) for each in shifts
        ]
        self._sum = StreamSum([1] * len(shifts))

    def push(self, parts: list[np.ndarray], is_last: bool) -> np.ndarray:
        shifted = [mixer.push(part, is_last) for mixer, part in zip(self._mixers, parts, strict=True)]
        return shifted[0] if len(shifted) == 1 else np.add(*self._sum.push(*shifted))


class SquareWave:
    """Multiplies a stream by a square wave of ``frequency`` cycles a sample, as if ahead of a radio's filter.

    It works at twice the rate, with only the harmonics that can land in the band, so that none aliases.
    """

    def __init__(self, frequency: float) -> None:
        spectrum = np.zeros(1 << _TABLE_BITS, complex)
        harmonics = np.arange(1, min(math.ceil(1 / frequency), len(spectrum) // 2), 2)
        spectrum[harmonics] = 4 / np.pi / harmonics
        self._table = np.fft.ifft(spectrum, norm="forward").imag.astype(np.float32)
        # In parts of 2^32 of a cycle.
        self._step = round(frequency / 2 * 2**32)
        self._phase = 0
        self._up = Resampler(0.5)
        self._down = Resampler(2.0)

    def push(self, samples: np.ndarray, is_last: bool = False) -> np.ndarray:
        chopped = self._down.push(self._chop(self._up.push(samples)))
        if is_last:
            chopped = np.hstack([chopped, self._down.push(self._chop(self._up.flush())), self._down.flush()])
        return chopped[0]

    def _chop(self, samples: np.ndarray) -> np.ndarray:
        phases = np.arange(samples.size, dtype=np.uint32) * np.uint32(self._step) + np.uint32(self._phase)
        self._phase = (self._phase + samples.size * self._step) % 2**32
        return samples * self._table[phases >> (32 - _TABLE_BITS)]
