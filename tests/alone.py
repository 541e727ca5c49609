"""Runs one qa_ file's tests on the checkout's code, from any folder, or says which packages that lacks.

A qa_ file that is started as a program hands over to this before its imports, and gets the checkout's .venv if there
is one. CMake starts this itself, with its own Python: `alone.py FILE`, or with no file only to look for the packages.
"""

import contextlib
import os
import sys
from pathlib import Path

PROGRAM = """
import sys
from gnuradio.ambc.cli.installation import lacking
sys.exit(lacking("pytest", "hypothesis") or (__import__("pytest").main(sys.argv[1:]) if sys.argv[1:] else 0))
"""

root = Path(__file__).resolve().parents[1]
python, arguments = sys.executable, sys.argv[1:]
if __name__ != "__main__":
    arguments.insert(0, sys.modules["__main__"].__file__)
    if sys.prefix == sys.base_prefix and (root / ".venv/bin/python").exists():
        python = root / ".venv/bin/python"
if not Path(python).is_relative_to(root / ".venv"):
    link = root / "build/test_modules/gnuradio/ambc"  # always the same, since compiled kernels are kept by their path
    link.parent.mkdir(parents=True, exist_ok=True)
    with contextlib.suppress(FileExistsError):
        link.symlink_to("../../../python/ambc")
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(link.parents[1]), os.environ.get("PYTHONPATH")]))
os.execv(python, [python, "-c", PROGRAM, *arguments])
