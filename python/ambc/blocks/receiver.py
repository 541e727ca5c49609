"""The ``receiver`` block."""

import numpy as np

from ..carriers import Carrier, as_carrier
from ..reception.receiver import Heard, Listener, Reception
from ..reception.warm import warm_reception
from .hier_block import HierBlock
from .messages import announce
from .stream_block import SAMPLE


class receiver(HierBlock):
    """Samples in, with one input for each antenna; PDUs out.

    ``packets`` gives each message with its level, phase, SNR and offset. ``slots`` gives each slot's
    LLRs with the same figures and the backscatter channel.

    Args:
        scheme: by default "camf", or the one that the detector reads.
        detector: by default "structured-em", or the scheme's own.
        sample_rate: the stream's, in Hz; by default the carrier's own.
        spread: symbols for which the BD holds each bit.
        devices: BDs that share each slot. Those that take turns count as one.
        chip_rate: of the switch scheme, in Hz; by default a quarter of the symbol rate.
    """

    def __init__(
        self,
        carrier: Carrier | str = "generic",
        scheme: str | None = None,
        detector: str | None = None,
        *,
        sample_rate: float | None = None,
        spread: int = 1,
        devices: int = 1,
        antennas: int = 1,
        chip_rate: float | None = None,
    ) -> None:
        self._reception = Reception(
            as_carrier(carrier),
            sample_rate,
            scheme,
            detector,
            spread=spread,
            devices=devices,
            antennas=antennas,
            chip_rate=chip_rate,
        )
        warm_reception(self._reception.front_end.carrier.name, scheme, detector)
        self._listener, self._told = Listener(self._reception, self._deliver), 0
        super().__init__("receiver", [SAMPLE] * antennas, [])
        self._stream = self._fill(self._listen, self._listener.flush)
        self._stream.offer(self, "slots", "packets")

    @property
    def skipped(self) -> dict[str, int]:
        """Frames that were met and not delivered whole, by kind."""
        return dict(self._reception.front_end.counts)

    def set_detector(self, scheme: str | None, detector: str | None) -> None:
        """Change the scheme and the detector. None takes the one that goes with the other."""
        warm_reception(self._reception.front_end.carrier.name, scheme, detector)
        self._reception.choose(scheme, detector)

    def _listen(self, *samples: np.ndarray) -> None:
        self._listener.push(np.stack(samples) if len(samples) > 1 else samples[0])

    def _deliver(self, heard: Heard) -> None:
        front_end = self._reception.front_end
        for notice in list(front_end.notices)[self._told :]:
            self._stream.logger.warn(notice)
            self._told += 1
        announce(self._stream, heard, front_end.rate)
