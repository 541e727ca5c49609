"""The paper's system figure: a direct path, a path to each BD, and each BD's path on to the receiver."""

import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ..carriers import Signal
from ..core.errors import BadInput, one_of, within
from .channels.channel import Link
from .channels.multipath import Multipath
from .radio import Oscillator, ReceivingRadio, StreamSum, reflection_gain

Each = float | Sequence[float]


class Scene:
    """The channel emulator's mathematics. ``channel_emulator`` describes the arguments."""

    def __init__(
        self,
        carrier: Signal,
        *,
        snr_db: float,
        reflection_db: Each,
        phase_rad: Each,
        direct_taps: Link,
        incoming_taps: Link,
        outgoing_taps: Link | None,
        fading: str,
        doppler_hz: float,
        cfo_hz: float,
        clock_ppm: float,
        linewidth_hz: float,
        bd_snr_db: float,
        devices: int,
        antennas: int,
        seed: int,
    ) -> None:
        one_of("fading", fading, ("held", "slot"))
        within("devices", devices, 1, 16, whole=True)
        within("antennas", antennas, 1, 8, whole=True)
        within("the linewidth in Hz", linewidth_hz, 0, carrier.rate / 100)
        within("the seed", seed, 0, 2**64, whole=True)
        seeds = np.random.SeedSequence(int(seed))

        def rng() -> np.random.Generator:
            return np.random.default_rng(seeds.spawn(1)[0])

        def paths(link: Link, count: int) -> list[Multipath]:
            coherence = carrier.slot_samples if fading == "slot" else 0
            return [Multipath(link, rng(), carrier.rate, coherence, doppler_hz) for _ in range(count)]

        self._rate = carrier.rate
        self._devices = devices
        self.incoming = paths(incoming_taps, devices)
        self._direct = paths(direct_taps, antennas)
        self._ears = [ReceivingRadio(bd_snr_db, 0, 0, rng()) for _ in range(devices)]
        self._radios = [ReceivingRadio(snr_db, 0, clock_ppm, rng()) for _ in range(antennas)]
        phases = np.exp(2j * np.pi * rng().random((antennas, devices))).astype(np.complex64)
        phases[0] = 1
        self._oscillator = Oscillator(linewidth_hz / carrier.rate, rng())
        self._outgoing = [[] if outgoing_taps is None else paths(outgoing_taps, devices) for _ in range(antennas)]
        self._paths = StreamSum([1] * (1 + devices))
        self._antennas = [StreamSum([1, *each]) for each in phases]
        self._mixed = 0
        self._told_gain = np.complex64(0)
        self._told_taps = [np.ones(1, np.complex64)] * 2
        self.set_reflection(reflection_db, phase_rad)
        self.set_cfo_hz(cfo_hz)

    def backscatter_paths(self) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the first BD's whole path, as taps with the sample from which they hold, if it has changed."""
        paths = [self.incoming[0], *self._outgoing[0][:1]]
        gain = np.complex64(self._paths.gains[1])
        while due := [(path.changes[0][0], i) for i, path in enumerate(paths) if _is_due(path, self._mixed)]:
            start, which = min(due)
            self._told_taps[which] = paths[which].changes.popleft()[1]
            self._told_gain = gain
            yield start, gain * functools.reduce(np.convolve, self._told_taps)
        if gain != self._told_gain:
            self._told_gain = gain
            yield self._mixed, gain * functools.reduce(np.convolve, self._told_taps)

    def set_reflection(self, reflection_db: Each, phase_rad: Each) -> None:
        if not {np.size(reflection_db), np.size(phase_rad)} <= {1, self._devices}:
            raise BadInput(f"give one reflection level and phase, or one for each of the {self._devices} devices")
        levels, phases = (np.resize(each, self._devices).tolist() for each in (reflection_db, phase_rad))
        self._paths.gains = [1, *map(reflection_gain, levels, phases)]

    def set_snr_db(self, snr_db: float) -> None:
        for radio in self._radios:
            radio.set_snr_db(snr_db)

    def set_doppler_hz(self, doppler_hz: float) -> None:
        for path in itertools.chain(self.incoming, self._direct, *self._outgoing):
            path.set_doppler_hz(doppler_hz)

    def set_cfo_hz(self, cfo_hz: float) -> None:
        within("the frequency offset in Hz", cfo_hz, -self._rate / 2, self._rate / 2)
        for radio in self._radios:
            radio.cfo = cfo_hz / self._rate

    def at_devices(self, ambient: np.ndarray) -> list[np.ndarray]:
        """Return what each BD hears."""
        return [ear.push(path.push(ambient)) for ear, path in zip(self._ears, self.incoming, strict=True)]

    def flush_devices(self) -> list[np.ndarray]:
        return [ear.push(path.flush()) for ear, path in zip(self._ears, self.incoming, strict=True)]

    def at_receiver(self, *streams: np.ndarray) -> list[np.ndarray]:
        """Take the ambient signal and each BD's reflection, in any lengths. Return what each antenna hears."""
        ambient, *reflections = self._paths.push(*streams)
        self._mixed += len(ambient)
        heard = []
        for a, direct in enumerate(self._direct):
            onward = [path.push(each) for path, each in zip(self._outgoing[a], reflections, strict=False)]
            heard.append(self._at_antenna(a, direct.push(ambient), onward or reflections))
        self._oscillator.disturb(heard)
        return heard

    def flush(self) -> list[np.ndarray]:
        heard = []
        for a, direct in enumerate(self._direct):
            onward = [path.flush() for path in self._outgoing[a]] or [np.zeros(0, np.complex64)] * self._devices
            heard.append(np.append(self._at_antenna(a, direct.flush(), onward), self._radios[a].flush()))
        return heard

    def _at_antenna(self, a: int, direct: np.ndarray, reflections: list[np.ndarray]) -> np.ndarray:
        samples, *others = self._antennas[a].push(direct, *reflections)
        for each in others:
            samples += each
        return self._radios[a].push(samples)


def _is_due(path: Multipath, sample: int) -> bool:
    return bool(path.changes) and path.changes[0][0] <= sample
