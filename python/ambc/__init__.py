"""An ambient-backscatter testbed for GNU Radio. docs/python.md lists the public names; the rest is internal."""

import importlib
import os
import sys
from typing import Any

__version__ = "1.3.0"

# Where the system's Python refuses pip, as Debian's does, `ambc doctor --fix` puts the packages that it lacks here.
_OWN_PACKAGES = os.path.expanduser(f"~/.local/share/gr-ambc/{sys.implementation.cache_tag}")
if sys.prefix == sys.base_prefix and os.path.isdir(_OWN_PACKAGES):
    sys.path.insert(1, _OWN_PACKAGES)

# Each is imported on first use, so that `ambc doctor` runs where NumPy or GNU Radio is broken.
_HOMES = {
    "BadInput": "core.errors",
    "Detection": "detectors.detection",
    "detect": "detectors.detection",
    "StructuredEm": "detectors.structured.reference",
    "Scheme": "core.schemes",
    "Channel": "simulation.channels.channel",
    "Geometry": "simulation.channels.geometry",
    "read_slots": "recordings.receiving",
    "receive": "recordings.receiving",
    "draw_slots": "experiments.in_python",
    "sweep": "experiments.in_python",
    "AnySignal": "carriers.any_signal",
    "Dvbt": "carriers.dvbt",
    "Generic": "carriers.generic",
    "Lte": "carriers.lte",
    "Wifi": "carriers.wifi",
    "ambient_source": "blocks.ambient_source",
    "bd_modulator": "blocks.bd_modulator",
    "channel_emulator": "blocks.channel_emulator",
    "em_detector": "blocks.em_detector",
    "json_publisher": "blocks.json_publisher",
    "link_monitor": "blocks.link_monitor",
    "live_view": "plots.live_view",
    "ofdm_frontend": "blocks.ofdm_frontend",
    "packet_csv": "blocks.packet_csv",
    "packet_decoder": "blocks.packet_decoder",
    "packet_encoder": "blocks.packet_encoder",
    "packet_text": "blocks.packet_text",
    "paper_source": "blocks.paper_source",
    "protocol_receiver": "blocks.protocol_receiver",
    "receiver": "blocks.receiver",
    "recording_source": "blocks.recording_source",
}
_MODULES = {"theory": "theory", "_companion": "blocks.companion"}  # the second serves the definitions in grc/

__all__ = [*_HOMES, "theory"]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f".{_MODULES[name]}", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
