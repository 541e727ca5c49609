"""The level of some samples, and which part of their band is occupied."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from ...carriers.band_search import spectrogram
from ...core.maths import decibels, power, running_median

# Of the spectrogram, at most.
_BINS = 512
_FRAMES = 4096
_BLOCK = 256  # samples that are judged on or off together
_FILTERED = 0.4  # of the sample rate, on each side: beyond this a radio's own filter shapes the spectrum
_LEAST_SNR = 0.05  # over the whole band; less is a radio's own spur
_TONE_WIDTH_HZ = 200.0
_TONE_SAMPLES = 1 << 16
_STRONG_DC = 1000.0  # times the noise: such an offset is a tone at the very centre, and not the radio's own


class Band(NamedTuple):
    """Powers are those of the samples; frequencies are in Hz from the centre."""

    level: float
    dc: float
    frequencies: np.ndarray  # from the lowest up
    spectra: np.ndarray  # (frames, bins), evenly spread over the time. A bin of white noise has the noise's power.
    noise: float
    occupied: tuple[float, float] | None  # None for noise alone
    time_share: float  # for which the signal is on
    tone_hz: float | None  # if most of the signal is one tone
    centre_hz: float = 0.0  # with half of the signal on either side

    @property
    def snr_db(self) -> float:
        """Of the signal while it is on, over the noise in the whole band."""
        signal = self.level - (0 if self.tone_hz == 0 else self.dc) - self.noise
        return float(decibels(np.array(signal / (max(self.time_share, 1e-3) * self.noise))))


def block_powers(samples: np.ndarray, size: int) -> np.ndarray:
    """Return the mean power in each whole block of so many samples."""
    parts = samples[: len(samples) // size * size].view(np.float32).reshape(-1, 2 * size)
    return np.einsum("bk,bk->b", parts, parts) / size


def is_on(powers: np.ndarray) -> np.ndarray:
    """Say which of some blocks' powers lie within 6 dB of the level at which most of the energy is sent."""
    ordered = np.sort(powers)
    running = np.cumsum(ordered, dtype=float)
    return powers > 0.25 * ordered[np.searchsorted(running, running[-1] / 2)]


def loudest(samples: np.ndarray, count: int) -> slice:
    """Return the earliest stretch of ``count`` samples that holds nearly as much energy as any."""
    if len(samples) <= count + _BLOCK:
        return slice(0, len(samples))
    running = np.append(0, np.cumsum(block_powers(samples, _BLOCK), dtype=float))
    blocks = max(count // _BLOCK, 1)
    energies = running[blocks:] - running[:-blocks]
    first = _BLOCK * int(np.argmax(energies >= 0.8 * energies.max()))
    return slice(first, first + count)


def measure_band(samples: np.ndarray, rate: float, snr_db: float | None = None) -> Band:
    """Measure at least 64 samples. ``snr_db`` is the carrier's, if a front end has measured it."""
    dc = samples.mean(dtype=complex)
    size = min(_BINS, 2 ** int(np.log2(len(samples) / 4)))
    centred = samples - np.complex64(dc)
    spectra = power(spectrogram(centred, size, max(size // 2, len(samples) // _FRAMES))) / np.sum(np.hanning(size) ** 2)
    spectra = scipy.fft.fftshift(spectra, axes=1)
    frequencies = scipy.fft.fftshift(scipy.fft.fftfreq(size, 1 / rate))
    spectrum = spectra.mean(axis=0)
    powers = block_powers(centred, min(_BLOCK, size))
    is_central = np.abs(frequencies) <= _FILTERED * rate
    share = float(is_on(powers).mean())
    noise = float(np.quantile(running_median(spectrum, 4, 4)[is_central], 0.03)) * (1 + 1 / len(spectra) ** 0.5) + 1e-30
    if is_bursty := share < 0.9:
        noise = min(noise, float(np.median(powers[~is_on(powers)])) + 1e-30)
    if snr_db is not None and snr_db > 3:  # a carrier that fills the band hides the noise
        noise = min(noise, float(powers[is_on(powers)].mean()) / 10 ** (snr_db / 10))
    excess = np.maximum(spectrum - noise * (1.5 + 4 / len(spectra) ** 0.5), 0)
    band = Band(float(powers.mean()) + abs(dc) ** 2, abs(dc) ** 2, frequencies, spectra, noise, None, share, None)
    if band.dc > _STRONG_DC * noise and band.dc > 3 * excess.mean():
        return band._replace(occupied=(0.0, 0.0), tone_hz=0.0, time_share=1.0)
    running = np.cumsum(excess)
    low, centre, high = frequencies[np.searchsorted(running, running[-1] * np.array([0.005, 0.5, 0.995]))].tolist()
    if excess.mean() < _LEAST_SNR * noise:
        low, high = -rate / 2, rate / 2
    looks_like_noise = high - low > 0.6 * rate and abs(high + low) < 0.1 * rate and not is_bursty and snr_db is None
    if not powers.any() or (looks_like_noise and not _has_structure(centred[loudest(centred, 1 << 20)])):
        return band
    tone = _tone(centred[loudest(centred, _TONE_SAMPLES)], rate, noise)
    if tone is not None and abs(tone) * len(samples) < 20 * rate:  # so slow that it is the DC offset, drifting
        return band._replace(occupied=(0.0, 0.0), tone_hz=0.0, time_share=1.0)
    if tone is None:
        return band._replace(occupied=(low, high), centre_hz=centre)
    return band._replace(occupied=(tone, tone), tone_hz=tone, centre_hz=tone)


def _has_structure(samples: np.ndarray) -> bool:
    """Tell a signal that fills the band from noise: it repeats itself, as OFDM does, or it is not Gaussian."""
    energy = power(samples / np.float32(samples.std()))
    if 1.05 < np.mean(energy**2) < 1.6 and len(np.unique(samples.real[:4096])) > 8:
        return True
    spectrum = power(scipy.fft.fft(samples / np.float32(samples.std())))
    repeats = np.abs(scipy.fft.ifft(np.minimum(spectrum, 10 * spectrum.mean())))  # without a radio's spurs
    return bool(repeats[48 : len(samples) // 2].max(initial=0) > repeats[0] * (0.01 + 6 / len(samples) ** 0.5))


def _tone(samples: np.ndarray, rate: float, noise: float) -> float | None:
    spectrum = power(spectrogram(samples, len(samples), len(samples))[0]).astype(float)
    peak = int(spectrum.argmax())
    reach = 3 + int(min(_TONE_WIDTH_HZ / rate, 0.002) * len(samples))
    near = spectrum.take(np.arange(peak - reach, peak + reach + 1), mode="wrap").sum() / spectrum.sum()
    is_most = near > 0.6 * max(1 - 1.2 * noise / power(samples).mean(), _LEAST_SNR)
    return float(scipy.fft.fftfreq(len(samples), 1 / rate)[peak]) if is_most else None
