"""Rooms that move, a BD that starts late, and a transmitter that saturates."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import functools

import numpy as np
import pytest
import scipy.signal
from gnuradio.ambc import Dvbt, Generic, Lte, Wifi
from gnuradio.ambc.carriers.tuner import Tuner
from gnuradio.ambc.core.optional import OptionalWork
from gnuradio.ambc.reception.inspection.findings import inspect
from gnuradio.ambc.reception.pacing import Pacer
from gnuradio.ambc.simulation.channels.multipath import Multipath
from gnuradio.ambc.simulation.channels.room import Room
from support import ambient, ber, capture, disturb, needs_captures, receive, reflect

CARRIERS = {"wifi": (Wifi(), 150), "dvbt": (Dvbt(), 8), "lte": (Lte(), 20), "generic": (Generic(), 100)}


def in_a_room(carrier, samples, doppler_hz, level_db, scheme="cuif", seed=1, **options):
    links = Room(doppler_hz=doppler_hz, direct="equal").links()
    mixed, sent = reflect(carrier, samples, scheme, level_db, seed, links=links, **options)
    return disturb(mixed, 25), sent


@functools.cache
def recorded_wifi(passes=25):
    one = capture("wifi/cable_11a_6mbps.ci16")
    return np.tile(np.append((one - one.mean()) / one.std(), np.zeros(600, np.complex64)), passes)


@pytest.mark.parametrize("scheme", ["cuif", "camf"])
@pytest.mark.parametrize(
    ("name", "level_db", "doppler_hz"),
    [pytest.param("recorded", -30, 50, marks=needs_captures), ("dvbt", -30, 8), ("dvbt", -40, 5), ("lte", -25, 10)],
)
def test_a_bd_is_read_in_a_room_that_moves_and_the_speed_is_told(name, level_db, doppler_hz, scheme):
    carrier, slots = CARRIERS.get(name, (Wifi(), 0))
    mixed, sent = in_a_room(
        carrier, ambient(carrier, slots) if slots else recorded_wifi(), doppler_hz, level_db, scheme
    )
    heard = receive(carrier, mixed, scheme)
    assert ber(sent[2:-1], heard) <= 4e-3
    assert heard.facts["doppler"][-1] * carrier.rate == pytest.approx(doppler_hz, rel=0.45)


def test_a_reflection_that_turns_within_a_slot_is_followed():
    carrier = Lte(1.4e6)
    rooms = [in_a_room(carrier, ambient(carrier, 15), 40, -20, seed=seed) for seed in range(6)]
    assert np.mean([ber(sent[2:-1], receive(carrier, mixed, "cuif")) for mixed, sent in rooms]) < 0.08


def test_a_direct_path_that_fades_within_a_slot_does_not_pass_for_the_bd():
    carrier = Dvbt()
    rooms = [in_a_room(carrier, ambient(carrier, 8), 20, -40, seed=seed) for seed in range(4)]
    assert np.mean([ber(sent[2:-1], receive(carrier, mixed, "cuif")) for mixed, sent in rooms]) < 0.02


@pytest.mark.parametrize("level_db", [-30, -10])
@pytest.mark.parametrize("name", ["wifi", "lte"])
def test_a_still_room_is_told_as_still(name, level_db):
    carrier, slots = CARRIERS[name]
    heard = receive(carrier, in_a_room(carrier, ambient(carrier, slots), 0, level_db)[0], "cuif")
    assert heard.facts["doppler"][-1] * carrier.slot_samples < 3e-3


@pytest.mark.parametrize(
    ("carrier", "slots", "doppler_hz"),
    [(Wifi(frame_bytes=200), 400, 200), (Lte(1.4e6), 100, 10), (Lte(1.4e6, tdd=1), 100, 10)],
)
def test_a_moving_room_is_no_bd(carrier, slots, doppler_hz):
    room = Multipath(4, np.random.default_rng(0), carrier.rate, doppler_hz=doppler_hz)
    heard = receive(carrier, disturb(room.push(ambient(carrier, slots))), "cuif")
    assert len(heard.starts) > 0.9 * slots
    assert not heard.slots


def test_a_faint_bd_that_repeats_its_packet_is_read_in_a_room_that_moves():
    carrier = Wifi(frame_bytes=200)
    mixed = in_a_room(carrier, ambient(carrier, 600), 20, -42)[0]
    assert {each.payload for each in receive(carrier, mixed, "cuif", hindsight=True).packets} == {b"hi"}


@pytest.mark.long
@pytest.mark.parametrize(("name", "doppler_hz"), [("wifi", 50), ("lte", 10)])
def test_an_unshifted_switch_is_read_in_a_room_that_moves(name, doppler_hz):
    carrier, slots = CARRIERS[name]
    samples = np.tile(ambient(carrier, slots), 2 if name == "wifi" else 6)
    still, moving = (
        len(receive(carrier, in_a_room(carrier, samples, each, -25, "switch")[0], "switch").packets)
        for each in (0, doppler_hz)
    )
    assert moving >= 0.8 * still > 0


@pytest.mark.parametrize("lag", [1, 2, 5])
def test_a_bd_that_starts_late_is_found_and_read(lag):
    carrier, rng = Wifi(frame_bytes=200), np.random.default_rng(lag)
    samples = ambient(carrier, 40)
    tuner = Tuner(carrier)
    batches = tuner.push(samples) + tuner.flush()
    state, sent = np.zeros(len(samples), np.complex64), {}
    for start, symbols in (
        each for slots in batches for each in zip(slots.facts["start"], np.diff(slots.bounds), strict=True)
    ):
        sent[start] = rng.integers(0, 2, symbols - lag - 4)
        state[start + 400 + 80 * lag : start + 400 + 80 * symbols] = (1 - 2 * np.r_[0, 1, 1, 0, sent[start]]).repeat(80)
    heard = receive(carrier, disturb(samples + 0.07 * state * np.convolve(samples, [0.6, 0.8j])[:-1]), "cuif")
    assert heard.facts["lag"][-1] == lag
    assert sum(np.array_equal(llr < 0, sent[start]) for start, llr in heard.slots) >= 35


@pytest.mark.parametrize("mbps", [6, 18])
@pytest.mark.parametrize("oversampling", [1, 4])
def test_a_saturating_amplifier_does_not_hide_a_bd(mbps, oversampling):
    carrier = Wifi(mbps=mbps, frame_bytes=200)
    fine = scipy.signal.resample_poly(ambient(carrier, 30), oversampling, 1)
    driven = scipy.signal.resample_poly(fine / (1 + abs(fine / 0.8) ** 4) ** 0.25, 1, oversampling).astype(np.complex64)
    driven /= driven.std()
    mixed, sent = reflect(carrier, driven, "cuif", -28, links=Room().links())
    heard = receive(carrier, disturb(mixed, 30), "cuif")
    assert ber(sent, heard) < 4e-3
    assert any("saturates" in notice for notice in heard.stream.notices)
    assert not receive(carrier, disturb(driven, 30, taps=4), "cuif").slots


def test_a_receiver_that_falls_behind_sheds_its_optional_work_and_takes_it_up_again():
    work = OptionalWork("that")
    pacer, busy, told = Pacer(work, 1.0), 0.0, []
    for second, other_load in enumerate([0.6, 0.6, 0.6, 0.05], start=1):
        work.seconds = 0 if work.is_shed else 0.5
        busy += other_load + work.seconds
        notice = pacer.adjust(second, (0, busy))
        told.append((work.is_shed, "that" in (notice or "")))
    assert told == [(True, True), (True, False), (True, False), (False, False)]


def test_inspect_tells_how_fast_the_room_moves(command):
    command("tx", "a.sigmf-data", "--carrier", "wifi", "--doppler-hz", 40, "--seconds", 0.1)
    summary = command("inspect", "a.sigmf-data", "--json").summary
    assert (summary["backscatter"], summary["doppler_hz"]) == (False, pytest.approx(40, rel=0.45))


@needs_captures
@pytest.mark.parametrize("seed", range(3))
def test_the_waveform_follows_a_switch_where_frames_of_several_rates_follow_each_other(seed):
    parts = [capture(f"wifi/cable_11a_{mbps}mbps.ci16") for mbps in (6, 12, 18)]
    carrier, rng = np.tile(np.concatenate([each / each.std() for each in parts]), 6), np.random.default_rng(seed)
    chips = np.outer(rng.choice([-1, 1], 500), [1, -1]).ravel()
    path = disturb(carrier, np.inf, taps=4, seed=seed)
    mixed = disturb((carrier + 0.056 * chips[np.arange(len(path)) // 2000] * path / path.std()).astype(np.complex64))
    keying = inspect(mixed, 20e6).keying
    assert abs(np.corrcoef(keying.state, chips[(keying.times * 1e4).astype(int)])[0, 1]) > 0.8


@pytest.mark.parametrize("level_db", [-30, -10, -6])
def test_a_strong_bd_does_not_lower_the_snr(level_db):
    carrier = Wifi(frame_bytes=200)
    bare, beside = (
        np.median(np.concatenate([each.snr for each in receive(carrier, disturb(samples, 25), "cuif").readouts]))
        for samples in (ambient(carrier, 60), reflect(carrier, ambient(carrier, 60), "cuif", level_db)[0])
    )
    assert 10 * np.log10(beside / bare) == pytest.approx(0, abs=0.7)
