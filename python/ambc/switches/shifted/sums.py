"""Short-time spectra to sideband sums: the chips, times one complex number for each band, plus noise."""

import math

import numpy as np
import scipy.fft

from ...core.maths import power
from ..rates import SwitchRates
from .kernels import add_sideband_sums, frame_powers
from .reference import BANDS
from .spectra import Spectra

_SPECTRUM_S = 0.3  # over which the carrier's usual spectrum is averaged
_GATE = 0.03  # a frame counts for half when the carrier falls to this share of its power while it is on
_USUAL_FRAME = 80  # samples. On recorded LTE, 64 did 1 to 2 dB better than 128; on FM and DAB they did alike.


def frame_size(rates: SwitchRates) -> int:
    """Return the FFT size that loses least. The shift should be a whole number of bins, so that one FFT serves."""

    def loss(size: int) -> float:
        bins = rates.shift * size
        off_bin = 0.6 * math.remainder(bins, 1) ** 2
        smeared = 0.4 * size / rates.chip
        leaking = 0.5 / bins + (bins < 2.6)  # Hann's window spreads each frequency over two bins on either side
        return off_bin + smeared + leaking + 0.08 * abs(math.log2(size / _USUAL_FRAME))

    return min((size for size in range(BANDS, 4097, BANDS) if scipy.fft.next_fast_len(size) == size), key=loss)


class SidebandSums:
    """Correlates a stream's spectra at one shift (cycles a sample), and learns the carrier as it goes."""

    def __init__(self, shift: float, size: int, antennas: int, rate: float) -> None:
        self._shift = shift
        self._lag = round(shift * size)
        self._frame_s = size / 2 / rate
        self._spectrum = np.zeros((antennas, size), np.float32)
        self._energy_squared = self._averaged_s = 0.0

    @property
    def usual(self) -> np.ndarray:
        """The mean power in each bin; never 0."""
        return self._spectrum + np.float32(1e-7 * self._spectrum.mean() + 1e-20)

    @property
    def snr(self) -> float:
        """The carrier's power over the noise in the whole band. The emptiest tenth of the band shows the noise."""
        return max(float(self.usual.mean() / np.quantile(self.usual, 0.1)) - 1, 1e-3)

    def add(self, frames: Spectra, cells: np.ndarray, sums: np.ndarray, activity: np.ndarray) -> None:
        """Add each frame to its cell's sums, and to its activity: their variance, which is 1 for a usual frame."""
        spectra = frames.values
        parts = frames.values.view(np.float32)
        self._averaged_s = min(self._averaged_s + len(spectra) * self._frame_s, _SPECTRUM_S)
        share = min(len(spectra) * self._frame_s / self._averaged_s, 1)
        squares = np.einsum("fak,fak->ak", parts, parts) / len(spectra)
        self._spectrum += (squares[:, ::2] + squares[:, 1::2] - self._spectrum) * share
        usual = self.usual
        energies, loudness = frame_powers(spectra, usual)
        self._energy_squared += (np.mean(energies.astype(float) ** 2) - self._energy_squared) * share
        weights, activities = frame_weights(
            energies / usual.sum(), loudness, max(self._energy_squared / float(usual.sum()) ** 2, 1)
        )
        cycles = self._shift * frames.starts
        angles = (-2 * np.pi * (cycles - np.floor(cycles))).astype(np.float32)
        add_sideband_sums(spectra, usual, self._lag, weights * (np.cos(angles) + 1j * np.sin(angles)), cells, sums)
        activity += np.bincount(cells, activities, len(activity))

    def reflection(self, sidebands: np.ndarray) -> float:
        """Return the reflection's power over the direct path's, given each band's sum for one usual frame."""
        ratios = self.usual / np.roll(self.usual, -self._lag, axis=-1)
        contrast = np.maximum(ratios, 1 / ratios).reshape(len(sidebands), -1)
        relative = np.sum(power(sidebands) / contrast.sum(axis=1)) / np.sum(contrast + 1 / contrast)
        return float(relative * (np.pi / 2) ** 2)  # a square wave's sideband has 2 / pi of its amplitude


def frame_weights(carrier: np.ndarray, loudness: np.ndarray, on_level: float) -> tuple[np.ndarray, np.ndarray]:
    """Return each frame's weight and activity. The arguments are powers, over the carrier's mean power.

    The carrier is its own sidebands' noise, so a loud frame is turned down. A frame without it holds no sideband.
    """
    faint = np.float32(_GATE * on_level)
    gate = carrier / (carrier + faint)
    weights = gate / (loudness + faint)
    return weights, weights * carrier * gate
