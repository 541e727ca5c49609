"""The second ablation table of docs/method.md: the pipeline with each of its steps on a stream switched off."""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from unittest import mock

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from gnuradio import ambc
from gnuradio.ambc import pipeline
from gnuradio.ambc.core.schemes import find_scheme
from gnuradio.ambc.detectors.base import Settings
from gnuradio.ambc.detectors.presence import outlook_after
from gnuradio.ambc.detectors.users import kind_of
from gnuradio.ambc.pipeline import expectation
from streams import Counted, errors_and_bits, in_numpy, read, stream

CARRIER = ambc.Wifi(frame_bytes=250)
SEEDS = range(4)


def without_stage(name):
    return mock.patch.object(pipeline, name, lambda detect, *_, **__: detect)


def with_outlook(**fixed):
    return mock.patch.object(expectation, "outlook_after", lambda *counts: outlook_after(*counts)._replace(**fixed))


ROWS = {
    "Nothing": lambda: mock.patch.dict({}),
    "Memory (`follow`)": lambda: without_stage("Memory"),
    "Reading by memory alone (`predict`)": lambda: mock.patch.object(Counted, "predict", return_value=False),
    "The gate, on an empty channel": lambda: with_outlook(thorough=True, worth_a_look=True),
    "Giving up on a hopeless fit": lambda: with_outlook(may_give_up=False),
    "Less proof for an expected BD": lambda: with_outlook(expected=False),
    "Tracking the room": lambda: mock.patch.object(pipeline.Movement, "_steady", lambda _, seen: seen),
    "The second look": lambda: without_stage("SecondLook"),
    "Faint evidence": lambda: mock.patch.object(pipeline.FaintEvidence, "push", lambda _, *given: [given[-1]]),
}


def reads_as_ours(symbols, channel, **keywords):
    return ambc.detect(symbols, channel, **keywords)


def reads_without_hints(symbols, channel):
    return ambc.detect(symbols, channel, "cuif").bits


# What is measured, with which detector, and the BD's level, its states and the Doppler frequency.
COLUMNS = {
    "BER at -32 dB": ("ber", in_numpy(), -32, 2, 0),
    "BER at -25 dB, 150 Hz of Doppler": ("ber", in_numpy(), -25, 2, 150),
    "BER of a user's detector, four states, -27 dB": ("ber", kind_of("own", reads_as_ours), -27, 4, 0),
    "False reports of a user's that gives only bits": ("claims", kind_of("own", reads_without_hints), None, 2, 0),
    "Passes a slot, -15 dB": ("passes", in_numpy(), -15, 2, 0),
    "Passes a slot, no BD": ("passes", in_numpy(), None, 2, 0),
}


def cell(row, column, slots):
    measure, kind, level_db, states, doppler_hz = COLUMNS[column]
    settings = Settings(find_scheme("cuif", states))
    Counted.passes = claims = 0
    counts = np.zeros(2)
    for seed in SEEDS:
        batches, sent = stream(CARRIER, slots, level_db, 15, seed, states, doppler_hz)
        with ROWS[row]():
            stages = pipeline.Pipeline(pipeline.stream_detector(kind, settings), settings, CARRIER.rate, hindsight=True)
            readouts = read(stages, batches)
        counts += errors_and_bits(readouts, sent)
        claims += sum(each.present.sum() for each in readouts)
    if measure == "ber":
        return f"{counts[0] / counts[1]:.1e}"
    return f"{claims}" if measure == "claims" else f"{Counted.passes / slots / len(SEEDS):.1f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=100, help="on each of four channels; 100 take two minutes")
    slots = parser.parse_args().slots
    print(f"| Switched off | {' | '.join(COLUMNS)} |\n|{'---|' * (len(COLUMNS) + 1)}")
    with ProcessPoolExecutor() as pool:
        cells = {row: [pool.submit(cell, row, column, slots) for column in COLUMNS] for row in ROWS}
        for row, results in cells.items():
            print(f"| {row} | {' | '.join(each.result() for each in results)} |", flush=True)
