"""Someone else's BD: try the protocols that ship, and then measure one of its own."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d
from scipy.signal import find_peaks

from ...carriers import Carrier, Signal
from ...carriers.band_search import spectrogram
from ...chips.search import batches_of, whole_block
from ...core.errors import BadInput
from ...core.maths import decibels, power
from ...protocols.description import PLAIN_CARRIERS, Protocol
from ...protocols.files import SHIPPED, load_protocol
from ...protocols.frames import Heard
from ...protocols.rates import SwitchRates
from ..protocol_reception import ProtocolReception
from . import guessing, rates
from .band import Band
from .keying import Keying

_CLOCK_PPM = 20_000  # that a guess allows, as an RC oscillator needs
_BINS = 8192
_SMOOTHING = (5, 129)  # bins
_LEAST_PROMINENCE_DB = 5.0
_CYCLES_IN_A_CHIP = 3.5  # of a shift beside a tone, at least. Fewer are a line code.
_FAST_SAMPLES = 1 << 19  # in which keying faster than _SLOW_CHIP is looked for
_SLOW_CHIP = 160  # samples
_SHIPPED_SAMPLES = 1 << 22
_MOST_TRIED = 3
_STEADY = 0.5  # a tone's least amplitude over its greatest
_OFF = 0.2  # of the power while on. What goes lower is no reflection beside a carrier.


class Guess(NamedTuple):
    """A protocol, and what it read in the samples."""

    protocol: Protocol
    frames: list[Heard]
    keying: Keying | None = None  # its reflection is not measured

    @property
    def is_shipped(self) -> bool:
        return self.protocol.frame is not None


def shipped_protocol(samples: np.ndarray, rate: float, carrier: Signal | None = None) -> Guess | None:
    """Return the first that gives a frame, of those on a carrier that we demodulate, or else of those on a tone."""
    for protocol in map(load_protocol, SHIPPED):
        if protocol.carrier in ((carrier.name,) if carrier else PLAIN_CARRIERS):
            part = samples if carrier else samples[:_SHIPPED_SAMPLES]
            if frames := [each for each in _frames(protocol, part, rate, carrier) if each.crc is not False]:
                return Guess(protocol.as_heard_at(rate), frames)
    return None


def protocol_on_slots(keying_hz: float, samples: np.ndarray, rate: float, carrier: Carrier) -> Guess | None:
    """Measure a BD whose switching has been seen on a carrier that we demodulate."""
    fastest = max(min(8 * keying_hz, carrier.symbol_rate / 2), 1)
    protocol = Protocol(carrier.name, "ook", fastest, clock_ppm=_CLOCK_PPM / 4)
    return _best([protocol], samples, rate, lambda chips: chips.protocol, carrier)


def protocol_with_a_shift(samples: np.ndarray, rate: float, likely: list[SwitchRates]) -> Guess | None:
    """Measure a BD that copies any carrier to the likeliest shift, or to the two likeliest."""
    if not likely:
        return None
    shifts = tuple(rates.rounded(each.shift * rate, 1e-4) for each in likely[:2])
    fastest = max(min(shifts[0] / 16, 4 * rate / likely[0].chip), 1)
    kinds = [("ook", shifts[:1]), ("psk", shifts[:1]), ("fsk", tuple(sorted(shifts)))][: 1 + len(set(shifts))]
    candidates = [Protocol("any", keying, fastest, shift_hz=own, clock_ppm=_CLOCK_PPM / 10) for keying, own in kinds]
    return _best(candidates, samples, rate, lambda chips: chips.protocol)


def protocol_without_slots(samples: np.ndarray, rate: float, band: Band, likely: list[SwitchRates]) -> Guess | None:
    """Measure a BD on a tone, in an envelope or with a shift; or else keying that was recorded without its carrier."""
    spectrum = _Spectrum(samples, rate)
    named = functools.partial(_named, spectrum=spectrum, band=band)
    if not samples.imag.any():
        return _best(spectrum.beside_a_tone("envelope"), samples, rate, named)
    if spectrum.has_steady_tone:
        guess = _best(spectrum.beside_a_tone("tone"), samples, rate, named)
        if guess or not spectrum.may_be_dc:
            return guess
    return protocol_with_a_shift(samples, rate, likely) or _best(spectrum.alone(), samples, rate, named)


def _best(
    candidates: Iterable[Protocol],
    samples: np.ndarray,
    rate: float,
    named: Callable[[guessing.Chips], Protocol],
    carrier: Signal | None = None,
) -> Guess | None:
    """A sine has two clear levels too, so a square wave counts only where a lone signal is keyed on and off."""
    found = [(named(each), each) for candidate in candidates for each in _readings(candidate, samples, rate, carrier)]
    found = [(protocol, each) for protocol, each in found if _is_keyed(protocol, each.bursts)]
    for protocol, chips in sorted(found, key=lambda each: -each[1].score)[:_MOST_TRIED]:
        if guess := _completed(protocol, samples, rate, carrier):
            return guess._replace(keying=_waveform(chips))
    return None


def _is_keyed(protocol: Protocol, bursts: list[Heard]) -> bool:
    is_lone = (protocol.carrier, protocol.keying) == ("sideband", "ook")
    return guessing.is_clear(bursts) if is_lone else guessing.is_data(bursts)


class _Spectrum:
    """The samples' mean spectrum, and the keyings that its peaks suggest."""

    def __init__(self, samples: np.ndarray, rate: float) -> None:
        size = min(_BINS, 2 ** int(np.log2(len(samples) / 8)))
        spectra = spectrogram(samples, size, max(size // 2, len(samples) // 1024))
        self.rate = rate
        self._step = rate / size
        self._energy = power(spectra).mean(axis=0).astype(float) + 1e-30
        self._tone = int(self._energy.argmax())
        sizes = np.sqrt(power(spectra.take(self._tone + np.arange(-2, 3), axis=1, mode="wrap")).sum(axis=1))
        low, high = np.quantile(sizes, [0.1, 0.9])
        self.has_steady_tone = low > _STEADY * high and low**2 > 0.4 * (self._energy - np.median(self._energy)).sum()
        upper = np.roll(self._energy, -self._tone)
        self._both = np.minimum(upper, np.roll(upper[::-1], 1))[: size // 2]  # a switch makes both sidebands alike
        self._centred = scipy.fft.fftshift(self._energy)
        self.may_be_dc = self.has_steady_tone and not self._tone  # a radio's own
        if self.may_be_dc:
            self._centred[size // 2 - 3 : size // 2 + 4] = np.median(self._centred)

    def beside_a_tone(self, carrier: str) -> Iterator[Protocol]:
        yield Protocol(carrier, "ook", self.rate / 4, clock_ppm=_CLOCK_PPM)
        for keying, shifts in self._suggested(self._both, 0):
            fastest = min(min(shifts) / _CYCLES_IN_A_CHIP, np.ptp(shifts) or np.inf)
            if fastest > 2 * self._step:
                yield Protocol(carrier, keying, fastest, shift_hz=shifts, clock_ppm=_CLOCK_PPM)

    def alone(self) -> Iterator[Protocol]:
        suggested = list(self._suggested(self._centred, -self.rate / 2)) or [("ook", (0.0,))]
        for keying, shifts in suggested:
            fastest = max(min(self.rate / 4, 1.5 * np.ptp(shifts) or np.inf), 1)
            yield Protocol("sideband", keying, fastest, shift_hz=shifts, clock_ppm=_CLOCK_PPM / 4)

    def _suggested(self, energy: np.ndarray, first_hz: float) -> Iterator[tuple[str, tuple[float, ...]]]:
        """On-off keying has one peak and two frequencies have two. Two phases may have one, or a hump on each side."""
        given = list[tuple[str, np.ndarray]]()
        for width in (each for each in _SMOOTHING if each < len(energy) / 8):
            smooth = uniform_filter1d(np.maximum(energy, 1e-9 * energy.max()), width)
            peaks, facts = find_peaks(decibels(smooth), prominence=_LEAST_PROMINENCE_DB)
            peaks = peaks[np.argsort(-decibels(smooth[peaks]) - facts["prominences"])][:2]
            if len(peaks) == 2 and smooth[peaks].min() < 0.2 * smooth[peaks].max():
                peaks = peaks[:1]
            kinds = {"ook": peaks[:1], "psk": peaks.mean(keepdims=True)} if len(peaks) else {}
            for keying, bins in (kinds | ({"fsk": np.sort(peaks)} if len(peaks) == 2 else {})).items():
                if not any(keying == other and np.abs(bins - its).max() < width / 2 for other, its in given):
                    given.append((keying, bins))
                    yield keying, tuple((first_hz + bins * self._step).tolist())

    def centres(self, protocol: Protocol) -> tuple[float, ...]:
        """Return a protocol's shifts, measured again now that its chip rate tells how wide they are."""
        energy, first_hz = (self._centred, -self.rate / 2) if protocol.carrier == "sideband" else (self._both, 0)
        frequencies = first_hz + self._step * np.arange(len(energy))
        reach = max(min(1.2 * protocol.chip_rate, np.ptp(protocol.shift_hz) / 2 or np.inf), 3 * self._step)
        centres = []
        for shift in protocol.shift_hz:
            near = np.abs(frequencies - shift) < reach
            centre = float(np.average(frequencies[near], weights=energy[near] - 0.99 * energy[near].min()))
            centres.append(rates.rounded(centre, min(0.03 * protocol.chip_rate / (abs(centre) + 1e-9), 0.1)))
        return tuple(centres)


def _readings(
    candidate: Protocol, samples: np.ndarray, rate: float, carrier: Signal | None
) -> Iterator[guessing.Chips]:
    """Look for fast keying in the liveliest stretch, and for slow keying in all."""
    passes = [(0, samples, candidate.chip_rate)]
    if len(samples) > 2 * _FAST_SAMPLES and candidate.chip_rate > rate / _SLOW_CHIP:
        liveliness = np.abs(samples[: len(samples) // _FAST_SAMPLES * _FAST_SAMPLES : 8]).reshape(
            -1, _FAST_SAMPLES // 8
        )
        first = _FAST_SAMPLES * int(liveliness.var(axis=1).argmax())
        passes = [(first, samples[first : first + _FAST_SAMPLES], candidate.chip_rate), (0, samples, rate / _SLOW_CHIP)]
    for first, part, fastest in passes:
        with contextlib.suppress(BadInput):  # the rate cannot carry it
            protocol = guessing.at_rate(candidate, fastest)
            reception = ProtocolReception(protocol, rate, carrier)
            block = whole_block(reception.view, batches_of(reception.intake, part))
            for each in guessing.readings(protocol, block) if block else ():
                if each.protocol.chip_rate < 1.5 * candidate.chip_rate:
                    yield each._replace(first_s=each.first_s + first / rate)


def _named(chips: guessing.Chips, spectrum: _Spectrum, band: Band) -> Protocol:
    """Tell keyings apart that read alike."""
    protocol = chips.protocol
    if not protocol.is_shifted:
        return replace(protocol, keying="psk") if chips.rests_midway else protocol
    if protocol.carrier == "sideband" and protocol.keying == "ook":
        off, on = sorted(chips.levels(chips.power))
        if off > _OFF * on and off > 3 * band.noise * min(3 * chips.state_rate / spectrum.rate, 1):
            return replace(protocol, carrier="envelope", shift_hz=(0.0,))
    return replace(protocol, shift_hz=spectrum.centres(protocol))


def _waveform(chips: guessing.Chips) -> Keying:
    off, on = chips.levels(chips.state)
    state = (2 * chips.state - off - on) / (on - off + 1e-30)
    return Keying(chips.first_s + np.arange(len(state)) / chips.state_rate, np.clip(state, -2, 2), np.nan)


def _completed(protocol: Protocol, samples: np.ndarray, rate: float, carrier: Signal | None = None) -> Guess | None:
    """Read the chips as ``ambc rx`` would, find their line code, and read the bits."""
    if not _is_keyed(protocol, chips := _frames(protocol, samples, rate, carrier)):
        return None
    chip = np.average([each.chip for each in chips], weights=[len(each.bits) for each in chips])
    coded = guessing.with_line_code(guessing.at_rate(protocol, float(rate / chip)), chips)
    coded = replace(coded, name="measured", bit_rate=rates.rounded(coded.bit_rate or 1, 1e-3))
    frames = _frames(coded, samples, rate, carrier)
    return Guess(coded, frames) if frames else None


def _frames(protocol: Protocol, samples: np.ndarray, rate: float, carrier: Signal | None = None) -> list[Heard]:
    try:
        reception = ProtocolReception(protocol, rate, carrier)
    except BadInput:
        return []
    return reception.frames_of(samples)
