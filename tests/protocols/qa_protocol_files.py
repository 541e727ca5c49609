"""Protocol files, as people type them."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import contextlib
from pathlib import Path

import pytest
from gnuradio import ambc
from gnuradio.ambc.protocols.files import load_protocol
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT

TEXT = (ROOT / "examples/door_sensor.yml").read_text()
MILLER = "keying: ook, bit_rate: 5k, line_code: miller8"
SENSOR = load_protocol(ROOT / "examples/door_sensor.yml")


def loaded(text, encoding="utf-8"):
    Path("a.yml").write_bytes(text.encode(encoding))
    return load_protocol("a.yml")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("50k", "5e4"),
        ("50k", "50 kHz"),
        ("50k", "50_000"),
        ('"1010101011010011"', "1010101011010011"),
        ('"1010101011010011"', "0xAAD3"),
        ('"1010101011010011"', "1010 1010 1101 0011"),
        ("manchester", "Manchester"),
        ("line_code", "line-code"),
        ("\n", "\r\n"),
        ("\n  ", "\n\t"),
    ],
)
def test_other_spellings(old, new):
    assert old in TEXT
    assert loaded(TEXT.replace(old, new)) == SENSOR


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_other_encodings(encoding):
    assert loaded(f"# é\n{TEXT}", encoding) == SENSOR


def test_a_preamble_keeps_its_leading_zeros():
    assert loaded(TEXT.replace('"1010101011010011"', "00010110")).frame.preamble == ("00010110",)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("keying:", "keyng:", "line 5: unknown key 'keyng'; did you mean keying"),
        ("ook", "qam", "line 5: .*qam"),
        ("ook", "fsk", "line 6: fsk needs two shifts"),
        ("1000", "fast", "line 7: bit_rate must be a number"),
        ("1000", "1000\nbit_rate: 5", "line 8: bit_rate is given twice"),
        ("32", "99999999", "line 12: payload_bits"),
        ("50k", "2.4", "line 6: .*is a k or an M missing"),
        ("door-sensor", '"\\UFFFFFFFF"', "names no character"),
        ("version: 1", "version: 2", "line 2: it is of version 2"),
        ("door-sensor", "!!python/object/apply:os.getcwd []", "line 3: .*no tags"),
        ("door-sensor", "[" * 500, "line 3"),
        ("door-sensor", "x" * 70_000, "at most"),
    ],
    ids=lambda each: each[:20],
)
def test_a_mistake_is_named_with_its_line(old, new, cause):
    with pytest.raises(ambc.BadInput, match=cause):
        loaded(TEXT.replace(old, new))


@pytest.mark.parametrize(
    ("keys", "frame", "warning"),
    [
        ("keying: fsk, shift_hz: [4k, 30k], bit_rate: 10k", "preamble: 0xAAD3, payload_bits: 32", ""),
        (f"{MILLER}, clock_ppm: 100000", "preamble: 0xAAAAAAAA2DD4, payload_bits: 32", "many rates"),
        (MILLER, "preamble: 0xAAAA2DD4, length: {bits: 16}", "500 MB"),
    ],
)
def test_a_slow_shift_and_a_costly_search_are_read(command, keys, frame, warning):
    """Release 1.2.0 read each of these."""
    loaded(f"{{carrier: tone, {keys}, frame: {{{frame}, crc: {{bits: 16, polynomial: 0x1021}}}}}}")
    command("tx", "a.sigmf-data", "--protocol", "a.yml", "--hex", "deadbeef", "--snr-db", 20)
    result = command("rx", "a.sigmf-data", "--protocol", "a.yml")
    assert "CRC good): deadbeef" in result.out
    assert warning in result.err if warning else "warning" not in result.err


@given(st.integers(0, len(TEXT)), st.integers(0, 12), st.text("0123456789-.:[]{},ekxv\n &*?nanif", max_size=8))
def test_a_damaged_file_is_refused_or_works(at, cut, put):
    with contextlib.suppress(ambc.BadInput):
        loaded(TEXT[:at] + put + TEXT[at + cut :])
        assert ambc.receive([0.5j] * 5000, protocol="a.yml", sample_rate=250e3)[-1]["frames"] == 0


def test_options_that_a_protocol_replaces_are_refused(refused, command):
    command("tx", "a.cf32", "--seconds", 0.001)
    assert "--scheme" in refused("rx", "a.cf32", "--protocol", "gen2", "--scheme", "cuif")
    assert "--carrier" in refused("rx", "a.cf32", "--protocol", "gen2", "--carrier", "wifi")
    assert "aiot-d2r" in refused("rx", "a.cf32", "--protocol", "gen3")
