"""The free-running switch, the Pico's program, and devices that take turns."""

import runpy

import numpy as np
import pytest
from gnuradio.ambc import Dvbt, Generic, Lte, Wifi
from gnuradio.ambc.link import air
from gnuradio.ambc.link.fm0 import line_code
from gnuradio.ambc.link.sender import Sender
from hypothesis import given
from hypothesis import strategies as st
from support import LEGACY, ROOT, ambient, capture, disturb, measure, needs_captures, receive, reflect

PICO = runpy.run_path(ROOT / "examples/pico/main.py")
MESSAGE = b"sixteen bytes..."


@given(st.lists(st.integers(0, 1), min_size=1, max_size=300))
def test_the_line_code_has_no_dc(bits):
    assert np.abs(np.cumsum(1 - 2.0 * line_code(np.array(bits, np.uint8), 0))).max() <= 2


@given(st.binary(min_size=1, max_size=255), st.integers(0, 255), st.integers(0, 15))
def test_the_picos_packets_are_ours(payload, device, sequence):
    assert (
        list(PICO["packet"](payload, device, sequence)) == air.encode(air.Message(device, sequence, payload)).tolist()
    )


def test_the_picos_waveform_is_received():
    words = np.array(PICO["chip_words"](PICO["packet"](PICO["MESSAGE"], PICO["DEVICE"])), "<u2")
    chips, samples = np.unpackbits(words.view(np.uint8), bitorder="little"), ambient(Wifi(), 130)
    pin = chips.take((np.arange(len(samples)) * PICO["CHIP_RATE"] * 1.0003 / 20e6 + 77).astype(int), mode="wrap")
    heard = receive(
        Wifi(),
        disturb(samples + 0.1 * np.roll(samples, 2) * np.where(pin, 0.9j, 0.2 - 0.8j).astype(np.complex64)),
        "switch",
    )
    assert {(packet.device, packet.payload) for packet in heard.packets} == {(1, PICO["MESSAGE"])}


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
