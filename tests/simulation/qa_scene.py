"""The one BD and the one scene, as the commands use them."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import json
from pathlib import Path

import numpy as np
import pytest
from gnuradio import ambc
from gnuradio.ambc.core import notices
from gnuradio.ambc.protocols.files import load_protocol
from gnuradio.ambc.simulation.device import Device, FrameSender
from gnuradio.ambc.simulation.device.modulator import SquareWave
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special
from support import measure, read

SHORT = ("--seconds", 0.002)
# Three samples of each, as release 1.2.0 wrote them.
RELEASED = json.loads(Path(__file__).with_name("released_seeds.json").read_text())


def channels(name, count):
    return np.fromfile(name, np.complex64).reshape(-1, count).T


def power_db(samples):
    return 10 * np.log10(np.mean(np.abs(samples) ** 2))


@pytest.mark.parametrize("line", RELEASED)
def test_a_released_seed_gives_the_samples_that_it_gave(command, line):
    command("tx", "a.cf32", *line.split())
    samples = read("a.cf32")
    picked = samples[len(samples) * np.array([3, 6, 9]) // 10]
    np.testing.assert_allclose(picked.view(np.float32), RELEASED[line], atol=1e-5)


@pytest.mark.parametrize(
    "signal", [("--message", "hi"), ("--protocol", "pico-backscatter", "--hex", "ff" * 40)], ids=["OFDM", "a sideband"]
)
def test_the_noise_is_as_far_below_the_carrier_as_was_asked(command, signal):
    command("tx", "clean.cf32", *signal, *SHORT, "--reflection-db", -60)
    command("tx", "noisy.cf32", *signal, *SHORT, "--reflection-db", -60, "--cnr-db", 10)
    clean, noisy = read("clean.cf32"), read("noisy.cf32")
    clean *= np.vdot(clean, noisy) / np.vdot(clean, clean)
    assert power_db(clean[np.abs(clean) > 1e-3]) - power_db(noisy - clean) == pytest.approx(10, abs=0.5)
    assert np.abs(noisy.view(np.float32)).max() < 1


@pytest.mark.parametrize("path", ["model", "flowgraph"])
def test_the_carrier_to_noise_ratio_is_3_db_above_the_papers_snr(path):
    assert measure(30, path=path, cnr_db=1.0103) == measure(30, path=path, snr_db=-2)
    assert measure(30, path=path, cnr_db=1.0103).errors > 0


def test_each_antenna_has_a_direct_path_and_noise_of_its_own(command):
    command("tx", "plain.cf32", *SHORT)
    command("tx", "made.cf32", *SHORT, "--antennas", 2, "--message", "hi")
    command("inject", "plain.cf32", "added.cf32", "--antennas", 2, "--message", "hi", "--cnr-db", 30)
    for name in ("made.cf32", "added.cf32"):
        first, second = channels(name, 2)
        assert power_db(first) == pytest.approx(power_db(second), abs=1)
        assert abs(np.vdot(first, second)) < 0.9 * np.linalg.norm(first) * np.linalg.norm(second)
        assert command("rx", name, "--interleaved", 2, "--json").packets[0]["payload"] == b"hi".hex()


def test_a_recording_of_two_antennas_keeps_each_ones_direct_path(command):
    command("tx", "two.sigmf-data", *SHORT, "--antennas", 2)
    command("inject", "two.sigmf-meta", "with.sigmf-data", "--message", "hi", "--reflection-db", -20)
    before = channels("two.sigmf-data", 2)
    for added, direct in zip(channels("with.sigmf-data", 2) - before, before, strict=True):
        assert power_db(added[added != 0]) - power_db(direct) == pytest.approx(-20, abs=1)


def test_a_sweep_hears_a_plain_switch_on_television_with_two_antennas():
    link = {"carrier": "tv", "antennas": 2, "cnr_db": 25, "reflection_db": -30, "message_bytes": 1, "chip_rate": 8e3}
    (row,) = ambc.sweep(**link, slots=8)
    assert (row["scheme"], row["shift"], row["packet_loss"], row["packets_sent"] > 0) == ("switch", 0, 0, True)


def test_a_slow_square_wave_is_square():
    wave = SquareWave(250 / 1.92e6).push(np.ones(20_000, np.complex64), is_last=True).real
    ideal = np.sign(np.sin(2 * np.pi * 250 / 1.92e6 * np.arange(20_000)))
    assert np.mean((wave - ideal) ** 2) < 2e-3


@settings(max_examples=10)
@given(st.lists(st.integers(0, 9000), max_size=4), st.sampled_from(["gen2", "pico-backscatter"]))
def test_a_protocols_frames_do_not_depend_on_how_the_stream_is_cut(cuts, name):
    def reflection(cuts):
        sender, sent = FrameSender(load_protocol(name)), []
        sender.send(bytes([0x08, 0, 1, 2]))
        bd = Device(ambc.AnySignal("tone"), sender, "switch", clock_ppm=300, tell_switch=sent.append)
        samples = np.concatenate([*map(bd.push, np.split(np.ones(9000, np.complex64), sorted(cuts))), bd.flush()])
        (frame,) = sent
        assert samples[frame.start : frame.end].any()
        assert not samples[frame.end :].any()
        return samples

    np.testing.assert_allclose(reflection(cuts), reflection([]), atol=1e-4)


def test_drawn_slots_move_as_jakes_model_says():
    drawn = ambc.draw_slots(400, "cuif", alpha2=0, snr_db=80, subcarriers=8, doppler_hz=8e3, antennas=2, seed=1)
    assert (drawn.symbols.shape, drawn.channel.shape, drawn.response.shape) == ((400, 100, 2, 8), *[(400, 2, 8)] * 2)
    moving = drawn.symbols / drawn.carrier_symbols[:, :, None]
    correlation = np.mean(moving * drawn.channel[:, None].conj(), axis=(0, 2, 3)).real
    np.testing.assert_allclose(correlation, special.j0(2 * np.pi * 8e3 * np.arange(100) * 16 / 20e6), atol=0.06)


def test_a_detector_reads_drawn_slots_of_two_antennas_in_a_room():
    drawn = ambc.draw_slots(5, "cuif", cnr_db=15, profile="tdl-a", doppler_hz=10, antennas=2)
    assert drawn.noise_power == pytest.approx(10**-1.5)
    assert (ambc.detect(drawn.symbols, drawn.channel, "cuif", antennas=2).bits != drawn.bits).mean() < 0.01


@pytest.mark.parametrize(
    ("line", "ignored"),
    [
        ("tx a.cf32 --seconds 1e-4 --reflection-db -30 --gain 3 --push", ["--gain", "--push", "--reflection-db"]),
        ("tx a.cf32 --seconds 1e-4 --prbs 9 --device 2 --repeats 2", ["--device", "--repeats"]),
        ("tx a.cf32 --seconds 1e-4 --message hi --device 2 --reflection-db -30", []),
    ],
)
def test_an_option_that_a_release_ignored_gets_a_notice(command, line, ignored):
    notices.given.clear()
    assert command(*line.split()).status == 0
    assert sorted(each.split()[0] for each in notices.given if each.startswith("--")) == ignored
