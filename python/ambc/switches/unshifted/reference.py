"""The channel, symbol by symbol, with the carrier's data and the radio's own drift taken out, in plain NumPy.

This is the specification of kernels.py. A *link* is one transmitter's channel, on one set of subcarriers.
Each symbol's view of it is split into a *shape* of unit norm, and three *common* features: the gain, phase
and delay of the whole.
Spectra have K entries: the subcarriers in use, antenna after antenna.
"""

from typing import NamedTuple

import numpy as np

from ...core.constellations import Constellation
from ...core.maths import power

COMMON = 3
DELAYS = np.arange(-16, 17) / 4  # samples by which a front end's timing may differ from slot to slot
LEAST_LIKENESS = 0.8  # correlation below which a link's channel is a new one; a flip at -15 dB keeps 0.94
SURE_LIKENESS = 0.97  # below it a delay is overestimated, and the usual shape would run away from a strong switch
SHAPE_RATE = 0.02  # a link's usual shape averages over 50 symbols, which is six bits at the highest chip rate
STEADY_CARRIERS_RATE = 0.25  # the same where a carrier never pauses; its symbols are so long that a room moves in a few
# The other follows a little, or fading would leave it behind.
NEARER_STATE_RATE = 0.15
OTHER_STATE_RATE = 0.005


class Batch(NamedTuple):
    """Slots, as in ``Slots``."""

    symbols: np.ndarray  # (N, K)
    channels: np.ndarray  # (S, K)
    bounds: np.ndarray
    facts: np.ndarray
    entries: np.ndarray  # (S,) each slot's link


class Links(NamedTuple):
    """What is kept from batch to batch."""

    shapes: np.ndarray  # (links, K) the usual one of each
    unturn: np.ndarray  # (links, K) makes its first shape real, so that a reflection looks alike on every link
    states: np.ndarray  # (links, 2, K) its shape in the switch's two states
    numbers: np.ndarray  # (links,) each is new whenever its entry begins again
    frequencies: np.ndarray  # (K,)
    delayed: np.ndarray  # (DELAYS, K) exp(j 2 pi f delay)
    pilots: np.ndarray  # (R, K)
    scratch: np.ndarray  # (5, K) for the kernel


class Rows(NamedTuple):
    """The result: a row for each symbol, after two for a slot's preamble if it has one."""

    shapes: np.ndarray  # (rows, K)
    common: np.ndarray  # (rows, COMMON)
    links: np.ndarray  # (rows,) the link's number; negative in its preambles


class Split(NamedTuple):
    shape: np.ndarray
    common: list[float]  # gain, phase and delay
    delay: float  # in samples, that lines it up best


def line_up(links: Links, link: int, channel: np.ndarray, now: int) -> float:
    """Return a channel's delay against its link's usual shape. If it is not like that shape, the link begins again."""
    shape = channel / (np.linalg.norm(channel) + 1e-15)
    likeness = np.abs(links.delayed @ (shape * links.shapes[link].conj()))
    if likeness.max() > LEAST_LIKENESS:
        return DELAYS[likeness.argmax()]
    links.numbers[link] = now + 1
    links.shapes[link] = links.states[link] = shape
    links.unturn[link] = shape.conj() / (np.abs(shape) + 1e-15)
    return 0.0


def split(snapshot: np.ndarray, frequencies: np.ndarray, usual: np.ndarray, delay: float) -> Split:
    """Line a snapshot up with the usual shape, from about this delay."""
    snapshot = snapshot * np.exp(2j * np.pi * frequencies * delay)
    products = snapshot * usual.conj()
    size = np.linalg.norm(snapshot)
    weights = power(usual) / power(usual).sum()
    middle = weights @ frequencies
    variance = max(weights @ frequencies**2 - middle**2, 1e-9)
    likeness = abs(products.sum()) / (size * np.linalg.norm(usual))
    phase = np.angle(products.sum())
    tilt = (products @ frequencies / products.sum()).imag / variance * min(likeness / SURE_LIKENESS, 1)
    shape = snapshot / size * np.exp(-1j * (phase + tilt * (frequencies - middle)))
    return Split(shape, [np.log(size), phase, tilt * variance**0.5], delay - tilt / (2 * np.pi))


def learn_states(states: np.ndarray, shape: np.ndarray, channel: np.ndarray) -> np.ndarray:
    """Move the nearer state towards a preamble's shape. Return the slot's channel as it would be in each."""
    is_nearer = np.arange(2) == power(states - shape).sum(axis=1).argmin()
    states += (shape - states) * np.where(is_nearer, NEARER_STATE_RATE, OTHER_STATE_RATE)[:, None]
    return channel * states * shape.conj() / (power(shape) + 1e-12)


def without_data(
    y: np.ndarray, channel: np.ndarray, pilots: np.ndarray, points: Constellation
) -> tuple[float, np.ndarray]:
    """Return how badly the decisions on a symbol fit, and the symbol's view of the channel."""
    if points.bits > 2 and (known := channel * pilots).any():  # QAM needs the gain right, which the pilots tell
        channel = channel * np.vdot(known, y) / np.vdot(known, known)
    x = np.where(pilots, pilots, points.decide(y * channel.conj() / (power(channel) + 1e-30)))
    error = np.where(channel != 0, y - channel * x, 0)
    return power(error).sum(), channel + error * x.conj() / np.where(pilots, pilots**2, 1)


def remove_slow_part(common: np.ndarray, reach: int, first_kind: int) -> None:
    """Take the running mean out of one slot's common features. A flat reflection shows only in what is left.

    ``reach`` is the symbols in a bit. A slot of less than a bit and a half has no mean to speak of, and gives 0.
    The gain of a carrier that never pauses runs on from slot to slot, so there ``first_kind`` is 1.
    """
    common[:, 1] = (common[:, 1] - common[0, 1] + np.pi) % (2 * np.pi) - np.pi
    mean = common[: 2 * reach, first_kind:].mean(axis=0)
    for row in common[:, first_kind:]:
        mean += (row - mean) / (4 * reach)
        row[:] = row - mean if 2 * len(common) >= 3 * reach else 0


def follow(batch: Batch, links: Links, reach: int, rows: Rows) -> None:
    """Fill in the rows of a batch."""
    row = 0
    slots = np.split(batch.symbols, batch.bounds[1:-1])
    for facts, link, channel, symbols in zip(batch.facts, batch.entries, batch.channels, slots, strict=True):
        delay = line_up(links, link, channel, facts["start"])
        points = Constellation(int(facts["point_bits"]))
        usual = links.shapes[link]
        first = row
        channels = [channel]
        if facts["trained_at"]:  # the switch flips during the preamble too
            rows.shapes[row : row + 2] = shape = split(channel, links.frequencies, usual, delay).shape
            rows.links[row : row + 2] = -links.numbers[link]
            row = row + 2
            in_each_state = learn_states(links.states[link], shape, channel)
            if points.bits > 2:  # a flip moves QAM's points past their neighbours
                channels += [*in_each_state]
        for m, y in enumerate(symbols):
            fits = [without_data(y, each, links.pilots[m % len(links.pilots)], points) for each in channels]
            snapshot = min(fits, key=lambda fit: fit[0])[1]
            if m == 0 and not facts["trained_at"]:  # so that the shape runs on from the last slot's without a step
                delay = split(snapshot, links.frequencies, usual, delay).delay
            rows.shapes[row + m], rows.common[row + m], _ = split(snapshot, links.frequencies, usual, delay)
            usual += (rows.shapes[row + m] - usual) * (SHAPE_RATE if facts["trained_at"] else STEADY_CARRIERS_RATE)
        data = slice(row, row + len(symbols))
        row = row + len(symbols)
        remove_slow_part(rows.common[data], reach, 0 if facts["trained_at"] else 1)
        rows.links[data] = links.numbers[link]
        rows.shapes[first:row] *= links.unturn[link]
