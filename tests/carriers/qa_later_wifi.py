"""802.11ac and 802.11ax frames pose as 6 Mb/s. Their openings are in IEEE 802.11-2020 21.3.8 and 802.11ax 27.3.11."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import air
import numpy as np
import pytest
from gnuradio.ambc import Wifi
from gnuradio.ambc.carriers.wifi import standard
from gnuradio.ambc.link import air as packets
from support import ambient, disturb, receive

CARRIER, FRAMES = Wifi(mbps=6, frame_bytes=60), 300


def frames(kind):
    rows = ambient(CARRIER, FRAMES).reshape(FRAMES, -1).copy()
    signal, first, second = (np.fft.fft(rows[:, at + 16 : at + 80]) for at in (320, 400, 480))
    if kind == "802.11ac":  # VHT-SIG-A's second symbol is in quadrature
        second[:, standard.DATA_CARRIERS] *= 1j
    if kind == "802.11ax":  # RL-SIG repeats L-SIG
        first[:, standard.DATA_CARRIERS] = signal[:, standard.DATA_CARRIERS]
    for at, spectrum in ((400, first), (480, second)):
        rows[:, at : at + 80] = np.fft.ifft(spectrum)[:, np.arange(-16, 64)]
    return rows.ravel()


@pytest.mark.parametrize("snr_db", [6, 8, 10])
@pytest.mark.parametrize("kind", ["802.11ac", "802.11ax"])
def test_none_is_read_as_a_legacy_frame_in_noise(kind, snr_db):
    heard = receive(Wifi(), disturb(frames(kind), snr_db, 1e-3, taps=3, seed=snr_db))
    assert len(heard.starts) == 0
    assert heard.stream.counts[kind] > 0.9 * FRAMES


def test_legacy_frames_are_kept_in_the_same_noise():
    assert len(receive(Wifi(), disturb(frames("legacy"), 6, 1e-3, taps=3)).starts) > 0.9 * FRAMES


@pytest.mark.parametrize("kind", ["802.11ac", "802.11ax"])
def test_their_legacy_preambles_carry_a_plain_switch(kind, command):
    chips = air.fm0(packets.encode(packets.Message(1, 0, b"h")))
    mixed = air.room(np.tile(frames(kind), 4), 20e6, lambda seconds: air.chips_at(chips, 3000, seconds), -25)
    disturb(mixed, 25, 1e-3).tofile("a.cf32")
    result = command(
        "rx", "a.cf32", "--carrier", "wifi", "--rate", "20M", "--scheme", "switch", "--chip-rate", 3000, "--json"
    )
    assert ([each["payload"] for each in result.packets], result.summary["skipped"]) == (["68"], {})
    assert command("inspect", "a.cf32", "--rate", "20M", "--seconds", 0.002, "--json").summary["carrier"] == "wifi"
