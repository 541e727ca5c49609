"""Our own switch as a protocol: FM0 with no pause and no preamble, whose soft bits go to link/.

FM0 changes state at every bit's start. So the *step* there, the chip after less the chip before, is always the channel
times +1 or -1. Two steps that agree have a 0 between them.
"""

from typing import NamedTuple

import numpy as np

from ..chips.cells import Baseband, Cells, Keying, SoftChips, moving_mean, sample
from ..chips.channel import Signs, read_signs
from ..chips.clock import LEAST_EVIDENCE, find_clock
from ..chips.shift import turned
from ..chips.state import COMPONENTS, State, state_of
from ..core.maths import weighted_median
from ..link import air
from ..link.reassembler import NOTES, packets_in

CRYSTALS = 250e-6  # the error of a switch's crystal and a radio's, together
CLEAR_SNR = 5.0  # of a step
AMPLE = 40.0  # log-odds for a switch so high that more of the stream would gain little
_LEAST_CLOCK_ERROR = 5e-3  # that is searched: the chip rate that a user gives may be rounded
_MOST_REGULAR = 0.6  # correlation of successive signs. Whitened bits have none, and a steady line's have nearly 1.
_FEWEST_STEPS = 24
_SMALL = 0.5  # of a usual step's size. At a clear SNR, noise makes one step in 20 so small.
_SMALL_COST = 4.0  # so a stretch is another's where more than a fifth of the steps are small
_LEAST_COST = 40.0  # in mean steps, of a part that is cut off
_CHANNEL_CHIPS = 64  # over which a switch's channel is averaged, to take it out


def switch_keying(chip: float, shift: float, clock_error: float, rate: float) -> Keying:
    """Describe our switch, with its rates in samples. Its oscillator may drift through its range in a second or so."""
    search = max(clock_error, CRYSTALS) * shift
    steady = min(2 * (rate / (search + 1e-30)) ** 0.5 / chip, 2 * air.packet_bits(4))
    return Keying("psk", chip, (shift,) if shift else (), search, max(1.5 * clock_error, _LEAST_CLOCK_ERROR), 2, steady)


class Reading(NamedTuple):
    """A switch in one state. Each array has a row for each step."""

    state: State
    middles: np.ndarray  # (steps, 2) of the chips before and after it, in the state's rows
    weights: np.ndarray
    signs: Signs

    @property
    def edges(self) -> np.ndarray:
        """The samples at which bits begin."""
        return self.state.first + self.middles.mean(axis=1) * self.state.step

    @property
    def odds(self) -> float:
        """The log-odds that a switch is there."""
        return float(self.signs.odds.sum())

    @property
    def llr(self) -> np.ndarray:
        """Of the bit between each two steps."""
        first, second = self.signs.llr[:-1], self.signs.llr[1:]
        return (np.logaddexp(first + second, 0) - np.logaddexp(first, second)).astype(np.float32)

    def rows(self, own: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return some steps in the view's own channels with their signs taken out, and their weights."""
        chip = self.state.chip
        first = max(int(self.middles[own][0, 0] - chip), 0)
        lane = self.state.lanes[0][first : int(self.middles[own][-1, 1] + chip) + 1]
        running = np.cumsum(lane, axis=0)
        before, at, after = (
            sample(running, self.middles[own].mean(axis=1) + lead * chip - first - 0.5) for lead in (-1, 0, 1)
        )
        soft = np.tanh(self.signs.llr[own] / 2).astype(np.float32)
        return (after - 2 * at + before) * (soft / np.float32(chip))[:, None], self.weights[own] * np.abs(soft)

    def chips(self, own: slice) -> SoftChips:
        """Return the two chips of some steps."""
        middles = self.middles[own]
        weights = sample(self.state.weights, middles)
        values = np.einsum("nck,nk->nc", sample(self.state.values, middles), self.signs.gains[own])
        soft = values * weights / (weights**2 + 0.01 * self.weights.mean() ** 2 / 4)
        return SoftChips(self.state.first + middles.ravel() * self.state.step, soft.ravel().astype(np.float32))


def read_switch(state: State, clock_error: float) -> Reading | None:
    """Return None if no clock is found."""
    values = state.values[:, :1] if state.is_flat else state.values
    middles, evidence = find_clock(values, state.weights, state.chip, clock_error)
    if evidence < LEAST_EVIDENCE or len(middles) < 2 * _FEWEST_STEPS:
        return None
    heard = sample(state.weights, middles)
    steps = np.diff(sample(state.values, middles), axis=0)
    weights = np.maximum(heard[1:] + heard[:-1], 0)
    energies = np.square(steps[:, :2]).sum(axis=1) / (weights + 0.01 * weights.mean())
    first = int(energies[1::2] @ weights[1::2] > energies[::2] @ weights[::2])  # bits begin where it always changes
    weights = weights[first::2]
    if weights.sum() ** 2 < _FEWEST_STEPS * (weights @ weights) or not steps.any():
        return None
    signs = read_signs(steps[first::2], weights)
    soft = np.tanh(signs.llr / 2)
    if any(abs(np.sum(each := soft[lag:] * soft[:-lag])) > _MOST_REGULAR * np.abs(each).sum() for lag in (1, 2, 3)):
        return None
    return Reading(state, np.column_stack([middles[first:-1:2], middles[first + 1 :: 2]]), weights, signs)


def own_stretch(reading: Reading) -> tuple[float, float]:
    """Return the samples between which a clear reading's steps all have their usual size; -inf and inf for the ends.

    Outside them the switch is off, or its clock has jumped, or another switch sends.
    """
    weights = reading.weights
    sizes = reading.signs.sizes
    is_small = sizes < _SMALL * weighted_median(sizes, (sizes * weights) ** 2)
    scores = (
        np.append(0, np.cumsum(weights * np.where(is_small, -_SMALL_COST, 1))) * weights.sum() / (weights @ weights)
    )
    end = int(np.argmax(scores - np.minimum.accumulate(scores)))
    begin = int(scores[: end + 1].argmin())
    if end - begin < _FEWEST_STEPS:
        return -np.inf, np.inf
    own = sizes[begin:end]
    pairs = np.minimum(weights[begin + 1 : end], weights[begin : end - 1])
    if pairs @ (own[1:] * own[:-1]) <= CLEAR_SNR * (pairs @ np.diff(own) ** 2):  # a scatter that fading does not add to
        return -np.inf, np.inf
    return (
        reading.edges[begin] if scores[begin] < -_LEAST_COST else -np.inf,
        reading.edges[end - 1] if scores[end] - scores[-1] > _LEAST_COST else np.inf,
    )


def has_second_switch(reading: Reading, keying: Keying, noise_floor: float) -> bool:
    """Take a switch out of its lane, and say whether another one's packets can be read in what is left."""
    state = reading.state
    rows = np.arange(len(state.weights))
    bounds = (reading.middles + state.chip / 2).ravel()
    running = np.cumsum(np.outer(np.sign(reading.signs.llr), [-1, 1]).ravel() * np.diff(bounds, prepend=bounds[0]))
    chips = np.diff(np.interp(np.append(rows, len(rows)) - 0.5, bounds, running)).astype(np.float32)
    left = state.lanes[0].copy()
    for shape in (chips, np.gradient(chips), np.gradient(np.gradient(chips))):  # its edges are blurred, and may be late
        expected = (shape * state.weights)[:, None]
        energy = np.abs(moving_mean(expected**2, _CHANNEL_CHIPS * state.chip)) + np.float32(1e-9)
        left -= expected * moving_mean(left * expected, _CHANNEL_CHIPS * state.chip) / energy
    if state.offsets:
        left = turned(left, -state.offsets[0] * state.step * rows)
    smooth = moving_mean(left, state.chip).astype(np.promote_types(left.dtype, float))
    mixes = np.linalg.eigh(smooth.T @ smooth.conj())[1][:, :-4:-1].conj().astype(left.dtype)
    cells = Cells(left, state.weights, 0, state.step)
    # What is left of the first switch may be clearer than the second, so the strongest mixes are also searched alone.
    lanes = [left, *np.hsplit(left @ mixes, mixes.shape[1])]
    states = (state_of(Baseband([each]), cells, keying, noise_floor, COMPONENTS) for each in lanes)
    seconds = filter(None, (read_switch(each, keying.clock_error) for each in states))
    own = _messages(reading)
    return any(_messages(each) - own for each in seconds)


def _messages(reading: Reading) -> set[tuple[int, bytes]]:
    return {(each.device, each.payload) for each in packets_in(reading.llr, np.zeros((1, len(NOTES))))}
