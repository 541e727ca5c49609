"""Look the installation over. It imports nothing that may be broken, and asks a fresh interpreter instead."""

import filecmp
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

_PACKAGES = {
    "numpy": "numpy",
    "scipy": "scipy",
    "numba": "numba>=0.60",
    "zmq": "pyzmq",
    "sigmf": "sigmf",
    "matplotlib": "matplotlib",
    "tqdm": "tqdm",
}
_FIRST_FOR_NUMPY_2 = (3, 10, 11)

# Lists the installed modules. It opens none, so nothing looks for radios.
_SOAPY_MODULES = """
import ctypes, ctypes.util, os
library, count = ctypes.CDLL(ctypes.util.find_library("SoapySDR")), ctypes.c_size_t()
library.SoapySDR_listModules.restype = ctypes.POINTER(ctypes.c_char_p)
paths = library.SoapySDR_listModules(ctypes.byref(count))[: count.value]
names = sorted(os.path.basename(path).decode().lower() for path in paths)
print(", ".join(name.removeprefix("lib").removesuffix("support.so") for name in names))
"""


class Finding(NamedTuple):
    """Its state is "ok", "note" (some use will not work) or "fail". ``mend`` is a shell command."""

    state: str
    text: str
    mend: str = ""


def block_definitions() -> list[Path]:
    """Return the GRC definitions: within the package, or beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return sorted((package / "grc").glob("ambc*.yml")) or sorted(package.parents[1].glob("grc/ambc*.yml"))


def examine() -> Iterator[Finding]:
    yield Finding("ok", f"Python {sys.version.split()[0]} at {sys.executable}")
    yield (radio := _gnuradio())
    for module, requirement in _PACKAGES.items():
        works, answer = _ask(f"import {module}; print({module}.__version__)")
        if works and not (module == "numba" and _numbers(answer) < (0, 60)):
            yield Finding("ok", f"{module} {answer}")
        else:
            yield Finding("fail", f"{requirement} is needed: {answer}", _pip("install", requirement, *_numpy_pin()))
    yield _companion()
    if not _ask("import gi; gi.require_version('Gtk', '3.0')")[0]:
        yield Finding("note", "Companion's window needs GTK 3 for Python", _apt("gir1.2-gtk-3.0"))
    if radio.state == "ok":
        yield from _drivers()


def _ask(code: str, python: str = sys.executable) -> tuple[bool, str]:
    """Run some code. Return whether it worked, and the last line that it said."""
    try:
        done = subprocess.run(
            [python, "-c", code], capture_output=True, text=True, errors="replace", timeout=60, check=False
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return False, str(error)
    return not done.returncode, ["", *(done.stderr if done.returncode else done.stdout).strip().splitlines()][-1]


def _numbers(version: str) -> tuple[int, ...]:
    return tuple(int(part) for part in version.lstrip("v").split(".") if part.isdecimal())


def _pip(*arguments: str) -> str:
    return shlex.join([sys.executable, "-m", "pip", *arguments])


def _numpy_pin() -> list[str]:
    return ["numpy<2"] if sys.version_info < (3, 13) else []


def _apt(package: str) -> str:
    return f"{'sudo ' * bool(os.geteuid())}apt-get install -y {package}"


def _gnuradio() -> Finding:
    found, pmt = _ask("import importlib.util as u; print(u.find_spec('pmt').origin)")
    if found and not any(Path(pmt).parent.glob("pmt_python*")):
        mend = _pip("uninstall", "-y", "pmt")
        return Finding("fail", "the pmt here is an unrelated package from PyPI, and hides GNU Radio's", mend)
    if _ask("import importlib.util as u; print(bool(u.find_spec('gnuradio.gr')))")[1] != "True":
        return _wrong_interpreter()
    works, version = _ask("from gnuradio import gr, blocks; print(gr.version())")
    numpy = _ask("import importlib.metadata as m; print(m.version('numpy'))")[1]
    if _numbers(numpy) >= (2,) and (not works or _numbers(version) < _FIRST_FOR_NUMPY_2):
        return Finding(
            "fail", f"NumPy {numpy} breaks this GNU Radio, which was built for NumPy 1", _pip("install", "numpy<2")
        )
    if not works:
        return Finding("fail", f"GNU Radio does not load: {version}", _apt("--reinstall gnuradio"))
    return (
        Finding("ok", f"GNU Radio {version}")
        if _numbers(version)[:2] == (3, 10)
        else Finding("note", f"GNU Radio {version} is not 3.10")
    )


def _wrong_interpreter() -> Finding:
    places = [Path(folder, "python3") for folder in (*os.get_exec_path(), "/usr/bin", "/usr/local/bin")]
    right = next((each for each in places if each.exists() and _ask("from gnuradio import gr", str(each))[0]), None)
    if right is None:
        return Finding("fail", "GNU Radio is not installed", _apt("gnuradio"))
    settings = Path(sys.prefix, "pyvenv.cfg")
    if settings.exists() and right.resolve() == Path(sys.executable).resolve():
        mend = shlex.join([str(right), "-m", "venv", "--system-site-packages", sys.prefix])
        return Finding("fail", "wrong interpreter: this virtual environment hides the system's GNU Radio", mend)
    return Finding(
        "fail", f"wrong interpreter; install gr-ambc in a folder made by `{right} -m venv --system-site-packages`"
    )


def _companion() -> Finding:
    if not shutil.which("gnuradio-companion"):
        return Finding("note", "GNU Radio Companion is not installed", _apt("gnuradio"))
    own, ours = Path(os.environ.get("GRC_HIER_PATH") or Path.home() / ".grc_gnuradio"), block_definitions()
    folders = [own, *map(Path, filter(None, os.environ.get("GRC_BLOCKS_PATH", "").split(os.pathsep)))]
    for folder in (*folders, Path("/usr/local/share/gnuradio/grc/blocks"), Path("/usr/share/gnuradio/grc/blocks")):
        if all((folder / each.name).exists() and filecmp.cmp(each, folder / each.name) for each in ours):
            return Finding("ok", f"Companion finds the blocks in {folder}")
    source, target = shlex.quote(str(ours[0].parent)), shlex.quote(str(own))
    mend = f"mkdir -p {target} && cp {source}/ambc*.yml {target}"
    return Finding("note", "the blocks are not on GRC's path, unless it is started by `ambc companion`", mend)


def _drivers() -> Iterator[Finding]:
    works, version = _ask("from gnuradio import uhd; print(uhd.get_version_string())")
    yield (
        Finding("ok", f"gr-uhd with UHD {version}")
        if works
        else Finding("note", "no USRP driver: gr-uhd is missing", _apt("gnuradio uhd-host"))
    )
    if not _ask("from gnuradio import soapy")[0]:
        yield Finding("note", "no HackRF driver: gr-soapy is missing", _apt("gnuradio"))
        return
    works, modules = _ask(_SOAPY_MODULES)
    yield Finding("ok", f"gr-soapy with drivers: {modules if works and modules else 'none'}")
    if "hackrf" not in modules:
        yield Finding("note", "no HackRF driver for SoapySDR", _apt("soapysdr-module-hackrf"))
