"""Demodulate a frame's DATA symbols, and follow its phase and timing on the four pilot subcarriers."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from ...core.slot import SLOT_FACTS, Layout, Slots, bounds_of, ranks_within
from ...kernels import inline, kernel, step
from ...kernels.buffer import SampleBuffer
from ...kernels.maths import angle, norm, prefetch
from ..ofdm import cut_window, empty_rows, prefix_errors, realign_row, transform_short
from ..tracking import CLOCK_SPREAD, smooth_phase
from . import standard as wifi
from .headers import BACKOFF, BODIES, HT

_FREQUENCIES = scipy.fft.fftfreq(wifi.FFT_SIZE).astype(np.float32)
LAYOUT = Layout(_FREQUENCIES, np.isin(np.arange(wifi.FFT_SIZE), wifi.PILOT_CARRIERS), range(-5, 11))

# The pilots' signs in each DATA symbol, until they repeat: of a legacy frame, and of 802.11n's (19.3.11.10).
_RANKS = np.arange(4 * len(wifi.POLARITY))[:, None]
_PILOT_SIGNS = np.array(
    [
        wifi.POLARITY.take(_RANKS + 1, mode="wrap") * wifi.PILOT_SIGNS,
        wifi.POLARITY.take(_RANKS + 3, mode="wrap") * wifi.PILOT_SIGNS[(_RANKS + np.arange(4)) % 4],
    ],
    np.float32,
)
_OFFSETS = np.array([-21.0, -7, 7, 21]) * (2 * math.pi / wifi.FFT_SIZE)  # radians for a sample of delay
_DECAY = 0.8  # of the phase's smoothing, from symbol to symbol
_MOST_SLIP = 24.0  # samples


class _Work(NamedTuple):
    samples: np.ndarray  # (A, n)
    origin: int  # the index of its first
    course: np.ndarray  # (4, M) scratch: each symbol's phase and delay, and two rows for smoothing


def read_data(buffer: SampleBuffer, frames: np.ndarray, channels: np.ndarray, prefixes: bool) -> Slots:
    """Return the slots of frames that the buffer holds whole, and mark the frames that look broken."""
    bounds = bounds_of(frames["symbols"])
    symbols = empty_rows(bounds[-1], *channels.shape[1:])
    starts = np.empty(bounds[-1])
    facts = np.zeros(len(frames), SLOT_FACTS)
    work = _Work(buffer.data, buffer.origin, np.empty((4, frames["symbols"].max())))
    _read_frames(work, frames, channels, symbols, starts, facts)
    errors = None
    if prefixes:
        owners = np.arange(len(frames)).repeat(frames["symbols"])
        strides = wifi.FFT_SIZE + frames["prefix"][owners]
        begins = (frames["data"] - frames["early"])[owners] + ranks_within(bounds) * strides
        errors = prefix_errors(buffer, begins, wifi.FFT_SIZE, wifi.PREFIX, frames["tuning"], owners)
    return Slots(LAYOUT, symbols, starts, bounds, channels, facts, errors)


def pilot_signs(frame: Any) -> np.ndarray:
    """Return (M, L): the signs with which a frame's pilots were sent, and 0 on data."""
    signs = np.zeros((frame["symbols"], wifi.FFT_SIZE), np.float32)
    signs[:, wifi.PILOT_CARRIERS] = np.resize(_PILOT_SIGNS[int(frame["kind"] == HT)], (len(signs), 4))
    return signs


@inline
def _body(frame: Any, rank: int) -> int:
    """Return where the body of one of a frame's DATA symbols begins, by the first path."""
    return frame.data - frame.early + rank * (wifi.FFT_SIZE + frame.prefix) + frame.prefix


@inline
def _slip(delay: float) -> int:
    return int(max(-_MOST_SLIP, min(_MOST_SLIP, delay))) if abs(delay) >= 1 else 0


@step
def _demodulate(work: _Work, frame: Any, ranks: range, slip: int, symbols: np.ndarray) -> None:
    """Fill in some of a frame's spectra, with their pilots turned to +1."""
    for m in ranks:  # in a loop by itself, one window need not wait for memory until the last is transformed
        first = _body(frame, m) + slip - BACKOFF
        for heard in work.samples:
            prefetch(heard[first - work.origin :][: wifi.SYMBOL])
        prefetch(symbols[m])
        cut_window(work.samples, work.origin, first, frame.tuning, symbols[m])
    for m in ranks:
        signs = _PILOT_SIGNS[int(frame.kind == HT), m % len(_RANKS)]
        transform_short(symbols[m])
        for a in range(symbols.shape[1]):
            for i in range(4):
                symbols[m, a, wifi.PILOT_CARRIERS[i]] *= signs[i]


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


@step
def _has_lost_step(work: _Work, frame: Any, drift: float) -> bool:
    """Say whether the prefixes of a frame's last symbols no longer repeat, because samples went missing.

    It means something only well above the noise. All but the end of a prefix is left to the echoes.
    """
    match = np.complex64(0)
    energy = 0.0
    for rank in range(max(frame.symbols - 4, 0), frame.symbols):
        body = _body(frame, rank) + _slip(np.rint(drift * (rank + 2))) - work.origin
        for a in range(len(work.samples)):
            for n in range(body - wifi.SHORT_PREFIX // 2, body):
                early = work.samples[a, n] - frame.tuning.dc[a]
                late = work.samples[a, n + wifi.FFT_SIZE] - frame.tuning.dc[a]
                match += early * late.conjugate()
                energy += norm(early) + norm(late)
    turned = 2 * math.pi * frame.tuning.cfo * wifi.FFT_SIZE
    return float(match.real * math.cos(turned) - match.imag * math.sin(turned)) < 0.2 * energy


@step
def _describe(frame: Any, rotation: float, drift: float, facts: Any) -> None:
    stride = wifi.FFT_SIZE + frame.prefix
    facts.start = frame.start
    facts.end = frame.data + frame.symbols * stride
    facts.symbol_samples = stride + drift
    facts.point_bits = frame.point_bits
    facts.cfo = (-frame.tuning.cfo if frame.tuning.inverted else frame.tuning.cfo) + rotation / (2 * math.pi * stride)
    facts.noise_power = frame.noise
    facts.channel_error = frame.noise if frame.kind == HT else frame.noise / 2
    facts.trained_at = frame.start + (BODIES[-1] + wifi.FFT_SIZE // 2 if frame.kind == HT else BODIES[1])


@kernel
def _read_frames(
    work: _Work, frames: np.ndarray, channels: np.ndarray, rows: np.ndarray, starts: np.ndarray, facts: np.ndarray
) -> None:
    """Finish each frame while its samples are in the cache."""
    first = 0
    for i, frame in enumerate(frames):
        symbols = rows[first : first + frame.symbols]
        phase = work.course[0, : frame.symbols]
        delays = work.course[1, : frame.symbols]
        _demodulate(work, frame, range(frame.symbols), 0, symbols)
        for heard in work.samples:
            prefetch(heard[frames[min(i + 1, len(frames) - 1)].data - work.origin :][: 6 * wifi.SYMBOL], 0)
        lever, fit = _measure(symbols, channels[i], phase, delays)
        rotation = smooth_phase(phase, _DECAY, work.course[2:])
        drift = _clock(delays, wifi.FFT_SIZE + frame.prefix, frame.noise / (2 * lever))
        ahead = float(frame.early + BACKOFF)  # the strongest path goes to delay 0
        for m in range(frame.symbols):
            delay = drift * (m + 2)
            starts[first + m] = _body(frame, m) - frame.prefix + delay
            if _slip(delay):  # a long frame drifts out of its windows
                _demodulate(work, frame, range(m, m + 1), _slip(delay), symbols)
            realign_row(symbols[m], _FREQUENCIES, phase[m], delay - _slip(delay) + ahead)
        realign_row(channels[i], _FREQUENCIES, 0.0, ahead)
        _describe(frame, rotation, drift, facts[i])
        frame.broken = fit < 0.6 or _has_lost_step(work, frame, drift)
        first += frame.symbols
