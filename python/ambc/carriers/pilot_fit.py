"""Fit the phase of each row of pilots, and the delay that a clock error adds from row to row."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..kernels import kernel, step
from ..kernels.lanes import WIDTH, conj, fill, largest, load, power, ramp, store, total, where_positive
from ..kernels.maths import angle, clear, norm, turn, widened

_ROUNDS = 3


class PilotFit(NamedTuple):
    """Leading axes are those of the pilots."""

    phase: np.ndarray  # (..., M) radians, unwrapped
    drift: Any  # (...) samples of delay for each unit of time
    jitter: Any  # (...) the variance that noise gives a row's phase


class _Work(NamedTuple):
    frequencies: np.ndarray  # (K,)
    times: np.ndarray  # (M,)
    centred: np.ndarray  # (M,) less their mean
    longest_step: int
    subcarriers: int  # K, without its padding
    aligned: np.ndarray  # (M, K) scratch
    mean: np.ndarray  # (K,) scratch
    by_lag: np.ndarray  # scratch


def follow_pilots(pilots: np.ndarray, frequencies: np.ndarray, times: np.ndarray, spread: float = np.inf) -> PilotFit:
    """Fit (..., M, K) pilots at whole-numbered ``times``. The drift is expected within ``spread`` of 0."""
    *leading, rows, width = pilots.shape
    pilots = widened(pilots.reshape(-1, rows, width), np.complex64)
    times = times.astype(np.int64)
    scratch = np.empty_like(pilots[0]), np.empty_like(pilots[0, 0]), np.empty(times[-1] + 1, np.complex64)
    longest_step = int((times[1:] - times[:-1]).max())
    work = _Work(widened(frequencies, np.float32), times, times - times.sum() / rows, longest_step, width, *scratch)
    fit = PilotFit(np.empty((len(pilots), rows)), *np.empty((2, len(pilots))))
    _fit_slots(pilots, work, float(spread), fit)
    return PilotFit(fit.phase.reshape(*leading, rows), fit.drift.reshape(leading)[()], fit.jitter.reshape(leading)[()])


@step
def _strongest_rotation(pilots: np.ndarray, work: _Work) -> float:
    """Return the peak of the subcarriers' summed periodograms, in radians for each unit of time."""
    clear(work.by_lag, 0j)
    for m in range(len(pilots)):
        for earlier in range(m):
            match = fill(0j)
            for k in range(0, pilots.shape[1], WIDTH):
                match += load(pilots, (m, k)) * conj(load(pilots, (earlier, k)))
            work.by_lag[work.times[m] - work.times[earlier]] += total(match)
    spacing = 0.25 / (work.times[-1] + 1)
    best = -np.inf
    found = 0.0
    most = int(0.5 / (work.longest_step * spacing))  # beyond that it would alias
    for first in range(-most, most + 1, WIDTH):
        trials = (ramp() + first) * spacing
        height = fill(0.0)
        back = turn(-trials)
        turned = fill(1 + 0j)
        for lag in range(1, len(work.by_lag)):
            turned *= back
            height += (turned * work.by_lag[lag]).real
        height = where_positive(most + 0.5 - first - ramp(), height, -1e30)
        if largest(height) > best:
            best = largest(height)
            found = largest(where_positive(largest(height) - height, -1.0, trials))
    return 2 * math.pi * found


@step
def _align(pilots: np.ndarray, work: _Work, phase: np.ndarray, drift: float) -> float:
    """Take the phases and the drift out of the rows, and find their mean. Return their mean power."""
    energy = fill(0.0)
    for k in range(0, pilots.shape[1], WIDTH):
        mean = fill(0j)
        for m in range(len(pilots)):
            row = load(pilots, (m, k)) * turn(
                load(work.frequencies, k) * (drift * work.centred[m]) - phase[m] / (2 * math.pi)
            )
            store(work.aligned, (m, k), row)
            mean += row
            energy += power(row)
        store(work.mean, k, mean * (1 / len(pilots)))
    return total(energy) / (len(pilots) * work.subcarriers)


@step
def _refine(work: _Work, phase: np.ndarray, drift: float, heard: float, spread: float) -> tuple[float, float]:
    """Correct the phases by how each row differs from the mean. Return the drift and the mean's power."""
    energy = fill(1e-30)
    moment = fill(0.0)
    second_moment = fill(1e-30)
    for k in range(0, len(work.mean), WIDTH):
        own = power(load(work.mean, k))
        frequency = load(work.frequencies, k)
        energy += own
        moment += own * frequency
        second_moment += own * frequency * frequency
    centre = total(moment) / total(energy)
    level = total(energy) / work.subcarriers
    lever = total(second_moment) - centre * total(moment) + 1e-30
    along = 0.0
    square = 0.0
    turned = 0.0
    for m in range(len(phase)):
        match = fill(0j)
        tilt = fill(0j)
        for k in range(0, len(work.mean), WIDTH):
            product = load(work.aligned, (m, k)) * conj(load(work.mean, k))
            match += product
            tilt += product * (load(work.frequencies, k) - centre)
        whole = np.complex128(total(match))
        change = angle(whole) - turned
        turned += change - 2 * math.pi * math.floor(change / (2 * math.pi) + 0.5)
        delay = -(total(tilt) * whole.conjugate()).imag / (math.sqrt(norm(whole)) * 2 * math.pi * lever + 1e-300)
        phase[m] += turned
        along += delay * work.centred[m]
        square += work.centred[m] ** 2
    caution = max(heard - level, 0.0) / (8 * math.pi**2 * total(second_moment) * spread * spread)
    return drift + (along - caution * drift) / (square + caution), level


@kernel
def _fit_slots(pilots: np.ndarray, work: _Work, spread: float, fit: PilotFit) -> None:
    for i in range(len(pilots)):
        rotation = _strongest_rotation(pilots[i], work)
        phase = fit.phase[i]
        drift = 0.0
        for m in range(len(phase)):
            phase[m] = rotation * work.centred[m]
        for _ in range(_ROUNDS):
            heard = _align(pilots[i], work, phase, drift)
            drift, level = _refine(work, phase, drift, heard, spread)
            fit.drift[i] = drift
            fit.jitter[i] = max(heard / level - 1, 0.0) / (2 * work.subcarriers)
