"""The reader's acquisition over a wide range of chip rates, on a whole recording."""

import copy
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..carriers.intake import Intake
from .cells import CELLS_IN_A_CHIP, Cells, joined
from .clock import LEAST_EVIDENCE, edge_energy, strongest_line
from .reader import Block
from .state import COMPONENTS
from .views import View

_CHUNK = 1 << 19  # samples
_FEWEST_CHIPS = 32
_OCTAVE = 1.45  # on each side of a chip rate that is tried


def batches_of(intake: Intake, samples: np.ndarray) -> Iterator[Any]:
    """Yield what an intake makes of a whole recording."""
    for first in range(0, samples.shape[-1], _CHUNK):
        yield from intake.push(samples[..., first : first + _CHUNK])
    yield from intake.flush()


def whole_block(view: View, batches: Any) -> Block | None:
    """Return all that a view makes of some batches; None if that is nothing."""
    parts = [each for batch in batches for each in view.push(batch)] + view.release(math.inf)
    parts = [each for each in parts if each.values.shape[1] == parts[-1].values.shape[1]]
    return Block(view, joined(parts, parts[0].first, parts[-1].end)) if parts else None


def at_chip(block: Block, chip: float) -> Block:
    """Return a block as it would be for a slower BD, with cells no shorter than that needs."""
    view = copy.copy(block.view)
    view.keying = view.keying._replace(chip=chip, search=min(view.keying.search, 1 / chip))
    cells = block.cells
    while 2 * CELLS_IN_A_CHIP * cells.step <= chip:
        cells = Cells(_halved(cells.values), _halved(cells.weights), cells.first // 2, 2 * cells.step)
    return Block(view, cells)


def _halved(rows: np.ndarray) -> np.ndarray:
    """Return every second row. The binomial filter keeps a strong tone nearby from folding in."""
    padded = np.concatenate([rows[:1], rows[:1], rows, rows[-1:], rows[-1:]])
    return (padded[:-4:2] + padded[4::2] + 4 * (padded[1:-3:2] + padded[3:-1:2]) + 6 * padded[2:-2:2]) / 16


def likely_chips(block: Block, longest: float = math.inf) -> list[Block]:
    """Search each octave from the block's own chip up to the longest. Return it at each chip found, clearest first.

    A line at the chip rate has relatives at a half and at twice that. Only reading the chips tells them apart.
    """
    found: list[tuple[float, float, Block]] = []
    scale = block.view.keying.chip
    while scale <= min(longest, len(block.cells.weights) * block.cells.step / _FEWEST_CHIPS):
        finer = at_chip(block, max(scale / _OCTAVE, block.view.keying.chip))
        block = at_chip(finer, scale)
        for _, state in block.states(COMPONENTS):
            energy = edge_energy(state.values[:, : 1 if state.is_flat else None], state.weights, state.chip)
            # Faint chips that are a little too fast for the next octave show only in this one.
            for lowest, highest in ((1 / _OCTAVE, _OCTAVE), (0.5, 1 / _OCTAVE)):
                frequency, evidence = strongest_line(energy, lowest / state.chip, min(highest / state.chip, 0.5))
                if evidence > LEAST_EVIDENCE and frequency:
                    found.append((evidence, state.step / frequency, finer))
        scale *= 2
    kept: dict[float, Block] = {}
    for _, chip, finer in sorted(found, key=lambda each: -each[0]):
        if all(abs(chip / other - 1) > 0.01 for other in kept):
            kept[chip] = at_chip(finer, chip)
    return list(kept.values())
