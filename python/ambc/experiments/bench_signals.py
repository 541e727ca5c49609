"""The signals on which speed is measured. A BD is at -20 dB."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from ..carriers import Signal
from ..carriers.any_signal import AnySignal
from ..carriers.base import carrier_samples
from ..carriers.wifi import Wifi
from ..kernels.resampling import Resampler
from ..link.sender import Sender
from ..protocols.description import Protocol
from ..protocols.framing import Framing
from ..recordings.reading import open_recording
from ..simulation.channels.multipath import Multipath
from ..simulation.channels.room import FLAT, Links
from ..simulation.device import FrameSender
from ..simulation.emulation import EmulatedDevice
from ..simulation.noise import gaussian
from ..simulation.radio import ReceivingRadio
from ..simulation.transmission import loop_slots

MESSAGE = b"sixteen bytes..."
_FRAMES_A_SECOND = 100  # at most; a reader takes turns with its labels
_MBPS = (6, 12, 18, 24, 36, 48)
# As in the public recordings of docs/recordings.md.
_DATA_BYTES = 138
_ACK_BYTES = 28  # twice the true length, which is too short for our source; so the rates are doubled too
_ACK_MBPS = (12, 24, 24, 48, 48, 48)
_GAP = 60  # samples
_EXCHANGES = 10  # at each rate in turn
_NEW_PATH_SAMPLES = 28_000  # 1.4 ms
_NOISE = 1e-3


def busy_sender() -> Sender:
    sender = Sender(forever=True)
    sender.send(MESSAGE)
    return sender


def _paths(carrier: Signal, samples: np.ndarray, sender: Any, scheme: str = "camf", **options: Any) -> list[np.ndarray]:
    """Return the direct path, and the reflection if there is a sender."""
    return EmulatedDevice(carrier, sender, scheme, -20, samples[: 1 << 16], 0, **options).at_antennas(samples, True)[0]


def on_air(carrier: Signal, with_bd: bool = True, loops: int = 2, **keying: Any) -> np.ndarray:
    """Return whole slots through four taps, at 25 dB SNR and 0.1% of the rate off."""
    rng = np.random.default_rng(0)
    samples = np.tile(carrier_samples(carrier, loop_slots(carrier), 0), loops)
    sent = np.sum(_paths(carrier, samples, busy_sender() if with_bd else None, **keying), axis=0)
    return ReceivingRadio(25, 1e-3, 0, rng).push(Multipath(4, rng).push(sent / sent.std()))


def off_centre(samples: np.ndarray, ratio: float) -> np.ndarray:
    """Return samples as a radio would record them at ``ratio`` times the rate, tuned a tenth of that to one side."""
    return ReceivingRadio(np.inf, 0.1, 0).push(Resampler(1 / ratio).push(samples)[0])


def frames_on(carrier: AnySignal, protocol: Protocol, seconds: float) -> np.ndarray:
    """Return a protocol's BD that hardly pauses, at 30 dB SNR."""
    rng = np.random.default_rng(0)
    sender = FrameSender(protocol, forever=True, period_s=1 / _FRAMES_A_SECOND)
    assert sender.protocol.frame
    sender.queue(Framing(sender.protocol.frame).random_payload(112, rng) for _ in range(8))
    samples = carrier_samples(carrier, int(seconds * carrier.rate / carrier.slot_samples), 0)
    return ReceivingRadio(30, 0, 0, rng).push(np.add(*_paths(carrier, samples, sender, "switch")))


def recorded_traffic() -> np.ndarray | None:
    """Return the public recordings in a row, if AMBC_CAPTURES names their folder."""
    paths = [Path(os.environ.get("AMBC_CAPTURES", ""), "wifi", f"cable_11a_{mbps}mbps.ci16") for mbps in _MBPS]
    if "AMBC_CAPTURES" not in os.environ or not all(path.is_file() for path in paths):
        return None
    parts = [np.hstack(list(open_recording(str(path)).samples_only()))[0] for path in paths]
    return np.concatenate([np.pad((part - part.mean()) / part.std(), (0, 600)) for part in parts])


def simulated_traffic() -> np.ndarray:
    """Return Wi-Fi like theirs: short frames at mixed rates, each with its acknowledgement."""
    frames = [
        carrier_samples(Wifi(mbps=mbps, frame_bytes=size, gap=_GAP), 1, seed)
        for rates in zip(_MBPS, _ACK_MBPS, strict=True)
        for seed in range(_EXCHANGES)
        for mbps, size in zip(rates, (_DATA_BYTES, _ACK_BYTES), strict=True)
    ]
    return np.concatenate(frames)


def cases(traffic: np.ndarray, count: int) -> dict[str, tuple[np.ndarray, str]]:
    """Return about so many samples, and the scheme to read them by, for each case."""
    rng = np.random.default_rng(0)
    carrier = np.tile(traffic, count // len(traffic) + 1).astype(np.complex64)
    keyed = _paths(Wifi(), carrier, busy_sender(), "cuif", links=Links(None, FLAT))[1]
    reflections = {
        "no BD": (0, "cuif"),
        "one BD": (Multipath(4, rng).push(keyed), "cuif"),
        "a new path every 1.4 ms": (Multipath(4, rng, coherence=_NEW_PATH_SAMPLES).push(keyed), "cuif"),
        "a CAMF BD": (_paths(Wifi(), carrier, busy_sender())[1], "camf"),
    }
    noisy = carrier + gaussian(carrier.shape, _NOISE, rng)
    return {name: (noisy + reflection, scheme) for name, (reflection, scheme) in reflections.items()}
