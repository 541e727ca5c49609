"""A BD too faint for one slot."""

import numpy as np
import pytest
from gnuradio.ambc import Lte, Wifi
from gnuradio.ambc.link.sender import Sender
from gnuradio.ambc.reception.receiver import Reception
from support import ambient, capture, disturb, needs_captures, receive, reflect, with_noise

MESSAGE = b"12345678"  # 360 bits on the air


def copies_of(name, copies):
    _, sent = reflect(Wifi(), capture(name))
    return np.tile(capture(name), -(-360 * copies // sum(len(each.bits) for each in sent)))


@needs_captures
@pytest.mark.parametrize("seed", range(10))
def test_33_copies_at_minus_37_db_give_three_packets(seed):
    mixed, _ = reflect(Wifi(), copies_of("wifi/cable_11a_6mbps.ci16", 33), "cuif", -37, seed, MESSAGE)
    heard = receive(Wifi(), with_noise(mixed, 15, seed), "cuif", hindsight=seed % 2 == 0)
    assert len(heard.packets) >= 3
    assert {each.payload for each in heard.packets} == {MESSAGE}
    assert np.median([each.reflection_db for each in heard.packets]) == pytest.approx(-37, abs=5)


@needs_captures
@pytest.mark.parametrize("name", ["wifi/cable_11a_6mbps.ci16", "wifi/air_mixed.ci16", "wifi/cable_11n_26mbps.ci16"])
def test_a_looped_recording_proves_no_bd_although_its_noise_repeats(name):
    heard = receive(Wifi(), np.tile(capture(name), 30), "cuif", hindsight=True)
    assert (heard.slots, heard.packets) == ([], [])


def test_two_access_points_that_take_turns_keep_their_own_evidence():
    carrier, sender = Wifi(mbps=6), Sender(forever=True)
    sender.send(MESSAGE)
    plain, turns = ambient(carrier, 4), []
    for turn in range(40):
        seed, taps, cfo = ((1, [1, 0.5j], 1e-3), (2, [0.6, -0.3, 0.7], -2e-3))[turn % 2]
        mixed, _ = reflect(carrier, plain, "cuif", -36, seed, b"", sender=sender)
        turns.append(disturb(mixed, 15, cfo, taps=taps, seed=turn))
    heard = receive(carrier, np.concatenate(turns), "cuif", hindsight=True)
    assert len(heard.packets) >= sender.taken // 360 // 5
    assert {each.payload for each in heard.packets} == {MESSAGE}


def test_hindsight_reads_the_slots_before_the_proof_and_loses_none():
    carrier = Wifi(mbps=6)
    samples = disturb(reflect(carrier, ambient(carrier, 120), "cuif", -37, 2)[0], 15)
    late, early = (receive(carrier, samples, "cuif", hindsight=each) for each in (False, True))
    np.testing.assert_array_equal(late.starts, early.starts)
    assert not late.readouts[0].has_bits.any()
    assert all(each.has_bits.all() for each in early.readouts)


def test_a_strong_bd_does_not_wait_for_hindsight():
    carrier = Wifi()
    samples = disturb(reflect(carrier, ambient(carrier, 40), "cuif", -15)[0], 25)
    assert Reception(carrier, scheme="cuif", hindsight=True).push(samples).packets


def test_a_faint_bd_is_heard_on_lte():
    carrier = Lte(3e6)
    mixed, _ = reflect(carrier, ambient(carrier, 150), "cuif", -31, 1, b"x", rate=carrier.rate)
    assert {each.payload for each in receive(carrier, disturb(mixed, 12), "cuif", hindsight=True).packets} == {b"x"}
