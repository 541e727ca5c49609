"""A BD too faint for one slot."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import numpy as np
import pytest
from gnuradio.ambc import Lte, Wifi
from gnuradio.ambc.link.sender import Sender
from gnuradio.ambc.reception.receiver import Reception
from gnuradio.ambc.tracking.constants import LIVE_PATIENCE_S
from gnuradio.ambc.tracking.pipeline import STAGES
from support import ambient, ber, capture, disturb, needs_captures, receive, reflect, with_noise

MESSAGE = b"12345678"  # 360 bits on the air


def copies_of(name, copies):
    _, sent = reflect(Wifi(), capture(name))
    return np.tile(capture(name), -(-360 * copies // sum(len(each.bits) for each in sent)))


@needs_captures
@pytest.mark.parametrize("seed", range(10))
def test_33_copies_at_minus_37_db_give_the_packets_of_the_manual(seed):
    mixed, _ = reflect(Wifi(), copies_of("wifi/cable_11a_6mbps.ci16", 33), "cuif", -37, seed, MESSAGE)
    heard = receive(Wifi(), with_noise(mixed, 15, seed), "cuif", hindsight=seed % 2 == 0)
    assert len(heard.packets) >= 7
    assert {each.payload for each in heard.packets} == {MESSAGE}
    assert np.median([each.reflection_db for each in heard.packets]) == pytest.approx(-37, abs=3)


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


@pytest.mark.parametrize("hindsight", [False, True])
def test_the_slots_before_the_proof_are_read_too_from_a_file_or_live(hindsight, monkeypatch):
    carrier = Wifi(mbps=6, frame_bytes=100)
    samples = disturb(reflect(carrier, ambient(carrier, 200), "cuif", -35, 2)[0], 15)
    heard = receive(carrier, samples, "cuif", hindsight=hindsight)
    monkeypatch.setattr("gnuradio.ambc.reception.receiver.LIVE_PATIENCE_S", 0)
    hasty = receive(carrier, samples, "cuif")
    np.testing.assert_array_equal(heard.starts, hasty.starts)
    assert len(heard.starts) - len(heard.slots) < 0.5 * (len(hasty.starts) - len(hasty.slots))


def test_a_proved_bd_keeps_its_early_slots_although_it_stops():
    carrier = Wifi(mbps=6)
    mixed = reflect(carrier, ambient(carrier, 30), "cuif", -38, 2)[0]
    alone, followed = (
        len(receive(carrier, disturb(samples, 15), "cuif", hindsight=True).slots)
        for samples in (mixed, np.append(mixed, ambient(carrier, 30, seed=1)))
    )
    assert followed >= alone > 20


def test_a_live_slot_waits_no_longer_than_its_patience():
    carrier = Wifi(mbps=6, frame_bytes=100)
    samples = disturb(reflect(carrier, ambient(carrier, 20), "cuif", -35, 2)[0], 15)
    reception = Reception(carrier, scheme="cuif")
    assert not reception.push(samples).readouts
    silence = np.zeros(round(1.2 * LIVE_PATIENCE_S * carrier.rate), np.complex64)
    assert sum(len(each.facts) for each in reception.push(silence).readouts) == 20


def test_a_strong_bd_does_not_wait_for_hindsight():
    carrier = Wifi()
    samples = disturb(reflect(carrier, ambient(carrier, 40), "cuif", -15)[0], 25)
    assert Reception(carrier, scheme="cuif", hindsight=True).push(samples).packets


def test_a_faint_bd_is_heard_on_lte():
    carrier = Lte(3e6)
    mixed, _ = reflect(carrier, ambient(carrier, 150), "cuif", -31, 1, b"x", rate=carrier.rate)
    assert {each.payload for each in receive(carrier, disturb(mixed, 12), "cuif", hindsight=True).packets} == {b"x"}


def test_a_faint_bd_of_four_states_gains_from_the_other_slots():
    carrier = Wifi(frame_bytes=100)
    mixed, sent = reflect(carrier, ambient(carrier, 300), "cuif", -32, 3, states=4)
    samples = disturb(mixed, 15)
    staged, alone = (receive(carrier, samples, "cuif", states=4, hindsight=True, stages=each) for each in STAGES)
    assert ber(sent, staged) < 0.7 * ber(sent, alone)
    assert {each.payload for each in staged.packets} == {b"hi"}
    assert len(staged.packets) > len(alone.packets)
