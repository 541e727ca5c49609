"""The paper's system, drawn at random in the frequency domain: y = (H + s V) x + n."""

from dataclasses import dataclass

import numpy as np

from ..core.constellations import Constellation
from ..core.errors import BadInput, one_of, within
from ..core.schemes import SCHEMES, SLOTTED_SCHEMES, matched_filter, symbol_levels
from ..core.slot import PILOT_BITS, PILOT_PATTERNS, SLOT_FACTS, Slots, plain_layout


def gaussian(shape: tuple[int, ...], power: float | np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return circular complex Gaussian values of the given mean power."""
    values = rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]
    return values * np.sqrt(np.asarray(power, np.float32) / np.float32(2))


@dataclass(frozen=True)
class Draw:
    """S slots and the truth behind them, for D devices and A antennas.

    Attributes:
        symbols: (S, M, A, L) what the receiver hears.
        channel: (S, A, L) H.
        response: (S, D, A, L) V.
        phase: (S, D, A) the paper's theta, as a unit complex number.
        carrier: (S, M, L) x.
        bits: (S, D, M / spread - pilots) the bits after the pilot bits.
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
        decay_db: by how much each tap is weaker than the one before.
    """

    scheme: str = "camf"
    snr_db: float = 6.0
    alpha2: float = 0.2
    subcarriers: int = 32
    taps: int = 4
    symbols: int = 100
    prefix: int = 8
    constellation: str = "qpsk"
    decay_db: float = 0.0
    spread: int = 1
    devices: int = 1
    antennas: int = 1

    def __post_init__(self) -> None:
        one_of("scheme", self.scheme, SLOTTED_SCHEMES)
        Constellation.named(self.constellation)
        within("snr_db", self.snr_db, -100, 200)
        within("alpha2", self.alpha2, 0, 100)
        within("subcarriers", self.subcarriers, 1, 32768, whole=True)
        within("taps", self.taps, 1, self.subcarriers, whole=True)
        within("spread", self.spread, 1, 1024, whole=True)
        within("symbols", self.symbols, (len(PILOT_BITS) + 1) * self.spread, 2**24 // self.subcarriers, whole=True)
        within("decay_db", self.decay_db, 0, 100)
        within("devices", self.devices, 1, len(PILOT_PATTERNS), whole=True)
        within("antennas", self.antennas, 1, 8, whole=True)
        if SCHEMES[self.scheme].needs_prefixes:
            within("prefix", self.prefix, 1, self.subcarriers, whole=True)
            if self.devices * self.antennas > 1:
                raise BadInput("the prefix scheme takes one device and one antenna")

    @property
    def noise_power(self) -> float:
        """N0 for points of unit energy."""
        return 10 ** (-self.snr_db / 10) / 2

    @property
    def bits_per_slot(self) -> int:
        """After the pilot bits."""
        return self.symbols // self.spread - len(PILOT_BITS)

    def draw(self, slots: int, rng: np.random.Generator, payload: np.ndarray | None = None) -> Draw:
        """Return independent slots, each with its own Rayleigh channels, carrying (S, D, bits) or random bits."""
        size, bit_count = self.subcarriers, self.symbols // self.spread
        direct = self._rayleigh((slots, self.antennas), rng)
        incoming = self._rayleigh((slots, self.devices, 1), rng)
        phase = np.exp(2j * np.pi * rng.random((slots, self.devices, self.antennas))).astype(np.complex64)
        # Antennas on independent channels hear the BD over different paths, each of the paper's unit gain.
        reflected = incoming * matched_filter(incoming) if SCHEMES[self.scheme].matched else incoming
        response = (np.sqrt(self.alpha2) * phase[..., None] * reflected).astype(np.complex64)
        carrier = Constellation.named(self.constellation).draw((slots, self.symbols, size), rng)
        bits = rng.integers(0, 2, (slots, self.devices, bit_count), dtype=np.uint8)
        bits[..., : len(PILOT_BITS)] = PILOT_PATTERNS[: self.devices]
        if payload is not None:
            bits[..., len(PILOT_BITS) :] = payload
        held = np.minimum(np.arange(self.symbols) // self.spread, bit_count - 1)
        levels = symbol_levels(self.scheme, bits)[:, :, held]
        if SCHEMES[self.scheme].needs_prefixes:
            symbols, error = self._in_time(carrier, direct[:, 0], response[:, 0, 0], levels[:, 0], rng)
        else:
            channel = direct[:, None] + np.einsum("sdm,sdal->smal", levels[..., 0], response)
            symbols, error = (channel * carrier[:, :, None] + gaussian(channel.shape, self.noise_power, rng), None)
        return Draw(symbols, direct, response, phase, carrier, bits[..., len(PILOT_BITS) :], error)

    def as_slots(self, drawn: Draw) -> Slots:
        """Return what a receiver has of a draw: the symbols and the direct channel."""
        count, length = len(drawn.symbols), self.subcarriers + self.prefix
        bounds, facts = np.arange(count + 1) * self.symbols, np.zeros(count, SLOT_FACTS)
        facts["start"], facts["end"], facts["symbol_samples"] = (bounds[:-1] * length, bounds[1:] * length, length)
        facts["point_bits"] = Constellation.named(self.constellation).bits
        symbols = drawn.symbols.reshape(-1, *drawn.symbols.shape[2:])
        errors = None if drawn.prefix_error is None else drawn.prefix_error.reshape(len(symbols), -1)
        layout = plain_layout(self.subcarriers, self.scheme)
        return Slots(layout, symbols, np.arange(len(symbols)) * float(length), bounds, drawn.channel, facts, errors)

    def _rayleigh(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        profile = 10 ** (-self.decay_db / 10 * np.arange(self.taps))
        taps = gaussian((*shape, self.taps), profile / profile.sum(), rng)
        return np.fft.fft(taps, self.subcarriers).astype(np.complex64)

    def _in_time(
        self,
        carrier: np.ndarray,
        direct: np.ndarray,
        response: np.ndarray,
        levels: np.ndarray,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Pass whole symbols, prefix and all, through the channels' taps while the BD flips mid-symbol."""
        size, prefix = self.subcarriers, self.prefix
        bodies = np.fft.ifft(carrier, norm="ortho")
        sent = np.concatenate([bodies[..., -prefix:], bodies], axis=-1)

        def through(spectrum: np.ndarray) -> np.ndarray:
            taps, stream = np.fft.ifft(spectrum), sent.reshape(len(sent), -1)
            echoes = [taps[:, p, None] * np.roll(stream, p, axis=1) for p in range(self.taps)]
            return np.sum(echoes, axis=0).reshape(sent.shape)

        keyed = levels[..., (np.arange(size + prefix) > (size + prefix - 1) // 2).astype(int)]
        heard = through(direct) + through(response) * keyed + gaussian(sent.shape, self.noise_power, rng)
        symbols = np.fft.fft(heard[..., prefix:], norm="ortho").astype(np.complex64)
        return symbols[:, :, None], heard[..., :prefix] - heard[..., size:]
