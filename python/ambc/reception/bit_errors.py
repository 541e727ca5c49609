"""The measurement mode: count a BD's bit errors against the test sequence."""

import copy
import threading
from collections import Counter
from typing import Any

import numpy as np

from ..core.intervals import ErrorSums
from ..core.slot import bounds_of, ranks_within
from ..link import prbs
from ..simulation.scoreboard import SHORTEST_SCORED
from ..tracking.readout import Readout
from .records import transmitter_numbers

_SLOT = np.dtype([("bits", np.int64), ("is_claimed", bool), ("transmitter", np.int64)])
_BLOCK_BITS = 4096  # that are placed together
_AHEAD_BITS = 384  # after those, which help to place them
_GROUPS = 32  # of successive slots, at least. Slow fading makes their errors scatter more than the slots' do.
_MOST_TRANSMITTERS = 1024


class _Account:
    """All that has been counted."""

    def __init__(self) -> None:
        self.offset: int | None = None
        self.has_sequence = False
        self.sums = ErrorSums()
        self.groups = np.zeros((2, 2 * _GROUPS))  # errors and bits
        self.group_size = 1
        self.counts: Counter[str] = Counter()
        self.by_transmitter: dict[int, np.ndarray] = {}

    def add(self, errors: np.ndarray, bits: np.ndarray, transmitters: np.ndarray) -> None:
        numbers = int(self.sums.draws) + np.arange(len(bits))
        self.sums = self.sums.plus(ErrorSums.of(errors, bits))
        while self.sums.draws > self.group_size * self.groups.shape[1]:
            self.groups = np.pad(self.groups[:, ::2] + self.groups[:, 1::2], ((0, 0), (0, _GROUPS)))
            self.group_size *= 2
        self.groups += [np.bincount(numbers // self.group_size, each, 2 * _GROUPS) for each in (errors, bits)]
        for number in np.unique(transmitters).tolist():
            own = np.array([each[transmitters == number].sum() for each in (errors, bits)])
            self.by_transmitter[number] = self.by_transmitter.pop(number, 0) + own
        for number in list(self.by_transmitter)[:-_MOST_TRANSMITTERS]:
            del self.by_transmitter[number]

    def interval(self) -> tuple[float, float]:
        intervals = [self.sums.interval()]
        if self.sums.errors:
            intervals.append(ErrorSums.of(*self.groups[:, self.groups[1] > 0]).interval())
        return min(low for low, _ in intervals), max(high for _, high in intervals)


class BitErrors:
    """Compares the first BD's bits with a test sequence. A slot in which no BD is claimed is half wrong.

    Erasures are not counted, nor are slots too short to prove a BD.
    """

    def __init__(self, order: int) -> None:
        prbs.sequence(order)
        self._order = order
        self._account = _Account()
        self._slots = np.zeros(0, _SLOT)  # that wait to be placed
        self._signs = np.zeros(0, np.float32)
        self._lock = threading.Lock()

    def push(self, readout: Readout) -> None:
        slots: np.ndarray = np.zeros(len(readout.facts), _SLOT)
        slots["bits"] = np.diff(readout.bounds)
        slots["is_claimed"] = readout.is_counted[:, 0]
        slots["transmitter"] = transmitter_numbers(readout.facts)
        signs = np.where(slots["is_claimed"].repeat(slots["bits"]), np.sign(np.nan_to_num(readout.llr[0])), 0)
        with self._lock:
            self._slots = np.append(self._slots, slots[slots["bits"] > 0])
            self._signs = np.append(self._signs, signs.astype(np.float32))
            while self._place_a_block():
                pass

    def figures(self) -> tuple[dict[str, Any] | None, dict[int, dict[str, Any]]]:
        """Return the summary's ``test``, and the same in short for each transmitter. None if there is no sequence."""
        with self._lock:
            account = copy.deepcopy(self._account)
            if len(self._slots):
                self._count(account, len(self._slots), len(self._slots))
        sums = account.sums
        if not account.has_sequence or not sums.bits:
            return None, {}
        low, high = account.interval()
        test = _rate(sums.errors, sums.bits) | {"ber_low": float(f"{low:.4g}"), "ber_high": float(f"{high:.4g}")}
        test |= {"slots": int(sums.draws), **{name: account.counts[name] for name in ("slots_missed", "jumps")}}
        return test, {number: _rate(*each) for number, each in account.by_transmitter.items()}

    def _place_a_block(self) -> bool:
        """Count the oldest slots, if enough have come after them. Blocks do not depend on how slots were batched."""
        bounds = bounds_of(self._slots["bits"])
        count = int(np.searchsorted(bounds, _BLOCK_BITS))
        seen = int(np.searchsorted(bounds, bounds.take(count, mode="clip") + _AHEAD_BITS))
        if seen >= len(bounds):
            return False
        self._count(self._account, count, seen)
        self._slots = self._slots[count:]
        self._signs = self._signs[bounds[count] :]
        return True

    def _count(self, account: _Account, count: int, seen: int) -> None:
        """Place the first ``seen`` slots, and count the first ``count``."""
        bounds = bounds_of(self._slots["bits"][:seen])
        pieces = np.append(np.flatnonzero(ranks_within(bounds) % prbs.PIECE == 0), bounds[-1])
        places = prbs.Places(self._order, self._signs[: bounds[-1]], pieces, account.offset)
        end = bounds[count]
        if places.is_proved or account.offset is not None:
            before = places.offsets[0] if account.offset is None else account.offset
            account.counts["jumps"] += int(np.count_nonzero(np.diff(places.offsets[:end], prepend=before)))
            account.offset = int(places.offsets[end - 1] + end) % len(prbs.sequence(self._order))
            account.has_sequence = True
        slots = self._slots[:count]
        heard = np.add.reduceat(self._signs[:end] != 0, bounds[:count], dtype=float)
        wrong = np.add.reduceat(places.errors[:end], bounds[:count], dtype=float) if account.has_sequence else heard / 2
        bits = np.where(slots["is_claimed"], heard, slots["bits"])
        errors = np.where(slots["is_claimed"], wrong, bits / 2)
        is_counted = (slots["bits"] >= SHORTEST_SCORED) & (bits > 0)
        account.counts["slots_missed"] += int(np.count_nonzero(is_counted & ~slots["is_claimed"]))
        account.add(errors[is_counted], bits[is_counted], slots["transmitter"][is_counted])


def _rate(errors: float, bits: float) -> dict[str, Any]:
    return {"bits": int(bits), "errors": round(errors), "ber": float(f"{errors / bits:.4g}")}
