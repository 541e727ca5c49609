"""A user's own detector, everywhere that one can be named."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import inspect
import json
import re
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from gnuradio import ambc, blocks, gr
from gnuradio.ambc.detectors.structured import constants
from gnuradio.ambc.tracking import constants as stage_constants
from support import (
    LEGACY,
    ROOT,
    ambient,
    capture,
    disturb,
    finished,
    needs_captures,
    receive,
    reflect,
    running,
    store,
    wait_until,
    with_noise,
)

OWN = """
from gnuradio import ambc

def detect(symbols, channel, pilots, empty_subcarriers, noise_power, frequencies, delays, constellation):
    assert pilots.shape == symbols.shape[1:] and not channel[:, empty_subcarriers].any() and all(noise_power > 0)
    return ambc.detect(symbols, channel, "cuif", pilots=pilots, constellation=constellation).llr

def short(symbols, channel):
    return symbols[:, :3, 0].real

def broken(symbols, channel):
    return 1 / 0


def wrapper(symbols, channel, **keywords):
    return ambc.detect(symbols, channel, **keywords)


def bare(symbols, channel):
    return ambc.detect(symbols, channel, "cuif")


def built(symbols, channel, **keywords):
    found = ambc.detect(symbols, channel, **keywords)
    return ambc.Detection(bits=found.bits, response=found.response)


def sure_of_noise(symbols, channel):
    return (symbols[:, 4:, 1].real > 0).astype(int)


def nan(symbols, channel):
    return symbols[:, 4:, 0].real * float("nan")


def hangs(symbols, channel):
    open("hanging", "w").close()
    while True:
        pass


class Counting:
    def __init__(self):
        self.priors = []

    def __call__(self, symbols, channel, initial_response, **keywords):
        self.priors.append(initial_response is not None)
        open("priors", "w").write(repr(self.priors))
        return ambc.detect(symbols, channel, initial_response=initial_response, **keywords)


class Subclass(ambc.StructuredEm):
    def update_direct(self):
        open("stepped", "w").close()
        super().update_direct()


class BrokenSubclass(ambc.StructuredEm):
    def update_direct(self):
        raise KeyError("mine")


def float_bits(symbols, channel):
    return bare(symbols, channel).bits.astype(float)
"""
RX = ("rx", "air.cf32", "--carrier", "wifi", "--rate", "20M", "--scheme", "cuif")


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


def test_zeros_and_ones_are_bits_even_as_floats():
    assert ambc.sweep(detector="own.py:float_bits", scheme="cuif", cnr_db=20, slots=6)[0]["ber"] == 0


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
    ("name", "cause"),
    [
        ("short", "own.py, line 8: short must return"),
        ("broken", "own.py, line 12"),
        ("nan", "nan returned NaN"),
        ("BrokenSubclass", "own.py, line 60: BrokenSubclass raised KeyError"),
    ],
)
def test_a_fault_is_told_with_the_users_file_and_line(refused, name, cause):
    assert cause in refused("rx", "air.cf32", "--carrier", "wifi", "--rate", "20M", "--detector", f"own.py:{name}")


@pytest.mark.parametrize("name", ["wrapper", "built", "Counting", "Subclass"])
def test_each_form_reads_what_the_built_in_detector_does(command, name):
    own, built_in = (command(*RX, "--json", "--raw", *each).slots for each in (("--detector", f"own.py:{name}"), ()))
    assert [each["bits"] for each in own] == [each["bits"] for each in built_in]
    assert [each["reflection_db"] for each in own] == pytest.approx([-20] * 6, abs=1)
    assert Path("stepped").exists() == (name == "Subclass")


def test_an_object_keeps_its_state_and_is_given_what_is_remembered(command):
    command(*RX, "--detector", "own.py:Counting")
    assert Path("priors").read_text() == repr([False] + [True] * 5)


def test_plain_llrs_get_a_level_too(command):
    assert command(*RX, "--detector", "own.py:detect", "--json").summary["reflection_db"] == pytest.approx(-20, abs=1)


@needs_captures
def test_a_users_detector_hears_a_faint_bd_as_the_built_in_one_does():
    carrier = np.tile(capture("wifi/cable_11a_12mbps.ci16"), 25)
    samples = with_noise(reflect(ambc.Wifi(), carrier, "cuif", -33, message=b"8 bytes.")[0], 15)
    own, built_in = (
        receive(ambc.Wifi(), samples, "cuif", detector=each, hindsight=True) for each in ("own.py:wrapper", None)
    )
    assert len(own.packets) >= 0.8 * len(built_in.packets) > 0


@needs_captures
@pytest.mark.parametrize("name", ["wrapper", "bare", "sure_of_noise"])
def test_a_users_detector_claims_no_bd_that_is_not_there(name):
    samples = with_noise(np.concatenate([capture(each) for each in LEGACY[:6]]), 25)
    assert receive(ambc.Wifi(), samples, "cuif", detector=f"own.py:{name}").slots == []


def test_the_stages_do_not_hide_a_detector_that_reads_nothing(command):
    assert command(*RX, "--detector", "own.py:sure_of_noise", "--json").packets == []


@pytest.mark.parametrize("arguments", [RX, ("demo",)], ids=["rx", "demo"])
def test_ctrl_c_ends_a_detector_that_hangs(arguments):
    with running(*arguments, "--detector", "own.py:hangs") as process:
        wait_until(Path("hanging").exists)
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 1
        assert "interrupted" in process.stderr.read()


def test_a_subclass_written_for_release_1_1_still_runs():
    class Unsmoothed(ambc.StructuredEm):
        def smooth(self, d, a, information, estimate):
            super().smooth(d, a, information, estimate)
            assert information.shape == (32,)
            return estimate / (information + 1e-9), float(np.count_nonzero(information))

    drawn = ambc.draw_slots(3, snr_db=15)
    np.testing.assert_array_equal(ambc.detect(drawn.symbols, drawn.channel, reference=Unsmoothed).bits, drawn.bits)


def test_a_recording_cannot_name_one(command):
    command("tx", "a.sigmf-data", "--carrier", "wifi", "--message", "own.py:broken")
    meta = json.loads(Path("a.sigmf-meta").read_text())
    meta["global"] |= {"ambc:detector": "own.py:broken", "detector": "own.py:broken"}
    Path("a.sigmf-meta").write_text(json.dumps(meta))
    assert command("rx", "a.sigmf-meta", "--carrier", "wifi").status == 0


def test_the_example_compares_a_changed_step_with_the_reference():
    result = finished(ROOT / "examples/own_step.py", "air.cf32", program=[sys.executable])
    assert [line.split()[-2] for line in result.stdout.splitlines()[:2]] == ["3", "3"], result.stderr


@pytest.mark.long
def test_the_scripts_that_fit_constants_and_measure_the_stages_run():
    fitted = re.findall(r"^(\w+) = .*# fitted", inspect.getsource(constants) + inspect.getsource(stage_constants), re.M)
    assert re.findall(r'^    "(\w+)": \(', (ROOT / "scripts/fit_constants.py").read_text(), re.M) == fitted
    names = ["POOLING", "WEAK_PRIOR", "SWEEPS"]
    result = finished(ROOT / "scripts/fit_constants.py", *names, "--scale", 0.03, program=[sys.executable])
    assert [line.split()[1] for line in result.stdout.splitlines()[2:]] == names, result.stderr
    result = finished(ROOT / "scripts/stream_ablations.py", "--slots", 1, program=[sys.executable])
    assert np.array([line.split("|")[2:-1] for line in result.stdout.splitlines()[2:]], float).shape == (8, 4), (
        result.stderr
    )


@pytest.mark.long
def test_the_ablations_run():
    result = finished(ROOT / "examples/ablations.py", "--slots", 1, program=[sys.executable])
    table = [line.split("|")[2:-1] for line in result.stdout.splitlines()[2:]]
    assert np.array(table, float).shape == (12, 5), result.stderr
