"""The resampler, against tones whose value is known at any time."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import numpy as np
from gnuradio.ambc.kernels.resampling import Resampler, interpolation_reach
from hypothesis import given
from hypothesis import strategies as st

RATIOS = st.sampled_from([1.25, 0.8, 2.0, 0.5, 35 / 32, 625 / 576, 125 / 96, 16.0]) | st.floats(0.3, 5)


@given(RATIOS, st.floats(-0.42, 0.42), st.lists(st.integers(0, 9000), max_size=6))
def test_a_tone_comes_through_however_the_stream_is_cut(step, share, cuts):
    frequency, resampler = share / max(step, 1), Resampler(step, antennas=2)
    tones = np.exp(2j * np.pi * np.outer([frequency, -frequency], np.arange(9000)))
    made = np.hstack([resampler.push(piece) for piece in np.split(tones, sorted(cuts), axis=1)])
    times, reach = np.arange(made.shape[1]) * step, interpolation_reach(step)
    assert times[-1] > 9000 - reach - step - 1
    error = made - np.exp(2j * np.pi * np.outer([frequency, -frequency], times))
    assert np.abs(error[:, times > reach]).max() < 4e-3
