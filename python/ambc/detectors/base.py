"""What all detectors share: their settings and the form of their findings."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Protocol

import numpy as np

from ..carriers.front_end import Stream
from ..carriers.switch_rates import SwitchRates
from ..core.errors import BadInput, one_of, within
from ..core.schemes import SCHEMES
from ..core.slot import PILOT_BITS, PILOT_PATTERNS, Slots, signs_of

if TYPE_CHECKING:
    from .readout import Readout


@dataclass(frozen=True)
class Settings:
    """How to detect.

    Attributes:
        spread: symbols for which the BD holds each bit, pilot bits too.
        devices: BDs that share each slot.
        iterations: the most EM iterations; None leaves it to the detector.
        tolerance: the paper's epsilon, its other stop rule.
        remember: whether slots come from one stream, so that one may teach the next.
        hindsight: whether slots may wait for later ones, as they may when the stream is a file.
    """

    scheme: str = "camf"
    pilot_bits: tuple[int, ...] = PILOT_BITS
    spread: int = 1
    devices: int = 1
    iterations: int | None = None
    tolerance: float = 0.0
    remember: bool = False
    hindsight: bool = False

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
    def matched(self) -> bool:
        """Whether the BD has a matched filter, which gives its channel one phase on all subcarriers."""
        return SCHEMES[self.scheme].matched

    @property
    def pilot_signs(self) -> np.ndarray:
        """(devices, pilots) as +1 and -1."""
        return signs_of(np.array([self.pilot_bits, *PILOT_PATTERNS[1 : self.devices]]))


@dataclass(frozen=True)
class Given:
    """What a caller may know beyond the slots. Only the bounds (bounds.py) are given the truth.

    Attributes:
        response: (S, A, L) a backscatter channel: where EM starts, or for a bound the true one.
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


class Reader(Protocol):
    """Turns a stream of slots into readouts, and may hold slots back until later ones have come."""

    def push(self, slots: Slots) -> list["Readout"]:
        """Take the next slots."""

    def read_before(self, sample: float) -> list["Readout"]:
        """No slot still to come starts before this sample. Give up what need not wait any longer."""


@dataclass(frozen=True)
class DetectorKind:
    """What a detector declares of itself. The commands, blocks, sweeps and warm-up learn all from here.

    Attributes:
        schemes: those that it reads, the usual one first.
        make: makes it, for a BD that keeps to the carrier's slots.
        make_reference: makes its plain NumPy form, if it is compiled.
        make_reader: makes it for a free-running switch, given the samples in a chip, an OFDM symbol and a second.
        make_shifted_reader: makes it for a switch with a shift. It tells the stream which spectra it needs.
        needs_truth: whether it must be given the simulator's truth, which no receiver has.
        gathers_evidence: whether a receiver also looks for a BD too faint for it, over many slots.
        own_verdict: how far its word that a BD is there holds on a radio's stream: "rough", "sound" (except
            against interference), or "final".
        check_size: refuses slots of too many symbols, subcarriers and constellation points.
    """

    name: str
    schemes: tuple[str, ...]
    make: Callable[[Settings], Detector] | None = None
    make_reference: Callable[[Settings], Detector] | None = None
    make_reader: Callable[[float, float, float], Reader] | None = None
    make_shifted_reader: Callable[[SwitchRates, Stream], Reader] | None = None
    needs_truth: bool = False
    separates_devices: bool = False
    gathers_evidence: bool = False
    own_verdict: str = "rough"
    check_size: Callable[[Settings, int, int, int], None] | None = None


def stateless(function: Callable[[Settings, Slots, Given], Findings]) -> Callable[[Settings], Detector]:
    """Return the ``make`` of a detector that is one function, and keeps nothing from slot to slot."""
    return lambda settings: partial(function, settings)


COHERENT = ("camf", "cuif")  # the schemes that flip the reflection's sign once a symbol
