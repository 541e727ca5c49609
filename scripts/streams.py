"""Streams of slots with their truth, and the pipeline in plain NumPy, for the scripts beside this one."""

import functools
from dataclasses import replace

import numpy as np
from gnuradio import ambc
from gnuradio.ambc.carriers.base import carrier_samples
from gnuradio.ambc.carriers.tuner import Tuner
from gnuradio.ambc.detectors import DETECTORS
from gnuradio.ambc.detectors.base import stateless
from gnuradio.ambc.link.sender import Sender
from gnuradio.ambc.simulation.channels.room import Room
from gnuradio.ambc.simulation.emulation import EmulatedDevice
from gnuradio.ambc.simulation.noise import gaussian
from gnuradio.ambc.simulation.scoreboard import heard_slots, score


class Counted(ambc.StructuredEm):
    """The reference, counting the passes that it makes over a slot's symbols. They are most of its work."""

    batched = True
    passes = 0

    def carrier_posterior(self):
        Counted.passes += np.size(self.scale)
        return super().carrier_posterior()


def in_numpy(form=Counted, **changes):
    """Return structured-em as a kind of detector that runs through the stages one by one."""
    return replace(DETECTORS["structured-em"], make=stateless(form.detect_slots), make_fused=None, **changes)


@functools.cache
def stream(carrier, slots, level_db, snr_db, seed, states=2, doppler_hz=0.0):
    """Return batches of slots with a CUIF BD, or with none if the level is None, and what it sent."""
    rng = np.random.default_rng(seed)
    samples = np.pad(carrier_samples(carrier, slots, seed), (0, 999))
    sent = []
    if level_db is not None:
        sender = Sender(forever=True)
        sender.send(b"8 bytes.")
        options = {"states": states, "tell": sent.append, "links": Room(doppler_hz=doppler_hz).links(True)}
        bd = EmulatedDevice(carrier, sender, "cuif", level_db, samples, seed, **options)
        samples = np.concatenate([np.add(*bd.push(samples)), np.add(*bd.flush())])
    samples = samples + gaussian(samples.shape, 10 ** (-snr_db / 10), rng)
    tuner = Tuner(carrier)
    return [
        each for piece in np.array_split(samples, slots // 10 + 1) for each in tuner.push(piece)
    ] + tuner.flush(), sent


def read(pipeline, batches):
    return [each for slots in batches for each in pipeline.push(slots)] + pipeline.read_before(np.inf)


def errors_and_bits(readouts, sent):
    """A slot in which no BD is reported is half wrong."""
    return score(sent, heard_slots(readouts)).sum(axis=1)
