"""The blocks' definitions for GNU Radio Companion (GRC): where they are, and where it looks for them."""

import json
import os
import site
import sys
from pathlib import Path
from typing import NamedTuple

from ..core.outputs import whole_file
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


def definitions() -> list[Path]:
    """Return the definitions: within the package, or beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return sorted((package / "grc").glob("ambc*.yml")) or sorted(package.parents[1].glob("grc/ambc*.yml"))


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
    ours = definitions()
    folder = next((each for each in reversed(folders.searched) if (each / ours[0].name).exists()), None)
    if folder is None or not all((folder / each.name).exists() for each in ours):
        return None
    found = [(folder / each.name).read_text("utf-8", "replace") for each in ours]
    if found == [_self_contained(each) for each in ours]:
        return folder
    system = str(Path(sys.base_prefix, "bin", "python3"))
    is_plain = found == [each.read_text("utf-8") for each in ours]
    return folder if is_plain and ask(f"{_PLAIN_IMPORT}; ambc.receiver", system).works else None


def _self_contained(definition: Path) -> str:
    script, packages = Path(__file__).resolve().with_name("outside.py"), site.getsitepackages([sys.prefix])
    line = f"import runpy; runpy.run_path({str(script)!a})['use']({[*filter(os.path.isdir, packages)]!a})"
    line = line.replace("$", r"\x24").replace("<", r"\x3c")  # GRC would take these for parts of a template
    imports = json.dumps(f"{line}\n{_PLAIN_IMPORT}")
    return definition.read_text("utf-8").replace(f"imports: {_PLAIN_IMPORT}", f"imports: {imports}")
