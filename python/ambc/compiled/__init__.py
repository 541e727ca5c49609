"""How kernels are compiled: Numba without the GIL, cached on disk."""

import functools
import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

Kernel = Callable[..., Any]

# Not "nnan" or "ninf": with those a stray NaN would be undefined behaviour.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp", "afn"}


def kernel(function: Kernel) -> Kernel:
    """Compile a function that works in its caller's arrays and allocates nothing."""
    return _compile(function)


def step(function: Kernel) -> Kernel:
    """Compile a part of a kernel. Only other compiled code can call it."""
    return _compile(function, cached=False, no_cpython_wrapper=True)


def inline(function: Kernel) -> Kernel:
    """Compile a few lines that melt into the loop that calls them."""
    return _compile(function, cached=False, no_cpython_wrapper=True, forceinline=True)


def on_first_compile(tell: Callable[[], None]) -> None:
    """Have ``tell`` called once if a kernel turns out not to be cached, since compiling takes a while."""
    once = functools.cache(tell)

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            once()

        def on_end(self, _: Any) -> None:
            pass

    event.register("numba:compile", Listener())


def _compile(function: Kernel, cached: bool = True, **options: bool) -> Kernel:
    # Reference counting (_nrt) would cost more than the work on a short frame.
    jit = numba.njit(  # type: ignore[call-overload]
        nogil=True, fastmath=_FAST_MATH, error_model="numpy", cache=cached, no_cfunc_wrapper=True, _nrt=False, **options
    )
    config: Any = numba.config
    chosen = config.CACHE_DIR
    config.CACHE_DIR = _cache_folder(Path(function.__code__.co_filename).parent, chosen)
    try:
        return jit(function)
    finally:
        config.CACHE_DIR = chosen


@functools.cache
def _cache_folder(package: Path, chosen: str) -> str:
    """Name a cache after all the source that a package's kernels may draw on.

    Numba itself notices a change only in the file that holds the outermost function.
    """
    here = Path(__file__).parent
    digest = hashlib.sha256()
    for source in [*sorted(here.glob("*.py")), *sorted(package.glob("*.py"))]:
        text = source.read_bytes()
        if source.parent == here or b"compiled import" in text:
            digest.update(text)
    if chosen:
        base = Path(chosen)
    elif os.access(package, os.W_OK):
        base = package / "__pycache__"
    else:
        base = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gr-ambc"
    return str(base / f"kernels-{digest.hexdigest()[:12]}")
