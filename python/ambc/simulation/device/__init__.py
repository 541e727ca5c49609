"""The emulated backscatter device: a source of states, a filter and a modulator.

slot_states.py   the states of a BD that keeps to the carrier's slots
chip_states.py   those of one that runs on its own clock: our switch, or a protocol's frames
filters.py       what the BD hears, and the taps through which it reflects that
modulator.py     the square waves that shift a reflection
"""

from collections.abc import Callable, Sequence

import numpy as np

from ...carriers import Carrier, Signal
from ...carriers.timetable import SlotTimes, Timetable
from ...carriers.tuner import Tuner
from ...core.errors import BadInput
from ...core.schemes import Scheme, find_scheme
from ...core.scopes import Scope, check_scopes
from ...core.slot import PILOT_BITS, Slots
from ...link.sender import Sender
from ...protocols.rates import switch_rates
from ..flaws import Flaws
from .chip_states import FrameSender, FrameStates, SwitchStates
from .filters import Filter, Sent, Tell
from .modulator import Modulator
from .slot_states import SlotStates

__all__ = ["Device", "FrameSender", "Sent", "bits_per_slot", "device_scopes"]


class Device:
    """A BD, sample for sample: output n is its reflection of input n.

    It reports a stretch only once it has found the slots in it, so its output lags, but is not shifted.

    Args:
        sender: of our own packets, or of a protocol's frames. A protocol goes with the switch scheme.
        taps: P, the length of the channel that it estimates and matches.
        pattern: which pilot pattern it sends, if it shares slots with other BDs.
        path: gives the taps to reflect through from a sample on, in place of a filter that it works out itself.
        tell: is called for each slot that it reflects.
        tell_switch: is called for each stretch of a switch's bits, or each frame.
        offset: where in the band the carrier is, in Hz; by default it is searched for.
        timetable: tells it of the slots, so that it need not find them.
        flaws: of a BD that keeps to slots. ``seed`` is that of the errors in its estimates.

    Attributes:
        finder: what finds the slots, if the BD is read from them.
        slots: those that it has found.
    """

    def __init__(
        self,
        carrier: Signal,
        sender: Sender | FrameSender,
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
        tell: Tell | None = None,
        tell_switch: Tell | None = None,
        offset: float | None = None,
        timetable: Timetable | None = None,
        flaws: Flaws | None = None,
        seed: int = 0,
    ) -> None:
        rate = carrier.rate if rate is None else rate
        sampled = carrier.sampled_at(rate)
        scheme = find_scheme(scheme, states)
        flaws = flaws or Flaws()
        settings = {"chip_rate": chip_rate, "clock_ppm": clock_ppm, "spread": spread != 1, "pattern": pattern}
        check_scopes([name for name, value in settings.items() if value], device_scopes(scheme), named=str)
        self.finder: Timetable | Tuner | None = None
        self._states: FrameStates | SwitchStates | SlotStates
        if isinstance(sender, FrameSender):
            self._states = FrameStates(sender, rate, clock_ppm, tell_switch)
        else:
            rates = switch_rates(sampled, rate, scheme, chip_rate, shift)
            if scheme.slotted:
                self._states = SlotStates(sender, scheme, sampled.continuous, spread, pattern, flaws, tell)
            else:
                self._states = SwitchStates(sender, rates, clock_ppm, tell_switch)
            if isinstance(sampled, Carrier) and not shift:
                self.finder = timetable or Tuner(carrier, rate, offset_hz=offset)
        self._filter = Filter(scheme, taps, path, self.finder, flaws, np.random.default_rng(seed))
        if self.finder and isinstance(sampled, Carrier):
            self._filter.check_fits(sampled.shortest_prefix)
        self._modulator = Modulator(self._states.shifts, self._states.is_one_sideband)
        self._given = 0
        self.slots = 0

    def push(self, samples: np.ndarray, faded: np.ndarray | None = None, is_last: bool = False) -> np.ndarray:
        """Hear samples. Return their reflection, or that of as many ``faded`` ones, as far as it is now settled."""
        self._filter.heard.append(samples if faded is None else faded)
        reflection = self._reflect(self.finder.push(samples) if self.finder else [])
        return np.append(reflection, self.flush()) if is_last else reflection

    def flush(self) -> np.ndarray:
        return self._reflect(self.finder.flush() if self.finder else [], is_last=True)

    def _reflect(self, batches: Sequence[Slots | SlotTimes], is_last: bool = False) -> np.ndarray:
        self.slots += sum(len(each.facts) for each in batches)
        first = self._given
        self._given = max(first, self.finder.settled if self.finder else self._filter.heard.end)
        keyed = self._states.key(self._filter, first, self._given, batches)
        self._filter.release(self._given)
        return self._modulator.push(keyed, is_last)


def device_scopes(scheme: Scheme, clock: str = "clock_ppm") -> list[Scope]:
    """Return where a BD's settings apply. ``clock`` is the caller's name for the error of a switch's clock."""
    return [
        Scope(("chip_rate", clock), "a switch", not scheme.slotted),
        Scope(("spread", "pattern"), "a BD that keeps to slots", scheme.slotted),
    ]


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
