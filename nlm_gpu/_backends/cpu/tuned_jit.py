"""Compiles kernels quickly and keeps them on disk, with the help of Numba's internals.

Only this module, `cache.py` and `compiler.py` use those. See `jit.py` for when they change.
"""

from collections.abc import Callable
from typing import Any

import numba
import numba.experimental.function_type  # Lets a kernel take a callback.
from numba.core.types.function_type import CompileResultWAP

from nlm_gpu._backends.cpu.cache import cache_for
from nlm_gpu._backends.cpu.compiler import HelperCompiler, KernelCompiler
from nlm_gpu._backends.cpu.plain_jit import OPTIONS

# Kernels allocate nothing, so reference counting (`_nrt`) would only cost atomic instructions.
_OPTIONS = OPTIONS | {"_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    compiled = numba.njit(pipeline_class=KernelCompiler, **_OPTIONS | options)(function)
    compiled._cache = cache_for(function)
    return compiled


def helper(function: Callable[..., Any]) -> Any:
    options = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": True}
    return numba.njit(pipeline_class=HelperCompiler, **options)(function)


def callback(function: Callable[..., Any], *examples: Any) -> Any:
    """The kernel calls it by its address, so neither is compiled for each form of the other."""
    compiled = kernel(function, no_cfunc_wrapper=False)
    signature = tuple(map(numba.typeof, examples))
    compiled.compile(signature)
    wrapped: Any = CompileResultWAP(compiled.overloads[signature])
    wrapped._numba_type_ = numba.typeof(wrapped)  # Or Numba would work it out at every call.
    return wrapped
