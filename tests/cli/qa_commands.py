"""rx, inject and tx on files: their outputs, their refusals, and what a failure leaves behind."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import csv
import json
import os
import resource
import signal
import subprocess
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from gnuradio.ambc import Wifi
from gnuradio.ambc.core.text import csv_cell, printable
from gnuradio.ambc.simulation.noise import gaussian
from hypothesis import given
from hypothesis import strategies as st
from support import (
    CAPTURES,
    ambient,
    disturb,
    finished,
    needs,
    needs_captures,
    read,
    reflect,
    running,
    sigmf,
    wait_until,
)

WIFI = ("--carrier", "wifi", "--rate", "20M")


@pytest.fixture(autouse=True)
def plain(in_a_scratch_folder_and_never_hanging):
    disturb(ambient(Wifi(), 12)).tofile("plain.cf32")


def payloads(result):
    return [bytes.fromhex(each["payload"]) for each in result.packets if not each["duplicate"]]


@needs_captures
@pytest.mark.parametrize("out", ["out.cf32", "out.ci16", "out.cs8", "out.cu8", "out.sigmf-data"])
def test_a_message_injected_into_a_recording_is_received(command, out):
    command("inject", CAPTURES / "wifi/cable_11a_6mbps.ci16", out, *WIFI, "--message", "hi", "--reflection-db", "-20")
    result = command("rx", out, *WIFI, "--json", "--raw")
    assert payloads(result) == [b"hi"]
    assert result.slots[0]["reflection_db"] == pytest.approx(-20, abs=1)
    assert [result.summary[key] for key in ("samples", "slots", "packets")] == [52000, 20, 2]


def test_inject_adds_the_level_asked_for_and_is_seeded(command):
    for out, seed in (("a.cf32", 1), ("b.cf32", 1), ("c.cf32", 2)):
        command("inject", "plain.cf32", out, *WIFI, "--hex", "00 FF", "--reflection-db", "-1.3e1", "--seed", seed)
    added = read("a.cf32") - read("plain.cf32")
    assert 10 * np.log10(np.mean(np.abs(added[added != 0]) ** 2)) == pytest.approx(-13, abs=0.2)
    assert Path("a.cf32").read_bytes() == Path("b.cf32").read_bytes() != Path("c.cf32").read_bytes()


def test_a_long_message_goes_from_standard_input_through_a_pipe():
    message = np.random.default_rng(0).bytes(600)
    sent = finished(
        "tx", "-", *WIFI, "--seconds", 0.08, "--format", "ci16", "--message-file", "-", input=message, text=False
    )
    lines = finished("rx", "-", *WIFI, "--format", "ci16", "--json", input=sent.stdout, text=False).stdout.splitlines()
    assert b"".join(bytes.fromhex(json.loads(line)["payload"]) for line in lines[:3]) == message


@pytest.mark.parametrize("carrier", ["generic", "wifi", "dvbt", "lte"])
def test_tx_never_clips_and_is_received(command, carrier):
    command("tx", "a.sigmf-data", "--carrier", carrier, "--message", "hi", "--reflection-db", -3)
    assert 0.3 < np.abs(read("a.sigmf-data").view(np.float32)).max() < 0.9
    assert payloads(command("rx", "a.sigmf-meta", "--carrier", carrier, "--json")) == [b"hi"]


def test_the_two_antenna_rig_is_the_composite_one_in_two_parts(command):
    command("tx", "one.cf32", *WIFI, "--message", "hi")
    command("tx", "two.sigmf-data", *WIFI, "--message", "hi", "--rig", "two-antenna")
    np.testing.assert_allclose(
        np.fromfile("two.sigmf-data", np.complex64).reshape(-1, 2).sum(axis=1), read("one.cf32"), atol=1e-6
    )


def test_a_recording_is_valid_sigmf_with_an_annotation_for_each_slot(command):
    result = command("rx", "plain.cf32", *WIFI, "--json", "--raw", "--record", "kept")
    kept = sigmf.fromfile("kept.sigmf-meta")
    kept.validate()
    np.testing.assert_array_equal(kept.read_samples(), read("plain.cf32"))
    assert (
        [each["core:sample_start"] for each in kept.get_annotations()] == [slot["start"] for slot in result.slots] != []
    )


def test_a_payload_stays_text_on_the_terminal_and_in_a_csv(command):
    command("inject", "plain.cf32", "a.cf32", *WIFI, "--message", "=1+1\x1b[2J\n\u202e")
    assert ": =1+1\\x1b[2J\\n\\u202e\n" in command("rx", "a.cf32", *WIFI, "--csv", "a.csv").out
    with open("a.csv") as file:
        assert next(csv.DictReader(file))["text"].startswith("'=1+1\\x1b")


@given(st.binary() | st.text().map(str.encode))
def test_any_payload_becomes_one_printable_line_that_is_no_formula(payload):
    assert printable(payload).isprintable()
    assert not csv_cell(payload).lstrip().startswith(tuple("=+-@"))


@pytest.mark.parametrize(
    ("diagnosis", "make"),
    [
        ("no signal", lambda plain: 0 * plain),
        ("clipping", lambda plain: np.clip(30 * plain.view(np.float32), -1, 1)),
        ("no carrier", lambda plain: gaussian(plain.shape, 1, np.random.default_rng(0))),
        ("no BD", lambda plain: plain),
        ("no packet", lambda plain: reflect(Wifi(), plain, message=bytes(255))[0]),
    ],
)
def test_the_summary_says_how_far_things_got(command, diagnosis, make):
    make(read("plain.cf32")).tofile("a.cf32")
    result = command("rx", "a.cf32", *WIFI, "--json")
    assert (result.status, result.summary["diagnosis"]) == (0, diagnosis)
    assert f"{diagnosis}: " in result.err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "COMMAND"),
        ("rx missing.cf32", "no such file"),
        ("inspect .", "folder"),
        ("rx plain.cf32 --rate 0", "--rate"),
        ("rx plain.cf32 --rate nan", "--rate"),
        ("rx plain.cf32 --rate 1e15", "--rate"),
        ("rx plain.cf32 --carrier wifi --rate 1M", "--rate"),
        ("rx plain.cf32 --carrier lte", "--rate"),
        ("rx plain.cf32 --format f16", "--format"),
        ("rx plain.cf32 --fft-size 1e9", "FFT size"),
        ("rx plain.cf32 --carrier wifi --prefix 3", "--prefix"),
        ("rx plain.cf32 --detector known-channel", "truth"),
        ("rx plain.cf32 --csv plain.cf32 --force", "also an input"),
        ("rx zmq:nowhere", "ZMQ address"),
        ("inject plain.cf32 ./plain.cf32 --message hi --force", "also an input"),
        ("inject plain.cf32 a.cf32", "--message"),
        ("inject plain.cf32 a.cf32 --hex xyz", "--hex"),
        ("inject plain.cf32 a.cf32 --message hi --prefix 2", "shorter than"),
        ("inject plain.cf32 a.cf32 --message-file /dev/zero", "length"),
        ("inject plain.cf32 nowhere/a.cf32 --message hi", "folder"),
        ("inject plain.cf32 a.mp3 --message hi", ".cf32"),
        ("tx plain.cf32", "--force"),
        ("tx hackrf", "--frequency"),
        ("tx a.cf32 --carrier wifi --rate 10M", "--rate"),
        ("demo --prefix 2", "shorter than"),
        ("ber --snr-db 0:1e9", "--snr-db"),
        ("ber --subcarriers 1e9", "subcarriers"),
        ("ber --detector exhaustive --workers 1", "smaller slot"),
    ],
)
def test_bad_usage_is_refused_in_one_line_and_writes_nothing(refused, line, cause):
    before = Path("plain.cf32").read_bytes()
    assert cause in refused(*line.split())
    assert (os.listdir(), Path("plain.cf32").read_bytes()) == (["plain.cf32"], before)


def test_a_full_disk_leaves_the_earlier_result_whole():
    Path("a.cf32").write_bytes(b"earlier")
    limit = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (500_000, 500_000))  # noqa: E731
    result = finished("inject", "plain.cf32", "a.cf32", *WIFI, "--message", "hi", "--force", preexec_fn=limit)
    assert (result.returncode, result.stderr) == (1, "ambc: a.cf32: File too large\n")
    assert (sorted(os.listdir()), Path("a.cf32").read_bytes()) == (["a.cf32", "plain.cf32"], b"earlier")


@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM", "closed pipe", "SIGKILL"])
def test_an_ended_receiver_leaves_whole_outputs_or_none(ending):
    with running(
        "rx", "-", *WIFI, "--format", "cf32", "--raw", "--record", "kept", stdin=subprocess.PIPE, text=False
    ) as process:
        process.stdin.write(Path("plain.cf32").read_bytes())
        process.stdin.flush()
        assert process.stdout.readline().startswith(b"slot at")
        if ending == "closed pipe":
            process.stdout.close()
            process.stdin.close()
        else:
            process.send_signal(getattr(signal, ending))
        wait_until(lambda: process.poll() is not None)
        assert b"Traceback" not in process.stderr.read()
    if ending == "SIGKILL":
        assert all(name.endswith(".partial") for name in os.listdir() if name != "plain.cf32")
    else:
        assert len(sigmf.fromfile("kept.sigmf-meta").get_annotations()) > 0


@pytest.mark.parametrize("line", ["demo", "rx plain.cf32 --carrier wifi --rate 20M"])
def test_sigterm_ends_a_command_that_is_compiling(line):
    with running(*line.split(), env={**os.environ, "NUMBA_CACHE_DIR": "empty"}) as process:
        assert "compiling" in process.stderr.readline()
        process.send_signal(signal.SIGTERM)
        errors = process.communicate()[1]
    assert (process.returncode, "interrupted" in errors, "Traceback" in errors) == (1, True, False)


@needs("gnuradio-companion")
@needs("gnuradio-companion", "gnuradio.grc")
def test_companion_says_what_its_window_lacks(refused, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    assert "--compile" in refused("companion")
    Path("gi.py").write_text("def require_version(*_):\n    raise ValueError\n")
    assert "needs GTK 3" in refused("companion")


def test_memory_does_not_grow_with_the_recording(command, monkeypatch):
    monkeypatch.setattr("gnuradio.ambc.recordings.source.CHUNK", 1 << 17)  # so that both files have many chunks

    def peak(copies):
        np.tile(reflect(Wifi(), read("plain.cf32"))[0], copies).tofile("a.cf32")
        tracemalloc.start()
        assert command("rx", "a.cf32", *WIFI, "--json").summary["slots"] == 12 * copies
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(120) < 1.3 * peak(30)


def test_bench_prints_a_figure_for_each_thing_that_it_times(command):
    lines = command("bench", "--quick", "--only", "transmitter,latency", "--json").out.splitlines()
    assert [record["unit"] for record in map(json.loads, lines) if record["value"] > 0] == ["MS/s", "MS/s", "ms", "ms"]
