"""Counting a BD's errors: test sequences, packet loss, times, and the truth in a data set."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import csv
import json
from pathlib import Path

import air as room
import numpy as np
import pico
import pytest
from gnuradio import ambc, gr
from gnuradio.ambc.cli.captures import distance_in
from gnuradio.ambc.core.slot import SLOT_FACTS, bounds_of
from gnuradio.ambc.link import air
from gnuradio.ambc.reception.bit_errors import BitErrors
from gnuradio.ambc.reception.loss import Loss
from gnuradio.ambc.tracking.readout import Readout
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import max_len_seq
from support import ambient, capture, disturb, listed_frames, needs_captures, read, receive, reflect, sigmf

WIFI = ("--carrier", "wifi", "--scheme", "cuif", "--rate", 20e6)


def sequence(order, count):
    """SciPy's generator, from somewhere in the middle."""
    return max_len_seq(order, length=count + 77, taps=[order - {9: 5, 15: 14}[order]])[0][77:].astype(np.uint8)


def counted(order, slots, present=None, batch=50):
    meter = BitErrors(order)
    present = np.ones(len(slots), bool) if present is None else present
    for at in range(0, len(slots), batch):
        own, heard = slots[at : at + batch], present[at : at + batch, None]
        llr, nothing = 1 - 2.0 * np.concatenate(own), np.zeros((len(own), 1))
        facts = np.zeros(len(own), SLOT_FACTS)
        meter.push(Readout(facts, llr[None], bounds_of([*map(len, own)]), heard, nothing, nothing, nothing, nothing))
    return meter.figures()[0]


@pytest.mark.parametrize("order", [9, 15])
@pytest.mark.parametrize("ber", [1e-3, 1e-2, 1e-1])
@pytest.mark.parametrize("mishap", ["none", "missed frames", "slips"])
def test_the_ber_is_right_to_a_tenth(order, ber, mishap):
    rng, bits = np.random.default_rng(0), sequence(order, 60_000)
    flips = rng.random(len(bits)) < ber
    kept = np.ones(len(bits), bool)
    cuts = np.cumsum(rng.choice([20, 43, 96], 2000))
    cuts = cuts[cuts < len(bits)]
    if mishap == "slips":
        kept[rng.integers(len(bits), size=12)] = False
    slots = [np.flatnonzero(own) + first for own, first in zip(np.split(kept, cuts), [0, *cuts], strict=True)]
    slots = [each for each in slots if mishap != "missed frames" or rng.random() > 0.1]
    test = counted(order, [(bits ^ flips)[each] for each in slots])
    true = flips[np.concatenate(slots)].mean()
    assert test["ber"] == pytest.approx(true, rel=0.1)
    assert test["ber_low"] < true < test["ber_high"]
    assert (test["jumps"] > 0) == (mishap != "none")


@settings(max_examples=15)
@given(st.integers(1, 400), st.integers(0, 99))
def test_the_count_does_not_depend_on_the_batches(batch, seed):
    rng = np.random.default_rng(seed)
    slots = [each ^ (rng.random(40) < 0.05) for each in sequence(9, 12_000).reshape(-1, 40) if rng.random() > 0.1]
    assert counted(9, slots, batch=batch) == counted(9, slots)


def test_a_slot_with_no_bd_is_half_wrong_and_a_garbled_one_hides_no_errors():
    rng, slots = np.random.default_rng(0), list(sequence(15, 40_000).reshape(-1, 20))
    test = counted(15, slots, np.arange(2000) % 10 > 0)
    assert (test["ber"], test["slots_missed"], test["slots"]) == (0.05, 200, 2000)
    slots[5::10] = rng.integers(0, 2, (200, 20), np.uint8)
    assert counted(15, slots)["ber"] == pytest.approx(0.05, rel=0.1)


@pytest.mark.parametrize("order", [9, 15])
def test_other_bits_are_no_sequence(order):
    for bits in (np.random.default_rng(0).integers(0, 2, 9600), np.zeros(9600), sequence(24 - order, 9600)):
        assert counted(order, list(bits.reshape(-1, 96))) is None


@needs_captures
def test_rx_counts_the_errors_of_a_foreign_encoder_on_recorded_wifi(command):
    name, rng = "wifi/cable_11a_6mbps.ci16", np.random.default_rng(0)
    carrier, bits, at, errors, sent = capture(name) / capture(name).std(), sequence(15, 50_000), 0, 0, 0
    states = np.zeros((40, len(carrier)), np.float32)
    for state in states:
        for frame in listed_frames(name):
            count = int(frame["symbols_after_signal"]) - 4
            flips = rng.random(count) < 0.02
            own = 1 - 2.0 * np.r_[0, 1, 1, 0, bits[at : at + count] ^ flips].repeat(80)
            state[int(frame["start"]) + 400 :][: len(own)] = own[: len(state) - int(frame["start"]) - 400]
            at, errors, sent = at + count, errors + flips.sum() * (count >= 8), sent + count * (count >= 8)
    mixed = (carrier + 0.1 * states * np.convolve(carrier, [0.6, 0.8j])[:-1]).astype(np.complex64)
    np.delete(disturb(mixed.ravel()), np.s_[700_000:720_000]).tofile("a.cf32")
    summary = command("rx", "a.cf32", *WIFI, "--prbs", 15, "--json").summary
    assert summary["test"]["ber"] == pytest.approx(errors / sent, rel=0.1)
    assert (summary["diagnosis"], summary["test"]["bits"]) == (
        None,
        sum(each.get("bits", 0) for each in summary["transmitters"]),
    )


@pytest.mark.parametrize(
    ("link", "seconds"),
    [
        ("--carrier wifi --states 4", 0.02),
        ("--carrier lte --rate 7.68M", 0.2),
        ("--carrier wifi --scheme switch", 0.05),
        ("--carrier any --shift 300k", 0.8),
    ],
)
def test_every_kind_of_bd_sends_a_sequence_and_a_bare_carrier_has_none(command, link, seconds):
    command("tx", "a.sigmf-data", *link.split(), "--prbs", 9, "--seconds", seconds, "--snr-db", 25)
    test = command("rx", "a.sigmf-data", *link.split(), "--prbs", 9, "--json").summary["test"]
    assert test["bits"] > 250
    assert test["ber"] < 0.01
    command("tx", "bare.sigmf-data", *link.split(), "--seconds", seconds, "--snr-db", 25)
    assert "found no sequence" in command("rx", "bare.sigmf-data", *link.split(), "--prbs", 9).out


def test_the_blocks_send_and_count_a_sequence():
    graph, paths, receiver = gr.top_block(), ambc.channel_emulator(), ambc.receiver(prbs=15)
    graph.connect(ambc.ambient_source(slots=10), (paths, 0))
    graph.connect((paths, 0), ambc.bd_modulator(prbs=15), (paths, 1))
    graph.connect((paths, 1), receiver)
    graph.run()
    assert (receiver.test["bits"], receiver.test["errors"]) == (960, 0)


@pytest.mark.parametrize("order", [9, 15])
def test_the_pico_sends_the_sequences_in_fm0(order):
    chips = np.unpackbits(np.array(pico.load()["sequence_words"](order), "<u2").view(np.uint8), bitorder="little")
    assert np.all(chips[::2] != np.roll(chips, 1)[::2])
    bits = chips[::2] == chips[1::2]
    assert bits.any()
    np.testing.assert_array_equal(bits, np.roll(bits, order) ^ np.roll(bits, {9: 5, 15: 14}[order]))


def test_lost_packets_are_told_from_the_sequence_numbers():
    numbers = [n for n in range(24) if n not in (3, 14, 15, 16)]
    chips = room.fm0(np.concatenate([air.encode(air.Message(5, n % 16, b"x")) for n in [*numbers, 0]]))
    carrier = np.resize(ambient(ambc.Wifi(), 32), 320 * (len(chips) - 200))
    mixed = disturb(room.room(carrier, 20e6, lambda t: room.chips_at(chips, 62_500, t), -15))
    summary = ambc.receive(mixed, "wifi", "switch")[-1]
    assert (summary["packets"], summary["packets_lost"], summary["packet_loss"]) == (20, 4, 0.1667)


@pytest.mark.parametrize(
    ("told", "arrivals", "sent", "lost", "loss"),
    [
        ({}, [5, 6], None, 0, None),
        ({}, [5, 8], None, 2, 0.5),
        ({"packets_sent": 40}, [5, 5, 5, 6], 40, 38, 0.95),
        ({"packets_sent": 40}, [], 40, 40, 1),
        ({"packets_sent": 2}, [1, 2, 3], None, 0, None),
        ({"period_s": 1}, [], 40, 40, 1),
        ({"period_s": 1}, [2, 19, 36], 39, 36, 0.9231),
        ({"period_s": 1}, range(39), 39, 0, 0),
        ({"period_s": 1}, range(40), 40, 0, 0),
        ({"period_s": 2}, range(40), None, 0, None),
        ({"period_s": 50}, [], None, 0, None),
    ],
)
def test_the_loss_is_counted_bounded_or_unknown(told, arrivals, sent, lost, loss):
    """Packet k starts at k + 0.7 s of 40."""
    counter = Loss(**told)
    for i, k in enumerate(arrivals):
        counter.add("BD", k + 0.7, k % 16, duplicate=k in arrivals[:i])
    assert counter.over(40) == {"packets_sent": sent, "packets_lost": lost, "packet_loss": loss}


@pytest.mark.parametrize(
    ("name", "metres"),
    [
        *[
            (f"{each}.cu8", 0.5)
            for each in ("at_.5m", "x/.5m", "0,5m", "0p5m_run2", "50 cm", "0.500m", "run1_at_500mm")
        ],
        *[(f"{each}_5m.cu8", 5) for each in ("2026-03-01", "20260301_120000", "2026-03-01T12-30", "hall", "98.5M")],
        *[(f"{each}.cu8", None) for each in ("hall_1_5m", "1-5m", "1,000mm", "1.000mm", "at.5m", "1m_50cm", "1e3m")],
        *[(f"{each}.cu8", None) for each in ("1,000,000mm", "1 000mm", "5ms", "5m/hall")],
    ],
)
def test_a_name_gives_the_right_distance_or_none(name, metres):
    assert distance_in(name) == metres


def test_each_transmitter_has_its_own_figures():
    carrier = ambc.Wifi(frame_bytes=200)
    near, far = (
        disturb(reflect(carrier, ambient(carrier, 12), "cuif", level)[0], snr, cfo, seed=snr).reshape(12, -1)
        for level, snr, cfo in ((-12, 30, 1e-3), (-20, 20, -2e-3))
    )
    listed = ambc.receive(np.hstack([near, far]).ravel(), carrier, "cuif")[-1]["transmitters"]
    assert [(each["transmitter"], each["slots"]) for each in listed] == [(1, 12), (2, 12)]
    for name, true, tolerance in (
        ("snr_db", [30, 20], 2.5),
        ("cfo_hz", [20e3, -40e3], 300),
        ("reflection_db", [-12, -20], 1.5),
    ):
        assert [each[name] for each in listed] == pytest.approx(true, abs=tolerance)


def test_times_count_known_gaps_and_a_record_keeps_the_date(command):
    command("tx", "a.sigmf-data", *WIFI, "--message", "hi", "--seconds", 0.00352)  # eight slots of 8,800 samples
    meta = json.loads(Path("a.sigmf-meta").read_text())
    meta["captures"][0]["core:datetime"] = "2026-03-01T23:59:59.5Z"
    meta["captures"].append({"core:sample_start": 35_200, "core:global_index": 20_035_200})
    Path("a.sigmf-meta").write_text(json.dumps(meta))
    result = command("rx", "a.sigmf-meta", *WIFI, "--json", "--raw", "--csv", "a.csv", "--record", "b")
    assert [each["time_s"] for each in result.slots] == pytest.approx(np.arange(8) * 44e-5 + np.arange(8) // 4)
    assert result.slots[4]["utc"] == "2026-03-02T00:00:00.501760Z"
    with open("a.csv") as file:
        assert [(float(row["time_s"]), row["utc"]) for row in csv.DictReader(file)] == [
            (each["time_s"], each["utc"]) for each in result.packets
        ]
    kept = sigmf.fromfile("b.sigmf-meta")
    assert [each["core:datetime"] for each in kept.get_captures()] == ["2026-03-01T23:59:59.5Z", result.slots[4]["utc"]]
    assert kept.get_annotations()[4]["ambc:time_s"] == result.slots[4]["time_s"]


@pytest.mark.parametrize("room_options", ["", "--profile tdl-c --doppler-hz 0.5"])
def test_the_truth_in_a_data_set_rebuilds_its_samples(command, room_options):
    command("tx", "bare.cf32", *WIFI, "--seconds", 0.003)
    command(
        "inject", "bare.cf32", "a.sigmf-data", *WIFI, "--prbs", 9, "--snr-db", 40, "--seed", 7, *room_options.split()
    )
    recording, carrier, mixed = sigmf.fromfile("a.sigmf-meta"), read("bare.cf32"), read("a.sigmf-meta")
    recording.validate()
    assert (recording.get_global_field("ambc:seed"), recording.get_global_field("ambc:snr_db")) == (7, 40)
    truth = recording.get_annotations()[2]
    direct, reflection = (
        np.convolve(carrier, np.array(truth[f"ambc:{name}_taps"]) @ [1, 1j])[-truth[f"ambc:{name}_delay"] :]
        for name in ("direct", "backscatter")
    )
    signs = 1 - 2 * np.array([0, 1, 1, 0, *map(int, truth["ambc:bits"])]).repeat(80)
    own = truth["core:sample_start"] + 400 + np.arange(len(signs))
    left = mixed[own] - direct[own] - signs * reflection[own]
    left = left.reshape(-1, 80)[:, 10:-10]  # the path from the BD smears each flip
    assert 10 * np.log10(left.var() / carrier[own].var()) == pytest.approx(-40, abs=0.3)


def test_stored_slots_have_the_decisions_and_the_truth(command):
    command("tx", "a.sigmf-data", *WIFI, "--message", "hi", "--snr-db", 17, "--reflection-db", -28, "--seconds", 0.01)
    result = command("rx", "a.sigmf-meta", *WIFI, "--slots", "a.npz", "--json", "--raw")
    stored = np.load("a.npz")
    for slot, first, count in zip(result.slots, stored["first_bit"], stored["bit_count"], strict=True):
        assert "".join(map(str, stored["bits"][first : first + count])) == slot["bits"]
    known = stored["true_bits"] >= 0
    assert known.mean() > 0.9
    assert 0 < np.mean((stored["llr"] < 0)[known] != stored["true_bits"][known]) < 0.05


def test_each_file_of_a_folder_gets_a_row_or_a_word(command):
    Path("caps").mkdir()
    for name, level in (("10m", -25), ("2m", -12), ("hall_1_5m", -15), ("20m", -90)):
        bd = ("--message", "hi", "--reflection-db", level)
        command("tx", f"caps/{name}.sigmf-data", *WIFI, *bd, "--seconds", 0.005, "--snr-db", 30)
    command("tx", "caps/3m.sigmf-data", "--rate", 1e6, "--seconds", 0.01)
    Path("caps/5m.cf32").touch()
    Path("caps/7m.bin").touch()
    result = command("rx", "caps", *WIFI[:4], "--summary", "a.csv")
    assert result.status == 2
    for word in ("5m.cf32: is empty", "3m.sigmf-meta: a rate of", "7m.bin", "1_5m.sigmf-meta: its name gives no clear"):
        assert word in result.err
    with open("a.csv") as file:
        rows = list(csv.DictReader(file))
    assert [(row["distance_m"], row["packet_loss"], row["note"]) for row in rows] == [
        ("2.0", "", "loss unknown"),
        ("10.0", "", "loss unknown"),
        ("20.0", "", "nothing heard"),
        ("", "", "loss unknown"),
    ]
    assert [round(float(row["reflection_db"])) for row in rows[:2]] == [-12, -25]
    assert command("ber", "--from", "a.csv", "--out", "a.png").status == 0


def test_no_more_packets_are_given_than_were_asked_for(command):
    command("tx", "a.sigmf-data", *WIFI, "--message", "hi", "--seconds", 0.005)
    result = command("rx", "a.sigmf-data", *WIFI, "--packets", 2, "--json", "--csv", "a.csv")
    assert len(result.packets) == result.summary["packets"] == Path("a.csv").read_text().count("0x") == 2


@pytest.mark.parametrize(
    ("carrier", "slots", "scheme", "level_db", "options"),
    [
        (ambc.Wifi(frame_bytes=200), 300, "cuif", -36, {"hindsight": True}),
        (ambc.Lte(1.4e6), 60, "camf", -30, {}),
        (ambc.Wifi(), 60, "switch", -30, {}),
        (ambc.AnySignal(), 80, "switch", -45, {"shift": 3e5}),
    ],
)
def test_what_is_decoded_does_not_depend_on_how_the_stream_is_cut(carrier, slots, scheme, level_db, options):
    keying = {name: options[name] for name in options.keys() & {"shift"}}
    samples = disturb(reflect(carrier, ambient(carrier, slots), scheme, level_db, **keying)[0], 20)
    cuts = np.cumsum(np.random.default_rng(0).integers(1, 30_000, len(samples) // 15_000))
    whole, cut = (receive(carrier, samples, scheme, cuts=each, **options) for each in ([], cuts))
    assert [(each.start, each.copies) for each in cut.packets] == [(each.start, each.copies) for each in whole.packets]
    assert whole.packets
    assert [(start, (llr < 0).tolist()) for start, llr in cut.slots] == [
        (start, (llr < 0).tolist()) for start, llr in whole.slots
    ]
