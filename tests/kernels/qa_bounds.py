"""Kernels check no bounds, so what they are handed is checked before."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import os
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from gnuradio import ambc
from gnuradio.ambc.core.slot import Layout
from gnuradio.ambc.core.versions import NEWEST_TESTED, NUMBA, check_numba
from gnuradio.ambc.simulation.model import Model
from support import ROOT, finished


@pytest.mark.long
def test_wild_arguments_under_numbas_bounds_checks():
    tests = Path(__file__).with_name("wild_arguments.py")
    checked = os.environ | {"NUMBA_BOUNDSCHECK": "1"}
    result = finished("-m", "pytest", "-qx", tests, program=[sys.executable], env=checked, timeout=230)
    assert result.returncode == 0, result.stdout


def test_delays_are_extended_to_what_the_kernels_take():
    assert Layout.plain(32, range(-8, 12)).delays == range(-8, 24)


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("bounds", np.array([0, 200])),
        ("bounds", np.array([1, 100])),
        ("channel", np.ones((1, 1, 16))),
        ("layout", Layout.plain(64, range(16))),
    ],
)
def test_slots_refuse_shapes_that_do_not_match(field, value):
    slots = Model().as_slots(Model().draw(1, np.random.default_rng(0)))
    with pytest.raises(ambc.BadInput):
        replace(slots, **{field: value})


def test_a_numba_that_is_too_old_is_refused_by_name():
    assert f'"{NUMBA}"' in (ROOT / "pyproject.toml").read_text()
    assert f"- {NUMBA.replace('>', ' >')}\n" in (ROOT / "conda/recipe.yaml").read_text()
    check_numba("0.60.0")
    with pytest.raises(ImportError, match=r"Numba 0\.59\.1; pip install"):
        check_numba("0.59.1")


@pytest.mark.parametrize(("version", "notices"), [(f"{NEWEST_TESTED}.9", 0), ("0.100.0rc1", 1), ("1.0.0", 1)])
def test_a_numba_newer_than_those_tested_gives_one_notice(version, notices):
    program = f"import numba; numba.__version__ = '{version}'; from gnuradio.ambc.kernels import mixing, viterbi"
    result = finished("-c", program, program=[sys.executable])
    assert result.returncode == 0
    assert [f"Numba {version} is newer" in line for line in result.stderr.splitlines()] == [True] * notices
