"""The detectors' speed, beside the NumPy reference of ``em`` (its twin) in the same run."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from ..detectors.detection import detect
from ..simulation.model import Model

_VALUES = 3_200_000  # subcarrier values in a timed call: 1,000 of the paper's slots


def best_seconds(work: Callable[[], object], rounds: int) -> float:
    """Return the shortest of a few runs, which is the one least disturbed."""
    seconds = []
    for _ in range(rounds):
        began = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - began)
    return min(seconds)


def detector_rates(rounds: int) -> dict[str, float]:
    """Return subcarrier values a second, at the paper's defaults and 6 dB."""
    model = Model()
    drawn = model.draw(_VALUES // (model.symbols * model.subcarriers), np.random.default_rng(0))
    y = drawn.symbols[:, :, 0]
    h = drawn.channel[:, 0]
    start = np.repeat(np.float32(model.alpha2**0.5) * drawn.phase[:, 0], model.subcarriers, axis=1)
    work: dict[str, Callable[[], object]] = {
        "numpy twin": partial(
            detect, y, h, detector="em", initial_response=start, noise_power=model.noise_power, reference=True
        ),
        "em": partial(detect, y, h, detector="em", initial_response=start, noise_power=model.noise_power),
        "structured-em": partial(detect, y, h),
    }
    # Taking turns, all three meet the same load on the machine.
    seconds = np.array(
        [[best_seconds(each, 1 if name == "numpy twin" else 3) for name, each in work.items()] for _ in range(rounds)]
    )
    return dict(zip(work, (y.size / seconds.min(axis=0)).tolist(), strict=True))


def growth(rounds: int) -> dict[str, float]:
    """Return structured-em's time for a slot ten times as long or as wide, over the paper's slot's."""

    def slot_seconds(model: Model) -> float:
        slots = _VALUES // (model.symbols * model.subcarriers)
        drawn = model.draw(slots, np.random.default_rng(0))
        return best_seconds(partial(detect, drawn.symbols[:, :, 0], drawn.channel[:, 0]), rounds + 1) / slots

    usual = slot_seconds(Model())
    return {"M": slot_seconds(Model(symbols=1000)) / usual, "L": slot_seconds(Model(subcarriers=320)) / usual}
