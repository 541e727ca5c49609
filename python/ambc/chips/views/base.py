"""What every view is."""

import abc
import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from ...carriers.intake import Intake
from ...core.slot import SLOT_FACTS
from ...kernels import kernel
from ..cells import CELLS_IN_A_CHIP, LONGEST_CYCLE, Baseband, Cells, Channel, Keying, Reflection
from ..shift import turned

SIDEBAND = (2 / np.pi) ** 2  # of the power that a square wave moves, in each of its first two copies
CHANGES = 0.75  # of state, in a chip of FM0
# The mean distance by which a sample is misplaced: in a frame under Hann's window, and in a cell or a hop.
_WINDOW_BLUR = 0.115
_CELL_BLUR = 1 / 3
_TREND_GROUPS = 4  # on each side, over which the direct path is averaged


class View(abc.ABC):
    """Takes the carrier away, and leaves a few channels in which a BD shows.

    Attributes:
        feed: makes its intake from the keyings and an ``Intake``'s arguments; None if it takes a carrier's slots.
        ways: how many basebands its cells can give. The reader tries them in turn.
        noise_floor: a channel that is quieter than this share of the noisiest holds too little carrier to count fully.
        keeps_slots: whether ``slots`` will be asked for.
    """

    feed: ClassVar[Callable[..., Intake] | None] = None
    ways = 1
    noise_floor = 1e-6
    keeps_slots = False

    def __init__(self, keying: Keying, intake: Intake) -> None:
        self.keying = keying
        self.stream = intake.stream

    def push(self, batch: Any, /) -> list[Cells]:
        """Take what the intake has delivered. Some intakes make the cells themselves."""
        return [batch]

    def release(self, sample: float) -> list[Cells]:
        """No batch still to come starts before this sample. Give up the cells that need wait no longer."""
        return []

    def settled(self, sample: float) -> float:
        """Return the sample before which it has then given all its cells."""
        return sample

    @abc.abstractmethod
    def baseband(self, cells: Cells, way: int) -> Baseband:
        """Return a block of its cells as the BD's state times a channel, plus noise."""

    @abc.abstractmethod
    def reflection(self, channel: Channel, shift: int, begin: float, end: float) -> Reflection:
        """Interpret the channel that one shift's lane had between two samples, for a state of +1 and -1."""

    @property
    def snr(self) -> float:
        """The carrier's power over the noise in the whole band; NaN if it is not known."""
        return np.nan

    def slots(self, begin: float, end: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the facts and the SNR of the slots that end between two samples. With no others, that time is one."""
        facts = np.zeros(1, SLOT_FACTS)
        facts["start"] = round(begin)
        facts["end"] = round(end)
        facts["symbol_samples"] = 2 * self.keying.chip
        return facts, np.array([self.snr])


def summed(rows: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Add up (n, k) real or complex rows by their groups' numbers, from the lowest number to the highest."""
    sums = np.zeros((np.ptp(groups) + 1, rows.shape[1]), rows.dtype)
    _add_rows(np.ascontiguousarray(rows).view(np.float32), groups - groups.min(), sums.view(np.float32))
    return sums


@kernel
def _add_rows(rows: np.ndarray, groups: np.ndarray, sums: np.ndarray) -> None:
    for n, group in enumerate(groups):
        for k in range(rows.shape[1]):
            sums[group, k] += rows[n, k]


def trend(rows: np.ndarray, size: float, follows_curves: bool = True) -> np.ndarray:
    """Return the local mean of some rows, from groups of ``size``. The direct path and its fading are all that."""
    size = max(size, 1.0)
    groups = (np.arange(len(rows)) / size).astype(np.int64)
    sums = summed(rows, groups)
    counts = np.bincount(groups).astype(np.float32)[:, None]
    totals = _blurred(counts)
    means = _blurred(sums) / totals
    if follows_curves:
        means += _blurred(sums - means * counts) / totals
    lines = np.empty(rows.shape, np.float32)
    _join(means, size, lines)
    return lines


def _blurred(values: np.ndarray) -> np.ndarray:
    blurred = np.zeros_like(values)
    _add_neighbours(values.ravel(), values.shape[1], blurred.ravel())
    return blurred


@kernel
def _add_neighbours(values: np.ndarray, width: int, sums: np.ndarray) -> None:
    """Weigh the rows around each by a triangle."""
    for lead in range(-_TREND_GROUPS, _TREND_GROUPS + 1):
        weight = np.float32(_TREND_GROUPS + 1 - abs(lead))
        source = values[max(lead * width, 0) :]
        target = sums[max(-lead * width, 0) :]
        for n in range(min(len(source), len(target))):
            target[n] += weight * source[n]


@kernel
def _join(means: np.ndarray, size: float, lines: np.ndarray) -> None:
    """Draw straight lines between the groups' means."""
    for n in range(len(lines)):
        place = min(max(n / size - 0.5, 0.0), len(means) - 1.0)
        before = means[int(place)]
        after = means[min(int(place) + 1, len(means) - 1)]
        share = np.float32(place - int(place))
        for k in range(lines.shape[1]):
            lines[n, k] = before[k] + (after[k] - before[k]) * share


def kept_of_a_chip(chip: float, size: float, cell: float) -> float:
    """Return the share of a step's amplitude that outlasts the blur of the frames or symbols, and of the cells.

    A sample that is booked to the wrong side of a change counts against its chip, and so costs twice.
    """
    blur = math.hypot(_WINDOW_BLUR * size, _CELL_BLUR * cell, _CELL_BLUR * size / 2)
    return max(1 - 2 * CHANGES * blur / chip, 0.3)


def has_sidebands(keying: Keying) -> bool:
    """Say whether its shifts are so fast that the carrier's copies show in short-time spectra."""
    return min(keying.shifts, default=0) * LONGEST_CYCLE >= 1 - 1e-9


def trend_group(keying: Keying) -> float:
    """Return the samples in which a BD's own mean is next to nothing."""
    return 1 / min(keying.shifts) if keying.shifts else keying.balanced * keying.chip


def without_trend(values: np.ndarray, cells: Cells, keying: Keying) -> np.ndarray:
    """Take the direct path out of some cells' real values."""
    means = trend(np.column_stack([values, cells.weights]), trend_group(keying) / cells.step)
    least = np.float32(0.01 * cells.weights.mean())
    return values - means[:, :-1] * (cells.weights / np.maximum(means[:, -1], least))[:, None]


def slow_cell(keying: Keying) -> float:
    """Return the longest cell that also resolves each cycle of the shifts."""
    return min([keying.cell, *(1 / (CELLS_IN_A_CHIP * each) for each in keying.shifts)])


def slow_lanes(values: np.ndarray, cells: Cells, keying: Keying) -> Baseband:
    """Return real values that show the reflection itself. In these, a shift is only a tone."""
    times = (cells.first + np.arange(len(values))) * cells.step
    return Baseband([turned(values, each * times) for each in keying.shifts] or [values])


def slow_share(keying: Keying) -> float:
    """Return the share of a reflection's power that such a lane holds."""
    return SIDEBAND if keying.shifts else 1.0
