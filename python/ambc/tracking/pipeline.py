"""The reader of a BD that keeps to the carrier's slots: the stages, and then the detector."""

import math
import sys
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.notices import notify_once
from ..core.slot import Slots, bounds_of
from ..detectors import make_detector
from ..detectors.base import DetectorKind, Findings, Given, Settings
from ..detectors.structured import STRUCTURED_EM
from .constants import FEWEST_CELLS
from .layout import on_subcarriers
from .readout import Readout, read_out
from .stages import Stages

STAGES = ("all", "none")


class Read(NamedTuple):
    """A batch as the detector had it, and what came of it."""

    slots: Slots
    found: Findings
    readout: Readout


class Pipeline:
    """The stages steady each slot, say whether it holds a BD, and hand the detector a prior. It decides every bit.

    Args:
        rate: the stream's, in Hz.
        stages: "none" gives the detector the slots as they are, and counts all its bits.
        patience_s, compiled: as for ``Stages``.
    """

    def __init__(
        self,
        kind: DetectorKind,
        settings: Settings,
        rate: float,
        patience_s: float = 0.0,
        stages: str = "all",
        compiled: bool = True,
    ) -> None:
        self._detect = make_detector(kind, settings)
        self._measure = make_detector(STRUCTURED_EM, settings)  # for a detector that finds no response
        self._takes_prior = kind.takes_prior
        self._settings = settings
        self._scale = settings.scheme.centred.scale
        self._has_stages = stages == "all"
        self._stages = Stages(settings, rate, patience_s, compiled)

    def push(self, slots: Slots) -> list[Readout]:
        return [each.readout for each in self.read(slots)]

    def read_before(self, sample: float) -> list[Readout]:
        """Nothing still to come starts before this sample. Give up what need not wait any longer."""
        return [each.readout for each in self._settle(math.inf if sample >= sys.maxsize else sample)]

    def pause(self) -> list[Readout]:
        """The samples have stopped for now. Any patience runs out, but for a file's, which has no limit."""
        return [each.readout for each in self._settle(sys.maxsize)]

    @property
    def is_holding(self) -> bool:
        """Whether a readout that is still to come may start well before the last ``read_before``."""
        return bool(self._stages.held)

    def read(self, slots: Slots) -> list[Read]:
        """Take a batch. Return those that need wait no longer."""
        # The score needs a front end's measure of the noise, and a band to pool.
        can_score = slots.facts["noise_power"].any() and slots.channel[0].size >= FEWEST_CELLS
        if not (self._has_stages and can_score):
            return [*self._settle(math.inf), self.read_alone(slots, Given())]
        return [self._read_followed(*each) for each in self._stages.push(slots)]

    def read_alone(self, slots: Slots, given: Given) -> Read:
        """Run the detector without the stages."""
        slots = replace(slots, facts=slots.facts.copy())
        self._stages.transmitters.label(slots)
        found = self._detect(slots, given)
        readout = read_out(slots, found, self._settings)
        return Read(slots, found, readout if self._has_stages else replace(readout, counts_all=True))

    def _settle(self, sample: float) -> list[Read]:
        return [self._read_followed(*each) for each in self._stages.settle(sample)]

    def _read_followed(self, slots: Slots, lengths_on_air: np.ndarray, verdicts: np.ndarray) -> Read:
        """Ask the detector about the slots that hold a BD."""
        present = verdicts["is_present"].copy()
        lengths = np.diff(slots.bounds)
        is_wanted = present.any(axis=1)
        if lengths[~is_wanted].any():
            slots = slots.with_rows(np.flatnonzero(is_wanted.repeat(lengths)), bounds_of(lengths * is_wanted))
        if not is_wanted.any():
            found = Findings.blank(slots, self._settings)
        else:
            scale = slots.channel[:, None] * np.complex64(1 / self._scale)  # from U to V
            error = on_subcarriers(verdicts["error"], scale) * abs(self._scale) ** -2
            prior = Given(on_subcarriers(verdicts["prior"], scale) * scale, response_error=error)
            found = self._detect(slots, prior if self._takes_prior else Given())
            if self._settings.scheme.coherent and not any(map(np.any, found.response)):  # so that there is a level
                found.response = self._measure(slots, prior).response
            if lag := slots.facts["lag"][is_wanted][-1]:
                notify_once(f"the BD starts {lag} symbols late in each frame; reading it from there")
        found.present = present
        return Read(slots, found, read_out(slots, found, self._settings, lengths_on_air))
