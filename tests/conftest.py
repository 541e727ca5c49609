import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import faulthandler
import gc
import json
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from gnuradio import gr
from gnuradio.ambc import cli
from hypothesis import HealthCheck, settings
from support import CAPTURES_FOLDER

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
_STDERR = os.dup(2)


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="also run the long tests")


def pytest_configure(config):
    config.addinivalue_line("markers", "recordings: reads a public recording, or where that is missing a stand-in")


def pytest_collection_modifyitems(config, items):
    left_out = [] if config.getoption("--long") else [each for each in items if each.get_closest_marker("long")]
    config.hook.pytest_deselected(items=left_out)
    items[:] = [each for each in items if each not in left_out]


def pytest_collection_finish():
    gc.freeze()  # a block that is made after a flowgraph has stopped collects garbage, and would search every module


@pytest.fixture(autouse=True)
def in_a_scratch_folder_and_never_hanging(tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    faulthandler.dump_traceback_later(3600 if request.node.get_closest_marker("long") else 240, exit=True, file=_STDERR)
    yield
    faulthandler.cancel_dump_traceback_later()


@pytest.fixture
def graph():
    graph = gr.top_block()
    yield graph
    graph.stop()
    graph.wait()


@pytest.fixture
def command(capsys):
    """Run ``ambc`` in this process."""

    def run(*arguments):
        capsys.readouterr()
        status = cli.run([str(each) for each in arguments])
        out, err = capsys.readouterr()
        records = [json.loads(line) for line in out.splitlines()] if "--json" in arguments else []
        slots, packets = ([each for each in records if each["type"] == kind] for kind in ("slot", "packet"))
        summary = records[-1] if records else None
        return SimpleNamespace(status=status, out=out, err=err, slots=slots, packets=packets, summary=summary)

    return run


@pytest.fixture
def refused(command):
    """Run ``ambc``, insist on one line and exit status 2, and return that line."""

    def run(*arguments):
        result = command(*arguments)
        assert result.status == 2, result
        assert len(result.err.splitlines()) == 1, result.err
        return result.err

    return run


@pytest.fixture(scope="session")
def driver_folder(tmp_path_factory):
    folder, source = tmp_path_factory.mktemp("soapy"), Path(__file__).with_name("soapy_driver.cpp")
    pytest.importorskip("gnuradio.soapy")
    prefix = Path(sys.base_prefix)
    if not (shutil.which("c++") and (prefix / "include/SoapySDR").is_dir()):
        pytest.skip("needs a C++ compiler and SoapySDR's headers")
    options = ["-std=c++17", "-O1", "-shared", "-fPIC", f"-I{prefix}/include", f"-L{prefix}/lib"]
    subprocess.run(["c++", *options, source, "-lSoapySDR", "-o", folder / "libambctestSupport.so"], check=True)
    return folder


@pytest.fixture
def test_driver(driver_folder, monkeypatch):
    """Have child processes load our SoapySDR driver and no other, so that nothing looks for real radios."""
    monkeypatch.setenv("SOAPY_SDR_ROOT", str(driver_folder))
    monkeypatch.setenv("SOAPY_SDR_PLUGIN_PATH", str(driver_folder))


def pytest_terminal_summary(terminalreporter):
    if not CAPTURES_FOLDER.is_dir():
        terminalreporter.write_line(
            "There are no recordings in AMBC_CAPTURES, so simulated Wi-Fi and LTE stood in for them, and the tests of "
            "any other were skipped. docs/recordings.md says where to get them."
        )
