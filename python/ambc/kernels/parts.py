"""Compile the parts of a kernel once, within the kernel, and not each by itself as well."""

from typing import Any

from numba.core import compiler


class PartCompiler(compiler.Compiler):
    """Stops at LLVM's code. Numba would optimise each part and make machine code of it, again in each caller."""

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        library = state.library = state.targetctx.codegen().create_library(function.__qualname__)
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        state.flags.no_compile = True
        compiled = super().compile_extra(function)
        key = object().__sizeof__  # Numba files a function under its entry point, which must be a built-in of its own
        state.targetctx.insert_user_function(key, compiled.fndesc, [library])
        return compiled._replace(entry_point=key)
