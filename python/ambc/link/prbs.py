"""The test sequences of ITU-T O.150, and where in one some received bits lie.

When a frame is missed, nobody knows how many bits it held. So a Viterbi search follows the *offset*: a bit's place
in the sequence, less its place among the received bits. The offset stays put, but for a rare and costly jump.
"""

import functools
import math

import numpy as np

from ..core.errors import one_of

TAPS = {9: 5, 15: 14}  # b[n] = b[n - order] xor b[n - tap]
PIECE = 48  # bits, at most, between two chances of a jump

# A bit's log-likelihood over that of a random one, if a tenth of them are wrong.
_RIGHT = math.log(1.8)
_WRONG = math.log(0.2)
_GARBLED = -3.0  # the least that a piece scores, so that one bad slot does not move the offset
_JUMP = 4.0  # its cost, besides that of choosing where to
_NEAR = range(-8, 504)  # a slip, or a few missed frames
_PROOF = 20.0  # over what the best of all offsets reaches by chance


@functools.cache
def sequence(order: int) -> np.ndarray:
    """Return one period, from a register of ones.

    >>> "".join(map(str, sequence(9)[:20]))
    '11111111100000111101'
    """
    one_of("test sequence", order, TAPS)
    bits = [1] * order
    while len(bits) < 2**order - 1:
        bits.append(bits[-order] ^ bits[-TAPS[order]])
    return np.array(bits, np.uint8)


class Places:
    """The likeliest offset of each of some received bits.

    Args:
        signs: +1 for a 0, -1 for a 1, and 0 for a bit that was not heard.
        bounds: of the pieces, between which the offset may jump.
        offset: that of the bits before, if it is known.

    Attributes:
        offsets: for each bit.
        is_proved: whether some stretch is the sequence beyond doubt.
    """

    def __init__(self, order: int, signs: np.ndarray, bounds: np.ndarray, offset: int | None) -> None:
        self._period = 1 - 2 * sequence(order).astype(np.float32)
        self._signs = signs
        self._bounds = bounds
        self._far = _JUMP + math.log(len(self._period))
        self.offsets = self._search(offset).repeat(np.diff(bounds))
        self._move_jumps()
        scores = self._scores(self.offsets, slice(0, len(signs)))
        stretches = np.split(scores, np.flatnonzero(np.diff(self.offsets)) + 1)
        self.is_proved = any(_best_run(each) > _PROOF + self._far for each in stretches)

    @property
    def errors(self) -> np.ndarray:
        return self._scores(self.offsets, slice(0, len(self._signs))) < 0

    def _scores(self, offsets: np.ndarray | int, bits: slice) -> np.ndarray:
        agreement = self._signs[bits] * self._period.take(np.arange(bits.start, bits.stop) + offsets, mode="wrap")
        return np.where(agreement > 0, _RIGHT, 0) + np.where(agreement < 0, _WRONG, 0)

    def _search(self, offset: int | None) -> np.ndarray:
        """Return each piece's offset. Pieces that bear out the present one need no search."""
        count = len(self._bounds) - 1
        path = np.zeros(count, np.int64)
        first = 0
        while first < count:
            if offset is not None:
                scores = self._scores(offset, slice(self._bounds[first], self._bounds[-1]))
                is_doubtful = np.add.reduceat(scores, self._bounds[first:-1] - self._bounds[first]) < 0
                path[first:] = offset
                first += int(is_doubtful.argmax()) if is_doubtful.any() else count
            if first < count:
                found = self._viterbi(first, offset)
                path[first : first + len(found)] = found
                first += len(found)
                offset = int(found[-1])
        return path

    def _viterbi(self, first: int, offset: int | None) -> np.ndarray:
        """Follow every offset from a piece on, until one leads by more than a jump costs."""
        size = len(self._period)
        scores = np.zeros(size, np.float32) if offset is None else np.where(np.arange(size) == offset, 0, -np.inf)
        since = np.zeros(size, np.int64)
        leaders = [(offset or 0, 0)]  # before each piece: the best offset, and the piece at which it began
        for done, (begin, end) in enumerate(zip(self._bounds[first:-1], self._bounds[first + 1 :], strict=True)):
            best = leaders[-1][0]
            if heard := np.count_nonzero(piece := self._signs[begin:end]):
                entries = np.full(size, scores[best] - self._far, np.float32)
                entries[(best + np.array(_NEAR)) % size] = scores[best] - _JUMP - math.log(len(_NEAR))
                since[entries > scores] = done
                ahead = np.roll(self._period, -begin)
                agreement = np.correlate(np.append(ahead, ahead[: len(piece) - 1]), piece)
                gains = (heard + agreement) * (_RIGHT / 2) + (heard - agreement) * (_WRONG / 2)
                scores = np.maximum(scores, entries) + np.maximum(gains, _GARBLED)
                best = int(scores.argmax())
            leaders.append((best, int(since[best])))
            if heard and np.count_nonzero(scores > scores[best] - self._far) == 1:
                break
        return _trace_back(leaders)

    def _move_jumps(self) -> None:
        """Put each jump at the bit where it fits best. A slip knows nothing of pieces."""
        jumps = np.flatnonzero(np.diff(self.offsets)) + 1
        for i, at in enumerate(jumps.tolist()):
            first = max(at - PIECE, jumps[i - 1] if i else 0)
            last = min(at + PIECE, jumps[i + 1] if i + 1 < len(jumps) else len(self.offsets))
            before, after = self.offsets[at - 1 : at + 1].tolist()
            gains = np.append(
                0, np.cumsum(self._scores(before, slice(first, last)) - self._scores(after, slice(first, last)))
            )
            gains[at - first] += _JUMP  # most lie between two slots
            jumps[i] = min(first + int(gains.argmax()), last - 1)
            self.offsets[first : jumps[i]] = before
            self.offsets[jumps[i] : last] = after


def _trace_back(leaders: list[tuple[int, int]]) -> np.ndarray:
    path = np.zeros(len(leaders) - 1, np.int64)
    end = len(path)
    while end:
        offset, began = leaders[end]
        path[began:end] = offset
        end = began
    return path


def _best_run(scores: np.ndarray) -> float:
    running = np.append(0, np.cumsum(scores))
    return float(np.max(running - np.minimum.accumulate(running)))
