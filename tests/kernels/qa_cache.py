"""A kernel cache that is damaged or cannot be written costs one notice."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import os
import shutil
import sys
from pathlib import Path

import numpy as np
from support import ROOT, finished, with_noise

PROGRAM = """
import numpy as np
from gnuradio.ambc.kernels import mixing
mixing.convolve(np.ones(3, "F"), np.ones(2, "F"), out := np.zeros(2, "F"))
mixing.shift(out, 0, 0.5)
print(out.real.round().tolist(), len(mixing._shift.dispatcher.stats.cache_hits))
"""


def run(folder, opening=""):
    result = finished("-c", opening + PROGRAM, program=[sys.executable], env={**os.environ, "NUMBA_CACHE_DIR": folder})
    assert result.stdout.startswith("[2.0, -2.0]"), result.stderr
    return result.stderr.splitlines(), result.stdout.endswith("1\n")


def test_files_that_were_cut_short_are_compiled_again_once():
    (notice,), was_cached = run("cache")
    assert notice.startswith("compiling kernels") and not was_cached
    for path, kept in zip(sorted(Path("cache").rglob("*.nb?")), (0.5, 1, 1, 0), strict=True):
        path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    assert run("cache") == (["the kernel cache was damaged; compiling those kernels again"], False)
    assert run("cache") == ([], True)


def test_a_folder_that_cannot_be_written_is_passed_over():
    Path("file").touch()  # even root cannot make a folder in a file
    (notice,), _ = run("file/cache")
    assert "cannot write the kernel cache in file/cache" in notice


def test_a_full_disk_costs_one_notice():
    no_room = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    (_, notice), was_cached = run("cache", "import sys; sys.dont_write_bytecode = True; " + no_room)
    assert notice.startswith("cannot write the kernel cache") and not was_cached


STREAMING = """
import sys
import numpy as np
from gnuradio import ambc
from gnuradio.ambc.kernels.cache import CachedKernel

def ready():
    modules = [each for name, each in sys.modules.items() if name.startswith("gnuradio.ambc")]
    kernels = {each for module in modules for each in vars(module).values() if isinstance(each, CachedKernel)}
    return sum(len(each.dispatcher.signatures) for each in kernels)

ambc.receiver("wifi")
before = ready()
print(ambc.receive(sys.argv[1], "wifi")[-1]["packets"] > 0, ready() - before)
"""


def test_once_a_receiver_is_made_no_stream_makes_it_compile(command):
    wifi = ("--carrier", "wifi", "--rate", "25M", "--offset", "3M")
    command("tx", "a.sigmf-data", *wifi, "--message", "hi", "--seconds", 0.02, "--reflection-db", -35)
    samples = np.fromfile("a.sigmf-data", np.complex64)
    with_noise(samples, 18).tofile("a.sigmf-data")
    assert finished("-c", STREAMING, "a.sigmf-meta", program=[sys.executable]).stdout == "True 0\n"


def test_a_change_in_any_file_that_a_kernel_draws_on_compiles_it_again():
    shutil.copytree(ROOT / "python/ambc", "copied", ignore=shutil.ignore_patterns("__pycache__"))
    program = "from copied.detectors.structured import kernels; print(kernels._detect.dispatcher.stats.cache_path)"

    def cache_after_changing(name):
        Path("copied", name).write_text(Path("copied", name).read_text() + "\n")
        return finished("-c", program, program=[sys.executable]).stdout

    names = ("cli/rx.py", "cli/tx.py", "core/constellations.py", "detectors/structured/constants.py")
    first, unrelated, *related = map(cache_after_changing, names)
    assert first == unrelated
    assert len({first, *related}) == 3
