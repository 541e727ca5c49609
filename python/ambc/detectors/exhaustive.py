"""Joint maximum likelihood by trying everything: the paper's first problem, as an oracle for tiny slots."""

import itertools

import numpy as np

from ..core.constellations import Constellation
from ..core.errors import BadInput
from ..core.slot import Slots
from .base import DetectorKind, Findings, Given, Settings, is_antipodal, stateless
from .presence import looks_keyed

MOST_HYPOTHESES = 2**24


def detect_exhaustively(settings: Settings, slots: Slots, given: Given) -> Findings:
    """Try every run of bits with every run of carrier symbols on each subcarrier, and solve for V."""
    found = Findings.blank(slots, settings)
    pilots = np.repeat(settings.pilot_signs[0], settings.spread)
    for i in range(len(slots)):
        used = slots.channel[i, 0] != 0
        y = slots.symbols[slots.rows(i), 0][:, used]
        direct = slots.channel[i, 0, used]
        if len(y) <= len(pilots):
            continue
        points = Constellation(int(slots.facts["point_bits"][i])).points
        _check_size(settings, len(y), len(direct), len(points))
        signs = np.array([[*pilots, *rest] for rest in itertools.product((1, -1), repeat=len(y) - len(pilots))])
        carriers = np.array(list(itertools.product(points, repeat=len(y))), np.complex128)
        fits = [_best_fit(y, direct, carriers, run, settings.matched) for run in signs]
        costs = np.array([cost for cost, _ in fits])
        noise = found.noise_power[i] or max(costs.min() / y.size, 1e-9 * np.mean(np.abs(y) ** 2))
        plus, minus = (np.where(signs == sign, costs[:, None], costs.max()).min(axis=0) for sign in (1, -1))
        found.llr[0, slots.rows(i), 0] = (minus - plus) / noise
        found.noise_power[i] = noise
        found.response[i, 0, 0, used] = fits[costs.argmin()][1]
        found.present[i] = looks_keyed(found.llr[0, slots.rows(i), 0], pilots)
    return found


def _best_fit(
    y: np.ndarray, direct: np.ndarray, carriers: np.ndarray, signs: np.ndarray, camf: bool
) -> tuple[float, np.ndarray]:
    """Return the least squared error over carrier symbols and V for one run of signs, and that V."""
    energy = np.sum(np.abs(carriers) ** 2, axis=1, keepdims=True)
    plain = np.sum(np.abs(y) ** 2, axis=0) - 2 * (carriers.conj() @ y * direct.conj()).real
    plain += energy * np.abs(direct) ** 2
    free = ((carriers.conj() * signs) @ y - (np.abs(carriers) ** 2 @ signs)[:, None] * direct) / energy

    def fit(response: np.ndarray) -> tuple[float, np.ndarray]:
        costs = plain - energy * np.abs(response) ** 2
        return costs.min(axis=0).sum(), response[costs.argmin(axis=0), np.arange(len(direct))]

    def along(phase: float) -> tuple[float, np.ndarray]:
        return fit(np.maximum((free * np.exp(-1j * phase)).real, 0) * np.exp(1j * phase))

    if not camf:
        return fit(free)
    # CAMF's one common phase is continuous: search a grid, then finer grids around the best.
    best = 0.0
    for reach, count in ((np.pi, 33), (np.pi / 16, 9), (np.pi / 64, 9)):
        best = min(best + np.linspace(-reach, reach, count), key=lambda phase: along(phase)[0])
    return along(best)


def _check_size(settings: Settings, symbols: int, subcarriers: int = 1, points: int = 2) -> None:
    free = max(symbols - len(settings.pilot_bits) * settings.spread, 0)
    if 2**free * points**symbols * subcarriers > MOST_HYPOTHESES:
        raise BadInput(
            f"exhaustive: {symbols} symbols need more than {MOST_HYPOTHESES} hypotheses; "
            "use a smaller slot or another detector"
        )


EXHAUSTIVE = DetectorKind("exhaustive", is_antipodal, stateless(detect_exhaustively), check_size=_check_size)
