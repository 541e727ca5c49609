"""``ambc inspect`` on bands that hold more than one thing."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import shlex
import tracemalloc

import air
import numpy as np
import pytest
from gnuradio import ambc
from gnuradio.ambc.link import air as packets
from gnuradio.ambc.reception.inspection.findings import inspect
from support import CAPTURES, ambient, needs_captures, slow

RATE = 2.4e6
CHANNELS = np.arange(-1e6, 1.1e6, 2e5)


def chips(device=1):
    return air.fm0(np.tile(packets.encode(packets.Message(device, 0, b"hi")), 2))


def band(seed, stations, count=500_000, switches=()):
    """Return samples and the stations' centres. Switch i reflects station i, at -35 dB."""
    rng = np.random.default_rng(seed)
    centres = rng.choice(CHANNELS, stations, replace=False)
    parts = air.fm_stations(centres, count, rng)
    for i, state in enumerate(switches):
        parts[i] = air.room(parts[i], RATE, state, -35, seed, oversampling=2)
    samples = sum(parts) + np.float32(0.02) * air.noise(count, rng)
    return samples * np.float32(0.7 / np.abs(samples).max()), centres


@pytest.mark.parametrize("stations", [slow(1), 2, slow(5), 8, slow(10)])
def test_stations_are_listed_and_nothing_is_invented(stations):
    samples, centres = band(stations, stations)
    seen = inspect(samples, RATE, full_scale=1.0).record()
    assert (seen["carrier"], seen["backscatter"], seen["clipping"]) == ("unknown", False, False)
    assert [each["offset_hz"] for each in seen["signals"]] == pytest.approx(sorted(centres), abs=10e3)
    assert {each["kind"] for each in seen["signals"]} == {"station"}


def test_a_switch_is_found_on_its_own_station_among_seven():
    samples, centres = band(1, 7, 700_000, [air.shifted_switch(chips(), 4000, 300e3)])
    seen = inspect(samples, RATE).record()
    assert (seen["shift_hz"], seen["packets"] > 0, len(seen["signals"])) == (300e3, True, 7)
    assert [each["offset_hz"] for each in seen["signals"] if each["backscatter"]] == pytest.approx(centres[:1], abs=1e4)


def broadcasts(seed, programmes, count, state=None):
    """Return what an RTL-SDR hears, and the stations' centres. The first is at its very centre, and has the switch."""
    rng = np.random.default_rng(seed)
    centres = [0.0, *rng.choice(CHANNELS[np.abs(CHANNELS) > 1], len(programmes) - 1, replace=False)]
    parts = [air.broadcast(centre, count, rng, each) for centre, each in zip(centres, programmes, strict=True)]
    if state:
        parts[0] = air.room(parts[0], RATE, state, -35, seed, oversampling=2)
    return air.cheap_radio(parts[0] + np.float32(0.5) * sum(parts[1:]), RATE, 32, seed, offset_hz=400), centres


@pytest.mark.parametrize(
    "programmes", [slow("music"), "speech", slow("quiet"), "quiet music speech", slow("music quiet quiet music")]
)
def test_rds_pauses_and_a_programme_heard_with_echoes_are_no_bd(programmes):
    samples, centres = broadcasts(len(programmes), programmes.split(), 700_000)
    seen = inspect(samples, RATE, full_scale=1.0).record()
    assert (seen["carrier"], seen["backscatter"], len(seen["signals"])) == ("unknown", False, len(centres))


@pytest.mark.parametrize("programmes", ["quiet", slow("quiet quiet music")])
def test_a_shift_is_told_from_its_beats_with_a_quiet_stations_pilot(programmes):
    samples, _ = broadcasts(0, programmes.split(), 700_000, air.shifted_switch(chips(), 4000, 420e3))
    seen = inspect(samples, RATE).record()
    assert (seen["shift_hz"], seen["packets"] > 0) == (420e3, True)
    assert [each["offset_hz"] for each in seen["signals"] if each["backscatter"]] == pytest.approx([0], abs=1e4)


def test_the_beat_of_a_quiet_station_with_the_radios_dc_is_no_bd():
    assert not inspect(broadcasts(20, ["quiet"], 1_600_000)[0], RATE).has_bd


def test_the_beat_of_one_stations_rds_with_a_pause_in_another_is_no_bd():
    samples, _ = broadcasts(43, ["speech", "speech", "music", "music"], 700_000)
    assert not inspect(samples, RATE).has_bd


def test_an_unshifted_switch_shows_through_a_programme():
    keying = air.manchester(500)
    samples, _ = broadcasts(1, ["music", "music"], 700_000, lambda seconds: air.chips_at(keying, 1000, seconds))
    seen = inspect(samples, RATE).keying
    assert abs(np.corrcoef(seen.state, air.chips_at(keying, 1000, seen.times))[0, 1]) > 0.8


def test_two_switches_are_both_in_the_command_at_the_end(command):
    switches = [air.shifted_switch(chips(1), 4000, 300e3), air.shifted_switch(chips(2), 5000, 470e3)]
    band(2, 3, 700_000, switches)[0].tofile("a.cf32")
    seen = command("inspect", "a.cf32", "--rate", RATE, "--json").summary
    devices = command(*shlex.split(seen["command"])[1:], "--json").summary["devices"]
    assert [(each["device"], each["shift_hz"]) for each in devices] == [(1, 300e3), (2, 470e3)]


def among_broadcasts(seed, state=None):
    programmes = np.random.default_rng(seed).choice(["music", "music", "speech", "quiet"], 1 + seed % 10)
    return broadcasts(seed, programmes, 1_600_000, state)[0]


@pytest.mark.long
@pytest.mark.parametrize("seed", [46, 49], ids=["lines beside its own", "faint chips between two octaves"])
def test_inspect_finds_a_switch_that_the_receiver_reads_and_each_copy_has_its_own_time(seed):
    samples = among_broadcasts(seed, air.shifted_switch(chips(), 2000, 420e3))
    assert inspect(samples, RATE).record()["shift_hz"] == 420e3
    *found, summary = ambc.receive(samples, "any", sample_rate=RATE, shift=420e3, chip_rate=2000)
    times = [each["time_s"] for each in found]
    assert np.diff(times) == pytest.approx([packets.packet_bits(2) / 1000] * 2, abs=0.015)
    assert summary["backscatter_s"] > 0.4


@pytest.mark.long
@pytest.mark.parametrize("kind", ["plain", "broadcast"])
def test_in_a_hundred_random_bands_nothing_is_invented_and_ninety_switches_are_found(kind):
    def random_band(seed, state=None):
        if kind == "plain":
            return band(seed, 1 + seed % 10, 1_600_000, [state] if state else [])[0]
        return among_broadcasts(seed, state)

    invented, found = [], 0
    for seed in range(50):
        bare = inspect(random_band(seed), RATE)
        invented += [seed] if (bare.carrier, bare.has_bd) != ("unknown", False) else []
        shift = (300e3, 420e3, 250e3)[seed % 3]
        seen = inspect(random_band(seed, air.shifted_switch(chips(), 2000, shift)), RATE)
        found += bool(seen.packets)  # also at a harmonic, where stations hide both copies
    assert invented == []
    assert found >= 45


def test_the_suggested_shift_puts_no_copy_on_a_station():
    rng = np.random.default_rng(0)
    centres = [0.1e6, -0.2e6, 0.4e6, 0.8e6]
    stations = air.fm_stations(centres, 300_000, rng, spread_db=0)
    samples = (stations[0] + 0.5 * sum(stations[1:]) + 0.02 * air.noise(300_000, rng)).astype(np.complex64)
    shift = inspect(samples, RATE).record()["empty_shift_hz"]
    assert np.abs(np.subtract.outer([0.1e6 - shift, 0.1e6 + shift], centres)).min() > 100e3  # half a channel


def test_steady_tones_are_no_bd():
    rng, seconds = np.random.default_rng(0), np.arange(24000) / 24000
    tones = sum(
        np.exp(2j * np.pi * (k * seconds + rng.random())) for k in rng.choice(np.arange(-11000, 11000, 50), 100, False)
    )
    assert not inspect((0.02 * (np.tile(tones, 20) + 0.28 * air.noise(480_000, rng))).astype("F"), RATE).has_bd


def test_two_stations_are_not_clipping(command):
    one, other = air.fm_stations([-3e5, 4e5], 400_000, np.random.default_rng(0), spread_db=0)
    air.cheap_radio(one + 0.7 * other, RATE, 35).tofile("a.cf32")
    np.rint(np.fromfile("a.cf32", "f") * 290).astype(np.int8).tofile("a.ci8")
    assert not command("rx", "a.ci8", "--carrier", "any", "--rate", RATE, "--shift", "300k", "--json").summary[
        "clipping"
    ]


@needs_captures
def test_a_drifting_dc_spike_is_not_the_carrier(command):
    seen = command("inspect", CAPTURES / "nr/n78.cf32", "--rate", "46.08M", "--json").summary
    assert (seen["carrier"], seen["backscatter"]) == ("unknown", False)
    assert seen["offset_hz"] == pytest.approx(10.7e6, abs=1e6)  # its bursts show from 6 to 15.5 MHz


@needs_captures
@pytest.mark.parametrize("name", ["fsk_counter", slow("fsk_fixed_byte")])
def test_one_transmitters_sidelobes_and_lines_are_one_signal(command, name):
    seen = command("inspect", CAPTURES / f"devices/{name}.cf32", "--rate", 15151.5, "--seconds", 4, "--json").summary
    assert (len(seen["signals"]), bool(seen["keying_hz"])) == (1, True)


def test_the_carrier_is_not_the_burst_with_which_a_radio_starts(command):
    samples, centres = band(0, 1)
    samples /= 30
    samples[:5000] = air.noise(5000, np.random.default_rng(0)) / 2
    samples.tofile("a.cf32")
    result = command("inspect", "a.cf32", "--rate", RATE, "--json")
    assert (result.summary["offset_hz"], result.summary["time_share"]) == (pytest.approx(centres[0], abs=1e4), 1)
    assert "leaving out a burst" in result.err


@pytest.mark.parametrize("seed", [0, slow(1), slow(2)])
def test_a_wide_signals_centre_is_found_through_a_room_that_tilts_it(seed):
    dab = ambient(ambc.AnySignal("dab", 2.048e6), 8)
    tilted = np.convolve(dab, air.noise(3, np.random.default_rng(seed)), "same").astype(np.complex64)
    seen = inspect(air.cheap_radio(tilted, 2.048e6, 25, offset_hz=40e3), 2.048e6).record()
    assert (seen["offset_hz"], len(seen["signals"])) == (pytest.approx(40e3, abs=15e3), 1)


@pytest.mark.parametrize("keying", ["pulse widths", "two frequencies"])
@pytest.mark.parametrize("offset_hz", [slow(0), 31e3])
def test_a_remote_control_is_no_backscatter(keying, offset_hz):
    rng = np.random.default_rng(0)
    word = np.concatenate([[1] + [0] * 31, *([1, bit, bit, 0] for bit in rng.integers(0, 2, 24))])
    state = np.tile(word, 12).repeat(87)  # 350 us at 250 kS/s, as an EV1527 sends
    hertz = offset_hz + (0 * state if keying == "pulse widths" else 40e3 * state - 20e3)
    sent = np.exp(2j * np.pi * np.cumsum(hertz) / 250e3) * (state if keying == "pulse widths" else 1)
    seen = inspect(air.cheap_radio(np.pad(sent, 40_000).astype(np.complex64), 250e3, 20, offset_hz=0), 250e3)
    assert (seen.carrier, seen.has_bd) == ("unknown", False)


def test_of_a_long_file_only_the_part_that_is_looked_at_is_held(command, monkeypatch):
    def note_peak(samples, rate, *_):
        peaks.append(tracemalloc.get_traced_memory()[1] / samples.nbytes)
        return inspect(samples[:, :1000], rate)

    peaks = []
    monkeypatch.setattr("gnuradio.ambc.cli.inspect.inspect", note_peak)
    np.random.default_rng(0).integers(-9, 9, 3 << 24, np.int8).tofile("a.ci8")
    tracemalloc.start()
    command("inspect", "a.ci8", "--rate", 1 << 23, "--seconds", 1)
    tracemalloc.stop()
    assert peaks[0] < 1.3
