"""``structured-em`` in plain NumPy. This is the specification; docs/method.md has its equations.

steps.py            the E-step, the M-step and their loop
phase_tracking.py   each symbol's own errors of gain, phase and timing
starts.py           where EM begins
search.py           the verdict on a fit, and the choice among fits
batch.py            taking a step on only some slots of a batch

Each file's class adds its steps to the one before. To change a step, subclass ``StructuredEm`` and
override that method, as examples/own_step.py does.

Indices: m symbols, a antennas, l subcarriers, d devices, k one device's states, j joint states, t taps.
The "..." that leads a shape is the axis of slots, if there is one.
"""

from typing import ClassVar

import numpy as np

from ....core.slot import Slots
from ...base import Findings, Given, Settings
from ...decisions import bd_symbol_of_rows
from .search import Search

_BATCH_VALUES = 1 << 19  # enough to hide the cost of each call into NumPy


class StructuredEm(Search):
    """The fit of y[m, a, l] = (H[a, l] + s[m] . V[:, a, l]) x[m, l] + noise, to the slot or slots of an ``index``.

    Attributes:
        batched: set it in a subclass whose own steps allow for a leading axis of slots, as these do. A subclass
            that does not set it gets one slot at a time, without that axis, and is several times slower.
    """

    batched: ClassVar[bool] = True

    def __init_subclass__(cls) -> None:
        if "batched" not in vars(cls):
            cls.batched = False

    @classmethod
    def detect_slots(cls, settings: Settings, slots: Slots, given: Given) -> Findings:
        """Fit each slot by itself."""
        found = Findings.blank(slots, settings)
        for group in slots.groups_of_one_shape(settings.fewest_rows):
            size = max(_BATCH_VALUES // slots.symbols[slots.rows(group[0])].size, 1) if cls.batched else 1
            for first in range(0, len(group), size):
                members = group[first : first + size]
                index = members if cls.batched else members[0]
                fit = cls(settings, slots, index)
                guess = (given.response, given.response_error)
                fit.search(*(None if each is None else each[index] for each in guess))
                found.put(members, slots.rows_of(members), fit.findings())
        return found

    def findings(self) -> Findings:
        """Return the best fit, at the scale of the slots as they came."""
        devices = self.settings.devices
        owners = bd_symbol_of_rows(self.rows, self.settings.spread)
        llr = (self.log_zero - self.log_one).reshape(-1, devices, self.bd_symbols, self.scheme.bits_per_symbol)
        shares = (llr / np.bincount(owners)[:, None])[:, :, owners]
        return Findings(
            shares.swapaxes(0, 1).reshape(devices, -1, llr.shape[-1]),
            self.best_present.reshape(-1, devices),
            (self.best_response / self.scale[..., None, None, None]).reshape(-1, *self.best_response.shape[-3:]),
            (self.best_noise / self.scale**2).reshape(-1),
        )
