"""The compiled mixer and filters, against NumPy."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import numpy as np
from gnuradio.ambc.kernels.mixing import convolve, convolve_moving, shift
from hypothesis import given
from hypothesis import strategies as st


def noise(*shape):
    return (np.random.default_rng(shape).normal(size=(*shape, 2)) @ [1, 1j]).astype(np.complex64)


@given(st.integers(0, 3000), st.integers(0, 10**9), st.floats(-0.5, 0.5))
def test_a_shift_multiplies_by_a_tone_however_late_in_the_stream(count, first, frequency):
    samples = noise(count)
    expected = samples * np.exp(2j * np.pi * frequency * (first + np.arange(count)))
    shift(samples, first, frequency)
    assert np.allclose(samples, expected, atol=1e-4)


@given(st.integers(1, 3000), st.integers(1, 9))
def test_a_filter_adds_numpys_convolution(count, length):
    samples = noise(count + length - 1)
    taps = noise(length)
    out = np.ones(count, np.complex64)
    convolve(samples, taps, out)
    assert np.allclose(out, 1 + np.convolve(samples, taps, "valid"), atol=1e-4)


@given(st.integers(1, 500), st.integers(1, 9), st.integers(0, 99))
def test_moving_taps_follow_straight_lines_between_their_rows(count, length, offset):
    samples = noise(count + length - 1)
    taps = noise(8, length)
    out = np.ones(count, np.complex64)
    convolve_moving(samples, taps, 100, offset, out)
    gains = [np.interp(offset + np.arange(count), 100 * np.arange(8), each) for each in taps.T]
    expected = sum(gain * samples[length - 1 - p :][:count] for p, gain in enumerate(gains))
    assert np.allclose(out, 1 + expected, atol=1e-4)
