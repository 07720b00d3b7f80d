"""Chooses how kernels are compiled: in the tuned way, or plainly if this Numba breaks that.

Both ways offer `kernel`, `helper` and `callback`, which `plain_jit.py` describes. A tiny kernel
that uses all three decides, and is cached like any other.
"""

import functools
import importlib
from typing import Any

import numba
import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cpu.simd import LANES, load, store
from nlm_gpu._backends.interface import BackendError
from nlm_gpu._support.warn import one_line, warn


def _double(floats: Array) -> None:
    store(floats, 0, load(floats, 0) * 2.0)


def _tried(name: str) -> Any:
    """The module, once its trial has given the right answer."""
    global _double_as_helper  # A closure would change the key of the cache in each process.
    way = importlib.import_module(f"{__package__}.{name}")
    _double_as_helper = way.helper(_double)
    floats = np.ones(LANES, np.float32)
    way.kernel(_trial)(floats, way.callback(_double, floats))
    if (floats != 4).any():
        raise RuntimeError("a test kernel gave the wrong answer")
    return way


def _trial(floats: Array, double: Any) -> None:
    _double_as_helper(floats)
    double(floats)


def _choose() -> tuple[Any, str | None]:
    if numba.config.DISABLE_JIT:
        raise BackendError(
            "backend 'cpu' requires Numba's compiler, which NUMBA_DISABLE_JIT has turned off; "
            "unset that variable, or choose backend 'numpy', which is slow"
        )
    try:
        return _tried("tuned_jit"), None
    except Exception as error:  # There is no telling how a change will show.
        return _tried("plain_jit"), one_line(error)[:200]


_double_as_helper: Any = None
_WAY, WHY_PLAIN = _choose()
kernel, helper, callback = _WAY.kernel, _WAY.helper, _WAY.callback


@functools.cache  # Once a process.
def warn_if_plain() -> None:
    if WHY_PLAIN:
        warn(
            f"the internals of Numba {numba.__version__} are not as expected ({WHY_PLAIN}), so "
            "kernels run slower and are compiled at every start; upgrade nlm-gpu, or install a "
            "Numba from 0.61 to 0.68"
        )
