"""``ambc companion``."""

import os
import shutil
import sys
from argparse import Namespace

from ..core.errors import BadInput
from .console import say
from .definitions import companions_folders, current_folder, install
from .parsing import Parser


def configure(parser: Parser) -> None:
    parser.add_argument("files", nargs="*", metavar="FILE", help=".grc flowgraphs to open")
    parser.add_argument("--compile", metavar="FOLDER", help="open nothing; compile them into this folder with grcc")
    parser.add_argument(
        "--install", action="store_true", help="open nothing; make the blocks work in a plain gnuradio-companion"
    )


def run(options: Namespace) -> None:
    """Start it under this interpreter, which it then runs flowgraphs with."""
    if options.install:
        return _install()
    for name in options.files:
        if not os.path.isfile(name):
            raise BadInput(f"{name}: no such file")
    if not (program := shutil.which("grcc" if options.compile else "gnuradio-companion")):
        raise ImportError("GNU Radio Companion is not installed")
    if options.compile:
        os.makedirs(options.compile, exist_ok=True)
    folders = [str(current_folder()), *filter(None, [os.environ.get("GRC_BLOCKS_PATH")])]
    arguments = [*(["--output", options.compile] if options.compile else []), *options.files]
    os.dup2(sys.stdout.fileno(), 1)
    os.execve(
        sys.executable,
        [sys.executable, program, *arguments],
        {**os.environ, "GRC_BLOCKS_PATH": os.pathsep.join(folders)},
    )


def _install() -> None:
    if not (folders := companions_folders()):
        raise ImportError("GNU Radio Companion does not load")
    install(folders.own)
    say(f"wrote the blocks' definitions to {folders.own}")
