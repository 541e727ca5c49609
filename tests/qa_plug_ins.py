"""A carrier, a scheme and a detector are one file and one line each, and then work in every command and block."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import importlib
import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from gnuradio import ambc, blocks, gr
from gnuradio.ambc.carriers import CARRIERS
from gnuradio.ambc.cli import choices
from gnuradio.ambc.core.schemes import SCHEMES
from gnuradio.ambc.detectors import DETECTORS
from support import ROOT, finished, needs, store

TOYS = ROOT / "tests/toys"
LINK = ("--carrier", "toy", "--scheme", "measured")


@pytest.fixture(autouse=True)
def with_toys(monkeypatch):
    monkeypatch.syspath_prepend(TOYS)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(TOYS), *filter(None, [os.environ.get("PYTHONPATH")])]))
    monkeypatch.setitem(CARRIERS, "toy", importlib.import_module("toy_carrier").Toy)
    monkeypatch.setitem(SCHEMES, "measured", importlib.import_module("toy_scheme").MEASURED)
    monkeypatch.setitem(DETECTORS, "plain", importlib.import_module("toy_detector").PLAIN)


@pytest.mark.parametrize("detector", ["plain", "structured-em"])
def test_tx_inject_and_rx(command, detector):
    command("tx", "a.sigmf-data", *LINK, "--spacing", "15k", "--message", "sent")
    command("tx", "bare.sigmf-data", "--carrier", "toy", "--spacing", "15k", "--seconds", 0.1)
    command("inject", "bare.sigmf-meta", "b.sigmf-data", *LINK, "--spacing", "15k", "--message", "injected")
    for name, message in (("a", "sent"), ("b", "injected")):
        result = command(
            "rx", f"{name}.sigmf-meta", *LINK, "--spacing", "15k", "--detector", detector, "--slots", f"{name}.npz"
        )
        assert f"): {message}" in result.out, result


def test_inspect_finds_the_carrier_and_a_switch_works_on_it(command):
    command("tx", "a.sigmf-data", "--carrier", "toy", "--scheme", "switch", "--message", "hi", "--reflection-db", -15)
    assert command("inspect", "a.sigmf-meta", "--json").summary["carrier"] == "toy"
    assert "): hi" in command("rx", "a.sigmf-meta", "--carrier", "toy", "--scheme", "switch").out


def test_the_demo(command):
    assert "): hello" in command("demo", *LINK, "--detector", "plain", "--snr-db", 35, "--reflection-db", -20).out


def test_every_path_of_a_sweep(command):
    command("tx", "bare.cf32", "--carrier", "toy", "--seconds", 0.03)
    common = {"scheme": "measured", "detector": ["plain", "structured-em"], "reflection_db": -25, "slots": 20}
    rows = ambc.sweep(**common, snr_db=40) + ambc.sweep(**common, carrier="toy", recording="bare.cf32")
    flowgraph = ("--path", "flowgraph", "--fading", "held", "--snr-db", 40, "--reflection-db", -25, "--slots", 20)
    command("ber", *LINK, "--detector", "plain", *flowgraph, "--workers", 1, "--out", "a.json")
    rows += json.loads(Path("a.json").read_text())["points"]
    assert [(each["states"], each["ber"] < 0.03) for each in rows] == [(4, True)] * 5


def test_the_blocks():
    graph = gr.top_block()
    paths = ambc.channel_emulator("toy", snr_db=40, reflection_db=-25)
    bd = ambc.bd_modulator("toy", "measured", message="hi", loop=True)
    whole, detector = ambc.receiver("toy", "measured", "plain"), ambc.em_detector(64, "measured", "plain")
    graph.connect(ambc.ambient_source("toy", slots=20), paths, bd, (paths, 1))
    graph.connect((paths, 1), whole)
    graph.connect((paths, 1), ambc.ofdm_frontend("toy"), detector)
    heard = [store(graph, each, "packets") for each in (whole, detector)]
    source = ambc.paper_source("measured", snr_db=40, alpha2=1e-3, slots=3)
    on_model, sinks = ambc.em_detector(32, "measured", "plain"), [blocks.vector_sink_b() for _ in range(2)]
    graph.connect(source, on_model, sinks[0])
    graph.connect((source, 1), sinks[1])
    graph.run()
    assert [each()[0][1].tobytes() for each in heard] == [b"hi", b"hi"]
    assert np.mean(np.equal(*(each.data() for each in sinks))) > 0.99


@pytest.mark.long
@needs("grcc")
def test_companion_offers_them_and_compiles_a_flowgraph_with_them():
    block = yaml.safe_load(
        choices.with_choices((ROOT / "grc/ambc_receiver.block.yml").read_text(), choices.registered())
    )
    offered = {each["id"]: each["options"][-1] for each in block["parameters"] if "options" in each}
    assert (offered["carrier"], offered["scheme"], offered["detector"]) == ("'toy'", "measured", "plain")
    flowgraph = yaml.safe_load((ROOT / "examples/headless.grc").read_text())
    changes = {
        "kind": "toy",
        "scheme": "measured",
        "detector": "plain",
        "snr_db": "40",
        "reflection_db": "-25",
        "cfo_hz": "0",
    }
    for each in flowgraph["blocks"]:
        declared = ROOT / "grc" / f"{each['id']}.block.yml"
        names = (
            {one["id"] for one in yaml.safe_load(declared.read_text())["parameters"]} if declared.exists() else set()
        )
        each["parameters"] |= {name: value for name, value in changes.items() if name in names}
    Path("toy.grc").write_text(yaml.safe_dump(flowgraph))
    compiled = finished(
        "companion", "--compile", "out", "toy.grc", env=os.environ | {"HOME": ".", "TMPDIR": os.getcwd()}
    )
    result = finished("out/headless.py", program=[sys.executable])
    assert "device 1: " in result.stdout, (compiled, result)
