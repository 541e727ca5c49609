"""A user's own detector, everywhere that one can be named."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from gnuradio import ambc, blocks, gr
from support import ROOT, ambient, disturb, finished, reflect, store

OWN = """
from gnuradio import ambc

def detect(symbols, channel, pilots, empty_subcarriers, noise_power, frequencies, delays, constellation):
    assert pilots.shape == symbols.shape[1:] and not channel[:, empty_subcarriers].any() and all(noise_power > 0)
    return ambc.detect(symbols, channel, "cuif", pilots=pilots, constellation=constellation).llr

def short(symbols, channel):
    return symbols[:, :3, 0].real

def broken(symbols, channel):
    return 1 / 0
"""


@pytest.fixture(autouse=True)
def on_air(in_a_scratch_folder_and_never_hanging):
    Path("own.py").write_text(OWN)
    disturb(reflect(ambc.Wifi(), ambient(ambc.Wifi(), 6), "cuif")[0]).tofile("air.cf32")


def test_it_runs_in_rx_and_on_every_path_of_a_sweep(command):
    assert command("rx", "air.cf32", "--carrier", "wifi", "--detector", "own.py:detect", "--json").packets
    common = {"detector": "own.py:detect", "scheme": "cuif", "slots": 6, "reflection_db": -20}
    for path in (
        {"snr_db": 25},
        {"path": "flowgraph", "snr_db": 25, "fading": "held"},
        {"recording": "plain.cf32", "carrier": "wifi"},
    ):
        disturb(ambient(ambc.Wifi(), 6)).tofile("plain.cf32")
        assert ambc.sweep(**common, **path)[0]["ber"] == 0


@pytest.mark.parametrize("in_one_block", [True, False])
def test_it_runs_in_the_blocks(in_one_block):
    graph = gr.top_block()
    chain = [ambc.receiver("wifi", "cuif", "own.py:detect")]
    chain = chain if in_one_block else [ambc.ofdm_frontend("wifi"), ambc.em_detector(64, "cuif", "own.py:detect")]
    graph.connect(blocks.file_source(8, "air.cf32"), *chain)
    packets = store(graph, chain[-1], "packets")
    graph.run()
    assert packets()[0][1].tobytes() == b"hi"


@pytest.mark.parametrize(
    ("name", "cause"), [("short", "own.py, line 8: short must return"), ("broken", "own.py, line 12")]
)
def test_a_fault_is_told_with_the_users_file_and_line(refused, name, cause):
    assert cause in refused("rx", "air.cf32", "--carrier", "wifi", "--rate", "20M", "--detector", f"own.py:{name}")


def test_a_recording_cannot_name_one(command):
    command("tx", "a.sigmf-data", "--carrier", "wifi", "--message", "own.py:broken")
    meta = json.loads(Path("a.sigmf-meta").read_text())
    meta["global"] |= {"ambc:detector": "own.py:broken", "detector": "own.py:broken"}
    Path("a.sigmf-meta").write_text(json.dumps(meta))
    assert command("rx", "a.sigmf-meta", "--carrier", "wifi").status == 0


def test_the_example_compares_a_changed_step_with_the_reference():
    result = finished(ROOT / "examples/own_step.py", "air.cf32", program=[sys.executable])
    assert [line.split()[-2] for line in result.stdout.splitlines()[:2]] == ["3", "3"], result.stderr


def test_the_ablations_run():
    result = finished(ROOT / "examples/ablations.py", "--slots", 1, program=[sys.executable])
    table = [line.split("|")[2:-1] for line in result.stdout.splitlines()[2:]]
    assert np.array(table, float).shape == (12, 5), result.stderr
