"""The one receive path: samples in, slots and packets out. Simulations, recordings and radios all use it."""

import contextlib
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ..carriers import Carrier, open_front_end
from ..carriers.base import chip_samples
from ..core.errors import BadInput
from ..core.slot import Slots
from ..detectors import REFERENCES, make_detector, pair_up
from ..detectors.base import Given, Settings
from ..detectors.readout import Readout, decibels, read_out
from ..link.reassembler import Packet, Reassembler

_PAUSE_S = 0.03  # without a slot, after which an unfinished packet is decoded as it stands


@dataclass
class Heard:
    """What a stretch of samples brought."""

    readouts: list[Readout] = field(default_factory=list)
    packets: list[Packet] = field(default_factory=list)


class Packets:
    """Readouts to packets, for each of the devices that share a slot."""

    def __init__(self, devices: int) -> None:
        self._links = [Reassembler() for _ in range(devices)]

    def push(self, readout: Readout, rate: float) -> list[Packet]:
        packets = []
        shared = decibels(readout.snr), readout.facts["cfo"] * rate, readout.facts["start"]
        for d, link in enumerate(self._links):
            notes = np.column_stack([decibels(readout.reflection[:, d]), readout.phase_rad[:, d], *shared])
            packets += link.push(readout.llr[d], readout.bounds, readout.present[:, d], notes)
        return packets

    def pause(self) -> list[Packet]:
        return [packet for link in self._links for packet in link.pause()]


class Reception:
    """A receiver. ``find`` and ``read`` are the two halves of ``push``, and may run in two threads.

    Attributes:
        seconds: the time spent in each stage.
    """

    def __init__(
        self,
        carrier: Carrier,
        rate: float | None = None,
        scheme: str | None = None,
        detector: str | None = None,
        *,
        spread: int = 1,
        devices: int = 1,
        antennas: int = 1,
        chip_rate: float | None = None,
    ) -> None:
        self._shape = {"spread": spread, "devices": devices}
        scheme, detector = pair_up(scheme, detector)
        if scheme == "prefix" and carrier.continuous:
            raise BadInput(f"the prefix scheme works on the generic and wifi carriers, not on {carrier.name}")
        self._open = partial(open_front_end, carrier, rate, antennas, prefixes=scheme == "prefix")
        self.front_end = self._open()
        self._chip_rate = chip_rate
        self.choose(scheme, detector)
        self._packets = Packets(devices)
        self._last_heard = 0
        self.seconds: dict[str, float] = defaultdict(float)

    @property
    def busy_seconds(self) -> float:
        """Of the busier of the two halves."""
        return max(self.seconds["front end"], self.seconds["detector"] + self.seconds["packets"])

    def choose(self, scheme: str | None, detector: str | None) -> None:
        """Set or change the scheme and the detector."""
        scheme, detector = pair_up(scheme, detector)
        if detector in REFERENCES:
            raise BadInput(f"{detector} must be given the simulator's truth; use it in `ambc ber` or ambc.detect")
        settings = Settings(scheme, remember=True, **self._shape)  # type: ignore[arg-type]
        if scheme == "switch":
            from ..detectors.tracking import SwitchListener  # SciPy's filters are slow to import

            if settings.devices > 1 or settings.spread > 1:
                raise BadInput("a switch is read alone and has no spread; slow it with --chip-rate instead")
            front_end = self.front_end
            symbol = front_end.rate / front_end.carrier.symbol_rate
            listener = SwitchListener(chip_samples(front_end, self._chip_rate), symbol, detector == "energy")
            self._read_slots, self._catch_up = listener.push, listener.read_before
        else:
            detect = make_detector(detector, settings)
            self._read_slots = lambda slots: [read_out(slots, detect(slots, Given()), settings)]
            self._catch_up = lambda sample: []

    def push(self, samples: np.ndarray) -> Heard:
        return self.read(*self.find(samples))

    def skip(self, lost: int) -> None:
        """Note that samples were lost here. The slots that they touched are dropped whole."""
        earlier, self.front_end = self.front_end, self._open()
        self.front_end.take_over(earlier, lost)

    def flush(self) -> Heard:
        """End the stream."""
        return self.read(self.front_end.flush(), sys.maxsize)

    def find(self, samples: np.ndarray) -> tuple[list[Slots], int]:
        """Return the slots that these samples complete, and the sample before which none is still to come."""
        with self._timing("front end"):
            return self.front_end.push(samples), self.front_end.settled

    def read(self, batches: list[Slots], settled: int) -> Heard:
        """Detect the BD in slots, and reassemble its packets."""
        heard, rate = Heard(), self.front_end.rate
        with self._timing("detector"):
            heard.readouts = [each for slots in batches for each in self._read_slots(slots)] + self._catch_up(settled)
        with self._timing("packets"):
            heard.packets = [each for readout in heard.readouts for each in self._packets.push(readout, rate)]
        for readout in heard.readouts:
            self._last_heard = readout.facts["end"][readout.present.any(axis=1)].max(initial=self._last_heard)
        if settled - self._last_heard > _PAUSE_S * rate:
            heard.packets += self._packets.pause()
        return heard

    def pause(self) -> Heard:
        """The samples have stopped for now: decode a packet that was waiting for more."""
        return Heard([], self._packets.pause())

    @contextlib.contextmanager
    def _timing(self, stage: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.seconds[stage] += time.perf_counter() - began


class Listener:
    """Runs a reception on two cores: the front end in the caller's thread, the rest and ``deliver`` in another."""

    def __init__(self, reception: Reception, deliver: Callable[[Heard], None]) -> None:
        self.reception, self._deliver = reception, deliver
        self._worker = ThreadPoolExecutor(1, "ambc-detector")
        self._reading: Future[None] | None = None

    def push(self, samples: np.ndarray) -> None:
        found = self.reception.find(samples)
        self.wait()
        self._reading = self._worker.submit(lambda: self._deliver(self.reception.read(*found)))

    def skip(self, lost: int) -> None:
        self.wait()
        self.reception.skip(lost)

    def idle(self, seconds: float) -> None:
        """No sample has come for this long."""
        self.wait()
        if seconds > _PAUSE_S:
            self._deliver(self.reception.pause())

    def wait(self) -> None:
        """Return once all that was pushed is delivered."""
        reading, self._reading = self._reading, None
        if reading:
            reading.result()

    def flush(self) -> None:
        self.wait()
        self._deliver(self.reception.flush())
