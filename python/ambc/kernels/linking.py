"""Calls from compiled code to the steps of a kernel.

Numba copies a function into each of its callers, and optimises it and makes machine code of it again in each. Steps
nest deeply, so that triples the time to compile a detector. Here a step only names the steps that it calls, and is
not optimised. The kernel takes in a copy of them all, and LLVM optimises and inlines across the whole of it once.
"""

import contextlib
import functools
import gc
import inspect
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numba
from llvmlite import binding
from numba import types
from numba.core import cgutils, event
from numba.extending import lower_builtin, type_callable

# Ends the name of a kernel's copy of a step. Under the step's own name, the kernel would run the unoptimised code.
_COPY = ".copy"
_UNOPTIMISED = re.compile(r"^(attributes .*) noinline\b(.*) optnone\b", re.MULTILINE)


@dataclass(eq=False)
class _Function:
    """One function, compiled for one set of argument types."""

    dispatcher: Any
    kinds: tuple[Any, ...]
    calls: list["_Function"] = field(default_factory=list)  # the steps that it calls itself
    has_copies: bool = False

    @property
    def result(self) -> Any:
        return self.dispatcher.overloads[self.kinds]

    @property
    def symbol(self) -> str:
        return self.result.fndesc.llvm_func_name


class _CallGraph(event.Listener):
    """Follows what Numba is compiling, which it does in one thread at a time.

    Attributes:
        compiling: the functions that are begun and not finished, the innermost last.
        step_dispatchers: Numba's object for each step.
        steps: those that are compiled, by dispatcher and argument types.
    """

    def __init__(self) -> None:
        self.compiling: list[_Function] = []
        self.step_dispatchers: set[Any] = set()
        self.steps: dict[tuple[Any, tuple[Any, ...]], _Function] = {}

    def on_start(self, compiling: Any) -> None:
        self.compiling.append(_Function(compiling.data["dispatcher"], tuple(compiling.data["args"])))

    def on_end(self, _: Any) -> None:
        function = self.compiling.pop()
        if function.dispatcher in self.step_dispatchers:
            self.steps[function.dispatcher, function.kinds] = function


_GRAPH = _CallGraph()
event.register("numba:compile", _GRAPH)


def call_as_step(name: Callable[..., Any], function: Callable[..., Any], options: dict[str, Any]) -> None:
    """Have compiled code that calls ``name`` run ``function``, which must return a value always or never."""
    vars(name)["is_step"] = True
    jit: Any = numba.njit
    # A step's own machine code is never run. With "optnone", LLVM makes it in half the time.
    dispatcher = jit(no_cpython_wrapper=True, _dbg_optnone=True, **options)(function)
    _GRAPH.step_dispatchers.add(dispatcher)
    parameters = inspect.signature(function)

    def defaults_after(given: int) -> list[Any]:
        return [each.default for each in list(parameters.parameters.values())[given:]]

    def all_kinds(given: tuple[Any, ...]) -> tuple[Any, ...]:
        # A constant has a type of its own, for which the step would be compiled anew.
        return (*map(types.unliteral, given), *map(numba.typeof, defaults_after(len(given))))

    @functools.wraps(function)
    def result_kind(*given: Any, **named: Any) -> Any:
        kinds = all_kinds(parameters.bind(*given, **named).args)
        with _in_haste():
            dispatcher.compile(kinds)
        step = _GRAPH.steps[dispatcher, kinds]
        _GRAPH.compiling[-1].calls.append(step)
        return step.result.signature.return_type

    def emit(context: Any, build: Any, signature: Any, values: Any) -> Any:
        step = _GRAPH.steps[dispatcher, all_kinds(signature.args)]
        defaults = [context.get_constant(numba.typeof(each), each) for each in defaults_after(len(values))]
        return _emit_call(context, build, step, [*values, *defaults])

    type_callable(name)(lambda _context: result_kind)
    lower_builtin(name, types.VarArg(types.Any))(emit)


@contextlib.contextmanager
def _in_haste() -> Iterator[None]:
    """Compile without optimising, and without Python's collector, which would take a seventh of the time."""
    config: Any = numba.config
    level = config.OPT
    was_collecting = gc.isenabled()
    try:
        config.OPT = type(level)(0)
        gc.disable()
        yield
    finally:
        config.OPT = level
        if was_collecting:
            gc.enable()


def _emit_call(context: Any, build: Any, step: _Function, values: list[Any]) -> Any:
    """Call a step from the function that is being compiled, and pass on any exception."""
    caller = _GRAPH.compiling[-1]
    symbol = step.symbol
    if caller.dispatcher not in _GRAPH.step_dispatchers:
        symbol += _COPY
        if not caller.has_copies:
            context.active_code_library.add_llvm_module(_copies_for(caller))
            caller.has_copies = True
    convention = context.call_conv
    returned = step.result.signature.return_type
    callee = cgutils.get_or_insert_function(build.module, convention.get_function_type(returned, step.kinds), symbol)
    status, value = convention.call_function(build, callee, returned, step.kinds, values)
    with cgutils.if_unlikely(build, status.is_error):
        convention.return_status_propagate(build, status)
    return value


def _copies_for(kernel: _Function) -> Any:
    """Return an LLVM module with a copy of each step that a kernel calls, directly or not."""
    steps = list(dict.fromkeys(kernel.calls))
    for step in steps:  # the list grows meanwhile
        steps += [each for each in dict.fromkeys(step.calls) if each not in steps]
    module, *others = [_optimisable_code(step) for step in steps]
    for other in others:
        module.link_in(other)
    entries = {step.symbol for step in kernel.calls}
    for function in module.functions:
        if not function.is_declaration:
            # LLVM drops a "linkonce" function that nothing calls, and the kernel's own code is not there yet.
            function.linkage = "weak_odr" if function.name in entries else "linkonce_odr"
            function.name += _COPY
    return module


def _optimisable_code(step: _Function) -> Any:
    """Return a step's LLVM module, without the marks that spared its own machine code from being optimised."""
    text = step.dispatcher.inspect_llvm(step.kinds)
    return binding.parse_assembly(_UNOPTIMISED.sub(r"\1 \2 nounwind", text))  # LLVM refuses an empty list
