"""Simulated streams of slots, and what a pipeline makes of them, for the scripts beside this one."""

import functools
from typing import NamedTuple

import numpy as np
from gnuradio.ambc.carriers.base import Carrier, carrier_samples
from gnuradio.ambc.carriers.tuner import Tuner
from gnuradio.ambc.core.schemes import find_scheme
from gnuradio.ambc.detectors.base import Settings
from gnuradio.ambc.link.sender import Sender
from gnuradio.ambc.simulation.channels.room import Room
from gnuradio.ambc.simulation.emulation import EmulatedDevice
from gnuradio.ambc.simulation.noise import gaussian
from gnuradio.ambc.simulation.scoreboard import heard_slots, score
from gnuradio.ambc.tracking.pipeline import Pipeline
from scipy.signal import lfilter

PHASE_MEMORY = 100  # samples: a synthesiser's loop of 30 kHz, at 20 MS/s


class Stream(NamedTuple):
    """A carrier with a CUIF BD, or with none if the level is None. ``phase_deg`` is a radio's rms phase noise."""

    carrier: Carrier
    level_db: float | None
    snr_db: float
    doppler_hz: float = 0.0
    phase_deg: float = 0.0
    states: int = 2


class Counts(NamedTuple):
    """A slot in which no BD is reported is half wrong. ``reports`` are the slots in which one is."""

    errors: float
    bits: float
    reports: int


def phase_noise(count, rms_deg, rng):
    kept = np.exp(-1 / PHASE_MEMORY)
    phase = lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.normal(0, np.radians(rms_deg), count))
    return np.exp(1j * phase).astype(np.complex64)


@functools.cache
def simulate(stream, slots, seed):
    """Return batches of slots, and what the BD sent. Each seed has channels of its own."""
    rng = np.random.default_rng(seed)
    sent = []
    sender = Sender(forever=True)
    sender.send(b"8 bytes.")
    samples = np.pad(carrier_samples(stream.carrier, slots, seed), (0, 999))
    options = {"states": stream.states, "tell": sent.append, "links": Room(doppler_hz=stream.doppler_hz).links(True)}
    bd = EmulatedDevice(stream.carrier, sender, "cuif", stream.level_db or 0, samples, seed, **options)
    direct, reflected = bd.at_antennas(samples, is_last=True)[0]
    samples = direct if stream.level_db is None else direct + reflected
    samples = samples * phase_noise(len(samples), stream.phase_deg, rng)
    samples += gaussian(samples.shape, 10 ** (-stream.snr_db / 10), rng)
    tuner = Tuner(stream.carrier)
    batches = [each for piece in np.array_split(samples, slots // 10 + 1) for each in tuner.push(piece)]
    return batches + tuner.flush(), sent


def count(stream, slots, seed, kind, **options):
    """Read a stream with a kind of detector. The options are ``Pipeline``'s."""
    batches, sent = simulate(stream, slots, seed)
    pipeline = Pipeline(kind, Settings(find_scheme("cuif", stream.states)), stream.carrier.rate, **options)
    readouts = [each for batch in batches for each in pipeline.push(batch)] + pipeline.read_before(np.inf)
    errors, bits = score(sent, heard_slots(readouts)).sum(axis=1)
    return Counts(errors, bits, sum(each.present.sum() for each in readouts))
