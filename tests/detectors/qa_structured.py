"""structured-em against the limit, and ``ambc.detect`` as a function."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import numpy as np
import pytest
from gnuradio import ambc
from gnuradio.ambc.simulation.model import Model
from hypothesis import given
from hypothesis import strategies as st
from support import measure, slow


def over_the_limit(slots, **settings):
    return measure(slots, **settings).errors / measure(slots, detector="known-channel", **settings).errors


@pytest.mark.parametrize("scheme", ["camf", "cuif"])
@pytest.mark.parametrize(("snr_db", "slots"), [(-4, 650), slow(0, 980), slow(2, 1960)])
def test_it_is_within_1_4_of_the_limit_at_the_papers_defaults(scheme, snr_db, slots):
    assert over_the_limit(slots, scheme=scheme, snr_db=snr_db) < 1.4


@pytest.mark.long
@pytest.mark.parametrize("scheme", ["camf", "cuif"])
@pytest.mark.parametrize(
    ("slots", "settings"),
    [
        (650, {"taps": 1, "snr_db": 2}),
        (650, {"taps": 8, "snr_db": -2}),
        (650, {"taps": 8, "decay_db": 3, "snr_db": -1}),
        (650, {"alpha2": 0.01, "snr_db": 9}),
        (160, {"subcarriers": 256, "alpha2": 0.02, "snr_db": 0}),
        (60, {"subcarriers": 2048, "alpha2": 0.01, "snr_db": -5}),
    ],
)
def test_it_is_within_1_6_of_the_limit_on_other_sizes(scheme, slots, settings):
    assert over_the_limit(slots, scheme=scheme, **settings) < 1.6


@pytest.mark.parametrize(
    ("constellation", "reference", "slots"), [("qpsk", False, 300), ("qpsk", True, 12), ("bpsk", False, 100)]
)
def test_a_reflection_is_found_where_the_direct_path_has_faded_far_below_it(constellation, reference, slots):
    drawn, rng = (
        ambc.draw_slots(slots, "cuif", snr_db=60, alpha2=1, constellation=constellation),
        np.random.default_rng(0),
    )
    faded = 0.3 * drawn.channel
    symbols = drawn.symbols + (faded - drawn.channel)[:, None] * drawn.carrier_symbols
    symbols += rng.normal(0, 0.3, (*symbols.shape, 2)) @ [1, 1j]
    found = ambc.detect(symbols, faded, "cuif", constellation=constellation, reference=reference)
    errors = np.sum(np.abs(found.response - drawn.response) ** 2, axis=1) / np.sum(np.abs(drawn.response) ** 2, axis=1)
    assert np.mean(errors > 0.1) < 0.04


@pytest.mark.parametrize(("constellation", "snr_db"), [("16qam", 20), ("64qam", 30)])
def test_a_strong_reflection_is_read_on_qam(constellation, snr_db):
    assert measure(160, scheme="cuif", constellation=constellation, snr_db=snr_db).ber < 5e-3


def test_blurred_qam_without_pilots_is_within_twice_the_limit():
    assert over_the_limit(320, scheme="cuif", snr_db=10, alpha2=0.03, constellation="16qam") < 2


def test_cuif_has_no_floor():
    assert measure(8000, scheme="cuif", snr_db=14).ber < 2e-5


@pytest.mark.parametrize("scheme", ["camf", "cuif"])
def test_llrs_foretell_their_own_error_rate(scheme):
    drawn = Model(scheme, snr_db=-1).draw(1500, np.random.default_rng(0))
    found = ambc.detect(drawn.symbols[:, :, 0], drawn.channel[:, 0], scheme)
    size, wrong = np.abs(found.llr), found.bits != drawn.bits[:, 0]
    for low, high in [(0, 1), (1, 2), (2, 3), (3, 5)]:
        within = (low <= size) & (size < high)
        assert wrong[within].mean() == pytest.approx(np.mean(1 / (1 + np.exp(size[within]))), rel=0.35)


@pytest.mark.parametrize("snr_db", [0, 20])
def test_it_seldom_claims_a_bd_that_is_not_there(snr_db):
    drawn = Model(alpha2=0, snr_db=snr_db).draw(1000, np.random.default_rng(0))
    assert ambc.detect(drawn.symbols[:, :, 0], drawn.channel[:, 0]).backscatter.sum() <= 1


def test_two_antennas_gain_3_db():
    assert (
        measure(650, scheme="cuif", snr_db=0.5 - 3, antennas=2).ber
        < 1e-2
        < measure(1000, scheme="cuif", snr_db=0.2).ber
    )


@pytest.mark.parametrize(("scheme", "alone_db"), [("camf", -0.5), ("cuif", 0.2)])
def test_two_equal_devices_lose_at_most_3_db(scheme, alone_db):
    assert measure(650, scheme=scheme, snr_db=alone_db + 3, devices=2).ber < 1e-2


def test_four_devices_are_separated():
    assert measure(300, scheme="cuif", snr_db=20, alpha2=0.02, devices=4).ber < 1e-2


def test_spreading_by_4_gains_6_db():
    common = {"scheme": "cuif", "snr_db": 15}
    plain, spread = (measure(500, alpha2=2e-3, **common), measure(500, alpha2=5e-4, spread=4, symbols=400, **common))
    assert 0.6 < spread.ber / plain.ber < 1.5


@given(st.integers(16, 80), st.integers(20, 60), st.floats(-8, 8), st.sampled_from(["bpsk", "qpsk", "16qam", "64qam"]))
def test_a_clean_slot_of_any_shape_and_scale_is_read_right(subcarriers, symbols, decades, constellation):
    model = Model("cuif", 45, 0.01, subcarriers, 2, symbols, constellation=constellation)
    drawn, scale = model.draw(1, np.random.default_rng(subcarriers)), 10**decades
    found = ambc.detect(
        scale * drawn.symbols[0, :, 0], scale * drawn.channel[0, 0], "cuif", constellation=constellation
    )
    np.testing.assert_array_equal(found.bits, drawn.bits[0, 0])
    assert np.median(np.abs(found.response / scale - drawn.response[0, 0, 0])) < 0.02


def test_leading_axes_are_independent_slots():
    drawn = Model(snr_db=0).draw(6, np.random.default_rng(0))
    y, h = drawn.symbols[:, :, 0], drawn.channel[:, 0]
    together = ambc.detect(y.reshape(2, 3, 100, 32), h.reshape(2, 3, 32))
    np.testing.assert_array_equal(together.llr[1, 1], ambc.detect(y[4], h[4]).llr)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"channel": np.ones(31)}, "channel must be"),
        ({"symbols": np.full((10, 32), np.nan)}, "NaN"),
        ({"symbols": np.ones((4, 32))}, "no room"),
        ({"scheme": "fsk"}, "unknown scheme"),
        ({"detector": "magic"}, "unknown detector"),
        ({"noise_power": -1}, "positive"),
        ({"detector": "known-channel"}, "true backscatter channel"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        ambc.detect(**{"symbols": np.ones((10, 32)), "channel": np.ones(32), **arguments})
