"""Which points make each figure."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .. import theory
from .point import KNOWN_PHASE, Point

_SCHEMES = ("camf", "cuif")
_NAMES = {KNOWN_PHASE: "paper's EM", "em": "paper's EM, no true phase", "known-channel": "known-channel (the limit)"}


@dataclass(frozen=True)
class Figure:
    """Curves of BER against one parameter.

    Attributes:
        curves: by label, a point of each curve; ``axis`` runs over ``values``.
        formulas: by label, the BER at a point, in theory.
        effort: its share of the usual number of slots.
    """

    name: str
    title: str
    axis: str
    values: Sequence[float]
    curves: dict[str, Point]
    formulas: dict[str, Callable[[Point], Any]] = field(default_factory=dict)
    effort: float = 1.0

    def along(self, point: Point) -> list[Point]:
        if self.axis == "reflection_db":
            return [replace(point, alpha2=10 ** (value / 10)) for value in self.values]
        return [replace(point, **{self.axis: value}) for value in self.values]  # type: ignore[arg-type]


def _curves(
    detectors: Sequence[str], schemes: Sequence[str] = _SCHEMES, note: str = "", **fixed: Any
) -> dict[str, Point]:
    return {
        f"{scheme.upper()}, {_NAMES.get(detector, detector)}{note}": Point(scheme=scheme, detector=detector, **fixed)
        for detector in detectors
        for scheme in schemes
    }


def _formula(function: Callable[..., Any]) -> Callable[[Point], Any]:
    return lambda point: function(point.snr_db, point.alpha2, point.subcarriers, point.taps)


def flaw_panels() -> list[Figure]:
    """Return the panels of the figure on an imperfect BD."""
    axes: dict[str, list[float]] = {
        "estimate_snr_db": [-10, -5, 0, 5, 10, 20],
        "estimate_age_ms": [2, 5, 10, 15, 20, 30, 40],
        "filter_bits": [1, 2, 3, 4, 6],
        "timing_error": [-8, -4, 0, 8, 12, 16],
        "bd_clock_ppm": [-6000, -4000, -2000, 0, 1000, 2000, 4000],
    }
    moving = {"estimate_age_ms": {"doppler_hz": 10.0, "estimate_age_ms": 1.0}}
    return [
        Figure(axis, "", axis, values, _curves(["structured-em"], snr_db=4.0, **moving.get(axis, {})), {}, 0.6)  # type: ignore[arg-type]
        for axis, values in axes.items()
    ]


def figures(recording: str | None) -> list[Figure]:
    """Return the figures of error rates. Unless a title says otherwise L = 32, P = 4, M = 100 and alpha^2 = 0.2."""
    snrs = np.arange(-4.0, 11, 2).tolist()
    usual = _curves([KNOWN_PHASE, "structured-em", "known-channel"])
    formulas = {
        "CUIF formula, known symbols": _formula(theory.known_symbol_ber),
        "CUIF formula, unknown symbols": _formula(theory.unknown_symbol_ber),
    }
    by_iterations = {**_curves([KNOWN_PHASE], note=", 0 dB", snr_db=0.0), **_curves([KNOWN_PHASE], note=", 6 dB")}
    every = _curves([KNOWN_PHASE, "em", "structured-em", "known-channel", "known-carrier"], ["camf"])
    every |= {Point(scheme=scheme).detector: Point(scheme=scheme) for scheme in ("ook", "ook-differential", "prefix")}
    carrier = {
        f"{scheme.upper()}, {how}": Point(scheme=scheme, link=link, snr_db=16.0)
        for link, how in (("carrier-alone", "BD ignored"), ("carrier", "BD detected"))
        for scheme in _SCHEMES
    }
    by_prefix = {f"cyclic-prefix, P = {taps}": Point(scheme="prefix", snr_db=20.0, taps=taps) for taps in (4, 8)}
    in_time = _curves(["structured-em"], note=", model")
    in_time |= _curves(["structured-em"], note=", flowgraph", path="flowgraph", cfo_hz=50e3, clock_ppm=10.0)
    powers = [0.02, 0.05, 0.1, 0.2, 0.4, 0.8]
    prefixes = [2, 3, 4, 6, 8, 12, 16]
    strong = [-40, -30, -20, -15, -10, -7, -3]
    weak = [-50, -45, -40, -35, -30, -20, -10]
    made = [
        Figure("snr", "BER against SNR", "snr_db", snrs, usual, formulas),
        Figure("iterations", "BER against iterations", "iterations", [1, 2, 3, 5, 7, 10], by_iterations),
        Figure("alpha2", "BER against the reflection's power, at 6 dB", "alpha2", powers, usual, formulas),
        Figure("subcarriers", "BER against L, at 6 dB", "subcarriers", [8, 16, 32, 64, 128], usual, formulas, 0.5),
        Figure("taps", "BER against P, at 6 dB", "taps", [1, 2, 3, 4, 6, 8], usual, formulas),
        Figure("detectors", "Every detector", "snr_db", np.arange(-4.0, 21, 4).tolist(), every),
        Figure("carrier_cost", "The carrier's own BER, at 16 dB", "reflection_db", strong, carrier, {}, 0.1),
        Figure("prefix", "The prefix scheme as its prefix shrinks, at 20 dB", "prefix", prefixes, by_prefix, {}, 0.2),
        Figure("flowgraph", "What synchronisation and channel estimation cost", "snr_db", snrs[1:5], in_time, {}, 0.1),
    ]
    if recording:
        real = _curves(["em", "structured-em"], path="recording", carrier="wifi", recording=recording)
        made.append(Figure("recording", "An emulated BD on a Wi-Fi recording", "reflection_db", weak, real, {}, 0.05))
    return made
