"""Where EM starts when nothing is remembered.

Take the direct path out of the symbols. Whatever the reflection's strength, what is left leans one
way when the BD sends +1 and another when it sends -1: it is near a matrix of rank one. A few rounds
of power iteration, kept to short responses, read the bits off it.
"""

import math

import numpy as np

from ...kernels import step
from ...kernels.lanes import (
    WIDTH,
    conj,
    fill,
    load,
    load_split,
    maximum,
    minimum,
    power,
    store,
    store_split,
    total,
    where_positive,
)
from ...kernels.maths import norm
from .expect import bit_rows, carrier_belief
from .state import Beliefs, Observed, States, Taps
from .taps import SHAPE, analyse, set_shape, synthesise


@step
def pilot_scatter(seen: Observed) -> float:
    """Return the mean power by which the carrier's pilots miss the direct channel."""
    rows, antennas, width = seen.y.shape
    scatter, count = fill(0.0), fill(1e-9)
    for m in range(rows):
        for a in range(antennas):
            for k in range(0, width, WIDTH):
                direct = load(seen.direct, (a, k))
                pilot = where_positive(power(direct), load(seen.pilots, (m % len(seen.pilots), k)), 0.0)
                scatter += where_positive(pilot, power(load_split(seen.y, (m, a, k)) - direct * pilot), 0.0)
                count += pilot * pilot
    return total(scatter) / total(count)


@step
def take_out_direct(seen: Observed, states: States, beliefs: Beliefs, residual: np.ndarray, mean: np.ndarray) -> None:
    """Store (y - H x) conj(x) / N0, less its mean over the slot, with V = 0 in ``states``."""
    rows, antennas, width = seen.y.shape
    for a in range(antennas):
        mean[:] = 0
        for m in range(rows):
            row = m % len(seen.pilots) if len(seen.pilots) > 1 else 0
            for k in range(0, width, WIDTH):
                _, _, x, energy, trust = carrier_belief(seen, states, m, row, 0, k)
                left = load_split(seen.y, (m, a, k)) * conj(x) - load_split(states.channel, (0, a, k)) * energy
                left *= trust * load(states.weight, (a, k)) * beliefs.sanity[m]
                store_split(residual, (m, a, k), left)
                store_split(mean, k, load_split(mean, k) + left * (1 / rows))
        for m in range(rows):
            for k in range(0, width, WIDTH):
                store_split(residual, (m, a, k), load_split(residual, (m, a, k)) - load_split(mean, k))


@step
def _lean(residual: np.ndarray, a: int, signs: np.ndarray, spectrum: np.ndarray) -> None:
    """Correlate one antenna's residual with the signs."""
    spectrum[:] = 0
    for m in range(len(residual)):
        if signs[m] != 0:
            for k in range(0, len(spectrum), WIDTH):
                store(spectrum, k, load(spectrum, k) + load_split(residual, (m, a, k)) * signs[m])


@step
def _shorten(taps: Taps, spectrum: np.ndarray, tap_power: np.ndarray) -> None:
    """Keep a spectrum's strong taps, and note each tap's share of the power."""
    values, size = taps.values[0], len(tap_power)
    for k in range(0, len(spectrum), WIDTH):
        store(spectrum, k, load(spectrum, k) * conj(load(taps.spectra, (SHAPE, k))))
    analyse(taps.basis, spectrum, values)
    whole = 1e-30
    for t in range(size):
        whole += norm(values[t])
    for t in range(size):
        tap_power[t] = norm(values[t]) / whole
    for t in range(size):
        near = tap_power[t] + 0.5 * (tap_power[max(t - 1, 0)] + tap_power[min(t + 1, size - 1)])
        values[t] *= near / (near + 3 / size)
    for k in range(0, len(spectrum), WIDTH):
        store(spectrum, k, synthesise(taps.basis, values, k) * load(taps.spectra, (SHAPE, k)))


@step
def find_signs(
    residual: np.ndarray,
    direct: np.ndarray,
    taps: Taps,
    form: tuple[bool, bool, int, int],
    tap_power: np.ndarray,
    signs: np.ndarray,
) -> None:
    """Improve soft signs, (2, M), by power iteration.

    ``form`` says whether the response is short, whether relative to H, the symbols a bit, and the most rounds.
    The first row of ``signs`` holds the guess and then the result; the second is scratch.
    """
    rows, antennas, width = residual.shape
    short, relative, spread, rounds = form
    spectrum, guess, match = taps.spectra[1], signs[0], signs[1]
    for round_ in range(rounds):
        match[:] = 0
        for a in range(antennas):
            _lean(residual, a, guess, spectrum)
            if short:
                set_shape(taps, direct[a], relative)
                _shorten(taps, spectrum, tap_power[a])
            for m in range(rows):
                along = fill(0.0)
                for k in range(0, width, WIDTH):
                    along += (load_split(residual, (m, a, k)) * conj(load(spectrum, k))).real
                match[m] += total(along)
        if spread > 1:
            _share_within_bits(match, rows, spread)
        if _soften(match, guess, rows) < 0.01 and round_ > 0:
            break


@step
def _share_within_bits(values: np.ndarray, rows: int, spread: int) -> None:
    for bit in range(rows // spread):
        mean = 0.0
        for m in bit_rows(bit, rows, spread):
            mean += values[m] / spread
        for m in bit_rows(bit, rows, spread):
            values[m] = mean


@step
def _soften(match: np.ndarray, guess: np.ndarray, rows: int) -> float:
    """Turn matches into soft signs. Return their mean squared move."""
    square, moved = fill(0.0), fill(0.0)
    for m in range(0, rows, WIDTH):
        square += load(match, m) * load(match, m)
    size = math.sqrt(total(square) / rows) + 1e-30
    for m in range(0, rows, WIDTH):
        sign = maximum(minimum(load(match, m) * (1.3 / size), 1.0), -1.0)
        moved += (sign - load(guess, m)) * (sign - load(guess, m))
        store(guess, m, sign)
    return total(moved) / rows
