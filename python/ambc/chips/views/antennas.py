"""The view of two antennas of one radio, on any carrier that is one stream.

At each frequency the direct path reaches the two antennas in one ratio, so one mix of them nulls it. What is left is
the reflection and the noise. Times the conjugate of the direct path, it is the chip. A passive radar does the same.
"""

from collections import deque

import numpy as np
import scipy.fft

from ...carriers.intake import Intake
from ...core.maths import phasors, power
from ..cells import Baseband, Cells, Channel, Keying, Reflection
from .base import has_sidebands, kept_of_a_chip, slow_cell, slow_lanes, slow_share, summed, without_trend
from .sidebands import Sidebands
from .spectra import Spectra, null_group, short_time_spectra

_BANDS = 4  # within each of which the nulled channel is taken as flat
_RAISED_BATCH = 1 << 17  # samples
_KEPT_BATCHES = 1 << 10  # in which a packet can still be measured
_DEEPEST = 1e-5  # that a null is believed to be


class TwoAntennas(Sidebands):
    """A shift's lane has each antenna's own sums, which serve on empty spectrum, and then those of the null."""

    def __init__(self, keying: Keying, intake: Intake) -> None:
        super().__init__(keying, intake)
        self._is_shifted = has_sidebands(keying)
        if not self._is_shifted:
            self.ways = 1
            self._cell = max(slow_cell(keying), self.size / 2)
        self._information = np.ones(_BANDS)  # in each band's sum, for a usual frame
        self._history = deque[tuple[float, float, np.ndarray]](maxlen=_KEPT_BATCHES)  # of that, between two samples
        self._snr = np.nan

    @property
    def snr(self) -> float:
        """The null shows the noise, even under a carrier that fills the band."""
        return self._snr

    def push(self, frames: Spectra, /) -> list[Cells]:
        cells = self._cells_of(frames)
        direct, left, activities = self.split(frames.values)
        self._history.append((frames.starts[0], frames.starts[-1] + self.size, self._information))
        if not self._is_shifted:
            sums = summed(_by_band(left * direct.conj()), cells)
            return [Cells(sums, summed(activities[:, None], cells)[:, 0], int(cells[0]), self._cell)]
        (own,) = super().push(frames)
        lanes = []
        for shift, sums in zip(self.keying.shifts, np.hsplit(own.values, len(self.keying.shifts)), strict=True):
            lag = round(shift * self.size)
            raised = _by_band(left * np.roll(direct, lag, axis=1).conj())
            lowered = _by_band(left.conj() * np.roll(direct, -lag, axis=1))
            turns = self._scale * phasors(-shift * frames.starts)
            lanes += [sums, summed(np.hstack([raised, lowered]) * turns[:, None], cells)]
        return [own._replace(values=np.hstack(lanes))]

    def split(self, spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return (frames, size) the direct path, and what its null leaves over that bin's noise; and the activities."""
        first, second = spectra[:, 0], spectra[:, 1]
        groups = max(round(len(spectra) * self.size / 2 / null_group(self.keying, self.stream.rate)), 1)
        places = (np.arange(len(spectra)) + 0.5) * (groups / len(spectra))
        one, other, cross = (
            summed(each, places.astype(np.int64)) for each in (power(first), power(second), second * first.conj())
        )
        # The strong eigenvector of each bin's covariance, in each group of frames; and straight lines between them.
        angles = 0.5 * np.arctan2(2 * np.abs(cross), one - other)
        before = np.clip(np.floor(places - 0.5).astype(np.int64), 0, max(groups - 2, 0))
        lines = np.zeros((len(spectra), groups), np.float32)
        np.add.at(lines, (np.arange(len(spectra)), before), 1.5 + before - places)
        np.add.at(lines, (np.arange(len(spectra)), np.minimum(before + 1, groups - 1)), places - 0.5 - before)
        cosine = lines @ np.cos(angles)
        sine = (lines @ (np.sin(angles) * np.exp(1j * np.angle(cross))).astype(np.complex64).view(np.float32)).view(
            np.complex64
        )
        direct = first * cosine + second * sine.conj()
        left = second * cosine - first * sine
        energies = power(direct)
        strong = energies.mean(axis=0) + np.float32(1e-30)
        weak = np.maximum(power(left).mean(axis=0), _DEEPEST * strong.mean())
        weights = np.maximum(1 / weak - 1 / strong, 0)  # an empty bin has nothing to null
        left *= weights
        self._information = _by_band((weights * strong)[None])[0].real + 1e-30
        self._snr = max(float(strong.mean() / np.median(weak) - 1) / 2, 1e-3)
        return direct, left, energies @ (weights / np.float32(self._information.sum()))

    def baseband(self, cells: Cells, way: int) -> Baseband:
        if self._is_shifted:
            return super().baseband(cells, way)
        return slow_lanes(without_trend(cells.values.view(np.float32), cells, self.keying), cells, self.keying)

    def reflection(self, channel: Channel, shift: int, begin: float, end: float) -> Reflection:
        """The null keeps half of a reflection, on average, and nothing of it on either antenna alone."""
        energy = channel.energy.sum()
        if self._is_shifted:
            own = super().reflection(channel, shift, begin, end)
            if np.sum(channel.energy[: -2 * _BANDS]) > np.sum(channel.energy[-2 * _BANDS :]):
                return own
            energy = channel.energy[-2 * _BANDS :].sum() / 2
        kept = kept_of_a_chip(self.keying.chip, self.size, self._cell)
        gains = kept * self._scale * self._information_between(begin, end)
        return Reflection.of_level(2 * max(energy, 0) / (gains @ gains) / slow_share(self.keying), self.stream.antennas)

    def _information_between(self, begin: float, end: float) -> np.ndarray:
        """A strong BD counts as noise in the null, so the sums' scale changes when it wakes or sleeps."""
        firsts, ends, informations = map(np.array, zip(*self._history, strict=True))
        shares = np.maximum(np.minimum(ends, end) - np.maximum(firsts, begin), 0)
        return shares @ informations / shares.sum() if shares.any() else informations[0]


def with_null_raised(samples: np.ndarray, view: TwoAntennas) -> np.ndarray:
    """Return one stream in which what the null leaves is as strong as the direct path, for a search of all shifts."""
    parts = []
    for batch in np.array_split(samples, max(samples.shape[1] // _RAISED_BATCH, 1), axis=1):
        direct, left, _ = view.split(short_time_spectra(np.ascontiguousarray(batch), view.size))
        sizes = [np.sqrt(power(each).mean(axis=0)) + np.float32(1e-30) for each in (direct, left)]
        halves = scipy.fft.ifft(direct + left * (sizes[0] / sizes[1])).reshape(len(direct), 2, -1)
        joined = np.pad(halves[:, 0].ravel(), (0, batch.shape[1] - halves[:, 0].size))
        joined[halves.shape[2] :][: halves[:, 1].size] += halves[:, 1].ravel()
        parts.append(joined)
    return np.concatenate(parts)


def _by_band(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), _BANDS, -1) @ np.ones(values.shape[1] // _BANDS, values.dtype)
