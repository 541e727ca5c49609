"""How kernels are compiled: Numba without the GIL, cached on disk."""

from collections.abc import Callable
from typing import Any

import numba

from ..core.versions import check_numba

check_numba(numba.__version__)  # before an import that an old Numba lacks

from numba.core import event  # noqa: E402

from .cache import CachedKernel  # noqa: E402
from .linking import call_as_step  # noqa: E402
from .progress import PROGRESS  # noqa: E402

Kernel = Callable[..., Any]

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"contract", "reassoc", "nsz", "arcp", "afn"},  # with "nnan" or "ninf" a stray NaN would be undefined
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,  # reference counting would cost more than the work on a short frame
}
event.register("numba:compile", PROGRESS)


def kernel(function: Kernel) -> Kernel:
    """Compile a function that works in its caller's arrays and allocates nothing. Compiled code can call it too."""
    cached = CachedKernel(function, _OPTIONS)
    call_as_step(cached, function, _OPTIONS)
    return cached


def step(function: Kernel) -> Kernel:
    """Let compiled code call a function. Python runs it as it stands."""
    call_as_step(function, function, _OPTIONS)
    return function


def inline(function: Kernel) -> Kernel:
    """The same, for a few lines that melt into the loop that calls them."""
    call_as_step(function, function, _OPTIONS | {"forceinline": True})
    return function
