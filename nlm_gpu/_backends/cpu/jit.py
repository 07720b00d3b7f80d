"""How the CPU kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba

from nlm_gpu._backends.cpu.cache import cache_for

# Kernels allocate nothing, so reference counting (`_nrt`) would only cost atomic instructions.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep the machine code on disk."""
    compiled = numba.njit(**_OPTIONS)(function)
    compiled._cache = cache_for(function)
    return compiled


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)
