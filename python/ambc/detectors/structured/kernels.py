"""The compiled ``structured-em``: from a batch of slots to the findings."""

import functools
import math

import numpy as np

from ...core.constellations import GRIDS
from ...core.slot import Layout, Slots
from ...kernels import kernel
from ...kernels.lanes import WIDTH, fill, load, power, store, total
from ...kernels.maths import count_used, energy_of, rescale, widened
from ...kernels.sharing import Shared
from ..base import Findings, Given, Settings
from .constants import BEST_SNR, Plan, Start, plan_for
from .search import Search
from .state import Batch

_START = np.dtype([(name, np.int64) for name in Start._fields])


class CompiledEm:
    """The detector, with its scratch."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._made_for: tuple[Layout, int] | None = None

    def __call__(self, slots: Slots, given: Given) -> Findings:
        antennas = slots.channel.shape[1]
        rows = int(np.diff(slots.bounds).max(initial=1))
        if (slots.layout, antennas) != self._made_for or rows > len(self.fit.y):
            self._made_for = (slots.layout, antennas)
            self.fit: Fit = Fit(self._settings, slots.layout, rows, antennas)
        found = Findings.blank(slots, self._settings)
        if given.response is not None:
            found.response[:] = given.response
        errors = found.response.real[:0] if given.response_error is None else given.response_error
        batch = Batch(
            symbols=widened(slots.symbols, np.complex64),
            channel=widened(slots.channel, np.complex64),
            bounds=np.ascontiguousarray(slots.bounds),
            facts=np.ascontiguousarray(slots.facts),
            plan=_plan_as_records(self._settings, bool(slots.facts["phase_error"].any())),
            has_guess=given.response is not None,
            response_error=widened(errors, np.float32),
            llr=found.llr,
            present=found.present,
            response=widened(found.response, np.complex64),
            noise_power=found.noise_power,
        )
        _detect(self.fit.shared, Shared(batch))
        found.response = batch.response[..., : slots.channel.shape[-1]]
        return found


@functools.lru_cache(maxsize=16)
def _plan_as_records(settings: Settings, has_phase_errors: bool) -> Plan:
    plan = plan_for(settings, has_phase_errors)
    return plan._replace(starts=np.array([*plan.starts], _START))


class Fit(Search):
    """All the steps."""

    def observe(self, batch: Batch, i: int) -> None:
        """Describe slot i, scaled to a direct channel of unit power."""
        channel = batch.channel[i]
        facts = batch.facts[i]
        moment = fill(0.0)
        for a in range(len(channel)):
            for k in range(0, channel.shape[1], WIDTH):
                moment += power(load(channel, (a, k))) * load(self.band, k)
        self.subcarriers = count_used(channel)
        gain = self.subcarriers / energy_of(channel) if self.subcarriers else 0.0
        self.scale = math.sqrt(gain)
        for k in range(0, channel.shape[1], WIDTH):
            store(self.frequency, k, load(self.band, k) - total(moment) * gain / max(self.subcarriers, 1))
        rescale(self.measured_direct, channel, self.scale)
        self.number = i
        self.rows = batch.bounds[i + 1] - batch.bounds[i]
        self.bd_symbols = self.rows // self.spread
        self.half, self.edge, self.axes = GRIDS[facts.point_bits]
        self.is_qam = self.edge > 0
        self.direct_error = max(facts.channel_error * gain, 1 / BEST_SNR)
        self.phase_error = facts.phase_error
        self.noise_floor = max(0.5 * facts.noise_power * gain, 1 / BEST_SNR)


@kernel
def _detect(fit: Fit, batch: Batch) -> None:
    for i in range(len(batch.facts)):
        if (batch.bounds[i + 1] - batch.bounds[i]) // fit.spread > fit.pilot_signs.shape[1]:
            fit.observe(batch, i)
            if fit.scale > 0:
                fit.search(batch)
