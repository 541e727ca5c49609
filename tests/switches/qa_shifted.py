"""The shifted switch, against the room and the radio of tests/air.py."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import air
import numpy as np
import plain_views
import pytest
from gnuradio import ambc
from gnuradio.ambc.chips.shift import coarse_frequency
from gnuradio.ambc.chips.views.sidebands import kernels
from gnuradio.ambc.link import air as packets
from gnuradio.ambc.link.folding import likeliest_period
from hypothesis import given
from hypothesis import strategies as st
from support import ambient, needs_captures

MESSAGES = [bytes([n, 1, 2, 3]) for n in range(4)]
CHIPS = air.fm0(np.concatenate([packets.encode(packets.Message(1, n, each)) for n, each in enumerate(MESSAGES)] * 2))


def signal(name, rate, count):
    if name == "fdd":
        return air.looped("lte/fdd_1s_rtlsdr.cu8", count)
    if name == "tdd":
        return air.looped("lte/rtlsdr_tdd.bin", count, format="cu8", skip_bytes=128)
    return ambient(ambc.AnySignal(name, rate), count // 32768 + 1)


def payloads(records):
    return [bytes.fromhex(each["payload"]) for each in records if each["type"] == "packet"]


@pytest.mark.parametrize(
    ("name", "rate", "snr_db", "shift", "chip_rate", "reflection_db", "doppler_hz"),
    [
        ("fm", 2.4e6, 30, 420e3, 2000, -50, 0),
        ("tv", 2.4e6, 25, 300e3, 2000, -40, 0),
        ("tv", 2.4e6, 25, 300e3, 2000, -30, 4),
        ("dab", 2.048e6, 25, 200e3, 2000, -40, 0),
        pytest.param("fdd", 1.92e6, 20, 300e3, 1000, -25, 0, marks=needs_captures),
        pytest.param("tdd", 1.92e6, 20, 300e3, 1000, -20, 0, marks=needs_captures),
    ],
)
def test_each_whole_packet_arrives_at_the_floor(name, rate, snr_db, shift, chip_rate, reflection_db, doppler_hz):
    carrier, state = signal(name, rate, int(3.2 * 528 / chip_rate * rate)), air.shifted_switch(CHIPS, chip_rate, shift)
    mixed = air.room(carrier, rate, state, reflection_db, oversampling=2, doppler_hz=doppler_hz)
    heard = ambc.receive(
        air.cheap_radio(mixed, rate, snr_db), "any", sample_rate=rate, shift=shift, chip_rate=chip_rate
    )
    assert payloads(heard)[-2:] == MESSAGES[1:3]
    assert heard[-1]["carrier"]["clock_ppm"] == pytest.approx(50, abs=15)


@pytest.mark.long
@needs_captures
def test_a_repeated_packet_arrives_on_wifi_that_is_on_a_tenth_of_the_time():
    state = air.shifted_switch(air.fm0(np.tile(packets.encode(packets.Message(1, 0, b"abcd")), 2)), 62_500, 1.5e6)
    heard = air.cheap_radio(air.room(air.sparse_wifi(6_000_000, 0.1), 20e6, state, -20, oversampling=2), 20e6, 30)
    assert set(payloads(ambc.receive(heard, "any", sample_rate=20e6, shift=1.5e6, chip_rate=62_500))) == {b"abcd"}


@pytest.mark.parametrize("name", ["fm", "tv", "dab", "tone", pytest.param("tdd", marks=needs_captures)])
def test_with_no_switch_none_is_reported(name):
    heard = air.cheap_radio(signal(name, 2.4e6, 2_000_000), 2.4e6, 30)
    (summary,) = ambc.receive(heard, "any", sample_rate=2.4e6, shift=300e3)
    assert (summary["backscatter_slots"], summary["diagnosis"]) == (0, "no BD")


def test_the_compiled_sums_are_the_references():
    rng = np.random.default_rng(0)
    spectra, usual = air.noise(9 * 2 * 48, rng).reshape(9, 2, 48), rng.uniform(0.5, 2, (2, 48)).astype(np.float32)
    factors, cells, sums = air.noise(9, rng), np.arange(9) // 4, np.zeros((2, 3, 32), np.complex64)
    for form, own in zip((plain_views, kernels), sums, strict=True):
        form.add_sideband_sums(spectra, usual, 7, factors, cells, own)
    np.testing.assert_allclose(*sums, atol=1e-4)
    np.testing.assert_allclose(
        plain_views.frame_powers(spectra, usual), kernels.frame_powers(spectra, usual), rtol=1e-4
    )


@given(st.integers(200, 700), st.integers(0, 1000))
def test_the_period_of_faint_repeats_with_gaps_is_found(period, seed):
    rng = np.random.default_rng(seed)
    llr = np.tile(rng.choice([-1.0, 1.0], period), 12) + rng.standard_normal(12 * period)
    assert likeliest_period(llr * (rng.random(len(llr)) < 0.5)) == period


def test_the_shift_works_in_demo_tx_inject_and_ber(command):
    shifted = ("--carrier", "any", "--rate", "1M", "--shift", "200k", "--chip-rate", "10k")
    assert "): hello" in command("demo", *shifted).out
    command("tx", "a.cf32", *shifted, "--message", "sent")
    command("tx", "b.cf32", "--carrier", "any", "--rate", "1M", "--signal", "tv", "--seconds", 0.2)
    command("inject", "b.cf32", "c.ci8", *shifted, "--message", "added")
    assert [payloads(command("rx", name, *shifted, "--json").packets)[0] for name in ("a.cf32", "c.ci8")] == [
        b"sent",
        b"added",
    ]
    (row,) = ambc.sweep(
        slots=24, carrier="fm", shift=300e3, chip_rate=20e3, reflection_db=-30, snr_db=25, message_bytes=4
    )
    assert row["packet_loss"] == 0


@pytest.mark.parametrize(
    ("arguments", "mend"),
    [
        (("--shift", "2M"), "try --shift 300000"),
        (("--shift", "300k", "--chip-rate", "100k"), "try --chip-rate 2000"),
        (("--scheme", "cuif"), "pass --scheme switch --shift 300000"),
    ],
)
def test_a_setting_that_cannot_work_is_answered_with_one_that_does(refused, arguments, mend):
    np.zeros(1000, np.complex64).tofile("a.cf32")
    assert mend in refused("rx", "a.cf32", "--carrier", "any", "--rate", "2.4M", *arguments)


@pytest.mark.parametrize(("name", "reflection_db", "ppm"), [("fm", -50, -20_000), ("tv", -40, 20_000)])
def test_a_cheap_clock_is_followed_at_the_crystals_floor(name, reflection_db, ppm):
    state = air.shifted_switch(CHIPS, 2000, 300e3, ppm, 1000)
    samples = air.cheap_radio(air.room(signal(name, 2.4e6, 2_100_000), 2.4e6, state, reflection_db), 2.4e6, 28)
    heard = ambc.receive(samples, "any", sample_rate=2.4e6, shift=300e3, chip_rate=2000, switch_ppm=25_000)
    assert set(MESSAGES[1:3]) <= set(payloads(heard))
    assert heard[-1]["carrier"]["clock_ppm"] == pytest.approx(ppm + 500, abs=500)


def test_inspect_measures_a_cheap_clock(command):
    state = air.shifted_switch(CHIPS, 2000, 300e3, -18_000, 1000)
    air.cheap_radio(air.room(signal("fm", 2.4e6, 1_500_000), 2.4e6, state, -30), 2.4e6, 30).tofile("a.cf32")
    seen = command("inspect", "a.cf32", "--rate", 2.4e6, "--json").summary
    assert seen["clock_ppm"] == pytest.approx(-17_700, abs=500)
    assert "--chip-rate 2000 --shift 300000 --switch-ppm" in seen["command"]


@pytest.mark.parametrize(("length", "size"), [(1 << 18, 0.1), (1 << 9, 0.7)], ids=["faint and lasting", "a burst"])
def test_a_shift_is_found_over_whichever_stretch_shows_it(length, size):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        cells = rng.standard_normal((1 << 18, 2), np.float32).view(np.complex64)
        cells[-length:, 0] += size * rng.choice([-1, 1], length // 16).repeat(16) * np.exp(1j * np.arange(length))
        assert coarse_frequency(cells, 16, 0.4, 1.3) == pytest.approx(1 / (2 * np.pi), abs=0.5 / 16)
