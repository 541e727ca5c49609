"""What all detectors share: their settings, what they are given, and the form of their findings."""

import functools
import operator
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..core.errors import BadInput, within
from ..core.schemes import MOST_STATES, SCHEMES, Scheme
from ..core.slot import PILOT_BITS, PILOT_PATTERNS, Slots, signs_of


@dataclass(frozen=True)
class Settings:
    """How to detect.

    Attributes:
        spread: OFDM symbols for which the BD holds each of its own symbols, pilots too.
        devices: BDs that share each slot.
        iterations: the most EM iterations; None leaves it to the detector.
        tolerance: the paper's epsilon, its other stop rule.
    """

    scheme: Scheme = SCHEMES["camf"]
    pilot_bits: tuple[int, ...] = PILOT_BITS
    spread: int = 1
    devices: int = 1
    iterations: int | None = None
    tolerance: float = 0.0

    def __post_init__(self) -> None:
        self._settle_whole("spread", 1, 1024)
        self._settle_whole("devices", 1, len(PILOT_PATTERNS))
        if self.iterations is not None:
            self._settle_whole("iterations", 0, 10_000)
        within("tolerance", self.tolerance, 0, np.inf)
        for bit in self.pilot_bits:
            within("each pilot bit", bit, 0, 1, whole=True)
        object.__setattr__(self, "pilot_bits", tuple(map(int, self.pilot_bits)))
        if self.devices > 1 and self.pilot_bits != PILOT_BITS:
            raise BadInput("several devices use fixed pilot patterns; leave pilot_bits alone")
        if self.scheme.states**self.devices > MOST_STATES:
            raise BadInput(
                f"{self.devices} devices of {self.scheme.states} states make more than {MOST_STATES} joint states; "
                "lower --devices or --states"
            )

    def _settle_whole(self, name: str, low: int, high: int) -> None:
        within(name, getattr(self, name), low, high, whole=True)
        object.__setattr__(self, name, int(getattr(self, name)))

    @property
    def matched(self) -> bool:
        return self.scheme.matched

    @property
    def fewest_rows(self) -> int:
        """The OFDM symbols in the shortest slot that holds a bit."""
        return (len(self.pilot_bits) + 1) * self.spread

    @functools.cached_property
    def pilot_patterns(self) -> np.ndarray:
        """(devices, pilots) each device's pilot bits."""
        return np.array([self.pilot_bits, *PILOT_PATTERNS[1 : self.devices]], np.int64)

    @functools.cached_property
    def pilot_signs(self) -> np.ndarray:
        """(devices, pilots) the same, as +1 and -1."""
        return signs_of(self.pilot_patterns)

    @functools.cached_property
    def pilot_states(self) -> np.ndarray:
        """(devices, pilots) the same, as states."""
        return self.scheme.pilot_states(self.pilot_patterns)


@dataclass(frozen=True)
class Given:
    """What a detector is told beyond the slots. Only the bounds (bounds.py) are given the truth.

    Attributes:
        response: (S, D, A, L) the backscatter channel: a guess, or for a bound the true one.
        response_error: the same shape: the variance of that guess's error, which makes it a prior.
        carrier: (N, L) the carrier's true symbols.
        noise_power: the true one, on a subcarrier.
    """

    response: np.ndarray | None = None
    carrier: np.ndarray | None = None
    noise_power: float | None = None
    response_error: np.ndarray | None = None

    def select(self, members: np.ndarray) -> "Given":
        """Return what is given of the slots with these indices."""
        response, error = (None if each is None else each[members] for each in (self.response, self.response_error))
        return replace(self, response=response, response_error=error)


@dataclass
class Findings:
    """A detector's verdict on a batch of slots, for D devices whose symbols carry B bits.

    Attributes:
        llr: (D, N, B) each row's share of its bits' log-likelihood ratios; positive means bit 0.
        present: (S, D) whether the device is there.
        response: (S, D, A, L) the backscatter channel.
        noise_power: (S,) on one subcarrier.
    """

    llr: np.ndarray
    present: np.ndarray
    response: np.ndarray
    noise_power: np.ndarray

    @classmethod
    def blank(cls, slots: Slots, settings: Settings) -> "Findings":
        count, antennas, width = slots.channel.shape
        return cls(
            np.zeros((settings.devices, len(slots.symbols), settings.scheme.bits_per_symbol), np.float32),
            np.zeros((count, settings.devices), np.bool_),
            np.zeros((count, settings.devices, antennas, width), np.complex64),
            slots.facts["noise_power"].copy(),
        )

    def put(self, members: np.ndarray, rows: np.ndarray, part: "Findings") -> None:
        """Fill in the findings of some of the slots, which have these rows."""
        self.llr[:, rows] = part.llr
        self.present[members] = part.present
        self.response[members] = part.response
        self.noise_power[members] = part.noise_power


Detector = Callable[[Slots, Given], Findings]


@dataclass(frozen=True)
class DetectorKind:
    """What a detector declares of itself. The commands, blocks, sweeps and warm-up learn all from here.

    Attributes:
        reads: says whether it can read a scheme.
        make: makes it. A switch has no slots, and is read in chips/ instead.
        make_reference: makes its plain NumPy form, if it is compiled.
        needs_truth: whether it must be given the simulator's truth, which no receiver has.
        takes_prior: whether it is handed what other slots of a stream have taught.
        check_size: refuses slots of too many symbols. Such a detector is too slow for a warm-up.
    """

    name: str
    reads: Callable[[Scheme], bool]
    make: Callable[[Settings], Detector] | None = None
    make_reference: Callable[[Settings], Detector] | None = None
    needs_truth: bool = False
    separates_devices: bool = False
    takes_prior: bool = False
    check_size: Callable[[Settings, int], None] | None = None


def stateless(function: Callable[[Settings, Slots, Given], Findings]) -> Callable[[Settings], Detector]:
    """Return the ``make`` of a detector that is one function, and keeps nothing from slot to slot."""
    return lambda settings: functools.partial(function, settings)


is_coherent = operator.attrgetter("coherent")
is_antipodal = operator.attrgetter("is_antipodal")
