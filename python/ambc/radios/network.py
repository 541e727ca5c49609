"""ZMQ: complex64 samples as GNU Radio's stock blocks send them."""

import threading
import time
from collections.abc import Iterator

import numpy as np
import zmq

from ..core.sockets import open_socket
from ..recordings.source import Gap, Source
from .backlog import Backlog

_MESSAGE_SAMPLES = 1 << 15
_PATIENCE_S = 3.0


class SampleSender:
    """Binds a PUB socket and keeps to the sample rate, or a PUSH socket and keeps to its reader's pace."""

    def __init__(self, address: str, rate: float, push: bool) -> None:
        self._socket = open_socket(zmq.PUSH if push else zmq.PUB, address, bind=True)
        self.rate = rate
        self._push = push
        self._due = 0.0

    def offer(self, samples: np.ndarray) -> int:
        """Send some of (1, n) samples, waiting a moment at most. Return how many."""
        part = np.ascontiguousarray(samples[0, : min(_MESSAGE_SAMPLES, int(self.rate / 10))], np.complex64)
        if not self._push:
            now = time.monotonic()
            time.sleep(max(self._due - now, 0))
            self._due = max(self._due, now - 0.1) + len(part) / self.rate
        elif not self._socket.poll(100, zmq.POLLOUT):
            return 0
        self._socket.send(part.data)
        return len(part)

    def close(self, drain: bool) -> None:
        self._socket.close(5000 if drain else 0)
        zmq.Context.instance().term()


def open_subscription(address: str) -> Source:
    """Connect to a stock PUB or PUSH sink. Both kinds of socket try, and the wrong one's handshake fails."""
    subscriber, puller = (open_socket(kind, address, bind=False) for kind in (zmq.SUB, zmq.PULL))
    subscriber.subscribe(b"")

    def receive(backlog: Backlog, ended: threading.Event) -> None:
        poller = zmq.Poller()
        for socket in (subscriber, puller):
            poller.register(socket, zmq.POLLIN)
        while not ended.is_set():
            for socket, _ in poller.poll(100):
                data = socket.recv_multipart()[-1]
                if len(data) % 8:
                    source.counts["malformed messages"] += 1
                    if source.counts["malformed messages"] == 1:
                        source.notices.append(f"{address}: dropping messages that are not complex64; is Pass Tags on?")
                    continue
                if socket is puller:
                    backlog.wait_for_room()
                backlog.put(np.frombuffer(data, np.complex64)[None])
        for socket in (subscriber, puller):
            socket.close(0)

    def chunks() -> Iterator[np.ndarray | Gap]:
        backlog = Backlog(1, counts=source.counts)
        ended = threading.Event()
        began = time.monotonic()
        heard = False
        thread = threading.Thread(target=receive, args=(backlog, ended), daemon=True)
        thread.start()
        try:
            while True:
                time.sleep(0 if backlog.held > _MESSAGE_SAMPLES else 0.003)
                yield (item := backlog.get())
                heard = heard or isinstance(item, Gap) or item.size > 0
                if not heard and time.monotonic() > began + _PATIENCE_S:
                    heard = True
                    source.notices.append(f"{address}: no samples yet; waiting for a sender to bind there")
        finally:
            ended.set()
            backlog.close()
            thread.join()

    source = Source(address, chunks, live=True)
    return source
