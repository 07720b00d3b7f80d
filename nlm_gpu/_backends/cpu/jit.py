"""How the CPU kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba
import numba.experimental.function_type  # Lets a kernel take a callback.
from numba.core.types.function_type import CompileResultWAP

from nlm_gpu._backends.cpu.cache import cache_for
from nlm_gpu._backends.cpu.compiler import HelperCompiler, KernelCompiler

# Kernels allocate nothing, so reference counting (`_nrt`) would only cost atomic instructions.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that Python calls, and keep the machine code on disk."""
    compiled = numba.njit(pipeline_class=KernelCompiler, **_OPTIONS | options)(function)
    compiled._cache = cache_for(function)
    return compiled


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call, as a part of each."""
    options = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": True}
    return numba.njit(pipeline_class=HelperCompiler, **options)(function)


def callback(function: Callable[..., Any], *examples: Any) -> Any:
    """Compile a function for arguments like these, to be passed to a kernel.

    The kernel calls it by its address, so neither is compiled again for each form of the other.
    """
    compiled = kernel(function, no_cfunc_wrapper=False)
    signature = tuple(map(numba.typeof, examples))
    compiled.compile(signature)
    return CompileResultWAP(compiled.overloads[signature])
