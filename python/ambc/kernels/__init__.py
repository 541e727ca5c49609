"""How kernels are compiled: Numba without the GIL, cached on disk."""

from collections.abc import Callable
from typing import Any

import numba

from ..core.versions import check_numba

check_numba(numba.__version__)  # before anything leans on its private interfaces

from numba.core import event  # noqa: E402

from .cache import open_cache  # noqa: E402
from .parts import PartCompiler  # noqa: E402
from .progress import PROGRESS  # noqa: E402

Kernel = Callable[..., Any]

# Not "nnan" or "ninf": with those a stray NaN would be undefined behaviour.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp", "afn"}
event.register("numba:compile", PROGRESS)


def kernel(function: Kernel) -> Kernel:
    """Compile a function that works in its caller's arrays and allocates nothing."""
    return _compile(function)


def step(function: Kernel) -> Kernel:
    """Compile a part of a kernel. Only other compiled code can call it."""
    return _compile(function, cached=False, no_cpython_wrapper=True, pipeline_class=PartCompiler)


def inline(function: Kernel) -> Kernel:
    """Compile a few lines that melt into the loop that calls them."""
    return _compile(function, cached=False, no_cpython_wrapper=True, forceinline=True, pipeline_class=PartCompiler)


def _compile(function: Kernel, cached: bool = True, **options: Any) -> Kernel:
    # Reference counting (_nrt) would cost more than the work on a short frame.
    jit = numba.njit(  # type: ignore[call-overload]
        nogil=True, fastmath=_FAST_MATH, error_model="numpy", no_cfunc_wrapper=True, _nrt=False, **options
    )
    compiled = jit(function)
    # Numba would compile a function anew for each constant that it is called with.
    resolve = compiled.get_call_template
    compiled.get_call_template = lambda kinds, keywords: resolve(tuple(map(numba.types.unliteral, kinds)), keywords)
    if cached:
        compiled._cache = open_cache(function)
    return compiled
