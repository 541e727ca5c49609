"""The ``json_publisher`` block."""

import numpy as np

from ..core.sockets import endpoint
from ..reception.publisher import Publisher
from ..reception.records import Record, bit_text
from .lifetime import PythonBlock, free_dropped_blocks
from .messages import accept, whole_record


class json_publisher(PythonBlock):
    """Publishes a receiver's ``packets`` and ``slots`` on a ZMQ PUB socket, as the JSON of ``ambc rx``.

    Args:
        address: a port, which is bound on loopback, or a whole ``tcp://`` address.
    """

    dropped = 0  # messages that were malformed

    def __init__(self, address: str = "5556") -> None:
        endpoint(str(address))
        super().__init__("json_publisher", None, None)
        free_dropped_blocks()  # one of them may still hold the port
        self._publisher = Publisher(str(address))
        accept(self, "packets", self._packet)
        accept(self, "slots", self._slot)

    def _packet(self, record: Record, vector: np.ndarray) -> None:
        self._publisher.send_record(whole_record(record, vector))

    def _slot(self, record: Record, llr: np.ndarray) -> None:
        record.pop("response", None)
        self._publisher.send_record({**record, "type": "slot", "bits": bit_text(llr)})
