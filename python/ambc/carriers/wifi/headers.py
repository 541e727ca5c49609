"""Read a frame's training and SIGNAL fields: what kind of frame it is, how long, and its channel."""

import math
from typing import Any

import numpy as np

from ...kernels import inline, kernel, step
from ...kernels.buffer import SampleBuffer
from ...kernels.keying import log_cosh
from ...kernels.maths import norm, prefetch
from ...kernels.viterbi import TAIL_BITS, decode, trellis
from ..ofdm import cut_window, empty_rows, transform_short
from ..preamble import FOUND
from . import standard as wifi

KINDS = ("unreadable", "legacy", "ht", "802.11n of another kind", "802.11ac", "802.11ax", "doubtful")
UNREADABLE, LEGACY, HT, OTHER_HT, VHT, HE, DOUBTFUL = range(len(KINDS))

FRAME = np.dtype(
    [
        *((name, FOUND[name]) for name in ("start", "early", "tuning")),
        *((name, np.int64) for name in ("kind", "symbols", "point_bits", "prefix")),
        ("data", np.int64),  # the sample at which DATA begins, by the strongest path
        ("noise", np.float64),
        ("broken", np.bool_),  # whether DATA looks as if samples were lost in it
    ],
    align=True,
)

# The FFT window opens this far inside the first path's prefix: room for filters that ring ahead of
# it, while the rest of the prefix takes the echoes and the BD's filter.
BACKOFF = 3
# Where the bodies lie that a header needs: two long training symbols, three of SIGNAL or DATA, and HT-LTF.
BODIES = np.array(
    [
        *(wifi.LONG_TRAINING_AT + wifi.FFT_SIZE * n for n in range(2)),
        *(wifi.SIGNAL_AT + wifi.PREFIX + wifi.SYMBOL * n for n in range(3)),
        wifi.HT_LONG_TRAINING_AT + wifi.PREFIX,
    ]
)

_SIGNAL_ORDER = wifi.DATA_CARRIERS[wifi.interleaving(48, 1)]
_LEGACY_MODES = np.zeros((16, 2), np.int64)  # by RATE field: bits a point, and data bits a symbol
for _field, _mode in wifi.LEGACY_RATES.values():
    _LEGACY_MODES[int(_field[::-1], 2)] = _mode.point_bits, _mode.data_bits(48)
_HT_MODES = np.array([(mode.point_bits, mode.data_bits(52)) for mode in wifi.HT_MODES])
_LEAST_AGREEMENT = 0.85  # of a field with its soft bits; noise reaches about 0.8
_SURE = 4.0  # the log-odds, about 50 to 1, by which a frame must be of one kind and not another


def read_headers(buffer: SampleBuffer, frames: np.ndarray) -> np.ndarray:
    """Fill in the rest of each ``FRAME`` whose ``BODIES`` the buffer holds. Return their channels, (S, A, 64)."""
    channels = empty_rows(len(frames), len(buffer.data), wifi.FFT_SIZE)
    spectra = empty_rows(len(BODIES), *channels.shape[1:])
    scratch = np.empty((3, 48), np.complex64), np.empty(96, np.float32), trellis(48), np.empty(48, np.uint8)
    _read_headers(buffer.data, buffer.origin, spectra, scratch, frames, channels)
    return channels


@inline
def _number(bits: np.ndarray, first: int, count: int) -> int:
    value = 0
    for i in range(count):
        value += (1 << i) * bits[first + i]
    return value


@inline
def _symbols_for(length: int, data_bits: int) -> int:
    return -(-(wifi.SERVICE_BITS + 8 * length + TAIL_BITS) // data_bits)


@kernel
def parse_signal(bits: np.ndarray) -> tuple[int, int]:
    """Return the bits a point and the DATA symbols that 24 bits of SIGNAL announce, or zeros (17.3.4)."""
    point_bits, data_bits = _LEGACY_MODES[_number(bits, 0, 4)]
    parity = 0
    length = _number(bits, 5, 12)
    for i in range(18):
        parity ^= bits[i]
    if point_bits == 0 or length == 0 or parity or bits[4] or _number(bits, 18, 6):
        return 0, 0
    return point_bits, _symbols_for(length, data_bits)


@kernel
def ht_checksum(bits: np.ndarray) -> int:
    """Return the CRC of HT-SIG's first 34 bits, first bit sent lowest (19.3.9.4.4)."""
    register = 0xFF
    for i in range(34):
        register = register >> 1 ^ (0xE0 if (register ^ bits[i]) & 1 else 0)
    return register ^ 0xFF


@kernel
def parse_ht_signal(bits: np.ndarray, legacy_symbols: int) -> tuple[int, int, int, int]:
    """Return the kind, bits a point, DATA symbols and prefix that 48 bits of HT-SIG announce (19.3.9.4.3)."""
    if ht_checksum(bits) != _number(bits, 34, 8):
        return UNREADABLE, 0, 0, 0
    mcs = _number(bits, 0, 7)
    length = _number(bits, 8, 16)
    prefix = wifi.SHORT_PREFIX if bits[31] else wifi.PREFIX
    wide = bits[7]
    space_time = _number(bits, 28, 2)
    low_density = bits[30]
    extra_streams = _number(bits, 32, 2)
    room = (legacy_symbols - 4) * wifi.SYMBOL // (wifi.FFT_SIZE + prefix)  # as the legacy SIGNAL has it
    if mcs >= len(_HT_MODES) or wide or space_time or extra_streams or length == 0 or room < 1:
        return OTHER_HT, 0, 0, 0
    symbols = _symbols_for(length, _HT_MODES[mcs, 1])
    if low_density:  # no tail, but perhaps one more symbol, which only the duration shows
        symbols = _symbols_for(length - 1, _HT_MODES[mcs, 1]) + 1
    return HT, _HT_MODES[mcs, 0], min(symbols, room), prefix


@step
def _estimate_channel(spectra: np.ndarray, channel: np.ndarray) -> float:
    """Average the two long training symbols. Return the noise power that their difference shows."""
    noise = np.float32(0)
    for a in range(len(channel)):
        for k in range(channel.shape[1]):
            channel[a, k] = (spectra[0, a, k] + spectra[1, a, k]) * (wifi.LONG_TRAINING[k] * np.float32(0.5))
            noise += abs(wifi.LONG_TRAINING[k]) * norm(spectra[0, a, k] - spectra[1, a, k])
    return float(noise) / (2 * 52 * len(channel))


@step
def _pilot_phase(spectrum: np.ndarray, channel: np.ndarray, polarity: float) -> complex:
    """Return a number whose angle turns the symbol's pilots back onto the channel."""
    phase = 1e-30 + 0j
    for a in range(len(channel)):
        for i in range(4):
            k = wifi.PILOT_CARRIERS[i]
            phase += channel[a, k] * spectrum[a, k].conjugate() * (wifi.PILOT_SIGNS[i] * polarity)
    return phase


@step
def _equalise(spectrum: np.ndarray, channel: np.ndarray, phase: complex, noise: float, soft: np.ndarray) -> None:
    """Write half of each bit's LLR on each axis, in the code's order."""
    scale = np.complex64(phase / abs(phase) * (2 / (1.5 * noise)))  # the channel's estimate adds half as much again
    for i in range(48):
        k = _SIGNAL_ORDER[i]
        value = np.complex64(0)
        for a in range(len(channel)):
            value += spectrum[a, k] * channel[a, k].conjugate()
        soft[i] = value * scale


@step
def _in_phase_odds(soft: np.ndarray) -> float:
    """Return the log-odds that a symbol's bits lie on the in-phase axis."""
    odds = 0.0
    for value in soft:
        odds += log_cosh(value.real) - log_cosh(value.imag)
    return odds


@step
def _repeat_odds(soft: np.ndarray) -> float:
    """Return the log-odds that the symbol after SIGNAL repeats it, as in 802.11ax, rather than holding random bits."""
    odds = 1.0
    for i in range(48):  # no bit is believed beyond 50 to 1, in case a tone sits on its subcarrier
        odds *= 1 + 0.96 * math.tanh(soft[0, i].real) * math.tanh(soft[1, i].real)
    return math.log(odds)


@step
def _kind_after_signal(first: float, second: float, repeat: float) -> int:
    """Tell the kind of a frame that poses as 6 Mb/s, from the log-odds that its next two symbols are in phase.

    802.11n sends both in quadrature, and 802.11ac the second. The checksum of 802.11n settles any doubt about it.
    """
    if first < 0 and first + second < 0:
        return HT
    if second < -_SURE:
        return VHT
    if repeat > _SURE:
        return HE
    return LEGACY if min(first, second, -repeat) > _SURE else DOUBTFUL


@step
def _read_signal(spectrum: np.ndarray, channel: np.ndarray, scratch: Any, frame: Any) -> bool:
    """Read SIGNAL. Return whether the frame may be of a later standard: they all pose as 6 Mb/s."""
    soft, llr, paths, bits = scratch
    phase = _pilot_phase(spectrum, channel, wifi.POLARITY[0])
    _equalise(spectrum, channel, phase, frame.noise + 1e-4 * abs(phase) + 1e-30, soft[0])
    for i in range(48):
        llr[i] = -soft[0, i].real
    if decode(llr, paths, bits[:24]) < _LEAST_AGREEMENT:
        return False
    frame.point_bits, frame.symbols = parse_signal(bits)
    frame.kind = LEGACY if frame.symbols else UNREADABLE
    frame.prefix = wifi.PREFIX
    return frame.symbols >= 3 and _number(bits, 0, 4) == 0b1011


@step
def _read_later_kind(spectra: np.ndarray, channel: np.ndarray, scratch: Any, frame: Any) -> None:
    soft, llr, paths, bits = scratch
    phase = _pilot_phase(spectra[2], channel, wifi.POLARITY[0])
    noise = frame.noise + 1e-4 * abs(phase) + 1e-30
    # Four pilots are too few in heavy noise, so each symbol leans on those before it.
    phase += _pilot_phase(spectra[3], channel, wifi.POLARITY[1])
    _equalise(spectra[3], channel, phase, noise, soft[1])
    phase = 0.7 * phase + _pilot_phase(spectra[4], channel, wifi.POLARITY[2])
    _equalise(spectra[4], channel, phase, noise, soft[2])
    frame.kind = _kind_after_signal(_in_phase_odds(soft[1]), _in_phase_odds(soft[2]), _repeat_odds(soft))
    if frame.kind == HT:
        for i in range(96):
            llr[i] = -soft[1 + i // 48, i % 48].imag
        decode(llr, paths, bits)
        frame.kind, frame.point_bits, frame.symbols, frame.prefix = parse_ht_signal(bits, frame.symbols)
    if frame.kind == HT:
        for a, k in np.ndindex(channel.shape):
            channel[a, k] = spectra[5, a, k] * wifi.HT_LONG_TRAINING[k]


@step
def _demodulate(samples: np.ndarray, origin: int, frame: Any, bodies: range, spectra: np.ndarray) -> None:
    for n in bodies:
        cut_window(samples, origin, frame.start - frame.early - BACKOFF + BODIES[n], frame.tuning, spectra[n])
    for n in bodies:
        transform_short(spectra[n])


@kernel
def _read_headers(
    samples: np.ndarray, origin: int, spectra: np.ndarray, scratch: Any, frames: np.ndarray, channels: np.ndarray
) -> None:
    for i, frame in enumerate(frames):
        following = frames[min(i + 1, len(frames) - 1)].start - origin
        for heard in samples:
            prefetch(heard[following + BODIES[0] - wifi.PREFIX : following + BODIES[3]], 0)
        prefetch(channels[i])
        _demodulate(samples, origin, frame, range(3), spectra)
        frame.noise = _estimate_channel(spectra, channels[i])
        if _read_signal(spectra[2], channels[i], scratch, frame):
            _demodulate(samples, origin, frame, range(3, len(BODIES)), spectra)
            _read_later_kind(spectra, channels[i], scratch, frame)
        frame.data = frame.start + (wifi.HT_DATA_AT if frame.kind == HT else wifi.LEGACY_DATA_AT)
