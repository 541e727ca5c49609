"""The real gr-soapy and gr-uhd blocks on a test driver. No physical radio."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import json
import signal
from pathlib import Path

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio.ambc import Generic
from gnuradio.ambc.core.timeline import Stamps
from gnuradio.ambc.radios.backlog import Backlog
from gnuradio.ambc.radios.flowgraphs import tapping
from gnuradio.ambc.reception.receiver import Reception
from gnuradio.ambc.recordings.source import Gap
from support import ambient, finished, needs_uhds_soapy, reflect, running, sigmf, slow, wait_until

pytestmark = pytest.mark.usefixtures("test_driver")
RADIO, TUNED = "soapy:driver=ambctest,air=air.ci8", ("--frequency", "915M", "--rate", "2M")


@pytest.fixture
def on_air():
    mixed = reflect(Generic(), ambient(Generic(), 45))[0]
    np.round(20 * mixed.view(np.float32)).astype(np.int8).tofile("air.ci8")


def listen(address, *arguments):
    result = finished("rx", address, "--json", *(arguments if "--frequency" in arguments else (*TUNED, *arguments)))
    *packets, summary = map(json.loads, result.stdout.splitlines())
    return result, {bytes.fromhex(each["payload"]) for each in packets}, summary


def last_word(result):
    """Return ambc's own last line. UHD logs from a thread of its own, so its lines may come before or after."""
    return [line for line in result.stderr.splitlines() if not line.startswith("[INFO] [UHD]")][-1]


def test_a_hackrf_transmits_and_another_receives_through_dc_and_an_offset():
    wifi = ("--carrier", "wifi", "--frequency", "2.437G")
    assert finished("tx", "hackrf:air=air.ci8", *wifi, "--message", "hello", "--seconds", 0.02).returncode == 0
    sent = np.fromfile("air.ci8", np.int8)
    assert len(sent) == 800_000
    assert 50 < np.abs(sent.astype(int)).max() < 127
    _, payloads, summary = listen(
        "hackrf:air=air.ci8,log=log,dc=0.15,offset_hz=-60e3", *wifi, "--gain", "LNA=24", "--seconds", 0.05
    )
    assert payloads == {b"hello"}
    assert (summary["samples"], summary["cfo_hz"]) == pytest.approx((1e6, -60e3), abs=500)
    assert {"rate 2e+07", "bandwidth 2e+07", "frequency 2.437e+09", "LNA 24"} <= set(
        Path("log").read_text().splitlines()
    )


def test_a_rate_that_the_radio_does_not_set_is_resampled_both_ways():
    slow = ("--frequency", "915M", "--rate", "1M")
    assert "set 8000000 Hz" in finished("tx", "hackrf:air=air.ci8", *slow, "--message", "hi", "--seconds", 0.1).stderr
    result, payloads, summary = listen("hackrf:air=air.ci8,log=log", *slow, "--seconds", 0.1)
    assert (payloads, summary["samples"], logged()["rate"]) == ({b"hi"}, 100_000, 8e6)
    assert "resampling" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        (("rx", f"{RADIO},real_rate=1e6", *TUNED), 2, "cannot carry"),
        slow(("tx", f"{RADIO},real_rate=1e6", *TUNED), 2, "set 1000000 Hz"),
        (("rx", RADIO, "--frequency", "7G"), 2, "tuned to 6000000000"),
        (("rx", "hackrf:air=a", "--frequency", "8G"), 2, "tunes from 0 to 7250 MHz"),
        (("rx", RADIO, *TUNED, "--antenna", "RX9"), 2, "refused a setting"),
        (("rx", "soapy:driver=ambc_absent", *TUNED), 1, "no driver"),
        slow(("rx", "uhd:type=soapy,driver=ambc_absent", *TUNED), 1, "no such radio"),
        (("rx", "hackrf:1234", *TUNED), 2, "hackrf:serial=1234"),
        pytest.param(
            ("rx", "uhd:type=soapy,driver=ambctest,air=a", *TUNED, "--gain", 80),
            2,
            "from 0 to 76 dB",
            marks=needs_uhds_soapy,
        ),
        (("rx", "hackrf:air=a", *TUNED, "--gain", "LNA=41"), 2, "from 0 to 40 dB"),
        slow(("rx", "rtlsdr:air=a", *TUNED, "--gain", "LNA=8"), 2, "it has TUNER"),
        slow(("tx", f"{RADIO},stall_after=1e5", *TUNED), 1, "stalled"),
    ],
)
def test_a_radio_that_cannot_serve_gets_a_clear_message(arguments, status, cause):
    result = finished(*arguments)
    assert result.returncode == status
    assert cause in last_word(result)


@pytest.mark.parametrize("quietly", [0, 1])
def test_after_an_overflow_it_finds_sync_and_delivers_no_wrong_packet(on_air, quietly):
    _, payloads, summary = listen(f"{RADIO},lose_every=1e5,quietly={quietly}", "--seconds", 0.5)
    assert payloads == {b"hi"}
    assert summary["packets"] > 60
    assert (summary["skipped"]["damaged"] if quietly else summary["overflows"]) >= 6


@pytest.mark.parametrize("fault", [slow("stall"), "vanish", slow("hang")])
def test_a_radio_that_stops_is_an_error_and_the_recording_is_whole(on_air, fault):
    result, payloads, _ = listen(f"{RADIO},{fault}_after=2e5", "--record", "kept")
    assert (result.returncode, payloads) == (1, {b"hi"})
    assert "stalled or is unplugged" in last_word(result)
    assert len(result.stderr) < 2000
    assert sigmf.fromfile("kept.sigmf-meta").get_captures()[0]["core:frequency"] == 915e6


def test_sigterm_ends_a_live_receiver_in_order(on_air):
    with running("rx", RADIO, *TUNED, "--json", "--record", "kept") as process:
        assert "slots" in next(line for line in process.stderr if "load" in line)
        process.send_signal(signal.SIGTERM)
        summary = json.loads(process.communicate()[0].splitlines()[-1])
    assert (process.returncode, sigmf.fromfile("kept.sigmf-meta").sample_count) == (0, summary["samples"])


def test_a_receiver_that_falls_behind_drops_whole_slots_and_keeps_its_place():
    mixed, sent = reflect(Generic(), ambient(Generic(), 45))
    backlog, reception, heard = Backlog(1, limit=50_000), Reception(Generic()), []
    for count, chunk in enumerate(np.array_split(mixed[None], 24, axis=1)):
        backlog.put(chunk)
        while backlog.held and not 5 < count < 15:
            item = backlog.get()
            heard += (reception.skip(item.lost) if isinstance(item, Gap) else reception.push(item)).readouts
    bits = {slot.start: slot.bits for slot in sent}
    assert backlog.counts["dropped samples"] > 50_000
    assert 30 < sum(len(each.facts) for each in heard) < 40
    for each in heard:
        np.testing.assert_array_equal(each.llr[0] < 0, np.concatenate([bits[start] for start in each.facts["start"]]))


def test_a_usrps_time_stamps_tell_how_many_samples_an_overflow_cost():
    def stamp(offset, seconds):
        return gr.python_to_tag(
            [offset, pmt.intern("rx_time"), pmt.make_tuple(pmt.from_uint64(5), pmt.from_double(seconds)), pmt.PMT_F]
        )

    backlog = Backlog(1)
    with tapping(
        blocks.vector_source_c([0] * 3000, tags=[stamp(0, 0.0), stamp(1000, 0.001), stamp(2000, 0.0025)]),
        (0,),
        backlog,
        Stamps(1e6),
        "overflows",
    ):
        wait_until(lambda: backlog.held == 3000)
    assert [backlog.get().size, backlog.get(), backlog.get().size] == [2000, Gap(500), 1000]
    assert backlog.counts["overflows"] == 1


def logged():
    """Return the driver's last value of each setting."""
    return {name: float(value) for name, value in map(str.split, Path("log").read_text().splitlines())}


@pytest.mark.parametrize(
    ("command", "address", "gains", "expected", "told"),
    [
        ("rx", "hackrf:", (), {"AMP": 0, "LNA": 24, "VGA": 20}, "LNA 24 dB, AMP 0 dB, VGA 20 dB"),
        slow("rx", "hackrf:", ("--gain", 90), {"AMP": 0, "LNA": 40, "VGA": 50}, "LNA 40 dB, AMP 0 dB, VGA 50 dB"),
        (
            "rx",
            "hackrf:",
            ("--gain", "LNA=23", "--gain", "VGA=7"),
            {"LNA": 16, "VGA": 6},
            "LNA 16 dB, AMP 0 dB, VGA 6 dB",
        ),
        ("tx", "hackrf:", ("--gain", 47, "--gain", "amp=14"), {"AMP": 14, "VGA": 47}, "gives no count of underflows"),
        ("rx", "rtlsdr:", ("--gain", 30), {"agc": 0, "TUNER": 29.7}, "TUNER 29.7 dB"),
        ("rx", "soapy:driver=plutosdr,", ("--rate", "20M"), {"PGA": 38, "bandwidth": 20e6}, "PGA 38 dB"),
        pytest.param("rx", "uhd:type=soapy,driver=ambctest,", (), {"PGA": 38}, "PGA 38 dB", marks=needs_uhds_soapy),
    ],
)
def test_gains_have_a_default_and_are_read_back(command, address, gains, expected, told):
    result = finished(command, f"{address}air=air.ci8,log=log", *TUNED, "--seconds", 0.01, *gains)
    assert expected.items() <= logged().items()
    assert told in result.stderr


def test_an_rtlsdr_is_kept_to_a_rate_that_it_holds_and_each_overflow_counts_once(on_air):
    lte = ("--carrier", "lte", "--frequency", "800M", "--seconds", 0.2)
    _, _, summary = listen("rtlsdr:air=air.ci8,log=log,lose_every=1e5", *lte)
    assert logged()["rate"] == 2.4e6
    assert 4 <= summary["overflows"] <= Path("log").read_text().count("overflow")
    assert "loses samples" in listen("rtlsdr:air=air.ci8", *lte, "--rate", "3.2M")[0].stderr


@needs_uhds_soapy
def test_packets_cross_the_real_gr_uhd_both_ways_on_an_n210s_rates():
    usrp, dvbt = "uhd:type=soapy,driver=ambctest,air=air.ci8,clock=100e6", ("--carrier", "dvbt", "--frequency", "600M")
    sent = finished("tx", f"{usrp},underflows=3", *dvbt, "--message", "hi", "--seconds", 0.3)
    assert "set 10000000 Hz" in sent.stderr  # 100 MS/s over 11 would be nearer, and too slow
    assert "3 underflows" in sent.stderr
    assert listen(usrp, *dvbt, "--seconds", 0.3)[1] == {b"hi"}


@pytest.mark.parametrize("clock_speed", [1, 2])
def test_an_rtlsdrs_lost_samples_are_counted_right_whatever_its_clock(on_air, clock_speed):
    address = f"rtlsdr:air=air.ci8,lose_every=6e5,lose=3e5,clock_speed={clock_speed}"
    _, _, summary = listen(address, "--seconds", 0.6, "--record", "kept")
    captures = sigmf.fromfile("kept.sigmf-meta").get_captures()
    assert [each.get("core:global_index", 0) - each["core:sample_start"] for each in captures] == [0, 300_000]
    assert summary["overflows"] == 1


def test_a_bladerf_is_given_the_rate_that_was_asked_for():
    result = finished(
        "rx", "soapy:driver=bladerf,air=a,log=log", "--frequency", "1G", "--rate", "2.4M", "--seconds", 0.01
    )
    assert logged()["rate"] == 2.4e6
    assert "resampling" not in result.stderr
