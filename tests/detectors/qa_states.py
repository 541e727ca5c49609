"""BDs of more than two states, and a user's own schemes."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

from pathlib import Path

import numpy as np
import pytest
from gnuradio import ambc
from gnuradio.ambc.core.schemes import find_scheme
from gnuradio.ambc.link.sender import Sender
from hypothesis import given
from hypothesis import strategies as st
from support import ambient, ber, capture, disturb, measure, needs_captures, receive, reflect, with_noise

OWN = """
import numpy as np
from gnuradio import ambc

switch = [0.93, 0.71 * np.exp(2.7j)]
first_tap = ambc.Scheme([1, 1j, -1, -1j], lambda taps: taps[:2][::-1].conj())
three = [1, 2, 3]
broken = ambc.Scheme(filter=lambda taps: 1 / 0)
"""


@pytest.mark.parametrize("states", [4, 8])
def test_on_the_air_state_k_is_a_turn_by_k_and_carries_its_gray_code(states):
    carrier, sender, expected = ambc.Wifi(), Sender(), Sender()
    expected.send(b"hi")
    plain = ambient(carrier, 1)
    mixed, _ = reflect(carrier, np.pad(plain, (0, 999)), "cuif", sender=sender, states=states, taps=1)
    rows = slice(400, 400 + 80 * 40)
    turns = np.sum(((mixed[: len(plain)] - plain) * plain.conj())[rows].reshape(-1, 80), axis=1)
    held = np.rint(np.angle(turns / turns[0]) * states / (2 * np.pi)).astype(int) % states
    assert held[:4].tolist() == [0, states // 2, states // 2, 0]
    bits = "".join(f"{k ^ k >> 1:0{states.bit_length() - 1}b}" for k in held[4:])
    assert bits == "".join(map(str, expected.take(len(bits))))


@given(st.sampled_from([2, 4, 8]), st.data())
def test_bits_come_back_from_their_states(states, data):
    scheme = find_scheme("cuif", states)
    held = np.array(data.draw(st.lists(st.integers(0, states - 1), max_size=20)), int)
    np.testing.assert_array_equal(scheme.states_of(scheme.bits_of(held)), held)


def test_the_bound_for_four_states_is_that_for_two_at_half_the_energy():
    common = {"detector": "known-carrier", "scheme": "cuif", "snr_db": -3}
    assert measure(600, states=4, alpha2=0.2, **common).ber == pytest.approx(
        measure(600, alpha2=0.1, **common).ber, rel=0.15
    )


@pytest.mark.long
@pytest.mark.parametrize("scheme", ["camf", "cuif"])
@pytest.mark.parametrize(("snr_db", "slots"), [(2, 320), (4, 650), (6, 2600)])
def test_four_states_are_within_1_5_of_the_limit(scheme, snr_db, slots):
    own, limit = (
        measure(slots, scheme=scheme, snr_db=snr_db, states=4, detector=each) for each in ("", "known-channel")
    )
    assert own.errors < 1.5 * limit.errors


def test_two_devices_of_four_states_are_separated():
    assert measure(100, scheme="cuif", snr_db=20, alpha2=0.02, devices=2, states=4).ber < 1e-2


@pytest.mark.parametrize("states", [4, 8])
@pytest.mark.parametrize(
    ("carrier", "slots"), [(ambc.Wifi(), 8), (ambc.Dvbt(), 4), (ambc.Lte(3e6, tdd=2), 12)], ids=str
)
def test_psk_is_read_through_a_radio(carrier, slots, states):
    mixed, sent = reflect(carrier, ambient(carrier, slots), "camf", -20, states=states)
    heard = receive(carrier, disturb(np.pad(mixed, (0, 999)), 30, 1e-4), states=states)
    for slot, (_, llr) in zip(sent[:-1], heard.slots, strict=False):
        np.testing.assert_array_equal((llr < 0)[llr != 0], slot.bits[llr != 0])
    assert len(heard.slots) >= slots - 1


@needs_captures
@pytest.mark.parametrize("scheme", ["camf", "cuif"])
def test_four_states_carry_1_6_times_the_packets_on_recorded_wifi(scheme):
    carrier = np.tile(capture("wifi/cable_11a_12mbps.ci16"), 12)
    two, four = (
        len(
            receive(
                ambc.Wifi(), with_noise(reflect(ambc.Wifi(), carrier, scheme, states=each)[0], 25), scheme, states=each
            ).packets
        )
        for each in (2, 4)
    )
    assert four >= 1.6 * two > 0


@pytest.mark.parametrize("name", ["own.py:switch", "own.py:first_tap"])
def test_a_users_scheme_works_on_the_air_and_in_the_model(command, name):
    Path("own.py").write_text(OWN)
    mixed, sent = reflect(ambc.Wifi(), ambient(ambc.Wifi(), 8), name)
    assert ber(sent, receive(ambc.Wifi(), disturb(mixed), name)) == 0
    assert "): hello" in command("demo", "--scheme", name).out
    own, limit = ambc.sweep(scheme=name, snr_db=2, detector=["structured-em", "known-channel"], slots=300, errors=10**9)
    assert own["ber"] < 1.5 * limit["ber"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--scheme", "own.py:three"), "own.py:three: a scheme needs 2, 4, 8 or 16"),
        (("--scheme", "own.py:broken"), "own.py, line 8"),
        (("--scheme", "own.py:absent"), "nothing named 'absent'"),
        (("--scheme", "ook", "--states", 4), "leave --states out"),
        (("--scheme", "own.py:switch", "--states", 4), "leave --states out"),
        (("--detector", "em", "--states", 4), "with 4 states; choose one of structured-em"),
        (("--states", 3), "--states"),
    ],
)
def test_what_cannot_work_is_refused_with_its_cause(refused, options, cause):
    Path("own.py").write_text(OWN)
    assert cause in refused("demo", *options)
