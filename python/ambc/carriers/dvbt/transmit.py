"""Make DVB-T frames with the standard's pilots and signalling, and random data."""

import itertools
from collections.abc import Iterator

import numpy as np

from ...core.constellations import Constellation
from ..ofdm import modulate
from . import standard as dvbt

_BCH_GENERATOR = 0b100001101110111  # 4.6.3


def random_frames(size: int, guard: str, points: Constellation, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Yield one frame at a time, for ever, at unit power."""
    mode = dvbt.mode(size)
    pilots = np.tile(mode.layout.pilots * mode.signs, (dvbt.FRAME_SYMBOLS // 4, 1))
    scale = np.float32((size / np.where(pilots, pilots**2, 1).sum(axis=1).mean()) ** 0.5)
    spectra = np.zeros((dvbt.FRAME_SYMBOLS, size), np.complex64)
    for frame in itertools.cycle(range(dvbt.SUPERFRAME)):
        cells = np.where(pilots, pilots, points.draw(pilots.shape, rng))
        flips = np.cumprod(1 - 2 * _signalling_bits(frame, size, guard, points.bits))  # differential BPSK: 4.6.3
        cells[:, mode.signalling] = np.outer(flips, mode.reference[mode.signalling])
        spectra[:, mode.bins] = cells * scale
        yield modulate(spectra, size // dvbt.GUARDS[guard]).ravel()


def _signalling_bits(frame: int, size: int, guard: str, point_bits: int) -> np.ndarray:
    """Return a frame's 68 TPS bits (4.6.2): no hierarchy, code rate 2/3, and cell 0."""
    sync = "".join(map(str, dvbt.SYNC_WORD ^ frame % 2))
    shape = f"{frame:02b}{point_bits // 2 - 1:02b}000001001{list(dvbt.GUARDS).index(guard):02b}{size // 8192:02b}"
    fields = f"{sync}011111{shape}{0:014b}"
    parity = int(fields, 2) << 14
    while parity.bit_length() > 14:
        parity ^= _BCH_GENERATOR << parity.bit_length() - 15
    return np.array([*map(int, f"0{fields}{parity:014b}")])
