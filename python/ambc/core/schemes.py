"""The ways a BD can put its bits on the carrier."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import user_code
from .errors import BadInput, look_up, one_of

PSK_STATES = (2, 4, 8)
MOST_STATES = 16
LONGEST_FILTER = 64  # taps
_SAME_COEFFICIENT = 1e-3  # two that are nearer than this are one


class Rotations(NamedTuple):
    """The R turns that map an alphabet of K states onto itself. Only the pilot symbols tell them apart.

    Attributes:
        factors: (R,) the first is 1.
        states: (R, K) the state whose coefficient is that of state k times factor r.
    """

    factors: np.ndarray
    states: np.ndarray


class Centred(NamedTuple):
    """The reflection in state k is ``mean + scale * alphabet[k]``, times V.

    Attributes:
        alphabet: (K,) with no mean, of unit power, and the first real. It is all that a blind receiver can see.
        axes: 1 if that is real, and else 2.
    """

    alphabet: np.ndarray
    axes: int
    mean: complex
    scale: complex


@dataclass(frozen=True)
class Scheme:
    """A BD that holds one of a few reflection coefficients for each symbol, and may filter what it reflects.

    Attributes:
        coefficients: of its K = 2, 4, 8 or 16 states, scaled here to unit mean power. State k carries the
            Gray code of k, so list neighbours next to each other. The pilot symbols use states 0 and K / 2.
        filter: "none", "matched" (CAMF), or a function from the taps of the channel that the BD hears
            to the taps of its filter.
        name: by which commands and results know it.

    >>> Scheme([1, 1j, -1, -1j]).labels.tolist()
    [[0, 0], [0, 1], [1, 1], [1, 0]]
    """

    # Whether it keeps in step with the carrier's slots. If not, it runs free on its own clock.
    slotted: ClassVar[bool] = True
    # Whether its bits show only in the cyclic prefixes, which a receiver otherwise discards.
    needs_prefixes: ClassVar[bool] = False
    # Whether the channel in state k is H + coefficients[k] V, so that a detector can fit V.
    coherent: ClassVar[bool] = True

    coefficients: Sequence[complex] = (1, -1)
    filter: str | Callable[[np.ndarray], ArrayLike] = "none"
    name: str = field(default="own", kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "coefficients", _normalised(self.coefficients))
        if not callable(self.filter):
            one_of("filter", self.filter, ("none", "matched"))

    @property
    def states(self) -> int:
        return len(self.coefficients)

    @property
    def bits_per_symbol(self) -> int:
        return self.states.bit_length() - 1

    @property
    def matched(self) -> bool:
        """Whether the BD has a matched filter, which gives its channel one phase on all subcarriers."""
        return self.filter == "matched"

    @property
    def is_antipodal(self) -> bool:
        """Whether it only flips the reflection's sign, as in the paper."""
        return self.coherent and self.coefficients == (1, -1)

    @functools.cached_property
    def alphabet(self) -> np.ndarray:
        """(K,) the coefficients."""
        return np.array(self.coefficients, np.complex64)

    @functools.cached_property
    def labels(self) -> np.ndarray:
        """(K, bits) what each state carries: its number in Gray code, high bit first."""
        numbers = np.arange(self.states)[:, None]
        places = np.arange(self.bits_per_symbol)[::-1]
        return ((numbers ^ numbers >> 1) >> places & 1).astype(np.uint8)

    @functools.cached_property
    def nearest_distance(self) -> float:
        """From a coefficient to its nearest neighbour, as a root mean square."""
        distances = np.sort(np.abs(self.alphabet[:, None] - self.alphabet), axis=1)
        return float(np.sqrt(np.mean(distances[:, 1] ** 2)))

    @functools.cached_property
    def rotations(self) -> Rotations:
        factors = np.array(psk(self.states), np.complex64)
        distances = np.abs(np.outer(factors, self.alphabet)[..., None] - self.alphabet)
        is_symmetry = distances.min(axis=2).max(axis=1) < _SAME_COEFFICIENT
        return Rotations(factors[is_symmetry], distances.argmin(axis=2)[is_symmetry])

    @functools.cached_property
    def centred(self) -> Centred:
        levels = self.levels(np.arange(self.states)[:, None])[:, 0].mean(axis=-1)
        mean = levels.mean()
        scale = levels.std() * np.exp(1j * np.angle(levels[0] - mean))
        alphabet = ((levels - mean) / scale).round(6).astype(np.complex64)
        return Centred(alphabet, 2 if alphabet.imag.any() else 1, complex(mean), complex(scale))

    def pilot_states(self, pilot_bits: ArrayLike) -> np.ndarray:
        """Return the states of pilot symbols. In PSK, pilot bit 0 is +1 and pilot bit 1 is -1."""
        return np.asarray(pilot_bits, np.int64) * (self.states // 2)

    def states_of(self, bits: np.ndarray) -> np.ndarray:
        """Return the states that carry (..., n) bits, ``bits_per_symbol`` at a time."""
        labels = bits.reshape(*bits.shape[:-1], bits.shape[-1] // self.bits_per_symbol, self.bits_per_symbol)
        binary = np.bitwise_xor.accumulate(labels.astype(np.uint8), axis=-1)
        return binary @ 2 ** np.arange(self.bits_per_symbol)[::-1]

    def bits_of(self, states: np.ndarray) -> np.ndarray:
        """Return the bits that (..., n) states carry."""
        return self.labels[states].reshape(*states.shape[:-1], states.shape[-1] * self.bits_per_symbol)

    def held_states(self, states: np.ndarray) -> np.ndarray:
        """Return the states that the BD holds in order to send these, along a slot."""
        return states

    def levels(self, states: np.ndarray) -> np.ndarray:
        """Return the reflection for (..., M) states, in each half of each symbol: (..., M, 2)."""
        return self.alphabet[self.held_states(states)][..., None].repeat(2, axis=-1)

    def filter_taps(self, incoming: np.ndarray) -> np.ndarray:
        """Return the BD's filter, given the taps of the channel that it hears. A real CAMF lags by P - 1 samples."""
        if callable(self.filter):
            return _users_filter(self.filter, incoming, self.name)
        if self.matched:
            return incoming[::-1].conj() / np.linalg.norm(incoming)
        return np.ones(1, np.complex64)


class OnOff(Scheme):
    """Reflects for a 1, and not for a 0."""

    coherent = False

    def levels(self, states: np.ndarray) -> np.ndarray:
        return (1 - super().levels(states)) / 2


class DifferentialOnOff(OnOff):
    """Turns its reflection on or off for a 1, and leaves it for a 0."""

    def held_states(self, states: np.ndarray) -> np.ndarray:
        return np.bitwise_xor.accumulate(states, axis=-1)


class MidSymbolFlip(Scheme):
    """Flips its reflection in the middle of a symbol for a 1, so that the prefix no longer repeats."""

    coherent = False
    needs_prefixes = True

    def levels(self, states: np.ndarray) -> np.ndarray:
        levels = super().levels(states)
        levels[..., 0] = 1
        return levels


class FreeRunning(Scheme):
    """A bare switch, which knows nothing of slots."""

    coherent = False
    slotted = False


def psk(states: int) -> list[complex]:
    """Return exp(2 pi j k / states) for each state k."""
    return np.exp(2j * np.pi * np.arange(states) / states).round(15).tolist()


def matched_filter(channel: np.ndarray) -> np.ndarray:
    """Return the paper's CAMF filter for a spectrum G: conj(G), scaled to unit mean power per subcarrier."""
    return channel.conj() / np.sqrt(np.mean(np.abs(channel) ** 2, axis=-1, keepdims=True))


def find_scheme(scheme: str | Scheme, states: int = 2) -> Scheme:
    """Return a scheme by its name, or a user's FILE.py:NAME. With 4 or 8 ``states``, sign flips become PSK."""
    if not isinstance(scheme, Scheme):
        scheme = _users_scheme(scheme) if user_code.is_users(scheme) else look_up("scheme", scheme, SCHEMES)
    if states in (2, scheme.states):
        return scheme
    one_of("number of states", states, PSK_STATES)
    if not scheme.is_antipodal:
        raise BadInput(f"the {scheme.name} scheme has {scheme.states} states of its own; leave --states out")
    return _as_psk(scheme, int(states))


@functools.lru_cache(maxsize=16)
def _as_psk(scheme: Scheme, states: int) -> Scheme:
    return replace(scheme, coefficients=psk(states))


def _normalised(coefficients: Sequence[complex]) -> tuple[complex, ...]:
    try:
        values = np.array(coefficients, complex)
    except (TypeError, ValueError):
        raise BadInput("a scheme's coefficients must be a list of numbers") from None
    if values.shape not in ((2,), (4,), (8,), (MOST_STATES,)):
        raise BadInput(f"a scheme needs 2, 4, 8 or {MOST_STATES} coefficients in a list, not {values.size}")
    if not np.isfinite(values).all():
        raise BadInput("a scheme's coefficients must be finite")
    values /= np.abs(values).max() or 1
    if np.count_nonzero(np.abs(values[:, None] - values) < _SAME_COEFFICIENT) > len(values):
        raise BadInput("a scheme's coefficients must all differ")
    return tuple((values / np.sqrt(np.mean(np.abs(values) ** 2))).round(12).tolist())


def _users_scheme(name: str) -> Scheme:
    """Load a ``Scheme``, or a plain list of coefficients."""
    thing = user_code.load(name)
    try:
        return replace(thing, name=name) if isinstance(thing, Scheme) else Scheme(thing, name=name)
    except BadInput as error:
        raise BadInput(f"{name}: {error}") from None


def _users_filter(function: Callable[[np.ndarray], ArrayLike], incoming: np.ndarray, name: str) -> np.ndarray:
    try:
        taps = np.array(function(incoming.copy()), np.complex64)
    except Exception as error:
        raise user_code.failure(error, user_code.file_of(name) or name, "the scheme's filter") from None
    if taps.ndim != 1 or len(taps) > LONGEST_FILTER or not np.isfinite(taps).all() or not taps.any():
        raise BadInput(f"{name}: its filter must return 1 to {LONGEST_FILTER} finite taps, not all 0")
    return taps / np.linalg.norm(taps)


SCHEMES = {
    each.name: each
    for each in (
        Scheme(name="camf", filter="matched"),
        Scheme(name="cuif"),
        OnOff(name="ook"),
        DifferentialOnOff(name="ook-differential"),
        MidSymbolFlip(name="prefix"),
        FreeRunning(name="switch"),
    )
}
