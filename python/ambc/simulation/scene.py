"""The paper's system figure: a direct path, a path to each BD, and each BD's path on to the receiver."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..carriers import Signal
from ..core.errors import BadInput, one_of, within
from .channel import Multipath, Oscillator, ReceivingRadio, StreamSum, Taps, reflection_gain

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
        direct_taps: Taps,
        incoming_taps: Taps,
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
        within("the Doppler shift in Hz", doppler_hz, 0, carrier.rate / 1e4)
        within("the linewidth in Hz", linewidth_hz, 0, carrier.rate / 100)
        within("the seed", seed, 0, 2**64, whole=True)
        seeds = np.random.SeedSequence(int(seed))

        def rng() -> np.random.Generator:
            return np.random.default_rng(seeds.spawn(1)[0])

        pace = carrier.slot_samples if fading == "slot" else 0, doppler_hz / carrier.rate
        self._rate = carrier.rate
        self._devices = devices
        self.incoming = [Multipath(incoming_taps, rng(), *pace) for _ in range(devices)]
        self._direct = [Multipath(direct_taps, rng(), *pace) for _ in range(antennas)]
        self._ears = [ReceivingRadio(bd_snr_db, 0, 0, rng()) for _ in range(devices)]
        self._radios = [ReceivingRadio(snr_db, 0, clock_ppm, rng()) for _ in range(antennas)]
        self._onward = np.exp(2j * np.pi * rng().random((antennas, devices))).astype(np.complex64)
        self._onward[0] = 1
        self._oscillator = Oscillator(linewidth_hz / carrier.rate, rng())
        self._paths = StreamSum([1] * (1 + devices))
        self._mixed = 0
        self._told_gain = np.complex64(0)
        self.set_reflection(reflection_db, phase_rad)
        self.set_cfo_hz(cfo_hz)

    def backscatter_paths(self) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the first BD's beta G, as taps with the sample from which they hold, if it has changed."""
        path = self.incoming[0]
        gain = np.complex64(self._paths.gains[1])
        if not path.changes and gain != self._told_gain:
            yield self._mixed, gain * path.taps
        self._told_gain = gain
        while path.changes:
            start, taps = path.changes.popleft()
            yield start, gain * taps

    def set_reflection(self, reflection_db: Each, phase_rad: Each) -> None:
        if not {np.size(reflection_db), np.size(phase_rad)} <= {1, self._devices}:
            raise BadInput(f"give one reflection level and phase, or one for each of the {self._devices} devices")
        levels, phases = (np.resize(each, self._devices).tolist() for each in (reflection_db, phase_rad))
        self._paths.gains = [1, *map(reflection_gain, levels, phases)]

    def set_snr_db(self, snr_db: float) -> None:
        for radio in self._radios:
            radio.set_snr_db(snr_db)

    def set_cfo_hz(self, cfo_hz: float) -> None:
        within("the frequency offset in Hz", cfo_hz, -self._rate / 2, self._rate / 2)
        for radio in self._radios:
            radio.cfo = cfo_hz / self._rate

    def at_devices(self, ambient: np.ndarray) -> list[np.ndarray]:
        """Return what each BD hears."""
        return [ear.push(path.push(ambient)) for ear, path in zip(self._ears, self.incoming, strict=True)]

    def at_receiver(self, *streams: np.ndarray) -> list[np.ndarray]:
        """Take the ambient signal and each BD's reflection, in any lengths. Return what each antenna hears."""
        ambient, *reflections = self._paths.push(*streams)
        self._mixed += len(ambient)
        heard = []
        for direct, onward, radio in zip(self._direct, self._onward, self._radios, strict=True):
            samples = direct.push(ambient)
            for gain, reflection in zip(onward, reflections, strict=True):
                samples += gain * reflection
            heard.append(radio.push(samples))
        self._oscillator.disturb(heard)
        return heard

    def flush(self) -> list[np.ndarray]:
        return [radio.flush() for radio in self._radios]
