"""Find frames that open with a short training field of period 16 and a known long one, as Wi-Fi's do."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..kernels import kernel, step
from ..kernels.buffer import SampleBuffer
from ..kernels.lanes import WIDTH, conj, fill, join, load, padded, power, ramp, store, total
from ..kernels.maths import angle, clear, norm, turn, zeros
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

_BLOCK = np.dtype([("repeat", np.complex64), ("energy", np.float32), ("score", np.float32)])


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
    blocks: np.ndarray  # of _BLOCK
    base: int  # the number of its first
    window: int  # blocks that are judged together
    reach: int  # samples on either side of where the template is expected
    straight: np.ndarray  # scratch: samples without their offset
    folded: np.ndarray  # (4, n) scratch: I and Q of their sums over all periods, and over the whole ones
    matches: np.ndarray  # (2, lags) scratch: with the template, and with its conjugate
    means: np.ndarray  # (A, blocks) each block's


class PreambleSearch:
    """Scans a stream once through. What it finds does not depend on how the samples arrived."""

    def __init__(self, preamble: Preamble, antennas: int) -> None:
        self._preamble = preamble
        self._window = preamble.periods - 3
        self._reach = padded(3 * PERIOD + preamble.echo * 3 // 4 + preamble.periods)
        self._blocks = SampleBuffer(1, preamble.dc_blocks + 3 * preamble.periods, _BLOCK)  # type: ignore[arg-type]
        self._means = SampleBuffer(antennas, preamble.dc_blocks + 3 * preamble.periods)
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

    def advance(self, buffer: SampleBuffer) -> np.ndarray:
        """Return the frames, as ``FOUND``, that the buffer now shows."""
        blocks = self._blocks
        means = self._means
        preamble = self._preamble
        first = self._blocks.end
        for each in (blocks, means):  # they grow alike, so they keep one origin
            each.extend(buffer.end // PERIOD - first)
        scan = _Scan(
            buffer.data,
            buffer.origin,
            blocks.data[0],
            blocks.origin,
            self._window,
            self._reach,
            *self._scratch,
            means.data,
        )
        _summarise(scan, first, blocks.end, preamble.likeness)
        last = max(self._next, blocks.end - max(self._window, (self._reach + len(preamble.template)) // PERIOD + 3))
        found = np.zeros((last - self._next) // self._window + 1, FOUND)
        count = _search(scan, self._next, last, preamble, found)
        self._next = last
        for each in (blocks, means):
            each.release(last - preamble.dc_blocks - 2 * preamble.periods)
        return found[:count]


@kernel
def _summarise(scan: _Scan, first: int, last: int, likeness: float) -> None:
    """For each block of one period: its mean, and with that taken out its energy and likeness to the last.

    Taking out each block's own mean keeps a DC offset, which also repeats, from looking like a frame.
    The score peaks where a window of blocks has just taken in the whole short training field.
    """
    samples, origin, blocks, base, window = scan[:5]
    for a in range(len(samples)):
        before = load(samples, (a, (first - 1) * PERIOD - origin)) - scan.means[a, first - base - 1]
        for b in range(first - base, last - base):
            now = load(samples, (a, (b + base) * PERIOD - origin))
            scan.means[a, b] = total(now * (1 / PERIOD))
            now -= scan.means[a, b]
            repeat = total(now * conj(before))
            energy = total(power(now))
            before = now
            blocks[b].repeat, blocks[b].energy = (
                (blocks[b].repeat + repeat, blocks[b].energy + energy) if a else (repeat, energy)
            )
    repeats = 0j
    energies = 0.0
    rounding = 0.0
    for b in range(first - base, last - base):
        if b == first - base or (b + base) % 256 == 0:  # sum afresh, so that no rounding outlasts a strong frame
            repeats = 0j
            energies = 0.0
            rounding = 0.0
            for i in range(b - window, b):
                repeats += blocks[i].repeat
                energies += blocks[i].energy
        repeats += np.complex128(blocks[b].repeat) - blocks[b - window].repeat
        change = np.float64(blocks[b].energy) - blocks[b - window].energy
        energies += change
        rounding = max(rounding, 1e-12 * (energies - change))
        least = likeness * (energies - 0.5 * change) + rounding
        blocks[b].score = math.sqrt(norm(repeats)) - least if norm(repeats) > least * least > 0 else -1.0


@step
def _is_peak(blocks: np.ndarray, b: int, window: int) -> bool:
    for i in range(1, window + 1):
        if blocks[b - i].score >= blocks[b].score or blocks[b + i].score > blocks[b].score:
            return False
    return True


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
        mean = np.complex64(0)
        for i in range(b + window - count + 1, b + window + 1):
            mean += scan.means[a, i]
        tuning.dc[a] = mean / count
    repeats = 0j
    for i in range(b - window + 1, b + 1):
        repeats += blocks[i].repeat
    tuning.cfo = angle(repeats) / (2 * math.pi * PERIOD)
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
            by_real = fill(0j)
            by_imag = fill(0j)
            for n in range(period):
                at = lag + n
                value = join(load(folded, (0 if n < rest else 2, at)), load(folded, (1 if n < rest else 3, at)))
                by_real += value * template[n].real
                by_imag += value * template[n].imag
            store(matches, (0, lag), load(matches, (0, lag)) + power(by_real - by_imag * 1j))
            store(matches, (1, lag), load(matches, (1, lag)) + power(by_real + by_imag * 1j))
    return total(energy) / (len(straight) - WIDTH)


@step
def _strongest(matches: np.ndarray) -> int:
    best = 0
    for lag in range(len(matches)):
        best = lag if matches[lag] > matches[best] else best
    return best


@kernel
def _search(scan: _Scan, first: int, last: int, preamble: Preamble, found: np.ndarray) -> int:
    samples, origin, blocks, base, window, reach = scan[:6]
    count = 0
    length = len(preamble.template)
    for b in range(first - base, last - base):
        if blocks[b].score <= 0 or not _is_peak(blocks, b, window):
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
