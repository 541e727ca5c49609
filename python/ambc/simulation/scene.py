"""The paper's system figure: a direct path, a path to each BD, and each BD's path on to each antenna."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..carriers import Signal
from ..core.errors import BadInput, one_of, within
from .channels.channel import Link
from .channels.multipath import NO_CHANNEL, Multipath
from .device import Device
from .radio import NOTHING, Oscillator, ReceivingRadio, StreamSum, reflection_gain

Each = float | Sequence[float]


class Scene:
    """The one mixer of the links, on any carrier. ``channel_emulator`` describes the arguments, but for these.

    Args:
        rate: the stream's, in Hz; by default the carrier's own.
        level: the carrier's power, below which the noise is set.
        streams: gives the random numbers of a part, by its name and number, in place of ``seed``.

    Attributes:
        incoming: for each BD.
        direct: for each antenna.
        outgoing: for each antenna, from each BD.
    """

    def __init__(
        self,
        carrier: Signal,
        *,
        direct_taps: Link,
        incoming_taps: Link,
        outgoing_taps: Link | None,
        snr_db: float = math.inf,
        reflection_db: Each = 0.0,
        phase_rad: Each = 0.0,
        fading: str = "held",
        doppler_hz: float = 0.0,
        cfo_hz: float = 0.0,
        clock_ppm: float = 0.0,
        linewidth_hz: float = 0.0,
        bd_snr_db: float = math.inf,
        devices: int = 1,
        antennas: int = 1,
        seed: int = 0,
        rate: float | None = None,
        level: float = 1.0,
        streams: Callable[[str, int], np.random.Generator] | None = None,
    ) -> None:
        self._rate = rate or carrier.rate
        one_of("fading", fading, ("held", "slot"))
        within("devices", devices, 1, 16, whole=True)
        within("antennas", antennas, 1, 8, whole=True)
        within("the linewidth in Hz", linewidth_hz, 0, self._rate / 100)
        within("the seed", seed, 0, 2**64, whole=True)
        seeds = np.random.SeedSequence(int(seed))
        rng = streams or (lambda *_: np.random.default_rng(seeds.spawn(1)[0]))

        def paths(name: str, link: Link, count: int, first: int = 0) -> list[Multipath]:
            coherence = carrier.slot_samples if fading == "slot" else 0
            return [Multipath(link, rng(name, first + i), self._rate, coherence, doppler_hz) for i in range(count)]

        # The order of these draws is part of what a seed means.
        self.incoming = paths("incoming", incoming_taps, devices)
        self.direct = paths("direct", direct_taps, antennas)
        self._ears = [ReceivingRadio(bd_snr_db, 0, 0, rng("ear", d)) for d in range(devices)]
        self.radios = [ReceivingRadio(snr_db, 0, clock_ppm, rng("noise", a), level) for a in range(antennas)]
        self._phases = np.exp(2j * np.pi * rng("phase", 0).random((antennas, devices)))
        self._phases[0] = 1
        self._oscillator = Oscillator(linewidth_hz / self._rate, rng("oscillator", 0))
        onward = NO_CHANNEL if outgoing_taps is None else outgoing_taps
        self.outgoing = [paths("outgoing", onward, devices, a * devices) for a in range(antennas)]
        self._antennas = [StreamSum([1] * (1 + devices)) for _ in range(antennas)]
        self._told_gain = np.complex64(0)
        self._told_taps = [np.ones(1, np.complex64)] * 2
        self.set_reflection(reflection_db, phase_rad)
        self.set_cfo_hz(cfo_hz)

    def backscatter_paths(self) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the first BD's whole path, as taps with the sample from which they hold, if it has changed."""
        changes = [self.incoming[0].changes, self.outgoing[0][0].changes]
        gain = np.complex64(self._antennas[0].gains[1])
        mixed = self._antennas[0].given
        while due := [(each[0][0], i) for i, each in enumerate(changes) if each and each[0][0] <= mixed]:
            start, which = min(due)
            self._told_taps[which] = changes[which].popleft()[1]
            self._told_gain = gain
            yield start, gain * functools.reduce(np.convolve, self._told_taps)
        if gain != self._told_gain:
            self._told_gain = gain
            yield mixed, gain * functools.reduce(np.convolve, self._told_taps)

    def set_reflection(self, reflection_db: Each, phase_rad: Each) -> None:
        devices = len(self.incoming)
        if not {np.size(reflection_db), np.size(phase_rad)} <= {1, devices}:
            raise BadInput(f"give one reflection level and phase, or one for each of the {devices} devices")
        levels, phases = (np.resize(each, devices).tolist() for each in (reflection_db, phase_rad))
        self.set_gains([1.0] * len(self.direct), [*map(reflection_gain, levels, phases)])

    def set_gains(self, direct: Sequence[float], reflections: Sequence[complex]) -> None:
        """Set the gain of each antenna's direct path, and of each BD's reflection."""
        for antenna, gain, phases in zip(self._antennas, direct, self._phases, strict=True):
            antenna.gains = [gain, *(phases * reflections)]

    def set_snr_db(self, snr_db: float) -> None:
        for radio in self.radios:
            radio.set_snr_db(snr_db)

    def set_doppler_hz(self, doppler_hz: float) -> None:
        for path in itertools.chain(self.incoming, self.direct, *self.outgoing):
            path.set_doppler_hz(doppler_hz)

    def set_cfo_hz(self, cfo_hz: float) -> None:
        within("the frequency offset in Hz", cfo_hz, -self._rate / 2, self._rate / 2)
        for radio in self.radios:
            radio.cfo = cfo_hz / self._rate

    def at_devices(self, ambient: np.ndarray, is_last: bool = False) -> list[np.ndarray]:
        """Return what each BD hears."""
        return [ear.push(path.push(ambient, is_last)) for ear, path in zip(self._ears, self.incoming, strict=True)]

    def at_antennas(
        self, ambient: np.ndarray, *reflections: np.ndarray, is_last: bool = False
    ) -> list[list[np.ndarray]]:
        """Take streams of any lengths. Return, for each antenna, the direct path and each reflection, in step.

        A recording of several antennas gives ``ambient`` a row for each. With no reflections, the BDs are left out.
        """
        rows = list(ambient) if ambient.ndim > 1 else [ambient] * len(self.direct)
        heard = []
        for antenna, direct, onward, row in zip(self._antennas, self.direct, self.outgoing, rows, strict=True):
            reflected = (path.push(each, is_last) for path, each in zip(onward, reflections, strict=False))
            heard.append(antenna.push(direct.push(row, is_last), *reflected))
        return heard

    def through_radio(self, antennas: list[list[np.ndarray]], is_last: bool = False) -> list[np.ndarray]:
        """Add up each antenna's paths, and pass them through the radio."""
        sums = (functools.reduce(np.add, paths) for paths in antennas)
        heard = [radio.push(each, is_last) for radio, each in zip(self.radios, sums, strict=True)]
        self._oscillator.disturb(heard)
        return heard

    def at_receiver(self, *streams: np.ndarray, is_last: bool = False) -> list[np.ndarray]:
        """Take the ambient signal and each BD's reflection. Return what each antenna's radio gives."""
        return self.through_radio(self.at_antennas(*streams, is_last=is_last), is_last)

    def flush_devices(self) -> list[np.ndarray]:
        return self.at_devices(NOTHING, is_last=True)

    def flush(self) -> list[np.ndarray]:
        return self.at_receiver(NOTHING, *[NOTHING] * len(self.incoming), is_last=True)

    def run(self, devices: Sequence[Device], ambient: np.ndarray, is_last: bool = False) -> list[np.ndarray]:
        """Do in one step what a flowgraph does with this scene and its BDs."""
        heard = self.at_devices(ambient, is_last)
        reflections = (bd.push(each, is_last=is_last) for bd, each in zip(devices, heard, strict=True))
        return self.at_receiver(ambient, *reflections, is_last=is_last)
