"""``ambc inspect``, on switches and rooms from tests/air.py and on other people's recordings."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import shlex
from pathlib import Path

import air
import matplotlib.image
import numpy as np
import pytest
from gnuradio import ambc
from gnuradio.ambc.link import air as packets
from gnuradio.ambc.reception.inspection.findings import inspect
from gnuradio.ambc.reception.inspection.keying import find_keying
from gnuradio.ambc.reception.inspection.traces import Trace
from hypothesis import given, settings
from hypothesis import strategies as st
from support import CAPTURES, HT, LEGACY, ambient, disturb, needs_captures, reflect, slow

MANCHESTER = air.manchester(5000)
SECONDS = np.arange(60_000) / 1e4
TONE = np.exp(2j * np.pi * 1234 * SECONDS).astype(np.complex64)


def square(hertz):
    return lambda seconds: np.sign(np.sin(2 * np.pi * hertz * seconds + 0.3))


def any_signal(name, pieces=20):
    return ambient(ambc.AnySignal(name), pieces)


@needs_captures
@pytest.mark.parametrize(
    ("name", "options", "carrier"),
    [
        *((name, ("--rate", "20M"), "wifi") for name in (*LEGACY, *HT)),
        slow("lte/hackrf_fdd_20mhz.ci8", ("--rate", "19.2M"), "lte"),
        slow("lte/tdd_20mhz_hackrf.cs8", ("--rate", "19.2M"), "lte"),
        slow("lte/fdd_1s_rtlsdr.cu8", ("--rate", "1.92M"), "lte"),
        ("lte/fdd_1.4mhz.cf32", ("--rate", "1.92M"), "lte"),
        slow("lte/rtlsdr_tdd.bin", ("--rate", "1.92M", "--format", "cu8", "--skip-bytes", 128), "lte"),
    ],
)
def test_an_untouched_recording_has_its_carrier_and_no_bd(command, name, options, carrier):
    found = command("inspect", CAPTURES / name, *options, "--json").summary
    assert (found["type"], found["carrier"], found["backscatter"], found["keying_hz"]) == (
        "inspection",
        carrier,
        False,
        [],
    )


@pytest.mark.long
@pytest.mark.parametrize("name", ["fm", "tv", "dab"])
def test_a_fading_path_and_hum_on_an_unknown_carrier_are_not_keying(name):
    carrier = any_signal(name)
    carrier = carrier * (1 + 0.05 * np.sin(2 * np.pi * 100 / 2.4e6 * np.arange(len(carrier))))
    found = inspect(air.cheap_radio(air.room(carrier, 2.4e6, np.ones_like, -8, doppler_hz=25), 2.4e6, 25), 2.4e6)
    assert (found.carrier, found.has_bd) == ("unknown", False)


@pytest.mark.parametrize(
    "change",
    [
        0.05 * np.sin(2 * np.pi * 100 * SECONDS),
        0.1 * np.abs(np.sin(2 * np.pi * 50 * SECONDS)),
        0.05 * np.sin(2 * np.pi * 60 * SECONDS) + 0.01 * np.sin(2 * np.pi * 180 * SECONDS),
        0.3 * np.exp(2j * np.pi * 23 * SECONDS),
        0.1 * sum(np.exp(2j * np.pi * 30 * np.cos(ray) * SECONDS + 1j * ray**2) for ray in range(16)),
        0.1 * np.exp(2j * np.pi * 2100 * SECONDS),
    ],
    ids=["hum", "ripple", "transformer", "one moving echo", "many", "another tone"],
)
def test_nor_on_a_tone(change):
    assert not inspect(air.cheap_radio(TONE * (1 + change), 1e4, 30), 1e4).has_bd


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.integers(300, 20_000), st.floats(0.01, 2.5), st.floats(0, 30))
def test_noise_a_random_walk_and_a_sine_never_have_two_levels(seed, rows, step, size):
    noise = np.random.default_rng(seed).standard_normal((rows, 3))
    features = noise + np.column_stack([np.cumsum(noise[:, 2]), size * np.sin(step * np.arange(rows)), np.zeros(rows)])
    assert find_keying(Trace.where(np.ones(rows, bool), features, 1e-4)) is None


@pytest.mark.parametrize(
    "samples", [air.noise(200_000, np.random.default_rng(0)) + 0.5, np.zeros(5000, "F")], ids=["noise", "zeros"]
)
def test_noise_alone_is_no_carrier(command, samples):
    samples.tofile("a.cf32")
    assert "carrier: none" in command("inspect", "a.cf32", "--rate", "2M", "--out", "a.svg", "--waveform", "a.csv").out
    assert Path("a.csv").read_text() == "time_s,state\n"


@pytest.mark.parametrize(
    ("name", "rate", "chip_rate"),
    [("dvbt", 64e6 / 7, 400), pytest.param("wifi", 20e6, 10_000, marks=needs_captures), ("unknown", 2.4e6, 400)],
)
def test_the_waveform_of_a_foreign_line_code_is_the_switchs(command, name, rate, chip_rate):
    makers = {
        "dvbt": lambda: ambient(ambc.Dvbt(), 9),
        "wifi": lambda: air.looped(LEGACY[3], 300_000),
        "unknown": lambda: any_signal("fm"),
    }
    mixed = air.room(makers[name](), rate, lambda seconds: air.chips_at(MANCHESTER, chip_rate, seconds), -25, seed=2)
    air.cheap_radio(mixed, rate, 25).tofile("a.cf32")
    found = command("inspect", "a.cf32", "--rate", rate, "--json", "--waveform", "a.csv", "--start", 0.001).summary
    times, state = np.loadtxt("a.csv", delimiter=",", skiprows=1).T
    assert (found["carrier"], found["backscatter"], found["packets"], found["scheme"]) == (name, True, 0, None)
    assert 0.2 < found["keying_hz"][0] / chip_rate < 0.55
    assert abs(np.corrcoef(state, air.chips_at(MANCHESTER, chip_rate, times))[0, 1]) > 0.9


@pytest.mark.parametrize("reflection_db", [-20, -40])
@pytest.mark.parametrize("tone", [TONE, np.ones_like(TONE)], ids=["beside the centre", "at the centre"])
def test_several_rates_on_a_slow_tone_are_listed(tone, reflection_db):
    def in_turn(seconds):
        return square(np.choose((seconds // 2).astype(int), [37, 75, 410]))(seconds)

    heard = air.cheap_radio(air.room(tone, 1e4, in_turn, reflection_db, seed=2, taps=1), 1e4, 25, 0, 0, 0.05)
    assert sorted(inspect(heard, 1e4).keying_hz[:3]) == pytest.approx([37, 75, 410], rel=0.01)


@pytest.mark.parametrize(
    ("carrier", "slots", "bd"),
    [
        (ambc.Wifi(), 8, {"scheme": "camf"}),
        (ambc.Wifi(10e6), 24, {"scheme": "cuif", "spread": 3}),
        (ambc.Wifi(), 8, {"scheme": "ook"}),
        (ambc.Wifi(), 60, {"scheme": "switch", "chip_rate": 50_000}),
        (ambc.Generic(64, 16, 40, "16qam"), 20, {"scheme": "cuif"}),
        (ambc.Lte(1.4e6), 32, {"scheme": "cuif"}),
    ],
    ids=str,
)
def test_our_bd_is_named_and_the_command_at_the_end_receives_it(command, carrier, slots, bd):
    disturb(reflect(carrier, ambient(carrier, slots), seed=1, **bd)[0], 28, 1e-3).tofile("it's.cf32")
    result = command("inspect", "it's.cf32", "--rate", carrier.rate)
    words = shlex.split(result.out.splitlines()[-1])
    assert "): hi" in result.out
    assert all(words[words.index(f"--{name.replace('_', '-')}") + 1] == str(value) for name, value in bd.items())
    assert "): hi" in command(*words[1:]).out


def test_a_shift_and_its_chip_rate_are_found_and_the_sheet_is_drawn(command):
    chips = air.fm0(np.tile(packets.encode(packets.Message(1, 0, b"$\\x")), 2))
    mixed = air.room(any_signal("fm", 30), 2.4e6, air.shifted_switch(chips, 4000, 420e3), -45, oversampling=2)
    air.cheap_radio(mixed, 2.4e6, 30).tofile("a.cf32")
    result = command("inspect", "a.cf32", "--rate", "2.4M", "--json", "--out", "a.png")
    assert (result.summary["shift_hz"], result.summary["chip_rate"]) == (420e3, 4000)
    assert result.packets[0]["payload"] == b"$\\x".hex()
    assert matplotlib.image.imread("a.png").std() > 0.1


def test_a_carrier_beside_the_centre_is_placed(command):
    command("tx", "a.sigmf-data", "--carrier", "wifi", "--rate", "40M", "--offset", "5M", "--seconds", 0.003)
    found = command("inspect", "a.sigmf-meta", "--json").summary
    assert (found["carrier"], found["offset_hz"]) == ("wifi", pytest.approx(5e6, abs=2000))
    assert "--offset 5000000" in found["command"]


def test_of_a_long_file_the_loud_part_is_taken_and_named(command):
    np.concatenate([np.zeros(40_000, "F"), ambient(ambc.Wifi(), 4)]).tofile("a.cf32")
    assert "0.002 to 0.003 s of 0.003" in command("inspect", "a.cf32", "--rate", "20M", "--seconds", 0.001).out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((), "pass --rate"),
        (("--rate", "1M", "--out", "a.jpg"), ".png"),
        (("--rate", "1M", "--start", 9), "gave no samples"),
    ],
)
def test_bad_input_gets_one_line(refused, arguments, cause):
    np.ones(1000, "F").tofile("a.cf32")
    assert cause in refused("inspect", "a.cf32", *arguments)


def test_a_transmitter_whose_gain_settles_in_each_frame_is_no_bd():
    carrier = ambc.Wifi(frame_bytes=200)
    frames = ambient(carrier, 150)
    gain = np.where(np.arange(len(frames)) % carrier.slot_samples < 1700, np.float32(1.03), np.float32(1))
    assert not inspect(disturb(frames * gain, 30), 20e6).has_bd


def test_a_third_of_a_clean_shift_is_not_taken_for_it(command):
    command("tx", "a.sigmf-data", "--carrier", "any", "--shift", "300k", "--message", "hi", "--seconds", 0.4)
    assert command("inspect", "a.sigmf-meta", "--json").summary["shift_hz"] == 300e3
