"""A carrier is found wherever it lies in the recorded band."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import functools

import numpy as np
import pytest
from gnuradio import ambc, blocks, gr
from gnuradio.ambc.carriers import CARRIERS, Carrier
from gnuradio.ambc.carriers.wifi import Wifi
from gnuradio.ambc.reception.warm import smallest
from scipy import signal
from support import ambient, ber, capture, disturb, needs_captures, receive, reflect, slow, store


def moved(samples, up, cycles):
    wide = signal.resample(samples, round(len(samples) * up))
    return (wide * np.exp(2j * np.pi * cycles * np.arange(len(wide)))).astype(np.complex64)


@functools.cache
def on_air(name, message=b"hi"):
    carrier = smallest(CARRIERS[name])
    carrier = carrier.sampled_at(carrier.rate)
    mixed = reflect(carrier, ambient(carrier, 5 if carrier.continuous else 10), "cuif", -15, message=message)[0]
    return carrier, disturb(np.pad(mixed, (2000, 2000 - len(mixed) % 4)), 30)


@pytest.mark.parametrize("name", [name for name, kind in CARRIERS.items() if issubclass(kind, Carrier)])
@pytest.mark.parametrize(("up", "cycles"), [(2, 0.125), (2.5, -0.27), slow(4, 0.33)])
def test_the_bits_are_the_same_as_on_centre_and_starts_count_input_samples(name, up, cycles):
    carrier, samples = on_air(name)
    centred = receive(carrier, samples, "cuif")
    beside = receive(carrier, moved(samples, up, cycles) + 0.3, "cuif", up * carrier.rate)
    assert len(beside.slots) == len(centred.slots) > 3
    for (start, llr), (own_start, own_llr) in zip(beside.slots, centred.slots, strict=True):
        assert start == pytest.approx(up * own_start, abs=2 * up)
        np.testing.assert_array_equal(llr < 0, own_llr < 0)
    np.testing.assert_allclose(beside.facts["cfo"], cycles, atol=1e-3)
    assert any("from the centre" in notice for notice in beside.stream.notices)


@needs_captures
def test_recorded_wifi_is_found_off_centre():
    mixed, sent = reflect(Wifi(), capture("wifi/cable_11a_6mbps.ci16"))
    heard = receive(Wifi(), moved(mixed, 1.25, 0.12), rate=25e6)
    assert ber([slot._replace(start=1.25 * slot.start) for slot in sent], heard) == 0


@needs_captures
def test_recorded_lte_is_found_off_centre():
    heard = receive(ambc.Lte(), moved(capture("lte/fdd_1s_rtlsdr.cu8")[:200_000], 2, -0.2), rate=3.84e6)
    assert heard.stream.identity["cell"] == 142
    assert len(heard.starts) >= 9


def test_offset_chooses_among_several(command):
    both = sum(moved(on_air("wifi", message)[1], 2.5, cycles) for message, cycles in ((b"lo", -0.25), (b"hi", 0.25)))
    both.tofile("two.cf32")
    for offset, payload in (("-12.5M", b"lo"), ("12.3M", b"hi")):
        result = command("rx", "two.cf32", "--carrier", "wifi", "--rate", "50M", "--offset", offset, "--json")
        assert {each["payload"] for each in result.packets} == {payload.hex()}
    assert "--offset chooses another" in command("rx", "two.cf32", "--carrier", "wifi", "--rate", "50M").err


@pytest.mark.parametrize("offset", [None, 5e6])
def test_the_block_finds_it_too(offset):
    graph, receiver = gr.top_block(), ambc.receiver("wifi", "cuif", sample_rate=40e6, offset=offset)
    graph.connect(blocks.vector_source_c(moved(on_air("wifi")[1], 2, 0.125)), receiver)
    packets = store(graph, receiver, "packets")
    graph.run()
    assert {payload.tobytes() for _, payload in packets()} == {b"hi"}
