"""``ambc ber`` and ``ambc figures``."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import csv
import functools
import json
import signal
from pathlib import Path

import numpy as np
import pytest
from gnuradio import ambc
from gnuradio.ambc.core.intervals import ErrorSums
from gnuradio.ambc.core.scopes import flag_of
from gnuradio.ambc.experiments import journal, sample_trial
from gnuradio.ambc.experiments.counts import Counts
from gnuradio.ambc.experiments.point import Point
from gnuradio.ambc.experiments.results import varied, write_rows
from gnuradio.ambc.experiments.sweep import Plan, Sweep
from scipy import stats
from support import ROOT, measure, running, slow, wait_until

SWEEP = ("ber", "--detector", "em", "--snr-db", "-2:2:2", "--errors", 1500, "--seed", 5)


def points(name):
    return json.loads(Path(name).read_text())["points"]


@pytest.mark.long
def test_the_numbers_are_the_same_on_one_worker_three_or_a_cluster(command):
    distributed = pytest.importorskip("distributed")
    command(*SWEEP, "--workers", 1, "--out", "one.json")
    command(*SWEEP, "--workers", 3, "--out", "three.json")
    with distributed.LocalCluster(
        n_workers=2, processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        command(*SWEEP, "--scheduler", cluster.scheduler_address, "--out", "cluster.json")
    assert points("one.json") == points("three.json") == points("cluster.json")
    assert [(each["snr_db"], each["seed"], each["errors"] >= 1500) for each in points("one.json")] == [
        (-2, 5, True),
        (0, 5, True),
        (2, 5, True),
    ]
    assert points("one.json")[0]["slots"] < points("one.json")[2]["slots"]


@pytest.mark.parametrize("ending", [slow(signal.SIGINT), signal.SIGKILL])
def test_a_sweep_resumes_with_nothing_lost(command, refused, ending):
    sweep = ("ber", "--detector", "em", "--errors", "1e6", "--slots", 6000, "--workers", 1)
    journal = Path("cut.csv.partial")
    with running(*sweep, "--out", "cut.csv") as process:
        wait_until(lambda: journal.exists() and journal.read_text().count("\n") > 2)
        process.send_signal(ending)
        process.wait()
    journal.write_text(journal.read_text() + "[0, 32")
    assert not Path("cut.csv").exists()
    assert "other settings" in refused(*sweep, "--seed", 1, "--out", "cut.csv")
    assert "resuming" in command(*sweep, "--out", "cut.csv").err
    write_rows(Path("whole.csv"), ambc.sweep(detector="em", errors=10**6, slots=6000))
    assert Path("cut.csv").read_text() == Path("whole.csv").read_text()
    assert not journal.exists()


def test_a_users_function_meets_the_same_slots_as_ours(command):
    Path("mine.py").write_text(
        "from gnuradio import ambc\ndef bits(y, h, scheme):\n    return ambc.detect(y, h, scheme, detector='em').bits\n"
    )
    detectors = f"em,mine.py:bits,{ROOT}/examples/own_detector.py:detect"
    link = ("--scheme", "cuif", "--alpha2", 0.02, "--snr-db", 12)
    command("ber", "--detector", detectors, *link, "--slots", 300, "--workers", 1, "--out", "a.json")
    ours, same, crude = (each["ber"] for each in points("a.json"))
    assert 0 < ours == same
    assert crude < 0.2


def test_intervals_cover_the_truth_when_errors_cluster():
    rng, covered, naive = np.random.default_rng(0), 0, 0
    for _ in range(400):
        errors = rng.binomial(96, np.where(rng.random(1000) < 0.03, 0.3, 0.001))
        low, high = ErrorSums.of(errors, np.full(1000, 96)).interval()
        covered += low <= 0.00997 <= high
        naive += stats.binomtest(errors.sum(), 96_000, 0.00997).pvalue > 0.05
    assert naive < 200 < 368 <= covered <= 396


def test_a_figure_comes_with_its_csv(command):
    assert command("figures", "--quick", "--only", "estimates,prefix", "--workers", 1).status == 0
    with open("figures/prefix.csv") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 14
    assert all(float(row["ber_low"]) <= float(row["ber"]) <= float(row["ber_high"]) for row in rows)
    assert Path("figures/estimates.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("fade_share", [0.01, 0.03, 0.3])
def test_intervals_cover_the_truth_when_a_few_draws_are_deep_fades(fade_share):
    rng, true = np.random.default_rng(0), (fade_share * 340 + (1 - fade_share) * 0.7) / 680
    draws = np.where(rng.random((200, 40)) < fade_share, 340, rng.poisson(0.7, (200, 40)))
    intervals = [Counts.of(errors, np.full(40, 680), 0, 0, 1).interval(room_moves=True) for errors in draws]
    assert sum(low <= true <= high for low, high in intervals) >= 185
    assert np.median([high for _, high in intervals]) < 8 * true


@pytest.mark.long
def test_slots_that_share_a_channel_are_spread_over_draws_and_one_seed_gives_one_result(command):
    link = {"path": "flowgraph", "carrier": "wifi", "scheme": "cuif", "snr_db": 16, "reflection_db": -32}
    (row,) = ambc.sweep(**link, doppler_hz=5, slots=80, errors=10**9)
    assert (row["slots"], row["draws"], row["ber"] > 0, row["packets_sent"] > 0) == (80, 40, True, True)
    assert [row[name] for name in ("subcarriers", "symbols", "prefix", "fading", "rate")] == [None] * 4 + [20e6]
    flags = [f"{flag_of(name)}={value}" for name, value in link.items()]
    assert "after 6 draws" in command("ber", *flags, "--fading=held", "--slots=6", "--workers=1", "--out=a.json").err
    assert points("a.json") == ambc.sweep(**link, fading="held", slots=6)


def test_a_version_1_journal_of_held_channels_counts_each_batch_as_one_draw():
    sweep = Sweep([Point(path="flowgraph", fading="held")], Plan())
    assert journal._replay([b"[0, 119, 11543, 30, 9, 1119671, 200, 2910, 20, 19, 0.05]"], sweep) == 1
    assert (sweep.counts[0].slots, sweep.counts[0].sums.draws, sweep.counts[0].errors) == (119, 1, 30)


SAVED = {
    "as it was": lambda text: text.encode(),
    "German": lambda text: text.replace(",", ";").replace(".", ",").replace("57600", "57.600").encode("utf-8-sig"),
    "Unicode text": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "formatted": lambda text: (
        "sep=,\n" + text.replace("0.021510416666666667", "2.15%").replace("57600", '"57,600"') + ",,,\n"
    ).encode(),
}


@pytest.mark.parametrize("saved", SAVED)
def test_a_released_table_is_drawn_however_a_spreadsheet_has_saved_it(command, saved):
    Path("a.csv").write_bytes(SAVED[saved]((ROOT / "tests/release/sweep-1.csv").read_text()))
    for plot in ("ber", "packet-loss", "goodput"):
        assert command("ber", "--from", "a.csv", "--plot", plot, "--out", f"{plot}.svg").status == 0
    command("ber", "--from", "a.csv", "--out", "a.json")
    (row,) = points("a.json")
    assert (row["ber"], row["bits"], row["reflection_db"]) == (pytest.approx(0.0215, abs=1e-4), 57600, -6.9897)


def test_what_follows_from_a_swept_setting_is_not_taken_as_swept():
    place = {"frequency": 1e9, "direct_m": 5, "incoming_m": 2, "snr_db": 30, "slots": 2}
    assert varied(ambc.sweep(**place, outgoing_m=[1, 2], scheme=["camf", "cuif"])) == ["scheme", "outgoing_m"]
    assert varied(ambc.sweep(path="flowgraph", carrier=["generic", "lte"], slots=2)) == ["carrier"]


@functools.cache
def ber_with(path, **flaws):
    return measure(1000 if path == "model" else 240, path=path, snr_db=4, alpha2=0.1, **flaws).ber


@pytest.mark.long
@pytest.mark.parametrize("path", ["model", "flowgraph"])
@pytest.mark.parametrize("flaw", [{"estimate_snr_db": -20}, {"timing_error": 18}, {"bd_clock_ppm": 2e4}], ids=str)
def test_each_flaw_of_the_bd_costs_camf_its_gain(path, flaw):
    assert ber_with(path, **flaw) > 1.3 * ber_with(path) > 0


@pytest.mark.long
@pytest.mark.parametrize("path", ["model", "flowgraph"])
def test_an_estimate_that_is_as_old_as_jakes_first_null_costs_camf_its_gain(path, monkeypatch):
    monkeypatch.setattr(sample_trial, "_lead_in", lambda *_: 26)  # so that both BDs meet the same fades
    monkeypatch.setattr(sample_trial, "batch_slots", lambda *_: 200)
    link = {"path": path, "snr_db": 0, "alpha2": 0.1, "doppler_hz": 100, "stages": "none"}
    fresh, old = (measure(600, **link, estimate_age_ms=age).ber for age in (1e-9, 3.83))
    assert old > 1.3 * fresh > 0


def test_flaws_too_slight_to_matter_leave_the_model_as_it_was():
    perfect = measure(300, snr_db=0).errors
    assert measure(300, snr_db=0, filter_bits=12, timing_error=3).errors == pytest.approx(perfect, rel=0.02)
    assert measure(300, snr_db=0, filter_bits=1).errors > 1.05 * perfect


def test_a_point_goes_on_until_its_ber_is_known_to_a_factor_or_says_that_it_is_not(command):
    point = {"detector": "em", "scheme": "cuif", "snr_db": 2, "symbols": 400}
    (quick,), (exact,) = ambc.sweep(**point, errors=201), ambc.sweep(**point, within=1.3)
    assert quick["ber_high"] > 1.3 * quick["ber"]
    assert exact["ber"] / 1.3 <= exact["ber_low"] < exact["ber_high"] <= 1.3 * exact["ber"]
    assert "not known within a factor of 2" in command("ber", "--detector", "em", "--slots", 20, "--workers", 1).err


@pytest.mark.parametrize("point", [{}, {"path": "flowgraph", "fading": "held"}, {"protocol": "gen2"}], ids=str)
def test_a_point_has_the_draws_that_were_asked_for_whatever_its_slots(point):
    (row,) = ambc.sweep(**point, slots=1, draws=3)
    assert (row["draws"], row["stop_draws"]) == (3, 3)
