"""One signal, however it was saved; and files that must be refused."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import functools
import io
import json
import os
import struct
import tarfile
import threading
import wave
from pathlib import Path

import numpy as np
import pytest
from gnuradio.ambc import BadInput, Wifi
from gnuradio.ambc.cli.parsing import hertz
from gnuradio.ambc.kernels.unpacking import copy_unbroken
from gnuradio.ambc.recordings.reading import open_recording
from gnuradio.ambc.recordings.samples import SampleType
from gnuradio.ambc.recordings.source import Gap
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat, wavfile
from support import CAPTURES, ambient, disturb, finished, needs_captures, read, reflect, sigmf

RX = ("--carrier", "wifi", "--json", "--raw")


@functools.cache
def signal():
    """Return I and Q as whole numbers of 8 bits, which every format holds exactly, and the bits that they carry."""
    mixed, sent = reflect(Wifi(), ambient(Wifi(), 3))
    pairs = np.round(25 * disturb(mixed)).astype(np.complex64).view(np.float32).reshape(-1, 2)
    return pairs, ["".join(map(str, slot.bits)) for slot in sent]


def as_type(dtype):
    dtype, pairs = np.dtype(dtype), signal()[0].astype(float)
    scale = 2.0 ** (8 * dtype.itemsize - 8) if dtype.kind != "f" else 1 / 128
    return ((pairs + 128 * (dtype.kind == "u")) * scale).astype(dtype)


def values():
    return as_type("f4").view(np.complex64).ravel()


def metadata(datatype="cf32_le", captures=({"core:sample_start": 0},), **more):
    fields = {"core:datatype": datatype, "core:sample_rate": 20e6, "core:version": "1.0.0"}
    return json.dumps(
        {
            "global": fields | {f"core:{key}": value for key, value in more.items()},
            "captures": captures,
            "annotations": [],
        }
    )


def write_pair(data, meta, stem="a", encoding="utf-8"):
    Path(f"{stem}.sigmf-data").write_bytes(data)
    Path(f"{stem}.sigmf-meta").write_text(meta, encoding)
    return f"{stem}.sigmf-meta"


@pytest.fixture
def heard_right(command):
    def check(*arguments):
        result = command("rx", *arguments, *RX)
        assert [slot["bits"] for slot in result.slots] == signal()[1], result.err
        assert result.summary["samples"] == len(signal()[0])
        return result

    return check


@pytest.mark.parametrize(
    ("name", "dtype"),
    [(f"a.{end}", "<f4") for end in ("cf32", "cfile", "fc32")]
    + [(f"a.{end}", "<i2") for end in ("ci16", "cs16", "sc16")]
    + [("a.ci8", "i1"), ("a.cs8", "i1"), ("a.cu8", "u1"), ("Mesure d'été 2.CS16", "<i2")],
)
def test_raw_files(heard_right, name, dtype):
    as_type(dtype).tofile(name)
    heard_right(name, "--rate", "20M")


@pytest.mark.parametrize("dtype", ["u1", "<i2", "<i4", "<f4", "<f8"])
def test_wav_files(heard_right, dtype):
    wavfile.write("a.WAV", 20_000_000, as_type(dtype))
    heard_right("a.WAV")


def test_a_wav_file_of_24_bits_whose_recorder_was_killed(heard_right):
    with wave.open("a.wav", "wb") as file:
        file.setparams((2, 3, 20_000_000, 0, "NONE", ""))
        file.writeframes(as_type("<i4").view(np.uint8).reshape(-1, 4)[:, 1:].tobytes())
    data = Path("a.wav").read_bytes()
    Path("a.wav").write_bytes(data[:36] + b"auxi" + struct.pack("<I", 3) + b"odd\0" + b"data\0\0\0\0" + data[44:])
    heard_right("a.wav")


@pytest.mark.parametrize("dtype", ["<c8", ">c8", "<c16", ">c16", np.clongdouble])
@pytest.mark.parametrize(
    "shape",
    [
        lambda x: x,
        lambda x: x[:, None],
        lambda x: np.stack([x, x]),
        lambda x: np.stack([x, x]).T,
        lambda x: np.column_stack([x, x]),
    ],
)
def test_npy_files(heard_right, dtype, shape):
    np.save("a.npy", shape(values().astype(dtype)))
    heard_right("a.npy", "--rate", "20e6")


@pytest.mark.parametrize(
    ("heading", "line", "encoding"),
    [
        ("", "{i},{q}\n", "ascii"),
        ("I,Q\r\n", '"{i}", "{q}"\r\n', "utf-8-sig"),
        ("# saved by a script\n\n", "{i:e} {q:e}\r", "ascii"),
        ("Réel\tImaginaire\r\n", "{i}\t{q}\r\n", "utf-16"),
        ("sep=;\nRéel;Imaginaire\n", "{comma_i};{comma_q}\n", "cp1252"),
        (",Q,I\n", "7,{q},{i}\n", "ascii"),
        ("", "({i}{q:+}j)\n", "ascii"),
    ],
)
def test_text_files(heard_right, heading, line, encoding):
    rows = (
        line.format(i=i, q=q, comma_i=str(i).replace(".", ","), comma_q=str(q).replace(".", ","))
        for i, q in as_type("f8").tolist()
    )
    Path("a.csv").write_bytes((heading + "".join(rows)).encode(encoding))
    heard_right("a.csv", "--rate", "20000000")


@pytest.mark.parametrize(
    "datatype",
    [f"c{kind}{end}" for kind in ("f64", "f32", "i32", "i16", "u32", "u16") for end in ("_le", "_be")] + ["ci8", "cu8"],
)
def test_every_sigmf_datatype(heard_right, datatype):
    dtype = f"{'>' if datatype.endswith('be') else '<'}{datatype[1]}{int(datatype[2:4]) // 8}"
    heard_right(write_pair(as_type(dtype).tobytes(), metadata(datatype)))


def test_sigmf_with_headers_captures_and_a_byte_order_mark(heard_right):
    captures = [{"core:sample_start": 0, "core:header_bytes": 13}, {"core:sample_start": 9000, "core:header_bytes": 5}]
    data = b"h" * 13 + values()[:9000].tobytes() + b"h" * 5 + values()[9000:].tobytes() + b"end"
    write_pair(data, metadata(captures=captures, trailing_bytes=3), encoding="utf-8-sig")
    heard_right("a")
    os.rename("a.sigmf-meta", "A.SIGMF-META")
    heard_right("a.sigmf-data")


def test_an_archive_from_the_sigmf_package(heard_right):
    sigmf.fromfile(write_pair(values().tobytes(), metadata())).archive("b.sigmf")
    heard_right("b.sigmf")


def test_two_sigmf_channels_are_two_antennas_or_one_is_picked(heard_right, command):
    name = write_pair(np.column_stack([0 * values(), 1j * values()]).tobytes(), metadata(num_channels=2))
    heard_right(name)
    heard_right(name, "--channel", 1)
    assert command("rx", name, *RX, "--channel", 0).summary["diagnosis"] == "no signal"


def test_the_channels_of_a_raw_file_or_a_pipe_are_interleaved(heard_right, command):
    np.column_stack([0 * values(), values(), 1j * values()]).tofile("a.cf32")
    heard_right("a.cf32", "--interleaved", 3)
    assert command("rx", "a.cf32", *RX, "--interleaved", 3, "--channel", 0).summary["diagnosis"] == "no signal"
    os.mkfifo("b.cf32")
    threading.Thread(target=Path("b.cf32").write_bytes, args=[Path("a.cf32").read_bytes()], daemon=True).start()
    heard_right("b.cf32", "--interleaved", 3, "--channel", 2)


@pytest.mark.parametrize("options", [{"oned_as": "row"}, {"oned_as": "column", "do_compression": True}])
def test_matlab_files(heard_right, options):
    savemat("a.mat", {"rx": values().astype(complex), "Fs": 20e6, "t": np.arange(9.0)}, **options)
    assert "does not state" not in heard_right("a.mat").err


def test_a_mono_wav_file_is_an_envelope(refused):
    wavfile.write("a.wav", 8000, np.array([0, 16384, -32768], np.int16))
    np.testing.assert_array_equal(read("a.wav", may_be_real=True), [0, 0.5, -1])
    assert "real-valued" in refused("rx", "a.wav")


def test_a_header_is_skipped_and_a_cut_sample_is_a_warning(heard_right):
    Path("a.bin").write_bytes(b"h" * 7 + as_type("<i2").tobytes() + b"x")
    assert "middle of a sample" in heard_right("a.bin", "--format", "ci16", "--skip-bytes", 7).err


def test_a_pipe():
    result = finished(
        "rx", "-", "--format", "cu8", "--skip-bytes", 1, *RX, input=b"h" + as_type("u1").tobytes(), text=False
    )
    assert [record["bits"] for record in map(json.loads, result.stdout.splitlines()) if "bits" in record] == signal()[1]


@pytest.mark.parametrize("text", ["20e6", "20M", "20000000", "20 MHz", "20MS/s", "0.02G", "20_000k"])
def test_ways_to_type_a_rate(text):
    assert hertz(text) == 20e6


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.cf32", b"", "is empty"),
        ("a.cf32", b"abc", "no samples"),
        ("a.bin", b"12345678", "--format"),
        ("a.cf32.gz", b"12345678", "packed"),
        ("a.wav", b"RIFF....WAVEfmt ", "header is broken"),
        ("a.npy", npy(np.zeros(9)), "real-valued"),
        ("a.npy", npy(np.array([{}])), "not complex"),
        ("a.npy", npy(np.zeros((20, 20), complex)), "shape"),
        ("a.csv", b"1\n2\n3\n", "real-valued"),
        ("a.csv", b"1,2\nx,y\n3,4\n", "line 2"),
        ("a.csv", b'1,2\n"1,42.5",2\n3,4\n', "line 2"),
        ("a.csv", b"1,2\n(5),2\n3,4\n", "line 2"),
        ("a.sigmf", b"no archive", "archive"),
        ("a.sigmf-meta", b"{", "not valid JSON"),
        ("a.sigmf-meta", b"[" * 100_000, "nested too deeply"),
        ("a.sigmf-meta", b"[]", "global"),
        ("a.sigmf-meta", metadata("ri16_le").encode(), "real-valued"),
        ("a.sigmf-meta", metadata().encode(), "missing"),
        ("a.sigmf-data", b"12345678", "missing"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_files_are_refused_in_one_line(refused, name, content, cause):
    Path(name).write_bytes(content)
    assert cause in refused("rx", name, "--rate", "20M")


def test_huge_metadata_is_refused(refused):
    os.truncate(write_pair(bytes(8), "{}"), 1 << 33)
    assert "over the limit" in refused("rx", "a.sigmf-data")


@needs_captures
def test_the_sigmf_logo_is_audio(refused):
    assert "real-valued" in refused("rx", CAPTURES / "sigmf/sigmf_logo.sigmf-meta")


@pytest.mark.parametrize(
    "flag", [("--rate", "10M"), ("--format", "ci16"), ("--skip-bytes", 4), ("--channel", 1), ("--interleaved", 2)]
)
def test_a_flag_that_contradicts_the_metadata_is_named(refused, flag):
    assert flag[0] in refused("rx", write_pair(values().tobytes(), metadata()), *flag)


def reads_or_refuses(name):
    try:
        source = open_recording(name)
        chunks = [each for each in source.chunks() if not isinstance(each, Gap)]
    except BadInput as error:
        return name[:2] in str(error)
    return all(each.dtype == np.complex64 and len(each) == source.channels for each in chunks)


@functools.cache
def whole_files():
    wavfile.write(sound := io.BytesIO(), 8000, np.ones((9, 2), np.int16))
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w") as archive:
        for name, content in (("a/a.sigmf-meta", metadata().encode()), ("a/a.sigmf-data", bytes(80))):
            (member := tarfile.TarInfo(name)).size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return {
        "a.wav": sound.getvalue(),
        "a.npy": npy(np.ones(9, complex)),
        "a.csv": b"I,Q\n1,2\n3.5,4\n",
        "a.sigmf": packed.getvalue()[:2048],
    }


@pytest.mark.parametrize("name", ["a.wav", "a.npy", "a.csv", "a.sigmf"])
@given(st.data())
def test_a_damaged_file_is_read_or_refused(name, data):
    content = bytearray(whole_files()[name])
    for at, byte in data.draw(st.lists(st.tuples(st.integers(0, len(content) - 1), st.integers(0, 255)), max_size=4)):
        content[at] = byte
    Path(name).write_bytes(content[: data.draw(st.none() | st.integers(0, len(content)))])
    assert reads_or_refuses(name)


anything = st.recursive(st.none() | st.booleans() | st.integers() | st.floats() | st.text(), st.lists, max_leaves=3)


@given(
    st.dictionaries(
        st.sampled_from(["num_channels", "sample_rate", "trailing_bytes", "offset", "dataset"]), anything, max_size=2
    ),
    st.lists(
        st.dictionaries(
            st.sampled_from(["core:sample_start", "core:header_bytes", "core:frequency"]), anything | st.integers(0, 99)
        )
    ),
)
def test_any_sigmf_metadata_is_read_or_refused(fields, captures):
    assert reads_or_refuses(write_pair(bytes(800), metadata(captures=captures, **fields)))


@given(st.lists(st.builds(complex, *[st.floats(-(2.0**99), 2.0**99, width=32)] * 2), min_size=1))
def test_text_from_numpy_reads_back_exactly(numbers):
    np.savetxt("a.txt", np.array(numbers, np.complex64))
    np.testing.assert_array_equal(read("a.txt"), np.array(numbers, np.complex64))


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("name", ["ci8", "cu8", "ci16", "cu16"])
@given(data=st.binary(min_size=64, max_size=64))
def test_packed_integers_reach_the_receiver_as_the_same_samples(name, channels, data):
    kind = SampleType.named(name)
    for packed, plain in zip(kind.decode(data, channels, may_pack=True), kind.decode(data, channels), strict=True):
        assert packed.dtype.names
        taken = np.empty(len(plain), np.complex64)
        assert copy_unbroken(packed, taken) == 0
        np.testing.assert_array_equal(taken, plain)
