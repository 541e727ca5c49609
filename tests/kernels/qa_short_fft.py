"""The compiled FFT of 64 points, against NumPy's."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import numpy as np
from gnuradio.ambc.carriers.ofdm import TUNING, cut, demodulate
from gnuradio.ambc.kernels.buffer import SampleBuffer
from hypothesis import given
from hypothesis import strategies as st


@given(st.integers(0, 2**32), st.integers(1, 3), st.floats(-0.5, 0.5), st.booleans())
def test_short_symbols_have_numpys_spectra(seed, antennas, cfo, inverted):
    rng, buffer, tunings = np.random.default_rng(seed), SampleBuffer(antennas), np.zeros(2, TUNING)
    buffer.append(rng.normal(size=(antennas, 500, 2)) @ [1, 1j])
    tunings["cfo"], tunings["inverted"] = (cfo, 0.01), inverted
    starts, owners = rng.integers(0, 400, 6), rng.integers(0, 2, 6)
    times = starts[:, None] + np.arange(64)
    windows = (
        buffer[0:500][:, times].swapaxes(0, 1) * np.exp(-2j * np.pi * tunings["cfo"][owners, None] * times)[:, None]
    )
    windows = windows.conj() if inverted else windows
    assert np.allclose(cut(buffer, starts, 64, tunings, owners), windows, atol=1e-3)
    assert np.allclose(demodulate(buffer, starts, 64, tunings, owners), np.fft.fft(windows) / 8, atol=1e-3)
