"""The compiled ``structured-em``: from a batch of slots to the findings."""

import functools
import math

import numpy as np

from ...core.constellations import GRIDS
from ...core.slot import TRANSMITTERS, Layout, Slots
from ...kernels import inline, kernel, step
from ...kernels.lanes import WIDTH, fill, load, power, store, total, where_positive
from ...kernels.maths import clear, widened
from ...kernels.sharing import Shared
from .. import presence
from ..base import Findings, Given, Outlook, Settings
from .constants import BEST_SNR, Plan, Start, plan_for
from .following import follow, predict
from .iterate import expect, iterate
from .search import report_bits, report_fit, search
from .start import fit_without_devices, restart
from .state import Batch, Memory, Slot, Work, new_memory, new_work
from .taps import find_likely_delays
from .verdict import judge

_START = np.dtype([(name, np.int64) for name in Start._fields])
_count_miss = inline(presence.count_miss)
_outlook_after = inline(presence.outlook_after)


class CompiledEm:
    """The detector, with its scratch.

    Args:
        is_stream: whether to fuse in the pipeline's expectation and memory, which go from slot to slot.
    """

    def __init__(self, settings: Settings, is_stream: bool = False) -> None:
        self._settings = settings
        self._is_stream = is_stream
        self._made_for: tuple[Layout, int] | None = None
        self._rows = 0

    def __call__(self, slots: Slots, given: Given) -> Findings:
        self._make_room(slots)
        found = Findings.blank(slots, self._settings)
        if given.response is not None:
            found.response[:, 0] = given.response
        batch = Batch(
            symbols=widened(slots.symbols, np.complex64),
            channel=widened(slots.channel, np.complex64),
            bounds=np.ascontiguousarray(slots.bounds),
            facts=np.ascontiguousarray(slots.facts),
            plan=_plan_as_records(self._settings, bool(slots.facts["phase_error"].any())),
            is_stream=self._is_stream,
            has_guess=given.response is not None,
            llr=found.llr,
            present=found.present,
            response=widened(found.response, np.complex64),
            noise_power=found.noise_power,
        )
        _detect(Shared(batch), self._work, self._memory)
        found.response = batch.response[..., : slots.channel.shape[-1]]
        return found

    def _make_room(self, slots: Slots) -> None:
        antennas = slots.channel.shape[1]
        if (slots.layout, antennas) != self._made_for:
            self._made_for = (slots.layout, antennas)
            self._rows = 0
            entries = TRANSMITTERS if self._is_stream else 1
            self._memory = Shared(new_memory(slots.layout, entries, antennas, self._settings.devices))
        rows = int(np.diff(slots.bounds).max(initial=1))
        if rows > self._rows:
            self._rows = rows
            self._work = Shared(new_work(self._settings, slots.layout, rows, antennas))


@functools.lru_cache(maxsize=16)
def _plan_as_records(settings: Settings, has_phase_errors: bool) -> Plan:
    plan = plan_for(settings, has_phase_errors)
    return plan._replace(starts=np.array([*plan.starts], _START))


@step
def observe(batch: Batch, work: Work, i: int) -> Slot:
    """Describe slot i, scaled to a direct channel of unit power."""
    channel = batch.channel[i]
    facts = batch.facts[i]
    energy = fill(0.0)
    used = fill(0.0)
    moment = fill(0.0)
    for a in range(len(channel)):
        for k in range(0, channel.shape[1], WIDTH):
            own = power(load(channel, (a, k)))
            energy += own
            used += where_positive(own, 1.0, 0.0)
            moment += own * load(work.band, k)
    gain = np.float64(total(used)) / total(energy) if total(energy) > 0 else 0.0
    for k in range(0, channel.shape[1], WIDTH):
        store(work.frequency, k, load(work.band, k) - total(moment) * gain / max(total(used), 1))
        for a in range(len(channel)):
            store(work.measured_direct, (a, k), load(channel, (a, k)) * math.sqrt(gain))
    rows = batch.bounds[i + 1] - batch.bounds[i]
    grid = GRIDS[facts.point_bits]
    return Slot(
        number=i,
        rows=rows,
        bd_symbols=rows // work.spread,
        bits=rows // work.spread * work.alphabet.label_signs.shape[1],
        scale=math.sqrt(gain),
        grid=(grid[0], grid[1], grid[2]),
        direct_error=max(facts.channel_error * gain, 1 / BEST_SNR),
        phase_error=facts.phase_error,
        noise_floor=max(0.5 * facts.noise_power * gain, 1 / BEST_SNR),
        subcarriers=total(used),
    )


@step
def _from_guess(slot: Slot, work: Work, batch: Batch) -> None:
    """Run EM from the caller's own guess at V."""
    fit = work.fit
    fit_without_devices(slot, work, False)
    for a in range(len(fit.direct)):
        for k in range(0, fit.direct.shape[1], WIDTH):
            store(fit.response, (0, a, k), load(batch.response, (slot.number, 0, a, k)) * slot.scale)
    clear(fit.tap_power, 0.1)
    for device in fit.devices:
        device.relative = False
        device.parameters = 0
    expect(slot, work)
    iterate(slot, work, False, False)
    judge(slot, work, batch.plan, False)


@kernel
def _detect(batch: Batch, work: Work, memory: Memory) -> None:
    for i in range(len(batch.facts)):
        slot = observe(batch, work, i)
        if slot.bd_symbols <= work.pilot_signs.shape[1] or slot.scale == 0:
            continue
        outlook = Outlook(False, True, False, True)
        if batch.is_stream:
            outlook = _outlook_after(memory.misses[0], slot.rows * int(slot.subcarriers), batch.facts[i].keying)
        if not outlook.worth_a_look:
            memory.misses[0] = _count_miss(memory.misses[0], False)
            continue
        entry = batch.facts[i].transmitter % len(memory.transmitters)
        is_heard = batch.has_guess or memory.transmitters[entry].number == batch.facts[i].transmitter
        if is_heard:
            find_likely_delays(work, False)
            restart(slot, work, batch.symbols[batch.bounds[i] :])
            if batch.has_guess:
                _from_guess(slot, work, batch)
            else:
                is_heard = predict(slot, work, memory, entry) or follow(slot, work, memory, entry, outlook.expected)
        if is_heard:
            report_bits(slot, work, batch, np.inf)
            report_fit(slot, work, batch)
        else:
            is_heard = search(slot, work, batch, outlook, memory, entry) > 0
        memory.misses[0] = _count_miss(memory.misses[0], is_heard)
