"""Where paths meet, and the receiving radio. Nothing here depends on how a stream is cut."""

import math
from collections.abc import Sequence

import numpy as np

from ..core.errors import within
from ..kernels.buffer import SampleBuffer
from ..kernels.mixing import shift
from ..kernels.resampling import Resampler
from .noise import gaussian

NOTHING = np.zeros(0, np.complex64)


class StreamSum:
    """Adds streams that arrive at their own pace, each with a gain."""

    def __init__(self, gains: Sequence[complex]) -> None:
        self.gains = list(gains)
        self.given = 0
        self._buffers = [SampleBuffer() for _ in gains]
        self._read = 0  # of the buffers

    def push(self, *streams: np.ndarray) -> list[np.ndarray]:
        """Return the scaled stretch that all streams have now reached, one for each. The first may come alone."""
        if len({*map(len, streams)}) > 1 or any(buffer.end > self._read for buffer in self._buffers):
            for buffer, samples in zip(self._buffers, streams, strict=True):
                buffer.release(self._read)
                buffer.append(samples)
            first = self._read
            self._read = min(buffer.end for buffer in self._buffers)
            streams = tuple(buffer[first : self._read][0] for buffer in self._buffers)
        self.given += len(streams[0])
        return [np.multiply(each, gain, dtype=np.complex64) for each, gain in zip(streams, self.gains, strict=False)]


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
    """A clock error, a frequency offset (cycles a sample) and noise. ``level`` is the carrier's power."""

    def __init__(
        self, snr_db: float, cfo: float, clock_ppm: float, rng: np.random.Generator | None = None, level: float = 1.0
    ) -> None:
        within("the clock error in ppm", clock_ppm, -10_000, 10_000)
        self.cfo = cfo
        self._level = level
        self._rng = rng
        self._made = 0
        self._resampler = Resampler(1 / (1 + clock_ppm * 1e-6)) if clock_ppm else None
        self.set_snr_db(snr_db)

    def set_snr_db(self, snr_db: float) -> None:
        """Set the noise in the whole sample rate, below the carrier."""
        within("the SNR in dB", snr_db, -100, math.inf)
        self.noise_power = self._level * 10 ** (-snr_db / 10)

    def push(self, samples: np.ndarray, is_last: bool = False) -> np.ndarray:
        """Disturb samples, in place unless they are resampled."""
        if self._resampler:
            samples = self._resampler.push(samples)[0]
            samples = np.append(samples, self._resampler.flush()) if is_last else samples
        if self.cfo:
            shift(samples, self._made, float(self.cfo))
        if self.noise_power and self._rng:
            samples += gaussian(samples.shape, self.noise_power, self._rng)
        self._made += len(samples)
        return samples


def reflection_gain(reflection_db: float, phase_rad: float = 0.0) -> complex:
    """Return the paper's beta."""
    within("the reflection in dB", reflection_db, -200, 20)
    within("the reflection's phase", phase_rad, -1e6, 1e6)
    return 10 ** (reflection_db / 20) * complex(math.cos(phase_rad), math.sin(phase_rad))
