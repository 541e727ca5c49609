"""What a transmitter sends: a carrier and an emulated BD's reflection, at the radio's rate and never clipping."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..carriers import Carrier, Signal
from ..carriers.timetable import Timetable
from ..kernels.mixing import shift
from ..kernels.resampling import Resampler
from ..link.sender import Sender
from .emulation import DirectPath, EmulatedDevice
from .noise import Noise
from .protocol_device import as_recorded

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
        apart: whether to give the carrier and the reflection a row each, or their sum.
        snr_db: adds noise so far below the carrier, to the first row.
        options: those of an ``EmulatedDevice``. With no sender, only its seed and its direct link count.
    """

    def __init__(
        self,
        carrier: Signal,
        loop: np.ndarray,
        sender: Sender | None,
        apart: bool,
        snr_db: float | None = None,
        **options: Any,
    ) -> None:
        noise = 0 if snr_db is None else 10 ** (-snr_db / 20)
        self._carrier = carrier
        self._apart = apart
        self.emulated = None
        direct = options["links"].direct if "links" in options else None
        self._direct = DirectPath(direct, carrier.rate, loop[:_PIECE], options["seed"])
        headroom = self._direct.swell
        protocol = options.get("protocol")
        self._recorded = protocol.as_heard_at(carrier.rate).carrier if protocol else None
        if sender or options.get("payloads"):
            timetable = None
            if sender and isinstance(carrier, Carrier) and not options.get("shift"):
                timetable = Timetable(carrier, loop[: _OPENING * carrier.slot_samples])
            self.emulated = EmulatedDevice(carrier, sender, excerpt=loop[:_PIECE], timetable=timetable, **options)
            headroom = self.emulated.swell * (1 + self.emulated.gain)
        self._loop = loop * np.float32(_RMS / (headroom + noise))
        self.noise = Noise(self._loop, snr_db, options["seed"])

    def _paths(self, piece: np.ndarray) -> list[np.ndarray]:
        if self.emulated:
            return as_recorded(self._recorded, self.emulated.push(piece), self.emulated.gain)
        direct = self._direct.push(piece) * np.float32(self._direct.gain)
        return [direct, np.zeros_like(direct)]

    def chunks(self, rate: float, offset_hz: float = 0.0) -> Iterator[np.ndarray]:
        """Yield (rows, n) samples for ever, with the carrier ``offset_hz`` above their centre."""
        step = self._carrier.rate / rate
        made = 0
        resampler = None if math.isclose(step, 1, rel_tol=1e-7) else Resampler(step, 2 if self._apart else 1)
        for at in itertools.cycle(range(0, len(self._loop), _PIECE)):
            paths = self._paths(self._loop[at : at + _PIECE])
            rows = np.stack(paths) if self._apart else np.add(*paths)[None]
            rows = resampler.push(rows) if resampler else rows
            for row in rows if offset_hz else ():
                shift(row, made, offset_hz / rate)
            made += rows.shape[1]
            self.noise.add_to(rows[0])
            yield rows
