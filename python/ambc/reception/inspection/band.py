"""The level of some samples, and which part of their band is occupied."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from ...carriers.band_search import spectrogram
from ...core.maths import decibels, power, running_median
from .signals import Emission, find_emissions, is_on, power_in_a_tone

# Of the spectrogram, at most.
_BINS = 512
_FRAMES = 4096
_BLOCK = 256  # samples that are judged on or off together
_CHUNK = 1 << 20  # samples that are copied at a time
_FILTERED = 0.4  # of the sample rate, on each side: beyond this a radio's own filter shapes the spectrum
_LEAST_SNR = 0.05  # over the whole band; less is a radio's own spur
_TONE_WIDTH_HZ = 200.0
_NARROW = 0.8  # of the power that stays in a tone, even beside a strong switch
_JUDGED_SAMPLES = 1 << 18  # by which each signal's kind is told
_STARTING_S = 0.05  # within which a radio has settled
_TONE_SAMPLES = 1 << 16
_CARRIER_SHARE = 0.15  # of the power, that a keyed tone keeps at its own frequency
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
    centre_hz: float = 0.0
    emissions: tuple[Emission, ...] = ()  # the strongest first
    apart: Emission | None = None  # the strongest, if the band holds other things that are none of its own

    @property
    def snr_db(self) -> float:
        """Of the signal while it is on, over the noise in the whole band."""
        if self.apart:
            return float(decibels(np.array(self.apart.power / (self.apart.time_share * self.noise))))
        signal = self.level - (0 if self.tone_hz == 0 else self.dc) - self.noise
        return float(decibels(np.array(signal / (max(self.time_share, 1e-3) * self.noise))))


def block_powers(samples: np.ndarray, size: int) -> np.ndarray:
    """Return the mean power in each whole block of so many samples."""
    parts = samples[: len(samples) // size * size].view(np.float32).reshape(-1, 2 * size)
    return np.einsum("bk,bk->b", parts, parts) / size


def loudest(samples: np.ndarray, count: int) -> slice:
    """Return the earliest stretch of ``count`` samples that holds nearly as much energy as any."""
    if len(samples) <= count + _BLOCK:
        return slice(0, len(samples))
    running = np.append(0, np.cumsum(block_powers(samples, _BLOCK), dtype=float))
    blocks = max(count // _BLOCK, 1)
    energies = running[blocks:] - running[:-blocks]
    first = _BLOCK * int(np.argmax(energies >= 0.8 * energies.max()))
    return slice(first, first + count)


def starting_burst(samples: np.ndarray, rate: float) -> int:
    """Return the length of a burst with which some samples open, if nothing after it is nearly as loud; else 0."""
    powers = block_powers(samples, _BLOCK)
    head = int(min(_STARTING_S * rate / _BLOCK, len(powers) / 10))
    if not head or not 0 < 4 * (later := powers[head:].max()) < powers[: head // 8 + 1].max():
        return 0
    return _BLOCK * (int(np.flatnonzero(powers[:head] > later)[-1]) + 1)


def measure_band(samples: np.ndarray, rate: float, snr_db: float | None = None) -> Band:
    """Measure at least 64 samples. ``snr_db`` is the carrier's, if a front end has measured it."""
    dc = samples.mean(dtype=complex)
    size = min(_BINS, 2 ** int(np.log2(len(samples) / 4)))
    frames = sliding_window_view(samples, size)[:: max(size // 2, len(samples) // _FRAMES)] - np.complex64(dc)
    spectra = power(spectrogram(frames.ravel(), size, size)) / np.sum(np.hanning(size) ** 2)
    spectra = scipy.fft.fftshift(spectra, axes=1)
    frequencies = scipy.fft.fftshift(scipy.fft.fftfreq(size, 1 / rate))
    spectrum = spectra.mean(axis=0)
    parts = (samples[at : at + _CHUNK] - np.complex64(dc) for at in range(0, len(samples), _CHUNK))
    powers = np.concatenate([block_powers(each, min(_BLOCK, size)) for each in parts])
    is_central = np.abs(frequencies) <= _FILTERED * rate
    share = float(is_on(powers).mean())
    noise = float(np.quantile(running_median(spectrum, 4, 4)[is_central], 0.03)) * (1 + 1 / len(spectra) ** 0.5) + 1e-30
    if is_bursty := share < 0.9:
        noise = min(noise, float(np.median(powers[~is_on(powers)])) + 1e-30)
    if snr_db is not None and snr_db > 3:  # a carrier that fills the band hides the noise
        noise = min(noise, float(powers[is_on(powers)].mean()) / 10 ** (snr_db / 10))
    band = Band(float(powers.mean()) + abs(dc) ** 2, abs(dc) ** 2, frequencies, spectra, noise, None, share, None)

    if powers.any() and not samples.imag.any():  # an envelope, whose carrier has become its mean
        return band._replace(occupied=(0.0, 0.0), tone_hz=0.0, time_share=1.0)

    def centred(count: int) -> np.ndarray:
        return samples[loudest(samples, count)] - np.complex64(dc)

    emissions = find_emissions(spectra, noise, centred(_JUDGED_SAMPLES), rate) if powers.any() else []
    band = _as_one_signal(
        band._replace(emissions=(*emissions,)), centred, len(samples), is_bursty or snr_db is not None
    )
    if snr_db is None and (apart := _strongest_among_others(band)):
        occupied = (apart.low_hz, apart.high_hz)
        return band._replace(
            occupied=occupied, centre_hz=apart.centre_hz, time_share=apart.time_share, tone_hz=None, apart=apart
        )
    return band


def _strongest_among_others(band: Band) -> Emission | None:
    """Return the strongest signal, if it lies among stations or beside a radio's DC spike."""
    signals = [each for each in band.emissions if not each.is_dc]
    if band.tone_hz == 0:  # a switch on a tone that was tuned to the centre puts its copies on both sides
        wide = (each for each in signals if each.kind != "tone")
        return next((each for each in wide if not any(_are_mirrored(each, other) for other in signals)), None)
    is_crowded = len(signals) > 1 and any(each.kind == "station" for each in signals)
    return signals[0] if is_crowded and band.tone_hz is None else None


def _are_mirrored(one: Emission, other: Emission) -> bool:
    return abs(one.centre_hz + other.centre_hz) < one.width_hz / 2 and 0.1 < one.power / other.power < 10


def _as_one_signal(band: Band, centred: Callable[[int], np.ndarray], count: int, is_signal: bool) -> Band:
    """Say what all that stands above the noise occupies.

    Args:
        centred: gives the loudest stretch of a length, without its mean.
        count: of the samples.
        is_signal: whether it is known already to be more than noise.
    """
    rate = -2 * float(band.frequencies[0])
    noise = band.noise
    excess = np.maximum(band.spectra.mean(axis=0) - noise * (1.5 + 4 / len(band.spectra) ** 0.5), 0)
    at_centre = band._replace(occupied=(0.0, 0.0), tone_hz=0.0, time_share=1.0)
    if band.dc > _STRONG_DC * noise and band.dc > 3 * excess.mean():
        return at_centre
    running = np.cumsum(excess)
    low, high = band.frequencies[np.searchsorted(running, running[-1] * np.array([0.005, 0.995]))].tolist()
    if excess.mean() < _LEAST_SNR * noise:
        low, high = -rate / 2, rate / 2
    looks_like_noise = high - low > 0.6 * rate and abs(high + low) < 0.1 * rate and not is_signal
    if band.level == band.dc or (looks_like_noise and not _has_structure(centred(1 << 20))):
        return band
    tone = None if _is_a_station(band, excess) else _tone(centred(_TONE_SAMPLES), rate, noise)
    if tone is not None and abs(tone) * count < 20 * rate:  # so slow that it is the DC offset, drifting
        return at_centre
    if tone is not None:
        return band._replace(occupied=(tone, tone), tone_hz=tone, centre_hz=tone)
    parts = [each for each in band.emissions if not each.is_dc and each.power > 0.01 * band.emissions[0].power]
    edges = (min(each.low_hz for each in parts), max(each.high_hz for each in parts)) if parts else (low, high)
    return band._replace(occupied=(low, high), centre_hz=parts[0].centre_hz if len(parts) == 1 else sum(edges) / 2)


def _is_a_station(band: Band, excess: np.ndarray) -> bool:
    """A station is a tone for as long as its speaker pauses, but its mean spectrum is wide."""
    is_wide = power_in_a_tone(excess) < _NARROW * excess.sum()
    return bool(is_wide and band.emissions and band.emissions[0].kind == "station")


def is_steady_tones(samples: np.ndarray) -> bool:
    """Say whether samples are up to a few hundred unmodulated tones, none of which is a carrier to the rest."""
    part = samples[loudest(samples, _JUDGED_SAMPLES)]
    spectrum = power(spectrogram(part, len(part), len(part))[0]).astype(float)
    excess = spectrum.sum() - len(spectrum) * np.median(spectrum) / np.log(2)
    lines = np.sort(spectrum)[-max(len(spectrum) // 200, 1) :]
    return bool(
        lines.sum() > 0.97 * excess > 0.5 * spectrum.sum() and power_in_a_tone(spectrum) < _CARRIER_SHARE * excess
    )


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
