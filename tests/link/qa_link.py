"""Packets: any payload arrives, gaps are survived, and nothing wrong is delivered."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import numpy as np
import pytest
from gnuradio.ambc.link import air
from gnuradio.ambc.link.reassembler import NOTES, FoldingReassembler, Reassembler
from gnuradio.ambc.link.sender import Sender
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import measure

payloads = st.binary(min_size=1, max_size=255)


def on_air(messages, **options):
    sender = Sender(**options)
    for message in messages:
        sender.send(message)
    return 1 - 2.0 * sender.take(sender.waiting_bits)


def reassemble(slots):
    link, bounds = Reassembler(), np.cumsum([0, *map(len, slots)])
    return (
        link.push(np.concatenate(slots), bounds, np.ones(len(slots), bool), np.zeros((len(slots), len(NOTES))))
        + link.pause()
    )


def in_slots(llr, size):
    return np.split(llr, np.arange(size, len(llr), size))


def noisy(signs, es_n0_db, seed=0):
    mean = 4 * 10 ** (es_n0_db / 10)
    return mean * signs + np.sqrt(2 * mean) * np.random.default_rng(seed).standard_normal(len(signs))


@given(st.lists(payloads, min_size=1, max_size=4), st.integers(0, 255), st.integers(2, 500))
def test_messages_arrive_in_order_in_slots_of_any_size(messages, device, size):
    packets = reassemble(in_slots(9 * on_air(messages, device=device), size))
    assert [(each.device, each.payload, each.duplicate) for each in packets] == [
        (device, each, False) for each in messages
    ]


@given(payloads, st.integers(0, 2**32), st.floats(0, 0.5), st.floats(0, 0.6))
def test_a_damaged_packet_is_right_or_lost(payload, seed, flipped, missed):
    rng, signs = np.random.default_rng(seed), on_air([payload], repeats=2)
    slots = in_slots(5 * np.where(rng.random(len(signs)) < flipped, -signs, signs), 43)
    kept = [slot for slot in slots if rng.random() >= missed] or slots
    assert {each.payload for each in reassemble(kept)} <= {payload}


@given(st.lists(st.floats(width=32), min_size=1, max_size=600), st.integers(1, 100))
def test_arbitrary_llrs_make_no_packet(values, size):
    assert reassemble(in_slots(np.tile(values, 3), size)) == []


def test_a_packet_of_another_version_is_not_delivered(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(air, "VERSION", 2)
        signs = on_air([b"later"])
    assert reassemble([9 * signs]) == []


def test_the_code_gains_3_db_for_each_bit_of_message():
    """Uncoded BPSK loses 1% of 32-byte messages at this Eb/N0, even with no header or CRC to pay for."""
    uncoded_db = 10 * np.log10(stats.norm.isf(1 - 0.99 ** (1 / 256)) ** 2 / 2)
    messages = [np.random.default_rng(i).bytes(32) for i in range(400)]
    es_n0_db = uncoded_db - 3 + 10 * np.log10(256 / air.packet_bits(32))
    heard = {each.payload for each in reassemble(in_slots(noisy(on_air(messages), es_n0_db), 96))}
    assert len(heard & set(messages)) >= 0.99 * len(messages)


def test_copies_that_fail_alone_are_combined():
    messages = [bytes([i]) * 16 for i in range(30)]
    once, thrice = (reassemble(in_slots(noisy(on_air(messages, repeats=n), -4.5), 96)) for n in (1, 3))
    assert len(once) < 10
    assert len({each.payload for each in thrice if each.copies > 1}) > 20


def test_repeats_are_marked_and_an_equal_new_message_is_not():
    packets = reassemble([9 * on_air([b"same", b"same"], repeats=2)])
    assert [each.duplicate for each in packets] == [False, True, False, True]


@pytest.mark.parametrize("symbols", [16, 47])
def test_messages_arrive_with_one_frame_in_ten_missed(symbols):
    counts = measure(300_000 // symbols, symbols=symbols, snr_db=12, missed=0.1, message_bytes=32)
    assert counts.packets_received >= 0.99 * counts.packets_sent > 200


def test_a_full_queue_refuses_the_whole_message():
    sender = Sender()
    with pytest.raises(ValueError, match="at most"):
        sender.send(bytes(255 * 4097))
    assert sender.waiting_bits == 0


@given(st.integers(0, 10**6), st.sampled_from([40, 192, 960]), st.sampled_from([0.3, 0.7, 1.0]))
def test_a_packet_on_the_air_is_one_record_however_the_bits_pause(seed, slot, noise):
    rng = np.random.default_rng(seed)
    bits = np.concatenate([air.encode(air.Message(1, n, bytes(4))) for n in range(8)])
    llr = 2 * (1 - 2.0 * bits + noise * rng.standard_normal(len(bits))) / noise**2
    reassembler = FoldingReassembler()
    packets = []
    for part in np.split(llr, range(slot, len(llr), slot)):
        packets += reassembler.push(part, np.array([0, len(part)]), np.ones(1, bool), np.zeros((1, 5)))
        packets += reassembler.pause() if rng.random() < 0.4 else []
    sequences = [each.sequence for each in packets]
    assert sequences == sorted(set(sequences))
    assert len(sequences) >= 7 or noise > 0.5
