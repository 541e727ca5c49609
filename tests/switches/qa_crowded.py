"""The shifted switch among bursts and other switches, and the figures that it is given."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import functools

import air
import numpy as np
import pytest
from gnuradio import ambc
from gnuradio.ambc.link import air as packets
from support import ambient

RATE = 2.4e6
PACKET_S = 0.066
CHIP_RATE = 8000
SHIFTED = {"sample_rate": RATE, "shift": 300e3, "chip_rate": CHIP_RATE}


def carrier(name="fm"):
    return ambient(ambc.AnySignal(name), 40)  # 0.546 s, or eight packets


@functools.cache
def reflection(device=1, shift=300e3, name="fm", first_s=0.0, last_s=1.0):
    """At 0 dB. Its first packet begins at ``first_s``."""
    bits = [packets.encode(packets.Message(device, n, bytes([n, device, 2, 3]))) for n in range(9)]
    state = air.shifted_switch(air.fm0(np.concatenate(bits)), CHIP_RATE, shift, ppm=130 - 80 * device)

    def gated(seconds):
        return state(seconds - first_s - 0.0123) * ((seconds >= first_s) & (seconds < last_s))

    return air.room(carrier(name), RATE, gated, 0, seed=device, taps=2, oversampling=2) - carrier(name)


def heard(*reflections, name="fm"):
    mixed = carrier(name) + sum(each * np.float32(10 ** (level_db / 20)) for each, level_db in reflections)
    return air.cheap_radio(mixed, RATE, 30)


def sequences(records, device=1):
    return [each["sequence"] for each in records if each["type"] == "packet" and each["device"] == device]


@pytest.mark.parametrize(("name", "level_db"), [("fm", -46), ("tv", -32)])
@pytest.mark.parametrize(("first", "length"), [(0, 4800), (500_000, 240), (500_000, 4800)])
def test_a_burst_at_full_scale_costs_no_packet(name, level_db, first, length):
    samples = heard((reflection(name=name), level_db), name=name) / 4
    samples[first : first + length] = np.sign(air.noise(length, np.random.default_rng(0)).view("f")).view("F")
    assert sequences(ambc.receive(samples, "any", **SHIFTED)) == list(range(8))


@pytest.mark.parametrize(("length", "every"), [(1200, 50_000), (9600, 300_000)])
def test_nor_do_bursts_that_fill_some_percent_of_the_time(length, every):
    samples = heard((reflection(), -40)) / 4
    for first in range(60_000, len(samples) - length, every):
        samples[first : first + length] = np.sign(air.noise(length, np.random.default_rng(first)).view("f")).view("F")
    assert sequences(ambc.receive(samples, "any", **SHIFTED)) == list(range(8))


@pytest.mark.parametrize("levels_db", [(-15, -45), (-45, -15), (-30, -30)])
def test_two_bds_in_turn_lose_no_packet(levels_db):
    turn_s = 4 * PACKET_S
    reflections = reflection(last_s=turn_s), reflection(2, first_s=turn_s + 1e-4)
    records = ambc.receive(heard(*zip(reflections, levels_db, strict=True)), "any", **SHIFTED)
    assert sequences(records, 1) == sequences(records, 2) == list(range(4))


def test_a_second_bd_on_the_same_shift_is_mentioned_and_a_lone_one_is_not(command):
    options = ("--carrier", "any", "--rate", RATE, "--shift", "300k", "--chip-rate", CHIP_RATE)
    heard((reflection(), -20), (reflection(2, first_s=0.01008), -28)).tofile("two.cf32")
    heard((reflection(), -10)).tofile("one.cf32")
    assert "a second BD" in command("rx", "two.cf32", *options).err
    assert command("rx", "one.cf32", *options).err == ""


def test_each_shift_gives_its_own_bd_and_a_harmonic_gives_none(command):
    heard((reflection(), -20), (reflection(2, 420e3), -40)).tofile("a.cf32")
    shifts = ("--shift", "900k", "--shift", "300k", "--shift", "420k")
    result = command("rx", "a.cf32", "--carrier", "any", "--rate", RATE, "--chip-rate", CHIP_RATE, *shifts, "--json")
    devices = [(each["device"], each["shift_hz"], each["packets"]) for each in result.summary["devices"]]
    assert devices == [(1, 300e3, 8), (2, 420e3, 8)]


@pytest.mark.parametrize(
    ("arguments", "mend"),
    [
        (("--shift", "301k"), "8000 Hz or more from the next"),
        (("--chip-rate", "1k", "--chip-rate", "2k"), "one for each --shift"),
        (("--shift", "420k", "--prbs", 9), "give one --shift"),
    ],
)
def test_shifts_that_cannot_be_read_together_are_refused(refused, arguments, mend):
    np.zeros(1000, "F").tofile("a.cf32")
    assert mend in refused("rx", "a.cf32", "--carrier", "any", "--rate", RATE, "--shift", "300k", *arguments)


@pytest.mark.parametrize("name", ["fm", "tone"])
@pytest.mark.parametrize("level_db", [-50, -30, -20, -10])
def test_the_level_is_within_two_decibels(name, level_db):
    summary = ambc.receive(heard((reflection(name=name), level_db), name=name), "any", **SHIFTED)[-1]
    assert summary["reflection_db"] == pytest.approx(level_db, abs=2)


@pytest.mark.parametrize("programme", ["music", "speech"])
def test_so_it_is_where_the_reflections_channel_has_a_dip_within_the_station(programme):
    station = air.broadcast(0, 700_000, np.random.default_rng(0), programme)
    path = np.convolve(station, [1, 0, 0, -0.9])[: len(station)]
    state = air.shifted_switch(air.manchester(5000), CHIP_RATE, 300e3)(np.arange(len(station)) / RATE)
    mixed = station + 10 ** (-12 / 20) * state * path * np.linalg.norm(station) / np.linalg.norm(path)
    summary = ambc.receive(air.cheap_radio(mixed.astype("F"), RATE, 30, offset_hz=50e3), "any", **SHIFTED)[-1]
    assert summary["reflection_db"] == pytest.approx(-12, abs=2)


@pytest.mark.parametrize(("name", "lost"), [("fm", 0), ("fm", 1000), ("fm", 24_000), ("tv", 0), ("tv", 16_384)])
def test_lost_samples_get_a_warning(command, name, lost):
    np.delete(heard((reflection(name=name), -25), name=name), np.s_[700_001 : 700_001 + lost]).tofile("a.cf32")
    result = command("rx", "a.cf32", "--carrier", "any", "--rate", RATE, "--shift", "300k", "--chip-rate", CHIP_RATE)
    assert ("lost samples" in result.err) == bool(lost)


def test_speakers_who_begin_in_a_full_band_are_no_lost_samples():
    rng = np.random.default_rng(0)
    band = sum(air.broadcast(centre, 1_000_000, rng, "speech") for centre in np.arange(-8e5, 9e5, 2e5))
    assert ambc.receive(air.cheap_radio(band, RATE, 32), "any", **SHIFTED)[-1]["skipped"] == {}


def test_a_recording_with_no_noise_gets_no_warning_and_its_copies_are_no_signals(command):
    command("tx", "a.sigmf-data", "--carrier", "any", "--shift", "300k", "--message", "hello", "--reflection-db", -40)
    assert command("rx", "a.sigmf-data", "--carrier", "any", "--shift", "300k").err == ""
    assert [each["kind"] for each in command("inspect", "a.sigmf-data", "--json").summary["signals"]] == ["station"] * 2


def test_a_faint_switch_is_not_taken_for_several(monkeypatch):
    samples = heard((reflection(name="tv"), -40), name="tv")
    found = sequences(ambc.receive(samples, "any", **SHIFTED))
    monkeypatch.setattr("gnuradio.ambc.protocols.own_stream.own_stretch", lambda _: (-np.inf, np.inf))
    assert found == sequences(ambc.receive(samples, "any", **SHIFTED)) != []
