"""The ``json_publisher`` block."""

import numpy as np

from ..core.bits import digits_of
from ..reception.publisher import Publisher
from ..reception.records import Record, bit_text
from .lifetime import PythonBlock, free_dropped_blocks
from .messages import Inbox, bytes_of


class json_publisher(PythonBlock):
    """Publishes a receiver's ``packets`` and ``slots`` on a ZMQ PUB socket, as the JSON of ``ambc rx``.

    Args:
        address: a port, which is bound on loopback, or a whole ``tcp://`` address.
    """

    def __init__(self, address: str = "5556") -> None:
        free_dropped_blocks()  # one of them may still hold the port
        self._publisher = Publisher(str(address))
        super().__init__("json_publisher", None, None)
        self._inboxes = [Inbox(self, "packets", self._packet), Inbox(self, "slots", self._slot)]

    @property
    def dropped(self) -> int:
        """Messages that were malformed."""
        return sum(inbox.dropped for inbox in self._inboxes)

    def _packet(self, record: Record, vector: np.ndarray) -> None:
        payload = bytes_of(vector).hex()
        if record.get("type") == "frame":
            bits = digits_of(np.unpackbits(vector)[: record.pop("bit_count")])
            self._publisher.send_record({"crc": None, **record, "bits": bits, "payload": payload})
        else:
            self._publisher.send_record({**record, "type": "packet", "payload": payload})

    def _slot(self, record: Record, llr: np.ndarray) -> None:
        record.pop("response", None)
        self._publisher.send_record({**record, "type": "slot", "bits": bit_text(llr)})
