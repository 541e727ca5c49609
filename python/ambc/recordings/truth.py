"""What an emulated BD sent, as SigMF annotations. docs/ambc.sigmf-ext.md describes them."""

from collections import deque
from typing import Any

from ..core.bits import digits_of
from ..core.schemes import find_scheme
from ..simulation.device import Sent
from ..simulation.emulation import EmulatedDevice
from .writing import Recorder


class Truth:
    """Holds each slot back until the recording has its samples."""

    def __init__(self) -> None:
        self._waiting: deque[Sent] = deque()

    @property
    def listeners(self) -> dict[str, Any]:
        """The keywords that have a ``Device`` tell it what it sends."""
        return {"tell": self._waiting.append, "tell_switch": self._waiting.append}

    def annotate(self, recorder: Recorder, bd: EmulatedDevice, level_db: float, stretch: float = 1.0) -> None:
        """Note the slots that have been written. The recording has ``stretch`` samples for each of the BD's."""
        while self._waiting and round(self._waiting[0].end * stretch) <= recorder.written:
            sent = self._waiting.popleft()
            fields = {"bits": digits_of(sent.bits), "reflection_db": level_db}
            for name, (taps, first_delay) in bd.channels_at(sent).items():
                pairs = [[float(f"{part:.5g}") for part in (tap.real, tap.imag)] for tap in taps.tolist()]
                fields |= {f"{name}_taps": pairs, f"{name}_delay": first_delay}
            start = round(sent.start * stretch)
            recorder.annotate("truth", start, round(sent.end * stretch) - start, fields)


def settings_of(device: dict[str, Any], has_bd: bool, **others: Any) -> dict[str, Any]:
    """Return the global fields, from the keywords of an ``EmulatedDevice``."""
    links = {name: str(each) if each else "none" for name, each in device["links"]._asdict().items()}
    fields = {"backscatter": has_bd, "seed": device["seed"], "direct": links["direct"], **others}
    if has_bd:
        scheme = find_scheme(device["scheme"], device["states"])
        fields |= links | {"scheme": scheme.name, "states": scheme.states}
        if "protocol" in device:
            fields |= {"protocol": device["protocol"].name, "scheme": None, "states": None}
        fields |= {
            name: device[name] for name in ("reflection_db", "spread", "pattern", "chip_rate", "shift", "clock_ppm")
        }
    return {name: value for name, value in fields.items() if value is not None}
