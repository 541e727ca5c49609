"""Silence and clipping, judged against full scale."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import numpy as np
import pytest
from gnuradio.ambc import Wifi
from gnuradio.ambc.recordings.samples import SampleType
from gnuradio.ambc.simulation.noise import gaussian
from scipy import signal
from support import ambient, disturb, reflect

TONE = np.exp(0.3j * np.arange(200_000))


@pytest.fixture
def summary(command):
    def run(samples, kind):
        SampleType.named(kind).encode(samples).tofile(f"a.{kind}")
        result = command("rx", f"a.{kind}", "--carrier", "wifi", "--json")
        return result.summary, result.err

    return run


@pytest.mark.parametrize("kind", ["ci8", "cu8", "cf32"])
@pytest.mark.parametrize("counts", [0.5, 1, 2])
def test_a_count_or_two_of_noise_is_no_signal(summary, kind, counts):
    noise = np.rint(gaussian((200_000,), counts**2, np.random.default_rng(0)).view(np.float32)).view(np.complex64)
    assert summary(noise / 128, kind)[0]["diagnosis"] == "no signal"


@pytest.mark.parametrize("kind", ["ci8", "ci16", "cf32"])
@pytest.mark.parametrize("level", [0.02, 0.1, 0.5])
def test_a_tone_within_range_is_not_clipping(summary, kind, level):
    assert not summary(level * TONE, kind)[0]["clipping"]


@pytest.mark.parametrize("kind", ["ci16", "cf32"])
def test_clipping_ahead_of_a_radios_filters_is_noticed(summary, kind):
    wide = signal.resample_poly(ambient(Wifi(), 12), 4, 1).astype(np.complex64)
    clipped = np.clip(3 * wide.view(np.float32), -0.7, 0.7).view(np.complex64)
    assert summary(signal.resample_poly(clipped, 1, 4), kind)[0]["clipping"]


@pytest.mark.parametrize(("gain", "clips"), [(0.2, False), (0.8, True)])
def test_clipping_is_told_also_when_packets_arrive(summary, gain, clips):
    found, said = summary(gain * disturb(reflect(Wifi(), ambient(Wifi(), 12), reflection_db=-15)[0]), "ci8")
    assert found["packets"]
    assert found["clipping"] == ("clipping" in said) == clips
