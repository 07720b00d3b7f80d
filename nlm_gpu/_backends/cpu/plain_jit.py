"""Compiles kernels by Numba's documented interface alone, anew in each process."""

from collections.abc import Callable
from typing import Any

import numba

OPTIONS = {"nogil": True, "error_model": "numpy"}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls."""
    return numba.njit(**OPTIONS)(function)


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call, as a part of each."""
    return numba.njit(forceinline=True, **OPTIONS)(function)


def callback(function: Callable[..., Any], *examples: Any) -> Any:
    """Compile a function for arguments like these, to be passed to a kernel."""
    return kernel(function)
