"""Files that appear whole or not at all."""

import contextlib
import os
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any

from .errors import BadInput


def check_output(path: Path, force: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse an output that would destroy something, or that cannot be made."""
    if os.path.isdir(path):
        raise BadInput(f"{path}: is a folder; name a file")
    if os.path.isfile(path):
        if any(os.path.exists(each) and path.samefile(each) for each in inputs):
            raise BadInput(f"{path}: is also an input; name another output")
        if not force:
            raise BadInput(f"{path}: exists; pass --force to overwrite it")
    if not os.path.exists(path) or os.path.isfile(path):
        folder = Path(os.path.realpath(path)).parent
        if not os.path.isdir(folder) or not os.access(folder, os.W_OK):
            raise BadInput(f"{path}: its folder does not exist or cannot be written")


def check_outputs(named: Mapping[str, Path | None], force: bool, inputs: Collection[Path] = ()) -> None:
    """Check the outputs that were given, by their flags. No two may be one file."""
    flags: dict[str, str] = {}
    for flag, path in named.items():
        if path:
            check_output(path, force, inputs)
            if (first := flags.setdefault(os.path.realpath(path), flag)) != flag:
                raise BadInput(f"{path}: is named for both {first} and {flag}")


@contextlib.contextmanager
def whole_file(path: Path, text: bool = False, salvage: bool = False) -> Iterator[IO[Any]]:
    """Write beside ``path``, and take its place only on success. "-", a pipe or a device is written directly.

    Args:
        salvage: whether to leave what was written, under its ``.partial`` name, after a failure.
    """
    options: dict[str, Any] = {"mode": "w", "encoding": "utf-8", "newline": ""} if text else {"mode": "wb"}
    options |= {"buffering": 1} if text and salvage else {}  # so that a kill loses no line
    if str(path) == "-" or (path.exists() and not path.is_file()):
        with open(os.dup(sys.stdout.fileno()) if str(path) == "-" else path, **options) as file:
            yield file
        return
    target = Path(os.path.realpath(path))
    partial = target.with_name(f"{target.name[:56]}.{os.getpid()}{target.suffix[:12]}.partial")
    try:
        with open(partial, **options) as file:
            yield file
        partial.replace(target)
    except BaseException as error:
        if not (salvage and partial.exists() and partial.stat().st_size):
            partial.unlink(missing_ok=True)
        if isinstance(error, OSError) and error.errno and not error.filename:
            error.filename = str(path)
        raise
