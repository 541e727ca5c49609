"""ZMQ addresses and sockets."""

import re
from typing import Any

import zmq

from .errors import BadInput

_LARGEST_MESSAGE = 16 << 20
_QUEUED = 128  # messages


def endpoint(address: str) -> str:
    """Return a ZMQ endpoint. A bare port, or one without a host, is on loopback."""
    address = address.removeprefix("zmq:")
    if match := re.fullmatch(r"(?:tcp://)?(?:(\[[^]]+\]|[^:/]*):)?([0-9]{1,5})", address):
        if 0 < int(match[2]) < 65536:
            return f"tcp://{'127.0.0.1' if match[1] in (None, '', 'localhost') else match[1]}:{match[2]}"
    elif address.startswith("ipc://"):
        return address
    raise BadInput(f"{address!r} is no ZMQ address; give a port, or tcp://HOST:PORT")


def open_socket(kind: int, address: str, bind: bool, queued: int = _QUEUED) -> Any:
    """Return a socket that is bound to an address, or connected to it."""
    socket: Any = zmq.Context.instance().socket(kind)
    socket.hwm = queued
    socket.linger = 500
    socket.maxmsgsize = _LARGEST_MESSAGE
    socket.ipv6 = "[" in address
    try:
        (socket.bind if bind else socket.connect)(endpoint(address))
    except zmq.ZMQError as error:
        socket.close(0)
        raise BadInput(f"{address}: cannot {'bind' if bind else 'connect'}: {error.strerror}") from None
    return socket
