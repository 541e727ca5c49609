"""Wi-Fi: the standard, other people's recordings with an emulated BD, and our own frames."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import numpy as np
import pytest
from gnuradio.ambc import Wifi
from gnuradio.ambc.carriers.wifi import headers, transmit
from gnuradio.ambc.simulation.noise import gaussian
from hypothesis import given
from hypothesis import strategies as st
from support import (
    HT,
    LEGACY,
    ambient,
    ber,
    capture,
    disturb,
    error_counts,
    listed_frames,
    needs_captures,
    receive,
    reflect,
)

# IEEE 802.11-2016 tables 17-4 and 17-6: the RATE field, bits a point, and data bits a symbol.
RATES = {
    "1101": (1, 24),
    "1111": (1, 36),
    "0101": (2, 48),
    "0111": (2, 72),
    "1001": (4, 96),
    "1011": (4, 144),
    "0001": (6, 192),
    "0011": (6, 216),
}
bit_lists = lambda count: st.lists(st.integers(0, 1), min_size=count, max_size=count)  # noqa: E731


def recorded_ber(names, scheme, reflection_db, seeds=(0, 1), spoil=lambda samples, seed: samples):
    counts = np.zeros(2)
    for name in names:
        for seed in seeds:
            mixed, sent = reflect(Wifi(), capture(name), scheme, reflection_db, seed)
            listed = np.array([int(frame["start"]) for frame in listed_frames(name)])
            sent = [slot for slot in sent if np.abs(listed - slot.start).min() <= 4]
            counts += error_counts(sent, receive(Wifi(), spoil(mixed, seed), scheme))
    assert counts[1] > 1000
    return counts[0] / counts[1]


@needs_captures
@pytest.mark.parametrize("name", LEGACY + HT)
def test_every_listed_legacy_frame_is_found_and_no_bd_is_claimed(name):
    heard = receive(Wifi(), capture(name))
    for frame in listed_frames(name):
        if frame["format"] == "legacy":
            found = heard.facts[np.abs(heard.starts - int(frame["start"])).argmin()]
            assert abs(found["start"] - int(frame["start"])) <= 4
            assert found["cfo"] * 20e6 == pytest.approx(float(frame["cfo_hz"]), abs=5e3)
    assert (heard.slots, heard.packets) == ([], [])


@needs_captures
@pytest.mark.parametrize("scheme", ["camf", "cuif"])
@pytest.mark.parametrize(
    ("names", "reflection_db", "most"), [(LEGACY, -10, 0), (LEGACY, -20, 0), (LEGACY, -35, 2e-3), (HT, -20, 0)]
)
def test_an_emulated_bd_is_read_from_recordings(scheme, names, reflection_db, most):
    assert recorded_ber(names, scheme, reflection_db) <= most


@needs_captures
@pytest.mark.parametrize("scheme", ["camf", "cuif"])
@pytest.mark.parametrize(("snr_db", "reflection_db", "most"), [(15, -20, 3e-3), (20, -25, 2e-3)])
def test_it_is_read_through_a_noisier_radio_of_8_bits(scheme, snr_db, reflection_db, most):
    def spoil(samples, seed):
        noisy = disturb(samples / samples.std(), snr_db, 2e-3, seed=seed)
        return np.round(25 * noisy).astype(np.complex64)

    assert recorded_ber(LEGACY[:-1], scheme, reflection_db, spoil=spoil) <= most


@needs_captures
@pytest.mark.parametrize(("reflection_db", "seed"), [(-10, 2), (-10, 9), (-6, 2), (-6, 3), (-6, 6)])
def test_a_strong_bd_on_short_frames_is_read_and_is_no_saturating_amplifier(reflection_db, seed):
    mixed, sent = reflect(Wifi(), capture("wifi/cable_11a_24mbps.ci16"), "cuif", reflection_db, seed)
    heard = receive(Wifi(), mixed, "cuif")
    assert error_counts(sent, heard)[0] <= 4  # one missed frame of nine
    assert not heard.stream.notices


def test_noise_holds_no_frame():
    assert len(receive(Wifi(), gaussian((3_000_000,), 1, np.random.default_rng(0))).starts) == 0


def test_a_bd_is_claimed_in_at_most_one_clean_frame_in_a_thousand():
    carrier = Wifi(mbps=24, frame_bytes=300)
    heard = receive(carrier, disturb(ambient(carrier, 2000), 22, 1e-3, 20, 4))
    assert len(heard.starts) >= 1999
    assert len(heard.slots) <= 2


@pytest.mark.parametrize(
    "carrier",
    [Wifi(mbps=mbps) for mbps in (6, 9, 12, 18, 24, 36, 48, 54)]
    + [Wifi(mcs=mcs, short_guard=mcs % 2 == 1) for mcs in range(8)]
    + [Wifi(10e6), Wifi(5e6, frame_bytes=4095)],
    ids=str,
)
def test_every_rate_carries_a_bd_at_500_khz_off(carrier):
    mixed, sent = reflect(carrier, ambient(carrier, 12), "cuif")
    heard = receive(carrier, disturb(np.append(mixed, np.zeros(99, np.complex64)), 30, -0.025, 20), "cuif")
    assert [len(slot.bits) + 4 for slot in sent] == [carrier.slot_symbols] * 12
    assert ber(sent, heard) == 0


def test_the_opening_is_that_of_the_standards_example():
    """IEEE 802.11-2016 Annex I, tables I-4 and I-6: samples of the short and the long training field."""
    frame = transmit.legacy_frames(np.zeros((1, 100), np.uint8), 36, np.array([0]))[0] * 52**0.5 / 64
    np.testing.assert_allclose(frame[1:5], [-0.132 + 0.002j, -0.013 - 0.079j, 0.143 - 0.013j, 0.092], atol=1e-3)
    np.testing.assert_allclose(frame[192:196], [0.156, -0.005 - 0.120j, 0.040 - 0.111j, 0.097 + 0.083j], atol=1e-3)
    assert len(frame) == 400 + 6 * 80


def test_transmitters_that_take_turns_keep_their_own_channels():
    carrier = Wifi(frame_bytes=300)
    paths = [
        reflect(carrier, disturb(ambient(carrier, 30), 200, taps=4, seed=seed), "cuif", -25, seed) for seed in (1, 2)
    ]
    turns = np.arange(30 * carrier.slot_samples) // carrier.slot_samples % 2
    heard = receive(carrier, disturb(np.choose(turns, [mixed for mixed, _ in paths])), "cuif")
    assert ber(paths[0][1], heard) == 0


@needs_captures
def test_frames_of_two_streams_are_counted_and_skipped():
    assert receive(Wifi(), capture("wifi/air_mixed.ci16")).stream.counts["802.11n of another kind"] > 0


@given(st.sampled_from(list(RATES)), st.integers(1, 4095), st.integers(0, 23))
def test_signal_gives_the_standards_length_and_any_one_error_spoils_it(rate, length, wrong):
    bits = np.array([*map(int, rate), 0, *(length >> i & 1 for i in range(12)), *[0] * 7], np.uint8)
    bits[17] = bits.sum() % 2
    assert headers.parse_signal(bits) == (RATES[rate][0], -(-(22 + 8 * length) // RATES[rate][1]))
    bits[wrong] ^= 1
    assert headers.parse_signal(bits) == (0, 0)


@given(bit_lists(34), st.integers(0, 1366), st.integers(0, 41))
def test_ht_signal_never_outlasts_the_legacy_length_and_any_one_error_spoils_it(fields, legacy_symbols, wrong):
    bits = np.array([*fields, *[0] * 14], np.uint8)
    bits[[3, 4, 5, 6, 7, 28, 29, 32, 33]] *= fields[24]  # so that half are of one stream
    bits[34:42] = [headers.ht_checksum(bits) >> i & 1 for i in range(8)]
    kind, _, symbols, prefix = headers.parse_ht_signal(bits, legacy_symbols)
    assert kind != headers.UNREADABLE
    assert symbols * (64 + prefix) <= max(legacy_symbols - 4, 0) * 80
    bits[wrong] ^= 1
    assert headers.parse_ht_signal(bits, legacy_symbols)[0] == headers.UNREADABLE
