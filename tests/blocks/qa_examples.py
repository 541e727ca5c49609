"""Every example compiles, and those that need no physical radio run."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import os
import re
import runpy
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from gnuradio import gr
from support import ROOT, finished, free_port, needs, needs_uhds_soapy, running, wait_until

EXAMPLES = sorted((ROOT / "examples").glob("*.grc"))

VIEW = "graph.view.widget()"
TEXT = f"{VIEW}.text.toPlainText()"
# Runs a compiled window until its blocks show what the link carries, and prints that.
WATCH = """
import importlib, sys
from PyQt5 import Qt
sys.path.insert(0, sys.argv[1])
application = Qt.QApplication([])
graph = getattr(importlib.import_module(sys.argv[2]), sys.argv[2])(**eval(sys.argv[3]))
graph.start()
graph.show()
Qt.QTimer(application, interval=100, timeout=lambda: eval(sys.argv[4]) and application.quit()).start()
application.exec_()
for change in sys.argv[5:]:
    eval(change)
print(eval(sys.argv[4]))
graph.stop()
graph.wait()
"""
# Stands in for a radio that the test driver cannot play: a recording, with the names of the real block's setters.
STAND_IN = """
class Recorded(ambc.recording_source):
    def __init__(self, *arguments):
        super().__init__("air.sigmf-meta", loop=True)
for name in dir({real}):
    if name.startswith("set_") and not hasattr(gr.hier_block2_pb, name):
        setattr(Recorded, name, lambda *arguments: None)
Recorded.set_min_output_buffer = lambda *arguments: None
{real} = Recorded
"""


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    pytest.importorskip("gnuradio.grc")
    if not shutil.which("grcc"):
        pytest.skip("needs Companion's grcc")
    folder = tmp_path_factory.mktemp("compiled")
    (stock := folder / "stock").mkdir()  # only the blocks in use, since reading all 600 is most of grcc's time
    used = {"options", "import_", *re.findall(r"^  id: (\w+)$", "".join(each.read_text() for each in EXAMPLES), re.M)}
    places = gr.prefs().get_string("grc", "global_blocks_path", "").split(os.pathsep)
    for path in (each for place in places for each in Path(place).glob("*.yml") if "ambc" not in each.name):
        if path.name.endswith(".domain.yml") or not used.isdisjoint(re.findall(r"^id: (\w+)", path.read_text(), re.M)):
            shutil.copy(path, stock)
    settings = {"HOME": str(folder), "GR_CONF_GRC_GLOBAL_BLOCKS_PATH": str(stock)}
    result = finished("companion", "--compile", folder, *EXAMPLES, env=os.environ | settings)
    assert result.returncode == 0, result.stdout + result.stderr
    return folder


@pytest.fixture(scope="module")
def screen():
    pytest.importorskip("gnuradio.qtgui")
    if not shutil.which("Xvfb"):
        pytest.skip("needs Xvfb")
    with running("-displayfd", 1, "-nolisten", "tcp", program=["Xvfb"]) as server:
        yield f":{server.stdout.readline().strip()}"
        server.terminate()
        server.wait()


def script(folder, name):
    return [sys.executable, folder / f"{name}.py"]


def watch(compiled, screen, *arguments):
    return finished(
        "-c",
        WATCH,
        compiled,
        *arguments,
        program=[sys.executable],
        env={**os.environ, "DISPLAY": screen, "HOME": os.getcwd()},
    ).stdout


def test_all_compile(compiled):
    assert {path.stem for path in compiled.glob("*.py")} >= {path.stem for path in EXAMPLES}


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        ("headless", ["device 1: hello"]),
        ("several_bds", ["device 1: I am the first", "device 2: and I am the second"]),
        ("stock_ofdm", ["4800 bits, 0 wrong"]),
    ],
)
def test_headless_ones_run_to_their_end(compiled, monkeypatch, capfd, name, lines):
    monkeypatch.setattr(sys, "argv", [name])
    monkeypatch.setattr(signal, "signal", lambda *arguments: None)
    runpy.run_path(str(compiled / f"{name}.py"), run_name="__main__")
    assert sorted(capfd.readouterr().out.splitlines()) == lines


def test_the_dashboard_shows_the_message_and_its_controls_work(compiled, screen):
    controls = [
        "graph.set_scheme('cuif')",
        "graph.set_detector('em')",
        "graph.set_snr_db(20)",
        "graph.set_reflection_db(-15)",
    ]
    shown = watch(compiled, screen, "dashboard", "{}", f"{TEXT} and {TEXT} + {VIEW}.figures.text()", *controls)
    assert "device 1: Hello from" in shown
    assert "BER 0" in shown


def test_the_recording_that_ships_is_replayed_into_the_view(compiled, screen):
    for each in ROOT.glob("examples/hello.sigmf-*"):
        shutil.copy(each, ".")
    assert "device 1: hello" in watch(compiled, screen, "replay", "{}", TEXT).splitlines()[-1]


def test_rx_opens_the_view_and_says_so_if_it_cannot(screen, command):
    command("tx", "a.sigmf-data", "--carrier", "wifi", "--message", "hello")
    arguments = ("rx", "a.sigmf-meta", "--carrier", "wifi", "--view")
    with running(*arguments, env={**os.environ, "DISPLAY": screen}) as process:
        assert any("close the window" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        assert ("): hello" in process.stdout.read(), process.wait()) == (True, 0)
    blind = finished(*arguments, env={**os.environ, "DISPLAY": "", "QT_QPA_PLATFORM": "xcb"})
    assert (blind.returncode, "cannot open a window" in blind.stderr) == (2, True)


@pytest.mark.long
def test_the_papers_model_runs(compiled, screen):
    stock = "from PyQt5 import Qt; from gnuradio import qtgui; a = Qt.QApplication([]); qtgui.time_sink_f(9, 1, '', 1)"
    if finished("-c", stock, program=[sys.executable], env={**os.environ, "DISPLAY": screen}).returncode:
        pytest.skip("GNU Radio's own Qt sinks do not open in this build")
    flowing, change = "graph.ber.nitems_read(0) > 0", "graph.set_detector('known-channel')"
    assert watch(compiled, screen, "paper_model", "{}", flowing, change).splitlines()[-1] == "True"


@pytest.mark.usefixtures("test_driver")
@pytest.mark.parametrize(
    ("radio", "address", "settings"),
    [
        ("hackrf", "air=air.ci8", {"LNA 32", "VGA 28", "AMP 0", "frequency 2.412e+09"}),
        pytest.param(
            "usrp",
            "type=soapy,driver=ambctest,air=air.ci8",
            {"PGA 60", "frequency 2.422e+09"},
            marks=[needs_uhds_soapy, pytest.mark.long],
        ),
    ],
)
def test_a_radios_pair_works_on_the_test_driver_with_its_controls(compiled, screen, radio, address, settings):
    transmitter = [*script(compiled, f"{radio}_tx"), "--address", address]
    assert "Give a frequency" in finished("--address", f"{address},log=log", program=transmitter).stderr
    assert not Path("log").exists()  # the radio was not opened
    with running("--frequency", "915M", program=transmitter, stdin=subprocess.PIPE):
        wait_until(lambda: Path("air.ci8").exists() and Path("air.ci8").stat().st_size > 1e6)
    controls = "graph.set_gain_db(60)", "graph.set_tuned_mhz(2412)"
    assert "device 1: hello" in watch(
        compiled, screen, f"{radio}_rx", repr({"address": f"{address},log=log"}), TEXT, *controls
    )
    assert settings <= set(Path("log").read_text().splitlines()[-12:])


@pytest.mark.usefixtures("test_driver")
def test_the_rtlsdr_flowgraph_hears_a_shifted_switch(compiled, screen, command):
    command("tx", "air.ci8", "--carrier", "any", "--shift", "300k", "--message", "hi", "--seconds", 0.7)
    mistuned = "{'address': 'air=air.ci8', 'shift': 200e3}"
    assert "device 1: hi" in watch(compiled, screen, "rtlsdr_rx", mistuned, f"graph.set_shift_khz(300) or {TEXT}")


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "real", "options"),
    [
        pytest.param("pluto_rx", "iio.fmcomms2_source_fc32", ("--shift", "300k"), marks=needs("gnuradio.iio")),
        ("usrp_two_antennas", "uhd.usrp_source", ("--signal", "tv", "--rate", "2M", "--antennas", 2)),
    ],
)
def test_a_radios_flowgraph_hears_a_recording_in_place_of_its_source(compiled, screen, command, name, real, options):
    command(
        "tx", "air.sigmf-data", "--carrier", "any", "--scheme", "switch", "--message", "hi", "--seconds", 1, *options
    )
    program = (compiled / f"{name}.py").read_text()
    Path(f"{name}.py").write_text(program.replace(f"class {name}(", f"{STAND_IN.format(real=real)}\nclass {name}("))
    assert "device 1: hi" in watch(".", screen, name, "{}", TEXT, "graph.set_tuned_mhz(500)")


def test_the_switch_on_fm_sends_what_is_typed(compiled, screen):
    assert "device 1: hello" in watch(compiled, screen, "switch_on_fm", "{}", TEXT, "graph.set_doppler_hz(1)")


def test_an_embedded_detector_delivers_packets_and_errs_more_than_ours(compiled, screen):
    rates = "graph.our_score.ber < graph.my_score.ber < 0.1"
    shown = f"graph.my_score._score.bers and {rates} and graph.my_text.widget().toPlainText()"
    assert "device 1: hello" in watch(compiled, screen, "embedded_detector", "{}", shown)


def test_transmitter_channel_receiver_and_subscriber_are_four_processes(compiled):
    first, second, third = (f"tcp://127.0.0.1:{free_port()}" for _ in range(3))
    subscriber = (ROOT / "examples/subscriber.py").read_text().replace("tcp://127.0.0.1:5556", third)
    with (
        running("tx", f"zmq:{first}", "--rate", "1M") as transmitter,
        running("--source", first, "--sink", second, program=script(compiled, "zmq_channel"), stdin=subprocess.PIPE),
        running("--source", second, "--publish", third, program=script(compiled, "zmq_rx"), stdin=subprocess.PIPE),
        running("-c", subscriber, program=[sys.executable]) as listener,
    ):
        assert listener.stdout.readline() == "1 b'hello'\n"
        transmitter.send_signal(signal.SIGINT)
        assert transmitter.wait() == 0
