"""Fit the constants that the two files named constants.py mark as fitted, one at a time, in plain NumPy.

Each is tried lower and higher, on sizes, carriers and seeds that no figure in docs/ uses. The table gives the
errors and the work there, over those at its present value. A value stands unless another has 5% fewer errors for
at most a tenth more work; the last column then names that one. Each case's own errors go to standard error.
"""

import argparse
import contextlib
import math
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from unittest import mock

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from gnuradio import ambc
from gnuradio.ambc.detectors.base import stateless
from gnuradio.ambc.detectors.structured import STRUCTURED_EM
from gnuradio.ambc.detectors.structured import constants as detector_constants
from gnuradio.ambc.tracking import constants as stage_constants
from gnuradio.ambc.tracking.equaliser import Equaliser
from streams import Stream, count

SEED = 7001
CHANNELS = 6  # on which each stream is sent. Every other one is read with a second of hindsight.
SMALL = {"subcarriers": 24, "taps": 3, "symbols": 40, "alpha2": 0.3}
WIDE = {"subcarriers": 48, "taps": 6, "symbols": 60}
# Slots, and the arguments of draw_slots.
PSK = [
    (600, {**SMALL, "scheme": "camf", "snr_db": -1}),
    (600, {**SMALL, "scheme": "cuif", "snr_db": 1}),
    (200, {**WIDE, "scheme": "cuif", "snr_db": 5, "alpha2": 0.03, "states": 4}),
]
CAMF = [(1500, {**SMALL, "scheme": "camf", "snr_db": -1, "symbols": 20})]
QAM = [
    (200, {**WIDE, "scheme": "cuif", "snr_db": 11, "alpha2": 0.015, "constellation": "16qam"}),
    (200, {**SMALL, "scheme": "cuif", "snr_db": 19, "constellation": "16qam"}),
    (150, {**SMALL, "scheme": "cuif", "snr_db": 27, "alpha2": 0.1, "constellation": "64qam"}),
]

# Slots, and a stream of them.
SHORT_FRAMES = ambc.Wifi(mbps=9, frame_bytes=150)
LONG_FRAMES = ambc.Wifi(mbps=9, frame_bytes=400)
WIFI_16QAM = ambc.Wifi(mbps=24, frame_bytes=400)
WIFI_64QAM = ambc.Wifi(mbps=48, frame_bytes=800)
FAINT = [
    (30, Stream(SHORT_FRAMES, -32, 17)),
    (20, Stream(SHORT_FRAMES, -33, 20, phase_deg=3)),
    (15, Stream(SHORT_FRAMES, -28, 17, states=4)),
]
FIRST_SLOTS = [(4, Stream(LONG_FRAMES, -24, 10, phase_deg=3)), (4, Stream(SHORT_FRAMES, -25, 13))]
ON_QAM = [(12, Stream(WIFI_16QAM, -22, 12)), (12, Stream(WIFI_64QAM, -14, 11)), (12, Stream(WIFI_64QAM, -25, 17))]
MOVING_WIFI = [
    (25, Stream(SHORT_FRAMES, -34, 23, 170)),
    (12, Stream(LONG_FRAMES, -29, 23, 230)),
    (15, Stream(ambc.Wifi(mbps=54, frame_bytes=1500), -29, 28, 250)),
]
MOVING_WIDE = [(12, Stream(ambc.Lte(3e6), -26, 23, 27)), (3, Stream(ambc.Generic(fft_size=256), -26, 23, 100))]
MOVING = MOVING_WIFI + MOVING_WIDE
EMPTY = [(15, Stream(SHORT_FRAMES, None, 23, 170, phase_deg=3))]
STREAMS = FAINT + FIRST_SLOTS + ON_QAM[-1:] + MOVING[:-1] + EMPTY

# Each constant's cases, and the values to try beside its own.
FITTED = {
    "CONVERGED": (PSK, 0.03, 0.3),
    "CONVERGED_SHARE": (PSK, 7e-4, 6e-3),
    "CONVERGED_SHARE_IF_CLEAR": (PSK + QAM, 4e-3, 6e-2),
    "HEAVY_NOISE": (PSK, 0.05, 0.5),
    "QAM_BLUR": (ON_QAM, 1.0, 4.0),
    "LEAST_PSK_INFORMATION": (PSK, 0.25, 0.6),
    "PSK_BLUR": (PSK, 0.75, 3.0),
    "KEPT_VARIANCE": (PSK, 0.5, 1.0),
    "NEIGHBOURS_SHARE": (PSK, 0.01, 0.1),
    "LEAST_SHARE": (PSK, 1e-5, 1e-3),
    "WEAKEST_PATH": (PSK, 1e-4, 1e-2),
    "POOLING": (PSK, 0.5, 1.0),
    "UNLIKELY_SHARE": (PSK, 0.1, 0.6),
    "ACROSS_ERROR": (CAMF, 0.3, 1.2),
    "FIRST_NOISE": (PSK + QAM, 0.15, 0.6),
    "GUESS_GAIN": (PSK, 1.0, 1.7),
    "GUESS_SHARPNESS": (PSK, 2.5, 10.0),
    "ROOTS_NOISE": (QAM, 0.1, 0.6),
    "TEMPERING": (PSK, 0.25, 1.0),
    "STRONG_REFLECTION": (QAM, 0.02, 0.2),
    "ESCAPE_STEPS": (QAM, 2, 5),
    "ESCAPE_SHARE": (QAM, 1e-4, 1e-2),
    "WEAK_PRIOR": (FIRST_SLOTS + ON_QAM, 0.5, 0.9),
    "FOLLOWING_RATE": (MOVING_WIDE, 0.15, 0.5),
    "PASSES": (MOVING, 2, 8),
    "SMALL_CHANGE": (MOVING, 0.01, 0.1),
    "LOUD_SYMBOL": (FIRST_SLOTS + ON_QAM[-1:] + MOVING_WIFI, 2.5, 10.0),
    "NOISE_DEVIATIONS": (STREAMS, 0.5, 3.0),
    "LEAST_NOISE_SHARE": (STREAMS, 0.2, 0.8),
    "DRIFT_DEVIATIONS": (FAINT + MOVING[:-1], 2.0, 8.0),
    "POWER_ROUNDS": (STREAMS, 2, 5),
    "ROUNDS": (STREAMS, 2, 10),
    "SWEEPS": (STREAMS, 1, 3),
    "SETTLED": (STREAMS, 0.01, 0.3),
    "KEPT_ERROR": (STREAMS, 0.8, 1.0),
}


class Counted(ambc.StructuredEm):
    """The detector's reference. Most of its work is in its passes over a slot's symbols, so those are counted."""

    batched = True
    work = 0

    def carrier_posterior(self):
        Counted.work += np.size(self.scale)
        return super().carrier_posterior()


def counted_visit(self, n, visit=Equaliser.visit):
    """The stages' work is counted in the equaliser's decisions, which each of their loops repeats."""
    Counted.work += 1
    visit(self, n)


def home_of(name):
    return detector_constants if hasattr(detector_constants, name) else stage_constants


def errors_on_a_stream(slots, stream, home):
    """Run in NumPy whichever part has the constant, since a kernel keeps the value that it was compiled with."""
    with contextlib.ExitStack() as stack:
        if home is detector_constants:
            options = {"kind": replace(STRUCTURED_EM, make=stateless(Counted.detect_slots))}
        else:
            options = {"kind": STRUCTURED_EM, "compiled": False}
            stack.enter_context(mock.patch.object(Equaliser, "visit", counted_visit))
        counts = [count(stream, slots, SEED + i, patience_s=i % 2, **options) for i in range(CHANNELS)]
    return sum(each.reports if stream.level_db is None else each.errors for each in counts)


def errors_in(slots, case, home):
    if isinstance(case, Stream):
        return errors_on_a_stream(slots, case, home)
    drawn = ambc.draw_slots(slots, seed=SEED, **case)
    known = {name: case[name] for name in ("scheme", "constellation", "states") if name in case}
    return np.sum(ambc.detect(drawn.symbols, drawn.channel, reference=Counted, **known).bits != drawn.bits)


def measure(name, value, scale):
    """Return the geometric mean of the errors in a constant's cases, and the work."""
    Counted.work = 0
    home = home_of(name)
    with mock.patch.object(home, name, value):
        errors = [errors_in(math.ceil(scale * slots), case, home) for slots, case in FITTED[name][0]]
    print(f"{name} = {value:g}:", *(f"{each:g}" for each in errors), file=sys.stderr)
    return np.array([np.exp(np.mean(np.log(np.add(errors, 1)))), Counted.work + 1])


def submit(pool, names, scale):
    """Return each constant's run as it stands, which those with the same cases share, and its runs at other values."""
    standing = {}
    trials = {}
    for name in names:
        cases, *values = FITTED[name]
        key = (home_of(name), repr(cases))
        if key not in standing:
            standing[key] = pool.submit(measure, name, getattr(home_of(name), name), scale)
        trials[name] = standing[key], {value: pool.submit(measure, name, value, scale) for value in values}
    return trials


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=FITTED, help="default: all")
    parser.add_argument("--scale", type=float, default=1.0, help="of the numbers of slots")
    parser.add_argument("--workers", type=int, help="default: one for each core")
    options = parser.parse_args()
    print("| Constant | Value | Lower: errors, work | Higher: errors, work | Better |\n|---|---|---|---|---|")
    with ProcessPoolExecutor(options.workers) as pool:
        for name, (standing, others) in submit(pool, options.names, options.scale).items():
            ratios = {value: each.result() / standing.result() for value, each in others.items()}
            cells = [f"{value:g}: {errors:.2f}, {work:.2f}" for value, (errors, work) in ratios.items()]
            better = [f"{value:g}" for value, (errors, work) in ratios.items() if errors < 0.95 and work < 1.1]
            own = getattr(home_of(name), name)
            print(f"| {name} | {own:g} | {' | '.join(cells)} | {', '.join(better)} |", flush=True)
