"""The compiled ``structured-em``: from a batch of slots to the findings."""

import math

import numpy as np

from ...core.constellations import GRIDS
from ...core.slot import Layout, Slots
from ...kernels import kernel, step
from ...kernels.lanes import WIDTH, fill, load, power, store, total, where_positive
from ...kernels.maths import clear, widened
from ...kernels.sharing import Shared
from ..base import Findings, Given, Settings
from .constants import BEST_SNR, Start, starts_for
from .iterate import expect, iterate
from .memory import coast, find_link, follow, note_outcome, remember
from .presence import judge
from .search import report_bits, report_fit, search
from .start import fit_without_devices, restart
from .state import Batch, Memory, Slot, Work, new_memory, new_work
from .taps import find_likely_delays

_START = np.dtype([(name, np.int64) for name in Start._fields])
_LINKS = 8  # transmitters that are remembered


class StructuredEm:
    """The detector, with its scratch and its memory of the links it has heard."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._rows = settings, 0
        self._layout: Layout | None = None

    def __call__(self, slots: Slots, given: Given) -> Findings:
        self._make_room(slots)
        batch = new_batch(self._settings, slots, given)
        _detect(Shared(batch), self._work, self._memory)
        return Findings(batch.llr, batch.present, batch.response[..., : slots.channel.shape[-1]], batch.noise_power)

    def _make_room(self, slots: Slots) -> None:
        settings, antennas, rows = self._settings, slots.channel.shape[1], int(np.diff(slots.bounds).max(initial=1))
        if slots.layout is not self._layout:
            self._layout, self._rows = slots.layout, 0
            self._memory = Shared(
                new_memory(slots.layout, _LINKS if settings.remember else 1, antennas, settings.devices)
            )
        if rows > self._rows:
            self._rows, self._work = rows, Shared(new_work(settings, slots.layout, rows, antennas))


def new_batch(settings: Settings, slots: Slots, given: Given) -> Batch:
    """Lay slots out as the kernel takes them."""
    found = Findings.blank(slots, settings.devices)
    if given.response is not None:
        found.response[:, 0] = given.response
    return Batch(
        symbols=widened(slots.symbols, np.complex64),
        channel=widened(slots.channel, np.complex64),
        bounds=np.ascontiguousarray(slots.bounds, np.int64),
        facts=np.ascontiguousarray(slots.facts),
        starts=np.array(starts_for(bool(slots.facts["channel_error"].any()), settings.devices), _START),
        is_stream=bool(settings.remember),
        has_guess=given.response is not None,
        llr=found.llr,
        present=found.present,
        response=widened(found.response, np.complex64),
        noise_power=found.noise_power,
    )


@step
def observe(batch: Batch, work: Work, i: int) -> Slot:
    """Describe slot i, scaled to a direct channel of unit power."""
    channel, facts, rows = batch.channel[i], batch.facts[i], batch.bounds[i + 1] - batch.bounds[i]
    energy, used, moment = fill(0.0), fill(0.0), fill(0.0)
    for a in range(len(channel)):
        for k in range(0, channel.shape[1], WIDTH):
            own = power(load(channel, (a, k)))
            energy, used, moment = energy + own, used + where_positive(own, 1.0, 0.0), moment + own * load(work.band, k)
    gain = np.float64(total(used)) / total(energy) if total(energy) > 0 else 0.0
    for k in range(0, channel.shape[1], WIDTH):
        store(work.frequency, k, load(work.band, k) - total(moment) * gain / max(total(used), 1))
        for a in range(len(channel)):
            store(work.measured_direct, (a, k), load(channel, (a, k)) * math.sqrt(gain))
    error, grid = facts.channel_error * gain, GRIDS[facts.point_bits]
    floor = max(facts.noise_power * gain * (0.5 if error else 1.0), 1 / BEST_SNR)
    error = max(error, 1 / BEST_SNR) if error else 0.0
    return Slot(i, rows, rows // work.spread, math.sqrt(gain), (grid[0], grid[1], grid[2]), error, floor, total(used))


@step
def _from_guess(slot: Slot, work: Work, batch: Batch) -> None:
    """Run EM from the caller's own guess at V."""
    fit = work.fit
    fit_without_devices(slot, work, False)
    for a in range(len(fit.direct)):
        for k in range(0, fit.direct.shape[1], WIDTH):
            store(fit.response, (0, a, k), load(batch.response, (slot.number, 0, a, k)) * slot.scale)
    clear(fit.tap_power, 0.1)
    fit.devices[0].relative, fit.devices[0].parameters = False, 0
    expect(slot, work)
    iterate(slot, work, False, False)
    judge(slot, work, False)


@kernel
def _detect(batch: Batch, work: Work, memory: Memory) -> None:
    for i in range(len(batch.facts)):
        slot = observe(batch, work, i)
        if slot.bits <= work.pilot_signs.shape[1] or slot.scale == 0:
            continue
        find_likely_delays(work, False)
        link = find_link(slot, work, memory, batch.facts[i].cfo) if batch.is_stream else -1
        if link >= 0 or batch.has_guess:
            restart(slot, work, batch.symbols[batch.bounds[i] :])
        if batch.has_guess:
            _from_guess(slot, work, batch)
        elif link >= 0 and coast(slot, work, memory, link):
            note_outcome(memory, True)
        elif link >= 0 and follow(slot, work, memory, link):
            note_outcome(memory, True)
            remember(work, memory, link, batch.facts[i].cfo)
        else:
            search(slot, work, batch, memory, link)
            continue
        report_bits(slot, work, batch, np.inf)
        report_fit(slot, work, batch)
