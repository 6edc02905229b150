"""Compiles a function that is only ever a part of another.

Numba optimises each function, with all that it calls, and makes machine code of it. Deep in a chain
of calls that is done again at every level, and then thrown away. Here it is left to the top.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Unoptimised(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class PartCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        state = self.state
        context, state.flags.no_compile = state.targetctx, True
        state.library = _Unoptimised(context.codegen(), function.__qualname__)
        result = super().compile_extra(function)
        # Callers find it by its entry point, which must be a built-in and is never called.
        result = result._replace(entry_point=[].copy)
        context.insert_user_function(result.entry_point, result.fndesc, [result.library])
        return result
