"""Make slots of the generic carrier that carry random data."""

from collections.abc import Iterator

import numpy as np

from ...core.constellations import Constellation
from ..ofdm import modulate
from .standard import SlotFormat


def random_slots(plan: SlotFormat, points: Constellation, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Yield several whole slots at a time, for ever."""
    count = max(1, 2**17 // plan.samples)
    spectra = np.empty((count, plan.rows, plan.fft_size), np.complex64)
    spectra[:, plan.known_rows] = plan.known
    while True:
        spectra[:, plan.data_rows] = points.draw((count, plan.symbols, plan.fft_size), rng)
        yield np.hstack([np.tile(plan.short, (count, 1)), modulate(spectra, plan.prefix).reshape(count, -1)]).ravel()
