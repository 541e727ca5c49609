"""``ambc doctor`` on installations that are broken on purpose."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import ast
import os
import shutil
import sys
import venv
from pathlib import Path

import numpy as np
import pytest
from gnuradio import ambc
from gnuradio.ambc.cli import installation
from support import ROOT, finished, needs

HERE = Path(__file__)


def shadow(monkeypatch, files):
    for name, text in files.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
    monkeypatch.setenv("PYTHONPATH", os.getcwd(), os.pathsep if "PYTHONPATH" in os.environ else None)


@pytest.mark.parametrize(
    ("files", "cause", "mend"),
    [
        ({"pmt/__init__.py": ""}, "unrelated package", "pip uninstall -y pmt"),
        (
            {
                "numpy/__init__.py": "__version__ = '2.1.0'",
                "numpy-2.1.0.dist-info/METADATA": "Name: numpy\nVersion: 2.1.0",
            },
            "NumPy 2.1.0",
            "numpy<2",
        ),
    ],
)
def test_it_names_what_breaks_gnu_radio(monkeypatch, files, cause, mend):
    shadow(monkeypatch, files)
    finding = next(each for each in installation.examine() if each.state == "fail")
    assert cause in finding.text
    assert mend in finding.mend


@pytest.mark.parametrize(("version", "state"), [("0.59.1", "fail"), ("0.60.0", "ok"), ("1.0.0", "note")])
def test_it_fails_an_old_numba_and_only_notes_a_new_one(monkeypatch, version, state):
    shadow(monkeypatch, {"numba/__init__.py": f"__version__ = '{version}'"})
    finding = installation._package("numba", "numba")
    assert (finding.state, version in finding.text) == (state, True)
    assert bool(finding.mend) == (state == "fail")


def test_it_runs_under_the_wrong_interpreter_and_says_so():
    venv.create("bare", symlinks=True)
    Path("gnuradio").mkdir()
    Path("gnuradio/ambc").symlink_to(Path(ambc.__file__).parent)
    result = finished(
        "-m",
        "gnuradio.ambc",
        "doctor",
        program=["bare/bin/python"],
        env={"PATH": f"{Path(sys.executable).parent}:/usr/bin"},
    )
    assert result.returncode == 1
    assert "fail wrong interpreter" in result.stdout


def test_where_pip_is_refused_packages_go_to_a_folder_of_our_own_with_the_same_numpy(monkeypatch):
    monkeypatch.setattr(installation, "_REFUSES_PIP", True)
    advice = installation.lacking("no_such_package")
    assert f"--target {ambc._OWN_PACKAGES} no_such_package numpy=={np.__version__}" in advice
    assert installation.lacking("pytest") == ""


def test_a_qa_file_runs_alone_from_any_folder():
    result = finished(HERE, "-k", "where_pip_is_refused", "-p", "no:cacheprovider", program=[sys.executable])
    assert (result.returncode, "1 passed" in result.stdout) == (0, True), result


@needs("cmake")
@pytest.mark.long
@pytest.mark.usefixtures("test_driver")
def test_the_command_starts_in_a_prefix_that_python_does_not_search():
    system = Path(sys.base_prefix, "bin", "python3")
    options = f"-DCMAKE_INSTALL_PREFIX={os.getcwd()}/prefix", f"-DPYTHON_EXECUTABLE={system}"
    finished("-S", ROOT, "-B", "build", *options, program=["cmake"], check=True)
    finished("--install", "build", program=["cmake"], check=True)
    assert "ok   GNU Radio 3.10" in finished("doctor", program=["prefix/bin/ambc"]).stdout


@needs("grcc", "gnuradio.grc")
def test_it_puts_the_blocks_on_grcs_path(monkeypatch, command):
    monkeypatch.setenv("HOME", os.getcwd())
    monkeypatch.delenv("GRC_BLOCKS_PATH", raising=False)
    monkeypatch.setattr(
        "gnuradio.ambc.cli.doctor.examine", lambda: [installation._companion()]
    )  # so that nothing else is mended
    if installation._companion().state == "ok":
        pytest.skip("a package has installed the blocks for Companion already")
    assert "not on GRC's path" in command("doctor").out
    assert command("doctor", "--fix").out.startswith("ok   Companion finds")


@pytest.mark.usefixtures("test_driver")
def test_a_sound_installation_passes_and_a_missing_driver_is_a_note(command):
    result = command("doctor")
    assert result.status == 0
    assert "note no HackRF driver" in result.out


@needs("grcc", "gnuradio.grc")
def test_a_plain_grccs_program_runs_under_the_systems_python_with_nothing_set():
    bare, system = {"HOME": os.getcwd(), "PATH": os.defpath}, str(Path(sys.base_prefix, "bin", "python3"))
    others = ("-c", "import sys, numpy; print(sys.path, numpy.__file__)")
    before = finished(*others, program=[system], env=bare).stdout
    assert finished("companion", "--install", env={**os.environ, **bare}).returncode == 0
    finished("--output", ".", ROOT / "examples/headless.grc", program=[system, shutil.which("grcc")], env=bare)
    assert finished("headless.py", program=[system], env=bare).stdout.endswith("device 1: hello\n")
    assert finished(*others, program=[system], env=bare).stdout == before


def test_every_qa_file_hands_over_before_its_imports():
    def first_statement(path):
        return ast.dump(ast.parse(path.read_text()).body[1])

    assert [each for each in ROOT.glob("tests/**/qa_*.py") if first_statement(each) != first_statement(HERE)] == []
