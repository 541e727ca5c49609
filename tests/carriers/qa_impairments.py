"""What radios do to signals. The same bits must come out."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import functools

import numpy as np
import pytest
from gnuradio.ambc import Dvbt, Generic, Lte, Wifi
from gnuradio.ambc.kernels.resampling import Resampler
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal
from support import ambient, ber, capture, disturb, needs_captures, receive, reflect

SIGNALS = {"wifi": (Wifi(mbps=24), 24), "generic": (Generic(), 12), "dvbt": (Dvbt(), 4), "lte": (Lte(3e6), 8)}
KINDS = [*SIGNALS, pytest.param("recorded", marks=needs_captures)]


@functools.cache
def on_air(kind):
    if kind == "recorded":
        samples = capture("wifi/cable_11a_6mbps.ci16")
        return Wifi(), *reflect(Wifi(), samples / samples.std())
    carrier, slots = SIGNALS[kind]
    mixed, sent = reflect(carrier, ambient(carrier, slots), reflection_db=-15)
    return carrier, disturb(np.append(mixed, np.zeros(999, np.complex64)), 28), sent


def turned(samples, cycles):
    return samples * np.exp(2j * np.pi * cycles * np.arange(len(samples)))


def gain_step(samples, carrier, sent):
    return samples * np.where(np.arange(len(samples)) < sent[len(sent) // 2].start - 5, 1, 0.1)


def offset_of(carrier):
    return -450e3 / 20e6 if not carrier.continuous else -30e3 / carrier.rate


def two_clocks(samples, carrier, sent):
    tuner = 80e-6 * (2.4e9 if not carrier.continuous else 6e8) / carrier.rate
    return turned(Resampler(1 + 50e-6).push(samples)[0], tuner)


IMPAIRMENTS = {
    "tiny": lambda samples, *_: samples * 1e-4,
    "huge": lambda samples, *_: samples * 32767,
    "gain step": gain_step,
    "dc": lambda samples, *_: samples + (0.6 + 0.8j),
    "dc and offset": lambda samples, carrier, _: turned(samples, offset_of(carrier)) + 1,
    "offset": lambda samples, carrier, _: turned(samples, offset_of(carrier)),
    "two clocks": two_clocks,
    "iq imbalance": lambda samples, *_: 1.03 * samples.real + 1j * (samples.imag + 0.03 * samples.real),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", IMPAIRMENTS)
def test_the_same_bits_come_out(kind, name):
    carrier, samples, sent = on_air(kind)
    heard = receive(carrier, IMPAIRMENTS[name](samples, carrier, sent).astype(np.complex64))
    assert ber(sent, heard) <= 0.005
    assert len(heard.starts) == len(sent)


@pytest.mark.parametrize("kind", KINDS)
def test_an_inverted_spectrum_is_corrected_with_a_notice(kind):
    carrier, samples, sent = on_air(kind)
    heard = receive(carrier, turned(samples, 1e-3).conj().astype(np.complex64))
    assert ber(sent, heard) <= 0.005
    assert "inverted" in "".join(heard.stream.notices)


@pytest.mark.parametrize("kind", ["wifi", "dvbt", "lte", KINDS[-1]])
def test_another_rate_is_resampled_and_starts_are_in_its_own_samples(kind):
    carrier, samples, sent = on_air(kind)
    heard = receive(carrier, signal.resample_poly(samples, 5, 4).astype(np.complex64), rate=1.25 * carrier.rate)
    assert ber([slot._replace(start=1.25 * slot.start) for slot in sent], heard, reach=6) <= 0.005


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("fault", ["nan", "dropped"])
def test_a_fault_costs_only_the_slot_that_it_touches(kind, fault):
    carrier, samples, sent = on_air(kind)
    hit = [slot for slot in sent if len(slot.bits) > 8][1]
    at, lost = hit.start + 1500, 37 * (fault == "dropped")
    samples = np.delete(samples, slice(at, at + lost))
    samples[at : at + 3 * (fault == "nan")] = np.nan
    heard = receive(carrier, samples)
    assert (
        ber([slot._replace(start=slot.start - lost * (slot.start > at)) for slot in sent if slot is not hit], heard)
        <= 0.005
    )
    assert {packet.payload for packet in heard.packets} <= {b"hi"}
    assert heard.tuner.meter.broken_samples == 3 if fault == "nan" else heard.stream.counts["damaged"] == 1


def test_a_dc_offset_alone_is_no_frame():
    samples = disturb(np.full(200_000, 1 + 1j, np.complex64), 20)
    assert [len(receive(carrier, samples).starts) for carrier in (Wifi(), Generic())] == [0, 0]


@pytest.mark.parametrize("kind", list(SIGNALS))
@settings(max_examples=6)
@given(st.integers(0, 2**32), st.integers(1, 200))
def test_results_do_not_depend_on_how_the_stream_is_cut(kind, seed, pieces):
    carrier, samples, _ = on_air(kind)
    cuts = np.sort(np.random.default_rng(seed).integers(0, len(samples), pieces))
    whole, cut = receive(carrier, samples, cuts=[]), receive(carrier, samples, cuts=cuts)
    np.testing.assert_array_equal(whole.starts, cut.starts)
    np.testing.assert_allclose(*(np.concatenate([llr for _, llr in each.slots]) for each in (whole, cut)), rtol=0.02)
    assert [packet.payload for packet in whole.packets] == [packet.payload for packet in cut.packets]
