"""DVB-T samples to slots: one slot for each frame of 68 symbols."""

from collections.abc import Generator

import numpy as np

from ...core.constellations import Constellation
from ...core.slot import Slots
from ...kernels.buffer import SampleBuffer
from ...kernels.resampling import interpolate
from ..base import Carrier
from ..continuous import ContinuousFrontEnd
from ..intake import Stream
from ..ofdm import demodulate, realign
from ..pilot_fit import follow_pilots
from ..tracking import Paths, mean_power
from . import standard as dvbt
from .channel import average_pilots, centre_of_paths, fill_between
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
            scattered, noise = average_pilots(symbols)
            if not mean_power(scattered, 2) > 0.5 * noise:
                return None
            tps, signalling = _read_signalling(symbols, mode)
            centre = centre_of_paths(scattered, signalling, noise, mode)
            paths = Paths.of(scattered, lock.size / 3, centre)
            moved |= paths.fitting(-lock.backoff, lock.prefix, slack=10) != -lock.backoff
            first = paths.first(lock.size / 24)  # a strong BD makes faint ghosts, a twelfth of the symbol apart
            lock.start += first
            lock.backoff = round(first - paths.fitting(first - lock.prefix // 8, lock.prefix))
            if abs(lock.start - nominal) > 2 * lock.prefix or abs(lock.clock) > 1e-3:
                return None
            if not moved:
                break
        point_bits = dvbt.POINT_BITS.get(tuple(tps[dvbt.CONSTELLATION_BITS]))
        if not is_sync_word(tps[dvbt.SYNC_BITS]) or point_bits is None:
            return None
        channel = fill_between(scattered, mode, centre)
        channel[:, mode.signalling] = 0
        if tps[dvbt.HIERARCHY_BITS][:2].any():  # its points are unevenly spaced, so leave the data alone
            channel[:, np.setdiff1d(np.arange(mode.count), mode.continual)] = 0
        strongest = round(paths.strongest)
        symbols = realign(symbols, mode.layout.frequencies, 0.0 * _ROWS, np.full(len(_ROWS), strongest))
        channels = realign(channel[None], mode.layout.frequencies, np.zeros(1), np.full(1, strongest))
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
        opening = lock.prefix - lock.backoff
        # Resampled, because in 8k a clock error of 20 ppm already mixes neighbouring carriers.
        first = lock.start + opening * (1 + lock.clock) - buffer.origin
        frame = interpolate(buffer[buffer.origin : buffer.end], first, 1 + lock.clock, lock.samples - lock.prefix)
        tuning = lock.tuning(-opening, frame.mean(axis=1))
        tuning["cfo"] *= 1 + lock.clock
        spectra = demodulate(SampleBuffer.holding(frame), _ROWS * lock.stride, lock.size, tuning, 0 * _ROWS)
        symbols = np.concatenate([spectra[..., mode.bins[0] :], spectra[..., : mode.bins[-1] + 1]], axis=-1)
        parts = symbols.view(np.float32).reshape(-1, len(mode.signs), len(frame), 2 * mode.count)
        parts *= mode.signs.repeat(2, axis=1)[:, None]
        pilots = symbols[:, :, mode.continual].reshape(len(_ROWS), -1)
        phase, drift, _ = follow_pilots(pilots, np.tile(mode.layout.frequencies[mode.continual], len(frame)), _ROWS)
        turning = lock.steady(phase, 0.7, lock.stride)
        lock.clock += drift / lock.stride
        moved = abs(turning) > 0.03 or abs(drift) > 0.02
        return realign(symbols, mode.layout.frequencies, phase, lock.backoff + drift * _ROWS), moved


def _read_signalling(symbols: np.ndarray, mode: dvbt.Mode) -> tuple[np.ndarray, np.ndarray]:
    """Return a frame's TPS bits, and the channel on the carriers that hold them (4.6.3)."""
    cells = symbols[:, :, mode.signalling]
    tps = np.concatenate([[0], np.einsum("mak,mak->m", cells[1:], cells[:-1].conj()).real < 0])
    signs = (1 - 2 * tps).cumprod().astype(np.float32)
    return tps, signs @ cells.swapaxes(0, 1) * (mode.reference[mode.signalling] / len(cells)).astype(np.float32)
