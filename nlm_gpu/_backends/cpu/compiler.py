"""Trims Numba's compiler of the work that these kernels do not need."""

import gc
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# For `with`, closures and array expressions, none of which a kernel has.
_IDLE_PASSES = ("with_lifting", "inline_closure_likes", "inline_overloads", "nopython_rewrites")


class _OptimisedOnce(JITCodeLibrary):
    """Numba would go over the code thrice, for the sake of reference counts that kernels lack."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        passes = self._codegen._module_pass_manager()
        manager, *builder = passes if isinstance(passes, tuple) else [passes]  # As in Numba 0.61.
        manager.run(self._final_module, *builder)


class _LinkedOnly(_OptimisedOnce):
    """A library that is only linked. Numba would optimise it, and again in each caller."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return _WithoutMachineCode(self._codegen)


class _WithoutMachineCode:
    """Wraps Numba's code generator for a library that has no machine code."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: Any) -> None:
        """It would write to a global of that code."""


class KernelCompiler(Compiler):
    """A compiler that leaves out the passes that would find nothing to do."""

    library_type: type = _OptimisedOnce

    def compile_extra(self, function: Any) -> Any:
        """Looking for garbage among the compiler's objects would take a tenth of the time."""
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()

    def define_pipelines(self) -> Any:
        state = self.state
        state.library = self.library_type(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [one for one in pipeline.passes if one[0].name() not in _IDLE_PASSES]
        return [pipeline]


class HelperCompiler(KernelCompiler):
    """A compiler that stops short of machine code, which each calling kernel makes."""

    library_type = _LinkedOnly
