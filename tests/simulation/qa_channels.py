"""The one channel model, against closed forms and the standard's own figures."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import re
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from gnuradio import ambc
from gnuradio.ambc.simulation.channels.multipath import Multipath
from gnuradio.ambc.simulation.channels.profile import profile_of
from gnuradio.ambc.simulation.noise import gaussian
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import j0
from support import measure, read

RATE = 20e6
WIFI = ("--carrier", "wifi", "--rate", RATE)


def through(link, samples, seed=0, **options):
    path = Multipath(link, np.random.default_rng(seed), RATE, **options)
    return path.push(samples.astype(np.complex64), is_last=True)


def draws(link, count=4000):
    """Send an impulse into each of many draws of a channel. Return the frequency responses."""
    impulses = np.tile(np.eye(1, 256, 16)[0], count)
    return np.fft.fft(np.roll(through(link, impulses, coherence=256).reshape(count, -1), -16, axis=1))


def delay_spread_ns(link):
    """Measure it from outside: the frequency correlation falls as 1 - (2 pi df spread)^2 / 2."""
    spectra = np.roll(draws(link), 40, axis=1)[:, :81].astype(complex)  # float32 cannot tell that fall
    steps = np.sum(spectra[:, 1:] * spectra[:, :-1].conj()) / np.linalg.norm(spectra[:, 1:])
    correlation = abs(steps) / np.linalg.norm(spectra[:, :-1])
    return np.sqrt(2 * (1 - correlation)) / (2 * np.pi * RATE / 256) * 1e9


@pytest.mark.parametrize("profile", [f"tdl-{letter}" for letter in "abcde"] + ["tdl-a:rician_k=3", "tdl-d:rician_k=1"])
@pytest.mark.parametrize("spread_ns", [30, 100])
def test_a_tdl_profile_has_the_delay_spread_that_was_asked(profile, spread_ns):
    assert delay_spread_ns(f"{profile}:delay_spread_ns={spread_ns}") == pytest.approx(spread_ns, rel=0.03)


def test_equal_and_exponential_taps_have_the_delay_spreads_of_their_closed_forms():
    assert delay_spread_ns(6) == pytest.approx(50 * np.sqrt((6**2 - 1) / 12), rel=0.03)
    ratio = 10**-0.3
    assert delay_spread_ns("exponential:taps=30") == pytest.approx(50 * np.sqrt(ratio) / (1 - ratio), rel=0.03)


@pytest.mark.parametrize(("link", "k"), [("equal", 0), ("equal:rician_k=4", 4), ("tdl-b:rician_k=1", 1)])
def test_a_channel_has_unit_mean_power_and_its_rician_factor(link, k):
    at_centre = draws(link)[:, 0]
    assert np.mean(abs(at_centre) ** 2) == pytest.approx(1, rel=0.05)
    assert abs(at_centre.mean()) ** 2 / at_centre.var() == pytest.approx(k, rel=0.1, abs=0.01)


@pytest.mark.parametrize(("name", "k_db"), [("tdl-d", 13.3), ("tdl-e", 22.0)])
def test_the_first_tap_has_the_standards_k_factor(name, k_db):
    profile = profile_of(ambc.Channel(name), RATE)
    assert 10 * np.log10(abs(profile.steady[0]) ** 2 / profile.powers[0]) == pytest.approx(k_db, abs=0.01)


@pytest.mark.parametrize("link", [1, "tdl-a", [0.6, 0.8j]])
def test_the_fading_has_the_autocorrelation_of_jakes_model(link):
    times = np.arange(20_000, 36_000, 500)
    courses = np.array([through(link, np.ones(36_100), seed, doppler_hz=2e3)[times] for seed in range(500)])
    correlation = np.mean(courses * courses[:, :1].conj(), axis=0) / np.mean(abs(courses[:, 0]) ** 2)
    assert abs(correlation - j0(2 * np.pi * 2e3 * (times - times[0]) / RATE)).max() < 0.12


@given(
    st.sampled_from([3, "tdl-c", "equal:rician_k=2", [1, 0.5j]]),
    st.sampled_from([{}, {"coherence": 700}, {"doppler_hz": 1500}]),
    st.lists(st.integers(0, 3000), max_size=6),
)
def test_the_output_does_not_depend_on_how_the_stream_is_cut(link, pace, cuts):
    samples = gaussian((3000,), 1, np.random.default_rng(0))
    path = Multipath(link, np.random.default_rng(0), RATE, **pace)
    pieces = [*map(path.push, np.split(samples, sorted(cuts))), path.push(samples[:0], is_last=True)]
    np.testing.assert_allclose(np.concatenate(pieces), through(link, samples, **pace), atol=1e-5)


@pytest.mark.parametrize("link", [4, [1], "tdl-d"])
def test_a_new_speed_takes_the_channel_on_from_where_it_is(link):
    path = Multipath(link, np.random.default_rng(1), RATE)
    stretches = []
    for doppler_hz in (0, 500, 2000, 0):
        path.set_doppler_hz(doppler_hz)
        stretches.append(path.push(np.ones(30_001, np.complex64)))
    assert abs(np.diff(np.concatenate(stretches)[50:])).max() < 2e-3
    assert [each[600:].std() > 0.01 for each in stretches] == [False, True, True, False]


def test_given_taps_are_as_given_until_they_are_told_to_fade():
    impulse = np.eye(1, 4)[0]
    np.testing.assert_array_equal(through([2, 1j], impulse), [2, 1j, 0, 0])
    np.testing.assert_allclose(through([2, 1j], impulse, doppler_hz=5), [2, 1j, 0, 0], atol=1e-4)
    np.testing.assert_allclose(np.mean(abs(np.fft.ifft(draws([2, 1j]))[:, :2]) ** 2, axis=0), [4, 1], rtol=0.06)


GAINS, DELAYS = np.array([1, 0.5j, -0.25]), np.array([100e-9, 150e-9, 232e-9])
WRITERS = {
    "a.npz": lambda: np.savez("a.npz", a=GAINS.reshape(1, 1, 3, 1), tau=DELAYS.reshape(1, 1, 3)),
    "a.mat": lambda: scipy.io.savemat("a.mat", {"gains": GAINS[:, None], "delay_ns": DELAYS * 1e9}),
    "a.csv": lambda: Path("a.csv").write_text("delay_s,real,imag\n1e-7,1,0\n1.5e-7,0,.5\n2.32e-7,-.25,0\n"),
    "b.CSV": lambda: Path("b.CSV").write_text(
        "Delay (ns);Power (dB);Phase (deg)\r\n100;-60;0\r\n150;-66,0206;90\r\n232;-72,0412;180\r\n", "utf-16"
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_of_paths_gives_their_frequency_response(name):
    WRITERS[name]()
    frequencies = np.fft.fftfreq(64, 1 / RATE)
    true = GAINS @ np.exp(-2j * np.pi * np.outer(DELAYS - DELAYS[0], frequencies))
    found = np.fft.fft(np.roll(through(name, np.eye(1, 64, 16)[0]), -16))
    in_band = abs(frequencies) < 0.38 * RATE
    np.testing.assert_allclose(found[in_band] / found[0], true[in_band] / true[0], atol=0.02)


def test_each_draw_is_one_of_a_files_responses():
    np.save("a.npy", [[1, 0], [0, 1j]])
    Path("a.txt").write_text("response delay_ns gain\n7 0 1\n9 0 1e-9\n9 50 1j\n")
    for name in ("a.npy", "a.txt"):
        taps = np.fft.ifft(draws(name, 50))[:, :2].round(3)
        assert {tuple(each) for each in taps} == {(1, 0), (0, 1j)}


@pytest.mark.parametrize(
    ("link", "cause"),
    [
        ("tdl-f", "unknown channel profile"),
        ("tdl-a:taps=3", "taps does not apply"),
        ("equal:delay_spread_ns=30", "does not apply"),
        ("equal:speed=3", "unknown channel setting"),
        ("equal:rician_k=much", "not a number"),
        ("equal:doppler_hz=1e5", "Doppler"),
        ("tdl-e:delay_spread_ns=1e6", "check the unit"),
        ("missing.npy", "No such file"),
        ("broken.npz", "plain numbers"),
        ("unitless.csv", "no unit"),
        ([1, np.nan], "finite"),
    ],
)
def test_a_bad_channel_is_refused_with_its_cause(link, cause):
    Path("broken.npz").write_bytes(b"PK\3\4 nothing")
    Path("unitless.csv").write_text("delay,gain\n0,1\n")
    with pytest.raises(ambc.BadInput, match=cause):
        ambc.channel_emulator(outgoing_taps=link)


@pytest.mark.parametrize(
    ("scheme", "unused"), [("cuif", {"clock_ppm": 9}), ("camf", {"chip_rate": 1e3}), ("switch", {"pattern": 1})]
)
def test_a_bd_refuses_what_its_scheme_cannot_use(scheme, unused):
    with pytest.raises(ambc.BadInput, match="leave it out"):
        ambc.bd_modulator("wifi", scheme, **unused)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("tx a.cf32 --delay-spread-ns 50", "a link whose --profile takes it"),
        ("tx a.cf32 --message hi --direct-m 3", "--frequency and --incoming-m and --outgoing-m"),
        ("tx a.cf32 --frequency 1G --direct-m 3 --incoming-m 3 --outgoing-m 1 --reflection-db -9", "not both"),
        ("tx a.cf32 --message hi --switch-ppm 40", "for a switch"),
        ("ber --scheme prefix --incoming equal:doppler_hz=3", "--path"),
    ],
)
def test_commands_refuse_what_cannot_apply(refused, line, cause):
    assert cause in refused(*line.split())


def test_a_geometry_follows_the_free_space_loss_of_the_tables():
    # 1 km costs 92.45 dB at 1 GHz, and 1 m costs 32.45.
    assert ambc.Geometry(1e9, 1e3, 1e3, 1, bd_gain_dbi=2, rx_gain_db=5).reflection_db == pytest.approx(-23.45, abs=0.01)


@pytest.mark.parametrize(
    "room",
    [
        "--profile tdl-a",
        "--doppler-hz 30",
        "--profile tdl-d --doppler-hz 30",
        "--outgoing exponential --rician-k 3",
        "--frequency 2.4G --direct-m 3 --incoming-m 0.3 --outgoing-m 1",
    ],
)
@pytest.mark.parametrize("scheme", ["camf", "cuif"])
def test_a_bd_is_heard_at_its_level_through_any_room(command, room, scheme):
    command("tx", "bare.cf32", *WIFI, "--seconds", 0.03)
    injected = command("inject", "bare.cf32", "a.cf32", *WIFI, "--scheme", scheme, "--message", "hi", *room.split())
    assert len(read("a.cf32")) == len(read("bare.cf32"))
    summary = command("rx", "a.cf32", *WIFI, "--scheme", scheme, "--json").summary
    assert summary["backscatter_slots"] >= summary["slots"] - 1 > 50
    assert summary["packets"] >= float(re.search(r"message (.*) times", injected.err)[1]) - 2 > 20
    assert summary["reflection_db"] == pytest.approx(-20, abs=5 if "doppler" in room else 1.5)


def test_a_flat_line_of_sight_has_fewer_errors_than_a_flat_rayleigh_path():
    rayleigh, rician = (measure(600, scheme="cuif", taps=1, snr_db=0, rician_k=k).ber for k in (0, 10))
    assert rician < rayleigh / 5


@pytest.mark.parametrize("path", ["model", "flowgraph"])
@pytest.mark.parametrize("scheme", ["camf", "cuif"])
def test_sweeps_take_a_profile_on_all_three_links(path, scheme):
    assert measure(100, path=path, scheme=scheme, profile="tdl-c", snr_db=22, alpha2=0.05).ber < 0.02
