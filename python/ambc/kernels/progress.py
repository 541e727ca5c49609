"""Say when kernels are being compiled, since that takes a while."""

import sys
import time
from collections.abc import Callable
from typing import Any

from numba.core import event

from ..core import interrupts, notices

_PACKAGE = __name__.rsplit(".", 2)[0]


class _Progress(event.Listener):
    """Gives one notice, and on a terminal a line that counts the seconds.

    Attributes:
        on_compile: each is called, and forgotten, when a kernel next turns out not to be cached.
    """

    def __init__(self) -> None:
        self.on_compile: list[Callable[[], None]] = []
        self._depth = 0
        self._began = 0.0

    def on_start(self, compiling: Any) -> None:
        function = compiling.data["dispatcher"].py_func
        if interrupts.is_overdue():  # LLVM's callbacks swallow an interrupt, and a loop cannot end while it waits here
            raise KeyboardInterrupt("interrupted while kernels were compiling")
        self._depth += 1
        if not function.__module__.startswith(_PACKAGE):
            return
        while self.on_compile:
            self.on_compile.pop()()
        # A notice about the cache has said why already.
        if not (self._began or any("kernel cache" in each for each in notices.given)):
            notices.notify_once("compiling kernels for this computer, once; it takes up to a minute")
        self._began = self._began or time.monotonic()
        self.show(function.__module__.removeprefix(f"{_PACKAGE}."))

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        if not self._depth:
            self.show("")

    def show(self, what: str) -> None:
        """Put up the status line, or with "" take it down."""
        if self._began and sys.stderr and sys.stderr.isatty():
            line = f"{time.monotonic() - self._began:3.0f} s: compiling {what}" if what else ""
            print(f"\r\x1b[K{line}", end="", file=sys.stderr, flush=True)


PROGRESS = _Progress()
