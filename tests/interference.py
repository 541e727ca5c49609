"""Other signals that share a band with the carrier. Each is added at a level in dB from the carrier's mean power."""

import numpy as np
from scipy import signal


def _tone(frequencies, rng):
    return np.exp(2j * np.pi * (np.cumsum(frequencies) + rng.random()))


def steady_tone(count, rate, rng):
    return _tone(np.full(count, rng.uniform(-0.25, 0.25)), rng)


def drifting_tone(count, rate, rng):
    """It sweeps by 100 Hz to 1 MHz each second."""
    return _tone(rng.uniform(-0.25, 0.25) + 10 ** rng.uniform(2, 6) * np.arange(count) / rate**2, rng)


def keyed_tone(count, rate, rng):
    """On and off at random, 300 to 100,000 times a second."""
    keys = rng.integers(0, 2, count)[(np.arange(count) * 10 ** rng.uniform(2.5, 5) / rate).astype(int)]
    return steady_tone(count, rate, rng) * keys


def hops(count, rate, rng):
    """Like Bluetooth: 366 us of frequency-shift keying at 1 Mb/s in every 625 us, each time somewhere else."""
    time = np.arange(count) / rate
    slots = (time / 625e-6).astype(int)
    bits = rng.choice([-160e3, 160e3], int(time[-1] * 1e6) + 1)[(time * 1e6).astype(int)]
    return _tone(rng.uniform(-0.45, 0.45, slots[-1] + 1)[slots] + bits / rate, rng) * (time % 625e-6 < 366e-6)


def neighbour(count, rate, rng):
    """The edge of the next channel, which comes in bursts, reaches over the top tenth of the band."""
    noise = signal.lfilter(*signal.butter(6, 0.1), rng.standard_normal(2 * count).view(complex))
    bursts = rng.random(count)[np.arange(count) // int(rng.uniform(500, 5000))] < 0.7
    return noise / noise.std() * _tone(np.full(count, 0.45), rng) * bursts


INTERFERERS = {each.__name__: each for each in (steady_tone, drifting_tone, keyed_tone, hops, neighbour)}


def interfere(samples, kind, level_db, rate, seed):
    """Return the samples with an interferer; for "clipping", cut off ``level_db`` above their rms."""
    level = samples.std() * 10 ** (level_db / 20)
    if kind == "clipping":
        return np.clip(samples.view(np.float32), -level / 2**0.5, level / 2**0.5).view(np.complex64)
    return (samples + level * INTERFERERS[kind](len(samples), rate, np.random.default_rng(seed))).astype(np.complex64)
