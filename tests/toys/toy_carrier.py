"""A whole carrier in one file: frames of 4 known and 28 QPSK symbols, on 32 subcarriers, without a pause."""

from dataclasses import dataclass

import numpy as np
from gnuradio.ambc.carriers.base import Carrier
from gnuradio.ambc.carriers.continuous import ContinuousFrontEnd, Lock
from gnuradio.ambc.carriers.ofdm import modulate
from gnuradio.ambc.carriers.options import option
from gnuradio.ambc.core.constellations import Constellation
from gnuradio.ambc.core.slot import Layout, Slots
from scipy.signal import correlate

SIZE, PREFIX, KNOWN, DATA = 32, 8, 4, 28
STRIDE = SIZE + PREFIX
FRAME = (KNOWN + DATA) * STRIDE
QPSK = Constellation.named("qpsk")
TRAINING = QPSK.draw((KNOWN, SIZE), np.random.default_rng(0))
PREAMBLE = modulate(TRAINING, PREFIX).ravel()
LAYOUT = Layout.plain(SIZE, delays=range(-8, 12))


@dataclass(frozen=True)
class Toy(Carrier):
    name = "toy"
    continuous = True
    slot_samples = FRAME
    slot_symbols = DATA
    shortest_prefix = PREFIX

    spacing: float = option(31250.0, "hertz", "between subcarriers", source_only=False)

    @property
    def rate(self):
        return self.spacing * SIZE

    @property
    def symbol_rate(self):
        return self.rate / STRIDE

    def transmit(self, rng):
        while True:
            yield modulate(np.vstack([TRAINING, QPSK.draw((DATA, SIZE), rng)]), PREFIX).ravel()

    def front_end(self, stream):
        return ToyFrontEnd(self, stream, own_rate=self.rate, margin=STRIDE, pause=FRAME)


class ToyFrontEnd(ContinuousFrontEnd):
    """Finds frames by their known symbols, and the frequency offset by the prefixes."""

    def _acquire(self, at):
        end = yield from self._wait(at + FRAME + len(PREAMBLE))
        if end - at < FRAME:
            return None
        match = np.abs(correlate(self._buffer[at:end][0], PREAMBLE, "valid")) ** 2
        return Lock(at + match.argmax(), FRAME, cfo=0.0, inverted=False) if match.max() > 20 * match.mean() else None

    def _read(self, lock):
        first = round(lock.start)
        symbols = self._buffer[first : first + FRAME].reshape(-1, KNOWN + DATA, STRIDE).swapaxes(0, 1)
        lock.cfo = np.angle(np.vdot(symbols[..., 3 : PREFIX - 3], symbols[..., 3 - PREFIX : -3])) / (2 * np.pi * SIZE)
        symbols = symbols * np.exp(-2j * np.pi * lock.cfo * np.arange(FRAME).reshape(-1, 1, STRIDE))
        bodies = np.roll(symbols[..., PREFIX - 3 : -3], -3, axis=-1)  # early, to leave room for an earlier path
        spectra = np.fft.fft(bodies, norm="ortho").astype(np.complex64)
        estimates = spectra[:KNOWN] * TRAINING.conj()[:, None]
        channel = estimates.mean(axis=0)
        noise = estimates.var(axis=0, ddof=1).mean()
        if np.mean(np.abs(channel) ** 2) < noise:
            return None
        facts = lock.facts(KNOWN + DATA, noise, QPSK.bits)
        starts = lock.row_starts(KNOWN + DATA)[KNOWN:]
        return Slots(LAYOUT, spectra[KNOWN:], starts, np.array([0, DATA]), channel[None], facts)
