"""Compile or load kernels before samples flow."""

import functools
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from ..carriers import CARRIERS, Carrier
from ..carriers.base import carrier_samples
from ..core.schemes import SCHEMES
from ..detectors import DETECTORS, make_detector, pair_up
from ..detectors.base import Given, Settings
from ..kernels.mixing import Mixer
from ..kernels.resampling import Resampler
from ..link.sender import Sender
from ..simulation.channel import Multipath, ReceivingRadio
from ..simulation.device import Device
from ..simulation.model import Model
from .receiver import Reception


def _shift(kind: type[Carrier]) -> float | None:
    return None if kind._has_slots else kind().rate / 8


@functools.cache
def warm_device(kind: type[Carrier]) -> np.ndarray:
    """Ready a BD on one kind of carrier. Return a little of that carrier with its reflection."""
    carrier, sender = kind(**kind._smallest), Sender(forever=True)
    samples = carrier_samples(carrier, 3 if carrier.continuous else 6, 0)
    sender.send(b"w")
    device = Device(carrier, sender, "cuif" if kind._has_slots else "switch", shift=_shift(kind))
    Mixer(0.1, 1).shift(Resampler(1.25).push(np.zeros(64, np.complex64)))
    return samples + np.complex64(0.1j) * np.concatenate([device.push(samples), device.flush()])


def warm_reception(carrier: Carrier, scheme: str | None = None, detector: str | None = None) -> None:
    """Ready a receiver. A user's own detector is not run, nor one that would refuse the slots."""
    scheme, kind = pair_up(*((scheme, detector) if carrier._has_slots else ("switch", None)))
    is_harmless = kind.name in DETECTORS and not kind.check_size
    _warm_reception(type(carrier), *((scheme, kind.name) if is_harmless else ("ook", None)))


@functools.cache
def _warm_reception(kind: type[Carrier], scheme: str, detector: str | None) -> None:
    reception = Reception(kind(**kind._smallest), None, scheme, detector, shift=_shift(kind))
    reception.push(warm_device(kind))
    reception.flush()


@functools.cache
def warm_channel() -> None:
    rng = np.random.default_rng(0)
    ReceivingRadio(0, 0.1, 1, rng).push(Multipath(1, rng).push(np.zeros(64, np.complex64)))


@functools.cache
def warm_detector(name: str) -> None:
    """Ready a detector of slots."""
    if not (kind := DETECTORS.get(name)) or kind.check_size or not kind.make:
        return
    model = Model(kind.schemes[0], symbols=8)
    drawn = model.draw(2, np.random.default_rng(0))
    truth = Given(drawn.response[:, 0], drawn.carrier.reshape(-1, model.subcarriers), model.noise_power)
    make_detector(kind, Settings(model.scheme))(model.as_slots(drawn), truth if kind.needs_truth else Given())


def warm_all() -> None:
    """Ready everything. The default detector takes longest, so it gets a process of its own."""
    default, *others = DETECTORS
    with ProcessPoolExecutor(1) as pool:
        largest = pool.submit(warm_detector, default)
        for name in others:
            warm_detector(name)
        warm_channel()
        for kind in CARRIERS.values():
            for scheme in (name for name, each in SCHEMES.items() if not each.slotted):
                warm_reception(kind(), scheme)
        largest.result()
    for kind in CARRIERS.values():
        warm_reception(kind())
