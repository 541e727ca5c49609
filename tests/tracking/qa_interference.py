"""Other signals in the band are not taken for a BD, and do not hide one."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import functools

import numpy as np
import pytest
from gnuradio.ambc import Dvbt, Generic, Lte, Wifi
from gnuradio.ambc.core.schemes import SCHEMES
from gnuradio.ambc.simulation.channels.multipath import Multipath
from interference import INTERFERERS, interfere
from support import LEGACY, ambient, ber, capture, disturb, measure, needs_captures, receive, reflect

SIGNALS = {
    "wifi": (Wifi(frame_bytes=200), 80),
    "generic": (Generic(), 40),
    "dvbt": (Dvbt(), 5),
    "lte": (Lte(1.4e6), 22),
}
KINDS = [*SIGNALS, pytest.param("recorded", marks=needs_captures)]
TROUBLES = [*((name, level) for name in INTERFERERS for level in (-5, -10)), ("clipping", 3), ("clipping", 6)]


@functools.cache
def untouched(kind):
    if kind == "recorded":
        return Wifi(), np.concatenate([capture(name) / capture(name).std() for name in LEGACY[:6]])
    carrier, slots = SIGNALS[kind]
    return carrier, disturb(ambient(carrier, slots), 28, 1e-4, taps=4)


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
def test_a_bd_is_claimed_in_under_one_slot_in_1000(kind):
    (carrier, samples), claims, slots = untouched(kind), 0, 0
    schemes = [name for name, each in SCHEMES.items() if not (each.needs_prefixes and carrier.continuous)]
    for seed, (trouble, level) in enumerate(TROUBLES):
        spoilt = interfere(samples, trouble, level, carrier.rate, seed)
        for scheme in ("cuif", schemes[seed % len(schemes)]):
            heard = receive(carrier, spoilt, scheme)
            claims, slots = claims + len(heard.slots), slots + len(heard.starts)
    assert claims < slots / 1000


@pytest.mark.parametrize("tone", ["steady_tone", "drifting_tone"])
@needs_captures
def test_the_slow_beat_of_a_tone_is_not_taken_for_long_runs_of_bits(tone):
    carrier, samples = untouched("recorded")
    for seed in (2, 12, 40):
        assert not receive(carrier, interfere(samples, tone, -5, carrier.rate, seed), "cuif", hindsight=True).slots


@pytest.mark.parametrize("kind", KINDS)
def test_a_bd_at_minus_20_db_is_still_read(kind):
    carrier, samples = untouched(kind)
    mixed, sent = reflect(carrier, samples, "cuif", -20)
    for seed, (trouble, level) in enumerate(TROUBLES[1::2]):
        heard = receive(carrier, interfere(mixed, trouble, level, carrier.rate, seed), "cuif")
        assert ber(sent, heard) < 0.05, trouble
        assert {packet.payload for packet in heard.packets} == {b"hi"}, trouble


@pytest.mark.parametrize("states", [2, 4, 8])
def test_a_spur_in_the_radios_phase_is_no_bd_of_any_number_of_states(states):
    carrier, samples = untouched("wifi")
    spur = np.exp(0.05j * np.sin(2 * np.pi * 3e-3 * np.arange(len(samples)))).astype(np.complex64)
    assert not receive(carrier, samples * spur, "cuif", states=states, hindsight=True).slots


def test_phase_noise_does_not_make_the_stages_refuse_a_true_bd():
    link = {"path": "flowgraph", "fading": "held", "scheme": "cuif", "snr_db": 22, "linewidth_hz": 1000}
    counts = measure(200, detector="structured-em", alpha2=10**-3.2, **link)
    assert counts.errors < 0.015 * counts.bits


def test_a_second_cell_whose_reference_signals_lie_on_ours_does_not_silence_a_bd():
    ours, other = Lte(1.4e6, cell=2), Lte(1.4e6, cell=14)
    mixed, _ = reflect(ours, ambient(ours, 70), "cuif", -14, message=b"x", rate=ours.rate)
    beside = 0.5 * np.roll(ambient(other, 70), 2)
    heard = receive(ours, disturb(mixed + beside, 25), "cuif", hindsight=True)
    assert [each.payload for each in heard.packets][:3] == [b"x"] * 3


@pytest.mark.parametrize(("carrier", "slots"), [(Wifi(frame_bytes=100), 1000), (Lte(1.4e6), 200)])
def test_hops_in_a_room_that_moves_are_no_bd(carrier, slots):
    room = Multipath(4, np.random.default_rng(1), carrier.rate, doppler_hz=20)
    spoilt = interfere(disturb(room.push(ambient(carrier, slots))), "hops", -12, carrier.rate, 1)
    heard = receive(carrier, spoilt, "cuif", hindsight=True)
    assert len(heard.starts) > 0.8 * slots
    assert not heard.slots
