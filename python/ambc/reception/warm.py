"""Compile or load kernels before samples flow."""

import functools
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from ..carriers import Carrier, Generic, Lte, Wifi
from ..detectors.detection import detect
from ..kernels.resampling import Resampler
from ..link.sender import Sender
from ..simulation.channel import Multipath, ReceivingRadio
from ..simulation.device import Device
from ..simulation.model import Model
from .receiver import Reception


@functools.cache
def _signal(kind: str) -> tuple[Carrier, np.ndarray]:
    """Return a short carrier that takes the same kernels as the one named, and its samples."""
    carrier = {"generic": Generic(), "wifi": Wifi(mcs=0, frame_bytes=400)}.get(kind) or Lte(1.4e6)
    slots = carrier._transmit(np.random.default_rng(0))
    return carrier, np.concatenate([next(slots)[:40_000] for _ in range(1 if kind == "wifi" else 4)])


@functools.cache
def warm_device(kind: str) -> np.ndarray:
    """Ready a BD on one kind of carrier. Return that carrier with its reflection."""
    carrier, samples = _signal(kind)
    sender = Sender(forever=True)
    sender.send(b"w")
    device = Device(carrier, sender, "cuif")
    return samples + np.complex64(0.1j) * np.concatenate([device.push(samples), device.flush()])


@functools.cache
def warm_reception(kind: str, scheme: str | None = None, detector: str | None = None) -> None:
    """Ready a receiver."""
    reception = Reception(_signal(kind)[0], None, scheme, detector)
    Resampler(1.25).push(np.zeros(64, np.complex64))
    if detector != "exhaustive":  # it has no kernels, and refuses slots of this size
        reception.push(warm_device(kind))
        reception.flush()


@functools.cache
def warm_channel() -> None:
    rng = np.random.default_rng(0)
    ReceivingRadio(0, 0.1, 1, rng).push(Multipath(1, rng).push(np.zeros(64, np.complex64)))


@functools.cache
def warm_detector(name: str) -> None:
    if name not in ("structured-em", "em", "known-channel"):
        return
    drawn = Model(symbols=8).draw(2, np.random.default_rng(0))
    truth: dict[str, Any] = (
        {"initial_response": drawn.response[:, 0, 0], "noise_power": 1} if name == "known-channel" else {}
    )
    detect(drawn.symbols[:, :, 0], drawn.channel[:, 0], detector=name, **truth)


def warm_all() -> None:
    with ProcessPoolExecutor(1) as pool:
        largest = pool.submit(warm_detector, "structured-em")
        for kind in ("wifi", "generic", "lte"):
            warm_device(kind)
        warm_detector("known-channel")
        warm_detector("em")
        warm_channel()
        for scheme, detector in (("cuif", "em"), ("switch", None)):
            warm_reception("wifi", scheme, detector)
        largest.result()
    for kind in ("wifi", "generic", "lte"):
        warm_reception(kind)
