"""The paper's system, drawn at random in the frequency domain: y = (H + s V) x + n."""

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy import special

from ..core.constellations import Constellation
from ..core.errors import BadInput, within
from ..core.schemes import Scheme, find_scheme, matched_filter
from ..core.slot import PILOT_BITS, PILOT_PATTERNS, SLOT_FACTS, Slots, plain_layout
from ..detectors.decisions import bd_symbol_of_rows
from .channels.multipath import moved
from .channels.profile import Profile, profile_of
from .channels.room import FLAT, Links
from .flaws import Flaws, strongest_run
from .noise import gaussian

PAPERS_SNR_DB = -10 * math.log10(2)  # over the carrier-to-noise ratio: its SNR is 1/N0, for points of energy 2


@dataclass(frozen=True)
class Draw:
    """S slots and the truth behind them, for D devices and A antennas.

    Attributes:
        symbols: (S, M, A, L) what the receiver hears.
        channel: (S, A, L) H, at the first symbol.
        response: (S, D, A, L) V, likewise.
        phase: (S, D, A) the paper's theta, as a unit complex number.
        carrier: (S, M, L) x.
        bits: (S, D, bits) those after the pilot symbols.
        prefix_error: (S, M, prefix) for the prefix scheme.
    """

    symbols: np.ndarray
    channel: np.ndarray
    response: np.ndarray
    phase: np.ndarray
    carrier: np.ndarray
    bits: np.ndarray
    prefix_error: np.ndarray | None


@dataclass(frozen=True)
class Model:
    """The system's parameters. The defaults are the paper's.

    Attributes:
        snr_db: the paper's SNR, 1/N0 for points of energy 2. Es/N0 is 3.01 dB higher.
        alpha2: the reflection's power over the direct path's, before any matched filter.
        taps: P, of both H and G.
        links: other channels than the paper's. With a Doppler shift they move from symbol to symbol.
        flaws: of the BD. If its estimate has an age, the Doppler shift does nothing but age it.
        sample_rate: in Hz, by which delays and Doppler shifts have a size.
    """

    scheme: str | Scheme = "camf"
    snr_db: float = 6.0
    alpha2: float = 0.2
    subcarriers: int = 32
    taps: int = 4
    symbols: int = 100
    prefix: int = 8
    constellation: str = "qpsk"
    spread: int = 1
    devices: int = 1
    antennas: int = 1
    states: int = 2
    links: Links | None = None
    flaws: Flaws = Flaws()  # noqa: RUF009
    sample_rate: float = 20e6

    def __post_init__(self) -> None:
        if not self.keying.slotted:
            raise BadInput(
                f"the {self.keying.name} scheme has no slots, so the paper's model cannot make it; see --path"
            )
        Constellation.named(self.constellation)
        within("snr_db", self.snr_db, -100, 200)
        within("alpha2", self.alpha2, 0, 100)
        within("subcarriers", self.subcarriers, 1, 32768, whole=True)
        within("taps", self.taps, 1, self.subcarriers, whole=True)
        within("spread", self.spread, 1, 1024, whole=True)
        within("symbols", self.symbols, (len(PILOT_BITS) + 1) * self.spread, 2**24 // self.subcarriers, whole=True)
        within("devices", self.devices, 1, len(PILOT_PATTERNS), whole=True)
        within("antennas", self.antennas, 1, 8, whole=True)
        if self.keying.needs_prefixes:
            within("prefix", self.prefix, 1, self.subcarriers, whole=True)
            if self.devices * self.antennas > 1:
                raise BadInput("the prefix scheme takes one device and one antenna")
            if any(each and each.lead for each in self._profiles):
                raise BadInput("in the model, the prefix scheme takes only taps that are a sample apart; see --path")
            if self.flaws.spoil_the_timing or any(self._dopplers_hz):
                raise BadInput("in the model, the prefix scheme takes no error of timing and no movement; see --path")

    @functools.cached_property
    def _links(self) -> Links:
        return self.links or Links.of_taps(self.taps)

    @functools.cached_property
    def _profiles(self) -> tuple[Profile, Profile, Profile | None]:
        direct, incoming, outgoing = self._links
        rate = self.sample_rate
        onward = profile_of(outgoing, rate) if outgoing else None
        return profile_of(direct or FLAT, rate), profile_of(incoming, rate), onward

    @property
    def _dopplers_hz(self) -> list[float]:
        return [each.doppler_hz or 0 if each and not self.flaws.estimate_age_ms else 0 for each in self._links]

    @functools.cached_property
    def keying(self) -> Scheme:
        return find_scheme(self.scheme, self.states)

    @property
    def noise_power(self) -> float:
        """N0 for points of unit energy."""
        return 10 ** (-self.snr_db / 10) / 2

    @property
    def bits_per_slot(self) -> int:
        """After the pilot symbols."""
        return (self.symbols // self.spread - len(PILOT_BITS)) * self.keying.bits_per_symbol

    def draw(self, slots: int, rng: np.random.Generator, payload: np.ndarray | None = None) -> Draw:
        """Return independent slots, each with its own channels, carrying (S, D, bits) or random bits."""
        size = self.subcarriers
        bd_symbols = self.symbols // self.spread
        direct = self._channels(0, (slots, self.antennas), rng)
        incoming = self._channels(1, (slots, self.devices, 1), rng)
        phase = np.exp(2j * np.pi * rng.random((slots, self.devices, self.antennas))).astype(np.complex64)
        # In the paper, the path from the BD to an antenna has unit gain and nothing but a phase.
        reflected = incoming * self._filters(incoming[:, 0], rng)[:, None] * self._channels(2, phase.shape, rng)
        response = (np.sqrt(self.alpha2) * phase[:, None, ..., None] * reflected).astype(np.complex64)
        carrier = Constellation.named(self.constellation).draw((slots, self.symbols, size), rng)
        states = rng.integers(0, self.keying.states, (slots, self.devices, bd_symbols), dtype=np.uint8)
        states[..., : len(PILOT_BITS)] = self.keying.pilot_states(PILOT_PATTERNS[: self.devices])
        if payload is not None:
            states[..., len(PILOT_BITS) :] = self.keying.states_of(payload)
        levels = self.keying.levels(states)[:, :, bd_symbol_of_rows(self.symbols, self.spread)]
        if self.keying.needs_prefixes:
            symbols, error = self._in_time(carrier, direct[:, 0, 0], response[:, 0, 0, 0], levels[:, 0], rng)
        else:
            symbols = self._in_frequency(carrier[:, :, None], direct, response, levels[..., 0])
            symbols += gaussian(symbols.shape, self.noise_power, rng)
            error = None
        bits = self.keying.bits_of(states[..., len(PILOT_BITS) :])
        return Draw(symbols, direct[:, 0], response[:, 0], phase, carrier, bits, error)

    def as_slots(self, drawn: Draw) -> Slots:
        """Return what a receiver has of a draw: the symbols and the direct channel."""
        count = len(drawn.symbols)
        length = self.subcarriers + self.prefix
        bounds = np.arange(count + 1) * self.symbols
        facts = np.zeros(count, SLOT_FACTS)
        facts["start"] = bounds[:-1] * length
        facts["end"] = bounds[1:] * length
        facts["symbol_samples"] = length
        facts["point_bits"] = Constellation.named(self.constellation).bits
        symbols = drawn.symbols.reshape(-1, *drawn.symbols.shape[2:])
        errors = None if drawn.prefix_error is None else drawn.prefix_error.reshape(len(symbols), -1)
        layout = plain_layout(self.subcarriers, self.keying.matched)
        return Slots(layout, symbols, np.arange(len(symbols)) * float(length), bounds, drawn.channel, facts, errors)

    def _filters(self, incoming: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return the spectrum of each BD's filter. The paper's matched filter has no delay, unlike a real one."""
        if self.keying.filter == "none":
            return np.ones_like(incoming)
        if self.keying.matched and not self.flaws.spoil_the_filter:
            return matched_filter(incoming)
        rng = np.random.Generator(rng.bit_generator.jumped())  # type: ignore[attr-defined]  # all BDs meet the same noise
        early = min(self._profiles[1].lead, self.subcarriers // 4)
        channels = np.roll(np.fft.ifft(self._as_it_was(incoming, rng)), early, axis=-1).reshape(-1, self.subcarriers)
        frequencies = np.fft.fftfreq(self.subcarriers, 1)
        spectra = []
        for channel in channels:
            run = strongest_run(channel, self.taps)
            taps = self.flaws.filter_taps(self.keying, channel[run], rng)
            lag = run.stop - 1 - early if self.keying.matched else 0
            spectra.append(np.fft.fft(taps, self.subcarriers) * np.exp(2j * np.pi * frequencies * lag))
        return np.reshape(spectra, incoming.shape)

    def _as_it_was(self, incoming: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return G at the time of the BD's estimate. By Jakes' model, what fades has the correlation J0."""
        kept = special.j0(2 * np.pi * (self._links.incoming.doppler_hz or 0) * self.flaws.estimate_age_ms * 1e-3)
        profile = self._profiles[1]
        steady = profile.spectra_of(profile.steady, self.subcarriers)
        other = profile.spectra_of(profile.draw(incoming.shape[:-1], rng), self.subcarriers)
        return steady + kept * (incoming - steady) + np.sqrt(1 - kept**2) * (other - steady)

    def _in_frequency(
        self, carrier: np.ndarray, direct: np.ndarray, response: np.ndarray, levels: np.ndarray
    ) -> np.ndarray:
        """Return (S, M, A, L) symbols without noise. A BD that is out of step switches within an FFT window."""
        if not self.flaws.spoil_the_timing:
            return (direct + np.einsum("sdm,smdal->smal", levels, response)) * carrier
        length = self.subcarriers + self.prefix
        times = np.add.outer(np.arange(self.symbols) * length, self.prefix + np.arange(self.subcarriers) + 0.5)
        held = np.floor(self.flaws.own_time(times) / length).astype(int)
        keyed = np.where((held >= 0) & (held < self.symbols), levels.take(held, axis=-1, mode="clip"), 0)
        reflections = scipy.fft.ifft(response.swapaxes(1, 2) * carrier[:, None]) * keyed[:, :, :, None]
        return direct * carrier + scipy.fft.fft(reflections.sum(axis=1))

    def _channels(self, link: int, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Return (S, M, ..., L) spectra of one of the three links. If it stands still, M is 1."""
        if not (profile := self._profiles[link]):
            return np.ones(1, np.complex64)
        gains = profile.draw(shape, rng)[..., None, :]
        if doppler_hz := self._dopplers_hz[link]:
            seconds = np.arange(self.symbols) * (self.subcarriers + self.prefix) / self.sample_rate
            gains = moved(profile, gains[..., 0, :], doppler_hz * seconds, rng)
        return profile.spectra_of(np.moveaxis(gains, -2, 1), self.subcarriers)

    def _in_time(
        self,
        carrier: np.ndarray,
        direct: np.ndarray,
        response: np.ndarray,
        levels: np.ndarray,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Pass whole symbols, prefix and all, through the channels' taps while the BD flips mid-symbol."""
        size = self.subcarriers
        prefix = self.prefix
        bodies = np.fft.ifft(carrier, norm="ortho")
        lasts = [int(each.delays.max()) if each else 0 for each in self._profiles]
        reach = 1 + max(lasts[0], lasts[1] + lasts[2])
        sent = np.concatenate([bodies[..., -prefix:], bodies], axis=-1)

        def through(spectrum: np.ndarray) -> np.ndarray:
            taps = np.fft.ifft(spectrum)
            stream = sent.reshape(len(sent), -1)
            echoes = [taps[:, p, None] * np.roll(stream, p, axis=1) for p in range(min(reach, size))]
            return np.sum(echoes, axis=0).reshape(sent.shape)

        keyed = levels[..., (np.arange(size + prefix) > (size + prefix - 1) // 2).astype(int)]
        heard = through(direct) + through(response) * keyed + gaussian(sent.shape, self.noise_power, rng)
        symbols = np.fft.fft(heard[..., prefix:], norm="ortho").astype(np.complex64)
        return symbols[:, :, None], heard[..., :prefix] - heard[..., size:]
