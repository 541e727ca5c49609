"""The stages before a detector: compiled against plain NumPy, and what they promise."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import math
import sys
from dataclasses import replace

import numpy as np
import pytest
from gnuradio import ambc
from gnuradio.ambc.carriers.tuner import Tuner
from gnuradio.ambc.core.schemes import find_scheme
from gnuradio.ambc.core.slot import Layout
from gnuradio.ambc.detectors import DETECTORS
from gnuradio.ambc.detectors.base import Settings, stateless
from gnuradio.ambc.detectors.structured.reference import StructuredEm
from gnuradio.ambc.simulation.channels.room import Room
from gnuradio.ambc.tracking import constants
from gnuradio.ambc.tracking.features import Features
from gnuradio.ambc.tracking.pipeline import Pipeline
from gnuradio.ambc.tracking.score import Score
from gnuradio.ambc.tracking.track import Track
from gnuradio.ambc.tracking.transmitters import TransmitterTable
from gnuradio.ambc.tracking.trend import Trend
from hypothesis import given
from hypothesis import strategies as st
from support import LEGACY, ambient, capture, disturb, needs_captures, receive, reflect

CARRIER = ambc.Wifi(frame_bytes=300)
COMPILED = DETECTORS["structured-em"]
IN_NUMPY = replace(COMPILED, make=stateless(StructuredEm.detect_slots))
CUIF = Settings(find_scheme("cuif"))


def slots_of(samples, carrier=CARRIER):
    tuner = Tuner(carrier)
    return (tuner.push(np.pad(samples, (0, 4000))) + tuner.flush())[0]


def story(states):
    """A strong BD, a weak one by another path, and then none."""
    parts = [
        reflect(CARRIER, ambient(CARRIER, 9), "cuif", level, seed, states=states)[0]
        for seed, level in enumerate((-15, -27))
    ]
    return slots_of(disturb(np.concatenate([*parts, ambient(CARRIER, 10)[: 9 * CARRIER.slot_samples]]), 18))


def read(batches, settings=CUIF, kind=COMPILED, **options):
    pipeline = Pipeline(kind, settings, CARRIER.rate, **options)
    return [each for slots in batches for each in pipeline.push(slots)] + pipeline.read_before(sys.maxsize)


def one_by_one(slots):
    return [slots.select(np.array([i])) for i in range(len(slots))]


def distance(one, other):
    return np.linalg.norm(one - other) / np.linalg.norm(other)


@pytest.mark.parametrize(("states", "patience_s"), [(2, math.inf), (4, 0)])
def test_the_whole_receiver_reads_as_it_does_in_numpy(states, patience_s):
    settings = Settings(find_scheme("cuif", states))
    (compiled,) = read([story(states)], settings, patience_s=patience_s)
    (plain,) = read([story(states)], settings, IN_NUMPY, patience_s=patience_s, compiled=False)
    assert compiled.present[:, 0].tolist() == plain.present[:, 0].tolist() == [True] * 18 + [False] * 9
    for bits in map(slice, plain.bounds[:18], plain.bounds[1:19]):
        assert distance(compiled.llr[:, bits], plain.llr[:, bits]) < 0.05  # EM may stop one step apart
    assert distance(compiled.llr, plain.llr) < 0.005
    assert distance(compiled.response[:18], plain.response[:18]) < 0.02


@pytest.mark.parametrize(
    ("carrier", "count", "doppler_hz", "options"),
    [
        (ambc.Wifi(frame_bytes=200), 8, 300, {}),
        (ambc.Wifi(mbps=24), 4, 200, {"spread": 2}),
        (ambc.Wifi(frame_bytes=200), 6, 300, {"states": 4}),
        (ambc.Generic(fft_size=128), 3, 300, {}),
        (ambc.Lte(1.4e6, tdd=2), 6, 10, {}),
        (ambc.Generic(), 4, 0, {}),
    ],
)
def test_a_slot_is_steadied_alike_compiled_and_in_numpy(carrier, count, doppler_hz, options):
    links = Room(doppler_hz=doppler_hz, direct="equal").links()
    mixed, _ = reflect(carrier, ambient(carrier, count), "cuif", -22, 1, links=links, **options)
    slots = slots_of(disturb(mixed, 25), carrier)
    settings = Settings(find_scheme("cuif", options.get("states", 2)), spread=options.get("spread", 1))
    (compiled,) = Pipeline(COMPILED, settings, carrier.rate).read(slots)
    (plain,) = Pipeline(COMPILED, settings, carrier.rate, compiled=False).read(slots)
    assert compiled.found.present.all()
    assert plain.found.present.all()
    for name in ("doppler", "noise_power"):
        scale = abs(plain.slots.facts[name]).max()
        np.testing.assert_allclose(compiled.slots.facts[name], plain.slots.facts[name], atol=0.03 * scale, err_msg=name)
    change = np.linalg.norm(plain.slots.symbols - slots.symbols)
    assert np.linalg.norm(compiled.slots.symbols - plain.slots.symbols) <= 0.02 * change
    assert distance(compiled.slots.channel, plain.slots.channel) < 1e-3


def test_a_remembered_bd_that_has_stopped_is_no_longer_reported():
    claims = 0
    for seed in range(10):
        samples = np.append(reflect(CARRIER, ambient(CARRIER, 12), "cuif", -29, seed)[0], ambient(CARRIER, 30))
        claims += read([slots_of(disturb(samples, 18, seed=seed))])[0].present[12:].sum()
    assert claims <= 3


@pytest.mark.parametrize("patience_s", [0, 5e-4, math.inf])
def test_neither_the_batches_nor_an_equal_layout_change_a_bit(patience_s):
    def llr(batches):
        return np.concatenate([each.llr[0] for each in read(batches, patience_s=patience_s)])

    slots = story(2)
    old = slots.layout
    copies = [replace(one, layout=Layout(old.frequencies, old.pilots, old.delays)) for one in one_by_one(slots)]
    np.testing.assert_array_equal(llr(copies), llr([slots]))


@given(st.integers(0, 2**32), st.integers(4, 64))
def test_features_keep_a_vectors_length_and_hold_a_smooth_one_in_their_last_few(seed, cells):
    rng = np.random.default_rng(seed)
    score = Score(Layout.plain(64, range(16)), 8, 1)
    features = Features(Trend(score, 1), 1)
    score.cells = cells
    score.frequencies = np.fft.fftfreq(64)
    features.precision = rng.uniform(0.1, 1, 64) * (rng.permutation(64) < cells)
    features.roots = np.sqrt(features.precision)
    features.find_shapes()
    rough = rng.standard_normal(64)
    assert np.linalg.norm(features.from_cells(rough)) == pytest.approx(np.linalg.norm(rough * features.roots), 1e-4)
    assert np.abs(features.from_cells(1 + 3 * score.frequencies)[:-2]).max() < 1e-4


@given(st.lists(st.floats(-50, 50), max_size=40))
def test_no_past_delays_a_verdict_by_more_than_the_tests_span(evidence):
    track = Track()
    for time, each in enumerate(evidence):
        track.test(each, time)
    span = constants.CEILING - constants.FLOOR + 1e-9
    track.test(-span, 50)
    assert track.empty_at == 50
    track.test(-constants.FLOOR + 1e-9, 51)
    assert track.odds > 0


@given(st.lists(st.integers(0, 3), min_size=1, max_size=12))
def test_the_table_tells_who_sent_each_slot(senders):
    radios = [([1], 0.0), ([1], 2e-3), ([1, 0.7j], 0.0), ([1, 0, 0, -0.7], 0.0)]
    frames = [
        disturb(ambient(CARRIER, 1), 25, radios[each][1], taps=radios[each][0], seed=n)
        for n, each in enumerate(senders)
    ]
    slots = slots_of(np.concatenate(frames))
    TransmitterTable().label(slots)
    told = slots.facts["transmitter"]
    np.testing.assert_array_equal(np.equal.outer(told, told), np.equal.outer(senders, senders))


@pytest.mark.parametrize("seed", range(4))
def test_the_level_is_right_with_a_detector_that_gives_no_response(seed):
    samples = ambient(CARRIER, 12)
    mixed, _ = reflect(CARRIER, samples, "cuif", -20, seed)
    pipeline = Pipeline(replace(COMPILED, make=stateless(llrs_alone)), CUIF, CARRIER.rate)
    (readout,) = pipeline.push(slots_of(disturb(mixed)))
    np.testing.assert_allclose(10 * np.log10(readout.reflection), -20, atol=1)


@needs_captures
@pytest.mark.parametrize("level_db", [-6, -12, -18])
def test_a_strong_bds_level_is_right_in_every_slot_of_a_recording(level_db):
    heard = receive(ambc.Wifi(), reflect(ambc.Wifi(), capture(LEGACY[0]), "cuif", level_db)[0], "cuif")
    levels = np.concatenate([each.reflection[each.present] for each in heard.readouts])
    np.testing.assert_allclose(10 * np.log10(levels), level_db, atol=1.5)


@pytest.mark.parametrize(
    ("carrier", "slots", "level_db"),
    [
        (ambc.Wifi(mbps=54), 40, -10),
        (ambc.Wifi(mbps=24), 30, -14),
        (ambc.Dvbt(constellation="64qam"), 4, -12),
        (ambc.Generic(1024, 64, constellation="64qam"), 4, -15),
        (ambc.Generic(1024, 64, constellation="64qam"), 4, -25),
    ],
    ids=str,
)
def test_the_level_is_right_where_a_reflection_overturns_decisions_on_qam(carrier, slots, level_db):
    levels = []
    for seed in (0, 1, 7):
        mixed = reflect(carrier, ambient(carrier, slots), "cuif", level_db, seed, links=Room(direct="equal").links())[0]
        readouts = receive(carrier, disturb(mixed, 30, seed=seed), "cuif").readouts
        levels += [each.reflection[each.present] for each in readouts]
    assert 10 * np.log10(np.concatenate(levels).mean()) == pytest.approx(level_db, abs=1.2)


@pytest.mark.parametrize(("spread", "is_told"), [(20, False), (21, True)])
def test_a_spread_that_leaves_no_room_for_a_bit_is_spoken_of(spread, is_told):
    heard = receive(ambc.Generic(), disturb(ambient(ambc.Generic(), 3)), spread=spread)
    assert any("no room" in each for each in heard.stream.notices) == is_told


def test_a_faint_bds_level_is_right_with_a_detector_that_gives_no_response():
    mixed, _ = reflect(CARRIER, ambient(CARRIER, 100), "cuif", -40, 1)
    pipeline = Pipeline(replace(COMPILED, make=stateless(llrs_alone)), CUIF, CARRIER.rate, np.inf)
    readouts = pipeline.push(slots_of(disturb(mixed, 22))) + pipeline.read_before(np.inf)
    levels = np.concatenate([each.reflection[each.present] for each in readouts])
    assert np.mean(10 * np.log10(levels)) == pytest.approx(-40, abs=1.5)


def llrs_alone(settings, slots, given):
    found = StructuredEm.detect_slots(settings, slots, given)
    return replace(found, response=0 * found.response)


@pytest.mark.parametrize(
    ("prior", "cause"),
    [({"response_error": 0.1}, "initial_response"), ({"initial_response": 0.1, "response_error": 1j}, "variances")],
)
def test_a_prior_that_makes_no_sense_is_refused(prior, cause):
    keywords = {name: np.full(32, value) for name, value in prior.items()}
    with pytest.raises(ValueError, match=cause):
        ambc.detect(np.ones((20, 32), complex), np.ones(32), **keywords)


@pytest.mark.parametrize("scheme", ["camf", "cuif"])
@pytest.mark.parametrize("carrier", [ambc.Generic(), CARRIER], ids=["generic", "wifi"])
def test_a_bd_that_comes_and_goes_has_its_true_level_and_no_slot_between_its_bursts(carrier, scheme):
    plain = ambient(carrier, 60)
    keyed = reflect(carrier, plain, scheme, -10)[0][: len(plain)]
    is_on = np.isin(np.arange(60) % 15, (5, 6, 7))
    samples = np.where(np.resize(is_on.repeat(carrier.slot_samples), len(plain)), keyed, plain)
    readouts = receive(carrier, disturb(samples, 20), scheme).readouts
    present = np.concatenate([each.present[:, 0] for each in readouts])
    levels = np.concatenate([each.reflection[:, 0] for each in readouts])[present]
    np.testing.assert_array_equal(present, is_on)
    np.testing.assert_allclose(10 * np.log10(levels), -10, atol=1.5)


@pytest.mark.parametrize("scheme", ["camf", "cuif"])
def test_a_reflection_is_not_counted_as_noise_in_a_signal_that_has_none(scheme):
    readouts = receive(CARRIER, reflect(CARRIER, ambient(CARRIER, 20), scheme, -20)[0], scheme).readouts
    assert np.median(np.concatenate([each.snr for each in readouts])) > 1e4
