"""``tracking``: the receiver of a free-running switch, which knows nothing of slots or symbol edges."""

import math
from dataclasses import dataclass

import numpy as np

from ...compiled.keying import keying_evidence
from ...slot import Slots, bounds_of
from ..readout import Readout
from .chips import CONTEXT, read_bits
from .snapshots import ChannelFollower, energy_features

_BLOCK = 128  # bits that are read at a time


@dataclass
class _Heard:
    """One slot's features."""

    facts: np.ndarray
    snr: float
    times: np.ndarray  # of its symbols' middles, in bits of the nominal clock
    link: int
    features: np.ndarray
    reported: bool = False


class SwitchListener:
    """Gathers the channel's snapshots over many slots, and reads the switch's bits from them block by block.

    Each slot is reported with the bits up to its end, so those of a gap come as erasures with the slot after it.
    """

    def __init__(self, chip_samples: float, symbol_samples: float, by_energy: bool) -> None:
        self._bit = 2 * chip_samples
        self._features = energy_features if by_energy else ChannelFollower(chip_samples / symbol_samples)
        self._heard: list[_Heard] = []
        self._next = 0  # the block to be read, in bits
        self._starts, self._llr = np.zeros(0), np.zeros(0, np.float32)  # read but not yet reported
        self._last_start = -math.inf
        self._verdict = (False, 0.0)

    def push(self, slots: Slots) -> list[Readout]:
        readouts = []
        for i in range(len(slots)):
            facts, direct = slots.facts[i : i + 1], slots.channel[i]
            times = (slots.starts[slots.rows(i)] + 0.55 * facts["symbol_samples"][0]) / self._bit
            snr = np.mean(np.abs(direct[direct != 0]) ** 2) / (facts["noise_power"][0] + 1e-30)
            readouts += self._read_before(times[0] - CONTEXT)
            self._heard.append(_Heard(facts, min(snr, 1e9), times, *self._features(slots, i)))
        return readouts

    def flush(self) -> list[Readout]:
        return self._read_before(math.inf)

    def _read_before(self, limit: float) -> list[Readout]:
        readouts = []
        while self._heard and self._next + _BLOCK <= limit:
            self._next = max(self._next, int(self._heard[0].times[0]) // _BLOCK * _BLOCK)
            self._read_block()
            self._next += _BLOCK
            readouts += self._report()
            self._heard = [slot for slot in self._heard if slot.times[-1] >= self._next - CONTEXT]
        return readouts

    def _read_block(self) -> None:
        first, span = self._next - CONTEXT, _BLOCK + 2 * CONTEXT
        width = self._heard[-1].features.shape[1]
        alike = [slot for slot in self._heard if slot.features.shape[1] == width]
        times = np.concatenate([slot.times for slot in alike]) - first
        inside = (times >= 0) & (times < span)
        if not inside.any():
            return
        links = np.concatenate([np.full(len(slot.times), slot.link) for slot in alike])
        bits = read_bits(
            times[inside], links[inside], np.vstack([slot.features for slot in alike])[inside], span
        )
        starts = bits.starts + first
        new = (starts > max(self._last_start + 0.5, self._next - 2)) & (starts < self._next + _BLOCK)
        self._starts, self._llr = np.append(self._starts, starts[new]), np.append(self._llr, bits.llr[new])
        self._last_start = starts[new].max(initial=self._last_start)
        levels = bits.levels[bits.levels != 0].astype(np.float32)
        self._verdict = (
            len(levels) > 16 and keying_evidence(levels, np.zeros(0, np.float32)) > 8,
            bits.reflection,
        )

    def _report(self) -> list[Readout]:
        done = [slot for slot in self._heard if not slot.reported and slot.times[-1] < self._next]
        if not done:
            return []
        for slot in done:
            slot.reported = True
        bounds = bounds_of(
            np.diff(np.searchsorted(self._starts, [slot.times[-1] for slot in done]), prepend=0)
        )
        llr, self._llr, self._starts = (
            self._llr[: bounds[-1]],
            self._llr[bounds[-1] :],
            self._starts[bounds[-1] :],
        )
        each = np.ones((len(done), 1))
        facts, snr = np.concatenate([slot.facts for slot in done]), np.array([slot.snr for slot in done])
        present, reflection = self._verdict
        return [
            Readout(
                facts,
                llr[None],
                bounds,
                each * present > 0,
                each * reflection,
                0 * each,
                snr,
                each[..., None][..., :0],
            )
        ]
