"""The stages' numbers. scripts/fit_constants.py fits those that are marked so."""

import math

import numpy as np

from ..kernels import inline

# The score.
CELLS = 64  # into which the band is pooled: one for each of Wi-Fi's subcarriers
FEWEST_CELLS = 4  # two smooth shapes, and as many again to show the noise
FOLLOWING_RATE = 0.15  # fitted; of the first decisions, where cells pool many subcarriers
GENTLE_ORDER = 2  # of a trend that the following keeps up with: a loop of the second order lags only on a bend
ANCHORING_WEIGHT = 0.01  # of the carrier's data beside its pilots: next to none, but enough for a cell with no pilot
PASSES = 4  # fitted; the most times that a slot is scored
SMALL_CHANGE = 0.03  # fitted; of the squared half spacing: a channel that changes by less overturns no decisions
RIVAL = 2.0  # in places a reflection has twice its mean power, and there it overturns decisions first
UNTRUSTED = 1e-6  # the weight of a cell where it may have done so: any other estimate overrules it

# The fit of one slot.
SHAPES = 8  # smooth ones across the band. They hold an echo of up to five samples, and so most of a reflection.
MOST_ORDER = 8  # of the trend: it follows 0.8 cycles of Doppler in a slot to -40 dB
FEWEST_SYMBOLS = 5  # four pilot symbols and one more
DEVIATIONS = 3.0  # by which a power must exceed the usual one to count as another; chance does so once in 300
LOUD_SYMBOL = 5.0  # fitted; times the usual energy, which still holds the BD: a louder symbol counts for less
NOISE_DEVIATIONS = 1.5  # fitted; the same for a shape's noise, where a mistake costs little
LEAST_NOISE_SHARE = 0.4  # fitted; of a feature's scatter, that is taken for noise while the states are unknown
DRIFT_DEVIATIONS = 4.0  # fitted; by which a slot must differ from a prior that has held so far, to outweigh it
LEVEL_ERROR = 0.01  # squared: at any SNR, a level is foretold only to a tenth, since gains and decisions vary
POWER_ROUNDS = 3  # fitted
ROUNDS = 5  # fitted; of EM, at most
SWEEPS = 2  # fitted; of the equaliser through a slot, at most
SETTLED = 0.05  # fitted; EM ends when it expects to change so few states

# What a frame's opening has by itself, as the public Wi-Fi recordings show it with no noise added.
PHASE_BIAS = 0.5  # of the variance of a symbol's phase: a bend that does not average out. They have up to 0.2.
WEAKEST_ON_BURSTS = 5e-6  # -53 dB: the weakest BD that is sought on a transmitter that settles. They have -60 dB.

# A Track averages over each of these times, in samples, and believes the average that has foretold best.
MEMORIES = 2.0 ** np.arange(12, 28, 2)
KEPT_ERROR = 0.95  # fitted; of each average's errors, from slot to slot
LOOP_MARGIN = 3.0  # times the noise that repeats, which a group of one feature exceeds in one file of 140

# The sequential test. Noise climbs from FLOOR to a report with a probability under FALSE_ALARM_RATE in each slot.
FALSE_ALARM_RATE = 1e-5
STOP_RATE = 2e-3  # the probability that a BD stops at any one slot
FLOOR = math.log(FALSE_ALARM_RATE)
CEILING = -math.log(STOP_RATE)
UNSEEN = math.log(0.1)  # Rayleigh fading takes a new channel 10 dB below the usual one in a slot of ten
FIRST_ODDS = math.log(1e-3)  # before any slot: noise passes for a BD at the start of under one stream in 1,000
KEPT_CHANGES = 0.5  # of the share of slots with a new channel. After eight slots a change is rarer than a stop.
# The weakest BDs that are looked for, as twice a symbol's Es/N0.
LEAST_SNR = 0.05  # with what other slots taught. A packet then needs some 40 copies.
LEAST_FRESH_SNR = 2.0  # in one slot by itself. One copy of a packet just gets through.
DEAD_CELL = 0.1  # of the mean precision: in so deep a fade, decisions follow whatever channel is assumed
SPIKE = 9.0  # times a prior's mean power, which Rayleigh fading gives to one cell in 8,000
LEAST_KEPT_POWER = 0.25  # of the last slot's reflection, for a BD that is being tracked

# Hindsight.
LIVE_PATIENCE_S = 0.02  # for which a live slot may wait: less than the pause after which a packet is decoded
WELL_KNOWN = 0.02  # an estimate whose error has this share of its energy loses 0.1 dB
MOST_HELD_SLOTS = 1024
MOST_HELD_VALUES = 1 << 23  # 64 MB

# The lag. These are the log-odds that four symbols are the pilots and not data, if a tenth of them are misread.
MOST_LAG = 16  # symbols
ODDS_IF_ALL_AGREE = 1.7
ODDS_IF_HALF_AGREE = -2.5
LAG_PROOF = 5.0  # four slots in a row that agree
KEPT_LAG_ODDS = 0.9  # from slot to slot

# The Doppler frequency.
DOPPLER_MEMORY_S = 0.5
DOPPLER_DEVIATIONS = 4.0  # by which its square must stand out of the noise
DOPPLER_LEAK = 0.05  # of one symbol's reflection: what a BD leaves in the trend


@inline
def most_order(symbols: int) -> int:
    """Return the trend's highest order in so many BD symbols. Beyond it, bits and trend cannot be told apart."""
    return min(MOST_ORDER, symbols // 4)


@inline
def reflection_terms(symbols: int, order: int) -> int:
    """Return the terms in time that the BD's channel gets. It moves with the room, but is known far less well."""
    return 1 + min(symbols // 8, 1 + order // 3)


@inline
def chance_ratio(dimensions: float, deviations: float) -> float:
    """Return the ratio to its mean of a power that lies so many deviations high, in so many real dimensions."""
    return 1 + deviations * math.sqrt(2 / dimensions)
