"""Things in a user's own Python file, which the user's own arguments name as FILE.py:NAME or MODULE:NAME."""

import contextlib
import functools
import importlib.util
import sys
import tokenize
import traceback
import types
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from .errors import BadInput

_sent_code: ContextVar[dict[str, str]] = ContextVar("sent_code")


def is_users(name: object) -> bool:
    """Say whether a detector's or a scheme's name points into a user's own file."""
    return isinstance(name, str) and ":" in name


def file_of(name: str) -> str:
    """Return the FILE.py or MODULE of such a name."""
    return name.rpartition(":")[0]


def load(name: str) -> Any:
    """Return the thing, as its file now stands."""
    place, _, attribute = name.rpartition(":")
    module = _run_file(place, read_code(name))
    if not hasattr(module, attribute):
        raise BadInput(f"{place}: has nothing named {attribute!r}")
    return getattr(module, attribute)


def read_code(name: str) -> str:
    """Return the text of the thing's file."""
    if name in _sent_code.get({}):
        return _sent_code.get()[name]
    place = file_of(name)
    try:
        if not place.endswith(".py") and not Path(f"{place}.py").exists():
            spec = importlib.util.find_spec(place)
            place = spec.origin if spec and spec.origin else place
        with tokenize.open(Path(place if place.endswith(".py") else f"{place}.py").expanduser()) as file:
            return file.read()
    except (OSError, ImportError, SyntaxError, ValueError) as error:
        raise BadInput(f"{name}: cannot read it: {error}") from None


@contextlib.contextmanager
def using_code(code: dict[str, str]) -> Iterator[None]:
    """Take files' text, by name, in place of the files. A sweep sends it, so that a cluster needs no copy."""
    earlier = _sent_code.set(code)
    try:
        yield
    finally:
        _sent_code.reset(earlier)


def failure(error: BaseException, place: str, what: str, line: int | None = None) -> BadInput:
    """Return one line on an exception in a user's file, with its last line on the way there, or else ``line``."""
    for frame in traceback.extract_tb(error.__traceback__):
        if frame.filename == place:
            line = frame.lineno
    if isinstance(error, SyntaxError) and error.filename == place:
        line = error.lineno
    message = " ".join(str(error).split())
    return BadInput(f"{located(place, line)}: {what} raised {type(error).__name__}: {message}")


def located(place: str, line: int | None) -> str:
    return f"{place}, line {line}" if line else place


@functools.lru_cache(maxsize=16)
def _run_file(place: str, code: str) -> types.ModuleType:
    module = types.ModuleType(f"ambc_user_{len(sys.modules)}")
    module.__file__ = place
    sys.modules[module.__name__] = module
    folder = str(Path(place).expanduser().resolve().parent)
    if folder not in sys.path:
        sys.path.append(folder)  # it may import its neighbours
    try:
        exec(compile(code, place, "exec"), module.__dict__)
    except (Exception, SystemExit) as error:
        raise failure(error, place, "loading it") from None
    return module
