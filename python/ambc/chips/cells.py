"""What the stages of the reader pass to each other. Times are in samples of the stream."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

CELLS_IN_A_CHIP = 5  # at least, if there are so many samples
LONGEST_CYCLE = 1000  # samples, of a shift whose sidebands short-time spectra resolve
LONGEST_CHIP = 50_000  # samples, where they are taken in pieces of some hundred chips
_ALL = slice(None)


class Keying(NamedTuple):
    """What the reader is told of a BD's waveform.

    Attributes:
        kind: "ook", "psk" or "fsk".
        chip: its nominal length; 0 if that is to be found.
        shifts: none, one or two, in cycles a sample.
        search: how far from its place a shift may lie.
        clock_error: by which share the chip rate may be off.
        balanced: the chips within which it is as long in one state as in the other.
        steady: the chips for which its shift keeps one frequency and phase, if that is known.
        keeps_level: whether its state's mean must be kept, since only that tells on from off.
    """

    kind: str
    chip: float
    shifts: tuple[float, ...] = ()
    search: float = 0.0
    clock_error: float = 0.0
    balanced: float = 2.0
    steady: float = 0.0
    keeps_level: bool = False

    @property
    def cell(self) -> float:
        """The longest cell that resolves a chip, and holds the band in which a shift may lie."""
        return 1 / max(CELLS_IN_A_CHIP / self.chip, 2.5 * (self.search + 1 / self.chip))


class Cells(NamedTuple):
    """A few channels over time, at even steps. Row n lies at the sample ``(first + n) * step``.

    Each value is ``weight * state * channel``, plus noise whose variance is in proportion to the weight too.
    """

    values: np.ndarray  # (n, channels)
    weights: np.ndarray  # (n,) how much of the carrier lay under it; 0 in a gap
    first: int
    step: float

    @property
    def end(self) -> int:
        return self.first + len(self.weights)

    def between(self, first: int, end: int) -> "Cells":
        """Return those of the cells ``first:end`` that it has."""
        first = min(max(first, self.first), self.end)
        rows = slice(first - self.first, max(end, first) - self.first)
        return Cells(self.values[rows], self.weights[rows], first, self.step)


def joined(parts: list[Cells], first: int, end: int) -> Cells:
    """Return the cells ``first:end``. One that two parts share is their sum, and one that none has is a gap."""
    values = np.zeros((end - first, parts[0].values.shape[1]), parts[0].values.dtype)
    weights = np.zeros(end - first, np.float32)
    for part in (each.between(first, end) for each in parts if each.end > first and each.first < end):
        values[part.first - first : part.end - first] += part.values
        weights[part.first - first : part.end - first] += part.weights
    return Cells(values, weights, first, parts[0].step)


class Baseband(NamedTuple):
    """Cells without the direct path, with each of the BD's shifts moved to about 0 Hz.

    Attributes:
        lanes: (n, channels) for each shift. With no shift there is one, and it is real.
        is_absolute: whether its first channel is higher for a chip that is on, rather than either way.
        trust: in a BD that is seen in it. It is under 1 where the carrier's own structure may pass for one.
        searched: the channels in which to look for it. The others are only measured.
    """

    lanes: list[np.ndarray]
    is_absolute: bool = False
    trust: float = 1.0
    searched: slice = _ALL


class Channel(NamedTuple):
    """A reflection's channel, as a lane shows it over some time. Each array has an entry for each of its channels."""

    energy: np.ndarray  # without the noise's
    variance: np.ndarray  # of the estimates that gave that
    shape: np.ndarray  # the channel itself, but for a common sign or, in a complex lane, a common phase


class Reflection(NamedTuple):
    """A reflection against the direct path, on each antenna. What the view cannot show is NaN.

    Attributes:
        level: over all antennas, as a ratio of power.
        levels: each one's.
        phase_rad: on the first antenna. Nothing tells a BD's two states apart, so it lies within pi / 2 of 0.
        differences_rad: each antenna's phase less the first one's.
    """

    level: float
    levels: np.ndarray
    phase_rad: float
    differences_rad: np.ndarray

    @classmethod
    def of_level(cls, level: float, antennas: int) -> "Reflection":
        """Return one of which no more is known, if that."""
        return cls(level, np.full(antennas, level if antennas == 1 else np.nan), np.nan, np.full(antennas, np.nan))

    @classmethod
    def of_sidebands(cls, levels: np.ndarray, upper: np.ndarray, lower: np.ndarray) -> "Reflection":
        """Take each antenna's two sidebands: r e^(j a) and conj(r) e^(j a), for the ratio r of the paths and any a."""
        square = upper[0] * lower[0].conjugate()
        differences = np.angle(upper * upper[0].conjugate() + lower.conj() * lower[0])
        return cls(float(levels.mean()), levels, float(np.angle(square)) / 2 if square else np.nan, differences)


class SoftChips(NamedTuple):
    """Chips as they were heard: about +1 or -1, plus noise."""

    times: np.ndarray  # of their middles
    values: np.ndarray
    shift_hz: float = 0.0


def moving_mean(values: np.ndarray, length: float) -> np.ndarray:
    """Return the mean over ``length`` rows around each. It need not be whole."""
    if length <= 1:
        return values
    inner = 2 * math.floor((length - 1) / 2) + 1
    share = np.float32((length - inner) / 2)
    sums = uniform_filter1d(values, inner, axis=0, mode="nearest") * np.float32(inner)
    if len(values) > inner + 1:
        sums[inner // 2 + 1 : -(inner // 2) - 1] += share * (values[: -inner - 1] + values[inner + 1 :])
        ends = np.float32(length / inner)
        sums[: inner // 2 + 1] *= ends
        sums[-(inner // 2) - 1 :] *= ends
    return sums / np.float32(length)


def sample(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return rows at any places, on straight lines between them."""
    whole = np.floor(places).astype(np.int64)
    before = values.take(whole, axis=0, mode="clip")
    shares = (places - whole).astype(np.float32).reshape(places.shape + (1,) * (values.ndim - 1))
    return before + (values.take(whole + 1, axis=0, mode="clip") - before) * shares
