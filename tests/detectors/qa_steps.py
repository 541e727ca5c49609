"""Each step of structured-em: the reference against a sum or a closed form, and the kernel against the reference."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import itertools

import numpy as np
import pytest
from gnuradio import ambc
from gnuradio.ambc.core.constellations import Constellation
from gnuradio.ambc.core.slot import USUAL_PHASE_ERROR
from gnuradio.ambc.detectors.base import Given, Settings
from gnuradio.ambc.detectors.presence import two_level_odds
from gnuradio.ambc.detectors.structured import kernels
from gnuradio.ambc.detectors.structured.constants import PHASE
from gnuradio.ambc.simulation.model import Model
from scipy.special import logsumexp
from scipy.stats import norm
from support import LEGACY, capture, needs_captures, reflect


def one_slot(channel_error=0.0, phase=0.0, **settings):
    model = Model(**{"scheme": "cuif", "alpha2": 0.05, "snr_db": 10, "symbols": 40} | settings)
    drawn = model.draw(1, np.random.default_rng(3))
    slots = model.as_slots(drawn)
    slots.facts["channel_error"] = channel_error
    slots.facts["phase_error"] = USUAL_PHASE_ERROR if channel_error else 0
    slots.symbols[:] *= np.exp(1j * np.reshape(phase, (-1, 1, 1)))
    return model, drawn, slots


def from_the_truth(iterations, **settings):
    """Run both forms from the true V. Return the reference, and the kernel's arrays."""
    model, drawn, slots = one_slot(**settings)
    options = Settings(model.keying, iterations=iterations)
    plain, compiled = ambc.StructuredEm(options, slots, 0), kernels.CompiledEm(options)
    plain.fit_from_guess(drawn.response[0, 0])
    plain.judge()
    compiled(slots, Given(drawn.response[:, 0]))
    return plain, compiled.fit


def assert_near(compiled, plain, share=0.02):
    compiled = np.asarray(compiled)[tuple(map(slice, np.shape(plain)))]
    assert np.linalg.norm(compiled - plain) <= share * np.linalg.norm(plain)


@pytest.mark.parametrize("constellation", ["bpsk", "qpsk", "16qam"])
def test_the_e_step_is_the_sum_over_all_that_the_carrier_may_have_sent(constellation):
    plain, _ = from_the_truth(0, subcarriers=3, taps=2, symbols=6, constellation=constellation, snr_db=3)
    plain.prepare_states(gated=False)
    plain.weigh_states()
    every = np.array([*itertools.product(Constellation.named(constellation).points, repeat=3)])
    errors = np.abs(plain.y[:, None, None, 0] - plain.channel[:, None, 0] * every) ** 2 * plain.precision[0]
    np.testing.assert_allclose(plain.likelihood, logsumexp(-errors.sum(axis=-1), axis=-1), rtol=1e-4)


def test_with_sure_symbols_the_m_step_is_least_squares():
    _, drawn, _ = one_slot(snr_db=40, taps=1)
    plain, _ = from_the_truth(0, snr_db=40, taps=1)
    plain.noise[:] = 1e-3
    plain.expect()
    plain.gather()
    information, estimate = plain.measure_response(0, 0)
    signs = 1 - 2.0 * np.append([0, 1, 1, 0], drawn.bits)
    residual = drawn.symbols[0, :, 0] / drawn.carrier[0] - drawn.channel[0, 0]
    assert_near(estimate / information / plain.scale, signs @ residual / len(signs), 1e-3)


def test_smoothing_is_the_wiener_filter_of_its_prior():
    plain, _ = from_the_truth(0)
    rng, prior = np.random.default_rng(0), np.exp(-np.arange(16.0)) / 10
    noise, measured = rng.uniform(0.01, 0.1, 32), rng.standard_normal(64).view(complex)
    covariance = (plain.basis.T * prior) @ plain.basis.conj() + 2e-4 * prior.sum() * np.eye(32)
    plain.tap_power[0, 0] = prior
    smoothed, _ = plain.smooth(0, 0, 1 / noise, measured / noise)
    assert_near(smoothed, covariance @ np.linalg.solve(covariance + np.diag(noise), measured), 1e-6)


def test_the_odds_of_two_levels_are_a_ratio_of_densities():
    values = np.random.default_rng(0).normal(np.resize([1, -1, -1], 200), 0.4)
    level = np.abs(values).mean()
    spread = np.sqrt((np.mean(values**2) - level**2) * 200 / 199)
    two = np.log(norm.pdf(values, level, spread) / 2 + norm.pdf(values, -level, spread) / 2).sum()
    assert two_level_odds(values, np.zeros(0)) == pytest.approx(
        two - norm.logpdf(values, 0, np.mean(values**2) ** 0.5).sum(), abs=0.7
    )


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"constellation": "16qam", "snr_db": 22, "alpha2": 0.003, "taps": 1},
        {"scheme": "camf"},
        {"states": 4},
        {"states": 8, "snr_db": 16},
        {"scheme": ambc.Scheme([1, 0.5j])},
    ],
    ids=str,
)
def test_the_kernels_steps_are_the_references(settings):
    plain, work = from_the_truth(0, **settings)
    share = 0.06 if plain.is_qam else 0.02  # on each axis of QAM, the kernel weighs only the two nearest levels
    assert_near(work.likelihood, plain.likelihood, share)  # the E-step
    assert_near(work.probability, plain.probability)
    plain, work = from_the_truth(2, **settings)
    assert_near(work.energy, plain.energy, share)  # the M-step
    assert_near(work.noise, plain.noise, 0.05)
    assert_near(work.response, plain.response, share)  # smoothing
    assert_near(work.tap_power, plain.tap_power, 0.05)
    assert_near(work.devices["snr"], plain.snr, 0.05)  # presence
    assert_near(work.devices["parameters"], plain.parameters, 0.05)
    assert work.devices["present"][0] == plain.present[0] == True  # noqa: E712


def test_both_forms_follow_phase_noise_and_agree_on_it():
    phase = np.cumsum(np.random.default_rng(1).normal(0, 0.03, 40))
    plain, work = from_the_truth(4, channel_error=1e-3, phase=phase - phase.mean(), snr_db=20)
    assert_near(work.removed[PHASE], plain.tracker.removed[:, PHASE], 0.05)
    assert np.corrcoef(plain.tracker.removed[:, PHASE], phase)[0, 1] > 0.95


@pytest.mark.parametrize("scheme", ["camf", "cuif"])
@pytest.mark.parametrize("reference", [False, True])
def test_no_subcarrier_stays_stuck_beside_a_strong_reflection(scheme, reference):
    drawn = ambc.draw_slots(8 if reference else 200, scheme, snr_db=20, alpha2=0.8)
    found = ambc.detect(drawn.symbols, drawn.channel, scheme, reference=reference)
    assert np.mean(np.abs(found.response - drawn.response) > 0.1 + 0.25 * np.abs(drawn.response)) < 0.01


@pytest.mark.parametrize(
    "settings", [{"snr_db": 0}, {"states": 4, "snr_db": 3}, {"constellation": "16qam", "snr_db": 18}], ids=str
)
def test_the_reference_gives_in_a_batch_what_it_gives_slot_by_slot(settings):
    class OneByOne(ambc.StructuredEm):
        pass

    drawn = ambc.draw_slots(12, "cuif", symbols=30, **settings)
    known = {name: each for name, each in settings.items() if name != "snr_db"}
    batch, single = (
        ambc.detect(drawn.symbols, drawn.channel, "cuif", reference=each, **known) for each in (True, OneByOne)
    )
    assert_near(batch.llr, single.llr, 1e-2)


@pytest.mark.parametrize("reference", [False, True])
@pytest.mark.parametrize("iterations", [0, 1])
def test_each_slot_has_bits_of_its_own_however_few_the_iterations(iterations, reference):
    drawn = ambc.draw_slots(4, "cuif", snr_db=20, alpha2=0.02)
    options = {"iterations": iterations, "reference": reference, "channel_error": 1e-4}
    found = ambc.detect(drawn.symbols, drawn.channel, "cuif", **options)
    if iterations:
        assert np.mean(found.bits != drawn.bits) < 0.02
    else:
        assert not found.backscatter.any()


@needs_captures
@pytest.mark.parametrize("detector", ["em", "structured-em"])
def test_the_references_read_a_recorded_frame(detector):
    mixed, sent = reflect(ambc.Wifi(), capture(LEGACY[0]), "cuif", -20)
    slot = next(ambc.read_slots(mixed, "wifi", sample_rate=20e6))
    np.testing.assert_array_equal(
        ambc.detect(**slot, scheme="cuif", detector=detector, reference=True).bits, sent[0].bits
    )
