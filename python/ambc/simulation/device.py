"""The backscatter device: it hears a carrier, and reflects it with its bits."""

import functools
import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..carriers import Carrier, Signal
from ..carriers.timetable import SlotTimes, Timetable
from ..carriers.tuner import Tuner
from ..core.errors import BadInput, within
from ..core.schemes import LONGEST_FILTER, Scheme, find_scheme
from ..core.slot import PILOT_BITS, PILOT_PATTERNS, Layout, Slots, bounds_of, ranks_within
from ..kernels import kernel
from ..kernels.buffer import SampleBuffer
from ..kernels.mixing import convolve
from ..link.sender import Sender
from ..switches.rates import SwitchRates, switch_rates
from .flaws import Flaws
from .switch import Switch

_LONGEST_PATH = 2 * LONGEST_FILTER  # a channel and a filter together
# With less downlink than this, a packet needs its repeats, and each must have other bits erased. Packets
# and a TDD frame's bits are both multiples of 8, so an odd spacing sees to that.
_LEAST_HEARD = 0.72
_SPACING = 3
_NAMES = {
    "chip_rate": "a chip rate",
    "clock_ppm": "a clock error (clock_ppm, --switch-ppm)",
    "spread": "a spread",
    "pattern": "a pilot pattern",
}


class Sent(NamedTuple):
    """What a BD did in one slot."""

    start: int
    bits: np.ndarray  # after the pilot bits
    taps: np.ndarray  # of its filter
    end: int = 0


class Device:
    """A BD, sample for sample: output n is its reflection of input n.

    It reports a stretch only once it has found the slots in it, so its output lags, but is not shifted.

    Args:
        taps: P, the length of the channel that it estimates and matches.
        pattern: which pilot pattern it sends, if it shares slots with other BDs.
        path: gives the taps to reflect through from a sample on, in place of a filter that it works out itself.
        tell: is called for each slot that it reflects.
        tell_switch: is called for each stretch of a switch's bits.
        offset: where in the band the carrier is, in Hz; by default it is searched for.
        timetable: tells it of the slots, so that it need not find them.
        flaws: of a BD that keeps to slots. ``seed`` is that of the errors in its estimates.

    Attributes:
        finder: what finds the slots. A switch with a shift has none.
        slots: those that it has found.
    """

    def __init__(
        self,
        carrier: Signal,
        sender: Sender,
        scheme: str | Scheme = "camf",
        *,
        states: int = 2,
        rate: float | None = None,
        taps: int = 4,
        spread: int = 1,
        pattern: int = 0,
        chip_rate: float | None = None,
        shift: float | None = None,
        clock_ppm: float = 0.0,
        path: Callable[[int], np.ndarray] | None = None,
        tell: Callable[[Sent], None] | None = None,
        tell_switch: Callable[[Sent], None] | None = None,
        offset: float | None = None,
        timetable: Timetable | None = None,
        flaws: Flaws | None = None,
        seed: int = 0,
    ) -> None:
        within("the BD's taps", taps, 1, LONGEST_FILTER // 2, whole=True)
        within("spread", spread, 1, 1024, whole=True)
        within("the pilot pattern", pattern, 0, len(PILOT_PATTERNS) - 1, whole=True)
        self._rate = carrier.rate if rate is None else rate
        self._carrier = carrier.sampled_at(self._rate)
        self._states = states
        self._sender = sender
        self._taps = int(taps)
        self._spread = int(spread)
        self._path = path
        self._flaws = flaws or Flaws()
        self._rng = np.random.default_rng(seed)
        self._estimates: deque[tuple[int, np.ndarray]] = deque()
        self._pilots = np.array(PILOT_PATTERNS[pattern], np.uint8)
        self._chip_rate = chip_rate
        self._shift = shift
        self.set_scheme(scheme)
        refuse_unused(self._scheme, chip_rate=chip_rate, clock_ppm=clock_ppm, spread=spread - 1, pattern=pattern)
        self._switch = Switch(sender, self._rates_for(self._scheme), clock_ppm)
        self.finder = None if shift else timetable or Tuner(carrier, rate, offset_hz=offset)
        self._heard = SampleBuffer(1, _LONGEST_PATH)
        self._reflected = SampleBuffer(1)
        self._given = 0
        self._tell = tell
        self._tell_switch = tell_switch
        self.slots = 0

    def _rates_for(self, scheme: Scheme) -> SwitchRates:
        return switch_rates(self._carrier, self._rate, scheme, self._chip_rate, self._shift)

    def set_scheme(self, name: str | Scheme) -> None:
        scheme = find_scheme(name, self._states)
        self._rates_for(scheme)
        reach = self._taps + len(scheme.filter_taps(np.ones(self._taps, np.complex64))) - 1
        if isinstance(self._carrier, Carrier) and not self._shift and reach - 1 > self._carrier.shortest_prefix:
            raise BadInput(
                f"a prefix of {self._carrier.shortest_prefix} samples is shorter than the {scheme.name} reflection's "
                f"{reach} taps; use a prefix of at least {reach - 1} or fewer taps"
            )
        self._scheme = scheme

    def push(self, samples: np.ndarray, faded: np.ndarray | None = None) -> np.ndarray:
        """Hear samples. Return their reflection, or that of as many ``faded`` ones, as far as it is now settled."""
        self._heard.append(samples if faded is None else faded)
        self._reflected.extend(len(samples))[:] = 0
        return self._reflect(self.finder.push(samples) if self.finder else [])

    def flush(self) -> np.ndarray:
        return np.append(self._reflect(self.finder.flush() if self.finder else []), self._switch.flush())

    def _reflect(self, batches: Sequence[Slots | SlotTimes]) -> np.ndarray:
        self.slots += sum(len(each.facts) for each in batches)
        given = self._given
        settled = max(given, self.finder.settled if self.finder else self._heard.end)
        if not self._scheme.slotted:
            path = np.ones(1, np.complex64) if self._path is None else self._path(given)
            reflection = self._switch.reflect(self._filter(given, settled, path))
            start, end, bits = self._switch.latest
            if self._tell_switch and len(bits):
                self._tell_switch(Sent(start, bits, path, end))
        else:
            for slots in batches:
                self._reflect_slots(slots)
            reflection = self._reflected[given:settled][0].copy()
        self._given = settled
        self._heard.release(settled - _LONGEST_PATH)
        self._reflected.release(settled)
        return reflection

    def _reflect_slots(self, slots: Slots | SlotTimes) -> None:
        scheme = self._scheme
        pilots = len(self._pilots)
        rows = np.diff(slots.bounds)
        if slots.heard_rows().mean() < _LEAST_HEARD:
            self._sender.spacing = _SPACING
        counts = np.maximum(rows // self._spread, 1)
        if not self._carrier.continuous:  # it falls silent when it has nothing to say
            bits_before = bounds_of(np.maximum(counts - pilots, 0))[:-1] * scheme.bits_per_symbol
            counts = counts[bits_before < self._sender.supply]
        if not len(counts):
            return
        bounds = bounds_of(counts)
        row_bounds = slots.bounds[: len(counts) + 1]
        ranks = ranks_within(bounds)
        owners = np.arange(len(counts)).repeat(rows[: len(counts)])
        states = scheme.pilot_states(self._pilots).take(ranks, mode="clip")
        bits = self._sender.take(np.count_nonzero(ranks >= pilots) * scheme.bits_per_symbol)
        states[ranks >= pilots] = scheme.states_of(bits)
        held = bounds[owners] + np.minimum(ranks_within(row_bounds) // self._spread, counts[owners] - 1)
        starts = slots.starts[: len(owners)]
        lengths = slots.facts["symbol_samples"][owners]
        if self._flaws.spoil_the_timing:  # its clock starts anew with each slot
            firsts = starts[row_bounds[owners]]
            ends = firsts + self._flaws.true_time(starts + lengths - firsts)
            starts = firsts + self._flaws.true_time(starts - firsts)
            lengths = ends - starts
        edges = np.rint(np.append(starts[row_bounds[:-1]], starts[-1] + lengths[-1]))
        edges = np.maximum.accumulate(np.clip(edges, self._given, self._heard.end)).astype(np.int64).tolist()
        filters = [self._filter_for(slots, i) for i in range(len(counts))]
        for first, last, taps in zip(edges, edges[1:], filters, strict=False):
            self._filter(first, last, taps)
        _key(self._reflected[edges[0] : edges[-1]][0], starts - edges[0], lengths, scheme.levels(states)[held])
        if self._tell:
            for i, taps in enumerate(filters):
                sent = scheme.bits_of(states[bounds[i] : bounds[i + 1]][pilots:])
                self._tell(Sent(int(slots.facts["start"][i]), sent, taps, int(slots.facts["end"][i])))

    def _filter_for(self, slots: Slots | SlotTimes, index: int) -> np.ndarray:
        if self._path is not None:
            return self._path(int(slots.facts["start"][index]))
        if self._scheme.filter == "none":
            return np.ones(1, np.complex64)
        assert isinstance(slots, Slots) and self.finder, "a BD with a timetable is given its whole path"
        estimate = estimate_taps(slots.layout, slots.channel[index, 0], self._taps)
        estimate = self._aged(estimate, int(slots.facts["start"][index]))
        taps = self._flaws.filter_taps(self._scheme, estimate, self._rng)
        return taps * np.exp(2j * np.pi * self.finder.offset_hz / self._rate * np.arange(len(taps)))

    def _aged(self, estimate: np.ndarray, now: int) -> np.ndarray:
        """Keep a slot's estimate. Return the newest that is as old as the BD's is meant to be, or else the oldest."""
        self._estimates.append((now, estimate))
        latest = now - self._flaws.estimate_age_ms * 1e-3 * self._rate
        while len(self._estimates) > 1 and self._estimates[1][0] <= latest:
            self._estimates.popleft()
        return self._estimates[0][1]

    def _filter(self, first: int, last: int, taps: np.ndarray) -> np.ndarray:
        stretch = self._reflected[first:last][0]
        stretch[:] = 0
        convolve(self._heard[first - len(taps) + 1 : last][0], taps.astype(np.complex64), stretch)
        return stretch


def refuse_unused(scheme: Scheme, **given: float | None) -> None:
    """Refuse a switch's settings for a BD that keeps to slots, and the other way round. 0 is not given."""
    for name in ("chip_rate", "clock_ppm") if scheme.slotted else ("spread", "pattern"):
        if given.get(name):
            whose = "a switch" if scheme.slotted else "a BD that keeps to slots"
            raise BadInput(f"{_NAMES[name]} is for {whose}, not for the {scheme.name} scheme; leave it out")


def bits_per_slot(
    carrier: Signal,
    scheme: str | Scheme,
    spread: int = 1,
    chip_rate: float | None = None,
    shift: float | None = None,
    states: int = 2,
) -> float:
    """Return the bits that a BD sends, after its pilot symbols, in each slot that a source makes."""
    chosen = find_scheme(scheme, states)
    rates = switch_rates(carrier, carrier.rate, chosen, chip_rate, shift)
    if not chosen.slotted or not isinstance(carrier, Carrier):
        return carrier.slot_samples / (2 * rates.chip)
    if (symbols := carrier.slot_symbols // spread - len(PILOT_BITS)) < 1:
        raise BadInput(f"a slot of {carrier.slot_symbols} symbols has no room for a bit at a spread of {spread}")
    return symbols * chosen.bits_per_symbol


def estimate_taps(layout: Layout, channel: np.ndarray, count: int) -> np.ndarray:
    """Return the run of taps, around the strongest path, that best explains a channel.

    The carrier's own phase means nothing to a BD, so the strongest tap is taken as real.
    """
    solvers, spectra = _tap_fits(layout, count, (channel != 0).tobytes())
    fits = solvers @ channel
    best = fits[np.einsum("wt,wtk,k->w", fits, spectra, channel.conj()).real.argmax()]
    return best * np.exp(-1j * np.angle(best[np.abs(best).argmax()]))


@functools.lru_cache(maxsize=8)
def _tap_fits(layout: Layout, count: int, used: bytes) -> tuple[np.ndarray, np.ndarray]:
    """For each placing of the taps: the least-squares solver and the taps' spectra, both (taps, L)."""
    delays = np.arange(count) - np.arange(count)[:, None]
    spectra = np.exp(-2j * np.pi * delays[..., None] * layout.frequencies) * np.frombuffer(used, bool)
    return np.linalg.pinv(spectra.swapaxes(1, 2), 1e-2).astype(np.complex64), spectra.astype(np.complex64)


@kernel
def _key(samples: np.ndarray, starts: np.ndarray, lengths: np.ndarray, levels: np.ndarray) -> None:
    """Multiply each half of each symbol by its level, and what lies between symbols by 0."""
    done = 0
    for m in range(len(starts)):
        for edge, level in ((0.0, np.complex64(0)), (0.5, levels[m, 0]), (1.0, levels[m, 1])):
            end = min(max(math.floor(starts[m] + edge * lengths[m] + 0.5), done), len(samples))
            if edge > 0 or end > done + 1:
                part = samples[done:end]
                for n in range(len(part)):
                    part[n] *= level
                done = end
