"""``structured-em``: the paper's EM, remade to need no true phase, noise power or channel.

It decides softly on the carrier's symbols, keeps the backscatter channel to a short response, starts
from the data, estimates both channels and the radios' wander with the bits, and says whether a BD
is there at all. docs/architecture.md walks through the steps.
"""

import math
from typing import Any

import numpy as np

from ...core.constellations import GRIDS
from ...core.slot import Layout, Slots
from ...kernels import kernel, step
from ...kernels.lanes import WIDTH, fill, load, power, store, total, where_positive
from ...kernels.maths import widened, zeros
from ..base import COHERENT, DetectorKind, Findings, Given, Settings
from .expect import bit_rows, log_add
from .memory import RUN, find_link, follow, note_outcome, remember
from .refine import expect, refine
from .search import attempt, judge, rank, restart, starts_for, without_devices
from .state import Memory, Observed, Work, new_memory, new_work

_ITERATIONS = 12
_LINKS = 8
_PATIENCE = 8  # slots without a BD that are still searched in full
_LARGE_SLOT = 50_000  # values; so large a slot tells enough by itself
_BEST_SNR = 10**4.5  # float32 cannot tell a cleaner signal from this


class StructuredEm:
    """The detector, with its scratch and its memory of the links it has heard."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._layout: Layout | None = None
        self._rows = 0

    def __call__(self, slots: Slots, given: Given) -> Findings:
        settings = self._settings
        self._make_room(slots)
        found = Findings.blank(slots, settings.devices)
        response = widened(found.response, np.complex64)
        if given.response is not None:
            response[:, 0, :, : given.response.shape[-1]] = given.response
        iterations = _ITERATIONS if settings.iterations is None else int(settings.iterations)
        starts = starts_for(bool(slots.facts["channel_error"].any()), settings.devices)
        _detect(
            (widened(slots.symbols, np.complex64), widened(slots.channel, np.complex64), slots.bounds, slots.facts),
            (GRIDS, bool(slots.layout.pilots.any()), starts, given.response is not None),
            (settings.matched, iterations, bool(settings.remember)),
            (self._work, self._memory, zeros(settings.devices)),
            (found.llr, found.present, response, found.noise_power),
        )
        return Findings(found.llr, found.present, response[..., : slots.channel.shape[-1]], found.noise_power)

    def _make_room(self, slots: Slots) -> None:
        settings, antennas = self._settings, slots.channel.shape[1]
        rows = int(np.diff(slots.bounds).max(initial=1))
        if slots.layout is not self._layout:
            self._layout, self._rows = slots.layout, 0
            self._memory = new_memory(slots.layout, _LINKS if settings.remember else 1, antennas, settings.devices)
        if rows > self._rows:
            self._rows = rows
            self._work = new_work(slots.layout, rows, antennas, settings.pilot_signs, settings.spread)


@step
def _observe(work: Work, channel: np.ndarray, rows: int, facts: Any, grids: np.ndarray, has_pilots: bool) -> Any:
    """Describe a slot, scaled to a direct channel of unit power. Return it and the scale."""
    energy, used, moment = fill(0.0), fill(0.0), fill(0.0)
    for a in range(len(channel)):
        for k in range(0, channel.shape[1], WIDTH):
            energy += power(load(channel, (a, k)))
            moment += power(load(channel, (a, k))) * load(work.frequency, (0, k))
            used += where_positive(power(load(channel, (a, k))), 1.0, 0.0)
    scale = math.sqrt(total(used) / total(energy)) if total(energy) > 0 else 0.0
    for a in range(len(channel)):
        for k in range(0, channel.shape[1], WIDTH):
            store(work.direct, (a, k), load(channel, (a, k)) * scale)
    for k in range(0, channel.shape[1], WIDTH):
        store(work.frequency, (1, k), load(work.frequency, (0, k)) - total(moment) * scale**2 / max(total(used), 1))
    error, grid = facts.channel_error * scale**2, grids[facts.point_bits]
    floor = max(facts.noise_power * scale**2 * (0.5 if error else 1.0), 1 / _BEST_SNR)
    points = (grid[0], grid[1], grid[2])
    error = max(error, 1 / _BEST_SNR) if error else 0.0
    y = work.y[:rows]
    return Observed(
        y, work.direct, work.pilots, work.frequency[1], points, error, floor, has_pilots, total(used)
    ), scale


@step
def _report(rows: int, work: Work, scale: float, sureness: np.ndarray, out: Any) -> None:
    """Write the present fit as a slot's result. No bit is surer than the sign that they share."""
    llr, first, response, noise = out
    fit, beliefs = work.fit, work.beliefs
    for d in range(len(fit.devices)):
        for bit in range(rows // beliefs.spread):
            own, symbols = abs(beliefs.llr[d, bit]), bit_rows(bit, rows, beliefs.spread)
            if sureness[d] < own + 8:
                own = log_add(own + sureness[d], 0.0) - log_add(own, sureness[d])
            for m in symbols:
                llr[d, first + m] = math.copysign(own + 1e-6, beliefs.llr[d, bit]) / len(symbols)
        for a in range(response.shape[1]):
            for k in range(0, response.shape[2], WIDTH):
                store(response, (d, a, k), load(fit.response, (d, a, k)) * (1 / scale))
    noise[0] = fit.facts[0].noise / scale**2


@step
def _search(seen: Observed, work: Work, source: Any, options: Any, out: Any, verdict: Any, note: Any) -> None:
    """Try the starts in turn, reporting each fit that beats those before it."""
    (present, sureness), (memory, link, cfo, starts), remembering = verdict, note, options[2]
    real, rows = seen.direct_error > 0, len(seen.y)
    best, heard, expected = -np.inf, 0, memory.quiet[0] <= -RUN
    # On a channel that has long been without a BD, most slots get only the starts that have some reason.
    patience = _PATIENCE if seen.y.size < _LARGE_SLOT else 1
    thorough, keyed = memory.quiet[0] < patience or memory.quiet[0] % (2 * _PATIENCE) == 0, False
    for number in range(len(starts)):
        if number and not (heard or thorough or (keyed and number == 1)):
            continue
        hopeful, hinted = attempt(
            seen, work, source, starts[number], (options[0], options[1], remembering and not expected)
        )
        keyed |= hinted
        if not hopeful:
            out[3][0] = out[3][0] if best > -np.inf else work.fit.facts[0].noise / source[1] ** 2
            continue
        settled = judge(seen, work, work.present, sureness, expected)
        score = 0.0 if settled and number == 0 else rank(seen, work)
        count = 0
        for d in range(len(present)):
            count += work.present[d]
        if score > best or (real and count > heard):
            best, heard = score, count
            _report(rows, work, source[1], sureness, out)
            for d in range(len(present)):
                present[d] = work.present[d]
            if remembering and count == len(present):
                link = remember(seen, work, memory, link, cfo)
            if settled:
                break
    if remembering:
        note_outcome(memory, heard > 0)


@step
def _from_given(seen: Observed, work: Work, response: np.ndarray, scale: float, options: Any) -> None:
    """Run EM from the caller's own guess at V."""
    fit = work.fit
    without_devices(seen, work, False)
    for a in range(response.shape[1]):
        for k in range(0, response.shape[2], WIDTH):
            store(fit.response, (0, a, k), load(response, (0, a, k)) * scale)
    fit.tap_power[:], fit.devices[0].relative, fit.devices[0].freedom = 0.1, False, 0
    expect(seen, work)
    refine(seen, work, options[0], options[1], 0, False)


@kernel
def _detect(slots: Any, kind: Any, options: Any, room: tuple[Work, Memory, np.ndarray], results: Any) -> None:
    (symbols, channels, bounds, facts), (grids, has_pilots, starts, guessed) = slots, kind
    (work, memory, sureness), (llr, present, responses, noises) = room, results
    for i in range(len(facts)):
        rows = bounds[i + 1] - bounds[i]
        seen, scale = _observe(work, channels[i], rows, facts[i], grids, has_pilots)
        if rows // work.beliefs.spread <= work.beliefs.pilots.shape[1] or scale == 0:
            continue
        source, out = (symbols[bounds[i] : bounds[i + 1]], scale), (llr, bounds[i], responses[i], noises[i:])
        link = find_link(seen, memory, facts[i].cfo) if options[2] else -1
        if link >= 0 or guessed:
            restart(seen, work, source[0], scale)
        if guessed:
            _from_given(seen, work, responses[i], scale, options)
            judge(seen, work, present[i], sureness, False)
            _report(rows, work, scale, sureness, out)
        elif link >= 0 and follow(seen, work, memory, link, options[0]):
            present[i], sureness[:] = True, np.inf
            note_outcome(memory, True)
            _report(rows, work, scale, sureness, out)
            remember(seen, work, memory, link, facts[i].cfo)
        else:
            _search(seen, work, source, options, out, (present[i], sureness), (memory, link, facts[i].cfo, starts))


STRUCTURED_EM = DetectorKind("structured-em", COHERENT, StructuredEm, separates_devices=True)
