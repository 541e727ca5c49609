"""What a transmitter sends: a carrier and an emulated BD's reflection, at the radio's rate and never clipping."""

import functools
import itertools
import math
import operator
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..carriers import Carrier, Signal
from ..carriers.timetable import Timetable
from ..core.errors import within
from ..kernels.resampling import Resampler
from ..link.sender import Sender
from .device import FrameSender
from .emulation import EmulatedDevice, stream_of
from .noise import power_while_on
from .radio import ReceivingRadio

# I and Q then have an rms of 0.12, and OFDM's nearly Gaussian peaks do not reach 8 times that.
_RMS = 0.17
_PIECE = 1 << 16
_OPENING = 4  # slots in which any front end finds one


def loop_slots(carrier: Signal) -> int:
    """Return how many slots to make before the carrier's random data repeats: about two million samples."""
    slots = math.ceil(2**21 / carrier.slot_samples)
    return math.ceil(max(slots, _OPENING if carrier.continuous else 0) / carrier.superframe) * carrier.superframe


class Transmission:
    """Plays ``loop``, whole slots of unit power, over and over, while the BD's bits go on.

    Args:
        apart: whether to give the carrier and the reflection a row each. If not, each antenna has a row.
        cnr_db: adds noise so far below the carrier.
        options: those of an ``EmulatedDevice``.
    """

    def __init__(
        self,
        carrier: Signal,
        loop: np.ndarray,
        sender: Sender | FrameSender | None,
        apart: bool = False,
        cnr_db: float = math.inf,
        **options: Any,
    ) -> None:
        within("the SNR in dB", cnr_db, -100, math.inf)
        if isinstance(sender, Sender) and isinstance(carrier, Carrier) and not options.get("shift"):
            options["timetable"] = Timetable(carrier, loop[: _OPENING * carrier.slot_samples])
        self.emulated = EmulatedDevice(carrier, sender, excerpt=loop[:_PIECE], **options)
        scale = _RMS / (self.emulated.swell * (1 + self.emulated.gain) + 10 ** (-cnr_db / 20))
        self.emulated.set_scale(scale)
        self._level = scale**2 * power_while_on(loop) if math.isfinite(cnr_db) else 0.0
        self._rate = carrier.rate
        self._loop = loop
        self._apart = apart
        self._cnr_db = cnr_db
        self._seed = options["seed"]

    def chunks(self, rate: float, offset_hz: float = 0.0) -> Iterator[np.ndarray]:
        """Yield (rows, n) samples for ever, with the carrier ``offset_hz`` above their centre."""
        cnrs_db = [self._cnr_db, math.inf] if self._apart else [self._cnr_db] * len(self.emulated.scene.direct)
        radios = [
            ReceivingRadio(cnr_db, offset_hz / rate, 0, stream_of(self._seed, "noise", row), self._level)
            for row, cnr_db in enumerate(cnrs_db)
        ]
        resampler = None if math.isclose(self._rate, rate, rel_tol=1e-7) else Resampler(self._rate / rate, len(radios))
        for at in itertools.cycle(range(0, len(self._loop), _PIECE)):
            antennas = self.emulated.at_antennas(self._loop[at : at + _PIECE])
            if self._apart:
                rows = np.zeros((len(radios), len(antennas[0][0])), np.complex64)
                rows[: len(antennas[0])] = antennas[0]
            else:
                sums = [functools.reduce(operator.iadd, paths) for paths in antennas]
                rows = np.stack(sums) if len(sums) > 1 else sums[0][None]
            rows = resampler.push(rows) if resampler else rows
            for radio, row in zip(radios, rows, strict=True):
                radio.push(row)
            yield rows
