"""The carrier's usual spectrum: its mean, without the bursts that are none of its own.

A mean alone would not do. One millisecond at full scale holds more energy than seconds of an empty bin.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from ....core.maths import power
from .kernels import frame_powers

_MEMORY_S = 0.3
_STEP = 4.0  # from one class of loud frames to the next, and from ordinary frames to the first
_ORDINARY = -1000  # the class of all frames that are not loud
# Loud frames are the carrier's if they fill this share of the time, or if they recur and only noise lies between them.
_LEAST_SHARE = 0.02
_LEAST_BURSTS = 2.2
_BETWEEN_BURSTS = 128  # frames, at least
_FLAT = 2.0  # a spectrum's mean over its floor, for noise behind a radio's filter
# Frames that are far stronger than a steady carrier between them are another transmitter's, unless they are common.
_CARRIER = 10.0  # such a carrier's mean spectrum, over its floor
_ON_TOP = 3.0
_LEAST_SHARE_ON_TOP = 0.2
_STEADY = 1.4  # a batch's power over the usual, or the reverse
_FEWEST_FRAMES = 256  # whose mean spectrum is sure to within a few tenths
_CLICK = 3.0  # a batch's loudest frame, over the loudest in most batches
_FAINTEST_CLICK = 1e-4  # of the mean bin. With no noise, a station's own skirts come and go below that.


@dataclass
class _Class:
    """Frames of about one loudness. Each sum fades with time."""

    spectrum: np.ndarray
    frames: float = 0.0
    squared_energy: float = 0.0
    bursts: float = 0.0

    @property
    def energy(self) -> float:
        """Of a mean frame."""
        return float(self.spectrum.sum()) / (self.frames + 1e-30)

    def fade(self, factor: float) -> None:
        self.spectrum *= factor
        self.frames *= factor
        self.squared_energy *= factor
        self.bursts *= factor


class UsualSpectrum:
    """Learns from frames that come every ``frame_s`` seconds.

    Attributes:
        bins: (A, size) the mean power in each; never 0.
        on_level: the carrier's power while it is on, over its mean power.
        has_clicked: whether the last batch broke a steady carrier, as a burst or a loss of samples does.
    """

    def __init__(self, antennas: int, size: int, frame_s: float) -> None:
        self._frame_s = frame_s
        self._classes: dict[int, _Class] = {}
        self._peaks: deque[float] = deque(maxlen=9)
        self.bins = np.full((antennas, size), 1e-20, np.float32)
        self.on_level = 1.0
        self.has_clicked = False

    @property
    def noise(self) -> float:
        """The power in an empty bin, as the emptiest tenth of the band shows it."""
        return _floor(self.bins)

    def add(self, spectra: np.ndarray) -> None:
        """Take (frames, A, size) spectra."""
        if not self._peaks or not self._classes[_ORDINARY].spectrum.any():
            self.bins = _never_zero(_first_guess(spectra))
        energies, loudness = frame_powers(spectra, self.bins)
        for each in self._classes.values():
            each.fade(math.exp(-len(spectra) * self._frame_s / _MEMORY_S))
        self._listen_for_a_click(spectra)
        whole = self._sort(spectra, energies, loudness)
        if len(spectra) >= _FEWEST_FRAMES:
            self._forget_what_has_gone(whole / len(spectra))
        own = self._carriers_classes()
        frames = sum(each.frames for each in own) + 1e-30
        self.bins = _never_zero(np.sum([each.spectrum for each in own], axis=0) / frames)
        self.on_level = max(sum(each.squared_energy for each in own) / frames / float(self.bins.sum()) ** 2, 1)

    def _listen_for_a_click(self, spectra: np.ndarray) -> None:
        """A click fills the whole band, and so shows best in the emptier half."""
        is_empty = self.bins <= _quantile(self.bins, 0.5)
        usual = np.where(is_empty, np.maximum(self.bins, _FAINTEST_CLICK * self.bins.mean()), np.inf)
        loudness = frame_powers(spectra, usual.astype(np.float32))[1] / is_empty.mean()
        peak = float(loudness.max())
        is_steady = self.on_level < _STEADY and len(self._peaks) > 2
        self.has_clicked = is_steady and peak > _CLICK * max(sorted(self._peaks)[len(self._peaks) // 2], 1.5)
        if self.has_clicked:  # a speaker who begins makes only a few of those bins loud
            ratios = power(spectra[loudness.argmax()]) / usual
            self.has_clicked = bool(np.median(ratios[is_empty]) > _CLICK)
        self._peaks.append(peak)

    def _sort(self, spectra: np.ndarray, energies: np.ndarray, loudness: np.ndarray) -> np.ndarray:
        """Add each frame to its class, and return all their power. A class's bounds outlast changes in ``bins``."""
        is_loud = ~(loudness <= _STEP)
        classes = np.full(len(spectra), _ORDINARY)
        levels = np.log(np.minimum(loudness[is_loud], 1e38)) + np.log(self.bins).mean()
        classes[is_loud] = np.floor(levels / math.log(_STEP))
        whole = np.zeros(self.bins.shape)
        for key in {_ORDINARY, *classes[is_loud].tolist()}:
            members = classes == key
            each = self._classes.setdefault(key, _Class(np.zeros(self.bins.shape)))
            summed = _summed_power(spectra if members.all() else spectra[members])
            whole += summed
            each.spectrum += summed
            each.frames += np.count_nonzero(members)
            each.squared_energy += float(np.sum(energies[members].astype(float) ** 2))
            each.bursts += np.count_nonzero(np.diff(np.flatnonzero(members)) > _BETWEEN_BURSTS) + members.any()
        return whole

    def _forget_what_has_gone(self, latest: np.ndarray) -> None:
        """Lower the bins that have emptied while the carrier stayed: a strong BD's sidebands would linger in them."""
        if 1 / _STEADY < latest.sum() / self.bins.sum() < _STEADY:
            factors = np.where(latest < self.bins / 2, latest / self.bins, 1)
            for each in self._classes.values():
                each.spectrum *= factors

    def _carriers_classes(self) -> list[_Class]:
        classes = {key: each for key, each in self._classes.items() if each.frames > 0.01 or key == _ORDINARY}
        self._classes = classes
        frames = sum(each.frames for each in classes.values())
        between = classes[_ORDINARY].spectrum[:, 2:-1]  # without a radio's DC spike
        is_empty_between = between.mean() <= _FLAT * _floor(between)
        is_carrier_between = between.mean() > _CARRIER * _floor(between)

        def is_carriers(key: int) -> bool:
            as_loud = [each for other, each in classes.items() if other >= key - 1]
            recurs = max(each.bursts for each in as_loud) > _LEAST_BURSTS
            among = frames if recurs else max(frames, _MEMORY_S / self._frame_s)
            is_on_top = is_carrier_between and classes[key].energy > _ON_TOP * classes[_ORDINARY].energy
            least_share = _LEAST_SHARE_ON_TOP if is_on_top else _LEAST_SHARE
            return sum(each.frames for each in as_loud) > least_share * among or (recurs and is_empty_between)

        return [each for key, each in classes.items() if key == _ORDINARY or is_carriers(key)]


def _first_guess(spectra: np.ndarray) -> np.ndarray:
    """Return the mean spectrum of the quieter frames, since a radio may start with a burst."""
    energies = frame_powers(spectra, np.ones(spectra.shape[1:], np.float32))[0]
    quiet = spectra[energies <= 2 * np.median(energies)]
    return _summed_power(quiet) / len(quiet)


def _summed_power(spectra: np.ndarray) -> np.ndarray:
    parts = spectra.view(np.float32)
    squares = np.einsum("fak,fak->ak", parts, parts)
    return squares[:, ::2] + squares[:, 1::2]


def _floor(bins: np.ndarray) -> float:
    return _quantile(bins, 0.1)


def _quantile(bins: np.ndarray, share: float) -> float:
    return float(np.sort(bins, axis=None)[int(share * bins.size)])


def _never_zero(bins: np.ndarray) -> np.ndarray:
    return (bins + 1e-7 * bins.mean() + 1e-20).astype(np.float32)
