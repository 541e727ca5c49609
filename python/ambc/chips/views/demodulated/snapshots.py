"""Slots to snapshots: a few real features of the channel, for each symbol."""

from typing import NamedTuple

import numpy as np

from ....core.slot import TRANSMITTERS, Layout, Slots
from ....kernels.maths import widened, zeros
from ....tracking.transmitters import TransmitterTable
from .kernels import COMMON, DELAYS, Batch, Links, Rows, follow

_ENOUGH_PILOTS = 24  # with this many steady pilots, the data is not worth the risk of wrong decisions
_LINKS = 2 * TRANSMITTERS  # each may send on two sets of subcarriers, as in 802.11a and 802.11n
_KEYED_SHAPE = 0.15  # by which a switch that flips during the preamble changes the shape of |H|, at most


class Snapshots(NamedTuple):
    """A batch's, in order of time. A slot that has a short preamble opens with two from it."""

    times: np.ndarray  # (R,) in samples
    links: np.ndarray  # (R,) which transmitter; negative in its preambles
    features: np.ndarray  # (R, n) real


class ChannelFollower:
    """Makes snapshots that can be compared from one slot to the next, for each transmitter apart."""

    def __init__(self, symbols_a_bit: float) -> None:
        self._reach = round(symbols_a_bit)
        self._made_for: tuple[Layout, int] | None = None
        self._usual_subcarriers = 0
        self._transmitters = TransmitterTable(_KEYED_SHAPE)

    def __call__(self, slots: Slots) -> Snapshots:
        if (slots.layout, slots.channel.shape[1]) != self._made_for:
            self._made_for = (slots.layout, slots.channel.shape[1])
            self._begin(*self._made_for)
        facts = slots.facts
        trained = slots.facts["trained_at"] > 0
        firsts = slots.bounds[:-1][trained].repeat(2)
        training = facts["trained_at"][trained, None] + np.outer(facts["symbol_samples"][trained], [-0.4, 0.4])
        times = np.insert(_middles(slots), firsts, training.ravel())
        batch = Batch(
            self._in_use(slots.symbols), self._in_use(slots.channel), slots.bounds, facts, self._entries(slots)
        )
        shapes = np.empty((len(times), len(self._links.frequencies)), np.complex64)
        rows = Rows(shapes, np.zeros((len(times), COMMON), np.float32), np.zeros(len(times), np.int64))
        follow(batch, self._links, self._reach, rows)
        if self._taps is not None:
            shapes = shapes[:, : len(self._taps)] @ self._taps
        return Snapshots(times, rows.links, np.hstack([shapes.view(np.float32), rows.common]))

    def _entries(self, slots: Slots) -> np.ndarray:
        """Return each slot's link. Those on the first subcarriers that were met take the even entries."""
        if slots.facts["trained_at"].any():  # a carrier that never pauses has one transmitter
            self._transmitters.label(slots)
        used = np.count_nonzero(slots.channel, axis=(1, 2))
        self._usual_subcarriers = self._usual_subcarriers or int(used[0])
        return slots.facts["transmitter"] % TRANSMITTERS * 2 + np.where(used == self._usual_subcarriers, 0, 1)

    def _in_use(self, spectra: np.ndarray) -> np.ndarray:
        return widened(spectra[..., self._columns].reshape(len(spectra), -1), np.complex64)

    def _begin(self, layout: Layout, antennas: int) -> None:
        steady = np.flatnonzero(layout.pilots.all(axis=0))
        by_pilots = _ENOUGH_PILOTS <= len(steady) < len(layout.frequencies)
        self._columns = steady if by_pilots else slice(None)
        self._usual_subcarriers = 0
        # On closely spaced subcarriers a few taps say it all, with less noise and less work.
        delays = np.arange(len(layout.delays)) - len(layout.delays) * 7 // 16
        taps = np.exp(2j * np.pi * np.outer(layout.frequencies, delays)) / len(layout.frequencies) ** 0.5
        self._taps = None if by_pilots else np.kron(np.eye(antennas), taps).astype(np.complex64)
        frequencies, pilots = (
            widened(np.tile(each[..., self._columns], antennas), np.float32)
            for each in (layout.frequencies, layout.pilots)
        )
        shapes, unturn, states, scratch = (
            zeros(*shape, len(frequencies), dtype=np.complex64) for shape in ((_LINKS,), (_LINKS,), (_LINKS, 2), (5,))
        )
        delayed = np.exp(2j * np.pi * np.outer(DELAYS, frequencies)).astype(np.complex64)
        numbers = np.zeros(_LINKS, np.int64)
        self._links = Links(shapes, unturn, states, numbers, frequencies, delayed, pilots, scratch)


def energy_snapshots(slots: Slots) -> Snapshots:
    """Return what an energy detector sees instead: each symbol's energy over its slot's mean."""
    energy = np.sum(np.abs(slots.symbols) ** 2, axis=(1, 2))
    rows = np.diff(slots.bounds)
    means = (np.add.reduceat(energy, slots.bounds[:-1]) / rows).repeat(rows)
    return Snapshots(
        _middles(slots), np.zeros(len(energy), np.int64), (energy / (2 * means + 1e-30)).astype(np.float32)[:, None]
    )


def _middles(slots: Slots) -> np.ndarray:
    return slots.starts + 0.55 * slots.facts["symbol_samples"].repeat(np.diff(slots.bounds))
