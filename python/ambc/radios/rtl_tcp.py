"""An RTL-SDR behind the rtl_tcp server. It greets, takes commands of five bytes, and sends unsigned 8-bit samples."""

import contextlib
import socket
import struct
import threading
import urllib.parse
from collections.abc import Iterator

from ..core.errors import BadInput, RadioError, within
from ..recordings.samples import SampleType
from .addresses import Tuning
from .backlog import Backlog
from .gains import Span, choose_gains, in_words
from .standard import ANY_RTL_TUNER, RTL_RATES, RTL_TUNERS, RtlTuner

_USUAL_PORT = 1234
_GREETING = struct.Struct(">4sII")  # "RTL0", the tuner's type, and the number of its gain steps
_FREQUENCY, _RATE, _MANUAL_GAIN, _GAIN, _DIGITAL_AGC = 1, 2, 3, 4, 8
_PATIENCE_S = 3.0
_STALE_BYTES = 1 << 19  # two of the server's buffers, which it may have filled before it took our settings
_SAMPLE = SampleType("u", 8)


class RtlTcp:
    """A connection to a server, which has been told the settings. It reads none of them back.

    Attributes:
        rate: that was asked of it.
        settings: all that was, in words.
    """

    def __init__(self, tuning: Tuning) -> None:
        if tuning.antenna:
            raise BadInput(f"{tuning.address}: has one antenna port; drop --antenna")
        within("--frequency", tuning.frequency, 1, ANY_RTL_TUNER.highest)
        wanted = round(tuning.rate_of_an_rtlsdr())
        self.rate = float(next((max(wanted, low) for low, high in RTL_RATES if wanted <= high), RTL_RATES[-1][1]))
        self._socket, tuner = _connect(tuning)
        try:
            within(f"{tuning.address}: --frequency for its {tuner.name}", tuning.frequency, tuner.lowest, tuner.highest)
            gains = choose_gains(tuning, {"TUNER": Span(tuner.gains[0], tuner.gains[-1])}, transmit=False)
        except BadInput:
            self._socket.close()
            raise
        settings = {_RATE: self.rate, _FREQUENCY: tuning.frequency, _DIGITAL_AGC: 0, _MANUAL_GAIN: 1}
        settings[_GAIN] = 10 * gains["TUNER"]
        with contextlib.suppress(OSError):  # a server that has gone shows as a stall
            self._socket.sendall(b"".join(_command(*each) for each in settings.items()))
        tuned = in_words(tuning.frequency, self.rate, gains)
        self.settings = f"{tuning.address}: asked its {tuner.name} for {tuned}; rtl_tcp reads nothing back"

    @contextlib.contextmanager
    def running(self, backlog: Backlog) -> Iterator[None]:
        """Read the samples into a backlog."""
        self._socket.settimeout(None)
        reader = threading.Thread(target=self._read, args=(backlog,), daemon=True)
        reader.start()
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                self._socket.shutdown(socket.SHUT_RDWR)
            reader.join()
            self._socket.close()

    def _read(self, backlog: Backlog) -> None:
        stale = _STALE_BYTES
        held = b""
        with contextlib.suppress(OSError):
            while data := self._socket.recv(_STALE_BYTES):
                held += data[stale:]
                stale = max(stale - len(data), 0)
                whole = len(held) - len(held) % _SAMPLE.size
                backlog.put(_SAMPLE.decode(held[:whole]))
                held = held[whole:]


def _command(kind: int, value: float) -> bytes:
    return struct.pack(">BI", kind, round(value) % 2**32)


def server_of(address: str) -> tuple[str, int]:
    """Return the host and the port. With no host it is this computer.

    >>> [server_of(f"rtl_tcp{each}") for each in ("", ":4321", ":pi4", "://10.0.0.2:99")]
    [('127.0.0.1', 1234), ('127.0.0.1', 4321), ('pi4', 1234), ('10.0.0.2', 99)]
    """
    place = address.partition(":")[2].removeprefix("//")
    try:
        parts = urllib.parse.urlsplit(f"//:{place}" if place.isdecimal() else f"//{place}")
        if "=" not in place:
            return parts.hostname or "127.0.0.1", parts.port or _USUAL_PORT
    except ValueError:
        pass
    raise BadInput(f"{address}: write rtl_tcp:HOST:PORT, rtl_tcp:HOST or rtl_tcp:PORT")


def _connect(tuning: Tuning) -> tuple[socket.socket, RtlTuner]:
    """Return the connection, and the server's tuner."""
    try:
        connection = socket.create_connection(server_of(tuning.address), _PATIENCE_S)
    except (OSError, UnicodeError) as error:
        raise RadioError(f"{tuning.address}: cannot connect ({error}); is rtl_tcp running there?") from None
    greeting = b""
    with contextlib.suppress(OSError):
        while len(greeting) < _GREETING.size and (part := connection.recv(_GREETING.size - len(greeting))):
            greeting += part
    if len(greeting) < _GREETING.size or not greeting.startswith(b"RTL0"):
        connection.close()
        raise RadioError(f"{tuning.address}: no rtl_tcp server answers there, or it is serving another program")
    return connection, RTL_TUNERS.get(_GREETING.unpack(greeting)[1], ANY_RTL_TUNER)
