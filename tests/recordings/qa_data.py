"""Data for researchers: slots and records in Python, and slots in files."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import json
import runpy
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
import scipy.io
from gnuradio import ambc
from support import CAPTURES, ROOT, Optional, ambient, disturb, needs_captures, reflect

pandas = Optional("pandas")


@pytest.mark.parametrize("carrier", [ambc.Generic(), ambc.Wifi(mbps=24), ambc.Dvbt(), ambc.Lte(1.4e6, tdd=2)], ids=str)
def test_detect_takes_the_slots_of_an_array_as_they_are(carrier):
    mixed, sent = reflect(carrier, ambient(carrier, 4), "cuif", -15)
    slot = list(ambc.read_slots(disturb(mixed, 30), carrier))[1]
    found = ambc.detect(**slot, scheme="cuif")
    assert slot.start == pytest.approx(sent[1].start, abs=4)
    np.testing.assert_array_equal(found.bits[found.llr != 0], sent[1].bits[found.llr != 0])


def test_receive_gives_what_rx_prints(command):
    command("tx", "a.sigmf-data", "--carrier", "wifi", "--message", "hello")
    printed = command("rx", "a.sigmf-meta", "--carrier", "wifi", "--json", "--raw").out.splitlines()
    assert ambc.receive(Path("a.sigmf-meta"), "wifi", raw=True) == [*map(json.loads, printed)]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ambc.receive(np.ones(9)), "must be complex"),
        (lambda: ambc.receive("absent.cf32"), "no such file"),
        (lambda: ambc.read_slots(np.ones(9, "F"), "lte"), "pass sample_rate"),
        (lambda: ambc.sweep(snr=3), "unknown parameter"),
        (lambda: ambc.sweep(taps=2.5), "whole number"),
    ],
)
def test_bad_input_is_refused_at_the_call(call, cause):
    with pytest.raises(ambc.BadInput, match=cause):
        call()


@needs_captures
def test_stored_slots_open_in_numpy_and_as_a_mat_file(command):
    recording = CAPTURES / "wifi/cable_11a_6mbps.ci16"
    for name in ("a.npz", "a.mat"):
        command("rx", recording, "--carrier", "wifi", "--slots", name)
    arrays, matlab, slot = np.load("a.npz"), scipy.io.loadmat("a.mat"), list(ambc.read_slots(recording, "wifi"))[3]
    first, count = arrays["first_symbol"][3], arrays["symbol_count"][3]
    np.testing.assert_array_equal(arrays["symbols"][first : first + count], slot.symbols)
    assert (arrays["version"][0], arrays["start"][3]) == (1, slot.start)
    for name in arrays:
        np.testing.assert_allclose(matlab[name].T.reshape(arrays[name].shape), arrays[name])


def test_a_stream_without_slots_stores_empty_arrays(command):
    np.zeros(5000, "F").tofile("a.cf32")
    command("rx", "a.cf32", "--slots", "a.npz")
    assert np.load("a.npz")["start"].shape == (0,)


def test_drawn_slots_hold_their_truth():
    drawn = ambc.draw_slots(20, "cuif", snr_db=10)
    signs = 1 - 2.0 * np.hstack([np.tile([0, 1, 1, 0], (20, 1)), drawn.bits])
    noise = (
        drawn.symbols - (drawn.channel[:, None] + signs[..., None] * drawn.response[:, None]) * drawn.carrier_symbols
    )
    assert noise.var() == pytest.approx(0.05, rel=0.02)
    assert drawn.noise_power == 0.05


def test_a_sweep_gives_pandas_the_commands_rows_and_stored_ones_are_drawn_again(command):
    table = pandas.DataFrame(ambc.sweep(slots=100, snr_db=np.arange(0, 21, 10), detector=["em", "structured-em"]))
    command(
        "ber", "--slots", 100, "--snr-db", "0:20:10", "--detector", "em,structured-em", "--workers", 1, "--out", "a.svg"
    )
    np.testing.assert_allclose(table["ber"], pandas.read_csv("a.csv")["ber"])
    pandas.read_csv("a.csv").to_csv("saved.csv", sep=";", decimal=",", encoding="utf-16", index=False)
    assert command("ber", "--from", "saved.csv", "--out", "b.svg", "--out", "b.pdf").status == 0
    for text in (Path("a.svg").read_text(), Path("b.svg").read_text()):
        assert all(words in text for words in ("structured EM", "SNR, dB", "95% upper bound"))


def test_the_notebook_runs(command):
    command("tx", "air.sigmf-data", "--carrier", "wifi", "--message", "hello")
    assert runpy.run_path(ROOT / "examples/notebook.py")["packets"]
    assert matplotlib.image.imread("reflection.png").std() > 0.05
