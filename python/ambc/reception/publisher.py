"""Records as JSON over ZMQ."""

import json
import threading
from typing import Any

import zmq

from ..core.sockets import open_socket


class Publisher:
    """A PUB socket of JSON records. A subscriber that falls behind misses some."""

    def __init__(self, address: str) -> None:
        self._socket = open_socket(zmq.PUB, address, bind=True, queued=10_000)
        self._lock = threading.Lock()

    def send_record(self, record: dict[str, Any]) -> None:
        text = json.dumps(record, allow_nan=False)
        with self._lock:
            self._socket.send_string(text)

    def close(self) -> None:
        self._socket.close()
