"""Files as radio programs save them, and runs that end badly."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import csv
import json
import signal
import struct
import subprocess
from pathlib import Path

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio.ambc.core.text import csv_cell
from gnuradio.ambc.core.timeline import Timeline
from gnuradio.ambc.recordings.reading import open_recording
from gnuradio.ambc.recordings.source import Gap
from hypothesis import given
from hypothesis import strategies as st
from support import AMBC, read, wait_until

PAIRS = np.random.default_rng(0).normal(0, 0.1, 6000)
SAMPLES = PAIRS.view(complex)
PCM = np.rint(PAIRS * 2**15).astype("<i2").tobytes()


def chunk(name, body, length=None):
    return name + struct.pack("<I", len(body) if length is None else length) + body


def wav(*chunks, bits=16, opening=b"RIFF"):
    return (
        opening + b"\0\0\0\0WAVE" + chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, 48000, 0, 0, bits)) + b"".join(chunks)
    )


def opened(name, data=None, tolerance=1e-4):
    if data:
        Path(name).write_bytes(data)
    source = open_recording(name)
    np.testing.assert_allclose(np.hstack(list(source.samples_only()))[0], SAMPLES, atol=tolerance)
    return source


def test_wav_files_with_a_stale_length_or_many_chunks():
    assert "longer than its header" in opened("a.wav", wav(chunk(b"data", PCM, 4096))).notices[0]
    pieces = [chunk(b"kiwi", bytes(10)) + chunk(b"data", PCM[k : k + 2048]) for k in range(0, len(PCM), 2048)]
    assert not opened("b.wav", wav(*pieces)).notices


def test_rf64_with_a_frequency_and_a_chunk_after_its_samples():
    sizes = chunk(b"ds64", struct.pack("<QQQI", 0, len(PCM), 0, 0))
    auxi = chunk(b"auxi", bytes(32) + struct.pack("<I", 98_500_000) + bytes(128))
    assert opened("a.wav", wav(sizes, chunk(b"data", PCM, 2**32 - 1), auxi, opening=b"RF64")).frequency == 98.5e6


def test_signed_bytes_in_a_wav_file():
    data = wav(chunk(b"data", np.rint(PAIRS * 128).astype("i1").tobytes()), bits=8)
    assert "signed" in opened("a.wav", data, 0.01).notices[0]


@pytest.mark.parametrize("is_detached", [False, True])
def test_the_stock_file_meta_sink(is_detached):
    graph = gr.top_block()
    sink = blocks.file_meta_sink(8, "a.dat", 2e6, 1, blocks.GR_FILE_FLOAT, True, 700, detached_header=is_detached)
    graph.connect(blocks.vector_source_c(SAMPLES), sink)
    graph.run()
    sink.close()
    assert opened("a.dat").rate == 2e6


@pytest.mark.parametrize("is_detached", [False, True])
def test_a_file_meta_sinks_overflows_retunes_and_date_are_followed(is_detached):
    def time(fraction_s):
        return pmt.make_tuple(pmt.from_uint64(1_772_366_400), pmt.from_double(fraction_s))

    tags = [(0, "rx_time", time(0.5)), (0, "rx_freq", pmt.from_double(1e8)), (900, "burst", pmt.PMT_T)]
    tags += [(2000, "rx_time", time(0.75)), (2500, "rx_freq", pmt.from_double(2e8))]
    tags = [gr.python_to_tag([at, pmt.intern(key), value, pmt.PMT_F]) for at, key, value in tags]
    graph = gr.top_block()
    sink = blocks.file_meta_sink(8, "a.dat", 1e6, 1, blocks.GR_FILE_FLOAT, True, 700, detached_header=is_detached)
    graph.connect(blocks.vector_source_c(SAMPLES, tags=tags), sink)
    graph.run()
    sink.close()
    source = opened("a.dat")
    assert [each[:2] for each in source.chunks() if isinstance(each, Gap)] == [(248_000, None), (0, 2e8)]
    timeline = Timeline(source.rate, source.marks)
    assert (source.frequency, timeline.seconds(1999)) == (1e8, 0.001999)
    assert timeline.stamp(2999) == {"time_s": 0.250999, "utc": "2026-03-01T12:00:00.750999Z"}


@pytest.mark.parametrize(
    "name",
    [
        "baseband_98500000Hz_12-30-45_01-03-2026.wav",
        "SDRSharp_20260301_123045Z_98500000Hz_IQ.wav",
        "SDRSharp_20260301_123045Z_98500kHz_IQ.wav",
    ],
)
def test_the_name_of_a_wav_file_gives_its_frequency(name):
    assert opened(name, wav(chunk(b"data", PCM))).frequency == 98.5e6


def test_sdrangels_24_bits():
    data = np.rint(PAIRS * 2**23).astype("<i4").tobytes()
    source = opened("a.sdriq", struct.pack("<IQQIII", 250_000, 433_920_000, 0, 24, 0, 0) + data)
    assert (source.rate, source.frequency) == (250e3, 433.92e6)
    Path("b.sigmf-meta").write_text(json.dumps({"global": {"core:datatype": "ci32_le", "sdrangel:rx_bits": 24}}))
    opened("b.sigmf-data", data)
    opened("b.sigmf-collection", json.dumps({"collection": {"core:streams": [{"name": "b"}]}}).encode())


@pytest.mark.parametrize(
    "name",
    [
        "gqrx_20260101_120000_433920000_250000_fc.raw",
        "g001_433.92M_250k.cf32",
        "HackRF-20260101_120000-433_92MHz-250KSps-1MHz.complex",
        "name-f4.339200e+08-s2.500000e+05-t20260101120000.cfile",
    ],
)
def test_a_name_gives_the_rate_unless_a_flag_does(name):
    source = opened(name, SAMPLES.astype(np.complex64).tobytes())
    assert (source.settle_rate(1e6, None), source.notices) == (1e6, [])
    assert (source.settle_rate(None, 20e6), source.frequency) == (250e3, 433.92e6)
    assert "its name says" in source.notices[0]


@given(st.text(';=+-@ "a'))
def test_no_formula_appears_where_a_spreadsheet_splits_at_semicolons(text):
    assert not any(each.lstrip(' "').startswith(tuple("=+-@")) for each in csv_cell(text).split(";")[1:])


@pytest.mark.parametrize("ending", [signal.SIGHUP, signal.SIGKILL])
def test_a_hang_up_or_a_kill_loses_nothing(command, ending):
    command("tx", "sent.cf32", "--message", "hello")
    arguments = [*AMBC, "rx", "-", "--format", "cf32", "--csv", "a.csv", "--record", "a"]
    with subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as job:
        job.stdin.write(Path("sent.cf32").read_bytes() + bytes(800_000))
        job.stdin.flush()
        wait_until(lambda: any("hello" in each.read_text() for each in Path().glob("a.*csv*")))
        job.send_signal(ending)
        job.wait()
    (table,), (recording,) = (list(Path().glob(each)) for each in ("a.*csv*", "a.*sigmf-meta*"))
    assert [each.name.endswith(".partial") for each in (table, recording)] == [ending == signal.SIGKILL] * 2
    assert next(csv.DictReader(table.read_text().splitlines()))["text"] == "hello"
    np.testing.assert_array_equal(read(recording)[:5000], read("sent.cf32")[:5000])


def test_a_full_standard_output_is_named_and_spares_the_recording(command):
    command("tx", "sent.cf32", "--message", "hello")
    with open("/dev/full", "w") as full:
        result = subprocess.run([*AMBC, "rx", "sent.cf32", "--record", "a"], stdout=full, stderr=subprocess.PIPE)
    assert (result.returncode, result.stderr.count(b"standard output: No space")) == (1, 1)
    assert len(read("a.sigmf-meta"))
