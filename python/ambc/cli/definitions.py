"""The blocks' definitions for GNU Radio Companion (GRC): where they are, and where it looks for them."""

import functools
import json
import os
import site
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from ..core.outputs import whole_file
from . import choices
from .choices import definitions
from .probing import ask

_PLAIN_IMPORT = "from gnuradio import ambc"

# GRC's own answer takes in its environment variables and its configuration files, and holds for any version.
_FOLDERS = """
import inspect, json
from gnuradio import gr
from gnuradio.grc.core.Config import Config
offered = {"version": gr.version(), "prefs": gr.prefs(), "install_prefix": gr.prefix()}  # conda's takes the last
config = Config(**{name: each for name, each in offered.items() if name in inspect.signature(Config).parameters})
print(json.dumps([str(config.hier_block_lib_dir), *map(str, config.block_paths)]))
"""


class Folders(NamedTuple):
    own: Path  # the user's
    searched: list[Path]  # a later one overrules an earlier


def current_folder() -> Path:
    """Return a folder of the definitions. If a carrier, scheme or detector was added since, it is a new one."""
    if all(_current(each) == each.read_text("utf-8") for each in definitions()):
        return definitions()[0].parent
    folder = Path(tempfile.mkdtemp(prefix="ambc-grc-"))
    for each in definitions():
        (folder / each.name).write_text(_current(each), "utf-8")
    return folder


@functools.cache
def _registered() -> choices.Choices | None:
    answer = ask(f"import json, {choices.__name__} as choices; print(json.dumps(choices.registered()))")
    return json.loads(answer.line) if answer.works else None


def _current(definition: Path) -> str:
    text = definition.read_text("utf-8")
    registered = _registered()
    return choices.with_choices(text, registered) if registered else text


def companions_folders() -> Folders | None:
    """Return where GRC looks for blocks, or None if it does not load."""
    answer = ask(_FOLDERS)
    if not answer.works:
        return None
    own, *searched = map(Path, json.loads(answer.line))
    return Folders(own, searched)


def install(folder: Path) -> None:
    """Write definitions whose programs find this installation, whichever interpreter GRC runs them with."""
    folder.mkdir(parents=True, exist_ok=True)
    for each in definitions():
        with whole_file(folder / each.name, text=True) as file:
            file.write(_self_contained(each))


def working_copy(folders: Folders) -> Path | None:
    """Return the folder from which a plain ``gnuradio-companion`` gets definitions that make working programs."""
    shipped = definitions()
    folder = next((each for each in reversed(folders.searched) if (each / shipped[0].name).exists()), None)
    if folder is None or not all((folder / each.name).exists() for each in shipped):
        return None
    found = [(folder / each.name).read_text("utf-8", "replace") for each in shipped]
    if found == [_self_contained(each) for each in shipped]:
        return folder
    system = str(Path(sys.base_prefix, "bin", "python3"))
    is_plain = found == [each.read_text("utf-8") for each in shipped]
    return folder if is_plain and ask(f"{_PLAIN_IMPORT}; ambc.receiver", system).works else None


def _self_contained(definition: Path) -> str:
    script = Path(__file__).resolve().with_name("outside.py")
    packages = site.getsitepackages([sys.prefix])
    line = f"import runpy; runpy.run_path({str(script)!a})['use']({[*filter(os.path.isdir, packages)]!a})"
    line = line.replace("$", r"\x24").replace("<", r"\x3c")  # GRC would take these for parts of a template
    imports = json.dumps(f"{line}\n{_PLAIN_IMPORT}")
    return _current(definition).replace(f"imports: {_PLAIN_IMPORT}", f"imports: {imports}")
