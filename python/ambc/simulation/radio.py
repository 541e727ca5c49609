"""Where paths meet, and the receiving radio. Nothing here depends on how a stream is cut."""

import math
from collections.abc import Sequence

import numpy as np

from ..core.errors import within
from ..kernels.buffer import SampleBuffer
from ..kernels.mixing import shift
from ..kernels.resampling import Resampler
from .noise import gaussian


class StreamSum:
    """Adds streams that arrive at their own pace, each with a gain."""

    def __init__(self, gains: Sequence[complex]) -> None:
        self.gains = list(gains)
        self._buffers = [SampleBuffer() for _ in gains]
        self._given = 0

    def push(self, *streams: np.ndarray) -> list[np.ndarray]:
        """Return the scaled stretch that all streams have now reached, one for each."""
        for buffer, samples in zip(self._buffers, streams, strict=True):
            buffer.append(samples)
        given = self._given
        self._given = min(buffer.end for buffer in self._buffers)
        for buffer in self._buffers:
            buffer.release(self._given)
        return [
            buffer[given : self._given][0] * np.complex64(gain)
            for buffer, gain in zip(self._buffers, self.gains, strict=True)
        ]


class Oscillator:
    """Phase noise: a random walk that widens a tone to ``linewidth`` cycles a sample, between its half-power points."""

    def __init__(self, linewidth: float, rng: np.random.Generator) -> None:
        self._step = math.sqrt(2 * math.pi * linewidth)
        self._rng = rng
        self._phase = 0.0

    def disturb(self, rows: list[np.ndarray]) -> None:
        """Turn all of a radio's channels alike, in place."""
        if self._step and len(rows[0]):
            phase = self._phase + self._step * np.cumsum(self._rng.standard_normal(len(rows[0])))
            self._phase = phase[-1]
            turn = np.exp(1j * phase).astype(np.complex64)
            for row in rows:
                row *= turn


class ReceivingRadio:
    """A clock error, a frequency offset (cycles a sample) and noise."""

    def __init__(self, snr_db: float, cfo: float, clock_ppm: float, rng: np.random.Generator) -> None:
        within("the clock error in ppm", clock_ppm, -10_000, 10_000)
        within("the frequency offset, in cycles a sample,", cfo, -0.5, 0.5)
        self.set_snr_db(snr_db)
        self.cfo = cfo
        self._rng = rng
        self._made = 0
        self._resampler = Resampler(1 / (1 + clock_ppm * 1e-6)) if clock_ppm else None

    def set_snr_db(self, snr_db: float) -> None:
        """Set the noise, below a signal of unit power over the whole sample rate."""
        within("the SNR in dB", snr_db, -100, math.inf)
        self._noise_power = 10 ** (-snr_db / 10)

    def push(self, samples: np.ndarray) -> np.ndarray:
        """Disturb samples, in place unless they are resampled."""
        return self._disturb(self._resampler.push(samples)[0] if self._resampler else samples)

    def flush(self) -> np.ndarray:
        return self._disturb(self._resampler.flush()[0] if self._resampler else np.zeros(0, np.complex64))

    def _disturb(self, samples: np.ndarray) -> np.ndarray:
        if self.cfo:
            shift(samples, self._made, float(self.cfo))
        if self._noise_power:
            samples += gaussian(samples.shape, self._noise_power, self._rng)
        self._made += len(samples)
        return samples


def reflection_gain(reflection_db: float, phase_rad: float = 0.0) -> complex:
    """Return the paper's beta."""
    within("the reflection in dB", reflection_db, -200, 20)
    within("the reflection's phase", phase_rad, -1e6, 1e6)
    return 10 ** (reflection_db / 20) * complex(math.cos(phase_rad), math.sin(phase_rad))
