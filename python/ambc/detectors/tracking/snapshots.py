"""The channel, symbol by symbol, with the carrier's data and the radio's wander taken out."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...carriers.ofdm import realign
from ...constellations import Constellation
from ...slot import Layout, Slots

_ENOUGH_PILOTS = 24  # with this many steady pilots, the data is not worth the risk of wrong decisions
_LINKS = 8


@dataclass
class _Link:
    number: int
    layout: Layout
    used: np.ndarray
    reference: np.ndarray  # the latest channel, of unit norm


class ChannelFollower:
    """Makes snapshots that can be compared from one slot to the next, for each transmitter apart."""

    def __init__(self, symbols_per_chip: float) -> None:
        self._chip = symbols_per_chip
        self._links: list[_Link] = []
        self._numbered = 0

    def __call__(self, slots: Slots, index: int) -> tuple[int, np.ndarray]:
        """Return a slot's link and its (M, n) real features: the channel's shape, then its gain, phase and timing."""
        snapshots, frequencies, used = _without_data(slots, index)
        link, delay = self._find_link(slots.layout, snapshots[:8].mean(axis=0), frequencies, used)
        energy = np.abs(link.reference) ** 2
        offsets = frequencies - energy @ frequencies
        rows = len(snapshots)
        snapshots = realign(snapshots[:, None], frequencies, np.zeros(rows), np.full(rows, delay))[:, 0]
        gain = snapshots @ link.reference.conj() + 1e-30
        lever = np.sqrt(energy @ offsets**2) + 1e-9
        tilt = (snapshots @ (link.reference * offsets).conj().astype(np.complex64) / gain).imag / lever**2
        size = np.linalg.norm(snapshots, axis=1) + 1e-30
        shapes = (
            realign(snapshots[:, None], offsets, np.angle(gain), -tilt / (2 * np.pi))[:, 0] / size[:, None]
        )
        latest = shapes[-8:].mean(axis=0)
        link.reference = latest / (np.linalg.norm(latest) + 1e-30)
        # A flat reflection shows only in these three, and they mean something only within one slot.
        wander = np.column_stack([np.log(size), np.unwrap(np.angle(gain)), tilt * lever])
        wander = (wander - uniform_filter1d(wander, round(4 * self._chip), axis=0)) * (rows >= 3 * self._chip)
        return link.number, np.hstack(
            [np.ascontiguousarray(shapes).view(np.float32), wander], dtype=np.float32
        )

    def _find_link(
        self, layout: Layout, channel: np.ndarray, frequencies: np.ndarray, used: np.ndarray
    ) -> tuple[_Link, float]:
        """Return the link whose channel this is, or a new one, and the delay between them."""
        channel = channel / (np.linalg.norm(channel) + 1e-30)
        delays = np.arange(-4, 4.1, 0.125)
        for link in self._links:
            if link.layout is layout and np.array_equal(link.used, used):
                products = np.tile(channel * link.reference.conj(), (len(delays), 1, 1))
                matches = np.abs(realign(products, frequencies, 0 * delays, delays).sum(axis=(1, 2)))
                if matches.max() > 0.8:
                    return link, delays[matches.argmax()]
        self._numbered += 1
        self._links = [_Link(self._numbered, layout, used, channel), *self._links[: _LINKS - 1]]
        return self._links[0], 0.0


def _without_data(slots: Slots, index: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each symbol's view of the channel, (M, K), with its frequencies and the subcarriers in use."""
    y, direct, layout = slots.symbols[slots.rows(index)], slots.channel[index], slots.layout
    columns = np.flatnonzero(layout.pilots.all(axis=0))
    if len(columns) >= _ENOUGH_PILOTS:
        snapshots = y[..., columns]
    else:
        columns = np.arange(y.shape[-1])
        equalised = np.sum(y * direct.conj(), axis=1) / (np.sum(np.abs(direct) ** 2, axis=0) + 1e-30)
        pilots = layout.pilots[np.arange(len(y)) % len(layout.pilots)]
        x = np.where(
            pilots > 0, pilots, Constellation(int(slots.facts["point_bits"][index])).decide(equalised)
        )[:, None]
        snapshots = (direct + (y - direct * x) * x.conj()) * (direct != 0)
    frequencies = np.tile(layout.frequencies[columns], y.shape[1])
    return snapshots.reshape(len(y), -1), frequencies, direct[0, columns] != 0


def energy_features(slots: Slots, index: int) -> tuple[int, np.ndarray]:
    """Return what an energy detector sees instead: each symbol's energy over the slot's mean."""
    energy = np.sum(np.abs(slots.symbols[slots.rows(index)]) ** 2, axis=(1, 2))
    return 0, (energy / (2 * energy.mean() + 1e-30))[:, None]
