"""The ``ofdm_frontend`` block."""

import numpy as np

from ..carriers import Carrier, Generic, as_carrier, open_front_end
from ..core.errors import within
from ..core.slot import Slots
from ..reception.warm import warm_device
from .hier_block import HierBlock
from .stream_block import SAMPLE, vector_of
from .tags import tagged_vectors


class ofdm_frontend(HierBlock):
    """Samples in; each slot's FFT'd symbols out, with an ``ambc_slot`` tag on its first vector.

    Args:
        vlen: the vectors' length; by default a generic carrier's FFT size, and otherwise 64. A symbol
            that is longer takes several vectors, and the last is padded with zeros.
        sample_rate: the stream's, in Hz; by default the carrier's own.
        prefixes: whether the tags also carry what the cyclic-prefix detector needs.
    """

    def __init__(
        self,
        carrier: Carrier | str = "generic",
        *,
        vlen: int | None = None,
        sample_rate: float | None = None,
        antennas: int = 1,
        prefixes: bool = False,
    ) -> None:
        carrier = as_carrier(carrier)
        self._vlen = vlen if vlen is not None else carrier.fft_size if isinstance(carrier, Generic) else 64
        within("vlen", self._vlen, 1, 32768, whole=True)
        self._front_end = front_end = open_front_end(carrier, sample_rate, antennas, prefixes)
        warm_device(carrier.name)
        super().__init__("ofdm_frontend", [SAMPLE] * antennas, [vector_of(self._vlen)])
        self._stream = self._fill(
            lambda *samples: self._vectors(front_end.push(np.stack(samples))), lambda: self._vectors(front_end.flush())
        )

    @property
    def skipped(self) -> dict[str, int]:
        """Frames that were met and not delivered whole, by kind."""
        return dict(self._front_end.counts)

    def _vectors(self, batches: list[Slots]) -> list[np.ndarray]:
        return [tagged_vectors(self._stream, batches, self._vlen, self._front_end.rate)]
