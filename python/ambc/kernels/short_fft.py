"""The FFT of 64 points, as Wi-Fi has it. On rows so short, ``scipy.fft`` takes three times as long.

It is Stockham's, of radix 4. Each of three stages combines a row's four quarters, multiplies them by
twiddle factors, and interleaves them, so that the bins come out in order.
"""

import numpy as np

from . import Kernel, inline
from .lanes import WIDTH, Lanes, join, load, picker, store

SHORT_SIZE = 4 * WIDTH

_Quarters = tuple[Lanes, Lanes, Lanes, Lanes]


@inline
def _butterfly(quarters: _Quarters) -> _Quarters:
    """Return the DFT of four points, in each lane."""
    a, b, c, d = quarters
    turned = join((b - d).imag, (d - b).real)  # -j (b - d)
    return (a + c) + (b + d), (a - c) + turned, (a + c) - (b + d), (a - c) - turned


def _stage(run: int) -> Kernel:
    """Return the stage that leaves the quarters interleaved in runs of so many values."""
    twiddles = np.exp(-2j * np.pi * np.outer(np.arange(4), np.arange(WIDTH) // run * run) / SHORT_SIZE)
    real, imag = twiddles.real.astype(np.float32), twiddles.imag.astype(np.float32)
    order = np.arange(2 * WIDTH).reshape(2, -1, run).swapaxes(0, 1).ravel().tolist()
    front, back = picker(order[:WIDTH]), picker(order[WIDTH:])

    @inline
    def stage(quarters: _Quarters) -> _Quarters:
        a, b, c, d = _butterfly(quarters)
        b *= join(load(real, (1, 0)), load(imag, (1, 0)))
        c *= join(load(real, (2, 0)), load(imag, (2, 0)))
        d *= join(load(real, (3, 0)), load(imag, (3, 0)))
        a, b, c, d = front(a, c), front(b, d), back(a, c), back(b, d)
        return front(a, b), back(a, b), front(c, d), back(c, d)

    return stage


_first_stage = _stage(1)
_second_stage = _stage(4)


@inline
def short_fft(row: np.ndarray) -> None:
    """Transform 64 values in place, keeping their power."""
    quarters = load(row, 0), load(row, WIDTH), load(row, 2 * WIDTH), load(row, 3 * WIDTH)
    a, b, c, d = _butterfly(_second_stage(_first_stage(quarters)))
    store(row, 0, a * SHORT_SIZE**-0.5)
    store(row, WIDTH, b * SHORT_SIZE**-0.5)
    store(row, 2 * WIDTH, c * SHORT_SIZE**-0.5)
    store(row, 3 * WIDTH, d * SHORT_SIZE**-0.5)
