"""The numbers and the starts that the reference and the kernels share.

Those marked "fitted" come from scripts/fit_constants.py, whose cases are not the ones in docs/results.md.
"""

from typing import Any, NamedTuple

import numpy as np

from ...core.slot import Layout
from ...kernels import inline
from ..base import Settings

ITERATIONS = 12  # at most; nearly all fits have converged by then
BEST_SNR = 10**4.5  # float32 cannot tell a cleaner signal from this
CLEAR_LLR = 10.0  # wrong one time in 20,000, so that further work would not overturn it

# EM stops once V moves by less than CONVERGED of its own variances, plus a share of its energy.
CONVERGED = 0.1  # fitted
CONVERGED_SHARE = 2e-3  # fitted
CONVERGED_SHARE_IF_CLEAR = 1.6e-2  # fitted; where every bit is clear already

# The noise.
BURST = 2.5  # times the usual squared error of a symbol. Noise on 32 subcarriers gets there once in 10^9.
WHITE_SCATTER = 2.5  # times the variance of white noise's estimates over the subcarriers; 32 pass it once in 10^5
HEAVY_NOISE = 0.15  # fitted; of the direct path's power: from here on, EM's estimate of N0 is hurried along

# What unknown carrier symbols cost. See qam_reliability and psk_information.
QAM_BLUR = 2.0  # fitted
LEAST_PSK_INFORMATION = 0.4  # fitted
PSK_BLUR = 1.5  # fitted

# How the taps' prior variances are learnt (update_tap_prior).
KEPT_VARIANCE = 0.7  # fitted; of a tap's posterior variance. Below EM's own 1, empty taps fade sooner.
NEIGHBOURS_SHARE = 0.03  # fitted; of a tap's power that goes to each neighbour, since paths come in clusters
LEAST_SHARE = 1e-4  # fitted; of the whole power that each tap keeps, so that none is ruled out
WEAKEST_PATH = 1e-3  # fitted; of the direct channel's power: its delay spread reaches to the last tap above this
POOLING = 0.8  # fitted; by which the taps within that spread are drawn towards their mean power
UNLIKELY_SHARE = 0.3  # fitted; of its power that a tap beyond that spread keeps
LEAST_REMAINDER = 2e-4  # of the taps' power; it keeps their matrix within float32's reach
ACROSS_ERROR = 0.6  # fitted; the share of V's error that lies across CAMF's common phase (align_phases)

# The starts.
FIRST_NOISE = 0.3  # fitted; in squared half spacings, where no pilot shows the noise
GUESS_GAIN = 1.3  # fitted; a symbol whose match is 1 / GUESS_GAIN of the rms is taken as sure
GUESS_SHARPNESS = 5.0  # fitted; the LLR of such a symbol in the first posterior
ROOTS_NOISE = 0.3  # fitted; the share of the misfit without V that the start from roots first takes for noise
TEMPERING = 0.5  # fitted; multiplies a fit's log-likelihood before fits are averaged, since each has overfitted

# Leaving a local optimum. A reflection whose power is above STRONG_REFLECTION squared half spacings can push
# points past their neighbours on some subcarriers. For QPSK that is 15 dB below the direct path.
STRONG_REFLECTION = 0.06  # fitted
STUCK_LLR = 0.4 * CLEAR_LLR  # that every bit must have, for a misfit to be blamed on V
MOST_ESCAPES = 3
ESCAPE_STEPS = 3  # fitted
ESCAPE_SHARE = 1e-3  # fitted; what an unlikely tap keeps of its variance in each of those M-steps

# The three errors that a radio makes in a whole symbol. Their first variances are these multiples of a slot's
# phase_error: for 2 degrees of phase, 1% of gain and 1 degree at the band's edge. They are measured again.
GAIN, PHASE, TIMING = range(3)
ERROR_SHARES = (0.1, 1.0, 0.3)
LARGEST_CORRECTION = 0.3  # in one iteration; the likelihood is quadratic in these errors only about so far

# With a prior.
SURE_LLR = 2.5 * CLEAR_LLR  # where every bit has this, one E-step is enough
SURE_SHARE = 0.3  # of their mean that each must have too. One that falls short shows interference or a stale prior.
PRECISE_PRIOR = 4.0  # its power over its error, from which it may stand for V: its level is then good to about 1 dB
KNOWN_SHARE = 0.9  # of the subcarriers, on which it must be so
PRIOR_REMAINDER = 0.05  # of its power. With none, taps that fit a part of the band exactly run wild in the rest.
WEAK_PRIOR = 0.8  # fitted; a slot's share of the information on V, from which blind starts are tried as well

# The kinds of start: blind, with a short response or with any; the paper's; from the pilot symbols;
# and blind, with each state's channel from a root of the symbols' fourth power.
SHORT, FREE, FLAT, PILOTS, ROOTS = range(5)
# The slots that get a start, by whether their reflection looks strong.
ALWAYS, IF_STRONG, UNLESS_STRONG = range(3)


class Start(NamedTuple):
    """Where one run of EM begins."""

    kind: int
    seed: int = 0  # if blind, 0 is the pilots and more is one symbol; if flat, its phase in eighths of a turn
    narrow: int = 0  # whether V is expected within the direct channel's own delay spread
    relative: int = 0  # whether V / H is the short response, rather than V
    tracked: int = 0  # whether the radio's errors are taken out first: phase noise, but a flat reflection too
    when: int = ALWAYS


class Plan(NamedTuple):
    """How a slot is searched."""

    starts: Any  # in the order in which they tend to succeed
    guess_rounds: int  # of a blind start's power iteration
    least_llr: float  # that every bit must have, for the search to end early
    least_llr_if_plain: float  # the same, where a few taps and white noise explain the slot
    averages_fits: bool  # whether all fits give the bits, each by its likelihood; else the best alone


def plan_for(settings: Settings, has_phase_errors: bool) -> Plan:
    """Return the plan. Where symbols have errors of their own, the likelihoods of two fits compare only roughly."""
    if has_phase_errors:
        shapes = [(PILOTS, 1), (PILOTS, 0)] if settings.devices > 1 else [(SHORT, 1), (SHORT, 0), (FREE, 0)]
        starts = [Start(kind, relative=relative, tracked=tracked) for kind, relative in shapes for tracked in (1, 0)]
        return Plan(tuple(starts), 5, CLEAR_LLR, CLEAR_LLR, averages_fits=False)
    starts = [Start(SHORT, narrow=1), Start(SHORT), Start(FREE, 2)]
    starts += [Start(FLAT, eighths, narrow=1) for eighths in (0, 2, 1, 3)]
    if settings.scheme.is_antipodal:
        starts.insert(0, Start(ROOTS, narrow=1, when=IF_STRONG))
        starts.insert(2, Start(ROOTS, narrow=1, when=UNLESS_STRONG))
    if settings.devices > 1:
        starts = [Start(PILOTS)]
    return Plan(tuple(starts), 10, 0.4 * CLEAR_LLR, -np.inf, averages_fits=True)


@inline
def qam_reliability(decision_snr: Any) -> Any:
    """Return the weight of QAM decisions whose half spacing, squared, is so many times the noise power.

    Where neighbouring points blur together, decisions only echo the fit that made them. The curve
    passes a half at 1.26, where one decision in nine is wrong on each axis. The carrier's pilots
    then count for more; a carrier that has none is not weighed.
    """
    cube = decision_snr * decision_snr * decision_snr
    return cube / (cube + QAM_BLUR)


@inline
def psk_information(decision_snr: Any) -> Any:
    """Return the share of the information on a channel that is left when its PSK symbols are unknown.

    It does not fall to 0, since that would let a step of EM overshoot.
    """
    square = decision_snr * decision_snr
    return LEAST_PSK_INFORMATION + (1 - LEAST_PSK_INFORMATION) * square / (square + PSK_BLUR)


@inline
def least_step_correlation(rows: int) -> float:
    """Return the squared correlation with the BD's flips, from which a symbol's error is taken for the BD itself."""
    return 0.3 + 8.4 / (rows + 10)  # chance alone reaches more in a short slot


def joint_states(settings: Settings) -> np.ndarray:
    """Return (J, D): each device's state in each joint state."""
    count = settings.scheme.states
    return np.arange(count**settings.devices)[:, None] // count ** np.arange(settings.devices) % count


def tap_basis(layout: Layout) -> np.ndarray:
    """Return (T, L): the spectrum of a tap at each of the layout's delays."""
    return np.exp(-2j * np.pi * np.outer(layout.delays, layout.frequencies))
