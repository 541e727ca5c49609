"""The Pico's program, cycle by cycle. No board was used."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import re

import air
import numpy as np
import pico
import pytest
from gnuradio import ambc
from gnuradio.ambc.link import air as packets
from hypothesis import given
from hypothesis import strategies as st
from support import ambient, disturb

PROGRAM = pico.load()


def printed(capsys):
    return {
        name.replace("-", "_"): float(value) for name, value in re.findall(r"--(\S+) ([\d.]+)", capsys.readouterr().out)
    }


def waveform(board):
    """Return the pin's state as a function of time, and how long it lasts."""
    ticks, levels = pico.pin_changes(board)
    seconds = ticks / pico.SYSTEM_HZ
    return (lambda times: 2.0 * levels[np.searchsorted(seconds, times * (1 + 30e-6), "right") - 1] - 1), seconds[-1]


@given(st.binary(min_size=1, max_size=255), st.integers(0, 255), st.integers(0, 15))
def test_its_packets_are_ours(payload, device, sequence):
    ours = packets.encode(packets.Message(device, sequence, payload))
    assert list(PROGRAM["packet"](payload, device, sequence)) == ours.tolist()


def test_the_pin_has_the_shift_and_the_chip_rate_that_are_printed(capsys):
    board = pico.run()
    ticks, _ = pico.pin_changes(board, cycles=20 * 150 * 8)
    rates, gaps = printed(capsys), np.diff(ticks) / pico.SYSTEM_HZ
    halves = np.rint(gaps * 2 * rates["shift"])
    assert rates == {"shift": 300_008, "chip_rate": 2000.05, "packet_period": pytest.approx(1152 / 2000.05)}
    assert set(halves) == {1, 2}  # a change of chip skips one edge, and nothing else ever does
    assert halves.sum() / 2 / gaps.sum() == pytest.approx(rates["shift"], rel=3e-6)
    chips = np.diff(ticks[1:][halves == 2]) / pico.SYSTEM_HZ * rates["chip_rate"]
    np.testing.assert_allclose(chips, np.rint(chips), atol=1e-4)


def test_its_temperatures_cross_a_room_on_fm_to_an_8_bit_radio(capsys):
    board = pico.run(2, readings=(14_000, 13_800), MESSAGE=None, SHIFT=270_000, CHIP_RATE=33_000)
    (state, seconds), rate = waveform(board), 2.4e6
    carrier = ambient(ambc.AnySignal("fm"), 6)[: int(seconds * rate)]
    heard = air.cheap_radio(air.room(carrier, rate, state, -30, oversampling=air.OVERSAMPLING), rate, 30)
    *received, _ = ambc.receive(heard, "any", sample_rate=rate, **printed(capsys))
    assert [bytes.fromhex(each["payload"]) for each in received if not each["duplicate"]] == [b"27.6C", b"33.5C"]


def test_with_no_shift_it_is_read_on_wifi(capsys):
    state, seconds = waveform(pico.run(SHIFT=0, CHIP_RATE=62_500, MESSAGE=b"hi"))
    heard = disturb(air.room(ambient(ambc.Wifi(), 32)[: int(seconds * 20e6)], 20e6, state, -20))
    chip_rate = printed(capsys)["chip_rate"]
    assert ambc.receive(heard, "wifi", "switch", sample_rate=20e6, chip_rate=chip_rate)[0]["payload"] == b"hi".hex()


@pytest.mark.parametrize("is_numbered", [True, False])
def test_the_options_that_it_prints_give_the_loss_before_and_after_all_that_arrived(capsys, command, is_numbered):
    words = pico.run(7, NUMBERED=is_numbered, MESSAGE=b"hi", CHIP_RATE=30_000).words[1:]
    options = capsys.readouterr().out.split()[2:]
    chips = np.unpackbits(np.array(words, "<u2").view(np.uint8), bitorder="little")[: 14 * 432].reshape(14, -1)
    chips = (2.0 * chips - 1) * np.isin(np.arange(14), [5, 6, 7, 8])[:, None]
    carrier = np.resize(ambient(ambc.AnySignal("fm"), 6), 80 * chips.size + 999)

    def state(times):
        return air.chips_at(np.append(chips, np.zeros(99)), 30_000, times) * np.sign(np.sin(2 * np.pi * 3e5 * times))

    air.cheap_radio(air.room(carrier, 2.4e6, state, -25, oversampling=air.OVERSAMPLING), 2.4e6, 30).tofile("a.cf32")
    result = command("rx", "a.cf32", "--carrier", "any", "--rate", 2.4e6, *options, "--json")
    assert [each["sequence"] for each in result.packets] == ([5, 6, 7, 8] if is_numbered else [0] * 4)
    assert (result.summary["packets_sent"], result.summary["packets_lost"]) == (14, 10)
