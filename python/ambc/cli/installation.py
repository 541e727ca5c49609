"""Look the installation over. It imports nothing that may be broken, and asks a fresh interpreter instead."""

import importlib.metadata
import importlib.util
import os
import shlex
import shutil
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from .. import _OWN_PACKAGES
from ..core.versions import NUMBA, is_too_old, is_untested, untested_notice
from .definitions import companions_folders, working_copy
from .probing import ask

_PACKAGES = {
    "numpy": "numpy",
    "scipy": "scipy",
    "numba": NUMBA,
    "zmq": "pyzmq",
    "yaml": "pyyaml",
    "matplotlib": "matplotlib",
    "tqdm": "tqdm",
    "pyqtgraph": "pyqtgraph",
}
_REFUSES_PIP = sys.prefix == sys.base_prefix and Path(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED").exists()
_LOADING = "import numpy; from gnuradio import gr, blocks; blocks.vector_source_f(numpy.zeros(1)); print(gr.version())"
_BUILT_FOR_NUMPY_1 = ("_ARRAY_API not found", "compiled using NumPy 1", "multiarray failed to import")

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


def examine() -> Iterator[Finding]:
    yield Finding("ok", f"Python {sys.version.split()[0]} at {sys.executable}")
    yield (radio := _gnuradio())
    for module, requirement in _PACKAGES.items():
        yield _package(module, requirement)
    yield _companion()
    if lack := missing_toolkit():
        yield lack
    if radio.state == "ok":
        yield from _drivers()


def lacking(*others: str) -> str:
    """Say which of our packages and of these others are missing, and how to get them. It is empty if none is."""
    if not importlib.util.find_spec("gnuradio.gr"):
        return _wrong_interpreter().text
    needed = _PACKAGES | {name: name for name in others}
    missing = [requirement for module, requirement in needed.items() if not importlib.util.find_spec(module)]
    if NUMBA not in missing and is_too_old(importlib.metadata.version("numba")):
        missing.append(NUMBA)
    return f"{sys.executable} lacks {', '.join(missing)}. To get that:\n  {_install(*missing)}" if missing else ""


def _package(module: str, requirement: str) -> Finding:
    ahead = [_OWN_PACKAGES] if _REFUSES_PIP else []
    works, answer, _ = ask(f"import sys; sys.path[1:1] = {ahead!r}; import {module}; print({module}.__version__)")
    if not works or (module == "numba" and is_too_old(answer)):
        return Finding("fail", f"{requirement} is needed: {answer}", _install(requirement))
    if module == "numba" and is_untested(answer):
        return Finding("note", untested_notice(answer))  # with no mend, since `--fix` must not take a good Numba away
    return Finding("ok", f"{module} {answer}")


def missing_toolkit() -> Finding | None:
    if ask("import gi; gi.require_version('Gtk', '3.0')").works:
        return None
    return Finding("note", "Companion's window needs GTK 3 for Python", _apt("gir1.2-gtk-3.0"))


def _numbers(version: str) -> tuple[int, ...]:
    return tuple(int(part) for part in version.lstrip("v").split(".") if part.isdecimal())


def _pip(*arguments: str) -> str:
    command = shlex.join([sys.executable, "-m", "pip", *arguments])
    return command if importlib.util.find_spec("pip") else " && ".join(filter(None, [_apt("python3-pip"), command]))


def _install(*requirements: str) -> str:
    """Keep NumPy's major version, which GNU Radio was built for. In a folder of our own, keep that very NumPy."""
    works, version, _ = ask("import numpy; print(numpy.__version__)")
    if _REFUSES_PIP:
        return _pip("install", "--upgrade", "--target", _OWN_PACKAGES, *requirements, *[f"numpy=={version}"] * works)
    return _pip("install", *requirements, *[f"numpy=={version.partition('.')[0]}.*"] * works)


def _undo(*arguments: str) -> str:
    """Undo what pip has done. A Python that refuses pip must have been forced to, and must be forced again."""
    return _pip(*arguments, *["--break-system-packages"] * _REFUSES_PIP)


def _apt(package: str) -> str:
    if Path(sys.base_prefix, "conda-meta").is_dir():  # the system's packages would not be seen from here
        return ""
    return f"{'sudo ' if os.geteuid() else ''}apt-get install -y {package}"


def _gnuradio() -> Finding:
    found, pmt, _ = ask("import importlib.util as u; print(u.find_spec('pmt').origin)")
    if found and not any(Path(pmt).parent.glob("pmt_python*")):
        mend = _undo("uninstall", "-y", "pmt")
        return Finding("fail", "the pmt here is an unrelated package from PyPI, and hides GNU Radio's", mend)
    if ask("import importlib.util as u; print(bool(u.find_spec('gnuradio.gr')))").line != "True":
        return _wrong_interpreter()
    works, version, errors = ask(_LOADING)
    numpy = ask("import importlib.metadata as m; print(m.version('numpy'))").line
    if _numbers(numpy) >= (2,) and any(sign in errors for sign in _BUILT_FOR_NUMPY_1):
        return Finding(
            "fail", f"NumPy {numpy} breaks this GNU Radio, which was built for NumPy 1", _undo("install", "numpy<2")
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
    right = next((each for each in places if each.exists() and ask("from gnuradio import gr", str(each)).works), None)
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
    if not (folders := companions_folders()):
        return Finding("note", "GNU Radio Companion does not load under this interpreter")
    if folder := working_copy(folders):
        return Finding("ok", f"Companion finds the blocks in {folder}")
    is_launched = Path(sys.argv[0]).name == "ambc"  # perhaps in a prefix that Python does not search
    program = [os.path.abspath(sys.argv[0])] if is_launched else [sys.executable, "-m", "gnuradio.ambc"]
    mend = shlex.join([*program, "companion", "--install"])
    return Finding("note", "working blocks are not on GRC's path, unless it is started by `ambc companion`", mend)


def _uhd_images(version: str) -> Finding:
    """A B200 or B210 is loaded with its firmware and its FPGA image each time that it is plugged in."""
    prefixes = (sys.base_prefix, "/usr", "/usr/local")
    folders = [*filter(None, os.environ.get("UHD_IMAGES_DIR", "").split(os.pathsep))]
    folders += [str(each) for prefix in prefixes for each in Path(prefix).glob("share/uhd/**/images")]
    for folder in map(Path, folders):
        if (folder / "usrp_b200_fw.hex").exists() and any(folder.glob("usrp_b2*_fpga.bin")):
            return Finding("ok", f"gr-uhd with UHD {version}, and a B2xx's images in {folder}")
    advice = "download them with `uhd_images_downloader -t b2xx`, from the package uhd-host"
    return Finding("note", f"gr-uhd with UHD {version} lacks the images that a B2xx needs; {advice}")


def _drivers() -> Iterator[Finding]:
    works, version, _ = ask("from gnuradio import uhd; print(uhd.get_version_string())")
    yield (
        _uhd_images(version)
        if works
        else Finding("note", "no USRP driver: gr-uhd is missing", _apt("gnuradio uhd-host"))
    )
    if not ask("from gnuradio import soapy").works:
        yield Finding("note", "no HackRF driver: gr-soapy is missing", _apt("gnuradio"))
        return
    works, modules, _ = ask(_SOAPY_MODULES)
    yield Finding("ok", f"gr-soapy with drivers: {modules if works and modules else 'none'}")
    for driver, radio in (("hackrf", "HackRF"), ("rtlsdr", "RTL-SDR")):
        if driver not in modules:
            yield Finding("note", f"no {radio} driver for SoapySDR", _apt(f"soapysdr-module-{driver}"))
