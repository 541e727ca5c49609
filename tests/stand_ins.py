"""Simulated files that stand in for the Wi-Fi and LTE recordings of docs/recordings.md, where those are missing.

Each has its recording's format, frames or cell, frequency offset and SNR, and the flaws of real radios.
"""

from unittest import mock

import numpy as np
from gnuradio.ambc import Lte
from gnuradio.ambc.carriers.base import carrier_samples
from gnuradio.ambc.carriers.wifi import standard, transmit
from scipy import signal

# The frames that take turns, and how often. A number is a legacy rate, and a pair is an MCS with its prefix.
_WIFI = {
    "cable_11a_6mbps": ([(6, 138), (6, 14)], 10),
    "cable_11a_12mbps": ([(12, 138), (12, 14)], 10),
    "cable_11a_18mbps": ([(18, 138), (12, 14)], 9),
    "cable_11a_24mbps": ([(24, 138), (24, 14)], 9),
    "cable_11a_36mbps": ([(36, 138), (24, 14)], 9),
    "cable_11a_48mbps": ([(48, 138), (24, 14)], 8),
    "cable_11n_6.5mbps": ([((0, 16), 138), (24, 32)], 9),
    "cable_11n_7.2mbps": ([((0, 8), 138), (24, 32)], 8),
    "cable_11n_13mbps": ([((1, 16), 138), (24, 32)], 10),
    "cable_11n_26mbps": ([((3, 16), 138), (24, 32)], 9),
    "cable_11n_65mbps": ([((7, 16), 138), (24, 32)], 10),
    "air_mixed": ([((0, 16), 138), (24, 32), (6, 124), ((1, 16), 138), (6, 84), (24, 32), ((8, 16), 60), (6, 14)], 8),
}
# The cell, the sample rate, the seconds, the offset in Hz and the SNR in dB.
_LTE = {
    "hackrf_fdd_20mhz.ci8": (Lte(20e6, 300), 19.2e6, 0.08, 14e3, 15),
    "tdd_20mhz_hackrf.cs8": (Lte(20e6, 326, tdd=2), 19.2e6, 0.08, 20e3, 20),
    "fdd_1s_rtlsdr.cu8": (Lte(1.4e6, 142), 1.92e6, 1, -44e3, 8),
    "rtlsdr_tdd.bin": (Lte(1.4e6, 253, tdd=2), 1.92e6, 1, -40e3, 15),
}


def stand_in(name):
    """Return the bytes of a file in place of a recording, or None if there is none."""
    folder, _, file = name.partition("/")
    rng = np.random.default_rng(list(name.encode()))
    if folder == "wifi" and (traffic := _WIFI.get(file.removesuffix(".ci16"))):
        samples = _wifi(*traffic, rng, is_cabled=file.startswith("cable"))
        return _counts(samples, 7500, np.int16)
    if name == "lte/fdd_1.4mhz.cf32":  # one frame, straight from a transmitter
        return carrier_samples(Lte(1.4e6, 1), 1, 0).tobytes()
    if folder != "lte" or file not in _LTE:
        return None
    counts = _counts(_lte(*_LTE[file], rng), 28, np.int8)
    if "hackrf" in file:
        return counts
    return bytes(128 if file.endswith(".bin") else 0) + (np.frombuffer(counts, np.uint8) ^ 128).tobytes()


def _wifi(frames, rounds, rng, is_cabled):
    """One station, or off the air three, each with a channel and an offset of its own."""
    if is_cabled:  # as in those recordings, the edges of the band are 10 dB below its middle
        stations = [([0.24, 1, 0.2 + 0.02j, -0.08], -35.2e3)]
    else:
        stations = [(np.r_[1, [0.5, 0.3, 0.2, 0.1] * _noise(4, rng)], offset) for offset in (-35.2e3, -34.7e3, -14.6e3)]
    parts = []
    for turn, (mode, length) in list(enumerate(frames)) * rounds:
        payload, scrambling = rng.integers(0, 256, (1, length), np.uint8), rng.integers(0, 127, 1)
        make = transmit.ht_frames if isinstance(mode, tuple) else transmit.legacy_frames
        with mock.patch.object(standard, "HT_MODES", 2 * standard.HT_MODES):  # the header of MCS 8 says two streams
            frame = make(payload, *np.ravel(mode).tolist(), scrambling)[0]
        taps, offset_hz = stations[turn % len(stations)]
        frame = frame * (1 - 0.004 * np.abs(frame) ** 2)  # its amplifier compresses
        settling = 0.05 * np.exp(-np.arange(len(frame)) / 200)  # and its oscillator is pulled as that turns on
        frame = frame * np.exp(2j * np.pi * (offset_hz / 20e6 * np.arange(len(frame)) + rng.random()) + 1j * settling)
        parts.append(_delayed(np.pad(np.convolve(frame, taps), (20, rng.integers(20, 80))), rng.random() - 0.5))
    samples = np.concatenate(parts)
    return _radio(np.pad(samples, (0, -len(samples) % 1000)), 20e6, 0, 35, rng)


def _lte(cell, rate, seconds, offset_hz, snr_db, rng):
    sent = carrier_samples(cell, round(100 * seconds) + 2, 0)
    heard = signal.resample_poly(np.convolve(sent, np.r_[1, 0.3 * _noise(2, rng)]), rate // 1e4, cell.rate // 1e4)
    return _radio(heard[round(0.0037 * rate) :][: round(seconds * rate)], rate, offset_hz, snr_db, rng)


def _noise(count, rng):
    return rng.standard_normal(2 * count).view(complex) * 0.5**0.5


def _delayed(samples, fraction):
    return np.fft.ifft(np.fft.fft(samples) * np.exp(-2j * np.pi * fraction * np.fft.fftfreq(len(samples))))


def _radio(samples, rate, offset_hz, snr_db, rng):
    """Add an offset, the phase noise of a locked oscillator, a drooping filter, an I/Q image, DC and noise."""
    jitter = signal.lfilter([1], [1, 2e4 / rate - 1], rng.standard_normal(len(samples)))
    phase = 2 * np.pi * offset_hz / rate * np.arange(len(samples)) + 0.02 * jitter / jitter.std()
    heard = np.convolve(samples * np.exp(1j * phase), [0.1, 1, 0.1], "same")
    energy = np.abs(heard) ** 2
    heard /= np.sqrt(energy[energy > 0.05 * energy.mean()].mean())
    return heard + 0.004j * heard.conj() + 0.003 + 10 ** (-snr_db / 20) * _noise(len(heard), rng)


def _counts(samples, size, kind):
    limit = np.iinfo(kind).max
    return np.clip(np.rint(size * samples.view(float)), -limit, limit).astype(kind).tobytes()
