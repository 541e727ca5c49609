"""The stages around a detector: each by itself, and the compiled detector against them all."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio import ambc
from gnuradio.ambc.carriers.tuner import Tuner
from gnuradio.ambc.core.schemes import find_scheme
from gnuradio.ambc.core.slot import Layout
from gnuradio.ambc.detectors import DETECTORS
from gnuradio.ambc.detectors.base import Given, Settings
from gnuradio.ambc.detectors.presence import RUN, count_miss, outlook_after
from gnuradio.ambc.pipeline import stream_detector
from gnuradio.ambc.pipeline.transmitters import TransmitterTable, label_in_numpy
from hypothesis import given
from hypothesis import strategies as st
from support import ambient, disturb, reflect

CARRIER = ambc.Wifi(frame_bytes=300)
FUSED = DETECTORS["structured-em"]
IN_STAGES = replace(FUSED, make=FUSED.make_reference, make_fused=None)


def slots_of(samples):
    return Tuner(CARRIER).push(np.pad(samples, (0, 4000)))[0]


def story(states):
    """A strong BD, a weak one by another path, and then none."""
    parts = [
        reflect(CARRIER, ambient(CARRIER, 9), "cuif", level, seed, states=states)[0]
        for seed, level in enumerate((-15, -27))
    ]
    return slots_of(disturb(np.concatenate([*parts, ambient(CARRIER, 10)[: 9 * CARRIER.slot_samples]]), 18))


@pytest.mark.parametrize("states", [2, 4])
def test_the_fused_detector_equals_the_stages_run_one_by_one(states):
    settings = Settings(find_scheme("cuif", states))
    fused, staged = (stream_detector(kind, settings)(story(states), Given()) for kind in (FUSED, IN_STAGES))
    assert fused.present[:, 0].tolist() == staged.present[:, 0].tolist() == [True] * 18 + [False] * 9
    for rows in map(story(states).rows, range(18)):
        assert np.linalg.norm(fused.llr[0, rows] - staged.llr[0, rows]) < 0.03 * np.linalg.norm(staged.llr[0, rows])
    assert np.linalg.norm(fused.response[:18] - staged.response[:18]) < 0.02 * np.linalg.norm(staged.response[:18])


def test_a_remembered_bd_that_has_stopped_is_no_longer_reported():
    claims = 0
    for seed in range(10):
        samples = np.append(reflect(CARRIER, ambient(CARRIER, 12), "cuif", -29, seed)[0], ambient(CARRIER, 30))
        claims += (
            stream_detector(FUSED, Settings(find_scheme("cuif")))(slots_of(disturb(samples, 18, seed=seed)), Given())
            .present[12:]
            .sum()
        )
    assert claims <= 3


def test_an_equal_layout_keeps_what_is_remembered():
    def read(renew):
        slots, detect = story(2), stream_detector(FUSED, Settings(find_scheme("cuif")))
        layout = slots.layout
        each = (slots.select(np.array([i])) for i in range(18))
        copies = (replace(one, layout=Layout(layout.frequencies, layout.pilots, layout.delays)) for one in each)
        return np.concatenate([detect(one, Given()).llr.ravel() for one in (copies if renew else each)])

    np.testing.assert_array_equal(read(renew=True), read(renew=False))


@given(st.lists(st.integers(0, 3), min_size=1, max_size=12))
def test_both_forms_of_the_table_tell_who_sent_each_slot(senders):
    radios = [([1], 0.0), ([1], 2e-3), ([1, 0.7j], 0.0), ([1, 0, 0, -0.7], 0.0)]
    frames = [
        disturb(ambient(CARRIER, 1), 25, radios[each][1], taps=radios[each][0], seed=n)
        for n, each in enumerate(senders)
    ]
    compiled = slots_of(np.concatenate(frames))
    plain = replace(compiled, facts=compiled.facts.copy())
    TransmitterTable().label(compiled)
    TransmitterTable(label=label_in_numpy).label(plain)
    told = compiled.facts["transmitter"]
    np.testing.assert_array_equal(told, plain.facts["transmitter"])
    np.testing.assert_array_equal(np.equal.outer(told, told), np.equal.outer(senders, senders))


def test_a_bd_is_expected_after_a_run_and_until_two_misses():
    misses, expected = 0, []
    for heard in [True] * 2 * RUN + [False] * 2:
        misses = count_miss(misses, heard)
        expected.append(outlook_after(misses, 1000, 1.0).expected)
    assert expected == [False] * (RUN - 1) + [True] * (RUN + 2) + [False]
