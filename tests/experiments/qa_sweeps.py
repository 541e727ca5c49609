"""``ambc ber`` and ``ambc figures``."""

import csv
import json
import signal
from pathlib import Path

import numpy as np
import pytest
from gnuradio.ambc.experiments.point import Counts
from scipy import stats
from support import ROOT, running, wait_until

SWEEP = ("ber", "--detector", "em", "--snr-db", "-2:2:2", "--errors", 1500, "--seed", 5)


def points(name):
    return json.loads(Path(name).read_text())["points"]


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


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_a_sweep_resumes_with_nothing_lost(command, refused, ending):
    sweep, journal = ("ber", "--detector", "em", "--errors", "1e6", "--slots", 6000), Path("cut.csv.partial")
    with running(*sweep, "--out", "cut.csv", "--workers", 1) as process:
        wait_until(lambda: journal.exists() and journal.read_text().count("\n") > 2)
        process.send_signal(ending)
        process.wait()
    journal.write_text(journal.read_text() + "[0, 32")
    assert not Path("cut.csv").exists()
    assert "other settings" in refused(*sweep, "--seed", 1, "--out", "cut.csv")
    assert "resuming" in command(*sweep, "--out", "cut.csv").err
    command(*sweep, "--out", "whole.csv")
    assert Path("cut.csv").read_text() == Path("whole.csv").read_text()
    assert not journal.exists()


def test_a_users_function_meets_the_same_slots_as_ours(command):
    Path("mine.py").write_text(
        "from gnuradio import ambc\ndef bits(y, h, scheme):\n    return ambc.detect(y, h, scheme, detector='em').bits\n"
    )
    detectors = f"em,mine.py:bits,{ROOT}/examples/own_detector.py:detect"
    command(
        "ber",
        "--detector",
        detectors,
        "--scheme",
        "cuif",
        "--alpha2",
        0.02,
        "--snr-db",
        12,
        "--slots",
        300,
        "--out",
        "a.json",
    )
    ours, same, crude = (each["ber"] for each in points("a.json"))
    assert 0 < ours == same
    assert crude < 0.2


def test_intervals_cover_the_truth_when_errors_cluster():
    rng, covered, naive = np.random.default_rng(0), 0, 0
    for _ in range(400):
        errors = rng.binomial(96, np.where(rng.random(1000) < 0.03, 0.3, 0.001))
        low, high = Counts.of(errors, np.full(1000, 96), 0, 0, 1).interval()
        covered += low <= 0.00997 <= high
        naive += stats.binomtest(errors.sum(), 96_000, 0.00997).pvalue > 0.05
    assert naive < 200 < 368 <= covered <= 396


def test_a_figure_comes_with_its_csv(command):
    assert command("figures", "--quick", "--only", "estimates,prefix").status == 0
    with open("figures/prefix.csv") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 14
    assert all(float(row["ber_low"]) <= float(row["ber"]) <= float(row["ber_high"]) for row in rows)
    assert Path("figures/estimates.png").read_bytes().startswith(b"\x89PNG")
