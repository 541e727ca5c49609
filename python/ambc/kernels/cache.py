"""Where compiled kernels are kept. A cache that is damaged or cannot be written costs time, and nothing else."""

import contextlib
import functools
import hashlib
import os
import re
import shutil
import tempfile
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba

from ..core.notices import notify_once

_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_UNCACHED = "cannot write the kernel cache, so kernels are compiled on every run; set NUMBA_CACHE_DIR to a folder"


class CachedKernel:
    """A compiled function, for which a cache file that cannot be read or written counts as a miss.

    Attributes:
        dispatcher: Numba's own object for the function.
    """

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        functools.update_wrapper(self, function)
        self._uncached = numba.njit(**options)(function)
        self._folder = _folder_for(function)
        self._was_emptied = False
        self.dispatcher = self._uncached
        if self._folder:
            with contextlib.suppress(RuntimeError), _caching_in(self._folder):  # Numba may find it unwritable after all
                self.dispatcher = numba.njit(cache=True, **options)(function)
        if self.dispatcher is self._uncached:
            notify_once(_UNCACHED)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        while True:
            try:
                return self.dispatcher(*arguments, **named)
            except Exception as error:  # unpickling half a file can raise nearly anything
                failed_in = {frame.f_code.co_name for frame, _ in traceback.walk_tb(error.__traceback__)}
                if "load_overload" in failed_in:
                    self._drop_files()
                elif "save_overload" in failed_in:  # a full disk, say. The kernel is compiled, and has not yet run.
                    notify_once(_UNCACHED)
                else:
                    raise

    def _drop_files(self) -> None:
        """Empty this kernel's cache; or if that did not help before, do without one."""
        notify_once("the kernel cache was damaged; compiling those kernels again")
        if self._folder and not self._was_emptied:
            shutil.rmtree(self._folder, ignore_errors=True)
            self._was_emptied = True
        else:
            notify_once(_UNCACHED)
            self.dispatcher = self._uncached


def _folder_for(function: Callable[..., Any]) -> Path | None:
    """Return a folder for one kernel alone, whose name changes with anything that the kernel is made from."""
    config: Any = numba.config
    source = Path(function.__code__.co_filename)
    if folder := _writable_folder(source.parent, config.CACHE_DIR):
        checked = "-checked" if config.BOUNDSCHECK else ""
        return folder / f"kernels-{_source_digest(source)}{checked}" / f"{source.stem}.{function.__name__}"
    return None


@contextlib.contextmanager
def _caching_in(folder: Path) -> Iterator[None]:
    """Have the functions that are declared meanwhile keep their cache in this folder."""
    config: Any = numba.config
    chosen = config.CACHE_DIR
    config.CACHE_DIR = str(folder)
    try:
        yield
    finally:
        config.CACHE_DIR = chosen


@functools.cache
def _source_digest(source: Path) -> str:
    """Return a digest of a file and of all that it imports from this package, directly or not.

    Numba itself notices a change only in the file that holds the outermost function, although it
    builds the other files' functions and constants in.
    """
    found = {source}
    waiting = [source]
    while waiting:
        new = _imported_by(waiting.pop()) - found
        found |= new
        waiting += new
    return hashlib.sha256(b"".join(map(_text_of, sorted(found)))).hexdigest()[:12]


@functools.cache
def _text_of(source: Path) -> bytes:
    return source.read_bytes() if source.is_file() else b""


@functools.cache
def _imported_by(source: Path) -> set[Path]:
    """Return the files that a file's relative imports name. Parsing them all would slow each start."""
    files = set()
    for dots, module, names in _IMPORT.findall(_text_of(source).decode()):
        place = source.parents[len(dots) - 1].joinpath(*filter(None, module.split(".")))
        modules = [place / name for name in re.findall(r"\w+", names) if place.is_dir()]
        modules = [each for each in modules if each.with_suffix(".py").is_file() or each.is_dir()]
        if len(modules) < len(names.split(",")):  # some name is the module's own
            modules.append(place)
        files |= {each / "__init__.py" if each.is_dir() else each.with_suffix(".py") for each in modules}
    return files


@functools.cache
def _writable_folder(package: Path, chosen: str) -> Path | None:
    """Return the first folder that can be written, with a notice if it is not the one that the user would expect."""
    expected = Path(chosen) if chosen else _users_folder()
    for folder in _candidates(package, chosen):
        if _can_write(folder):
            if folder != expected and (chosen or folder != package / "__pycache__"):
                notify_once(f"cannot write the kernel cache in {expected}; keeping it elsewhere")
            return folder
    return None


def _users_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "gr-ambc")


def _candidates(package: Path, chosen: str) -> Iterator[Path]:
    if chosen:
        yield Path(chosen)
    yield package / "__pycache__"
    yield _users_folder()
    # A cache holds code that is run, so one in a shared place must be this user's alone.
    with contextlib.suppress(OSError):
        private = Path(tempfile.gettempdir(), f"gr-ambc-{os.getuid()}")
        private.mkdir(0o700, exist_ok=True)
        if private.lstat().st_uid == os.getuid() and not private.lstat().st_mode & 0o077:
            yield private


def _can_write(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
