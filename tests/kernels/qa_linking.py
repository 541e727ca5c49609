"""Steps are called as any function is, and a kernel holds its own copy of each."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import re

import numpy as np
import pytest
from gnuradio.ambc.kernels import inline, kernel, step
from numba.core import event


@inline
def _twice(x):
    return 2 * x


@step
def _scaled(values, gain, offset=3):
    if gain < 0:
        raise ValueError("a negative gain")
    return _twice(values[0]) * gain + offset


@step
def _both(values, gain):
    return _scaled(values, gain) + _scaled(values, offset=5, gain=1)


@kernel
def _inner(values, gain):
    values[1] += 1
    return _both(values, gain)


@kernel
def _outer(values):
    return _inner(values, 2) + _twice(1)


def test_steps_and_kernels_take_defaults_and_names_as_python_does():
    assert _inner(np.ones(2), 2) == (2 * 2 + 3) + (2 * 1 + 5)
    assert _outer(np.ones(2)) == _inner(np.ones(2), 2) + 2


def test_an_error_in_a_step_reaches_python_and_the_kernel_runs_once():
    values = np.zeros(2)
    with pytest.raises(ValueError, match="a negative gain"):
        _inner(values, -1)
    assert values[1] == 1


def test_python_runs_a_step_as_a_kernel_does():
    assert _both(np.ones(2), 2) == _inner(np.ones(2), 2)


def test_a_step_is_compiled_once_and_its_kernel_calls_only_optimisable_copies(monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", "empty")

    @step
    def shifted(x, by):
        return _twice(x) + by

    @kernel
    def whole(x):
        return shifted(x, 1) * shifted(x, 2)

    with event.install_recorder("numba:compile") as recorder:
        assert whole(1.0) == 12
    names = [each.data["dispatcher"].__name__ for _, each in recorder.buffer if each.is_start]
    assert names.count("shifted") == 1
    code = whole.dispatcher.inspect_llvm(whole.dispatcher.signatures[0])
    steps = re.findall(r"^(define|declare) .*@(\S*(?:shifted|_twice)\S*)\(", code, re.MULTILINE)
    assert steps and all(kind == "define" and name.endswith(".copy") for kind, name in steps)
    assert "optnone" not in code
