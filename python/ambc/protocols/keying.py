"""Draw the keying out of a block of cells: one soft state, averaged over a chip, whose phase stands still."""

from typing import NamedTuple

import numpy as np

from ..carriers import CARRIERS, Carrier
from ..core.maths import power
from ..switches.shifted.clock import without_lines
from ..switches.subcarrier import coarse_frequency, combined, follow_phase, moving_mean, turned
from ..switches.unshifted.chips import noise_scale, principal_components, without_fading
from .description import Protocol

_VALUES_IN_A_CHIP = 5  # at least, that are kept
_CARRIER_CHIPS = {True: 16, False: 192}  # over which a carrier is averaged, with a line code and without
_LONGEST_STEP = 32  # cells that share one estimate of a tone's phase
_SMALL_TURN = 0.002  # radians, by which it may turn in those
_FOUND_CARRIER = 512  # the same in cells, where the chips' length is not known


class State(NamedTuple):
    """A BD's state, times some complex number, plus a constant and noise."""

    values: np.ndarray  # (n,) real or complex
    step: int  # cells from one to the next
    is_absolute: bool = False  # whether it is real, and higher for a chip that is on


def states_of(protocol: Protocol, cells: np.ndarray, cell_rate: float) -> list[State]:
    """Return each way of reading the cells that is worth trying."""
    if not protocol.chip_rate:
        return [State(cells[:, 0] * _unturning(cells[:, 0], _FOUND_CARRIER), 1)]
    chip = cell_rate / protocol.chip_rate
    step = max(int(chip / _VALUES_IN_A_CHIP), 1)
    if not protocol.is_shifted:
        values = _unshifted(protocol, cells, chip)
        return [State(moving_mean(values, chip)[::step], step, protocol.carrier == "envelope")]
    reach = protocol.search_hz / cell_rate
    shifts = _by_shift(protocol, cells, chip)
    if protocol.keying == "fsk":
        reach = min(reach, 0.45 * abs(protocol.shift_hz[1] - protocol.shift_hz[0]) / cell_rate)
        low, high = (np.abs(moving_mean(_centred(each, chip, reach, 0.5)[0], chip)[::step]) for each in shifts)
        return [State(high / _loud(high) - low / _loud(low) if protocol.carrier == "any" else high - low, step, True)]
    is_bipolar = protocol.keying == "psk"
    values, left = _centred(shifts[0], chip, reach, 1.5 if is_bipolar else 0.5)
    values = moving_mean(turned(values, follow_phase(values, chip, left, is_bipolar, 3)), chip)[::step]
    states = [State(values.real.copy(), step, not is_bipolar)]
    if protocol.carrier == "sideband" and not is_bipolar:  # a sideband of a noise-like carrier has no phase
        states.append(State(moving_mean(cells[:, -1].real, chip)[::step], step, True))
    return states


def _loud(sizes: np.ndarray) -> np.floating:
    return np.float32(np.quantile(sizes, 0.97) + 1e-30)


def _unturning(carrier: np.ndarray, length: float) -> np.ndarray:
    """Return what takes a tone's phase out. Its frequency may still be half an FFT bin off, which is slow."""
    turn = float(np.angle(np.vdot(carrier[:-_LONGEST_STEP], carrier[_LONGEST_STEP:]))) / _LONGEST_STEP
    step = int(np.clip(min(length / 16, _SMALL_TURN / (abs(turn) + 1e-9)), 1, _LONGEST_STEP))
    mean = np.add.reduceat(carrier, np.arange(0, len(carrier), step))
    cycles = turn * step / (2 * np.pi) * np.arange(len(mean))
    mean = turned(moving_mean(moving_mean(turned(mean, cycles), length / step), length / step), -cycles)
    return (mean.conj() / (np.abs(mean) + 1e-30)).repeat(step)[: len(carrier)]


def _unshifted(protocol: Protocol, cells: np.ndarray, chip: float) -> np.ndarray:
    length = chip * _CARRIER_CHIPS[protocol.code != "none"] * (2 if protocol.code.startswith("miller") else 1)
    if issubclass(CARRIERS.get(protocol.carrier, object), Carrier):
        return _from_snapshots(cells.real, chip, length)
    values = cells[:, 0].real if protocol.carrier == "envelope" else cells[:, 0] * _unturning(cells[:, 0], length)
    if protocol.code == "none" or not protocol.frame:  # the level between bursts tells which state is off
        return values - values.mean()
    return values - moving_mean(moving_mean(values, length), length)


def _from_snapshots(cells: np.ndarray, chip: float, length: float) -> np.ndarray:
    heard = np.flatnonzero(cells[:, -1])
    values = np.zeros(len(cells), np.float32)
    if len(heard) > 8 * chip:
        features = without_fading(cells[heard, -1].astype(np.int64), cells[heard, :-1], length / 8, is_sparse=False)
        features *= noise_scale(features[:: max(round(chip / 4), 1)])
        values[heard] = features @ principal_components(moving_mean(features, chip))[1][:, 0]
    return values


def _by_shift(protocol: Protocol, cells: np.ndarray, chip: float) -> list[np.ndarray]:
    """Return the channels of each shift, which all turn alike."""
    count = len(protocol.shift_hz)
    if protocol.carrier == "sideband":
        return [cells[:, i : i + 1] for i in range(count)]
    if protocol.carrier in ("tone", "envelope"):
        sidebands = cells[:, 1:] * _unturning(cells[:, 0], min(4 * chip, _FOUND_CARRIER))[:, None]
        sidebands[:, 1::2] = sidebands[:, 1::2].conj()
        return np.hsplit(sidebands, count)
    if protocol.keying == "psk":  # any other keying has lines of its own
        cells = without_lines(cells, power(cells).any(axis=1).astype(np.float32))
    return np.hsplit(cells, count)


def _centred(cells: np.ndarray, chip: float, reach: float, width: float) -> tuple[np.ndarray, float]:
    """Return the best mix of the channels, about at 0 Hz, and how far off it may still be."""
    frequency = coarse_frequency(cells, chip, reach, width)
    return combined(turned(cells, frequency * np.arange(len(cells))) if frequency else cells, chip), reach + abs(
        frequency
    )
