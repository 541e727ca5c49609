"""The real gr-soapy blocks on a test driver, and our UHD calls against the installed bindings. No physical radio."""

import json
import re
import signal
from pathlib import Path

import numpy as np
import pmt
import pytest
import sigmf
from gnuradio import blocks, gr, uhd
from gnuradio.ambc import Generic
from gnuradio.ambc.radios import drivers
from gnuradio.ambc.radios.addresses import Tuning
from gnuradio.ambc.radios.backlog import Backlog
from gnuradio.ambc.radios.flowgraphs import tapping
from gnuradio.ambc.reception.receiver import Reception
from gnuradio.ambc.recordings.source import Gap
from support import ambient, finished, reflect, running, wait_until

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
    assert "set 2000000 Hz" in finished("tx", "hackrf:air=air.ci8", *slow, "--message", "hi", "--seconds", 0.1).stderr
    result, payloads, _ = listen("hackrf:air=air.ci8", *slow, "--seconds", 0.1)
    assert payloads == {b"hi"}
    assert "resampling" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        (("rx", f"{RADIO},real_rate=1e6", *TUNED), 2, "cannot carry"),
        (("tx", f"{RADIO},real_rate=1e6", *TUNED), 2, "set 1000000 Hz"),
        (("rx", RADIO, "--frequency", "7G"), 2, "tuned to 6000000000"),
        (("rx", RADIO, *TUNED, "--antenna", "RX9"), 2, "refused a setting"),
        (("rx", "soapy:driver=ambc_absent", *TUNED), 1, "no driver"),
        (("rx", "uhd:type=b200,serial=ambctest", *TUNED), 1, "no such radio"),
        (("tx", f"{RADIO},stall_after=1e5", *TUNED), 1, "stalled"),
    ],
)
def test_a_radio_that_cannot_serve_gets_a_clear_message(arguments, status, cause):
    result = finished(*arguments)
    assert result.returncode == status
    assert cause in result.stderr.splitlines()[-1]


@pytest.mark.parametrize("quietly", [0, 1])
def test_after_an_overflow_it_finds_sync_and_delivers_no_wrong_packet(on_air, quietly):
    _, payloads, summary = listen(f"{RADIO},lose_every=1e5,quietly={quietly}", "--seconds", 0.5)
    assert payloads == {b"hi"}
    assert summary["packets"] > 60
    assert (summary["skipped"]["damaged"] if quietly else summary["overflows"]) >= 6


@pytest.mark.parametrize("fault", ["stall", "vanish", "hang"])
def test_a_radio_that_stops_is_an_error_and_the_recording_is_whole(on_air, fault):
    result, payloads, _ = listen(f"{RADIO},{fault}_after=2e5", "--record", "kept")
    assert (result.returncode, payloads) == (1, {b"hi"})
    assert "stalled or is unplugged" in result.stderr.splitlines()[-1]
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
            reception.skip(item.lost) if isinstance(item, Gap) else heard.extend(reception.push(item).readouts)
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
        1e6,
    ):
        wait_until(lambda: backlog.held == 3000)
    assert [backlog.get().size, backlog.get(), backlog.get().size] == [2000, Gap(500), 1000]
    assert backlog.counts["overflows"] == 1


def fits_an_overload(function, arguments):
    """pybind11 lists a function's overloads in its docstring."""
    for parameters in re.findall(rf"{function.__name__}\(self: [\w.]+(.*)\) ->", function.__doc__):
        kinds = re.findall(r", \w+: ([\w.:]+)( =)?", parameters)
        given = all(
            type(each).__name__.removesuffix("_t") in kind for each, (kind, _) in zip(arguments, kinds, strict=False)
        )
        if given and len(arguments) <= len(kinds) and all(default for _, default in kinds[len(arguments) :]):
            return True
    return False


@pytest.mark.parametrize("name", ["usrp_source", "usrp_sink"])
def test_every_uhd_call_fits_the_installed_bindings(monkeypatch, name):
    real, calls = getattr(uhd, name), []

    class Usrp:
        def __init__(self, address, stream, *rest):
            assert (address, stream.channels, stream.cpu_format) == ("serial=1", [0, 1], "fc32")
            assert ("tsb_tag_name" in real.__init__.__doc__) == bool(rest)

        def __getattr__(self, method):
            def call(*arguments):
                assert fits_an_overload(getattr(real, method), arguments), (method, arguments)
                calls.append(method)
                return {"get_samp_rate": 19.9e6, "get_center_freq": 915e6}.get(method)

            return call

    monkeypatch.setattr(uhd, name, Usrp)
    block, rate = drivers.open_radio(
        Tuning("uhd:serial=1", 20e6, 915e6, (("", 30.0), ("PGA", 3.0)), "TX/RX", (0, 1)), name == "usrp_sink"
    )
    drivers.start_together(block)
    assert (rate, calls.count("set_gain"), calls[-2:]) == (19.9e6, 4, ["set_time_now", "set_start_time"])
    assert not fits_an_overload(real.set_gain, ("PGA", 3.0))
