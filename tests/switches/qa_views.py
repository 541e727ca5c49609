"""A plain switch on a station, two antennas, and each packet as a measurement."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import functools

import air
import foreign
import numpy as np
import pytest
from gnuradio import ambc
from gnuradio.ambc.link import air as packets
from gnuradio.ambc.reception.receiver import Reception
from support import ambient

RATE, CHIP_RATE, COUNT = 2.4e6, 8000, 20 << 15
SECONDS = np.arange(COUNT) / RATE
SWITCH = {"scheme": "switch", "sample_rate": RATE, "chip_rate": CHIP_RATE}
MESSAGES = [bytes([n, 1, 2, 3]) for n in range(4)]
CHIPS = air.fm0(np.concatenate([packets.encode(packets.Message(1, n, each)) for n, each in enumerate(MESSAGES)]))


def switch(shift, chips=CHIPS):
    """Of its square wave, the radio's filter leaves the fundamental."""
    own = SECONDS * 1.00005
    return air.chips_at(chips, CHIP_RATE, own) * (4 / np.pi * np.sin(2 * np.pi * shift * own) if shift else 1)


@functools.cache
def full_band():
    return air.noise(COUNT, np.random.default_rng(0))


def on_two_antennas(carrier, state, level_db, turns=(0.5, 2.0), snr_db=25):
    """Each has an echo of its own, and the reflection lies at an angle of its own from its direct path."""
    rng = np.random.default_rng(1)
    directs = [carrier + echo * np.roll(carrier, 1) for echo in (0.3j, -0.4)]
    heard = [
        each * (1 + 10 ** (level_db / 20) * np.exp(1j * turn) * state)
        for each, turn in zip(directs, turns, strict=True)
    ]
    return (0.2 * (np.array(heard) + 10 ** (-snr_db / 20) * air.noise(2 * COUNT, rng).reshape(2, -1))).astype("F")


def of_type(kind, records):
    return [each for each in records if each["type"] == kind]


def payloads(records):
    return [bytes.fromhex(each["payload"]) for each in of_type("packet", records)]


@pytest.mark.parametrize("programme", ["music", "speech"])
def test_a_plain_switch_is_read_under_a_programme_that_is_heard_with_echoes(programme):
    station = air.broadcast(-2e5, COUNT, np.random.default_rng(0), programme)
    heard = ambc.receive(air.cheap_radio(station * (1 + 10 ** (-35 / 20) * switch(0)), RATE, 30), "any", **SWITCH)
    assert payloads(heard) == MESSAGES
    assert (heard[0]["reflection_db"], heard[0]["phase_rad"]) == (pytest.approx(-35, abs=2), None)


def test_with_no_constant_envelope_one_antenna_is_told_what_would_work(command):
    (0.1 * full_band()[:200_000]).tofile("a.cf32")
    result = command("rx", "a.cf32", "--carrier", "any", "--rate", RATE, "--scheme", "switch")
    assert "needs a --shift, or two antennas" in result.err
    assert "a BD heard for 0 s" in result.out


@pytest.mark.parametrize("shift", [None, 288e3])
def test_two_antennas_read_a_carrier_that_fills_the_band_and_inspect_finds_that(command, shift):
    samples = on_two_antennas(full_band(), switch(shift), -38)
    heard = ambc.receive(samples, "any", shift=shift, **SWITCH)
    assert payloads(heard) == MESSAGES
    assert heard[0]["reflection_db"] == pytest.approx(-38, abs=3)
    assert payloads(ambc.receive(samples[0], "any", shift=shift, **SWITCH)) == []
    samples.T.tofile("a.cf32")
    seen = command("inspect", "a.cf32", "--rate", RATE, "--interleaved", 2, "--json").summary
    assert (seen["shift_hz"], seen["chip_rate"], seen["packets"]) == (shift, CHIP_RATE, 4)
    assert "--interleaved 2" in seen["command"]


@pytest.mark.parametrize("antennas", [1, 2])
def test_with_no_switch_neither_view_reports_one(antennas):
    station = air.broadcast(-2e5, COUNT, np.random.default_rng(0), "music")
    (summary,) = ambc.receive(on_two_antennas(station, 0, 0)[:antennas], "any", **SWITCH)
    assert summary["backscatter_slots"] == 0


def test_a_packet_has_each_antennas_level_and_phase():
    samples = on_two_antennas(ambient(ambc.AnySignal("fm"), 20), switch(420e3), -42, snr_db=30)
    for packet in of_type("packet", ambc.receive(samples, "any", shift=420e3, **SWITCH))[:4] or [None]:
        assert [each["phase_rad"] for each in packet["antennas"]] == pytest.approx([0.5, 2.0], abs=np.radians(10))
        assert [each["reflection_db"] for each in packet["antennas"]] == pytest.approx([-42, -42], abs=2)


@pytest.mark.parametrize(("keying", "shifts"), [("ook", (0,)), ("psk", (300e3,)), ("fsk", (200e3, 300e3))])
def test_so_has_a_frame(keying, shifts):
    chips = foreign.with_pauses([foreign.sensor_frame(b"door")], 100, np.random.default_rng(0))
    state = foreign.device(chips, 2000, keying, shifts, wave=lambda cycles: 4 / np.pi * np.sin(2 * np.pi * cycles))
    samples = on_two_antennas(np.exp(2j * np.pi * 30e3 * SECONDS), state(SECONDS), -35, snr_db=15)
    protocol = foreign.sensor_file(keying=keying, shift_hz=list(shifts))
    (frame,) = of_type("frame", ambc.receive(samples, protocol=protocol, sample_rate=RATE))
    assert (frame["reflection_db"], frame["phase_rad"]) == (pytest.approx(-35, abs=1), pytest.approx(0.5, abs=0.1))
    assert frame["antennas"][1]["phase_difference_rad"] == pytest.approx(1.5, abs=np.radians(10))


def test_on_a_carrier_that_we_demodulate_a_plain_switch_has_a_level_and_no_phase():
    rate, carrier = 1.92e6, ambient(ambc.Lte(1.4e6), 70)
    state = air.chips_at(air.fm0(packets.encode(packets.Message(1, 0, b"h"))), 500, np.arange(len(carrier)) / rate)
    samples = np.array([carrier * (1 + 0.05 * np.exp(1j * turn) * state) for turn in (0.5, 2.0)], "F")
    samples += 0.01 * air.noise(samples.size, np.random.default_rng(0)).reshape(2, -1)
    packet = ambc.receive(samples, "lte", "switch", sample_rate=rate)[0]
    assert (packet["reflection_db"], packet["phase_rad"]) == (pytest.approx(-26, abs=2.5), None)


@pytest.mark.parametrize("shift", [None, 300e3])
def test_a_sensor_that_sleeps_is_logged_when_it_began_and_at_its_own_level(shift):
    state = switch(shift, np.r_[np.zeros(900), CHIPS[:528], np.zeros(900)])
    samples = air.cheap_radio(ambient(ambc.AnySignal("fm"), 20) * (1 + 0.01 * state), RATE, 30)
    packet, summary = ambc.receive(samples, "any", shift=shift, **SWITCH)
    assert packet["time_s"] == pytest.approx(900 / CHIP_RATE, abs=1e-3)
    assert [packet["reflection_db"], summary["reflection_db"]] == pytest.approx([-40, -40], abs=2)
    assert summary["backscatter_s"] == pytest.approx(528 / CHIP_RATE, rel=0.1)


def test_so_is_a_strong_one_in_the_null_of_two_antennas():
    state = switch(0, np.r_[np.zeros(300), CHIPS[:528], np.zeros(1500)])
    packet, _ = ambc.receive(on_two_antennas(full_band(), state, -22, snr_db=30), "any", **SWITCH)
    assert packet["reflection_db"] == pytest.approx(-22, abs=2)


def test_the_soft_chips_come_once_each_however_the_samples_are_cut():
    samples = air.cheap_radio(ambient(ambc.AnySignal("fm"), 20) * (1 + 0.03 * switch(300e3)), RATE, 30)
    streams = []
    for pieces in (3, 40):
        reception = Reception(ambc.AnySignal(), RATE, shift=300e3, chip_rate=CHIP_RATE)
        heard = [*map(reception.push, np.array_split(samples, pieces)), reception.flush()]
        streams.append(np.hstack([each[:2] for part in heard for each in part.chips]))
    np.testing.assert_allclose(*streams, atol=1e-3)
    times, values = streams[0]
    assert np.diff(times) == pytest.approx(RATE / CHIP_RATE, rel=0.3)
    assert np.median(np.abs(values)) == pytest.approx(1, abs=0.15)
