"""The one receive path: samples in, slots and packets out. Simulations, recordings and radios all use it."""

import contextlib
import sys
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from concurrent import futures
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np

from ..carriers import AnySignal, Carrier
from ..carriers.switch_rates import switch_rates
from ..carriers.tuner import Tuner
from ..core.errors import BadInput
from ..core.maths import decibels
from ..core.schemes import SCHEMES
from ..core.slot import Slots
from ..detectors import make_detector, pair_up
from ..detectors.base import Reader, Settings
from ..detectors.faint.reader import FaintReader
from ..detectors.readout import Readout, SlotReader
from ..link.reassembler import FoldingReassembler, Packet

_PAUSE_S = 0.03  # without a slot, after which an unfinished packet is decoded as it stands


@dataclass
class Heard:
    """What a stretch of samples brought. A reader may give a batch's readout later."""

    readouts: list[Readout] = field(default_factory=list)
    packets: list[Packet] = field(default_factory=list)
    batches: list[Slots] = field(default_factory=list)


class Packets:
    """Readouts to packets, for each of the devices that share a slot."""

    def __init__(self, devices: int) -> None:
        self._links = [FoldingReassembler() for _ in range(devices)]

    def push(self, readout: Readout, rate: float) -> list[Packet]:
        packets = []
        shared = decibels(readout.snr), readout.facts["cfo"] * rate, readout.facts["start"]
        for d, link in enumerate(self._links):
            notes = np.column_stack([decibels(readout.reflection[:, d]), readout.phase_rad[:, d], *shared])
            packets += link.push(readout.llr[d], readout.bounds, readout.has_bits[:, d], notes)
        return packets

    def pause(self) -> list[Packet]:
        return [packet for link in self._links for packet in link.pause()]


def usual_scheme(carrier: Carrier, scheme: str | None, detector: str | None, shift: float | None = None) -> str:
    """Return the scheme that was named, or else the one that goes with the detector, the carrier and the shift."""
    if scheme or detector or (carrier._has_slots and not shift):
        return pair_up(scheme, detector)[0]
    return next(name for name, each in SCHEMES.items() if not each.slotted)


class Reception:
    """A receiver. ``find`` and ``read`` are the two halves of ``push``, and may run in two threads.

    Args:
        hindsight: whether slots may wait for later ones, as they may when the stream is a file.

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
        shift: float | None = None,
        offset: float | None = None,
        full_scale: float | None = None,
        hindsight: bool = False,
    ) -> None:
        self._spread, self._devices, self._chip_rate, self._shift = spread, devices, chip_rate, shift
        self._hindsight = hindsight
        if shift:  # whatever the carrier is, it need not be demodulated
            carrier = AnySignal(sample_rate=carrier.rate)
        self.tuner = Tuner(carrier, rate, antennas, offset_hz=offset, full_scale=full_scale)
        self._latest: Slots | None = None
        self.choose(scheme, detector)
        self._packets = Packets(devices)
        self._last_heard = 0
        self.seconds: dict[str, float] = defaultdict(float)

    @property
    def busy_seconds(self) -> float:
        """Of the busier of the two halves."""
        return max(self.seconds["front end"], self.seconds["detector"] + self.seconds["packets"])

    def choose(self, scheme: str | None, detector: str | None) -> None:
        """Set or change the scheme and the detector. If they cannot read this carrier, nothing changes."""
        scheme = usual_scheme(self.tuner.carrier, scheme, detector)
        reader, prefixes = self._make_reader(scheme, detector), SCHEMES[pair_up(scheme, detector)[0]].needs_prefixes
        if self._latest is not None and not prefixes:  # a detector that fails should do so now, in the caller's thread
            self._make_reader(scheme, detector).push(self._latest)
        self._chosen, self.tuner.stream.prefixes = (reader, prefixes), prefixes

    def _make_reader(self, scheme: str | None, detector: str | None) -> Reader:
        (scheme, kind), carrier, rate = pair_up(scheme, detector), self.tuner.carrier, self.tuner.rate
        settings = Settings(
            scheme, spread=self._spread, devices=self._devices, remember=True, hindsight=self._hindsight
        )
        rates = switch_rates(carrier, rate, scheme, self._chip_rate, self._shift)
        if kind.needs_truth:
            raise BadInput(f"{kind.name} must be given the simulator's truth; use it in `ambc ber` or ambc.detect")
        if SCHEMES[scheme].needs_prefixes and carrier.continuous:
            raise BadInput(f"the {scheme} scheme needs a carrier that comes in bursts, and {carrier.name} never stops")
        if kind.check_size:
            kind.check_size(settings, carrier.slot_symbols, carrier._vector_length, 2**carrier._point_bits)
        if SCHEMES[scheme].slotted:
            reader = FaintReader if kind.gathers_evidence and settings.devices == 1 else SlotReader
            return reader(make_detector(kind, settings), settings)
        if settings.devices > 1 or settings.spread > 1:
            raise BadInput("a switch is read alone and has no spread; slow it with --chip-rate instead")
        if not rates.shift:
            assert kind.make_reader
            return kind.make_reader(rates.chip, rate / carrier.symbol_rate, rate)
        if not kind.make_shifted_reader:
            raise BadInput(f"detector {kind.name!r} cannot read a switch with a --shift; leave --detector out")
        return kind.make_shifted_reader(rates, self.tuner.stream)

    def push(self, samples: np.ndarray) -> Heard:
        return self.read(*self.find(samples))

    def skip(self, lost: int, retuned: bool = False) -> Heard:
        """Note a break in the stream, across which no slot is read."""
        return self.read(self.tuner.skip(lost, retuned), self.tuner.settled)

    def flush(self) -> Heard:
        """End the stream."""
        return self.read(self.tuner.flush(), sys.maxsize)

    def find(self, samples: np.ndarray) -> tuple[list[Slots], int]:
        """Return the slots that these samples complete, and the sample before which none is still to come."""
        with self._timing("front end"):
            return self.tuner.push(samples), self.tuner.settled

    def read(self, batches: list[Slots], settled: int) -> Heard:
        """Detect the BD in slots, and reassemble its packets."""
        heard, rate = Heard(batches=batches), self.tuner.rate
        reader, prefixes = self._chosen
        if prefixes:  # those that were found just before the scheme changed have none
            batches = [slots for slots in batches if slots.prefix_error is not None]
        self._latest = batches[-1] if batches else self._latest
        with self._timing("detector"):
            heard.readouts = [each for slots in batches for each in reader.push(slots)] + reader.read_before(settled)
        with self._timing("packets"):
            heard.packets = [each for readout in heard.readouts for each in self._packets.push(readout, rate)]
        for readout in heard.readouts:
            self._last_heard = readout.facts["end"][readout.has_bits.any(axis=1)].max(initial=self._last_heard)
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
        self._readings: deque[Future[None]] = deque()

    def push(self, samples: np.ndarray) -> None:
        found = self.reception.find(samples)
        self.wait(but_for=1)  # with one batch of slack, a slow moment in either thread does not hold up the other
        self._readings.append(self._worker.submit(lambda: self._deliver(self.reception.read(*found))))

    def skip(self, lost: int, retuned: bool = False) -> None:
        self.wait()
        self._deliver(self.reception.skip(lost, retuned))

    def idle(self, seconds: float) -> None:
        """No sample has come for this long."""
        self.wait()
        if seconds > _PAUSE_S:
            self._deliver(self.reception.pause())

    def wait(self, but_for: int = 0) -> None:
        """Return once all that was pushed is delivered, but for the last so many batches."""
        while len(self._readings) > but_for:
            if (reading := self._readings.popleft()).exception():
                futures.wait(self._readings)  # so that nothing is delivered after the failure is told
                self._readings.clear()
            reading.result()

    def flush(self) -> None:
        self.wait()
        self._deliver(self.reception.flush())

    def rest(self) -> None:
        """Deliver what was pushed, and end the second thread. The next push starts another."""
        worker, self._worker = self._worker, ThreadPoolExecutor(1, "ambc-detector")
        worker.shutdown()
        self.wait()
