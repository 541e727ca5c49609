"""A BD that sends a protocol's frames, over and over. It stands wherever a ``Device`` does."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..core.errors import within
from ..protocols.description import MOST_CLOCK_PPM, Protocol
from ..protocols.framing import Framing
from ..protocols.line_codes import chips_of
from .device import Sent
from .radio import StreamSum
from .switch import SquareWave

_PAUSE_BITS = 64  # before each frame
_FOUND_CHIP_RATE = 160e3  # where the protocol leaves the rate open


class ProtocolDevice:
    """On-off keying reflects all or nothing, and the others flip a sign.

    Args:
        payloads: the bits of each frame, or of each burst.
        excerpt: of the carrier. A lone sideband is made at its level.
        period_s: from frame to frame, at least.

    Attributes:
        lap_samples: in which each frame is sent once.
    """

    finder = None
    slots = 0

    def __init__(
        self,
        protocol: Protocol,
        payloads: Sequence[np.ndarray],
        rate: float,
        excerpt: np.ndarray,
        path: Callable[[int], np.ndarray],
        clock_ppm: float = 0.0,
        tell_switch: Callable[[Sent], None] | None = None,
        period_s: float = 0.0,
        **_: Any,
    ) -> None:
        within("--switch-ppm", clock_ppm, -MOST_CLOCK_PPM, MOST_CLOCK_PPM)
        clock = 1 + 1e-6 * clock_ppm
        heard = protocol.as_heard_at(rate)
        self._protocol = heard.variants()[0]
        self._chip = chip_samples(protocol, rate) / clock
        # The error of a shift is that of the BD's clock, even where the recording begins far from the carrier.
        shifts = [
            (own + (clock - 1) * true) / rate for own, true in zip(heard.shift_hz, protocol.shift_hz, strict=True)
        ]
        self._shifts = shifts if heard.carrier == "sideband" else []
        self._squares = [SquareWave(each) for each in shifts if each and not self._shifts]
        self._sum = StreamSum([1] * len(self._squares))
        self._level = np.float32(np.sqrt(np.mean(np.abs(excerpt) ** 2)))
        self._path = path
        self._memory = np.zeros(len(path(0)) - 1, np.complex64)
        self._tell = tell_switch
        self._payloads = payloads
        frames = [frame_chips(self._protocol, each) for each in payloads]
        self._lengths = [np.count_nonzero(each) for each in frames]
        frames = [np.pad(each, (max(round(period_s * rate / self._chip) - len(each), 0), 0)) for each in frames]
        self._chips = np.concatenate(frames)
        self._bounds = np.append(0, np.cumsum([len(each) for each in frames]))
        self.lap_samples = len(self._chips) * self._chip
        self._made = self._told = 0

    def push(self, samples: np.ndarray, faded: np.ndarray | None = None) -> np.ndarray:
        if not len(samples):
            return samples
        times = self._made + np.arange(len(samples))
        chips = self._chips.take((times / self._chip).astype(np.int64) % len(self._chips))
        self._made += len(samples)
        self._tell_frames()
        if self._protocol.keying == "fsk":
            states = [chips < 0, chips > 0]
        else:
            states = [chips > 0 if self._protocol.keying == "ook" else chips]
        if self._shifts:
            tones = (
                state * np.exp(2j * np.pi * (shift * times % 1))
                for state, shift in zip(states, self._shifts, strict=True)
            )
            return (self._level * np.sum(list(tones), axis=0)).astype(np.complex64)
        heard = np.append(self._memory, samples if faded is None else faded)
        self._memory = heard[len(samples) :]
        heard = np.convolve(heard, self._path(self._made), "valid").astype(np.complex64)
        if not self._squares:
            return heard * states[0]
        return self._summed(
            [square.multiply(heard * state) for square, state in zip(self._squares, states, strict=True)]
        )

    def flush(self) -> np.ndarray:
        return self._summed([each.flush() for each in self._squares]) if self._squares else np.zeros(0, np.complex64)

    def _summed(self, parts: list[np.ndarray]) -> np.ndarray:
        return np.sum(self._sum.push(*parts), axis=0)

    def _tell_frames(self) -> None:
        for number in itertools.count(self._told) if self._tell else ():
            laps, i = divmod(number, len(self._payloads))
            start, end = (laps * len(self._chips) + self._bounds[i + 1] - np.array([self._lengths[i], 0])) * self._chip
            if end > self._made or not self._tell:
                break
            self._tell(Sent(math.ceil(start), self._payloads[i], self._path(int(start)), math.ceil(end)))
            self._told = number + 1


def as_recorded(carrier: str | None, paths: list[np.ndarray], gain: float) -> list[np.ndarray]:
    """Return the direct path and the reflection as a recording of this kind holds them."""
    direct, reflection = paths
    if carrier == "sideband":  # alone, and at the level that the carrier would have
        return [0 * direct, reflection / np.float32(gain or 1)]
    if carrier == "envelope":
        return [np.abs(direct + reflection).astype(np.complex64), 0 * reflection]
    return paths


def chip_samples(protocol: Protocol, rate: float) -> float:
    return rate / (protocol.chip_rate or min(_FOUND_CHIP_RATE, rate / 8))


def frame_chips(protocol: Protocol, payload: np.ndarray) -> np.ndarray:
    """Return a pause, as zeros, and then a frame's chips."""
    bits = Framing(protocol.frame).encode(payload) if protocol.frame else payload
    return np.pad(chips_of(protocol, bits), (_PAUSE_BITS * protocol.chips_in_a_bit, 0))


def payloads_of(protocol: Protocol, message: bytes) -> list[np.ndarray]:
    bits = np.unpackbits(np.frombuffer(message, np.uint8))
    return Framing(protocol.frame).payloads_for(bits) if protocol.frame else [bits]
