"""Turn a block red in GNU Radio Companion, with the reason, if the flowgraph's program could not make it.

No rule is written here. The line of Python that Companion would generate is run as far as the block's constructor
checks its arguments. The definitions in grc/ call this from an assert, with the block's namespace.
"""

import contextlib
import inspect
import os
import re
from pathlib import Path
from typing import Any

from ..core.errors import BadInput
from .lifetime import ONLY_CHECKING, Checked


def check(namespace: dict[str, Any]) -> bool:
    """Give the block its error, if it has one. A failed assert could show only its own text, so this one holds."""
    block = _block_of(namespace)
    if block and all(param.is_valid() for param in block.params.values()):  # or Companion has given a reason
        try:
            _make(block)
        except (Checked, ImportError):  # the program may well run under another interpreter
            pass
        except Exception as error:
            if not _may_differ_when_run(block, error):
                block.add_error_message(_reason(block, error))
    return True


def check_window(namespace: dict[str, Any]) -> bool:
    """The same, for a block that is to show itself in the flowgraph's window."""
    block = _block_of(namespace)
    if block and "qt_gui" not in block.parent_flowgraph.get_option("generate_options"):
        block.add_error_message('A window needs the flowgraph\'s "Generate Options" to be QT GUI')
    return True


class _Shown(str):
    """A carrier in the editor: the name of its kind on the canvas, with the carrier's own fields, such as ``rate``."""

    carrier: Any = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self.carrier, name)


def value(namespace: dict[str, Any]) -> str:
    """Return the value of an Ambient Carrier."""
    shown = _Shown(namespace["kind"])
    with contextlib.suppress(Exception):  # ``check`` gives the reason
        shown.carrier = _make(_block_of(namespace))
    return shown


def _block_of(namespace: dict[str, Any]) -> Any:
    """Companion hands an expression only the block's namespace. The block itself is with one of the callers."""
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        for name in ("self", "variable_block"):
            if getattr(block := frame.f_locals.get(name), "block_namespace", None) is namespace:
                return block
    return None


def _code_of(block: Any) -> str:
    return block.templates.render("make") or block.templates.render("var_make").split(" = ", 2)[2]


def _make(block: Any) -> Any:
    """Run the block's line in the flowgraph's folder, as Play does."""
    graph = block.parent_flowgraph
    names = {name: each.carrier or each if isinstance(each, _Shown) else each for name, each in graph.namespace.items()}
    folder = os.getcwd()
    earlier = ONLY_CHECKING.set(True)
    try:
        os.chdir(Path(graph.grc_file_path or "unsaved").parent)
        return eval(_code_of(block), names | {"ambc": block.block_namespace["ambc"]})
    finally:
        os.chdir(folder)
        ONLY_CHECKING.reset(earlier)


def _may_differ_when_run(block: Any, error: Exception) -> bool:
    """What grcc compiles is run later, perhaps with other files and other parameters. Play runs it as it is now."""
    if hasattr(block, "draw"):
        return False
    parameters = {each.name for each in block.parent_flowgraph.get_parameters()}
    if not parameters.isdisjoint(compile(_code_of(block), "", "eval").co_names):
        return True
    texts = [str(param.get_evaluated()).partition(":")[0] for param in block.params.values()]
    files = [each for each in texts if re.search(r"\.[A-Za-z]|/", each) and each in str(error)]
    return "no such file" in str(error).lower() or not all(map(os.path.exists, files))


def _reason(block: Any, error: Exception) -> str:
    if not isinstance(error, BadInput):
        return f"{type(error).__name__}: {error}"
    labels = {key: f'"{param.name}"' for key, param in block.params.items()}
    return re.sub(r"`(\w+)`", lambda field: labels.get(field[1], field[0]), str(error))
