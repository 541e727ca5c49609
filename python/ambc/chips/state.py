"""From a view's cells to the BD's state over time: the shift is taken out, and the channels are combined."""

from typing import NamedTuple

import numpy as np

from ..core.maths import power
from .cells import CELLS_IN_A_CHIP, Baseband, Cells, Keying, moving_mean
from .shift import SHORTEST_WINDOW, coarse_frequency, follow_phase, turned

COMPONENTS = 12  # real ones; four fading taps fill eight
_STILL = 0.1  # cycles a chip, by which a shift may be off and need no coarse search


class State(NamedTuple):
    """A BD's state, averaged over a chip. Row n lies at the sample ``first + n * step``.

    Attributes:
        values: (n, components) real, with white noise. The clearest component comes first.
        weights: (n,) as those of cells.
        chip: its nominal length, in rows.
        lanes: the baseband's, on the same rows and no longer turning, for measurements.
        is_absolute: whether the first component is higher for a chip that is on.
        is_flat: whether that one holds it all, as it does once a shift's phase has been followed.
        offsets: each shift's error, in cycles a sample.
    """

    values: np.ndarray
    weights: np.ndarray
    first: float
    step: float
    chip: float
    lanes: list[np.ndarray]
    is_absolute: bool = False
    is_flat: bool = False
    offsets: tuple[float, ...] = ()
    trust: float = 1.0

    @property
    def trace(self) -> np.ndarray:
        """(n,) the one or two clearest components, as real or complex numbers."""
        if self.is_flat or self.values.shape[1] == 1:
            return np.ascontiguousarray(self.values[:, 0])
        return np.ascontiguousarray(self.values[:, :2]).view(np.complex64)[:, 0]


def state_of(baseband: Baseband, cells: Cells, keying: Keying, noise_floor: float, components: int) -> State:
    """Acquire the shift within the keying's range, and keep up to so many real components."""
    chip = keying.chip / cells.step
    lanes = baseband.lanes
    if not chip:
        return State(lanes[0], cells.weights, cells.first * cells.step, cells.step, 0, lanes, baseband.is_absolute)
    reach = keying.search * cells.step
    is_turning = np.iscomplexobj(lanes[0])
    is_pair = is_turning and keying.kind == "fsk"
    if is_pair:
        reach = min(reach, 0.45 * abs(keying.shifts[1] - keying.shifts[0]) * cells.step)
    offsets = [
        _offset(each[:, baseband.searched], keying.kind, chip, reach, noise_floor) for each in lanes if is_turning
    ]
    if any(offsets):
        lanes = [turned(lane, offset * np.arange(len(lane))) for lane, offset in zip(lanes, offsets, strict=True)]
    merged = max(int(chip / CELLS_IN_A_CHIP), 1)
    lanes = [_merged(each, merged) for each in lanes]
    chip /= merged
    searched = [each[:, baseband.searched] for each in lanes]
    is_absolute = baseband.is_absolute or (is_turning and keying.kind != "psk")
    if is_pair:
        low, high = (_size(each, chip, noise_floor) for each in searched)
        values = (high - low)[:, None]
    elif is_turning:
        values = searched[0] @ _mixes(searched[0], chip, noise_floor)[0][:, : max(components // 2, 1)]
        order = 2 if keying.kind == "psk" else 1
        window = max(keying.steady, SHORTEST_WINDOW)
        cycles = follow_phase(values[:, 0], chip, (reach + abs(offsets[0])) * merged, order, window)
        offsets[0] += (cycles[-1] - cycles[0]) / (len(cycles) * merged)
        lanes = [turned(lanes[0], cycles)]
        values = moving_mean(turned(values, cycles).view(np.float32)[:, :components], chip)
    else:
        values = moving_mean(searched[0] @ _mixes(searched[0], chip, noise_floor)[0][:, :components], chip)
    first = (cells.first + (merged - 1) / 2) * cells.step
    weights = moving_mean(_merged(cells.weights, merged), chip)
    errors = tuple(each / cells.step for each in offsets)
    step = merged * cells.step
    return State(values, weights, first, step, chip, lanes, is_absolute, is_turning, errors, baseband.trust)


def _offset(lane: np.ndarray, kind: str, chip: float, reach: float, noise_floor: float) -> float:
    if reach * chip < _STILL:
        return 0.0
    white = lane @ _whitening(lane, noise_floor) if lane.shape[1] > 1 else lane
    return coarse_frequency(white, chip, reach, 1.3 if kind == "psk" else 0.5)


def _merged(rows: np.ndarray, count: int) -> np.ndarray:
    """Return the mean of each so many rows."""
    if count == 1:
        return rows
    groups = rows[: len(rows) // count * count].reshape(len(rows) // count, count, -1)
    return (np.full(count, 1 / count, np.float32) @ groups).reshape(-1, *rows.shape[1:])


def _size(lane: np.ndarray, chip: float, noise_floor: float) -> np.ndarray:
    """Return how strong one of two frequencies is. Its phase is not followed, so each component adds its energy."""
    mixes, energies = _mixes(lane, chip, noise_floor)
    kept = mixes[
        :,
        : 1
        + np.count_nonzero(
            energies[1 : COMPONENTS // 2] > max(energies[0] / 4, 1.5 * energies[min(COMPONENTS, len(energies) - 1)])
        ),
    ]
    return np.sqrt(power(moving_mean(lane @ (kept / np.linalg.norm(mixes[:, 0])), chip)).sum(axis=1))


def _covariance(rows: np.ndarray) -> np.ndarray:
    return (rows.T @ rows.conj()).astype(np.promote_types(rows.dtype, float)) / max(len(rows), 1)


def _whitening(lane: np.ndarray, noise_floor: float) -> np.ndarray:
    """Return the matrix that makes the channels' noise white. None counts as quieter than a share of the noisiest."""
    noise = _covariance(np.diff(lane, 3, axis=0)[::2])  # a third difference holds next to no chips
    noise /= noise.diagonal().real.max() + 1e-60
    ridge = 0.1 * noise.diagonal().real + noise_floor
    return np.linalg.inv(np.linalg.cholesky(noise + np.diag(ridge))).T.astype(lane.dtype)


def _mixes(lane: np.ndarray, chip: float, noise_floor: float) -> tuple[np.ndarray, np.ndarray]:
    """Return, as columns, the mixes of the channels that change most from chip to chip; and how much each does."""
    if lane.shape[1] == 1 or not lane.any():
        return np.eye(lane.shape[1], dtype=lane.dtype), np.ones(lane.shape[1])
    whitening = _whitening(lane, noise_floor)
    half = max(round(chip / 2), 1)
    halves = _merged(lane, half)
    changes = halves[:-3] + halves[1:-2] - halves[2:-1] - halves[3:]
    energies, axes = np.linalg.eigh(whitening.T @ _covariance(changes) @ whitening.conj())
    scale = (abs(energies[-1]) + 1e-12 * power(lane[::16]).mean(dtype=float) + 1e-60) ** -0.5
    return np.ascontiguousarray(whitening @ axes[:, ::-1].conj() * scale, lane.dtype), energies[::-1]
