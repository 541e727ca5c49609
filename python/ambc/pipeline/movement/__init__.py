"""The stage that takes a room's movement out of the slots, and says whether anything keys a reflection in each.

reference.py     the specification, in plain NumPy
polynomials.py   the shapes in time
pilots.py        a first course, from dense pilots
kernels.py       the compiled form, with trend.py, survey.py and state.py
doppler.py       how fast the room moves, from many slots
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ...core.slot import Slots
from ...detectors.base import Settings
from .constants import REST
from .doppler import DopplerMeter
from .kernels import CompiledForm

_DOPPLER_MEMORY_S = 0.5


class Movement:
    """Gives slots as a still room would have. Those of a still room keep their symbols.

    Args:
        rate: the stream's, in Hz.
        form: the ``reference`` module runs the plain NumPy form.

    Attributes:
        is_shed: whether to do no more than survey, to save time.
    """

    def __init__(self, settings: Settings, rate: float, form: Any = None) -> None:
        self._settings = settings
        self._form = form or CompiledForm()
        self._rest = np.zeros(1, REST)
        self._doppler = DopplerMeter(_DOPPLER_MEMORY_S * rate)
        self.is_shed = False

    def __call__(self, slots: Slots) -> Slots:
        slots = replace(slots, facts=slots.facts.copy())
        moving = np.flatnonzero(self._form.survey_slots(slots, self._settings, self._rest))
        if len(moving) and not self.is_shed:
            slots = replace(slots, symbols=slots.symbols.copy(), channel=slots.channel.copy())
            self._form.steady_slots(slots, self._settings, moving)
        self._doppler.label(slots.facts)
        return slots
