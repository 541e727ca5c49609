"""Ask a fresh interpreter, since this one may have imported something that is broken."""

import subprocess
import sys
from typing import Any, NamedTuple


class Answer(NamedTuple):
    works: bool
    line: str  # the last that it printed; after a failure, the last of the error
    errors: str  # all of its standard error


def ask(code: str, python: str = sys.executable, **options: Any) -> Answer:
    """Run some code."""
    try:
        done = subprocess.run(
            [python, "-c", code], capture_output=True, text=True, errors="replace", timeout=60, check=False, **options
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return Answer(False, str(error), "")
    said = done.stderr if done.returncode else done.stdout
    return Answer(not done.returncode, ["", *said.strip().splitlines()][-1], done.stderr)
