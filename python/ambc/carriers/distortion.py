"""Take out the distortion of a transmitter whose amplifier saturates. It would drown a BD as noise does.

Distortion is no noise: it follows from the data. So the symbols are decided, sent through a model of the amplifier,
and what the model adds is subtracted. Its input x is the data through a filter P, at twice the rate. With
g = 1 / (1 + |x|^2), the spectra of g x and g^3 x, within the band and folded into it, are fitted to y / H by least
squares. Where that fit is too strong or too weak on some subcarriers, P is corrected.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..core.constellations import Constellation
from ..core.maths import power
from ..core.slot import Slots
from .intake import Stream

_NOTICE = "the transmitter's amplifier saturates; cancelling its distortion"
_MOST_ROUNDS = 6
_SETTLED = 0.85  # of the last round's misfit: a round that leaves more is the last
_WORTHWHILE = 0.7  # of the plain misfit: a model that leaves more is not used
_LEAST_EXCESS = 3.0  # of the plain misfit over the noise, from which there may be distortion in it
_LEAST_MISFIT = 10**-2.5  # of the signal. Less distortion than this costs a BD little reach.
_FEWEST_SYMBOLS = 5
_SYMBOLS_TO_LEARN = 12  # from which a frame shows the filter before the amplifier
_SMOOTHING = np.array([1, 2, 3, 2, 1], np.float32)  # of that filter, over neighbouring subcarriers
_KEPT = 0.9  # of that filter, from frame to frame. The rest is flat, so that its errors do not add up.
_PATIENCE = 4  # frames in a row that gain nothing, after which only a few are tried
_PAUSES = (100_000, 25_600_000)  # samples between those tries: the first, and the longest


class Frame(NamedTuple):
    """One frame, whose symbols and channel are mended in place.

    Attributes:
        symbols: (M, A, L) in FFT order, with the pilots turned to +1.
        pilots: (M, L) the signs with which those were sent, and 0 on data.
    """

    symbols: np.ndarray
    channel: np.ndarray
    pilots: np.ndarray
    points: Constellation
    noise_power: float


class Undistorter:
    """A front end's last stage. It mends every frame while that pays, and otherwise tries one now and then."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._filter: np.ndarray | None = None  # as the last frame showed it
        self._failures = _PATIENCE - 2
        self._pause = _PAUSES[0]
        self._next_try = 0

    def __call__(self, slots: Slots, pilots_of: Callable[[int], np.ndarray]) -> None:
        """Mend slots in place. ``pilots_of`` gives the signs with which a slot's pilots were sent."""
        facts = slots.facts
        counts = np.diff(slots.bounds)
        i = self._next_due(facts["start"], counts, 0)
        while i is not None:
            points = Constellation(int(facts["point_bits"][i]))
            frame = Frame(slots.symbols[slots.rows(i)], slots.channel[i], pilots_of(i), points, facts["noise_power"][i])
            self._mend(frame, facts["start"][i])
            i = self._next_due(facts["start"], counts, i + 1)

    def _next_due(self, starts: np.ndarray, counts: np.ndarray, first: int) -> int | None:
        """Return the next frame to try, from ``first`` on, given each one's first sample and number of symbols."""
        if self._stream.undistorting.is_shed:
            return None
        is_due = counts[first:] >= _FEWEST_SYMBOLS
        if self._failures >= _PATIENCE or self._filter is None:
            is_due = (counts[first:] >= _SYMBOLS_TO_LEARN) & (starts[first:] >= self._next_try)
        return first + int(is_due.argmax()) if is_due.any() else None

    def _mend(self, frame: Frame, start: int) -> None:
        with self._stream.undistorting:
            learnt = undistort(frame, self._filter)
        if learnt is not None:
            self._filter = learnt
            self._failures = self._next_try = 0
            self._pause = _PAUSES[0]
            self._stream.notices[_NOTICE] = None
        elif len(frame.symbols) >= _SYMBOLS_TO_LEARN:
            self._filter = None
            self._failures += 1
            if self._failures >= _PATIENCE:
                self._next_try = start + self._pause
                self._pause = min(4 * self._pause, _PAUSES[1])


def undistort(frame: Frame, filter_before: np.ndarray | None) -> np.ndarray | None:
    """Mend a frame, if a saturating amplifier explains it. Return the filter before that amplifier, or else None."""
    used = frame.channel.any(axis=0)
    data = _decide(_equalise(frame.symbols, frame.channel), frame, used)
    channel = _fit_channel(frame.symbols, data) * used
    plain = misfit = _misfit(frame.symbols, channel, data)
    if not plain > max(_LEAST_EXCESS * frame.noise_power, _LEAST_MISFIT * power(channel[:, used]).mean()):
        return None
    before = used * (np.complex64(1) if filter_before is None else _KEPT * filter_before + (1 - _KEPT))
    distortion = np.zeros_like(data)
    for done in range(_MOST_ROUNDS):
        equalised = _equalise(frame.symbols, channel)
        data = _decide(equalised - distortion, frame, used)
        distortion = _distortion(equalised, data, frame.pilots, before, power(channel).sum(axis=0))
        if len(data) >= _SYMBOLS_TO_LEARN:
            before = before * _smoothed_ratio(distortion, equalised - data * _gains(equalised, data), used)
            before /= np.abs(before[used]).mean()
        channel = _fit_channel(frame.symbols, data + distortion) * used
        earlier = misfit
        misfit = _misfit(frame.symbols, channel, data + distortion)
        if misfit > _SETTLED * earlier and (done or misfit > 0.95 * plain):
            break
    # Beside a strong BD the rounds gain too, but only by deciding anew. The model itself must earn the gain.
    plain = min(plain, _misfit(frame.symbols, _fit_channel(frame.symbols, data) * used, data))
    if not misfit < _WORTHWHILE * plain:
        return None
    frame.symbols[:] -= channel * distortion[:, None]
    frame.channel[:] = channel
    return before


def _equalise(symbols: np.ndarray, channel: np.ndarray) -> np.ndarray:
    return np.sum(symbols * (channel.conj() / (power(channel).sum(axis=0) + 1e-30)), axis=1)


def _decide(equalised: np.ndarray, frame: Frame, used: np.ndarray) -> np.ndarray:
    return np.where(frame.pilots, 1, frame.points.decide(equalised) * used)


def _gains(values: np.ndarray, sent: np.ndarray) -> np.ndarray:
    """Return the least-squares factor from ``sent`` to ``values``, along the first axis."""
    return np.sum(values * sent.conj(), axis=0) / (power(sent).sum(axis=0) + 1e-20)


def _fit_channel(symbols: np.ndarray, sent: np.ndarray) -> np.ndarray:
    return _gains(symbols, sent[:, None])


def _misfit(symbols: np.ndarray, channel: np.ndarray, sent: np.ndarray) -> float:
    return float(power(symbols - channel * sent[:, None])[:, channel != 0].mean())


def _distortion(
    equalised: np.ndarray, data: np.ndarray, pilots: np.ndarray, before: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Return (M, L): the mix of the amplifier's products that best explains the symbols, with no share of the data."""
    signs = np.where(pilots, pilots, np.float32(1))
    products = _products(data * signs * before) * (signs * before.conj() / (power(before) + 1e-20))
    products -= data * np.array([_gains(each, data) for each in products])[:, None]
    terms = (products * np.sqrt(weights / weights.max())).reshape(len(products), -1)
    gram = terms.conj() @ terms.T
    gram += (1e-5 * np.trace(gram).real + 1e-20) * np.eye(len(gram))
    mix = np.linalg.solve(gram, terms.conj() @ (equalised * np.sqrt(weights / weights.max())).ravel())
    return np.tensordot(mix.astype(np.complex64), products, 1)


def _products(spectra: np.ndarray) -> np.ndarray:
    """Return (6, M, L): what two compressions make of the symbols, within the band and folded in from either side.

    The folded parts are those of a transmitter that clips its digital samples.
    """
    size = spectra.shape[1]
    half = size // 2
    wide = np.zeros((len(spectra), 2 * size), np.complex64)
    wide[:, :half] = spectra[:, :half]
    wide[:, -half:] = spectra[:, half:]
    samples = scipy.fft.ifft(wide)
    compression = 1 / (1 + power(samples) / (power(samples).mean() + 1e-30))
    made = scipy.fft.fft(np.stack([samples * compression, samples * compression**3]))
    products = np.zeros((3, 2, *spectra.shape), np.complex64)
    products[0] = np.concatenate([made[..., :half], made[..., -half:]], axis=-1)
    products[1, ..., :half] = made[..., size : size + half]
    products[2, ..., half:] = made[..., half:size]
    return products.reshape(6, *spectra.shape)


def _smoothed_ratio(modelled: np.ndarray, seen: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Return the factor by which the filter is wrong. Where it passes more, the distortion is a smaller share."""
    both, energy = (
        scipy.fft.ifftshift(np.convolve(scipy.fft.fftshift(each.sum(axis=0)), _SMOOTHING, "same"))
        for each in (seen * modelled.conj(), power(modelled))
    )
    shares = both / (energy + 1e-30)
    shares /= shares[used].mean() + 1e-30
    return (np.exp(-1j * np.angle(shares)) / np.clip(np.abs(shares), 0.5, 2)).astype(np.complex64)
