"""Compile or load kernels before samples flow."""

import contextlib
import functools
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..carriers import CARRIERS, Carrier, Signal
from ..carriers.base import carrier_samples
from ..carriers.tuner import Tuner
from ..core.schemes import SCHEMES, Scheme, find_scheme
from ..core.slot import signs_of
from ..detectors import DETECTORS, make_detector, pair_up
from ..detectors.base import Given, Settings
from ..kernels.mixing import Mixer
from ..kernels.progress import PROGRESS
from ..kernels.resampling import Resampler
from ..link import air
from ..link.reassembler import NOTES, Reassembler
from ..link.sender import Sender
from ..simulation.channels.multipath import Multipath
from ..simulation.device import Device
from ..simulation.model import Model
from ..simulation.radio import ReceivingRadio
from ..tracking.stages import Stages
from ..tracking.transmitters import TransmitterTable
from .receiver import Reception

_WARM = __name__.rsplit(".", 2)[0] + ".warm"
# The settings that make a carrier quicker to transmit and receive than its defaults do.
_SMALLEST: dict[str, dict[str, Any]] = {
    "wifi": {"mcs": 0, "frame_bytes": 400},
    "dvbt": {"guard": "1/32"},
    "lte": {"bandwidth": 1.4e6},
}


def smallest(kind: type[Signal]) -> Signal:
    return kind(**_SMALLEST.get(kind.name, {}))


def _keying(kind: type[Signal], scheme: str = "cuif") -> dict[str, Any]:
    """Return a BD that suits one kind of signal."""
    return {"scheme": scheme} if issubclass(kind, Carrier) else {"scheme": "switch", "shift": kind().rate / 8}


@functools.cache
def warm_device(kind: type[Signal]) -> np.ndarray:
    """Ready a BD on one kind of carrier. Return a little of that carrier with its reflection."""
    carrier = smallest(kind)
    samples = carrier_samples(carrier, 3 if carrier.continuous else 6, 0)
    sender = Sender(forever=True)
    sender.send(b"w")
    device = Device(carrier, sender, **_keying(kind))
    Mixer(0.1, 1).shift(Resampler(1.25).push(np.zeros(64, np.complex64)))
    return samples + np.complex64(0.1j) * np.concatenate([device.push(samples), device.flush()])


def warm_reception(carrier: Signal, scheme: str | Scheme | None = None, detector: str | None = None) -> None:
    """Ready a receiver. A user's own detector is not run, nor one that would refuse the slots."""
    chosen, kind = pair_up(scheme, detector)
    if kind.name not in DETECTORS or kind.check_size:
        _warm_reception(type(carrier), "ook", None)
    else:
        _warm_reception(type(carrier), "cuif" if chosen.coherent else chosen.name, kind.name)


@functools.cache
def _warm_reception(kind: type[Signal], scheme: str, detector: str | None) -> None:
    keying = _keying(kind, scheme)
    detector = None if "shift" in keying else detector
    has_stages = find_scheme(keying["scheme"]).slotted
    jobs = [[kind.name], ["stages"]] if has_stages else [[kind.name]]
    with _compiling_beside(*jobs):
        warm_detector(detector or "")
    if has_stages:
        warm_stages()
    reception = Reception(smallest(kind), detector=detector, **keying)
    reception.push(warm_carrier(kind))
    reception.flush()


@functools.cache
def warm_carrier(kind: type[Signal]) -> np.ndarray:
    """Ready a link on one kind of carrier, but for the stages and the detector. Return what ``warm_device`` does."""
    samples = warm_device(kind)
    if issubclass(kind, Carrier):
        tuner = Tuner(smallest(kind))
        for slots in (tuner.push(samples) + tuner.flush())[:1]:
            TransmitterTable().label(slots)
    llr = signs_of(np.tile(air.encode(air.Message(1, 0, b"w")), 2))
    Reassembler().push(llr, np.array([0, len(llr)]), np.ones(1, bool), np.zeros((1, len(NOTES))))
    air.decode(-llr, 1, runners_up=1)
    return samples


@functools.cache
def warm_stages() -> None:
    model = Model(SCHEMES["cuif"], symbols=8)
    slots = model.as_slots(model.draw(2, np.random.default_rng(0)))
    Stages(Settings(), 1.0).push(slots)


@contextlib.contextmanager
def _compiling_beside(*jobs: list[str]) -> Iterator[None]:
    """If any kernel must be compiled meanwhile, start a process for each job, to compile it into the cache."""
    helpers: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        with contextlib.suppress(OSError):  # then it is compiled here instead
            nowhere = subprocess.DEVNULL
            for names in jobs:
                command = [sys.executable, "-m", _WARM, *names]
                helpers.append(subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere))

    if (os.cpu_count() or 1) > 1:
        PROGRESS.on_compile.append(start)
    try:
        yield
        while any(helper.poll() is None for helper in helpers):
            PROGRESS.show("the front end and the stages")
            time.sleep(0.1)
    finally:
        PROGRESS.on_compile.clear()
        PROGRESS.show("")
        for helper in helpers:
            helper.kill()
            helper.wait()


@functools.cache
def warm_channel() -> None:
    rng = np.random.default_rng(0)
    ReceivingRadio(0, 0.1, 1, rng).push(Multipath(1, rng).push(np.zeros(64, np.complex64)))
    Multipath(1, rng, doppler_hz=1).push(np.zeros(64, np.complex64))


@functools.cache
def warm_detector(name: str) -> None:
    """Ready a detector of slots."""
    if not (kind := DETECTORS.get(name)) or kind.check_size or not kind.make:
        return
    model = Model(next(filter(kind.reads, SCHEMES.values())), symbols=8)
    drawn = model.draw(2, np.random.default_rng(0))
    truth = Given(drawn.response, drawn.carrier.reshape(-1, model.subcarriers), model.noise_power)
    make_detector(kind, Settings(model.keying))(model.as_slots(drawn), truth if kind.needs_truth else Given())


def warm_all() -> None:
    """Ready everything."""
    with _compiling_beside([*CARRIERS], ["stages"]):
        for name in DETECTORS:
            warm_detector(name)
    warm_channel()
    for kind in CARRIERS.values():
        warm_reception(kind())
        warm_reception(kind(), "switch")
