"""Samples on their way into a receiver: from the integers that a file holds, or from floats that may be no numbers."""

import numpy as np

from . import kernel
from .maths import norm


def copy_unbroken(samples: np.ndarray, into: np.ndarray) -> int:
    """Copy samples, with 0 for what is not a usable number. Return the count of those.

    They may be *packed*, as records of two integers that span -1 to 1. That spares a pass over memory.
    """
    samples = np.ascontiguousarray(samples, samples.dtype if samples.dtype.names else np.complex64).view()
    samples.flags.writeable = False  # as some sources' are, or Numba would compile the kernel for both kinds
    if not samples.dtype.names:
        return _copy_unbroken(samples, into)
    limits = np.iinfo(samples.dtype[0])
    middle = 0 if limits.min else limits.max / 2
    _unpack(samples.view(limits.dtype), np.float32(middle), np.float32(2.0 ** (1 - limits.bits)), into.view(np.float32))
    return 0


@kernel
def _unpack(numbers: np.ndarray, middle: np.float32, scale: np.float32, into: np.ndarray) -> None:
    for n in range(len(numbers)):
        into[n] = (np.float32(numbers[n]) - middle) * scale


@kernel
def _copy_unbroken(samples: np.ndarray, into: np.ndarray) -> int:
    energy = np.float32(0)
    for n in range(len(samples)):
        energy += norm(samples[n])
        into[n] = samples[n]
    count = 0
    for n in range(0 if energy < 1e30 else len(samples)):
        if not norm(into[n]) < 1e24:
            into[n] = 0
            count += 1
    return count
