"""Protocols on the air of tests/foreign.py, and on the recordings of physical BDs."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import json
import re
import shlex
from pathlib import Path

import air
import foreign
import numpy as np
import pytest
from gnuradio import ambc, blocks, gr
from gnuradio.ambc.protocols.description import CHIPS_IN_A_BIT
from gnuradio.ambc.protocols.files import SHIPPED
from support import CAPTURES, ROOT, ambient, capture, needs_captures, read, slow, store

RATE = 250e3
SENSOR = ROOT / "examples/door_sensor.yml"
EPC = "34000034b00710ade30000000000"
KEYINGS = [("ook", (0,)), ("psk", (0,)), ("ook", (50e3,)), ("psk", (50e3,)), ("fsk", (40e3, 60e3))]
KINDS = [(carrier, *each) for carrier in ("tone", "envelope") for each in KEYINGS]
KINDS += [("sideband", *each) for each in KEYINGS[2:]]


def frames(source, protocol, rate=RATE, **options):
    return [each for each in ambc.receive(source, protocol=protocol, sample_rate=rate, **options) if "crc" in each]


def payloads(*arguments, **options):
    return [bytes.fromhex(each["payload"]) for each in frames(*arguments, **options)]


def sensor_air(carrier, keying, shifts, code="manchester", eb_n0_db=21, ppm=-19_000, count=6):
    rng, per_bit = np.random.default_rng(1), CHIPS_IN_A_BIT[code]
    sent = [rng.bytes(4) for _ in range(count)]
    chips = foreign.with_pauses([foreign.sensor_frame(each, code) for each in sent], 60 * per_bit, rng)
    wave = foreign.one_sideband() if carrier == "sideband" else lambda cycles: 2**0.5 * np.cos(2 * np.pi * cycles)
    state = foreign.device(chips, 1000 * per_bit, keying, shifts, ppm, 1000, wave)
    where = {"direct": 0, "offset_hz": 0} if carrier == "sideband" else {}
    samples = foreign.on_a_tone(state, RATE, len(chips) / per_bit / 970, -25, eb_n0_db + 1, rng, **where)
    return sent, np.abs(samples) if carrier == "envelope" else samples


def sensor_file(carrier, keying, shifts, code="manchester", framed=True):
    keys = {"carrier": carrier, "keying": keying, "shift_hz": list(shifts), "line_code": code, "clock_ppm": 20_000}
    return foreign.sensor_file(framed, **keys)


def hold(records, sent):
    """Say whether the bits of some bursts hold each payload, or its inverse."""
    heard = "".join(each["bits"] for each in records)
    both = f"{heard} {heard.translate(str.maketrans('01', '10'))}"
    return all("".join(map(str, foreign.bits_of(each))) in both for each in sent)


@pytest.mark.parametrize("kind", KINDS, ids=str)
@pytest.mark.parametrize("code", ["none", "manchester", "fm0", "miller2"])
def test_each_frame_arrives_once_from_a_cheap_clock(kind, code):
    sent, samples = sensor_air(*kind, code, 18)
    assert payloads(samples, sensor_file(*kind, code)) == sent


@pytest.mark.parametrize("kind", KINDS[:5], ids=str)
@pytest.mark.parametrize("code", ["none", "manchester", "miller4"])
def test_with_no_frame_the_bits_of_each_burst_come(kind, code):
    sent, samples = sensor_air(*kind, code, 26)
    assert hold(frames(samples, sensor_file(*kind, code, framed=False)), sent)


def test_a_frame_that_fails_its_crc_is_not_good():
    rng, chips = np.random.default_rng(0), np.array(foreign.sensor_frame(b"door"))
    chips[60:62] *= -1
    state = foreign.device(foreign.with_pauses([chips], 100, rng), 2000, "ook", (50e3,))
    samples = foreign.on_a_tone(state, RATE, 0.3, -20, 20, rng)
    assert frames(samples, SENSOR) == []
    assert [each["crc"] for each in frames(samples, SENSOR, raw=True)] == [False]


@pytest.mark.parametrize(("protocol", "rate"), [(SENSOR, RATE), ("aiot-d2r", 60e3), ("gen2", 2.4e6)])
@pytest.mark.parametrize("direct", [0, 1])
def test_noise_and_a_bare_tone_give_no_frame(protocol, rate, direct):
    samples = foreign.on_a_tone(lambda times: 0, rate, 1e6 / rate, 0, 20, np.random.default_rng(0), direct=direct)
    assert frames(samples, protocol, rate) == []


@pytest.mark.parametrize("kind", KEYINGS[2:], ids=str)
def test_a_shifted_bd_on_any_carrier(kind):
    sent, _ = sensor_air("tone", *kind, count=2)
    chips = foreign.with_pauses(list(map(foreign.sensor_frame, sent)), 60, np.random.default_rng(0))
    carrier = ambient(ambc.AnySignal("fm", 2.4e6), 22)
    shifts = [6 * each for each in kind[1]]
    state = foreign.device(chips, 2000, kind[0], shifts, 15_000)
    samples = air.cheap_radio(air.room(carrier, 2.4e6, state, -30, oversampling=2), 2.4e6, 30)
    assert payloads(samples, sensor_file("any", kind[0], shifts), 2.4e6) == sent


@pytest.mark.parametrize("name", ["dvbt", pytest.param("wifi", marks=needs_captures)])
def test_a_bd_with_no_shift_on_a_carrier_that_we_demodulate(name):
    rate, bit_rate = {"dvbt": (64e6 / 7, 500), "wifi": (20e6, 5000)}[name]
    sent = [b"door", b"open"]
    chips = foreign.with_pauses(list(map(foreign.sensor_frame, sent)), 30, np.random.default_rng(0))
    count = round(len(chips) / 2 / bit_rate * rate)
    carrier = ambient(ambc.Dvbt(), 23) if name == "dvbt" else np.resize(capture("wifi/cable_11a_6mbps.ci16"), count)
    samples = air.room(carrier, rate, foreign.device(chips, 2 * bit_rate, "psk", ppm=8000), -22)
    protocol = foreign.sensor_file(carrier=name, keying="psk", bit_rate=bit_rate, clock_ppm=10_000)
    assert payloads(air.cheap_radio(samples, rate, 28), protocol, rate) == sent


@pytest.mark.parametrize(("chip_snr_db", "ppm", "least"), [(30, 1e5, 20), (-3.5, 1e5, 18), (-3.5, -1e5, 18)])
def test_ambient_iot_within_3_db_of_a_receiver_that_is_given_the_timing(chip_snr_db, ppm, least):
    sent, samples = foreign.aiot_air(20, chip_snr_db, ppm, np.random.default_rng(0))
    heard = payloads(samples, "aiot-d2r", 60e3)
    assert heard == [each for each in sent if each in heard]
    assert len(heard) >= least


@pytest.mark.parametrize("ppm", [0, 19_000])
def test_every_frame_of_the_teaching_platform_at_15_db(ppm):
    sent, samples = foreign.pico_air(30, 15, ppm, np.random.default_rng(0))
    assert payloads(samples, "pico-backscatter", 2.4e6) == sent


@pytest.mark.parametrize("code", ["fm0", "miller2", "miller4", "miller8"])
@pytest.mark.parametrize("link_hz", [40e3, 250e3])
def test_gen2_at_a_rate_that_it_is_not_told(code, link_hz):
    sent, samples = foreign.gen2_air(3, code, link_hz, 45, np.random.default_rng(0))
    heard = frames(samples, "gen2", 2.4e6)
    assert [(each["payload"], each["line_code"]) for each in heard] == [(each.hex(), code) for each in sent]


@needs_captures
def test_a_physical_label(command):
    result = command("rx", CAPTURES / "devices/gen2_envelope.txt", "--protocol", "gen2")
    assert f"CRC good): {EPC}" in result.out
    assert "clipping" not in result.err
    seen = command("inspect", CAPTURES / "devices/gen2_envelope.txt").out
    assert EPC in seen
    assert f"about {re.search(r'(-[0-9.]+) dB', result.out)[1]} dB" in seen


def physical_bits(name, protocol=ROOT / "examples/fsk_counter.yml"):
    return np.array(
        [int(bit) for each in frames(CAPTURES / "devices" / name, protocol, 15151.5) for bit in each["bits"]]
    )


def share_in_sequence(bits):
    """Each byte is two Hamming words, as p1 p2 d3 p3 d2 d1 d0."""
    words = [bits[first:][: (len(bits) - first) // 14 * 14].reshape(-1, 2, 7) for first in range(14)]
    counters = [np.packbits(each[..., [2, 4, 5, 6]].reshape(-1, 8).astype(np.uint8)) for each in words]
    assert len(counters[0]) > 1490
    return max(np.mean(np.diff(each) == 1) for each in counters)


@needs_captures
def test_a_physical_bd_with_two_frequencies():
    assert share_in_sequence(physical_bits("fsk_counter.cf32")) > 0.98
    bits = physical_bits("fsk_fixed_byte.cf32")
    assert len(bits) > 12_500
    assert max(np.mean(bits == np.resize(np.roll([1, 1, 0, 0, 1, 1, 0], k), len(bits))) for k in range(7)) > 0.995


@needs_captures
def test_inspect_writes_the_physical_bds_file_and_does_not_call_a_sideband_backscatter(command):
    seen = command(
        "inspect", CAPTURES / "devices/fsk_counter.cf32", "--rate", 15151.5, "--protocol-out", "a.yml", "--json"
    ).summary
    assert (seen["backscatter"], seen["protocol"]["keying"]) == (False, "fsk")
    assert seen["protocol"]["bit_rate"] == pytest.approx(998.9, abs=1)
    assert share_in_sequence(physical_bits("fsk_counter.cf32", "a.yml")) > 0.98


@pytest.mark.parametrize(
    ("kind", "code"),
    [
        (KINDS[0], "none"),
        slow(KINDS[1], "fm0"),
        (KINDS[2], "manchester"),
        slow(KINDS[4], "miller4"),
        (KINDS[-2], "manchester"),
    ],
    ids=str,
)
def test_inspect_writes_a_file_that_rx_reads(command, kind, code):
    sent, samples = sensor_air(*kind, code, 27, 7000)
    samples.tofile("a.cf32")
    seen = command("inspect", "a.cf32", "--rate", RATE, "--protocol-out", "a.yml", "--json").summary
    measured = seen["protocol"]
    assert (measured["carrier"], measured["keying"], measured["line_code"]) == (*kind[:2], code)
    assert measured["shift_hz"] == pytest.approx([1.007 * each for each in kind[2]], rel=0.01)
    assert seen["backscatter"] == (kind[0] != "sideband")
    lines = command(*shlex.split(seen["command"])[1:], "--json").out.splitlines()
    assert hold([json.loads(each) for each in lines[:-1]], sent)


def test_inspect_sees_short_bursts_of_a_noise_like_sideband(command):
    rng = np.random.default_rng(2)
    sent = [rng.bytes(4) for _ in range(4)]
    chips = foreign.with_pauses([foreign.sensor_frame(each, "none") for each in sent], 200, rng)
    times = np.arange(len(chips) * 250) / RATE
    samples = foreign.device(chips, 1000, "ook")(times) * air.noise(len(times), rng) + 0.5 * air.noise(len(times), rng)
    (0.1 * samples).astype(np.complex64).tofile("a.cf32")
    report = command("inspect", "a.cf32", "--rate", RATE, "--protocol-out", "a.yml").out
    assert "nothing tells a reflection from a transmitter" in report
    assert hold(frames("a.cf32", "a.yml"), sent)


@pytest.mark.parametrize("protocol", [SENSOR, "gen2", "aiot-d2r", "pico-backscatter"])
def test_tx_makes_what_rx_reads(command, protocol):
    digits = EPC if protocol == "gen2" else "68656c6f"
    command("tx", "a.sigmf-data", "--protocol", protocol, "--hex", digits, "--snr-db", 35, "--switch-ppm", 15_000)
    summary = command("rx", "a.sigmf-meta", "--protocol", protocol, "--csv", "a.csv", "--json").summary
    assert summary["frames"] == 2
    assert 0 < summary["backscatter_s"] < 1
    assert Path("a.csv").read_text().count(digits) == 2


def test_inject_adds_a_protocols_bd(command):
    foreign.on_a_tone(lambda times: 0, RATE, 0.4, 0, 20, np.random.default_rng(0)).tofile("a.cf32")
    command("inject", "a.cf32", "b.cf32", "--rate", RATE, "--protocol", SENSOR, "--message", "door")
    assert payloads(read("b.cf32"), SENSOR) == [b"door"] * 3


def test_a_sweep_counts_frames():
    rows = ambc.sweep(protocol="pico-backscatter", snr_db=[-14, 10], slots=6)
    assert [(each["packet_loss"], each["slots"], each["protocol"]) for each in rows] == [
        (loss, 6, "pico-backscatter") for loss in (1, 0)
    ]
    assert rows[0]["ber"] > 0.1
    assert rows[1]["ber"] == 0


def test_the_block_reads_again_and_takes_another_protocol():
    sent, samples = sensor_air("tone", "ook", (50e3,))
    graph, source, receiver = gr.top_block(), blocks.vector_source_c(samples), ambc.protocol_receiver("gen2", RATE)
    graph.connect(source, receiver)
    heard = store(graph, receiver, "frames")
    receiver.set_protocol(SENSOR)
    for _ in range(2):
        source.rewind()
        graph.run()
    assert [each[1].tobytes() for each in heard()] == sent * 2


def gen2_train(count=8):
    """Replies at even times, with no commands between them."""
    sent = [b"\x30\x00" + np.random.default_rng(n).bytes(12) for n in range(count)]
    chips = np.concatenate([np.r_[np.zeros(300), foreign.gen2_reply(each, "fm0")] for each in sent] + [np.zeros(300)])
    state = foreign.device(chips, 80e3, "ook")(np.arange(25 * len(chips)) / 2e6)
    return sent, 1 + 0.056 * np.exp(0.7j) * state + 0.006 * air.noise(len(state), np.random.default_rng(0))


@pytest.mark.parametrize("flaw", ["none", "spike", "image", "click", "no tone", "phase reversals"])
def test_gen2_loses_no_reply_to_a_real_radio_or_reader(flaw):
    sent, still = gen2_train()
    count = np.arange(len(still))
    tone = still * np.exp(2j * np.pi * 0.015 * count)
    samples = {
        "none": tone,
        "spike": tone + 0.1,
        "image": tone + 0.04 * tone.conj(),
        "click": tone + 300 * (count // 84 == 370),
        "no tone": still - still.mean(),
        "phase reversals": tone * (-1) ** ((count + 14250 - 7300) // 14250),  # 0.1 ms before each reply
    }[flaw]
    heard = frames(0.002 * samples, "gen2", 2e6)
    assert [bytes.fromhex(each["payload"]) for each in heard] == sent
    assert heard[3]["reflection_db"] == (None if flaw == "no tone" else pytest.approx(-25, abs=1))


@pytest.mark.parametrize("code", ["fm0", "miller4"])
def test_a_random_number_is_told_from_the_opening_of_an_epc(code):
    _, samples = foreign.gen2_air(3, code, 160e3, 45, np.random.default_rng(0))
    assert [(len(each["bits"]), each["line_code"]) for each in frames(samples, "gen2-rn16", 2.4e6)] == [(16, code)] * 3


@pytest.mark.parametrize(
    ("name", "bit_rate", "dividers"), [("", 1e5, (20, 18)), ("-50k", 5e4, (20, 18)), ("-28-24", 1e5, (28, 24))]
)
def test_each_program_of_the_teaching_platform_is_read_though_it_wakes_late(name, bit_rate, dividers):
    rng, shifts = np.random.default_rng(0), [125e6 / each for each in dividers]
    sent = [rng.bytes(21) for _ in range(5)]
    chips = foreign.with_pauses([foreign.pico_frame(each)[24:] for each in sent], 300, rng)
    state = foreign.device(chips, bit_rate, "fsk", shifts, wave=foreign.one_sideband(np.mean(shifts), 2.4e6))
    samples = foreign.on_a_tone(state, 2.4e6, len(chips) / bit_rate, 0, 5, rng, direct=0)
    assert payloads(samples, f"pico-backscatter{name}", 2.4e6) == sent


@pytest.mark.parametrize("ppm", [-80_000, 80_000])
def test_ambient_iot_with_the_short_amble_and_a_poor_clock(ppm):
    rng = np.random.default_rng(0)
    sent = [rng.bytes(12) for _ in range(12)]
    chips = foreign.with_pauses([foreign.aiot_frame(each, "1001110") for each in sent], 100, rng)
    samples = foreign.on_a_tone(foreign.device(chips, 7500, "psk", ppm=ppm), 60e3, len(chips) / 6800, -20, 20, rng)
    Path("a.yml").write_text(SHIPPED["aiot-d2r"].read_text().replace(foreign.AMBLE, "1001110"))
    assert payloads(samples, "a.yml", 60e3) == sent


@pytest.mark.parametrize("cycles", [4, 128])
def test_ambient_iot_with_a_large_frequency_shift(cycles):
    rng = np.random.default_rng(0)
    chips = foreign.with_pauses(
        [np.tile(np.reshape(foreign.aiot_frame(b"twelve bytes"), (-1, 2)), cycles).ravel()], 99, rng
    )
    rate = 30e3 * cycles
    samples = foreign.on_a_tone(foreign.device(chips, 7500 * cycles, "psk", ppm=5e4), rate, 0.17, -20, 15, rng)
    Path("a.yml").write_text(SHIPPED["aiot-d2r"].read_text().replace("square_cycles: 1", f"square_cycles: {cycles}"))
    (frame,) = frames(samples, "a.yml", rate)
    assert (bytes.fromhex(frame["payload"]), frame["bit_rate"]) == (b"twelve bytes", pytest.approx(3937.5, rel=1e-3))


def test_two_slow_frequencies_on_a_cell_are_read_from_its_reference_signals():
    text = SHIPPED["cellular-fsk"].read_text().replace("payload_bits: 80", "payload_bits: 8")
    Path("a.yml").write_text(text)
    chips = foreign.line_coded("none", foreign.bits("000110100011011110010") + foreign.bits_of(b"c"))
    state = foreign.device(np.r_[0, 0, 0, chips], 25, "fsk", (250, 625), 8000)
    samples = air.cheap_radio(air.room(ambient(ambc.Lte(1.4e6), 140), 1.92e6, state, -25, taps=2), 1.92e6, 20)
    assert payloads(samples, "a.yml", 1.92e6) == [b"c"]


def test_a_polarity_turns_a_bursts_bits_and_keeps_a_frame_of_the_other_out():
    sent, samples = sensor_air("envelope", "ook", (50e3,), "none", 26, count=2)
    keys = {"carrier": "envelope", "shift_hz": 50e3, "line_code": "none", "clock_ppm": 20_000}
    for polarity, expected in (("normal", sent), ("inverted", [])):
        assert payloads(samples, foreign.sensor_file(polarity=polarity, **keys)) == expected
    upright, inverted = (
        "".join(each["bits"] for each in frames(samples, foreign.sensor_file(False, polarity=polarity, **keys)))
        for polarity in ("normal", "inverted")
    )
    assert foreign.PREAMBLE in upright == inverted.translate(str.maketrans("01", "10"))


@needs_captures
def test_two_more_physical_labels():
    keys = "carrier: envelope\nkeying: ook\nline_code: manchester\n"
    frame = 'frame: {preamble: "0x0000B24D", length: {in_payload: true}, crc: {bits: 16, polynomial: 0x1021}}'
    Path("a.yml").write_text(f"{keys}bit_rate: 211875\n{frame}")
    assert len(frames(CAPTURES / "devices/felica.wav", "a.yml", None)) == 6
    Path("a.yml").write_text(
        f'{keys}bit_rate: 1953.125\npolarity: inverted\nframe: {{preamble: "0111111111", payload_bits: 50}}'
    )
    read = {each["bits"] for each in frames(CAPTURES / "devices/em4102_clamshell.txt", "a.yml", 125e3)}
    assert read == {"".join(f"{int(digit, 16):04b}{int(digit, 16).bit_count() % 2}" for digit in "1f00d9b3a5")}


@needs_captures
def test_inspect_measures_a_physical_card_and_finds_no_stations_in_an_envelope(command):
    seen = command("inspect", CAPTURES / "devices/felica.wav", "--json").summary
    assert seen["protocol"]["line_code"] == "manchester"
    assert seen["protocol"]["bit_rate"] == pytest.approx(211_875, rel=2e-3)
    assert not command("inspect", CAPTURES / "devices/em4102_clamshell.txt", "--rate", "125k", "--json").summary[
        "signals"
    ]


def test_a_protocols_summary_has_the_mean_level_of_its_frames(command):
    door = ("--protocol", ROOT / "examples/door_sensor.yml")
    command("tx", "a.sigmf-data", *door, "--message", "abcd", "--reflection-db", -26)
    summary = command("rx", "a.sigmf-data", *door, "--json", "--summary", "a.csv").summary
    assert summary["reflection_db"] == pytest.approx(-26, abs=1)
    assert f",{summary['reflection_db']}," in Path("a.csv").read_text()


@pytest.mark.parametrize(("carrier", "diagnosis"), [("lte", "no frame"), ("generic", "no carrier")])
def test_a_protocol_tells_a_missing_cell_from_a_missing_bd(command, carrier, diagnosis):
    command("tx", "a.cf32", "--carrier", carrier, "--rate", "7.68M", "--seconds", 0.1)
    summary = command("rx", "a.cf32", "--rate", "7.68M", "--protocol", "cellular-fsk", "--json").summary
    assert summary["diagnosis"] == diagnosis


@needs_captures
def test_narrowly_filtered_tones_give_the_same_bits():
    spectrum = np.fft.fft(capture("devices/fsk_counter.cf32")[:75_000])
    hertz = np.fft.fftfreq(len(spectrum), 1 / 15151.5)
    narrow = spectrum * sum(np.exp(-(((hertz - tone) / 330) ** 2)) for tone in (-5100, 4900))
    whole, smeared = (
        "".join(each["bits"] for each in frames(np.fft.ifft(kept), ROOT / "examples/fsk_counter.yml", 15151.5))
        for kept in (spectrum, narrow)
    )
    assert len(whole) > 4900
    assert whole[20:-20] in smeared
