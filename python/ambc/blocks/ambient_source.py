"""The ``ambient_source`` block."""

import numpy as np
from gnuradio import blocks, digital, dtv

from ..carriers import Carrier, Dvbt, as_carrier
from ..carriers.dvbt import standard as dvbt
from ..core.constellations import Constellation
from ..core.errors import within
from .hier_block import HierBlock
from .stream_block import SAMPLE, StreamBlock, enlarge_buffer

_DATA_CARRIERS_2K = 1512  # EN 300 744, 4.4
_DTV_GAIN = 27 * 1705 / 2048  # undoes gr-dtv's own 1 / sqrt(27 K) scale, per point of the FFT


class ambient_source(HierBlock):
    """An OFDM carrier with random data, at unit power while it is on.

    Args:
        carrier: a ``Generic``, ``Wifi``, ``Dvbt`` or ``Lte``, or the name of one.
        slots: how many to make before the stream ends; 0 never ends.
    """

    def __init__(self, carrier: Carrier | str = "generic", *, slots: int = 0, seed: int = 0) -> None:
        carrier = as_carrier(carrier)
        within("slots", slots, 0, 2**40, whole=True)
        within("the seed", seed, 0, 2**64, whole=True)
        super().__init__("ambient_source", [], [SAMPLE])
        rng = np.random.default_rng(int(seed))
        if isinstance(carrier, Dvbt):
            chain = _dvbt_transmitter(carrier, rng)
        else:
            made = carrier._transmit(rng)
            chain = [StreamBlock("ambient_source", [], [SAMPLE], lambda: [next(made)])]
        if slots:
            chain.append(blocks.head(SAMPLE.itemsize, int(slots) * carrier.slot_samples))
        for block in chain:
            enlarge_buffer(block, np.dtype((np.void, block.output_signature().sizeof_stream_item(0))))
        if len(chain) > 1:
            self.connect(*chain)
        self._lead_out(chain[-1], 0)


def _dvbt_transmitter(carrier: Dvbt, rng: np.random.Generator) -> list:
    """Return gr-dtv's mapper and frame builder, fed with random cells."""
    size, mode = dvbt.FFT_SIZES[carrier.mode], {"2k": dtv.T2k, "8k": dtv.T8k}[carrier.mode]
    cells, values = _DATA_CARRIERS_2K * size // 2048, 2 ** Constellation.named(carrier.constellation).bits
    points = getattr(dtv, f"MOD_{carrier.constellation.upper()}")
    guard = getattr(dtv, f"GI_{carrier.guard.replace('/', '_')}")
    row = np.dtype((np.uint8, (cells,)))
    return [
        StreamBlock("dvbt_cells", [], [row], lambda: [rng.integers(0, values, (dvbt.FRAME_SYMBOLS, cells), np.uint8)]),
        dtv.dvbt_map(cells, points, dtv.NH, mode, 1),
        dtv.dvbt_reference_signals(SAMPLE.itemsize, cells, size, points, dtv.NH, dtv.C2_3, dtv.C2_3, guard, mode, 1, 0),
        digital.ofdm_cyclic_prefixer(size, size + carrier.shortest_prefix, 0, ""),
        blocks.multiply_const_cc(_DTV_GAIN**0.5),
    ]
