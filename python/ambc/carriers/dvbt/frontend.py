"""DVB-T samples to slots: one slot for each frame of 68 symbols."""

import math
from collections.abc import Generator

import numpy as np

from ...core.constellations import Constellation
from ...core.slot import Slots
from ...kernels.buffer import SampleBuffer
from ...kernels.maths import widened
from ...kernels.resampling import interpolate, interpolation_reach
from ..base import Carrier
from ..continuous import ContinuousFrontEnd
from ..intake import Stream
from ..ofdm import demodulate, realign
from ..pilot_fit import follow_pilots
from ..tracking import find_paths
from . import standard as dvbt
from .search import SEARCH_SYMBOLS, SURVEY_SAMPLES, DvbtLock, find_centres, find_frame, find_symbols, is_sync_word

_ROWS = np.arange(dvbt.FRAME_SYMBOLS)


class DvbtFrontEnd(ContinuousFrontEnd[DvbtLock]):
    """Takes the mode, guard interval and constellation from the signal."""

    def __init__(self, carrier: Carrier, stream: Stream) -> None:
        super().__init__(carrier, stream, carrier.rate, margin=16384, pause=SURVEY_SAMPLES)
        self.pull_in_hz = 0.02 * carrier.rate  # beyond that, the resampler's filter cuts the outer carriers
        self.survey_samples = round(3 * SURVEY_SAMPLES * self._step)

    def locate(self, samples: np.ndarray) -> list[float]:
        centres = find_centres(samples[-len(samples) // 3 - 256 :], self._step)
        return [each * self.stream.rate for each in centres]

    def _acquire(self, at: int) -> Generator[None, None, DvbtLock | None]:
        end = yield from self._wait(at + SURVEY_SAMPLES)
        if end < at + SURVEY_SAMPLES or (lock := find_symbols(self._buffer[at:end], at)) is None:
            return None
        end = yield from self._wait(int(lock.start) + SEARCH_SYMBOLS * lock.stride)
        symbols = (end - int(lock.start)) // lock.stride
        return lock if symbols >= dvbt.FRAME_SYMBOLS - 1 and find_frame(self._buffer, lock, symbols) else None

    def _read(self, lock: DvbtLock) -> Slots | None:
        mode = dvbt.mode(lock.size)
        nominal = lock.start
        for _ in range(3):  # a fresh lock is rough, so read again once this frame has corrected it
            symbols, moved = self._demodulate(lock)
            scattered, noise = _average_pilots(symbols, mode)
            if not np.mean(np.abs(scattered) ** 2) > 0.5 * noise:
                return None
            first, strongest, last = find_paths(scattered, lock.size / 3)
            lock.start += first
            if abs(lock.start - nominal) > 2 * lock.prefix or abs(lock.clock) > 1e-3:
                return None
            if not moved and abs(first) < lock.prefix / 16:
                break
        signalling = symbols[:, :, mode.signalling]
        tps = np.append(0, np.sum(signalling[1:] * signalling[:-1].conj(), axis=(1, 2)).real < 0)
        point_bits = dvbt.POINT_BITS.get(tuple(tps[dvbt.CONSTELLATION_BITS]))
        if not is_sync_word(tps[dvbt.SYNC_BITS]) or point_bits is None:
            return None
        channel = _fill_between(scattered, mode, (first + last) / 2)
        channel[:, mode.signalling] = 0
        if tps[dvbt.HIERARCHY_BITS][:2].any():  # its points are unevenly spaced, so leave the data alone
            channel[:, np.setdiff1d(np.arange(mode.count), mode.continual)] = 0
        frequencies = mode.layout.frequencies
        symbols = realign(symbols, frequencies, 0.0 * _ROWS, np.full(len(_ROWS), round(strongest)))
        channels = realign(channel[None], frequencies, np.zeros(1), np.full(1, round(strongest)))
        self.stream.identity.update(
            mode=f"{lock.size // 1024}k",
            guard=f"1/{lock.size // lock.prefix}",
            constellation=Constellation(point_bits).name,
        )
        facts = lock.facts(len(_ROWS), noise, point_bits)
        return Slots(mode.layout, symbols, lock.row_starts(len(_ROWS)), np.array([0, len(_ROWS)]), channels, facts)

    def _demodulate(self, lock: DvbtLock) -> tuple[np.ndarray, bool]:
        """Return the frame's carriers with the pilots turned positive, and whether the lock was far off."""
        mode = dvbt.mode(lock.size)
        buffer = self._buffer
        # Resampled, because in 8k a clock error of 20 ppm already mixes neighbouring carriers.
        frame = interpolate(
            buffer[buffer.origin : buffer.end], lock.start - buffer.origin, 1 + lock.clock, lock.samples
        )
        tuning = lock.tuning(0, frame.mean(axis=1))
        backoff = lock.prefix // 8
        tuning["cfo"] *= 1 + lock.clock
        spectra = demodulate(
            SampleBuffer.holding(frame), _ROWS * lock.stride + lock.prefix - backoff, lock.size, tuning, 0 * _ROWS
        )
        symbols = widened(spectra[..., mode.bins], np.complex64)[..., : mode.count]
        for row in range(4):
            symbols[row::4] *= mode.signs[row]
        frequencies = mode.layout.frequencies
        pilots = symbols[:, :, mode.continual].reshape(len(_ROWS), -1)
        phase, drift, _ = follow_pilots(pilots, np.tile(frequencies[mode.continual], len(frame)), _ROWS)
        turning = lock.steady(phase, 0.7, lock.stride)
        lock.clock += drift / lock.stride
        moved = abs(turning) > 0.03 or abs(drift) > 0.02
        return realign(symbols, frequencies, phase, backoff + drift * _ROWS), moved


def _average_pilots(symbols: np.ndarray, mode: dvbt.Mode) -> tuple[np.ndarray, float]:
    """Return the channel on every third carrier, and the noise power."""
    channel = np.empty((symbols.shape[1], mode.count // 3 + 1), np.complex64)
    scatter = []
    for row in range(4):
        pilots = symbols[row::4, :, 3 * row :: 12]
        channel[:, row::4] = pilots.mean(axis=0) / dvbt.PILOT_BOOST
        scatter.append(pilots - pilots.mean(axis=0))
    # The reflection and slow fading are smooth over the carriers, so neighbours' differences leave the noise.
    return channel, float(np.mean([np.mean(np.abs(np.diff(each)) ** 2) for each in scatter]) / 2)


def _fill_between(scattered: np.ndarray, mode: dvbt.Mode, centre: float) -> np.ndarray:
    """Interpolate a channel whose paths lie around a delay of ``centre`` samples onto all carriers."""
    tilt = np.exp(2j * math.pi * mode.layout.frequencies * centre).astype(np.complex64)
    reach = interpolation_reach(1.0)
    extended = np.pad(scattered * tilt[::3], ((0, 0), (reach, reach)), "reflect", reflect_type="odd")
    return interpolate(extended, reach, 1 / 3, mode.count) / tilt
