"""The numbers and the starts that the reference and the kernels share.

"Fitted" means chosen for the lowest BER over the cases in docs/results.md.
"""

import math
from typing import Any, NamedTuple

ITERATIONS = 12  # at most; nearly all fits have converged by then
BEST_SNR = 10**4.5  # float32 cannot tell a cleaner signal from this
CLEAR_LLR = 10.0  # wrong one time in 20,000, so that further work would not overturn it
SAME_OFFSET = 4e-4  # cycles a sample, within which slots may be one transmitter's: 8 kHz at 20 MS/s

# EM stops once V moves by less than this many of its own variances, plus this share of its energy. Fitted.
CONVERGED, CONVERGED_SHARE = 0.1, 2e-3
# A symbol whose squared error is this many times the usual is a burst. Noise on 32 subcarriers gets there once in 10^9.
BURST = 2.5
WHITE_SCATTER = 2.5  # times the variance of white noise's estimates over the subcarriers; 32 pass it once in 10^5

# A reflection whose power is above this many squared half spacings can push points past their neighbours on some
# subcarriers, where EM may then stick. For QPSK that is 15 dB below the direct path.
STRONG_REFLECTION, MOST_ESCAPES = 0.06, 3
ESCAPE_STEPS, ESCAPE_SHARE = 3, 1e-3  # M-steps, and what an unlikely tap keeps of its variance in each. Fitted.
ROOTS_NOISE = 0.3  # the share of the misfit without V that the start from roots first takes for noise. Fitted.

# How the taps' prior variances are learnt (update_tap_prior). All are fitted.
KEPT_VARIANCE = 0.7  # of a tap's posterior variance; below EM's own 1, empty taps fade sooner
NEIGHBOURS_SHARE = 0.03  # of a tap's power that goes to each neighbour, since paths come in clusters
LEAST_SHARE = 1e-4  # of the whole power that each tap keeps, so that none is ruled out
WEAKEST_PATH = 1e-3  # of the direct channel's power: its delay spread reaches to the last tap above this
POOLING = 0.8  # by which the taps within that spread are drawn towards their mean power
UNLIKELY_SHARE = 0.3  # of its power that a tap beyond that spread keeps; it survives from 11 dB above its noise

# The three errors that a radio makes in a whole symbol, and their variances after a front end's corrections:
# 1% of gain, 2 degrees of phase, and 1 degree at the band's edge from timing. They are measured again in each slot.
GAIN, PHASE, TIMING = range(3)
FIRST_ERROR_VARIANCE = (1e-4, 1e-3, 3e-4)
LARGEST_CORRECTION = 0.3  # in one iteration; the likelihood is quadratic in these errors only about so far

# The log-odds of two levels that a device must show. Alone, 6 would let one slot of noise in 400 pass.
TWO_LEVEL_ODDS = 6.0

# A fit's log-likelihood is multiplied by this before fits are averaged, since each has overfitted a little. Fitted.
TEMPERING = 0.5

# The kinds of start: blind, with a short response or with any; the paper's; from the pilot bits;
# and blind, with each state's channel from a root of the symbols' fourth power.
SHORT, FREE, FLAT, PILOTS, ROOTS = range(5)


class Start(NamedTuple):
    """Where one run of EM begins."""

    kind: int
    seed: int = 0  # if blind, 0 is the pilot bits and more is one symbol; if flat, its phase in eighths of a turn
    narrow: int = 0  # whether V is expected within the direct channel's own delay spread
    relative: int = 0  # whether V / H is the short response, rather than V
    tracked: int = 0  # whether the radio's errors are taken out first: phase noise, but a flat reflection too


def starts_for(real_radio: bool, devices: int) -> list[Start]:
    """Return the starts, in the order in which they tend to succeed."""
    if real_radio:
        shapes = [(PILOTS, 1), (PILOTS, 0)] if devices > 1 else [(SHORT, 1), (SHORT, 0), (FREE, 0)]
        return [Start(kind, relative=relative, tracked=tracked) for kind, relative in shapes for tracked in (1, 0)]
    if devices > 1:
        return [Start(PILOTS)]
    flat = [Start(FLAT, eighths, narrow=1) for eighths in (0, 2, 1, 3)]
    return [Start(SHORT, narrow=1), Start(ROOTS, narrow=1), Start(SHORT), Start(FREE, 2), *flat]


def qam_reliability(decision_snr: Any) -> Any:
    """Return the weight of QAM decisions whose half spacing, squared, is so many times the noise power.

    Where neighbouring points blur together, decisions only echo the fit that made them. The curve is
    fitted: it passes a half at 1.26, where one decision in nine is wrong on each axis.
    """
    cube = decision_snr * decision_snr * decision_snr
    return cube / (cube + 2)


def psk_information(decision_snr: Any) -> Any:
    """Return the share of the information on a channel that is left when its PSK symbols are unknown.

    The curve is fitted. It does not fall to 0, since that would let a step of EM overshoot.
    """
    square = decision_snr * decision_snr
    return 0.4 + 0.6 * square / (square + 1.5)


def noise_only_snr(parameters: Any, bits: int) -> Any:
    """Return the most SNR that a fit is likely to draw out of noise alone.

    This is the largest singular value of a Gaussian matrix, squared, with one side made of signs
    (hence pi), and one more standard deviation for safety.
    """
    return (parameters**0.5 + (bits / math.pi) ** 0.5 + 1) ** 2
