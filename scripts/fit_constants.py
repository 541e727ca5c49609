"""Fit the constants that the two files named constants.py mark as fitted, one at a time, with the references.

Each is tried lower and higher, on sizes, carriers and seeds that no figure in docs/ uses. The table gives the
errors and the work there, over those at its present value. A value stands unless another has 5% fewer errors for
at most a tenth more work; the last column then names that one.
"""

import argparse
import math
import os
from concurrent.futures import ProcessPoolExecutor
from unittest import mock

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from gnuradio import ambc
from gnuradio.ambc.core.schemes import SCHEMES
from gnuradio.ambc.detectors.base import Settings
from gnuradio.ambc.detectors.structured import constants
from gnuradio.ambc.pipeline import Pipeline, movement, stream_detector
from gnuradio.ambc.pipeline.movement import constants as movement_constants
from gnuradio.ambc.pipeline.movement import reference
from streams import Counted, errors_and_bits, in_numpy, read, stream

SEED = 7001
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
# Slots of Wi-Fi: its rate in Mb/s, the BD's level and the SNR.
STREAM = [(40, (9, level_db, 17)) for level_db in (-29, -30, -31, -32)]
QAM_STREAM = [(30, each) for each in ((24, -14, 9), (24, -22, 12), (48, -14, 10), (48, -20, 14), (48, -25, 17))]
# Slots, and the carrier, the BD's level and the Doppler frequency.
ROOMS = [
    (80, [ambc.Wifi(mbps=9, frame_bytes=150), -29, 170]),
    (60, [ambc.Wifi(mbps=24, frame_bytes=500), -25, 120]),
    (40, [ambc.Lte(3e6), -22, 17]),
]

# Each constant's cases, and the values to try beside its own.
FITTED = {
    "CONVERGED": (PSK, 0.03, 0.3),
    "CONVERGED_SHARE": (PSK, 7e-4, 6e-3),
    "CONVERGED_SHARE_IF_CLEAR": (PSK + QAM, 4e-3, 6e-2),
    "HEAVY_NOISE": (PSK, 0.05, 0.5),
    "QAM_BLUR": (QAM_STREAM, 1.0, 4.0),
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
    "KEPT_INFORMATION": (STREAM, 0.85, 0.99),
    "MOST_DRIFT": (STREAM, 0.2, 0.8),
    "SILENCE_COST": (STREAM, 0.4, 0.8),
    "HARM": (ROOMS, 1.0, 4.0),
    "FURTHER_HARM": (ROOMS, 0.2, 1.0),
    "BD_HARM": (ROOMS, 0.02, 0.08),
    "EQUALISER_ROUNDS": (ROOMS, 2, 5),
    "ALONG_SHARE": (ROOMS, 0.03, 0.3),
    "LEAST_MEMORY": (ROOMS, 1.0, 4.0),
    "MEMORY_GAIN": (ROOMS, 0.7, 3.0),
    "FOLLOWING_RATE": (ROOMS, 0.05, 0.2),
    "REFITS": (ROOMS, 2, 5),
    "SMALL_CHANGE": (ROOMS, 0.01, 0.1),
}


def home_of(name):
    return constants if hasattr(constants, name) else movement_constants


def errors_on_a_stream(carrier, slots, level_db, snr_db, doppler_hz=0.0):
    batches, sent = stream(carrier, slots, level_db, snr_db, SEED - level_db, doppler_hz=doppler_hz)
    settings = Settings(SCHEMES["cuif"])
    with mock.patch.object(movement, "CompiledForm", lambda: reference):
        pipeline = Pipeline(stream_detector(in_numpy(), settings), settings, carrier.rate)
    return errors_and_bits(read(pipeline, batches), sent)[0]


def errors_in(slots, case):
    if isinstance(case, tuple):
        mbps, level_db, snr_db = case
        return errors_on_a_stream(ambc.Wifi(mbps=mbps, frame_bytes=17 * mbps), slots, level_db, snr_db)
    if isinstance(case, list):
        carrier, level_db, doppler_hz = case
        return errors_on_a_stream(carrier, slots, level_db, 23, doppler_hz)
    drawn = ambc.draw_slots(slots, seed=SEED, **case)
    known = {name: case[name] for name in ("scheme", "constellation", "states") if name in case}
    return np.sum(ambc.detect(drawn.symbols, drawn.channel, reference=Counted, **known).bits != drawn.bits)


def measure(name, value, scale):
    """Return the geometric mean of the errors in a constant's cases, and the work."""
    Counted.passes = 0
    with mock.patch.object(home_of(name), name, value):
        errors = [errors_in(math.ceil(scale * slots), case) for slots, case in FITTED[name][0]]
    return np.array([np.exp(np.mean(np.log(np.add(errors, 1)))), Counted.passes])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=FITTED, help="default: all, which takes five minutes")
    parser.add_argument("--scale", type=float, default=1.0, help="of the numbers of slots")
    options = parser.parse_args()
    print("| Constant | Value | Lower: errors, work | Higher: errors, work | Better |\n|---|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        trials = {
            name: {
                each: pool.submit(measure, name, each, options.scale)
                for each in (getattr(home_of(name), name), *FITTED[name][1:])
            }
            for name in options.names
        }
        for name, results in trials.items():
            own = getattr(home_of(name), name)
            ratios = {value: each.result() / results[own].result() for value, each in results.items() if value != own}
            cells = [f"{value:g}: {errors:.2f}, {work:.2f}" for value, (errors, work) in ratios.items()]
            better = [f"{value:g}" for value, (errors, work) in ratios.items() if errors < 0.95 and work < 1.1]
            print(f"| {name} | {own:g} | {' | '.join(cells)} | {', '.join(better)} |", flush=True)
