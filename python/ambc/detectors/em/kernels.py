"""The paper's EM detector, compiled. reference.py has the same steps in plain NumPy."""

import math

import numpy as np

from ...core.constellations import GRIDS
from ...core.slot import Slots
from ...kernels import inline, kernel
from ...kernels.keying import pilot_agreement, two_level_odds
from ...kernels.lanes import WIDTH, Lanes, conj, fill, join, load, power, root, store, total, where_positive, with_sign
from ...kernels.maths import logistic, rescale, widened, zeros
from ...kernels.sharing import Struct
from ...kernels.slicer import hard_point
from ..base import Findings, Given, Settings
from ..presence import PLAIN_ODDS
from .reference import PAPER_ITERATIONS

_NEGLIGIBLE = 2e-7  # a state of this probability would be lost in float32's rounding


def detect_em(settings: Settings, slots: Slots, given: Given) -> Findings:
    """Run the paper's algorithm on each slot, from its first antenna."""
    found = Findings.blank(slots, settings)
    batch = _Batch(settings, slots, given, found)
    _detect(batch.shared)
    found.response[:, 0, 0] = batch.response[:, : slots.channel.shape[-1]]
    return found


@inline
def _signs(matched: Lanes, size: Lanes) -> Lanes:
    return join(with_sign(size, matched.real), with_sign(size, matched.imag))


class _Batch(Struct):
    """Slots, and the steps on slot i, whose symbols are y."""

    def __init__(self, settings: Settings, slots: Slots, given: Given, found: Findings) -> None:
        self.symbols = widened(slots.symbols[:, 0], np.complex64)
        self.channel = widened(slots.channel[:, 0], np.complex64)
        self.bounds = np.ascontiguousarray(slots.bounds)
        self.grids = GRIDS[slots.facts["point_bits"]]
        self.pilots = widened(slots.layout.pilots, np.float32)  # the carrier's
        self.is_plain = (slots.facts["point_bits"] == 2) & ~self.pilots.any()  # all QPSK, whose decisions are signs
        self.pilot_signs = np.repeat(settings.pilot_signs[0], settings.spread)  # the BD's, one for each symbol
        self.matched = settings.matched
        self.iterations = PAPER_ITERATIONS if settings.iterations is None else settings.iterations
        self.tolerance = float(settings.tolerance)
        self.has_start = given.response is not None
        start = found.response if given.response is None else given.response
        self.response = widened(np.where(slots.channel[:, 0] != 0, start[:, 0, 0], 0), np.complex64)
        self.llr = found.llr.reshape(-1)
        self.noise_power = found.noise_power  # 0 where it is to be estimated
        self.present = found.present
        self.best = zeros(self.channel.shape[1], dtype=np.complex64)  # the V that maximises Q
        self.probability = zeros(int(np.diff(slots.bounds).max(initial=1)))  # that s is +1

    @inline
    def decide(self, i: int, m: int, k: int, y: Lanes, state: Lanes) -> tuple[Lanes, Lanes]:
        """Return the nearest carrier symbols x under one state C, and |y|^2 - |y - C x|^2."""
        matched = y * conj(state)
        half, edge, axes = self.grids[i, 0], self.grids[i, 1], self.grids[i, 2]
        x = hard_point(matched, power(state), load(self.pilots, (m % len(self.pilots), k)), (half, edge, axes))
        return x, 2 * (matched * conj(x)).real - power(state) * power(x)

    @inline
    def explained(self, i: int, m: int, k: int, y: Lanes, state: Lanes) -> Lanes:
        if not self.is_plain[i]:
            return self.decide(i, m, k, y, state)[1]
        matched = y * conj(state)
        return (abs(matched.real) + abs(matched.imag)) * math.sqrt(2) - power(state)

    def expect(self, i: int, y: np.ndarray, llr: np.ndarray) -> float:
        """The E-step: each symbol's LLR, times the noise power. Return the energy that the decisions explain."""
        explained = 0.0
        for m in range(len(y)):
            plus = fill(0.0)
            minus = fill(0.0)
            for k in range(0, y.shape[1], WIDTH):
                direct = load(self.channel, (i, k))
                plus += self.explained(i, m, k, load(y, (m, k)), direct + load(self.response, (i, k)))
                minus += self.explained(i, m, k, load(y, (m, k)), direct - load(self.response, (i, k)))
            llr[m] = total(plus - minus)
            explained += total(plus) - min(llr[m], np.float32(0))
        return explained

    def maximise(self, i: int, y: np.ndarray) -> complex:
        """The M-step: the V that maximises each subcarrier's quadratic Q_l. Return its mean phase, as a phasor."""
        whole = fill(0j)
        for k in range(0, y.shape[1], WIDTH):
            direct = load(self.channel, (i, k))
            matched = fill(0j)
            signed = fill(0.0)
            energy = fill(0.0)
            for sign in (np.float32(1), np.float32(-1)):
                state = direct + load(self.response, (i, k)) * sign
                for m in range(len(y)):
                    share = self.probability[m] if sign > 0 else np.float32(1) - self.probability[m]
                    if share > _NEGLIGIBLE:
                        row = load(y, (m, k))
                        plain = _signs(row * conj(state), fill(math.sqrt(0.5)))
                        x = plain if self.is_plain[i] else self.decide(i, m, k, row, state)[0]
                        matched += row * conj(x) * (share * sign)
                        signed += power(x) * (share * sign)
                        energy += power(x) * share
            store(self.best, k, where_positive(power(direct), (matched - direct * signed) / energy, 0.0))
            whole += load(self.best, k)
        return (total(whole) + 1e-30) / abs(total(whole) + 1e-30)

    def project(self, i: int, phase: complex) -> float:
        """Adopt the new V, for CAMF with its mean phase on every subcarrier. Return the squared change."""
        change = fill(0.0)
        for k in range(0, len(self.best), WIDTH):
            new = root(power(load(self.best, k))) * phase if self.matched else load(self.best, k)
            change += power(new - load(self.response, (i, k)))
            store(self.response, (i, k), new)
        return total(change)

    def start(self, i: int, y: np.ndarray, level: float) -> None:
        """Start flat, at the phase that the pilot bits show."""
        for m, sign in enumerate(self.pilot_signs):
            self.probability[m] = sign > 0
        phase = self.maximise(i, y[: len(self.pilot_signs)]) if len(self.pilot_signs) else 1 + 0j
        for k in range(0, len(self.best), WIDTH):
            store(self.response, (i, k), where_positive(power(load(self.channel, (i, k))), level * phase, 0.0))

    def iterate(self, i: int, y: np.ndarray, llr: np.ndarray) -> None:
        energy = count = 1e-30  # on the subcarriers in use, and the number of values that hold it
        for k in range(0, y.shape[1], WIDTH):
            used = where_positive(power(load(self.channel, (i, k))), 1.0, 0.0)
            column = fill(0.0)
            for m in range(len(y)):
                column += power(load(y, (m, k)))
            energy += total(used * column)
            count += total(used) * len(y)
        if not self.has_start:
            self.start(i, y, math.sqrt(max(energy - self.expect(i, y, llr), 1e-6 * energy) / count))
        is_known = self.noise_power[i] > 0
        change = np.inf
        for iteration in range(self.iterations + 1):
            residual = max(energy - self.expect(i, y, llr), 1e-6 * energy) / count
            self.noise_power[i] = self.noise_power[i] if is_known else residual
            scale = np.float32(1 / self.noise_power[i])
            for m in range(len(llr)):
                llr[m] = self.probability[m] = llr[m] * scale
            if iteration == self.iterations or change < self.tolerance:
                break
            for m in range(0, len(llr), WIDTH):
                store(self.probability, m, logistic(load(self.probability, m)))
            change = self.project(i, self.maximise(i, y))


@kernel
def _detect(batch: _Batch) -> None:
    for i in range(len(batch.channel)):
        rows = slice(batch.bounds[i], batch.bounds[i + 1])
        llr = batch.llr[rows]
        if len(llr) <= len(batch.pilot_signs):
            continue
        batch.iterate(i, batch.symbols[rows], llr)
        if not (batch.has_start and batch.matched) and pilot_agreement(llr, batch.pilot_signs) < 0:
            for m in range(len(llr)):
                llr[m] = -llr[m]
            rescale(batch.response[i], batch.response[i], -1.0)
        batch.present[i, 0] = two_level_odds(llr, batch.pilot_signs) > PLAIN_ODDS
