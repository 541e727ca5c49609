"""The ``bd_modulator`` block."""

import os
import threading
import time
from typing import Any

import numpy as np

from ..carriers import Signal, as_carrier
from ..carriers.any_signal import AnySignal
from ..core.errors import BadInput
from ..core.schemes import Scheme
from ..link.bit_queue import BitQueue
from ..link.sender import Sender
from ..protocols.files import load_protocol
from ..reception.protocol_reception import with_options
from ..reception.warm import warm_device
from ..simulation.device import Device, FrameSender, Sent
from .hier_block import Adjustable
from .messages import accept_payloads, pdu
from .stream_block import BIT, SAMPLE, StreamBlock, Worker

_FIRST_BITS_S = 0.5  # for which the carrier waits at a start, so that the first bits go out in its first slot


class bd_modulator(Adjustable):
    """A backscatter device: what it hears goes in, and its reflection comes out, sample for sample.

    Messages arrive on ``pdus``, as PDUs or as text. The ``truth`` port tells a ``live_view`` what each slot carried.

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
        bit_stream: whether a second input takes the bits to send, a byte each, in place of messages. They go out as
            they are. While none wait, the BD does as it does between messages.
        protocol: the name of one, or its file. Messages then go out as its frames, in place of a scheme and packets.
    """

    dropped = 0  # messages that were malformed or had no room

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
        bit_stream: bool = False,
        protocol: str | os.PathLike[str] | None = None,
    ) -> None:
        if bit_stream and (message or prbs or protocol):
            raise BadInput("a BD with a `bit_stream` sends no `message`, `prbs` or `protocol`; leave those out")
        self._carrier = as_carrier(carrier)
        self._settings = {"scheme": scheme, "chip_rate": chip_rate, "shift": shift, "clock_ppm": clock_ppm}
        self._settings |= {"rate": sample_rate, "states": states, "taps": taps, "spread": spread, "pattern": pattern}
        self._sender: Any = BitQueue() if bit_stream else Sender(device, repeats, loop, prbs)
        if protocol:
            others = self._settings | {"scheme": None, "device": device, "repeats": repeats, "prbs": prbs}
            self._sender = FrameSender(with_options(load_protocol(protocol), others), loop)
        self._labels = {"type": "sent", "device": int(device), "pattern": int(pattern)}
        self._lock = threading.Lock()
        self._make_device(self._settings)
        self._opening = message if isinstance(message, list) else [message]
        for each in self._opening:
            self.send(each)
        super().__init__("bd_modulator", [SAMPLE, BIT] if bit_stream else [SAMPLE], [SAMPLE])
        self._stream = self._fill("truth", streams=1)
        accept_payloads(self, self._stream, self.send)
        self._bits = _BitInput(self) if bit_stream else None
        warm_device(AnySignal if shift or protocol else type(self._carrier))

    def send(self, message: str | bytes) -> None:
        """Queue a message, in packets of up to 255 bytes."""
        with self._lock:
            self._sender.send(message.encode() if isinstance(message, str) else bytes(message))

    def set_scheme(self, scheme: str | Scheme) -> None:
        self._change(scheme=scheme)

    def _apply(self, settings: dict[str, Any], changed: set[str]) -> None:
        self._make_device(settings)

    def _make_device(self, settings: dict[str, Any]) -> None:
        settings = settings | ({"scheme": "switch"} if isinstance(self._sender, FrameSender) else {})
        self._wanted = Device(self._carrier, self._sender, tell=self._tell, **settings)

    def _begin(self) -> None:
        self._resume()
        for each in () if self._sender.supply else self._opening:
            self.send(each)

    def _resume(self) -> None:
        with self._lock:  # the samples that it held back belong to a stretch that the other paths have dropped
            self._make_device(self._settings)
            self._start_device(0)

    def _start_device(self, sample: int) -> None:
        self._device = self._wanted
        self._first = sample
        self._sender.rewind()

    def _is_held(self) -> bool:
        return bool(self._bits and self._bits.are_awaited)

    def _push(self, *inputs: np.ndarray) -> list[np.ndarray]:
        with self._lock:
            if self._wanted is self._device:
                return [self._device.push(inputs[0])]
            rest = self._device.flush()
            self._start_device(self._stream.taken[0])
            return [np.append(rest, self._device.push(inputs[0]))]

    def _flush(self) -> list[np.ndarray]:
        with self._lock:
            return [self._device.flush()]

    def _tell(self, sent: Sent) -> None:
        if self._stream.is_heard("truth"):
            record = self._labels | {"start": self._first + sent.start, "filter": sent.taps.astype(np.complex64)}
            self._stream.publish("truth", pdu(record, sent.bits))


class _BitInput(Worker):
    """The second input. Its bits keep no step with the samples, so it is a block of its own."""

    _input_bytes = 1 << 16

    def __init__(self, bd: bd_modulator) -> None:
        self._bd = bd
        self._due = 0.0
        self._stream = StreamBlock("bd_bits", [BIT], [], self)
        self._stream.wire(bd, [(bd, 1)])

    @property
    def are_awaited(self) -> bool:
        return not self._stream.taken[0] and time.monotonic() < self._due

    def _begin(self) -> None:
        self._due = time.monotonic() + _FIRST_BITS_S

    def _is_held(self) -> bool:
        return self._bd._sender.is_full and not self._bd._stream.has_ended

    def _is_polling(self) -> bool:
        return True  # it must end when the samples do, also if no bit comes

    def _push(self, *inputs: np.ndarray) -> None:
        if self._bd._stream.has_ended:
            raise StopIteration
        with self._bd._lock:
            self._bd._sender.add_bits(inputs[0])
