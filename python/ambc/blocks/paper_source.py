"""The ``paper_source`` block."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..core.errors import within
from ..core.schemes import Scheme
from ..simulation.model import Model
from .hier_block import Source
from .messages import to_pmt
from .stream_block import BIT, vector_of
from .tags import TRUTH, tagged_vectors


class paper_source(Source):
    """The paper's model, with new Rayleigh channels in each slot: tagged symbol vectors, and the true bits.

    An ``ambc_truth`` tag beside each ``ambc_slot`` serves known-channel and known-carrier, and no other reads it.

    Args:
        snr_db: the paper's SNR, 1/N0 for points of energy 2. Es/N0 is 3.01 dB higher.
        alpha2: the reflection's power over the direct path's.
        slots: how many to make before the streams end; 0 never ends.
        states: 4 or 8 if a CAMF or CUIF BD sends PSK, with 2 or 3 bits in each of its symbols.
    """

    def __init__(
        self,
        scheme: str | Scheme = "camf",
        *,
        snr_db: float = 6.0,
        alpha2: float = 0.2,
        subcarriers: int = 32,
        taps: int = 4,
        symbols: int = 100,
        prefix: int = 8,
        constellation: str = "qpsk",
        slots: int = 0,
        seed: int = 0,
        states: int = 2,
    ) -> None:
        self._model = Model(scheme, snr_db, alpha2, subcarriers, taps, symbols, prefix, constellation, states=states)
        within("slots", slots, 0, 2**40, whole=True)
        within("the seed", seed, 0, 2**64, whole=True)
        self._slots = int(slots)
        self._seed = int(seed)
        super().__init__("paper_source", [vector_of(subcarriers), BIT])

    def set_snr_db(self, snr_db: float) -> None:
        self._model = replace(self._model, snr_db=snr_db)

    def set_alpha2(self, alpha2: float) -> None:
        self._model = replace(self._model, alpha2=alpha2)

    def _play(self) -> Iterator[list[np.ndarray]]:
        rng = np.random.default_rng(self._seed)
        for _ in range(self._slots or 2**62):
            model = self._model
            drawn = model.draw(1, rng)
            truth = {"response": drawn.response, "carrier": drawn.carrier, "true_noise_power": model.noise_power}
            self._stream.tag_next(0, TRUTH, to_pmt(truth))
            yield [tagged_vectors(self._stream, [model.as_slots(drawn)], model.subcarriers, 1.0), drawn.bits.ravel()]
