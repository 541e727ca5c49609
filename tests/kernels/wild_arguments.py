"""Whatever the public arguments, a kernel stays within its arrays. qa_bounds.py runs this with bounds checks on."""

import contextlib

import numpy as np
import pytest
from gnuradio import ambc
from gnuradio.ambc.kernels import mixing, viterbi
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ambient, disturb, reflect

WILD = st.sampled_from([-1, 0, 2.0, 2.5, 10**4, float("nan"), "2", None])


def mostly(usual):
    return st.integers(0, 19).flatmap(lambda roll: usual if roll else WILD)


@st.composite
def arguments(draw):
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    slots, rows, antennas, width = (draw(st.integers(*each)) for each in ((0, 3), (5, 40), (1, 3), (1, 70)))
    row = (antennas, width) if antennas > 1 else (width,)
    channel = rng.standard_normal((slots, *row, 2)) @ [1, 1j] * (rng.random(width) < draw(st.sampled_from([1, 0.5, 0])))
    keyed = 1 + 0.3 * rng.choice([-1, 1], (slots, rows, *[1] * len(row)))
    symbols = channel[:, None] * keyed * rng.choice([-1, 1], (slots, rows, *row))
    symbols += rng.normal(0, draw(st.sampled_from([0, 0.1, 10])), symbols.shape)
    symbols[:, rng.random(rows) < draw(st.sampled_from([0, 0, 0.3]))] = 0
    optional = {
        "scheme": st.sampled_from(["camf", "cuif", ambc.Scheme([1, 0.2j]), ambc.Scheme(np.arange(16))]),
        "detector": st.sampled_from(["structured-em", "structured-em", "em", "known-channel"]),
        "constellation": st.sampled_from(["bpsk", "qpsk", "16qam", "64qam"]),
        "pilot_bits": st.lists(st.integers(0, 1), max_size=6),
        "noise_power": mostly(st.floats(1e-12, 1e6)),
        "initial_response": st.just(0.3 * channel),
        "iterations": mostly(st.integers(0, 13)).filter(lambda each: each != 10**4),
        "channel_error": mostly(st.floats(0, 10)),
        "spread": mostly(st.integers(1, 4)),
        "devices": mostly(st.integers(1, 4)),
        "states": mostly(st.sampled_from([2, 4, 8])),
        "pilots": mostly(st.integers(1, 50).map(lambda count: 1.5 * (rng.random((count, width)) < 0.3))),
        "frequencies": mostly(st.just(rng.uniform(-1, 1, width))),
        "delays": mostly(st.lists(st.integers(-20, 20), max_size=3) | st.just([0, 10000])),
    }
    names = draw(st.lists(st.sampled_from(list(optional)), max_size=6))
    return {
        "symbols": symbols,
        "channel": channel,
        "antennas": antennas,
        **{name: draw(optional[name]) for name in names},
    }


def test_the_checks_are_on_for_lanes_too():
    with pytest.raises(IndexError, match="lanes"):
        viterbi.decode(np.ones(2, "f"), np.zeros((3, 40), "f"), np.zeros(1, np.uint8))
    with pytest.raises(IndexError):
        mixing.convolve(np.ones(10, "F"), np.ones(2, "F"), np.zeros(16, "F"))


@settings(max_examples=400)
@given(arguments())
def test_detect_gives_finite_llrs_or_names_a_bad_argument(given):
    with contextlib.suppress(ambc.BadInput):
        assert np.isfinite(ambc.detect(**given).llr).all()


@settings(max_examples=25)
@given(st.integers(8, 70), st.integers(12, 40), st.integers(1, 2), st.sampled_from([2, 4]), st.integers(1, 2))
def test_a_stream_of_any_shape_stays_within_the_arrays(size, symbols, spread, states, antennas):
    carrier = ambc.Generic(size, 8, symbols)
    mixed, _ = reflect(carrier, ambient(carrier, 8), "cuif", -12, spread=spread, states=states)
    samples = [disturb(np.pad(mixed, (0, 999)), 25, seed=each) for each in range(antennas)]
    assert ambc.receive(samples, carrier, "cuif", spread=spread, states=states)[-1]["slots"] == 8
