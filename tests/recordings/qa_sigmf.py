"""What SigMF's metadata can say beyond the sample type: gaps, retunes, extensions and the dataset's name."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import json
import re
from pathlib import Path

import numpy as np
import pytest
from gnuradio.ambc import Wifi
from gnuradio.ambc.core.timeline import Timeline
from gnuradio.ambc.recordings.writing import Recorder
from support import ROOT, ambient, disturb, reflect, sigmf

SLOT = Wifi().slot_samples


def air():
    return disturb(reflect(Wifi(), ambient(Wifi(), 12))[0])


def saved(samples, captures=({"core:sample_start": 0},), **fields):
    top = {"datatype": "cf32_le", "sample_rate": 20e6, "version": "1.2.0", **fields}
    metadata = {"global": {f"core:{key}": each for key, each in top.items()}, "captures": captures, "annotations": []}
    Path("a.sigmf-meta").write_text(json.dumps(metadata))
    samples.astype(np.complex64).tofile("a.sigmf-data")
    return "rx", "a.sigmf-meta", "--carrier", "wifi", "--json", "--raw"


def test_no_slot_is_read_across_a_gap_and_a_copy_keeps_the_gap(command):
    cut, lost = 3 * SLOT + 2000, 2 * SLOT
    captures = [{"core:sample_start": at, "core:global_index": index} for at, index in ((0, 7), (cut, 7 + cut + lost))]
    result = command(*saved(np.delete(air(), slice(cut, cut + lost)), captures), "--record", "b")
    assert f"{lost:,} samples were lost" in result.err
    assert [len(each["bits"]) for each in result.slots] == [97] * 3 + [16] + [97] * 6
    assert result.slots[4]["start"] == pytest.approx(4 * SLOT, abs=2)
    copied = json.loads(Path("b.sigmf-meta").read_text())["captures"]
    assert [each["core:global_index"] - each["core:sample_start"] for each in copied] == [0, lost]


def test_a_retune_is_told_and_followed(command):
    captures = [{"core:sample_start": at, "core:frequency": hz} for at, hz in ((0, 2.412e9), (6 * SLOT, 2.4135e9))]
    time = np.maximum(np.arange(12 * SLOT) - 6 * SLOT, 0) / 20e6
    result = command(*saved(air() * np.exp(-2j * np.pi * 1.5e6 * time), captures))
    assert "retune to 2413500000 Hz" in result.err
    assert [round(each["cfo_hz"] / 1e5) for each in result.slots] == [0] * 6 + [-15] * 6


def test_an_unknown_extension_is_refused_only_if_it_is_required(command, refused):
    extension = {"name": "scrambled", "version": "1.0.0"}
    assert command(*saved(air(), extensions=[{**extension, "optional": True}])).packets
    assert "'scrambled'" in refused(*saved(air(), extensions=[{**extension, "optional": False}]))


def test_the_named_dataset_is_read_and_not_its_sibling(command):
    air().tofile("elsewhere.bin")
    assert command(*saved(np.zeros(1000), dataset="elsewhere.bin")).packets


def test_annotations_are_stored_in_order_whenever_they_come():
    with Recorder("a.sigmf-data", None, False).writing(Timeline(1e6), 1, None, "two switches") as recorder:
        recorder.write(np.ones((1, 3000), np.complex64))
        for start in (0, 2000, 0, 1000):
            recorder.annotate("slot", start, 1000, {})
    sigmf.fromfile("a.sigmf-meta").validate()
    stored = json.loads(Path("a.sigmf-meta").read_text())["annotations"]
    assert [each["core:sample_start"] for each in stored] == [0, 0, 1000, 2000]


def test_the_extensions_specification_lists_the_fields_that_are_written(command):
    command(*saved(air()), "--record", "b")
    command("tx", "c.sigmf-data", "--message", "hi", "--snr-db", 20)
    command(
        "tx",
        "d.sigmf-data",
        "--prbs",
        9,
        "--scheme",
        "switch",
        "--carrier",
        "any",
        "--shift",
        "1e5",
        "--chip-rate",
        "2e3",
        "--seconds",
        0.2,
    )
    command("tx", "e.sigmf-data", "--protocol", "pico-backscatter", "--message", "hi")
    written = set(re.findall(r'"ambc:(\w+)"', "".join(each.read_text() for each in Path().glob("*.sigmf-meta"))))
    first_cells = re.findall(r"^\| (`[^|]+)\|", (ROOT / "docs/ambc.sigmf-ext.md").read_text(), re.M)
    assert written | {"utc"} == set(re.findall(r"\w+", " ".join(first_cells)))  # none of these has a date
