"""Every bit is the named detector's, within the stages or alone, and results say which ran."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from gnuradio import ambc, blocks, gr
from gnuradio.ambc.experiments.results import read_rows, varied
from support import ambient, reflect, store, with_noise

WIFI = ambc.Wifi()
CUIF = ("--carrier", "wifi", "--scheme", "cuif")
SWITCH = ("--carrier", "any", "--shift", "300k", "--chip-rate", "8k")
both_ways = pytest.mark.parametrize("stages", ["all", "none"])
OWN = """
import numpy as np
from gnuradio import ambc

class Coin:
    def __init__(self):
        self.rng = np.random.default_rng(0)

    def __call__(self, symbols, channel):
        return self.rng.standard_normal((len(symbols), symbols.shape[1] - 4))

def wrapped(symbols, channel, **keywords):
    return ambc.detect(symbols, channel, **keywords)

def without_prior(symbols, channel, initial_response, response_error, **keywords):
    return wrapped(symbols, channel, **keywords)

def unsure(symbols, channel, **keywords):
    return ambc.Detection(llr=wrapped(symbols, channel, **keywords).llr, backscatter=np.zeros(len(symbols), bool))

def handed_nothing(symbols, channel, initial_response, response_error, **keywords):
    assert initial_response is None and response_error is None
    return wrapped(symbols, channel, **keywords)
"""


@pytest.fixture(autouse=True)
def own_detectors(in_a_scratch_folder_and_never_hanging):
    Path("own.py").write_text(OWN)


def on_air(reflection_db=-20, slots=20, snr_db=25):
    return with_noise(reflect(WIFI, ambient(WIFI, slots), "cuif", reflection_db)[0], snr_db)


def through(samples, *chain, port):
    """Return the PDUs that the last block of a chain gives."""
    graph = gr.top_block()
    graph.connect(blocks.vector_source_c(samples), *chain)
    messages = store(graph, chain[-1], port)
    graph.run()
    return messages()


def receiving_blocks(in_one_block, detector, stages):
    if in_one_block:
        return [ambc.receiver(WIFI, "cuif", detector, stages=stages)]
    return [ambc.ofdm_frontend(WIFI), ambc.em_detector(64, "cuif", detector, stages=stages)]


@both_ways
@pytest.mark.parametrize("reflection_db", [-20, -30])
def test_a_coin_gets_no_packet_and_no_test_sequence_through_rx(command, stages, reflection_db):
    link = (*CUIF, "--reflection-db", reflection_db, "--snr-db", 20, "--seconds", 0.03)
    command("tx", "packets.sigmf-data", *link, "--message", "hi")
    command("tx", "sequence.sigmf-data", *link, "--prbs", 9)
    coin = ("--detector", "own.py:Coin", "--stages", stages, "--json")
    assert command("rx", "packets.sigmf-meta", *CUIF, "--json").packets
    assert command("rx", "packets.sigmf-meta", *CUIF, *coin).packets == []
    assert command("rx", "sequence.sigmf-meta", *CUIF, "--prbs", 9, *coin).summary["test"] is None

    command("rx", "sequence.sigmf-meta", *CUIF, *coin, "--slots", "slots.npz")
    stored = np.load("slots.npz")
    is_decided = (stored["llr"] != 0) & (stored["true_bits"] >= 0)
    assert is_decided.sum() > 2000
    assert np.mean(stored["bits"][is_decided] != stored["true_bits"][is_decided]) == pytest.approx(0.5, abs=0.04)


@both_ways
def test_a_coin_gets_half_its_bits_wrong_in_a_sweep(stages):
    link = {"path": "flowgraph", "scheme": "cuif", "snr_db": 20, "slots": 40, "errors": 10**6, "stages": stages}
    ours, coin = ambc.sweep(**link, detector=["structured-em", "own.py:Coin"])
    assert ours["ber"] < 0.01
    assert (coin["ber"], coin["packet_loss"], coin["stages"]) == (pytest.approx(0.5, abs=0.04), 1, stages)


def test_detect_as_a_users_detector_earns_the_built_in_ones_packets_by_the_prior():
    samples = on_air(-36, slots=200, snr_db=15)
    built_in, wrapped, without_prior = (
        ambc.receive(samples, WIFI, "cuif", detector)[-1]["packets"]
        for detector in (None, "own.py:wrapped", "own.py:without_prior")
    )
    assert wrapped >= 0.8 * built_in > max(without_prior, 5)


def test_alone_a_detector_gets_the_front_ends_slots_and_no_prior():
    samples = on_air(-28, snr_db=15)
    *records, _ = ambc.receive(samples, WIFI, "cuif", "own.py:handed_nothing", stages="none", raw=True)
    heard = {each["start"]: each["bits"] for each in records if each.get("backscatter")}
    by_hand = {slot.start: ambc.detect(**slot, scheme="cuif").bits for slot in ambc.read_slots(samples, WIFI)}
    assert len(heard) > 10
    assert heard == {start: "".join(map(str, by_hand[start])) for start in heard}


@pytest.mark.parametrize("path", ["flowgraph", "recording"])
def test_alone_its_bits_count_in_a_sweep_although_it_reports_no_bd(path):
    with_noise(ambient(WIFI, 20), 30).astype(np.complex64).tofile("plain.cf32")
    link = {"snr_db": 25} if path == "flowgraph" else {"recording": "plain.cf32"}
    (row,) = ambc.sweep(**link, path=path, carrier="wifi", detector="own.py:unsure", stages="none", slots=4)
    assert (row["ber"], row["stages"]) == (0, "none")


def test_alone_its_packets_count_although_it_reports_no_bd():
    *records, summary = ambc.receive(on_air(), WIFI, "cuif", "own.py:unsure", stages="none", raw=True)
    assert (summary["backscatter_slots"], summary["packets"] > 0) == (0, True)
    assert {each["bits"] for each in records if each["type"] == "slot"} == {""}


@both_ways
@pytest.mark.parametrize("in_one_block", [True, False])
def test_with_no_bd_the_blocks_give_llrs_only_of_a_detector_that_runs_alone(in_one_block, stages):
    slots = through(with_noise(ambient(WIFI, 8), 25), *receiving_blocks(in_one_block, None, stages), port="slots")
    assert {(record["backscatter"], len(llr) > 0) for record, llr in slots} == {(False, stages == "none")}


@pytest.mark.parametrize("in_one_block", [True, False])
def test_the_blocks_deliver_packets_without_the_stages(in_one_block):
    chain = receiving_blocks(in_one_block, "own.py:handed_nothing", "none")
    assert through(on_air(), *chain, port="packets")[0][1].tobytes() == b"hi"


def test_the_carriers_symbols_are_decided_also_where_the_stages_find_no_bd():
    samples = with_noise(ambient(WIFI, 8), 30)
    decided = through(samples, *receiving_blocks(False, None, "all"), port="carrier")
    assert decided
    for (_, symbols), slot in zip(decided, ambc.read_slots(samples, WIFI), strict=True):
        is_data = (slot.channel != 0) & (slot.pilots == 0)
        equalised = (slot.symbols * slot.channel.conj())[is_data]
        assert np.abs(np.angle(symbols.reshape(is_data.shape)[is_data] / equalised)).max() < np.pi / 4 + 1e-3


def test_the_detector_block_refuses_what_it_cannot_run_before_any_slot_comes():
    with pytest.raises(ambc.BadInput, match="separates several devices"):
        ambc.em_detector(32, "camf", "em", devices=2)
    with pytest.raises(ambc.BadInput, match="has no slots"):
        ambc.em_detector().set_detector("switch", None)


@both_ways
def test_rx_says_which_ran(command, stages):
    command("tx", "a.sigmf-data", *CUIF, "--message", "hi")
    chosen = () if stages == "all" else ("--stages", stages)
    assert f"stages: {stages}" in command("rx", "a.sigmf-meta", *CUIF, *chosen).out.splitlines()
    assert command("rx", "a.sigmf-meta", *CUIF, *chosen, "--json", "--summary", "a.csv").summary["stages"] == stages
    assert read_rows(Path("a.csv"))[0]["stages"] == stages


def test_a_plot_names_the_curves_that_differ_in_their_stages(command):
    sweep = ("ber", "--path", "flowgraph", "--snr-db", "0,2", "--slots", 4, "--workers", 1)
    table = command(*sweep, "--stages", "all,none", "--out", "a.svg").out
    assert table.split()[:2] == ["snr_db", "stages"]
    with open("a.csv") as file:
        assert [row["stages"] for row in csv.DictReader(file)] == ["all", "none"] * 2
    assert all(each in Path("a.svg").read_text() for each in ("after the stages", "detector alone"))


def test_captures_that_differ_in_their_stages_are_told_apart():
    assert varied([{"path": "capture", "stages": each} for each in ("all", "none")]) == ["stages"]


def test_the_papers_model_says_none_whatever_was_asked(command):
    result = command("ber", "--stages", "all,none", "--snr-db", 0, "--slots", 20, "--workers", 1, "--out", "a.json")
    first, second = json.loads(Path("a.json").read_text())["points"]
    assert first == second == ambc.sweep(snr_db=0, slots=20)[0]
    assert (first["stages"], "runs no stages" in result.err) == ("none", True)


def test_a_switch_and_a_protocol_have_no_stages_to_leave_out(command, refused):
    command("tx", "a.sigmf-data", *SWITCH, "--message", "hi", "--seconds", 0.02)
    for told in (SWITCH, ("--protocol", "pico-backscatter")):
        assert "--stages" in refused("rx", "a.sigmf-meta", *told, "--stages", "none")
        assert "--stages does not apply" in refused("ber", *told, "--stages", "none")
    assert command("rx", "a.sigmf-meta", *SWITCH, "--json").summary["stages"] is None
    assert ambc.sweep(path="flowgraph", scheme="switch", slots=1)[0]["stages"] is None
    with pytest.raises(ambc.BadInput, match="a switch has none"):
        ambc.receiver(stages="none").set_detector("switch", None)


@pytest.mark.parametrize("bad", ["some", "", None, False])
def test_other_stages_are_refused_in_python(bad):
    for make in (ambc.receiver, ambc.em_detector, ambc.sweep, lambda **told: ambc.receive(np.ones(9, complex), **told)):
        with pytest.raises(ambc.BadInput, match=r"unknown stages .*; choose one of all, none"):
            make(stages=bad)


def test_other_stages_are_refused_by_the_commands(refused):
    assert "all, none" in refused("ber", "--stages", "some")
    assert "--stages" in refused("rx", "a.cf32", "--stages", "some")


@pytest.mark.parametrize("error", [-1.0, np.nan, "wide", 1j, np.ones(31), np.ones((3, 32))])
def test_a_response_error_that_is_no_variance_of_the_response_is_refused(error):
    drawn = ambc.draw_slots(2)
    with pytest.raises(ambc.BadInput, match="response_error must be"):
        ambc.detect(drawn.symbols, drawn.channel, initial_response=drawn.response, response_error=error)


@pytest.mark.parametrize("reference", [False, True])
@pytest.mark.parametrize("gaps", [[], [5], [5, 6, 7, 20, 21]])
def test_the_taps_fill_in_what_a_prior_leaves_out(gaps, reference):
    drawn = ambc.draw_slots(20, "cuif", snr_db=27, alpha2=0.02, symbols=20)
    error = np.where(np.isin(np.arange(32), gaps), np.inf, 1e-6)
    prior = {"initial_response": np.where(error > 1, 9, drawn.response), "response_error": error}
    found = ambc.detect(
        drawn.symbols, drawn.channel, "cuif", noise_power=drawn.noise_power, reference=reference, **prior
    )
    np.testing.assert_array_equal(found.bits, drawn.bits)
    assert np.mean(np.abs(found.response - drawn.response)[:, gaps or [0]] ** 2) < 0.05 * 0.02


def test_a_prior_counts_for_as_much_as_its_error_says():
    drawn = ambc.draw_slots(500, "cuif", snr_db=6, alpha2=0.01, symbols=12)

    def ber(**prior):
        return np.mean(ambc.detect(drawn.symbols, drawn.channel, "cuif", **prior).bits != drawn.bits)

    limit = ber(detector="known-channel", noise_power=drawn.noise_power, initial_response=drawn.response)
    assert ber(initial_response=drawn.response, response_error=1e-6) < 1.2 * limit < ber()
    assert ber(initial_response=-drawn.response, response_error=np.inf) == pytest.approx(ber(), rel=0.1)
