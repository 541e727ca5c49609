"""What all detectors share: their settings and the form of their findings."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.errors import BadInput, one_of, within
from ..core.schemes import SCHEMES
from ..core.slot import PILOT_BITS, PILOT_PATTERNS, Slots, signs_of


@dataclass(frozen=True)
class Settings:
    """How to detect.

    Attributes:
        spread: symbols for which the BD holds each bit, pilot bits too.
        devices: BDs that share each slot.
        iterations: the most EM iterations; None leaves it to the detector.
        tolerance: the paper's epsilon, its other stop rule.
        remember: whether slots come from one stream, so that one may teach the next.
    """

    scheme: str = "camf"
    pilot_bits: tuple[int, ...] = PILOT_BITS
    spread: int = 1
    devices: int = 1
    iterations: int | None = None
    tolerance: float = 0.0
    remember: bool = False

    def __post_init__(self) -> None:
        one_of("scheme", self.scheme, SCHEMES)
        within("spread", self.spread, 1, 1024, whole=True)
        within("devices", self.devices, 1, len(PILOT_PATTERNS), whole=True)
        within("tolerance", self.tolerance, 0, np.inf)
        if self.iterations is not None:
            within("iterations", self.iterations, 0, 10_000, whole=True)
        if not set(self.pilot_bits) <= {0, 1}:
            raise BadInput(f"pilot bits must be 0 or 1, not {self.pilot_bits}")
        if self.devices > 1 and self.pilot_bits != PILOT_BITS:
            raise BadInput("several devices use fixed pilot patterns; leave pilot_bits alone")

    @property
    def pilot_signs(self) -> np.ndarray:
        """(devices, pilots) as +1 and -1."""
        return signs_of(np.array([self.pilot_bits, *PILOT_PATTERNS[1 : self.devices]]))


@dataclass(frozen=True)
class Given:
    """What a caller may know beyond the slots. Only the reference detectors are given the truth.

    Attributes:
        response: (S, A, L) a backscatter channel: where EM starts, or for a reference the true one.
        carrier: (N, L) the carrier's true symbols.
        noise_power: the true one, on a subcarrier.
    """

    response: np.ndarray | None = None
    carrier: np.ndarray | None = None
    noise_power: float | None = None


@dataclass(frozen=True)
class Findings:
    """A detector's verdict on a batch of slots, for D devices.

    Attributes:
        llr: (D, N) each symbol's share of its bit's log-likelihood ratio; positive means bit 0.
        present: (S, D) whether the device is there.
        response: (S, D, A, L) the backscatter channel.
        noise_power: (S,) on one subcarrier.
    """

    llr: np.ndarray
    present: np.ndarray
    response: np.ndarray
    noise_power: np.ndarray

    @classmethod
    def blank(cls, slots: Slots, devices: int = 1) -> "Findings":
        count, antennas, width = slots.channel.shape
        return cls(
            np.zeros((devices, len(slots.symbols)), np.float32),
            np.zeros((count, devices), np.bool_),
            np.zeros((count, devices, antennas, width), np.complex64),
            slots.facts["noise_power"].copy(),
        )


Detector = Callable[[Slots, Given], Findings]
