"""The free-running switch with no shift, and devices that take turns."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import air as room
import numpy as np
import plain_views
import pytest
from gnuradio.ambc import Dvbt, Generic, Lte, Wifi
from gnuradio.ambc.carriers.tuner import Tuner
from gnuradio.ambc.chips.views.demodulated.snapshots import ChannelFollower
from gnuradio.ambc.link import air
from gnuradio.ambc.link.fm0 import line_code
from gnuradio.ambc.link.sender import Sender
from hypothesis import given
from hypothesis import strategies as st
from support import LEGACY, ambient, capture, disturb, measure, needs_captures, receive, reflect

MESSAGE = b"sixteen bytes..."


@given(st.lists(st.integers(0, 1), min_size=1, max_size=300))
def test_the_line_code_has_no_dc(bits):
    assert np.abs(np.cumsum(1 - 2.0 * line_code(np.array(bits, np.uint8), 0))).max() <= 2


@pytest.mark.parametrize(
    ("carrier", "slots", "chip_rate"), [(Generic(), 60, None), (Generic(), 130, 40e3), (Lte(1.4e6), 190, None)], ids=str
)
@pytest.mark.parametrize("ppm", [-500, 500])
def test_a_switch_is_read_whatever_its_clock(carrier, slots, chip_rate, ppm):
    mixed, _ = reflect(
        carrier, ambient(carrier, slots), "switch", -20, chip_rate=chip_rate, clock_ppm=ppm, rate=carrier.rate
    )
    heard = receive(carrier, disturb(mixed, 25, 1e-3), "switch", chip_rate=chip_rate)
    assert [packet.payload for packet in heard.packets][:2] == [b"hi"] * 2


@pytest.mark.long
def test_dvbt_carries_a_switch_at_minus_30_db_with_doppler():
    counts = measure(140, path="flowgraph", carrier="dvbt", scheme="switch", alpha2=1e-3, snr_db=22, doppler_hz=5)
    assert counts.packets_received == counts.packets_sent == 2


@needs_captures
@pytest.mark.parametrize("name", [*LEGACY[:6:3], LEGACY[5]])
def test_looped_wifi_recordings_carry_a_switch_at_minus_20_db(name):
    samples = np.resize(capture(name), int(10.2 * air.packet_bits(16) * 640))
    mixed, _ = reflect(Wifi(), samples, "switch", -20, message=MESSAGE, clock_ppm=500)
    assert [packet.payload for packet in receive(Wifi(), mixed, "switch").packets].count(MESSAGE) >= 9
    assert receive(Wifi(), samples[:1_000_000], "switch").packets == []


def test_devices_that_take_turns_each_get_their_own_level_and_count(command):
    carrier = Wifi()
    turns = [
        reflect(
            carrier, ambient(carrier, 5 * device), "cuif", -10 * device - 5, device, sender=Sender(device, forever=True)
        )[0]
        for device in (1, 2)
    ]
    disturb(np.concatenate(turns), 30).tofile("turns.cf32")
    devices = command("rx", "turns.cf32", "--carrier", "wifi", "--scheme", "cuif", "--json").summary["devices"]
    assert [(each["device"], each["packets"], round(each["reflection_db"])) for each in devices] == [
        (1, 2, -15),
        (2, 4, -25),
    ]


def test_dvbt_without_a_switch_gives_no_packet():
    assert receive(Dvbt(), disturb(ambient(Dvbt(), 30)), "switch").slots == []


@needs_captures
def test_repeats_are_folded_on_wifi_that_is_on_a_fifth_of_the_time():
    chips = room.fm0(np.tile(air.encode(air.Message(1, 0, b"abcd")), 2))
    mixed = room.room(room.sparse_wifi(8_000_000, 0.2), 20e6, lambda t: room.chips_at(chips, 62_503, t), -20)
    heard = receive(Wifi(), room.cheap_radio(mixed, 20e6, 30), "switch")
    assert {each.payload for each in heard.packets} == {b"abcd"}
    assert len(heard.packets) >= 8


@needs_captures
def test_the_level_counts_the_flat_part_of_a_reflection_too():
    mixed, _ = reflect(Wifi(), np.resize(capture(LEGACY[0]), 500_000), "switch", -25, chip_rate=50e3)
    assert receive(Wifi(), mixed, "switch", chip_rate=50e3).packets[0].reflection_db == pytest.approx(-25, abs=4)


@pytest.mark.parametrize("carrier", [Wifi(mbps=24), Dvbt(guard="1/32")], ids=str)
def test_the_compiled_snapshots_are_the_references(carrier, monkeypatch):
    mixed = disturb(reflect(carrier, ambient(carrier, 3), "switch")[0], 30, 1e-4, taps=3)
    slots = Tuner(carrier).push(np.pad(mixed, (0, 40_000)))[0]
    compiled = ChannelFollower(8)(slots)
    monkeypatch.setattr("gnuradio.ambc.chips.views.demodulated.snapshots.follow", plain_views.follow)
    plain = ChannelFollower(8)(slots)
    np.testing.assert_array_equal(plain.links, compiled.links)
    np.testing.assert_allclose(plain.features, compiled.features, atol=2e-3)
