"""The link taken apart, and what the blocks read from a radio's tags."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import csv
from collections import Counter
from pathlib import Path

import numpy as np
import pmt
import pytest
from gnuradio import ambc, blocks, filter, gr
from gnuradio.ambc.blocks.messages import pdu, view_of
from gnuradio.ambc.blocks.radio_tags import time_pmt
from gnuradio.ambc.link import air
from gnuradio.ambc.reception.receiver import Reception
from gnuradio.ambc.reception.watching import Watcher
from support import ROOT, ambient, disturb, receive, reflect, store, wait_until

WIFI = ambc.Wifi()


def payloads(packets, first=None):
    return [payload.tobytes() for _, payload in packets(first)]


def tag(offset, key, value):
    return gr.python_to_tag({"offset": offset, "key": pmt.intern(key), "value": value, "srcid": pmt.PMT_F})


def test_the_encoder_gives_the_air_formats_bits_and_nothing_between(graph):
    graph.connect(encoder := ambc.packet_encoder(device=7), bits := blocks.vector_sink_b())
    graph.msg_connect(blocks.message_strobe(pdu({}, np.frombuffer(b"hi", np.uint8)), 30), "strobe", encoder, "pdus")
    expected = np.concatenate([air.encode(air.Message(7, number, b"hi")) for number in range(2)])
    graph.start()
    wait_until(lambda: len(bits.data()) >= len(expected))
    np.testing.assert_array_equal(bits.data()[: len(expected)], expected)


def test_the_encoder_takes_a_message_from_python_as_the_bd_does(graph):
    graph.connect(encoder := ambc.packet_encoder(), bits := blocks.vector_sink_b())
    encoder.send("hi")
    graph.start()
    wait_until(lambda: len(bits.data()) >= air.packet_bits(2))
    np.testing.assert_array_equal(bits.data(), air.encode(air.Message(1, 0, b"hi")))


@pytest.mark.parametrize(("size", "noise"), [(1, 0), (20, 0), (4, 0.6)])
@pytest.mark.parametrize("most", [5, 10**6])
def test_the_decoder_needs_no_tags_and_claims_no_figures_without_them(graph, size, noise, most):
    rng = np.random.default_rng(0)
    first, second = (air.encode(air.Message(3, number, text)) for number, text in enumerate((b"one", b"the second")))
    bits = np.concatenate([rng.integers(0, 2, 37), first, rng.integers(0, 2, 500), np.delete(second, range(200, 230))])
    source = blocks.vector_source_f(size * (1 - 2.0 * bits + noise * rng.standard_normal(len(bits))))
    source.set_max_noutput_items(most)
    graph.connect(source, decoder := ambc.packet_decoder())
    packets = store(graph, decoder, "packets")
    graph.run()
    assert payloads(packets) == [b"one", b"the second"]
    assert not {"snr_db", "reflection_db", "time_s"} & packets()[0][0].keys()


def test_behind_the_detector_the_decoder_gives_the_detectors_own_packets(graph):
    source = blocks.vector_source_c(disturb(reflect(WIFI, ambient(WIFI, 12))[0]))
    graph.connect(source, ambc.ofdm_frontend(WIFI), detector := ambc.em_detector(64))
    graph.connect((detector, 1), decoder := ambc.packet_decoder())
    own, decoded = store(graph, detector, "packets"), store(graph, decoder, "packets")
    graph.run()
    assert [record for record, _ in decoded()] == [record for record, _ in own()] != []


@pytest.mark.parametrize("endless", [False, True])
def test_a_bd_sends_a_stream_of_bits_as_they_are_from_its_first_slot_on(graph, endless):
    bits = np.random.default_rng(0).integers(0, 2, 4 * 96)
    paths, bd, detector = ambc.channel_emulator(), ambc.bd_modulator(bit_stream=True), ambc.em_detector()
    graph.connect(ambc.ambient_source(slots=4), paths, bd, (paths, 1))
    graph.connect(blocks.vector_source_b(bits, endless), (bd, 1))
    graph.connect((paths, 1), ambc.ofdm_frontend(), detector, heard := blocks.vector_sink_b())
    graph.run()
    np.testing.assert_array_equal(heard.data(), bits)


def test_an_encoder_feeds_a_bd_and_the_carrier_goes_on_between_its_packets(graph):
    paths, bd, receiver = ambc.channel_emulator(), ambc.bd_modulator(bit_stream=True), ambc.receiver()
    graph.connect(ambc.ambient_source(), blocks.throttle(8, 1e6), paths, bd, (paths, 1))
    graph.connect(encoder := ambc.packet_encoder(), (bd, 1))
    graph.connect((paths, 1), receiver)
    graph.msg_connect(blocks.message_strobe(pmt.intern("TEST"), 100), "strobe", encoder, "pdus")
    packets = store(graph, receiver, "packets")
    graph.start()
    for interrupt in ((graph.lock, graph.unlock), (graph.stop, graph.wait, graph.start), ()):
        before = packets.count()
        wait_until(lambda before=before: packets.count() > before + 1)
        for step in interrupt:
            step()
    assert set(payloads(packets)) == {b"TEST"}


@pytest.mark.parametrize("split", [False, True])
def test_a_function_is_a_detector(graph, split):
    def upside_down(symbols, channel):
        return -ambc.detect(symbols, channel).llr

    samples = disturb(reflect(ambc.Generic(), ambient(ambc.Generic(), 3), reflection_db=-10)[0])
    block = ambc.em_detector(detector=upside_down) if split else ambc.receiver(detector=upside_down)
    graph.connect(blocks.vector_source_c(samples), *[ambc.ofdm_frontend()] * split, block)
    slots = store(graph, block, "slots")
    graph.run()
    np.testing.assert_array_equal(slots()[-1][1] > 0, receive(ambc.Generic(), samples).slots[-1][1] < 0)


def test_a_bd_sends_a_protocols_frames_and_their_receiver_has_a_view(graph):
    tone, protocol = ambc.AnySignal("tone", 1e6), ROOT / "examples/door_sensor.yml"
    paths, receiver = ambc.channel_emulator(tone, snr_db=40, reflection_db=-20), ambc.protocol_receiver(protocol, 1e6)
    bd = ambc.bd_modulator(tone, protocol=protocol, message="dooropen")
    graph.connect(ambc.ambient_source(tone, slots=10**6 // 2 // tone.slot_samples), paths, bd, (paths, 1))
    graph.connect((paths, 1), receiver)
    frames, views = store(graph, receiver, "frames"), store(graph, receiver, "view")
    graph.run()
    assert payloads(frames) == [b"door", b"open"]
    status = view_of(*views()[-1]).status
    assert (status["frames"], status["lines"][-1]) == (2, f"door-sensor: {b'open'.hex()}")


def test_a_plain_switch_on_two_antennas_gives_its_chips_and_each_antennas_figures(graph):
    station = ambc.AnySignal("dab", 2.048e6)
    paths = ambc.channel_emulator(station, snr_db=30, reflection_db=-25, antennas=2)
    bd, receiver = ambc.bd_modulator(station, "switch", message="a", loop=True), ambc.receiver(station, antennas=2)
    graph.connect(ambc.ambient_source(station, slots=1_500_000 // station.slot_samples), paths, bd, (paths, 1))
    for antenna in range(2):
        graph.connect((paths, 1 + antenna), (receiver, antenna))
    graph.connect(receiver, chips := blocks.vector_sink_f())
    packets, views = store(graph, receiver, "packets"), store(graph, receiver, "view")
    graph.run()
    assert [set(each) >= {"reflection_db", "phase_rad"} for each in packets()[0][0]["antennas"]] == [True, True]
    changes = np.column_stack([np.ones(192), 1 - 2.0 * air.encode(air.Message(1, 0, b"a"))]).ravel()  # of FM0
    assert np.correlate(2 * np.diff(np.array(chips.data()) < 0) - 1, changes).max() > 0.97 * len(changes)
    assert np.median(np.abs(view_of(*views()[-1]).chips)) == pytest.approx(1, abs=0.3)


def test_a_control_that_repeats_the_settings_loses_no_packet(graph):
    def push_between_adjustments(samples):
        for piece in np.array_split(samples, len(samples) // 2000 + 1):
            receiver.adjust({"scheme": "switch", "shift": None})
            push(piece)

    carrier = ambc.Generic()
    samples = disturb(reflect(carrier, ambient(carrier, 60), "switch", reflection_db=-10)[0])
    receiver = ambc.receiver(carrier, "switch")
    push, receiver._push = receiver._push, push_between_adjustments
    graph.connect(blocks.vector_source_c(samples), receiver)
    packets = store(graph, receiver, "packets")
    graph.run()
    assert packets.count() == len(receive(carrier, samples, "switch").packets) > 0


@pytest.mark.parametrize("name", ["shfit", "antennas"])
def test_a_control_of_what_cannot_be_set_is_logged(name):
    receiver, logged = ambc.receiver(), []
    receiver._stream._log = lambda level, text: logged.append(text)
    receiver.adjust({name: 2})
    assert [name in each for each in logged] == [True]


@pytest.mark.parametrize(
    ("choice", "mend"), [(("prefix",), "Keep prefixes"), (("camf", "known-channel"), "Paper Source")]
)
def test_a_detector_says_what_the_front_end_does_not_give_it(graph, choice, mend):
    graph.connect(ambc.ambient_source(slots=2), ambc.ofdm_frontend(), detector := ambc.em_detector(32, *choice))
    graph.run()
    assert mend in str(detector._stream.error)


def test_naming_a_detectors_file_again_loads_it_as_it_now_stands():
    Path("mine.py").write_text("def detect(symbols, channel): ...")
    receiver = ambc.receiver(detector="mine.py:detect")
    Path("mine.py").write_text("")
    with pytest.raises(ambc.BadInput, match="has nothing named"):
        receiver.set_detector(None, "mine.py:detect")


def test_a_recording_tells_its_rate_and_the_csv_is_that_of_rx(graph, command):
    command("tx", "a.sigmf-data", "--carrier", "lte", "--bandwidth", "1.4M", "--message", "=1", "--seconds", 0.45)
    command("rx", "a.sigmf-meta", "--carrier", "lte", "--csv", "rx.csv")
    graph.connect(source := ambc.recording_source("a.sigmf-meta"), receiver := ambc.receiver("lte"))
    graph.connect(source, ambc.ofdm_frontend("lte"), detector := ambc.em_detector(64))
    graph.msg_connect(receiver, "packets", ambc.packet_csv("block.csv", recording="a.sigmf-data"), "packets")
    packets = store(graph, detector, "packets")
    graph.run()
    assert Path("block.csv").read_text() == Path("rx.csv").read_text()
    assert b"=1" in payloads(packets)


@pytest.mark.parametrize(("rate", "heard"), [(None, True), (2e6, False)])
def test_a_protocols_receiver_follows_a_recordings_rate_or_warns_of_its_own(graph, command, rate, heard):
    protocol = ROOT / "examples/door_sensor.yml"
    command("tx", "a.sigmf-data", "--protocol", protocol, "--rate", "1M", "--message", "door", "--seconds", 0.3)
    graph.connect(ambc.recording_source("a.sigmf-meta"), receiver := ambc.protocol_receiver(protocol, rate))
    frames = store(graph, receiver, "frames")
    graph.run()
    assert (b"door" in payloads(frames)) == heard
    assert any("1000000 samples a second" in each for each in receiver._stream._warned) != heard


def test_a_rate_that_a_resampler_has_outdated_is_not_followed(graph, command):
    command("tx", "a.sigmf-data", "--carrier", "wifi", "--rate", "40M", "--message", "hi")
    halving = filter.rational_resampler_ccf(1, 2, fractional_bw=0.45)
    graph.connect(ambc.recording_source("a.sigmf-meta"), halving, receiver := ambc.receiver("wifi"))
    packets = store(graph, receiver, "packets")
    graph.run()
    assert b"hi" in payloads(packets)


def test_the_csv_block_adds_to_a_table_of_packets_and_spares_any_other_file(graph):
    Path("old.csv").write_text("\ufeffversion,device,payload\n1,1,0x00", "utf-8")
    Path("other.csv").write_text("a,b\n")
    with pytest.raises(ambc.BadInput, match="something other than packets"):
        ambc.packet_csv("other.csv")
    bits = air.encode(air.Message(2, 0, b"a"))
    graph.connect(blocks.vector_source_f(4 - 8.0 * bits), decoder := ambc.packet_decoder())
    graph.msg_connect(decoder, "packets", ambc.packet_csv("old.csv"), "packets")
    graph.run()
    assert list(csv.reader(Path("old.csv").read_text().splitlines()))[1:] == [["1", "1", "0x00"], ["1", "2", "0x61"]]


@pytest.mark.parametrize("split", [False, True])
def test_a_radios_stamps_count_its_overflows_and_keep_the_times_true(graph, split):
    whole, slot, lost = disturb(reflect(WIFI, ambient(WIFI, 40))[0]), WIFI.slot_samples, 2 * WIFI.slot_samples
    cuts = [10 * slot, 20 * slot, 30 * slot]
    tags = [tag(0, "rx_time", time_pmt(99.5)), tag(0, "rx_freq", pmt.from_double(1e9))]
    tags += [tag(cut - i * lost, "rx_time", time_pmt(99.5 + (cut + lost) / 20e6)) for i, cut in enumerate(cuts)]
    tags += [tag(5 * slot, "rx_freq", pmt.from_double(2e9))]  # a change of frequency is no overflow
    kept = np.delete(whole, np.add.outer(cuts, np.arange(lost)).ravel())
    block = ambc.em_detector(64) if split else ambc.receiver(WIFI)
    graph.connect(blocks.vector_source_c(kept, tags=tags), *[ambc.ofdm_frontend(WIFI)] * split, block)
    slots, views = store(graph, block, "slots"), split or store(graph, block, "view")
    graph.run()
    assert slots()[-1][0]["time_s"] == pytest.approx(39 * slot / 20e6, abs=2e-5)
    if not split:
        status = view_of(*views()[-1]).status
        assert (status["overflows"], status["dropped_samples"]) == (3, 3 * lost)


def test_the_view_scores_each_bd_against_its_own_truth_and_shows_both_levels(graph):
    paths = ambc.channel_emulator(snr_db=30, devices=2, reflection_db=[-12, -20])
    receiver, view = ambc.receiver(scheme="cuif", devices=2), ambc.live_view()
    graph.connect(ambc.ambient_source(), blocks.throttle(8, 4e5), paths)
    graph.connect((paths, 2), receiver)
    for number in range(2):
        bd = ambc.bd_modulator(scheme="cuif", message="a", loop=True, device=5 + number, pattern=number)
        graph.connect((paths, number), bd, (paths, 1 + number))
        graph.msg_connect(bd, "truth", view, "truth")
    for block, port in ((paths, "truth"), (receiver, "slots"), (receiver, "view")):
        graph.msg_connect(block, port, view, port)
    graph.start()
    wait_until(lambda: view._waiting and view._waiting[0][0].status["slots"] > 20 and len(view._waiting[0][2]) == 2)
    state, _, bers = view._waiting[0]
    assert {str(bd): ber for bd, ber in bers.items()} == {"device 5": 0, "device 6, pattern 1": 0}
    _, levels, _, numbers = state.history
    assert [np.nanmedian(levels[numbers == number]) for number in range(2)] == pytest.approx([-12, -20], abs=1)


def test_the_view_owns_to_a_carrier_while_a_switch_is_still_unread():
    reception = Reception(ambc.Generic(), None, "switch")
    watcher, samples = Watcher(reception), disturb(ambient(ambc.Generic(), 10))
    watcher.hear(samples)
    watcher.add(reception.push(samples))
    assert watcher.view_state(Counter()).status["diagnosis"] == "no BD"


def test_a_chooser_takes_both_ends_to_a_shifted_switch_and_back(graph):
    carrier = ambc.Generic(sample_rate=1e6)
    paths, receiver = ambc.channel_emulator(carrier, snr_db=30), ambc.receiver(carrier)
    bd = ambc.bd_modulator(carrier, message="a", loop=True)
    graph.connect(ambc.ambient_source(carrier), blocks.throttle(8, 2e6), paths, bd, (paths, 1))
    graph.connect((paths, 1), receiver)
    packets, starts = store(graph, receiver, "packets"), []
    graph.start()
    for scheme, shift, chip_rate in (
        ("camf", None, None),
        ("switch", 2e5, 1e4),
        ("ook", 1e5, None),
        ("ook", None, None),
    ):
        for block in (bd, receiver):
            block.adjust({"scheme": scheme, "shift": shift, "chip_rate": chip_rate})  # the third is refused
        bd.send(text := f"{scheme}{shift}".encode())
        wait_until(lambda text=text: text in payloads(packets, -1))
        assert packets(-1)[0][0].get("shift_hz") == (shift and 2e5)
        starts.append(packets(-1)[0][0]["start"])
    assert starts == sorted(starts)
