"""Wi-Fi as it really is, for the benchmarks: short frames at mixed rates, each with its acknowledgement."""

import os
from pathlib import Path

import numpy as np

from ..carriers.base import carrier_samples
from ..carriers.wifi import Wifi
from ..link.sender import Sender
from ..recordings.reading import open_recording
from ..simulation.channels.multipath import Multipath
from ..simulation.channels.room import FLAT, Links
from ..simulation.emulation import EmulatedDevice
from ..simulation.noise import gaussian

_MBPS = (6, 12, 18, 24, 36, 48)
# As in the public recordings of docs/recordings.md.
_DATA_BYTES = 138
_ACK_BYTES = 28  # twice the true length, which is too short for our source; so the rates are doubled too
_ACK_MBPS = (12, 24, 24, 48, 48, 48)
_GAP = 60  # samples
_EXCHANGES = 10  # at each rate in turn
_NEW_PATH_SAMPLES = 28_000  # 1.4 ms
_NOISE = 1e-3


def recorded_traffic() -> np.ndarray | None:
    """Return the public recordings in a row, if AMBC_CAPTURES names their folder."""
    paths = [Path(os.environ.get("AMBC_CAPTURES", ""), "wifi", f"cable_11a_{mbps}mbps.ci16") for mbps in _MBPS]
    if "AMBC_CAPTURES" not in os.environ or not all(path.is_file() for path in paths):
        return None
    parts = [np.hstack(list(open_recording(str(path)).samples_only()))[0] for path in paths]
    return np.concatenate([np.pad((part - part.mean()) / part.std(), (0, 600)) for part in parts])


def simulated_traffic() -> np.ndarray:
    """Return frames like those."""
    frames = [
        carrier_samples(Wifi(mbps=mbps, frame_bytes=size, gap=_GAP), 1, seed)
        for rates in zip(_MBPS, _ACK_MBPS, strict=True)
        for seed in range(_EXCHANGES)
        for mbps, size in zip(rates, (_DATA_BYTES, _ACK_BYTES), strict=True)
    ]
    return np.concatenate(frames)


def cases(traffic: np.ndarray, count: int) -> dict[str, tuple[np.ndarray, str]]:
    """Return about so many samples, and the scheme to read them by, for each case. A BD is at -20 dB."""
    rng = np.random.default_rng(0)
    carrier = np.tile(traffic, count // len(traffic) + 1).astype(np.complex64)
    keyed = _reflection(carrier, "cuif", Links(None, FLAT))
    reflections = {
        "no BD": (0, "cuif"),
        "one BD": (Multipath(4, rng).push(keyed), "cuif"),
        "a new path every 1.4 ms": (Multipath(4, rng, coherence=_NEW_PATH_SAMPLES).push(keyed), "cuif"),
        "a CAMF BD": (_reflection(carrier, "camf", None), "camf"),
    }
    noisy = carrier + gaussian(carrier.shape, _NOISE, rng)
    return {name: (noisy + reflection, scheme) for name, (reflection, scheme) in reflections.items()}


def _reflection(carrier: np.ndarray, scheme: str, links: Links | None) -> np.ndarray:
    sender = Sender(forever=True)
    sender.send(b"sixteen bytes...")
    bd = EmulatedDevice(Wifi(), sender, scheme, -20, carrier[: 1 << 16], 0, links=links)
    return np.append(bd.push(carrier)[1], bd.flush()[1])
