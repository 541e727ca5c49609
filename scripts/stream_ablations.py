"""The second ablation table of docs/method.md: the pipeline with each of its ideas switched off."""

import argparse
import contextlib
import math
import os
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from unittest import mock

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from gnuradio import ambc
from gnuradio.ambc.detectors.structured import STRUCTURED_EM
from gnuradio.ambc.tracking import constants
from gnuradio.ambc.tracking.evidence import Evidence
from gnuradio.ambc.tracking.follower import Follower
from streams import Stream, count

WIFI = ambc.Wifi(frame_bytes=250)
SEEDS = range(4)


def unsteadied(self, slot, symbols):
    rows = slot.y[slot.facts.lag :]
    symbols[: len(rows)] = rows


WHOLE = {"kind": STRUCTURED_EM, "patience_s": math.inf, "compiled": False}
# What each row changes in the pipeline's options, and in a module or a class of the stages.
ROWS = {
    "Nothing": ({}, None),
    "The trend beyond a straight line": ({}, (constants, "MOST_ORDER", 1)),
    "The start that follows u": ({}, (Evidence, "start_by_following", Evidence.start_from)),
    "All memories but the longest": ({}, (constants, "MEMORIES", constants.MEMORIES[-1:])),
    "Hindsight": ({"patience_s": 0}, None),
    "Steadying": ({}, (Follower, "steady", unsteadied)),
    "The detector's prior": ({"kind": replace(STRUCTURED_EM, takes_prior=False)}, None),
    "All (`--stages none`)": ({"stages": "none"}, None),
}
# Each column's share of the slots, and its stream.
COLUMNS = {
    "Wi-Fi, -32 dB": (1, Stream(WIFI, -32, 15)),
    "Four states, -28 dB": (1, Stream(WIFI, -28, 15, states=4)),
    "-28 dB, 150 Hz of Doppler": (1, Stream(WIFI, -28, 15, 150)),
    "LTE, -25 dB, 20 Hz": (0.5, Stream(ambc.Lte(1.4e6), -25, 20, 20)),
}


def error_rate(row, column, slots):
    options, change = ROWS[row]
    share, stream = COLUMNS[column]
    with mock.patch.object(*change) if change else contextlib.nullcontext():
        counts = [count(stream, math.ceil(share * slots), seed, **WHOLE | options) for seed in SEEDS]
    errors, bits, _ = np.sum(counts, axis=0)
    return errors / bits


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=60, help="on each of four channels")
    parser.add_argument("--workers", type=int, help="default: one for each core")
    options = parser.parse_args()
    print(f"| Switched off | {' | '.join(COLUMNS)} |\n|{'---|' * (len(COLUMNS) + 1)}")
    with ProcessPoolExecutor(options.workers) as pool:
        cells = {row: [pool.submit(error_rate, row, column, options.slots) for column in COLUMNS] for row in ROWS}
        for row, results in cells.items():
            print(f"| {row} | {' | '.join(f'{each.result():.1e}' for each in results)} |", flush=True)
