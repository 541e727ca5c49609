"""Follow a frame's phase and timing on its four pilot subcarriers."""

import math
from typing import NamedTuple

import numpy as np

from ...kernels import kernel, step
from ...kernels.maths import angle, norm
from ..tracking import CLOCK_SPREAD, smooth_phase
from . import standard as wifi

_OFFSETS = np.array([-21.0, -7, 7, 21]) * (2 * math.pi / wifi.FFT_SIZE)  # radians for a sample of delay
_DECAY = 0.8  # of the phase's smoothing, from symbol to symbol


class Course(NamedTuple):
    """How the radio's errors run through a batch of frames."""

    phase: np.ndarray  # of each symbol, smoothed
    delay: np.ndarray  # of each symbol, in samples
    rates: np.ndarray  # (frames, 3) of the phase and of the delay, and the pilots' fit at the frame's end


@kernel
def strip_pilots(symbols: np.ndarray, ranks: np.ndarray, high_throughput: np.ndarray) -> None:
    """Turn the pilots of DATA symbols to +1. 802.11n rotates their pattern (19.3.11.10)."""
    for n in range(len(symbols)):
        turns, skipped = (ranks[n], 3) if high_throughput[n] else (0, 1)
        for i in range(4):
            sign = wifi.POLARITY[(ranks[n] + skipped) % 127] * wifi.PILOT_SIGNS[(i + turns) % 4]
            for a in range(symbols.shape[1]):
                symbols[n, a, wifi.PILOT_CARRIERS[i]] *= sign


@step
def _measure(symbols: np.ndarray, channel: np.ndarray, phase: np.ndarray, delay: np.ndarray) -> tuple[float, float]:
    """Measure each symbol, unwrapping by a slow loop. Return the delays' weight and the fit at the end."""
    level = lever = 1e-30
    for a in range(len(channel)):
        for i in range(4):
            level += norm(channel[a, wifi.PILOT_CARRIERS[i]])
            lever += norm(channel[a, wifi.PILOT_CARRIERS[i]]) * _OFFSETS[i] ** 2
    course = 0.0
    lag = 0.0
    held = 0.0
    fit = 1.0
    inner = 1 + 0j
    for m in range(len(symbols)):
        if m % 8 == 7:
            inner = complex(math.cos(_OFFSETS[2] * lag), math.sin(_OFFSETS[2] * lag))
            held = lag
        outer = inner * inner * inner
        whole = np.complex128(0)
        tilt = np.complex128(0)
        for i, back in enumerate((outer.conjugate(), inner.conjugate(), inner, outer)):
            p = np.complex64(0)
            for a in range(len(channel)):
                p += symbols[m, a, wifi.PILOT_CARRIERS[i]] * channel[a, wifi.PILOT_CARRIERS[i]].conjugate()
            whole += p * back
            tilt += p * back * _OFFSETS[i]
        size = math.sqrt(norm(whole)) + 1e-30
        turned = angle(np.complex64(whole)) - course
        phase[m] = course + turned - 2 * math.pi * math.floor(turned / (2 * math.pi) + 0.5)
        delay[m] = held - (tilt * whole.conjugate()).imag / (size * lever)
        course += 0.5 * (phase[m] - course)
        lag += 0.1 * (delay[m] - lag)
        fit += 0.3 * (size / level - fit)
    return lever, fit


@step
def _clock(delay: np.ndarray, stride: float, variance: float) -> float:
    """Return the delay that each symbol adds: a line through the measurements, drawn towards none."""
    count = len(delay)
    middle = (len(delay) - 1) / 2
    mean = moment = square = 0.0
    for m in range(count):
        mean += delay[m] / count
        moment += delay[m] * (m - middle)
        square += delay[m] ** 2
    lever = count * (count * count - 1.0) / 12
    if count > 4:  # the BD scatters the pilots more than the noise does
        variance = max(variance, (square - count * mean * mean - moment * moment / lever) / (count - 2))
    return moment / (lever + variance / (CLOCK_SPREAD * stride) ** 2 + 1e-9)


def follow_frames(
    symbols: np.ndarray, bounds: np.ndarray, channels: np.ndarray, strides: np.ndarray, noises: np.ndarray
) -> Course:
    """Follow each frame. ``strides`` are its samples from symbol to symbol, and ``noises`` its noise power."""
    course = Course(np.empty(len(symbols)), np.empty(len(symbols)), np.empty((len(channels), 3)))
    _follow(symbols, bounds, channels, strides, noises, course, np.empty((2, np.diff(bounds).max())))
    return course


@kernel
def _follow(
    symbols: np.ndarray,
    bounds: np.ndarray,
    channels: np.ndarray,
    strides: np.ndarray,
    noises: np.ndarray,
    course: Course,
    scratch: np.ndarray,
) -> None:
    phase, delay, rates = course
    for i in range(len(channels)):
        rows = slice(bounds[i], bounds[i + 1])
        lever, rates[i, 2] = _measure(symbols[rows], channels[i], phase[rows], delay[rows])
        rates[i, 0] = smooth_phase(phase[rows], _DECAY, scratch)
        rates[i, 1] = _clock(delay[rows], strides[i], noises[i] / (2 * lever))
        for m in range(bounds[i + 1] - bounds[i]):
            delay[bounds[i] + m] = rates[i, 1] * (m + 2)
