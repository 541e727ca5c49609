"""Each block, in real flowgraphs."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import gc
import json

import numpy as np
import pmt
import pytest
import zmq
from gnuradio import ambc, blocks, gr
from gnuradio.ambc.blocks.messages import pdu
from gnuradio.ambc.blocks.simulated_link import simulate
from support import ambient, disturb, free_port, receive, reflect, store, wait_until


def through(graph, samples, block, port=0):
    graph.connect(blocks.vector_source_c(samples), block)
    graph.connect((block, port), sink := blocks.vector_sink_c())
    graph.run()
    return np.array(sink.data())


def emulate(graph, samples, reflection, **options):
    paths = ambc.channel_emulator(**options)
    graph.connect(blocks.vector_source_c(reflection), (paths, 1))
    return through(graph, samples, paths, 1)


@pytest.mark.parametrize("carrier", ["generic", "wifi", "dvbt", "lte"])
def test_a_message_crosses_the_whole_link(command, carrier):
    assert "): né\\x1b" in command("demo", "--carrier", carrier, "--message", "né\x1b").out


@pytest.mark.parametrize("scheme", ["cuif", "ook", "ook-differential", "prefix", "switch"])
def test_every_scheme_crosses_it(command, scheme):
    assert "): hello" in command("demo", "--scheme", scheme, "--snr-db", 30, "--reflection-db", -7).out


@pytest.mark.parametrize("seed", range(6))
def test_a_strong_switch_does_not_drag_the_channel_along(command, seed):
    command("tx", "a.sigmf-data", "--scheme", "switch", "--message", "hello", "--reflection-db", -6, "--seed", seed)
    assert len(command("rx", "a.sigmf-meta", "--scheme", "switch", "--json").packets) == 2


def test_a_block_that_fails_ends_the_flowgraph_and_the_command(command):
    result = command("demo", "--detector", "exhaustive")
    assert result.status == 2
    assert "smaller slot" in result.err


def test_a_packet_carries_the_level_phase_snr_and_offset_that_were_set():
    channel = {
        "snr_db": 25,
        "reflection_db": -20,
        "phase_rad": 1.0,
        "cfo_hz": 120e3,
        "direct_taps": [1],
        "incoming_taps": [1],
    }
    ((record, payload),) = simulate(ambc.Generic(), 3, 0, [{"message": "hi", "device": 7}], channel, {})["packets"]
    assert (record["device"], payload.tobytes()) == (7, b"hi")
    assert [record["reflection_db"], record["snr_db"], record["cfo_hz"] / 1e3] == pytest.approx([-20, 25, 120], abs=0.5)
    flat = simulate(ambc.Generic(), 3, 0, [{"message": "hi", "scheme": "cuif"}], channel, {"scheme": "cuif"})
    assert flat["packets"][0][0]["phase_rad"] == pytest.approx(1.0, abs=0.05)


def test_two_bds_share_slots_and_two_antennas_hear_them():
    bds = [{"scheme": "cuif", "message": f"from {d}", "device": d, "pattern": d, "loop": True} for d in range(2)]
    heard = simulate(
        ambc.Wifi(), 8, 0, bds, {"antennas": 2, "reflection_db": [-15, -22]}, {"scheme": "cuif", "devices": 2}
    )
    assert {(record["device"], payload.tobytes()) for record, payload in heard["packets"]} == {
        (0, b"from 0"),
        (1, b"from 1"),
    }


def test_the_emulator_is_the_papers_equation(graph):
    sent, back = ambient(ambc.Generic(), 1), ambient(ambc.Generic(), 1, 1)
    heard = emulate(
        graph, sent, back, snr_db=np.inf, reflection_db=-20, phase_rad=0.5, direct_taps=[1, 0.5j], cfo_hz=1e5
    )
    expected = (np.convolve(sent, [1, 0.5j])[:-1] + 0.1 * np.exp(0.5j) * back) * np.exp(
        2j * np.pi * np.arange(len(sent)) / 200
    )
    np.testing.assert_allclose(heard, expected, atol=1e-3)


def test_the_emulators_noise_clock_and_fading_are_as_set_and_seeded(graph):
    ones, period = np.ones(100_000), ambc.Generic().slot_samples
    noise = emulate(graph, 0 * ones, 0 * ones, snr_db=10, clock_ppm=1000)
    assert (np.var(noise), len(noise)) == pytest.approx((0.1, 100_100), rel=1e-4, abs=2e-3)
    faded = [
        emulate(gr.top_block(), ones, 0 * ones, snr_db=np.inf, direct_taps=1, fading="slot", seed=seed)
        for seed in (1, 1, 2)
    ]
    np.testing.assert_array_equal(
        np.flatnonzero(np.abs(np.diff(faded[0])) > 1e-5) + 1, np.arange(period, 100_000, period)
    )
    assert np.array_equal(faded[0], faded[1])
    assert not np.array_equal(faded[0], faded[2])


def test_phase_noise_has_the_linewidth_that_was_set(graph):
    ones = np.ones(400_000)
    tone = emulate(graph, ones, 0 * ones, snr_db=np.inf, direct_taps=[1], linewidth_hz=1e5)
    assert np.mean(tone[50:] * tone[:-50].conj()).real == pytest.approx(np.exp(-np.pi * 1e5 * 50 / 20e6), abs=0.03)


def test_the_bd_matches_its_filter_to_the_channel_that_it_hears(graph):
    taps, carrier = np.array([0.3j, 0.8, -0.4, 0.2 + 0.2j]), ambc.Generic()
    truth = store(graph, bd := ambc.bd_modulator(carrier, message="hi"), "truth")
    heard = disturb(ambient(carrier, 2), 50, taps=taps)
    reflected = through(graph, heard, bd)
    matched = taps[::-1].conj() / np.linalg.norm(taps)
    np.testing.assert_allclose(truth()[0][0]["filter"], matched, atol=0.02)
    first = np.flatnonzero(reflected)[0]
    keyed = np.convolve(heard, matched)[first : first + 160] * np.repeat([1, -1, -1, 1], 40)
    assert np.median(np.abs(reflected[first : first + 160] - keyed)) < 0.03


def test_a_prefix_shorter_than_the_filter_is_refused():
    with pytest.raises(ValueError, match="prefix of 4 samples is shorter"):
        ambc.bd_modulator(ambc.Generic(prefix=4))


def test_pdus_become_packets_and_malformed_ones_are_counted(graph):
    paths, bd, receiver = ambc.channel_emulator(), ambc.bd_modulator(), ambc.receiver()
    graph.connect(ambc.ambient_source(), blocks.throttle(8, 1e6), paths, bd, (paths, 1))
    graph.connect((paths, 1), receiver)
    graph.msg_connect(post := blocks.message_strobe(pmt.PMT_T, 20), "strobe", bd, "pdus")
    packets = store(graph, receiver, "packets")
    graph.start()
    for message in (
        pmt.cons(pmt.PMT_NIL, pmt.from_long(1)),
        pdu({}, np.ones(3, np.float32)),
        pdu({}, np.zeros(0, np.uint8)),
    ):
        post.set_msg(message)
        wait_until(lambda before=bd.dropped: bd.dropped > before + 1)
    post.set_msg(pdu({}, np.frombuffer(b"at last", np.uint8)))
    wait_until(packets)
    assert packets()[0][1].tobytes() == b"at last"
    for message, text in ((pmt.intern("né"), "né"), (pmt.cons(pmt.intern("key"), pmt.intern("typed")), "typed")):
        post.set_msg(message)  # as a Message Strobe and a Message Edit Box send it
        wait_until(lambda text=text: packets()[-1][1].tobytes() == text.encode())


@pytest.mark.parametrize(
    ("carrier", "vlen", "slots"), [(ambc.Generic(), 32, 5), (ambc.Wifi(), 64, 5), (ambc.Dvbt(), 1024, 4)], ids=str
)
@pytest.mark.parametrize("most", [7, 1000, 10**6])
def test_front_end_and_detector_blocks_give_the_receivers_bits_at_any_buffer_size(graph, carrier, vlen, slots, most):
    samples = disturb(reflect(carrier, ambient(carrier, slots))[0])
    source, detector = blocks.vector_source_c(samples), ambc.em_detector(vlen)
    source.set_max_noutput_items(most)
    graph.connect(source, ambc.ofdm_frontend(carrier, vlen=vlen), detector, bits := blocks.vector_sink_b())
    packets, expected = store(graph, detector, "packets"), receive(carrier, samples)
    graph.run()
    np.testing.assert_array_equal(bits.data(), np.concatenate([llr < 0 for _, llr in expected.slots]))
    assert len(packets()) == len(expected.packets) > 0


@pytest.mark.parametrize(
    ("scheme", "detector"),
    [
        ("camf", "structured-em"),
        ("camf", "em"),
        ("cuif", "known-channel"),
        ("cuif", "known-carrier"),
        ("ook", "energy"),
        ("prefix", "cyclic-prefix"),
    ],
)
def test_the_papers_model_feeds_every_detector(graph, scheme, detector):
    source, heard, sent = (
        ambc.paper_source(scheme, snr_db=25, slots=20),
        blocks.vector_sink_b(),
        blocks.vector_sink_b(),
    )
    graph.connect(source, ambc.em_detector(32, scheme, detector), heard)
    graph.connect((source, 1), sent)
    graph.run()
    assert len(sent.data()) == 20 * 96
    assert np.mean(np.array(heard.data()) != sent.data()) < (0.05 if scheme == "ook" else 0.005)


def test_the_detector_hands_out_the_carriers_own_symbols(graph):
    sent = np.random.default_rng(0).choice([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j], (20, 32)) / 2**0.5
    heard = (1 + 0.2j * np.tile([1, -1, -1, 1], 5)[:, None]) * sent
    graph.connect(
        blocks.vector_source_c(heard.ravel(), vlen=32), detector := ambc.em_detector(channel=np.ones(32), symbols=20)
    )
    decisions = store(graph, detector, "carrier")
    graph.run()
    np.testing.assert_allclose(decisions()[0][1], sent.ravel(), atol=1e-6)


def test_the_monitor_shows_the_true_channel_beside_its_estimate(graph):
    paths, bd, receiver = (
        ambc.channel_emulator(snr_db=30),
        ambc.bd_modulator(message="hi", loop=True),
        ambc.receiver(),
    )
    graph.connect(ambc.ambient_source(), blocks.throttle(8, 3e5), paths, bd, (paths, 1))
    graph.connect((paths, 1), receiver)
    monitor, sinks = ambc.link_monitor(), [blocks.vector_sink_f(32) for _ in range(2)]
    for block, port in ((paths, "truth"), (bd, "truth"), (receiver, "slots")):
        graph.msg_connect(block, port, monitor, port)
    for port, sink in enumerate(sinks):
        graph.connect((monitor, port), sink)
    graph.start()
    wait_until(lambda: min(len(sink.data()) for sink in sinks) >= 320)
    true, estimate = (np.array(sink.data()[288:320]) for sink in sinks)
    np.testing.assert_allclose(estimate, true, atol=0.03)
    assert true.max() > 0.3
    assert monitor.ber == 0


def test_blocks_survive_without_a_reference_and_a_recording_reaches_a_subscriber(graph, capfd):
    reflect(ambc.Wifi(), ambient(ambc.Wifi(), 5), message=b"\x07")[0].tofile("in.cf32")
    port = free_port()

    def build():
        graph.connect(
            ambc.recording_source("in.cf32", loop=True), blocks.throttle(8, 1e6), receiver := ambc.receiver("wifi")
        )
        graph.msg_connect(receiver, "packets", ambc.json_publisher(port), "packets")
        graph.msg_connect(receiver, "packets", ambc.packet_text(), "packets")

    build()
    gc.collect()
    with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        subscriber.connect(f"tcp://127.0.0.1:{port}")
        subscriber.subscribe("")
        graph.start()
        assert subscriber.poll(60_000)
        assert [json.loads(subscriber.recv())["payload"] for _ in range(3)] == ["07"] * 3
    assert "device 1: \\x07\n" in capfd.readouterr().out
