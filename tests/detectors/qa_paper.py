"""The paper's detectors and formulas, each against an independent value."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import itertools

import numpy as np
import pytest
from gnuradio import ambc
from gnuradio.ambc.simulation.model import Model
from gnuradio.ambc.simulation.noise import gaussian
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats
from support import measure

QPSK = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]) / np.sqrt(2)
QAM16 = np.add.outer([-3, -1, 1, 3], [-3j, -1j, 1j, 3j]).ravel() / np.sqrt(10)


def plain_em(y, h, v, noise, points, camf, iterations=5, tolerance=0.0):
    """The paper's section IV on one slot, as it is written."""
    change = np.inf
    for iteration in range(iterations + 1):
        distances = [np.abs(y[..., None] - (h + s * v)[:, None] * points) ** 2 for s in (1, -1)]
        llr = (distances[1].min(-1).sum(-1) - distances[0].min(-1).sum(-1)) / noise
        if iteration == iterations or change < tolerance:
            return llr, v
        chances, xs = special.expit([llr, -llr])[..., None], [points[each.argmin(-1)] for each in distances]
        above = sum(s * p * (y - h * x) * x.conj() for s, p, x in zip((1, -1), chances, xs, strict=True)).sum(0)
        new = above / sum(p * np.abs(x) ** 2 for p, x in zip(chances, xs, strict=True)).sum(0)
        new = np.abs(new) * np.exp(1j * np.angle(new.sum())) if camf else new
        change, v = np.sum(np.abs(new - v) ** 2), new


def drawn(slots, **settings):
    model = Model(**settings)
    draw = model.draw(slots, np.random.default_rng(1))
    start = np.repeat(model.alpha2**0.5 * draw.phase[:, 0] * np.exp(0.3j), model.subcarriers, axis=1)
    return model, draw, draw.symbols[:, :, 0], draw.channel[:, 0], start


@pytest.mark.parametrize("scheme", ["camf", "cuif"])
@pytest.mark.parametrize(("constellation", "points"), [("qpsk", QPSK), ("16qam", QAM16)])
@pytest.mark.parametrize("stop", [{"iterations": 5}, {"iterations": 30, "tolerance": 0.02}])
@pytest.mark.parametrize("reference", [False, True])
def test_em_equals_the_papers_equations_written_as_loops(scheme, constellation, points, stop, reference):
    model, _, y, h, start = drawn(8, scheme=scheme, constellation=constellation, subcarriers=20, snr_db=4)
    known = {"noise_power": model.noise_power, "initial_response": start, "constellation": constellation}
    found = ambc.detect(y, h, scheme, detector="em", pilot_bits=(), reference=reference, **known, **stop)
    twins = [
        plain_em(*each, model.noise_power, points, scheme == "camf", **stop) for each in zip(y, h, start, strict=True)
    ]
    assert np.median([np.abs(found.llr[i] - llr).max() for i, (llr, _) in enumerate(twins)]) < 0.01
    assert np.median([np.abs(found.response[i] - v).max() for i, (_, v) in enumerate(twins)]) < 1e-4


@pytest.mark.parametrize(
    ("scheme", "detector", "snr_db", "expected"),
    [
        ("camf", "em-known-phase", -4, 1.9e-1),
        ("camf", "em-known-phase", 0, 2.0e-2),
        ("cuif", "em-known-phase", 0, 6.6e-2),
        ("cuif", "em-known-phase", 10, 1.0e-2),
        ("camf", "known-channel", 0, 6.7e-3),
        ("cuif", "known-channel", -4, 8.5e-2),
    ],
)
def test_error_rates_match_those_of_an_independent_implementation(scheme, detector, snr_db, expected):
    slots = 3000 if detector != "known-channel" else 600
    assert measure(slots, scheme=scheme, detector=detector, snr_db=snr_db).ber == pytest.approx(expected, rel=0.3)


def test_known_channel_is_the_exact_likelihood_ratio():
    model, draw, y, h, _ = drawn(2, constellation="16qam", subcarriers=8, symbols=10)
    v = draw.response[:, 0, 0]
    sums = [-(np.abs(y[..., None] - (h + s * v)[:, None, :, None] * QAM16) ** 2) / model.noise_power for s in (1, -1)]
    plus, minus = special.logsumexp(sums, axis=-1).sum(axis=-1)
    found = ambc.detect(
        y, h, detector="known-channel", constellation="16qam", initial_response=v, noise_power=model.noise_power
    )
    np.testing.assert_allclose(found.llr, (plus - minus)[:, 4:], atol=1e-3)


def test_known_carrier_meets_the_closed_form():
    measured = measure(1500, scheme="cuif", detector="known-carrier", snr_db=-6).ber
    assert measured == pytest.approx(ambc.theory.known_symbol_ber(-6), rel=0.1)


def test_exhaustive_finds_the_least_squares_bits():
    _, _, y, h, _ = drawn(6, scheme="cuif", subcarriers=2, taps=1, symbols=5, snr_db=0)

    def cost(y, h, signs):
        runs = np.array(list(itertools.product(QPSK, repeat=len(signs))))
        left = y - h * runs
        fitted = np.mean(left * (runs * signs).conj(), axis=1, keepdims=True)
        return np.sum(np.abs(left - fitted * runs * signs) ** 2, axis=1).min()

    costs = [
        [sum(cost(y[i, :, k], h[i, k], np.array([1, -1, -1, 1, s])) for k in range(2)) for s in (1, -1)]
        for i in range(6)
    ]
    found = ambc.detect(y, h, "cuif", detector="exhaustive", noise_power=1)
    np.testing.assert_allclose(found.llr[:, 0], np.diff(costs)[:, 0], atol=1e-4)


def test_exhaustive_refuses_a_large_slot():
    with pytest.raises(ValueError, match="smaller slot"):
        ambc.detect(np.ones((100, 32)), np.ones(32), detector="exhaustive")


@pytest.mark.parametrize("scheme", ["ook", "ook-differential"])
def test_energy_detectors_read_a_clean_signal(scheme):
    rng = np.random.default_rng(0)
    bits = np.array([0, 1, 1, 0, *rng.integers(0, 2, 60)])
    on = np.cumsum(bits) % 2 if scheme == "ook-differential" else bits
    y = (1 - 0.3 * on[:, None]) * rng.choice(QPSK, (64, 32)) + gaussian((64, 32), 1e-3, rng)
    np.testing.assert_array_equal(ambc.detect(y, np.ones(32), scheme).bits, bits[4:])


def test_energy_detector_meets_the_gaussian_error_rate():
    rng, noise = np.random.default_rng(0), 0.5
    bits = np.array([*[0, 1] * 200, *rng.integers(0, 2, 8000)])
    y = (1 + 0.15 * bits[:, None]) * rng.choice(QPSK, (len(bits), 64)) + gaussian((len(bits), 64), noise, rng)
    found = ambc.detect(y, np.ones(64), "ook", pilot_bits=bits[:400].tolist())
    expected = np.mean(
        [stats.norm.sf((1.15**2 - 1) / 2 / np.sqrt((noise**2 + 2 * noise * p) / 64)) for p in (1, 1.15**2)]
    )
    assert np.mean(found.bits != bits[400:]) == pytest.approx(expected, rel=0.1)


def test_the_cyclic_prefix_scheme_fails_as_the_prefix_shrinks_to_the_channel():
    long, just, short = (measure(150, scheme="prefix", snr_db=20, taps=8, prefix=prefix).ber for prefix in (16, 8, 4))
    assert long < 5e-3 < 0.02 < just < short
    assert short > 0.25


def test_the_closed_form_is_the_mean_over_rayleigh_taps():
    gain = 32 * 0.2 * 2 / 4  # for each tap, at 0 dB
    mean = integrate.quad(lambda t: stats.norm.sf(np.sqrt(2 * gain * t)) * stats.gamma.pdf(t, 4), 0, 50)[0]
    assert ambc.theory.known_symbol_ber(0) == pytest.approx(mean, rel=1e-5)
    assert mean < ambc.theory.chiani_ber(0) < 1.3 * mean
    channels = np.fft.fft(gaussian((200_000, 4), 0.25, np.random.default_rng(0)), 32)
    assert ambc.theory.conditional_ber(channels, 0, scheme="cuif").mean() == pytest.approx(mean, rel=0.05)


def test_the_unknown_symbol_formula_matches_an_independent_implementation():
    np.testing.assert_allclose(
        ambc.theory.unknown_symbol_ber([-4, 0, 2, 10]), [2.3e-2, 1.7e-3, 3.4e-4, 2.6e-7], rtol=0.05
    )


@given(st.lists(st.complex_numbers(min_magnitude=0.01, max_magnitude=3), min_size=1, max_size=8), st.floats(-20, 5))
def test_theorem_1_camf_is_never_worse_than_cuif(taps, snr_db):
    channel = np.fft.fft(taps, 32)
    camf, cuif = (ambc.theory.conditional_ber(channel, snr_db, scheme=scheme) for scheme in ("camf", "cuif"))
    assert camf <= cuif * (1 + 1e-9)
    assert len(taps) > 1 or camf == pytest.approx(cuif)


def test_allowing_for_the_bd_recovers_the_carriers_own_symbols():
    _, draw, y, h, _ = drawn(100, snr_db=20)
    alone = QPSK[np.abs((y / h[:, None])[..., None] - QPSK).argmin(-1)]
    joint = ambc.detect(y, h).carrier_symbols
    assert np.mean(np.abs(joint - draw.carrier) > 0.1) < np.mean(np.abs(alone - draw.carrier) > 0.1) / 3
