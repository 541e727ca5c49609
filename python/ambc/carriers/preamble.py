"""Find frames that open with a short training field of period 16 and a known long one, as Wi-Fi's do."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..kernels import kernel, step
from ..kernels.buffer import SampleBuffer
from ..kernels.lanes import WIDTH, conj, fill, join, largest, load, maximum, padded, power, ramp, root, store, total
from ..kernels.maths import angle, clear, norm, prefetch, turn, zeros
from .ofdm import TUNING

PERIOD = WIDTH
PULL_IN = 0.85 / (2 * PERIOD)  # cycles a sample; the periods tell an offset of up to half a turn each

FOUND = np.dtype(
    [
        ("start", np.int64),  # of the short training field, by the strongest path
        ("early", np.int64),  # how many samples before that the first path arrives
        ("tuning", TUNING),
    ],
    align=True,
)

_PIECE = 1024  # blocks
# The rows in which blocks are described. A complex number takes two, and each antenna has its own mean.
_SCORE, _ENERGY, _REPEAT, _MEAN = 0, 1, 2, 4


class Preamble(NamedTuple):
    """What to look for."""

    periods: int  # in the short training field
    likeness: float  # the least correlation between its periods, from 0 to 1
    template: np.ndarray  # the samples that follow it
    echo: int  # the longest delay between two paths, in samples
    repeat: int  # if the template repeats, after how many samples; else 0
    dc_blocks: int  # periods over which the DC offset is averaged


class _Scan(NamedTuple):
    """One call's view of the stream. A block is one period of samples."""

    samples: np.ndarray  # (A, n)
    origin: int  # the index of its first
    blocks: np.ndarray  # (rows, n)
    base: int  # the number of its first
    window: int  # blocks that are judged together
    reach: int  # samples on either side of where the template is expected
    straight: np.ndarray  # scratch: samples without their offset
    folded: np.ndarray  # (4, n) scratch: I and Q of their sums over all periods, and over the whole ones
    matches: np.ndarray  # (2, lags) scratch: with the template, and with its conjugate


class PreambleSearch:
    """Scans a stream once through. What it finds does not depend on how the samples arrived.

    Args:
        frame: the type of the records that it returns. It has the fields of ``FOUND``, and any more are left 0.
    """

    def __init__(self, preamble: Preamble, antennas: int, frame: np.dtype = FOUND) -> None:
        self._frame = frame
        self._preamble = preamble
        self._window = preamble.periods - 3
        self._reach = padded(3 * PERIOD + preamble.echo * 2 // 3 + preamble.periods)
        self._blocks = SampleBuffer(_MEAN + 2 * antennas, preamble.dc_blocks + 3 * preamble.periods, np.float32)
        self._next = 0  # the block to be judged next
        self._scratch = (
            zeros(2 * self._reach + len(preamble.template) + WIDTH, dtype=np.complex64),
            zeros(4, 2 * self._reach + len(preamble.template) + WIDTH),
            zeros(2, 2 * self._reach),
        )

    @property
    def lookahead(self) -> int:
        """Samples that must follow a preamble's start before it is found."""
        return (self._preamble.periods + self._window + 4) * PERIOD + 2 * self._reach + len(self._preamble.template)

    @property
    def settled(self) -> int:
        """No frame still to be found starts before this sample."""
        return (self._next - self._preamble.periods) * PERIOD - self._reach

    def advance(self, buffer: SampleBuffer, header: int = 0) -> np.ndarray:
        """Return the frames that the buffer now shows, with at least their first ``header`` samples."""
        blocks = self._blocks
        preamble = self._preamble
        first = blocks.end
        blocks.extend(buffer.end // PERIOD - first)
        scan = _Scan(buffer.data, buffer.origin, blocks.data, blocks.origin, self._window, self._reach, *self._scratch)
        ahead = max(self._reach + len(preamble.template), header) // PERIOD + 3
        last = max(self._next, blocks.end - max(self._window, ahead))
        found = np.zeros((last - self._next) // self._window + 1, self._frame)
        count = _scan(scan, first, blocks.end, self._next, last, preamble, found)
        self._next = last
        blocks.release(last - preamble.dc_blocks - 2 * preamble.periods)
        return found[:count]


@step
def _summarise(scan: _Scan, first: int, last: int, likeness: float) -> None:
    """For each block of one period: its mean, and with that taken out its energy and likeness to the last.

    Taking out each block's own mean keeps a DC offset, which also repeats, from looking like a frame.
    The score peaks where a window of blocks has just taken in the whole short training field.
    """
    samples, origin, blocks, base, window = scan[:5]
    for row in range(_ENERGY, _MEAN):
        clear(blocks[row, first - base : last - base], 0.0)
    for a in range(len(samples)):
        before = complex(blocks[_MEAN + 2 * a, first - base - 1], blocks[_MEAN + 2 * a + 1, first - base - 1])
        for b in range(first - base, last - base):
            pair = samples[a, (b + base - 1) * PERIOD - origin :]
            prefetch(pair[:PERIOD])
            rough = pair[PERIOD]  # for the mean, so that a strong DC offset does not round the rest away
            whole = repeat = np.complex64(0)
            energy = np.float32(0)
            for n in range(PERIOD):
                value = pair[PERIOD + n] - rough
                whole += value
                repeat += value * (pair[n] - rough).conjugate()
                energy += norm(value)
            repeat -= whole * (before - rough).conjugate()
            before = rough + whole * np.float32(1 / PERIOD)
            blocks[_MEAN + 2 * a, b] = before.real
            blocks[_MEAN + 2 * a + 1, b] = before.imag
            blocks[_REPEAT, b] += repeat.real
            blocks[_REPEAT + 1, b] += repeat.imag
            blocks[_ENERGY, b] += energy - norm(whole) * np.float32(1 / PERIOD)
    for b in range(first - base, last - base, WIDTH):
        repeats = fill(0j)
        level = (load(blocks, (_ENERGY, b - window)) - load(blocks, (_ENERGY, b))) * 0.5
        for i in range(b - window + 1, b + 1):
            repeats += join(load(blocks, (_REPEAT, i)), load(blocks, (_REPEAT + 1, i)))
            level += load(blocks, (_ENERGY, i))
        excess = root(power(repeats / (level + 1e-30))) - likeness
        store(blocks, (_SCORE, b), excess * level)


@step
def _is_peak(scores: np.ndarray, b: int, window: int) -> bool:
    i = 1
    while i <= window and scores[b - i] < scores[b] >= scores[b + i]:
        i += 1
    return i > window


@step
def _sum_of(blocks: np.ndarray, row: int, last: int, count: int) -> complex:
    """Add up the complex numbers in two rows, over so many blocks up to ``last``."""
    real = imag = np.float32(0)
    for b in range(last + 1 - count, last + 1):
        real += blocks[row, np.uint64(b)]
        imag += blocks[row + 1, np.uint64(b)]
    return complex(real, imag)


@step
def _repeat_offset(samples: np.ndarray, tuning: Any, first: int, count: int, lag: int) -> None:
    """Refine the frequency offset on a stretch that repeats after ``lag`` samples."""
    match = fill(0j)
    for a in range(len(samples)):
        for n in range(first, first + count, WIDTH):
            match += (load(samples, (a, n + lag)) - tuning.dc[a]) * conj(load(samples, (a, n)) - tuning.dc[a])
    cycles = angle(total(match)) / (2 * math.pi) - tuning.cfo * lag
    tuning.cfo += (cycles - math.floor(cycles + 0.5)) / lag


@step
def _tune(scan: _Scan, b: int, at: int, dc_blocks: int, tuning: Any) -> None:
    """Estimate the DC and frequency offsets, for a short training field that ends near block b."""
    samples = scan.samples
    blocks = scan.blocks
    window = scan.window
    count = min(dc_blocks, b + scan.base + 1 + window)
    for a in range(len(samples)):
        tuning.dc[a] = _sum_of(blocks, _MEAN + 2 * a, b + window, count) / count
    tuning.cfo = angle(_sum_of(blocks, _REPEAT, b, window)) / (2 * math.pi * PERIOD)
    lag = 4
    while lag <= window * 2 // 3:  # each longer lag is finer, and the last has settled its ambiguity
        _repeat_offset(samples, tuning, at - (window + 1) * PERIOD, (window + 1 - lag) * PERIOD, lag * PERIOD)
        lag *= 4


@step
def _correlate(scan: _Scan, first: int, tuning: Any, template: np.ndarray, repeat: int) -> float:
    """Correlate with the template and with its conjugate, at each lag. Return the energy that was tested.

    If the template repeats, the samples that meet the same value in it are added up first.
    """
    period = repeat if repeat else len(template)
    periods, rest = divmod(len(template), period)
    samples = scan.samples
    straight = scan.straight
    folded = scan.folded
    matches = scan.matches
    clear(matches, 0.0)
    energy = fill(0.0)
    for a in range(len(samples)):
        for n in range(0, len(straight) - WIDTH, WIDTH):
            value = (load(samples, (a, first + n)) - tuning.dc[a]) * turn((ramp() + n) * -tuning.cfo)
            energy += power(value)
            store(straight, n, value)
        for n in range(0, matches.shape[1] + period, WIDTH):
            value = fill(0j)
            for each in range(periods):
                value += load(straight, n + each * period)
            store(folded, (2, n), value.real)
            store(folded, (3, n), value.imag)
            if n < matches.shape[1] + rest:
                value += load(straight, n + periods * period) if rest else fill(0j)
                store(folded, (0, n), value.real)
                store(folded, (1, n), value.imag)
        for lag in range(0, matches.shape[1], WIDTH):
            by_real = by_imag = fill(0j)
            for n in range(period):
                row = 0 if n < rest else 2
                value = join(load(folded, (row, lag + n)), load(folded, (row + 1, lag + n)))
                by_real += value * template[n].real
                by_imag += value * template[n].imag
            store(matches, (0, lag), load(matches, (0, lag)) + power(by_real - by_imag * 1j))
            store(matches, (1, lag), load(matches, (1, lag)) + power(by_real + by_imag * 1j))
    return total(energy) / (len(straight) - WIDTH)


@step
def _strongest(matches: np.ndarray) -> int:
    highest = fill(0.0)
    for lag in range(0, len(matches), WIDTH):
        highest = maximum(load(matches, lag), highest)
    lag = 0
    while matches[lag] < largest(highest):
        lag += 1
    return lag


@step
def _search(scan: _Scan, first: int, last: int, preamble: Preamble, found: np.ndarray) -> int:
    samples, origin, blocks, base, window, reach = scan[:6]
    scores = blocks[_SCORE]
    count = 0
    length = len(preamble.template)
    for b in range(first - base, last - base):
        if scores[np.uint64(b)] <= 0 or not _is_peak(scores, b, window):
            continue
        frame = found[count]
        at = (b + base + 1) * PERIOD - origin
        _tune(scan, b, at, preamble.dc_blocks, frame.tuning)
        at += PERIOD - reach
        level = _correlate(scan, at, frame.tuning, preamble.template, preamble.repeat)
        plain = _strongest(scan.matches[0])
        mirrored = _strongest(scan.matches[1])
        frame.tuning.inverted = scan.matches[1, mirrored] > scan.matches[0, plain]
        matches, peak = (scan.matches[1], mirrored) if frame.tuning.inverted else (scan.matches[0], plain)
        if not matches[peak] > 13 * level * length:  # noise passes at one lag in half a million
            continue
        frame.early = 0
        for early in range(1, min(preamble.echo * 2 // 3, peak) + 1):
            if matches[peak - early] > max(0.15 * matches[peak], 7 * level * length):
                frame.early = early
        if preamble.repeat:
            _repeat_offset(samples, frame.tuning, at + peak + WIDTH, length - preamble.repeat - WIDTH, preamble.repeat)
        frame.tuning.anchor = origin + at + peak
        frame.start = frame.tuning.anchor - preamble.periods * PERIOD
        count += 1
    return count


@kernel
def _scan(scan: _Scan, new: int, end: int, first: int, last: int, preamble: Preamble, found: np.ndarray) -> int:
    """Summarise the blocks ``new:end`` and search ``first:last``, in pieces that the cache holds."""
    count = 0
    for start in range(new, end, _PIECE):
        stop = min(start + _PIECE, end)
        _summarise(scan, start, stop, preamble.likeness)
        searched = max(first, last - (end - stop))
        count += _search(scan, first, searched, preamble, found[count:])
        first = searched
    return count
