"""The generic carrier, DVB-T from GNU Radio's own transmitter, and LTE."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import numpy as np
import pytest
from gnuradio.ambc import Dvbt, Generic, Lte, Wifi
from gnuradio.ambc.simulation.noise import gaussian
from support import (
    CAPTURES,
    ambient,
    ber,
    capture,
    disturb,
    error_counts,
    measure,
    needs_captures,
    receive,
    reflect,
    slow,
)

ECHOES = np.array([1, 0, 0.4j, 0, 0, 0, 0, -0.3, *[0] * 20, 0.2]) / 1.29**0.5


@pytest.mark.parametrize("carrier", [Generic(), Wifi(gap=0), Dvbt(), Dvbt(mode="8k"), Lte()], ids=str)
def test_sources_have_unit_power(carrier):
    assert np.mean(np.abs(ambient(carrier, 2)) ** 2) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    "carrier",
    [Generic(), Generic(16, 6, 20, "bpsk"), Generic(100, 12, 40, "16qam"), Generic(1024, 64, 30, "64qam")],
    ids=str,
)
def test_a_generic_carrier_of_any_size_carries_a_bd(carrier):
    mixed, sent = reflect(carrier, ambient(carrier, 10), reflection_db=-15)
    heard = receive(carrier, disturb(np.append(mixed, np.zeros(99, np.complex64)), 30, 0.025, -20))
    assert len(sent) == 10
    assert ber(sent, heard) == 0


def test_a_spread_of_64_gains_18_db_on_a_long_slot():
    carrier = Generic(symbols=6400)
    mixed, sent = reflect(carrier, ambient(carrier, 5), "cuif", -29 - 18, spread=64)
    assert ber(sent, receive(carrier, disturb(mixed), "cuif", spread=64)) == 0


@pytest.mark.parametrize(("scheme", "model_db"), [("camf", -0.35), slow("cuif", 0.35)])
def test_the_time_domain_costs_at_most_1_5_db(scheme, model_db):
    """The model's BER is 1e-2 at ``model_db``."""
    assert measure(2000, scheme=scheme, snr_db=model_db).ber == pytest.approx(1e-2, rel=0.15)
    assert measure(1950, path="flowgraph", scheme=scheme, snr_db=model_db + 1.5, cfo_hz=50e3, clock_ppm=10).ber < 1e-2


@pytest.mark.parametrize(
    "carrier",
    [
        Dvbt(8e6, "2k", "1/4", "qpsk"),
        Dvbt(7e6, "2k", "1/8"),
        Dvbt(6e6, "2k", "1/32", "64qam"),
        Dvbt(8e6, "8k", "1/16", "64qam"),
    ],
    ids=str,
)
def test_dvbt_is_found_from_mid_frame_and_carries_a_bd_at_minus_35_db(carrier):
    mixed, sent = reflect(carrier, ambient(carrier, 7 if carrier.mode == "2k" else 4), "cuif", -35)
    skipped = carrier.slot_samples // 3
    heard = receive(Dvbt(), disturb(mixed, 25, 3.3 / 2048, 20, ECHOES)[skipped:], "cuif", carrier.rate)
    assert heard.stream.identity == {
        "mode": carrier.mode,
        "guard": carrier.guard,
        "constellation": carrier.constellation,
    }
    assert heard.starts[0] == pytest.approx(carrier.slot_samples - skipped, abs=30)
    assert ber([slot._replace(start=slot.start - skipped) for slot in sent[1:-1]], heard, 200) == 0


@pytest.mark.parametrize(
    "carrier", [Lte(1.4e6, 0), Lte(3e6, 77), Lte(10e6, 503), Lte(15e6, 250), Lte(20e6, 301)], ids=str
)
def test_lte_is_found_at_each_width(carrier):
    mixed, sent = reflect(carrier, ambient(carrier, 5), "cuif", -15, rate=carrier.rate)
    heard = receive(Lte(), disturb(mixed, 15, 9e3 / carrier.rate, 5), "cuif", carrier.rate)
    assert heard.stream.identity["cell"] == carrier.cell
    assert ber(sent[:4], heard) == 0


@pytest.mark.parametrize("carrier", [Generic(), Dvbt(), Lte()], ids=str)
def test_noise_and_silence_hold_no_slot(carrier):
    noise = gaussian((1_000_000,), 1, np.random.default_rng(0))
    assert len(receive(carrier, np.concatenate([noise, 0 * noise[:400_000]])).starts) == 0


@needs_captures
def test_lte_recordings_give_their_cells_and_frames_10_ms_apart():
    wide = receive(Lte(), capture("lte/hackrf_fdd_20mhz.ci8"), rate=19.2e6)
    assert wide.stream.identity["cell"] == 300
    np.testing.assert_allclose(np.diff(wide.starts), [192_000] * 6, atol=10)
    assert wide.slots == []
    assert receive(Lte(), capture("lte/fdd_1.4mhz.cf32"), rate=1.92e6).stream.identity["cell"] == 1


@needs_captures
@pytest.mark.parametrize(("scheme", "snr_db"), [("camf", 200), ("cuif", 200), ("cuif", 5)])
def test_an_emulated_bd_is_read_from_the_lte_recording(scheme, snr_db):
    samples, counts = capture("lte/hackrf_fdd_20mhz.ci8"), np.zeros(2)
    for seed in range(2):
        mixed, sent = reflect(Lte(), samples / samples.std(), scheme, -15, seed, rate=19.2e6)
        counts += error_counts(sent, receive(Lte(), disturb(mixed, snr_db, seed=seed), scheme, 19.2e6))
    assert counts[0] <= 1e-2 * counts[1] > 2


@needs_captures
def test_a_tdd_cell_is_named(command):
    options = ("--carrier", "lte", "--rate", "1.92M", "--format", "cu8", "--skip-bytes", 128)
    assert "lte: cell 253, duplex TDD" in command("rx", CAPTURES / "lte/rtlsdr_tdd.bin", *options).out
