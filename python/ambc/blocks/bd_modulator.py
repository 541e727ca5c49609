"""The ``bd_modulator`` block."""

import threading
from functools import partial

import numpy as np

from ..carriers import Signal, as_carrier
from ..carriers.any_signal import AnySignal
from ..core.errors import BadInput
from ..core.schemes import Scheme
from ..link.sender import Sender
from ..reception.warm import warm_device
from ..simulation.device import Device, Sent
from .hier_block import HierBlock
from .messages import accept, bytes_of, pdu
from .stream_block import SAMPLE


class bd_modulator(HierBlock):
    """A backscatter device: what it hears goes in, and its reflection comes out, sample for sample.

    Bytes arrive as PDUs on ``pdus``. The ``truth`` port tells a ``link_monitor`` what each slot carried.

    Args:
        message: sent first, as ``send`` would, and again at a later start with nothing to send. A list is several.
        loop: whether to start over when all is sent. A new message then replaces the old.
        repeats: copies of each packet.
        taps: P, the length of the channel that the CAMF filter matches.
        spread: symbols for which each bit is held.
        pattern: from 0 to 3; each BD that shares a slot needs its own.
        chip_rate: of the switch scheme, in Hz; by default a quarter of the symbol rate, or with a shift 2,000.
        shift: of a switch that is also toggled by a square wave, in Hz. It then works on any carrier.
        clock_ppm: the error of the switch's own clock.
        sample_rate: the stream's, in Hz; by default the carrier's own.
        states: 4 or 8 if a CAMF or CUIF BD sends PSK, with 2 or 3 bits in each of its symbols.
        prbs: 9 or 15 sends that test sequence for ever, in place of messages.
    """

    def __init__(
        self,
        carrier: Signal | str = "generic",
        scheme: str | Scheme = "camf",
        *,
        message: str | bytes | list[bytes] = b"",
        loop: bool = False,
        device: int = 1,
        repeats: int = 1,
        taps: int = 4,
        spread: int = 1,
        pattern: int = 0,
        chip_rate: float | None = None,
        shift: float | None = None,
        clock_ppm: float = 0.0,
        sample_rate: float | None = None,
        states: int = 2,
        prbs: int | None = None,
    ) -> None:
        carrier = as_carrier(carrier)
        self._sender = Sender(device, repeats, loop, prbs)
        self._lock = threading.Lock()
        self._make_device = partial(
            Device,
            carrier,
            self._sender,
            rate=sample_rate,
            states=states,
            taps=taps,
            spread=spread,
            pattern=pattern,
            chip_rate=chip_rate,
            shift=shift,
            clock_ppm=clock_ppm,
            tell=self._tell,
        )
        self._device = self._make_device(scheme)
        self._scheme = scheme
        self._opening = message if isinstance(message, list) else [message]
        for each in self._opening:
            self.send(each)
        warm_device(AnySignal if shift else type(carrier))
        super().__init__("bd_modulator", [SAMPLE], [SAMPLE])
        self._stream = self._fill()
        self._stream.offer(self, "truth")
        self._inbox = accept(self, self._stream, "pdus", self._queue)

    @property
    def dropped(self) -> int:
        """PDUs that were malformed, or met a full queue."""
        return self._inbox.dropped

    def send(self, message: str | bytes) -> None:
        """Queue a message, in packets of up to 255 bytes."""
        with self._lock:
            self._sender.send(message.encode() if isinstance(message, str) else bytes(message))

    def set_scheme(self, scheme: str | Scheme) -> None:
        with self._lock:
            self._device.set_scheme(scheme)
            self._scheme = scheme

    def _queue(self, _: object, vector: np.ndarray) -> None:
        if not len(vector):
            raise BadInput("it is empty")
        self.send(bytes_of(vector))

    def _begin(self) -> None:
        self._resume()
        for each in () if self._sender.supply else self._opening:
            self.send(each)

    def _resume(self) -> None:
        with self._lock:  # the samples that it held back belong to a stretch that the other paths have dropped
            self._device = self._make_device(self._scheme)
            self._sender.rewind()

    def _push(self, *inputs: np.ndarray) -> list[np.ndarray]:
        with self._lock:
            return [self._device.push(inputs[0])]

    def _flush(self) -> list[np.ndarray]:
        with self._lock:
            return [self._device.flush()]

    def _tell(self, sent: Sent) -> None:
        if self._stream.is_heard("truth"):
            record = {"type": "sent", "start": sent.start, "filter": sent.taps.astype(np.complex64)}
            self._stream.publish("truth", pdu(record, sent.bits))
