"""The compiled steps of two views in plain NumPy, which tests hold the kernels to."""

from typing import NamedTuple

import numpy as np
from gnuradio.ambc.chips.views.demodulated.kernels import (
    DELAYS,
    LEAST_LIKENESS,
    NEARER_STATE_RATE,
    OTHER_STATE_RATE,
    SHAPE_RATE,
    STEADY_CARRIERS_RATE,
    SURE_LIKENESS,
    Batch,
    Links,
    Rows,
)
from gnuradio.ambc.chips.views.sidebands.kernels import pair_weights
from gnuradio.ambc.core.constellations import Constellation
from gnuradio.ambc.core.maths import power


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


def frame_powers(spectra: np.ndarray, usual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each frame's energy, and the mean over its bins of their power over their usual power."""
    return power(spectra).sum(axis=(1, 2)), np.mean(power(spectra) / usual, axis=(1, 2))


def add_sideband_sums(
    spectra: np.ndarray, usual: np.ndarray, lag: int, factors: np.ndarray, cells: np.ndarray, sums: np.ndarray
) -> None:
    """The plain form of the kernel of this name, which describes the arguments."""
    products = np.roll(spectra, -lag, axis=-1) * spectra.conj() * pair_weights(usual, lag)
    np.add.at(sums, cells, products.reshape(len(spectra), sums.shape[1], -1).sum(axis=2) * factors[:, None])
