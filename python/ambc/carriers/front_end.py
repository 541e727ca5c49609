"""What all front ends share: centring and resampling a stream, and counting in its own samples."""

import abc
import math

import numpy as np

from ..core.errors import BadInput
from ..core.slot import USUAL_PHASE_ERROR, Slots
from ..kernels.buffer import SampleBuffer
from ..kernels.mixing import Mixer
from ..kernels.resampling import Resampler
from .intake import Stream, take_in
from .levels import LevelMeter
from .signal import Signal

INVERTED = "the spectrum is inverted (I and Q swapped); corrected"


class FrontEnd(abc.ABC):
    """Finds slots in a stream, however it is cut. Positions and offsets come out in the stream's own samples.

    Attributes:
        pull_in_hz: the frequency offset that it corrects by itself, with room to spare.
        survey_samples: how much of the stream ``locate`` needs.
    """

    pull_in_hz: float = math.inf
    survey_samples: int = 1 << 17

    def __init__(self, carrier: Signal, stream: Stream, own_rate: float, margin: int, narrowest: float = 0.84) -> None:
        """
        Args:
            own_rate: the rate, in Hz, at which ``_advance`` wants its samples.
            margin: the silence, in samples, that the search needs before and after a stream.
            narrowest: the share of ``own_rate`` that the carrier occupies.
        """
        self.carrier = carrier
        self.stream = stream
        self.own_rate = own_rate
        self._step = stream.rate / own_rate
        if not narrowest <= self._step <= 64:
            raise BadInput(
                f"a rate of {stream.rate:g} Hz cannot carry {carrier.name} at {own_rate:g} Hz: it must be from "
                f"{narrowest * own_rate:g} to {64 * own_rate:g}; check --rate and --bandwidth"
            )
        # A rate typed to a few digits (9.142857M) is the carrier's own, and tracking takes up the rest.
        self._resampler = Resampler(self._step, stream.antennas) if abs(self._step - 1) > 1e-6 else None
        self._step = self._step if self._resampler else 1.0
        self._margin = margin
        self._buffer = SampleBuffer(stream.antennas, margin)
        self._last = math.inf  # the stream's length in the buffer, once it has ended
        self._origin = self._taken = 0  # the sample of the stream at which it began, and those taken since
        self._mixer: Mixer | None = None

    @abc.abstractmethod
    def _advance(self) -> list[Slots]:
        """Return the slots that the buffer now holds whole."""

    @property
    @abc.abstractmethod
    def _settled(self) -> int:
        """No slot still to come starts before this index."""

    def locate(self, samples: np.ndarray) -> list[float]:
        """Return the centres, in Hz and the likeliest first, of the carriers in a stretch of the stream."""
        return []

    def begin_at(self, sample: int, offset_hz: float) -> None:
        """Say, before the first push, where in the stream it starts and where in the band the carrier is."""
        self._origin = sample
        self._mixer = Mixer(-offset_hz / self.stream.rate, self.stream.antennas) if offset_hz else None

    @property
    def settled(self) -> int:
        """No slot still to come starts before this sample of the stream."""
        reached = self._taken if self._last < math.inf else int(self._settled * self._step)
        return self._origin + min(max(reached, 0), self._taken)

    def push(self, samples: np.ndarray, meter: LevelMeter | None = None) -> list[Slots]:
        """Take (n,) or (A, n) samples, and show them to a meter."""
        samples = np.atleast_2d(samples)
        self._taken += samples.shape[1]
        take_in(samples, self._resampler.buffer if self._resampler else self._buffer, meter, self._mixer)
        if self._resampler:
            self._resampler.drain_into(self._buffer)
        return self._in_stream_samples(self._advance())

    def flush(self) -> list[Slots]:
        """End the stream."""
        if self._last < math.inf:
            return []
        if self._resampler:
            self._buffer.append(self._resampler.flush())
        self._last = self._buffer.end
        self._buffer.extend(self._margin)[:] = 0
        return self._in_stream_samples(self._advance())

    def _count_damaged(self, broken: np.ndarray, channels: np.ndarray, noise: np.ndarray) -> None:
        """Count the slots that look broken, if they are strong enough to tell."""
        if broken.any():
            strong = np.mean(np.abs(channels[broken]) ** 2, axis=(1, 2)) > 10 * noise[broken]
            self.stream.counts.update(["damaged"] * np.count_nonzero(strong))

    def _in_stream_samples(self, batches: list[Slots]) -> list[Slots]:
        for slots in batches:
            facts = slots.facts
            facts["phase_error"] = USUAL_PHASE_ERROR
            if self._resampler:
                for name in ("start", "end"):
                    facts[name] = np.rint(facts[name] * self._step)
                facts["symbol_samples"] *= self._step
                facts["cfo"] /= self._step
                slots.starts[:] *= self._step
            if self._mixer:
                facts["cfo"] -= self._mixer.frequency * spectrum_sense(self.stream)
            facts["start"] = np.maximum(facts["start"], 0) + self._origin
            facts["end"] += self._origin
            is_trained = facts["trained_at"] > 0
            facts["trained_at"] = np.where(is_trained, np.rint(facts["trained_at"] * self._step + self._origin), 0)
            slots.starts[:] += self._origin
        return batches


def spectrum_sense(stream: Stream) -> int:
    """Return -1 if the stream's spectrum is inverted, so that a slot's offset has the other sign in it; else 1."""
    return -1 if INVERTED in stream.notices else 1
