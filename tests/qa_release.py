"""What a release offered still works, and what it stored still opens. Add to tests/release; never change it."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import csv
import importlib
import inspect
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import yaml
from gnuradio import ambc
from gnuradio.ambc import cli
from gnuradio.ambc.cli.parsing import Parser
from gnuradio.ambc.experiments.counts import Counts
from gnuradio.ambc.experiments.journal import journal
from gnuradio.ambc.experiments.point import combinations
from gnuradio.ambc.experiments.results import read_rows
from gnuradio.ambc.experiments.sweep import Plan, Sweep
from gnuradio.ambc.link import air
from support import ROOT

STORED = ROOT / "tests/release"
SWEEP = ("ber", "--detector", "em", "--snr-db", "0", "--slots", "600", "--errors", "1e6", "--workers", "1")


def python_surface():
    things = {name: getattr(ambc, name) for name in ambc.__all__ if name not in ("theory", "BadInput")}
    things |= {f"theory.{name}": getattr(ambc.theory, name) for name in ambc.theory.__all__}
    for name, thing in things.items():
        public = [each for each in inspect.signature(thing).parameters.values() if not each.name.startswith("_")]
        for place, each in enumerate(public):
            default = "" if each.default is each.empty else f"={each.default!r}"
            yield f"ambc.{name}({'' if each.kind is each.KEYWORD_ONLY else f'{place}: '}{each.name}{default})"
        if inspect.isclass(thing) and name.islower():
            yield from (f"ambc.{name}.{member}" for member in vars(thing) if not member.startswith("_"))
    members = [*ambc.Detection.__annotations__, *vars(ambc.Detection)]
    yield from (f"ambc.Detection.{member}" for member in members if not member.startswith("_"))


def command_surface():
    for name in cli.COMMANDS:
        importlib.import_module(f"{cli.__name__}.{name}").configure(parser := Parser())
        for action in parser._actions[1:]:
            for flag in action.option_strings or [action.dest]:
                yield from (f"ambc {name} {flag} {choice}".strip() for choice in action.choices or [""])


def grc_surface():
    for path in (ROOT / "grc").glob("*.yml"):
        block = yaml.safe_load(path.read_text())
        yield from (f"{block['id']} {each['id']}={each['default']}" for each in block["parameters"])
        for side in ("inputs", "outputs"):
            for place, port in enumerate(block.get(side, [])):
                yield f"{block['id']} {side} {port.get('id') or f'{place}: ' + port['dtype']}"


def surface():
    return {*python_surface(), *command_surface(), *grc_surface()}


def stored(name):
    return (STORED / name).read_text()


def fields(records):
    return {(each["type"], key, type(value).__name__) for each in records for key, value in each.items()}


def rows(path):
    with open(path) as file:
        return list(csv.DictReader(file))


def test_the_public_surface_is_exactly_the_pinned_one():
    """A saved flowgraph holds every value, so the default of a new block may be superseded."""
    pinned = {line for path in STORED.glob("surface*.txt") for line in path.read_text().splitlines()}
    assert surface() == pinned - set(stored("superseded-defaults.txt").splitlines())


def test_a_version_1_packet_is_still_made_and_read():
    bits, message = np.array([*stored("packet-1.txt").strip()], np.uint8), air.Message(7, 3, b"version 1")
    assert air.decode(1 - 2 * bits.astype(np.float32), 9) == message
    np.testing.assert_array_equal(air.encode(message), bits)


def test_a_version_1_recording_gives_the_records_that_it_gave(command):
    result = command("rx", STORED / "recording-1.sigmf-meta", "--json", "--raw", "--csv", "a.csv", "--record", "a")
    then = [json.loads(line) for line in stored("records-1.jsonl").splitlines()]
    assert fields(then) <= fields([*result.slots, *result.packets, result.summary])
    assert [each["bits"] for each in result.slots] == [each["bits"] for each in then if "bits" in each]
    for old, new in zip(rows(STORED / "packets-1.csv"), rows("a.csv"), strict=True):
        assert (old["payload"], old["text"], list(old)) == (new["payload"], new["text"], list(new)[: len(old)])
    old, new = (
        json.loads(path.read_text())["annotations"][0]
        for path in (STORED / "annotated-1.sigmf-meta", Path("a.sigmf-meta"))
    )
    assert old.keys() <= new.keys()


@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.parametrize("kind", ["csv", "json"])
def test_a_stored_journal_resumes_to_the_stored_result(command, kind, version):
    shutil.copy(STORED / f"journal-{version}.jsonl", f"a.{kind}.partial")
    assert "resuming" in command(*SWEEP, "--out", f"a.{kind}").err
    read = rows if kind == "csv" else lambda path: json.loads(Path(path).read_text())["points"]
    (old,), (new,) = read(STORED / f"sweep-1.{kind}"), read(f"a.{kind}")
    assert old.keys() <= new.keys()
    assert float(new["ber"]) == pytest.approx(float(old["ber"]), rel=0.05)


def test_a_1_2_journal_with_counts_of_a_stream_is_left_whole_until_those_are_given_up(command, refused):
    both_paths = (*SWEEP, "--path", "model,flowgraph")
    shutil.copy(STORED / "journal-2-stream.jsonl", "a.csv.partial")
    assert "mix the stages' bits" in refused(*both_paths, "--out", "a.csv")
    assert Path("a.csv.partial").read_text() == stored("journal-2-stream.jsonl")
    assert "resuming" in command(*both_paths, "--out", "a.csv", "--force").err
    command(*both_paths, "--out", "anew.csv")
    assert rows("a.csv")[1] == rows("anew.csv")[1]


@pytest.mark.parametrize("old_lines", [2, None], ids=["of the model alone", "of both paths"])
def test_what_is_added_to_a_1_2_journal_is_resumed_in_its_turn(old_lines):
    path = Path("a.csv.partial")
    path.write_text(old := "".join(stored("journal-2-stream.jsonl").splitlines(keepends=True)[:old_lines]))
    points = combinations({"path": ["model", "flowgraph"], "detector": ["em"], "snr_db": [0]})
    first, second = (Sweep(points, Plan(10**6, 600)) for _ in range(2))
    with pytest.raises(KeyboardInterrupt), journal(path, first, force=old_lines is None) as note:
        note(1, Counts(slots=7))
        raise KeyboardInterrupt
    assert path.read_text().startswith(old)
    with journal(path, second, force=False):
        assert second.batches == [old.count("\n[0, "), 1]
        assert second.counts[1].slots == 7


def test_a_1_2_journal_of_a_switch_is_resumed():
    shutil.copy(STORED / "journal-2-switch.jsonl", "a.csv.partial")
    sweep = Sweep(combinations({"path": ["flowgraph"], "scheme": ["switch"], "snr_db": [20]}), Plan(10**6, 2000))
    with journal(Path("a.csv.partial"), sweep, force=False):
        assert sweep.batches == [stored("journal-2-switch.jsonl").count("\n") - 1]


@pytest.mark.parametrize(("name", "load"), [("slots-1.npz", np.load), ("slots-1.mat", scipy.io.loadmat)])
def test_stored_slots_keep_their_version_1_arrays(command, name, load):
    command("rx", STORED / "recording-1.sigmf-meta", "--slots", name)
    old, new = load(STORED / name), load(name)
    assert old["version"].item() == 1
    for key in (each for each in old if not each.startswith("_")):
        assert (old[key].shape, old[key].dtype) == (new[key].shape, new[key].dtype)
    assert np.linalg.norm(new["symbols"] - old["symbols"]) < 0.1 * np.linalg.norm(old["symbols"])


def test_an_inspection_keeps_its_version_1_fields_and_waveform(command):
    result = command("inspect", STORED / "recording-1.sigmf-meta", "--json", "--waveform", "a.csv")
    then = [json.loads(line) for line in stored("inspection-1.jsonl").splitlines()]
    assert fields(then) <= fields([*result.packets, result.summary])
    old, new = (np.genfromtxt(path, delimiter=",", names=True) for path in (STORED / "waveform-1.csv", "a.csv"))
    assert old.dtype.names == new.dtype.names == ("time_s", "state")
    assert abs(np.corrcoef(old["state"], np.interp(old["time_s"], new["time_s"], new["state"]))[0, 1]) > 0.9


def test_a_version_1_protocol_gives_the_frames_that_it_gave(command):
    command("tx", "a.sigmf-data", "--protocol", STORED / "protocol-1.yml", "--message", "door")
    now = ambc.receive("a.sigmf-meta", protocol=STORED / "protocol-1.yml")
    then = [json.loads(line) for line in stored("frames-1.jsonl").splitlines()]
    level = ("summary", "reflection_db")  # which 1.2.0 left unknown
    assert fields(then) - {(*level, "NoneType")} | {(*level, "float")} <= fields(now)
    assert [(each["bits"], each["crc"]) for each in now[:-1]] == [(each["bits"], each["crc"]) for each in then[:-1]]


def test_what_release_1_2_added_to_its_formats_is_still_there(command):
    shifted = ("--carrier", "any", "--shift", "300k", "--chip-rate", "8k")
    command("tx", "a.sigmf-data", *shifted, "--message", "hi", "--seconds", 0.15)
    outputs = ("--csv", "packets.csv", "--summary", "summary.csv")
    heard = command("rx", "a.sigmf-meta", *shifted, "--json", "--raw", *outputs)
    seen = command("inspect", "a.sigmf-meta", "--json").summary
    counted = command(
        "rx", STORED / "test-sequence-1.2.sigmf-meta", "--prbs", 9, "--json", "--slots", "slots.npz"
    ).summary
    then = [json.loads(line) for line in stored("records-1.2.jsonl").splitlines()]
    assert fields(then) <= fields([*heard.slots, *heard.packets, heard.summary, seen, counted])
    assert then[-2]["signals"][0].keys() <= seen["signals"][0].keys()
    assert then[-1]["test"].keys() <= counted["test"].keys()
    assert counted["test"]["bits"] == then[-1]["test"]["bits"]
    assert set(np.load(STORED / "slots-1.2.npz")) <= set(np.load("slots.npz"))
    for name in ("packets", "summary"):
        old = list(rows(STORED / f"{name}-1.2.csv")[0])
        assert list(rows(f"{name}.csv")[0])[: len(old)] == old


def test_what_release_1_3_added_to_its_formats_is_still_there(command):
    alone = ("--prbs", 9, "--stages", "none", "--json", "--summary", "summary.csv")
    summary = command("rx", STORED / "test-sequence-1.2.sigmf-meta", *alone).summary
    assert fields([json.loads(stored("records-1.3.jsonl"))]) <= fields([summary])
    old = list(rows(STORED / "summary-1.3.csv")[0])
    assert list(rows("summary.csv")[0])[: len(old)] == old
    assert rows(STORED / "sweep-1.3.csv")[0].keys() <= ambc.sweep(slots=1)[0].keys()


@pytest.mark.parametrize(
    ("name", "stages"),
    [
        ("sweep-1.csv", {"none"}),
        ("sweep-1.2.csv", {"none"}),
        ("sweep-1.2-stream.csv", {"unknown"}),
        ("summary-1.2.csv", {None}),
        ("sweep-1.3.csv", {"all", "none"}),
        ("summary-1.3.csv", {"none"}),
    ],
)
def test_stored_results_are_still_drawn(command, name, stages):
    measure = "ber" if name == "summary-1.3.csv" else "goodput"  # a test sequence has no goodput
    result = command("ber", "--from", STORED / name, "--plot", measure, "--x", "snr_db", "--out", "a.svg")
    assert (result.status, "measure it again" in result.err) == (0, stages == {"unknown"})
    assert {row["stages"] for row in read_rows(STORED / name)} == stages


def test_the_citation_and_the_conda_recipe_name_this_version():
    assert yaml.safe_load((ROOT / "conda/recipe.yaml").read_text())["context"]["version"] == ambc.__version__
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == ambc.__version__
