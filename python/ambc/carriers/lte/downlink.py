"""Which of a frame's reference symbols were sent. Uplink, guard periods and MBSFN data have none.

A subframe has four, and those that are sent are always its first few. So we need no system information:
each subframe gets the count that fits best, of those that the standard allows it.
"""

import numpy as np

from ...core.maths import power
from . import standard as lte

# Earlier frames help a faint cell, but MBSFN may change from frame to frame.
_MEMORY = 0.7
_MOST_REMEMBERED = 4.0
_MBSFN_PRIOR = {"FDD": 6.0, "TDD": 3.0}  # log-odds against an MBSFN subframe
_SENT = np.arange(4) < np.arange(5)[:, None]  # which of a subframe's reference symbols, for each count


def _allowed_counts(duplex: str) -> np.ndarray:
    """Return (10, 5): the log-prior that a subframe has 0 to 4 reference symbols."""
    prior = np.full((10, 5), -np.inf)
    prior[:, 4] = 0
    prior[lte.MBSFN_SUBFRAMES[duplex], 1] = -_MBSFN_PRIOR[duplex]
    if duplex == "TDD":
        prior[[1, 6], 1:] = 0
        prior[[2, 3, 4, 7, 8, 9], 0] = 0
        prior[2, 4] = -np.inf
    return prior


class Downlink:
    """Follows one cell.

    Attributes:
        certain: (20,) the slots that always have both their reference symbols.
    """

    def __init__(self, duplex: str) -> None:
        self.duplex = duplex
        self._prior = _allowed_counts(duplex)
        self._remembered = np.zeros((lte.SLOTS, 2))
        self.certain = np.isinf(self._prior[:, :4]).all(axis=1).repeat(2)

    def sent(self, references: np.ndarray, certain: np.ndarray, is_second: np.ndarray) -> np.ndarray:
        """Return (20, 2), given (20, K) references, the certain ones denoised, and which lie in a second symbol."""
        channel = np.exp(-1j * np.angle(certain @ certain[0].conj())).astype(np.complex64) @ certain / len(certain)
        halves = np.array([~is_second, is_second], np.float32).T
        own = self._odds(
            np.abs(references @ (channel.conj()[:, None] * halves)),
            power(references) @ halves,
            power(channel) @ halves,
            len(channel) // 2,
        )
        evidence = own + self._remembered
        self._remembered = np.minimum(np.maximum(_MEMORY * evidence, -_MOST_REMEMBERED), _MOST_REMEMBERED)
        counts = (evidence.reshape(10, 4) @ _SENT.T + self._prior).argmax(axis=1)
        return _SENT[counts].reshape(lte.SLOTS, 2)

    def _odds(self, match: np.ndarray, heard: np.ndarray, own: np.ndarray, count: int) -> np.ndarray:
        """Return the log-odds that each symbol is the channel plus the usual noise, rather than noise of any power.

        The arguments are its correlation with the channel, its energy, the channel's, and its reference signals.
        """
        own = own + 1e-30
        usual = self._usual(match) / own + 1e-30
        gain = np.minimum(np.maximum(match / own, 0.6 * usual), 1.5 * usual)
        floor = 1e-4 * own
        left = np.abs(heard - 2 * gain * match + gain**2 * own) + floor
        is_drowned = left > 3 * self._usual(left) + own * usual**2
        odds = count * np.log((heard + floor) / left) - 1
        return np.where(is_drowned, np.minimum(odds, 0) - 2, odds)

    def _usual(self, values: np.ndarray) -> np.ndarray:
        """Return the median over the certain slots."""
        ordered = np.sort(values[self.certain], axis=0)
        return (ordered[len(ordered) // 2] + ordered[len(ordered) // 2 - 1]) / 2


def fill_in(symbols: np.ndarray, sent: np.ndarray, is_second: np.ndarray) -> None:
    """Zero the rows of (20, A, K) that have no reference symbol, and interpolate those that have only their first."""
    if sent.all():
        return
    channel = symbols[sent[:, 1]].mean(axis=0)
    for row in np.flatnonzero(sent[:, 0] & ~sent[:, 1]):
        change = np.pad(symbols[row] - channel, ((0, 0), (1, 1)), "reflect")
        symbols[row] = np.where(is_second, channel + (change[:, :-2] + change[:, 2:]) / 2, symbols[row])
    symbols[~sent[:, 0]] = 0
