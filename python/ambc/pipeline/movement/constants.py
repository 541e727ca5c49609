"""The numbers that the reference and the kernels share. scripts/fit_constants.py fits those that are marked so."""

from typing import Any

import numpy as np

MOST_ORDER = 8  # of the direct path's polynomial: it follows 0.8 cycles of Doppler in a slot to -40 dB
MOST_BD_ORDER = 2  # of the BD's own channel
FEWEST_SYMBOLS = 5  # of the BD's, in a slot that is surveyed

# A term of the trend is real if it stands out of the noise, and matters if it is also strong beside the BD.
DEVIATIONS = 3.5
HARM = 2.0  # fitted; times one symbol's reflection
FURTHER_HARM = 0.4  # fitted; the share of that which will do once the room is known to move
BD_HARM = 0.04  # fitted; a term of the BD's channel, over that channel's mean
DOPPLER_LEAK = 0.05  # of one symbol's reflection: what a BD leaves in a term, and so blurs the Doppler frequency

# The fit of the trend and the BD together.
LEAST_MARGINS = (0.7, 1.0, 1.0, 1.0)  # after each round, under which the BD is given up
EQUALISER_ROUNDS = 3  # fitted
SETTLED = 0.01  # the mean squared change of the soft coefficients, at which the rounds end
ALONG_SHARE = 0.1  # fitted; of a term's energy, that is expected to lie along V
LEAST_MEMORY = 2.0  # fitted; symbols on either side from which V is taken
MEMORY_GAIN = 1.5  # fitted; and so many more times those that make V as strong as its noise
LEAST_KEYED = 0.1  # of its own noise: the least that the estimate of V is believed to hold
LEAST_FLIPS = 0.8  # of s's power in its steps. Bits have 2; what has less than this may be a drift, and counts less.
LEAST_LEVEL = 0.3  # the same, for one symbol's estimate and of its whole energy

# The fit on each subcarrier.
FOLLOWING_RATE = 0.1  # fitted; of the first decisions, where pilots are too few to show the course
REFITS = 3  # fitted
SMALL_CHANGE = 0.03  # fitted; of the squared half spacing: a course that changes by less overturns no decisions
DENSE_PILOTS = 0.25  # the share of the subcarriers that must have pilots, for those to show the course
PILOTS_ORDER = 5

# After a slot with a strong BD in a still room, those that follow soon and are no longer need no survey.
REST = np.dtype([("until", np.int64), ("rows", np.int64)])
REST_SAMPLES = 1 << 15
STRONG_MARGIN = 3.0


def most_order(symbols: int) -> int:
    """Return the highest order for a slot of so many BD symbols. Beyond it, bits and trend cannot be told apart."""
    return min(MOST_ORDER, symbols // 3)


def is_like_movement(energy: Any, first: Any, whole_bd: Any) -> Any:
    """Say whether a term may be the room's. If a misread BD could have made it, it must not outdo the first term."""
    return (energy <= first) | (energy > 3 * whole_bd)


def noise_margin(symbols: int, common_share: Any) -> Any:
    """Return the mean margin that a fit reaches in noise alone, in about one slot of ten.

    It is higher in the common features, which are so few that any noise in them can be cut into two levels.
    """
    return 1.15 + 1.5 / symbols**0.5 + 0.5 * common_share


def keying(margin: float, symbols: int) -> float:
    """Return a slot's ``keying``. A few symbols say little of the noise, so their margin has a long tail."""
    return margin / (1 + 20 / symbols**2)


def is_resting(rest: Any, start: int, rows: int) -> bool:
    return bool(0 < rest["until"] - start <= REST_SAMPLES and rows <= rest["rows"])


def begin_rest(rest: Any, start: int, rows: int, moves: bool, margin: float) -> None:
    if moves or margin > STRONG_MARGIN:
        rest["until"] = start + REST_SAMPLES
        rest["rows"] = 0 if moves else rows
