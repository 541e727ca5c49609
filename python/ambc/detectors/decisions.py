"""From likelihoods to soft bits, and from soft bits to the BD's states and the carrier's symbols."""

import numpy as np

from ..core.constellations import Constellation
from ..core.schemes import Scheme
from ..core.slot import Slots, bounds_of, ranks_within, signs_of
from .base import Findings, Settings

HARD_LLR = 4.0  # what a plain bit counts as: wrong about one time in 50


def label_llr(likelihood: np.ndarray, scheme: Scheme) -> np.ndarray:
    """Return (..., B) LLRs from (..., K) log-likelihoods of states: the best that carries a 0 against a 1."""
    best = [[likelihood[..., place == bit].max(axis=-1) for place in scheme.labels.T] for bit in (0, 1)]
    return np.stack(best[0], axis=-1) - np.stack(best[1], axis=-1)


def margins(llr: np.ndarray, pilot_bits: np.ndarray, scheme: Scheme) -> np.ndarray:
    """Return by how much each BD symbol's state leads the runner-up, with the sign of its first bit.

    A pilot symbol's known state is set against the best of the others. With two states this is the LLR itself.

    Args:
        llr: (..., symbols, B).
        pilot_bits: (..., pilots).
    """
    pilots = pilot_bits.shape[-1]
    result = np.copysign(np.abs(llr).min(axis=-1), llr[..., 0])
    known = signs_of(scheme.labels[scheme.pilot_states(pilot_bits)])
    result[..., :pilots] = np.min(llr[..., :pilots, :] * known, axis=-1) * known[..., 0]
    return result


def by_bd_symbol(values: np.ndarray, spread: int, axis: int) -> np.ndarray:
    """Add up the rows of each BD symbol in one slot. The last takes those left over."""
    return np.add.reduceat(values, np.arange(values.shape[axis] // spread) * spread, axis=axis)


def bd_symbol_of_rows(rows: int, spread: int) -> np.ndarray:
    """Return (rows,): the BD symbol to which each row of a slot belongs."""
    return np.minimum(np.arange(rows) // spread, rows // spread - 1)


def payload_llr(bounds: np.ndarray, row_llr: np.ndarray, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """Sum each BD symbol's rows and drop the pilots. Return the LLRs in the order sent, (D, bits), and their bounds."""
    pilots = len(settings.pilot_bits)
    counts = np.maximum(np.diff(bounds) // settings.spread - pilots, 0)
    symbol_bounds = bounds_of(counts)
    first_rows = np.repeat(bounds[:-1], counts) + (ranks_within(symbol_bounds) + pilots) * settings.spread
    llr = row_llr.take(first_rows, axis=1)
    for offset in range(1, settings.spread):
        llr += row_llr.take(first_rows + offset, axis=1)
    devices, symbols, bits = llr.shape
    return llr.reshape(devices, symbols * bits), symbol_bounds * bits


def decide_carrier(slots: Slots, found: Findings, scheme: Scheme) -> np.ndarray:
    """Return (S, M, L) decisions on the carrier's own symbols, in slots of one length and constellation."""
    count, antennas, width = slots.channel.shape
    symbols = slots.symbols.reshape(count, -1, antennas, width)
    coefficients = scheme.alphabet[scheme.states_of(found.llr < 0)].reshape(len(found.llr), count, -1)
    channel = slots.channel[:, None] + np.einsum("dsm,sdal->smal", coefficients, found.response)
    equalised = np.sum(symbols * channel.conj(), axis=2) / (np.sum(np.abs(channel) ** 2, axis=2) + 1e-30)
    return Constellation(int(slots.facts["point_bits"][0])).decide(equalised)
